"""The detector's output for a range of rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import attrgetter

import numpy as np

from hrma_lite.drift.baseline_model import RECENT_DAYS
from hrma_lite.drift.events import DriftEvent, EventKind
from hrma_lite.drift.series import FrequencySeries
from hrma_lite.drift.windows import compute_quantile
from hrma_lite.model.arrays import Mask, Reals


@dataclass(frozen=True, eq=False, kw_only=True)
class DriftAssessment:
    """Arrays are (row_count, mode_count) unless noted, with NaN for a mode that is not evaluated."""

    expected_hz: Reals
    low_hz: Reals  # control limits: a persistent shift beyond them raises an alarm, however gradual
    high_hz: Reals
    detectable_percent: Reals  # the smallest sudden fall of one mode that would raise a notice
    has_vanished: Mask  # a regularly detected mode has been missing for much longer than in the baseline
    is_extrapolated: Mask  # (row_count,): outside the baseline's temperatures, so the limits are wider
    lacks_temperature: Mask  # (row_count,)
    is_shifted: Mask  # (row_count,): the modes of an alarm have not recovered
    # The next four compare the last day with the baseline.
    damping_shift_percent: Reals
    mac: Reals
    comac: Reals  # (row_count, sensor_count)
    sensor_change_percent: Reals  # (row_count, sensor_count): see `compute_sensor_changes`
    open_notice_kinds: list[set[EventKind]]  # for each row
    notices: list[DriftEvent] = field(default_factory=list)
    alarms: list[DriftEvent] = field(default_factory=list)

    @property
    def has_open_notice(self) -> Mask:
        """A (row_count,) mask of the rows at which any notice is open."""
        return np.array([bool(kinds) for kinds in self.open_notice_kinds], dtype=bool)

    def list_events(self) -> list[tuple[str, DriftEvent]]:
        """Return ("notice" or "alarm", event) pairs in row order."""
        events = [("notice", event) for event in self.notices] + [("alarm", event) for event in self.alarms]
        return sorted(events, key=lambda pair: pair[1].row)

    @staticmethod
    def create_empty(series: FrequencySeries) -> DriftAssessment:
        """Return an assessment of `series` that is filled with NaN and False."""
        row_count, mode_count = series.frequencies_hz.shape
        expected_hz, low_hz, high_hz, detectable_percent = np.full((4, row_count, mode_count), np.nan)
        is_extrapolated, lacks_temperature, is_shifted = np.zeros((3, row_count), dtype=bool)
        damping_shift_percent, mac = np.full((2, row_count, mode_count), np.nan)
        comac, sensor_change_percent = np.full((2, row_count, len(series.sensor_names)), np.nan)
        return DriftAssessment(
            expected_hz=expected_hz,
            low_hz=low_hz,
            high_hz=high_hz,
            detectable_percent=detectable_percent,
            has_vanished=np.zeros((row_count, mode_count), dtype=bool),
            is_extrapolated=is_extrapolated,
            lacks_temperature=lacks_temperature,
            is_shifted=is_shifted,
            damping_shift_percent=damping_shift_percent,
            mac=mac,
            comac=comac,
            sensor_change_percent=sensor_change_percent,
            open_notice_kinds=[set() for _ in range(row_count)],
        )

    @staticmethod
    def concatenate(chunks: Sequence[DriftAssessment]) -> DriftAssessment:
        array_names = [name for name, value in vars(chunks[0]).items() if isinstance(value, np.ndarray)]
        return DriftAssessment(
            **{name: np.concatenate([vars(chunk)[name] for chunk in chunks]) for name in array_names},
            open_notice_kinds=[kinds for chunk in chunks for kinds in chunk.open_notice_kinds],
            notices=sorted((notice for chunk in chunks for notice in chunk.notices), key=attrgetter("row")),
            alarms=[alarm for chunk in chunks for alarm in chunk.alarms],
        )


def summarise_detectable_shifts(times_h: Reals, detectable_percent: Reals) -> Reals:
    """Return each mode's median `detectable_percent` over its last evaluated week; NaN if it has none."""
    evaluated_times_h = np.where(np.isfinite(detectable_percent), times_h[:, None], -np.inf)
    is_recent = evaluated_times_h >= evaluated_times_h.max(axis=0, initial=-np.inf) - 24 * RECENT_DAYS
    if not len(times_h):
        return np.full(detectable_percent.shape[1], np.nan)
    medians = compute_quantile(np.where(is_recent, detectable_percent, np.nan), 0.5)
    return np.where(medians > 0, medians, np.nan)
