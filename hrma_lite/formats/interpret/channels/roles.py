"""Assignment of the force and response roles to signals, and their calibration to SI units."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hrma_lite.dsp.onsets import compute_cell_peak_to_peak
from hrma_lite.formats.ambiguity import Ambiguity, Evidence, resolve_ambiguity
from hrma_lite.formats.diagnostics import (
    Diagnostic,
    DiagnosticCode,
    DiagnosticError,
    ReaderOption,
    format_names,
)
from hrma_lite.formats.interpret.channels.levels import (
    MAX_CLEAN_PULSE_UNDERSHOOT,
    PULSE_SEARCH_FRAMES,
    SignalLevel,
    compute_median_undershoot,
    compute_undershoot_ratio,
    is_glitch,
    measure_levels,
)
from hrma_lite.formats.interpret.channels.names import (
    find_sensor_axis_rows,
    has_auxiliary_name,
    has_force_name,
)
from hrma_lite.formats.options import ReadOptions, Sensitivity
from hrma_lite.formats.record import TimeRecord
from hrma_lite.formats.series import DiskSeries, Signal, read_series
from hrma_lite.formats.units import SIGNAL_UNITS, normalise_heading, parse_unit
from hrma_lite.model.arrays import Reals
from hrma_lite.model.errors import InputError
from hrma_lite.model.hit import Channel

MAX_RESPONSE_MISSING_FRACTION = 0.5
LEVEL_WINDOW_FRAMES = 16
FORCE_AMBIGUITY = Ambiguity(
    "the force", DiagnosticCode.FORCE_ASSUMED, DiagnosticCode.FORCE_AMBIGUOUS, ReaderOption.FORCE
)
UNCALIBRATED_UNIT_PATTERN = re.compile(
    r"|-|1|counts?|raw|lsb|adc|bits?|digits?|eu|a\.?u\.?|none|pa|fs", re.IGNORECASE
)


@dataclass(frozen=True)
class CalibratedSignal:
    """A signal converted to SI units, if its unit or sensitivity is known."""

    channel: Channel
    series: DiskSeries
    level: SignalLevel


@dataclass(frozen=True)
class ChannelRoles:
    force: CalibratedSignal | None
    responses: tuple[CalibratedSignal, ...]
    diagnostics: tuple[Diagnostic, ...]

    def drop_envelopes(self) -> ChannelRoles:
        """Return a copy without cached envelopes, to bound the memory of a test with thousands of records."""

        def drop_envelope(signal: CalibratedSignal) -> CalibratedSignal:
            return dataclasses.replace(signal, level=dataclasses.replace(signal.level, envelope=None))

        return ChannelRoles(
            drop_envelope(self.force) if self.force else None,
            tuple(map(drop_envelope, self.responses)),
            self.diagnostics,
        )


def is_clean_pulse(series: DiskSeries) -> bool:
    """Return whether the start of `series`, which covers a whole triggered record, is a hammer pulse."""
    undershoot = compute_undershoot_ratio(series.read(0, 8 * PULSE_SEARCH_FRAMES))
    return undershoot is not None and undershoot < MAX_CLEAN_PULSE_UNDERSHOOT


def assign_roles(record: TimeRecord, rate_hz: float, options: ReadOptions) -> ChannelRoles:
    """Return the calibrated force and responses of `record`, from `options` or else by detection."""
    signals, diagnostics = record.signals, []
    # In ambient data, an impulse does not indicate a force channel.
    levels = measure_levels(signals, rate_hz, find_pulses=not options.ambient)
    number_offset = _infer_number_offset(record, levels, options)
    if number_offset:
        statement = (
            "channel numbers are assumed to include the time column, because they are invalid otherwise."
        )
        diagnostics.append(Diagnostic(DiagnosticCode.CHANNEL_NUMBERS_SHIFTED, statement))
    requested_rows = [find_signal_index(signals, name, number_offset) for name in options.responses]
    if options.force is None and options.ambient:
        force_row = _find_ambient_force(signals, requested_rows, diagnostics)
    elif options.force is None:
        levels = _mark_glitches(signals, levels, rate_hz)
        force_row = _detect_force(signals, levels, rate_hz, requested_rows, diagnostics)
    else:
        force_row = (
            None if options.is_force_disabled else find_signal_index(signals, options.force, number_offset)
        )
    if force_row in requested_rows:
        statement = f"{signals[force_row].name} is given as both force and response."
        raise DiagnosticError(Diagnostic(DiagnosticCode.ROLE_CONFLICT, statement, ReaderOption.FORCE))
    response_rows = list(dict.fromkeys(requested_rows)) or _select_default_responses(
        signals, levels, force_row, diagnostics
    )
    if not response_rows:
        statement = f"it contains a hammer signal ({signals[force_row or 0].name}) and no response."
        raise DiagnosticError(Diagnostic(DiagnosticCode.RESPONSE_MISSING, statement, ReaderOption.FORCE))
    sensitivity_by_row = {
        find_signal_index(signals, sensitivity.channel, number_offset): sensitivity
        for sensitivity in options.sensitivities
    }
    calibrated_by_row = {
        row: _calibrate_signal(
            signals[row], levels[row], sensitivity_by_row.get(row), is_force=row == force_row
        )
        for row in [*response_rows, force_row]
        if row is not None
    }
    diagnostics += [
        Diagnostic(
            DiagnosticCode.UNIT_UNKNOWN,
            f"the unit {signals[row].unit!r} is not a {'force' if row == force_row else 'motion'} unit, so "
            f"{signal.channel.name} is treated as uncalibrated.",
        )
        for row, signal in calibrated_by_row.items()
        if not (
            signal.channel.unit
            or UNCALIBRATED_UNIT_PATTERN.fullmatch(signals[row].unit)
            or signals[row].unit in signals[row].name
        )
    ]
    return ChannelRoles(
        None if force_row is None else calibrated_by_row[force_row],
        tuple(calibrated_by_row[row] for row in response_rows),
        tuple(diagnostics),
    )


def _calibrate_signal(
    signal: Signal, level: SignalLevel, sensitivity: Sensitivity | None, *, is_force: bool
) -> CalibratedSignal:
    unit, factor = parse_unit(signal.unit)
    if unit not in (("N", "V") if is_force else SIGNAL_UNITS):
        unit, factor = "", 1.0
    if sensitivity:
        sensitivity.check_channel_unit(signal.name, signal.unit if unit else "")
        unit, factor = sensitivity.unit, factor / sensitivity.volts_per_unit
    clip_levels = (
        (signal.clip_levels[0] * factor, signal.clip_levels[1] * factor) if signal.clip_levels else None
    )
    envelope = None if level.envelope is None else level.envelope * factor
    level = dataclasses.replace(level, mean_peak_to_peak=level.mean_peak_to_peak * factor, envelope=envelope)
    return CalibratedSignal(Channel(signal.name, unit, clip_levels), signal.series.scale_by(factor), level)


def _find_ambient_force(
    signals: Sequence[Signal], response_rows: Sequence[int], diagnostics: list[Diagnostic]
) -> int | None:
    """Return the index of the first signal named as a force, which ambient analysis excludes, or None."""
    rows = [
        row
        for row, signal in enumerate(signals)
        if row not in response_rows and has_force_name(signal.name, signal.unit)
    ]
    if not rows or len(signals) == 1:
        return None
    name = signals[rows[0]].name
    statement = f"{name} is assumed to be a force and is excluded."
    diagnostics.append(
        Diagnostic(DiagnosticCode.FORCE_EXCLUDED, statement, ReaderOption.FORCE, assumed_value=name)
    )
    return rows[0]


def _mark_glitches(
    signals: Sequence[Signal], levels: Sequence[SignalLevel], rate_hz: float
) -> list[SignalLevel]:
    series = [signal.series for signal in signals]
    return [
        dataclasses.replace(level, undershoot=None, has_glitch=True)
        if level.undershoot is not None
        and not has_force_name(signal.name, signal.unit)
        and is_glitch(series, row, level.peak_frame, rate_hz)
        else level
        for row, (signal, level) in enumerate(zip(signals, levels, strict=True))
    ]


def find_signal_index(signals: Sequence[Signal], selector: str, number_offset: int = 0) -> int:
    return find_channel_index([signal.name for signal in signals], selector, number_offset)


def find_channel_index(names: Sequence[str], selector: str, number_offset: int = 0) -> int:
    """Return the index for `selector`: a name, ignoring case and unit, or a 1-based channel number."""
    if selector in names:
        return names.index(selector)
    keys = [normalise_heading(name) for name in names]
    if normalise_heading(selector) and keys.count(normalise_heading(selector)) == 1:
        return keys.index(normalise_heading(selector))
    if number_match := re.fullmatch(r"(?i)ch ?([0-9]+)", selector):
        return find_channel_index(names, number_match[1])
    if selector.isdecimal() and 1 <= int(selector) - number_offset <= len(names):
        return int(selector) - number_offset - 1
    channel_list = ", ".join(f"{number} = {name}" for number, name in enumerate(names[:12], 1))
    raise InputError(f"there is no channel {selector!r}; choose from {channel_list}.")


def _infer_number_offset(record: TimeRecord, levels: Sequence[SignalLevel], options: ReadOptions) -> int:
    """Return the offset to subtract from channel numbers: 0, or the number of leading axis columns.

    Channel numbers count signals, but users also count columns, including time. The offset applies only if
    the numbers are inconsistent without it and consistent with it.
    """

    def is_consistent(number_offset: int) -> bool:
        try:
            response_rows = [
                find_signal_index(record.signals, name, number_offset) for name in options.responses
            ]
            is_force_selected = options.force is not None and not options.is_force_disabled
            force_row = (
                find_signal_index(record.signals, options.force or "", number_offset)
                if is_force_selected
                else None
            )
        except InputError:
            return False
        return (
            force_row is None or levels[force_row].undershoot is not None
        ) and force_row not in response_rows

    return record.axis_column_count if not is_consistent(0) and is_consistent(record.axis_column_count) else 0


def _detect_force(
    signals: Sequence[Signal],
    levels: Sequence[SignalLevel],
    rate_hz: float,
    response_rows: Sequence[int],
    diagnostics: list[Diagnostic],
) -> int | None:
    """Return the index of the force signal, from its waveform and name, or None."""
    rows = [
        row
        for row, signal in enumerate(signals)
        if row not in response_rows and not has_auxiliary_name(signal.name, signal.unit)
    ]
    force_named_rows = [row for row in rows if has_force_name(signals[row].name, signals[row].unit)]
    undershoots = {row: undershoot for row in rows if (undershoot := levels[row].undershoot) is not None}
    if len(signals) == 1:
        return (
            0
            if (force_named_rows and undershoots) or undershoots.get(0, 1) < MAX_CLEAN_PULSE_UNDERSHOOT / 5
            else None
        )
    if len(undershoots) != 1:  # the largest peak may be hammer handling or a sensor glitch
        median_undershoots = {
            row: compute_median_undershoot(signals[row].series, rate_hz)
            for row in undershoots or rows
            if not levels[row].has_glitch
        }
        undershoots = {
            row: undershoot for row, undershoot in median_undershoots.items() if undershoot is not None
        } or undershoots
    if not undershoots:
        return force_named_rows[0] if force_named_rows else None
    row_by_name = {signals[row].name: row for row in sorted({*undershoots, *force_named_rows[:1]})}
    is_clean = {
        name: undershoots.get(row, 1) <= MAX_CLEAN_PULSE_UNDERSHOOT for name, row in row_by_name.items()
    }
    axis_rows = find_sensor_axis_rows(signals)

    def is_named(name: str) -> bool:
        return row_by_name.get(name) in force_named_rows

    def is_named_pulse(name: str) -> bool:
        return is_named(name) and row_by_name[name] in undershoots

    def is_separate_sensor(name: str) -> bool:
        return row_by_name.get(name) not in axis_rows

    def can_start_vibration(name: str) -> bool:
        row = row_by_name.get(name)
        return (
            row is None or is_named(name) or not _is_ringing_from_start(signals, row, levels[row].peak_frame)
        )

    if named_pulses := list(filter(is_named_pulse, row_by_name)):
        return min((row_by_name[name] for name in named_pulses), key=undershoots.__getitem__)
    force_name, force_diagnostics = resolve_ambiguity(
        FORCE_AMBIGUITY,
        {name: name for name in row_by_name} | {"": "unmeasured"},
        [
            Evidence("only an axis of a sensor holds a pulse", is_separate_sensor),
            Evidence("the vibration starts before the only pulse", can_start_vibration),
            Evidence("it holds the only clean pulse", is_clean.get),
            Evidence("it is named as a force", is_named),
            Evidence("it holds a pulse, although it oscillates afterwards", row_by_name.__contains__),
            Evidence(
                "its pulse has the least undershoot",
                lambda name: _has_least_undershoot(row_by_name[name], undershoots),
            ),
        ],
    )
    # The only clean pulse in a record, and a channel's own name, need no statement.
    if not is_named(force_name) and not (is_clean.get(force_name) and len(row_by_name) == 1):
        diagnostics += [
            dataclasses.replace(diagnostic, assumed_value=force_name or "none")
            for diagnostic in force_diagnostics
        ]
    return row_by_name.get(force_name)


def _has_least_undershoot(row: int, undershoots: Mapping[int, float]) -> bool:
    """Return whether every other pulse undershoots distinctly more than that of `row`."""
    return all(
        undershoot > undershoots[row] + MAX_CLEAN_PULSE_UNDERSHOOT / 5
        for other_row, undershoot in undershoots.items()
        if other_row != row
    )


def _is_ringing_from_start(signals: Sequence[Signal], pulse_row: int, pulse_frame: int) -> bool:
    """Return whether the other signals decay from the first frame on, and none rises at `pulse_frame`."""
    if pulse_frame < 2 * LEVEL_WINDOW_FRAMES:
        return False
    series = [signal.series for row, signal in enumerate(signals) if row != pulse_row][:8]

    def measure_level(start: int, frame_count: int) -> Reals:
        samples = np.nan_to_num(read_series(series, start, start + frame_count))
        return np.asarray(compute_cell_peak_to_peak(samples, LEVEL_WINDOW_FRAMES).max(axis=1, initial=0))

    initial_levels = measure_level(0, LEVEL_WINDOW_FRAMES)
    final_levels = measure_level(series[0].frame_count - LEVEL_WINDOW_FRAMES, LEVEL_WINDOW_FRAMES)
    earlier_levels = measure_level(0, min(pulse_frame // 2, PULSE_SEARCH_FRAMES))
    later_levels = measure_level(pulse_frame, PULSE_SEARCH_FRAMES)
    is_decaying = (initial_levels > later_levels / 2) & (initial_levels > 3 * final_levels)
    return bool(is_decaying.any() and (later_levels < 1.5 * earlier_levels).all())


def _select_default_responses(
    signals: Sequence[Signal],
    levels: Sequence[SignalLevel],
    force_row: int | None,
    diagnostics: list[Diagnostic],
) -> list[int]:
    def get_exclusion_reason(row: int) -> str:
        if levels[row].is_constant:
            return "constant"
        if has_auxiliary_name(signals[row].name, signals[row].unit):
            return "not a vibration signal"
        if levels[row].missing_fraction > MAX_RESPONSE_MISSING_FRACTION:
            return "mostly missing"
        undershoot = levels[row].undershoot
        if undershoot is None or row in find_sensor_axis_rows(signals):
            return ""
        if len(signals) > 1 and _is_ringing_from_start(signals, row, levels[row].peak_frame):
            return "a one-sided transient"
        return "a hammer pulse" if undershoot < MAX_CLEAN_PULSE_UNDERSHOOT else ""

    exclusion_reasons = {row: get_exclusion_reason(row) for row in range(len(signals)) if row != force_row}
    if all(exclusion_reasons.values()):
        return list(exclusion_reasons)
    for reason in dict.fromkeys(filter(None, exclusion_reasons.values())):
        names = [signals[row].name for row in exclusion_reasons if exclusion_reasons[row] == reason]
        predicate = f"is {reason} and is" if len(names) == 1 else f"are each {reason} and are"
        statement = f"{format_names(names)} {predicate} excluded."
        diagnostics.append(Diagnostic(DiagnosticCode.CHANNEL_EXCLUDED, statement, ReaderOption.RESPONSES))
    return [row for row, reason in exclusion_reasons.items() if not reason]
