"""Notices, alarms and the detector state that records them."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from hrma_lite.drift.series import convert_log_to_percent, convert_percent_to_log
from hrma_lite.model.arrays import Reals

FROST_EXPLANATION = "This may be frost, which cannot be told from a structural change without a thermometer."

# Only "frequency" can become an alarm. "frost" is a rise of the frequencies without a thermometer.
type EventKind = Literal["frequency", "frost", "damping", "shape"]


@dataclass(frozen=True, kw_only=True)
class DriftEvent:
    """A notice or an alarm, raised at `row` for a shift that began at `since_row`."""

    row: int
    since_row: int
    shifts_percent: dict[str, float]  # of the frequency, by mode name, most significant first
    end_row: int | None = None  # the row at which an alarm's modes recovered
    kind: EventKind = "frequency"
    explanation: str = ""  # follows the shifts; replaces them for damping and shape

    @property
    def message(self) -> str:
        return format_event(self.kind, self.shifts_percent, self.explanation)

    @property
    def shift_percent(self) -> float:
        """The shift of the most significant mode."""
        return next(iter(self.shifts_percent.values()))


@dataclass(frozen=True, kw_only=True)
class PendingShift:
    """A detected shift that has neither reverted nor been confirmed."""

    event: DriftEvent
    window_length: int  # of the test that detected it
    is_relative_to_baseline: bool  # otherwise relative to the preceding rows
    is_common: bool  # all modes shifted equally
    is_recovery: bool  # a shift towards the baseline, which raises no notice


@dataclass(frozen=True, kw_only=True)
class LastingRise:
    """A rise that may be frost. Its end is defined in Hz, so a growing baseline cannot absorb it."""

    event: DriftEvent
    end_frequencies_hz: dict[str, float]  # by mode name; the rise ends when most modes are below these


@dataclass
class DetectorState:
    """The part of a detector's state that cannot be recomputed from the measurements."""

    alarms: list[DriftEvent] = field(default_factory=list)  # includes partial recoveries
    pending_shift: PendingShift | None = None
    transient_rows: tuple[int, int] = (0, 0)  # start and stop of the last transient, excluded from contrasts
    lasting_rise: LastingRise | None = None  # does not block the detection of other shifts
    property_notices: dict[EventKind, DriftEvent] = field(default_factory=dict)  # of damping and shape

    @property
    def active_alarms(self) -> list[DriftEvent]:
        return [alarm for alarm in self.alarms if alarm.end_row is None]

    @property
    def all_events(self) -> list[DriftEvent]:
        shift_events = (shift.event for shift in (self.pending_shift, self.lasting_rise) if shift)
        return [*self.alarms, *shift_events, *self.property_notices.values()]

    @property
    def open_frequency_notices(self) -> list[DriftEvent]:
        """The pending shift unless it is a recovery, then the rise that may be frost."""
        pending_shift = None if self.pending_shift and self.pending_shift.is_recovery else self.pending_shift
        return [shift.event for shift in (pending_shift, self.lasting_rise) if shift]

    @property
    def last_change_row(self) -> int:
        return max((alarm.end_row or alarm.since_row for alarm in self.alarms), default=0)

    def sum_active_shifts(self) -> dict[str, float]:
        """Return the total shift of the active alarms in per cent, by mode name."""
        alarms = self.active_alarms
        mode_names = tuple(dict.fromkeys(name for alarm in alarms for name in alarm.shifts_percent))
        log_shifts = np.sum([_compute_log_shifts(alarm, mode_names) for alarm in alarms], axis=0)
        return dict(zip(mode_names, np.atleast_1d(convert_log_to_percent(log_shifts)).tolist(), strict=False))

    def compute_offsets(self, mode_names: tuple[str, ...], rows: range) -> Reals:
        """Return the alarms' (row_count, mode_count) log shifts, to be subtracted from the measurements."""
        offsets = np.zeros((len(rows), len(mode_names)))
        for alarm in self.alarms:
            start = max(alarm.since_row - rows.start, 0)
            stop = None if alarm.end_row is None else max(alarm.end_row - rows.start, 0)
            offsets[start:stop] += _compute_log_shifts(alarm, mode_names)
        return offsets

    def is_recovery(self, event: DriftEvent, mode_names: tuple[str, ...]) -> bool:
        """Return whether `event` moves the modes towards the baseline or reverses an alarm."""
        offsets = self.compute_offsets(mode_names, range(event.row, event.row + 1))[0]
        new_offsets = offsets + _compute_log_shifts(event, mode_names)
        is_closer = np.linalg.norm(new_offsets) < np.linalg.norm(offsets)
        return bool(is_closer or self.find_reversed_alarms(event, mode_names))

    def find_reversed_alarms(self, event: DriftEvent, mode_names: tuple[str, ...]) -> list[DriftEvent]:
        """Return the latest active alarms whose total shift `event` reduces by over half in most modes."""
        active_alarms = self.active_alarms
        for start in range(len(active_alarms)):
            alarms = active_alarms[start:]
            log_shifts = np.sum([_compute_log_shifts(alarm, mode_names) for alarm in alarms], axis=0)
            remaining_shifts = log_shifts + _compute_log_shifts(event, mode_names)
            is_reversed = np.abs(remaining_shifts) < np.abs(log_shifts) / 2
            if 2 * np.sum(log_shifts[is_reversed] ** 2) > np.sum(log_shifts**2):
                return alarms
        return []

    def end_alarms(self, alarms: list[DriftEvent], end_row: int) -> None:
        self.alarms = [replace(alarm, end_row=end_row) if alarm in alarms else alarm for alarm in self.alarms]


def _compute_log_shifts(event: DriftEvent, mode_names: tuple[str, ...]) -> Reals:
    return convert_percent_to_log(np.array([event.shifts_percent.get(name, 0.0) for name in mode_names]))


def format_event(kind: str, shifts_percent: dict[str, float], explanation: str, onset_text: str = "") -> str:
    """Return the sentences that describe a notice or an alarm, which began at `onset_text` if given."""
    if kind in ("damping", "shape"):
        return explanation  # their onset is not estimated
    since_text = onset_text and f" since {onset_text}"
    return f"{format_shifts(shifts_percent) or 'Modes moved'}{since_text}. {explanation}".strip()


def format_notice(notice: DriftEvent) -> str:
    """Return the description of an open notice, with a sentence on what it means."""
    explanation = notice.explanation or "An alarm follows if that lasts."
    return format_event(notice.kind, notice.shifts_percent, explanation)


def format_shifts(shifts_percent: dict[str, float]) -> str:
    """Return text such as "f1 fell 2.00 %, f3 rose 0.50 %"."""
    return ", ".join(
        f"{name} {'fell' if shift < 0 else 'rose'} {abs(shift):.2f} %"
        for name, shift in shifts_percent.items()
    )
