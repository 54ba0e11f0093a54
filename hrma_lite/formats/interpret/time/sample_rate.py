"""Selection of the time column, and inference of its unit and the sample rate."""

import dataclasses
from collections.abc import Sequence
from typing import get_args

import numpy as np

from hrma_lite.dsp.pulse import find_pulse
from hrma_lite.formats.ambiguity import Ambiguity, Evidence, resolve_ambiguity
from hrma_lite.formats.diagnostics import (
    Diagnostic,
    DiagnosticCode,
    DiagnosticError,
    ReaderOption,
    get_diagnostic,
)
from hrma_lite.formats.interpret.channels.names import has_force_name
from hrma_lite.formats.interpret.channels.roles import is_clean_pulse
from hrma_lite.formats.interpret.time.repeated_readings import resample_to_sensor_clock
from hrma_lite.formats.interpret.time.time_base import make_uniform_segments
from hrma_lite.formats.options import ReadOptions, TimeUnit
from hrma_lite.formats.record import FileContents, TimeRecord, report_unknown_rate
from hrma_lite.formats.series import Signal, Spool
from hrma_lite.formats.units import parse_unit, split_name_words
from hrma_lite.model.arrays import Reals

TIME_PROBE_FRAMES = 4096
MIN_PLAUSIBLE_RATE_HZ = 19.5  # below this, a unitless step is as likely to be in a smaller unit
MAX_PLAUSIBLE_RATE_HZ = 1e6
MIN_AMBIENT_RATE_HZ, MIN_AMBIENT_DURATION_S = 5.0, 10.0
CONTACT_RANGE_S = (1e-5, 0.1)  # at half height, from a steel ball to a heel drop
MIN_RESOLVED_CONTACT_FRAMES = 8  # a narrower pulse may be as wide as the anti-alias filter makes it
TIME_UNIT_AMBIGUITY = Ambiguity(
    "the time",
    DiagnosticCode.TIME_UNIT_ASSUMED,
    DiagnosticCode.TIME_UNIT_UNKNOWN,
    ReaderOption.TIME_UNIT,
)
NOMINAL_RATE_TOLERANCE = 0.2  # a low-cost sensor's oscillator deviates by up to 10 %
UNIX_TIME_RANGE_S = (1e9, 4e9)


def select_time_column(time_columns: Sequence[Signal]) -> Signal:
    """Return the column with the finest resolution, such as a logger's own clock; a unit breaks ties."""

    def score_column(time_column: Signal) -> tuple[float, bool]:
        steps = np.diff(time_column.series.read(0, TIME_PROBE_FRAMES))
        advancing_fraction = np.mean(steps > np.nanmean(steps) / 4) if np.isfinite(steps).any() else 0
        return round(float(advancing_fraction), 1), _parse_time_unit(time_column)[0] == "s"

    return max(time_columns, key=score_column) if len(time_columns) > 1 else time_columns[0]


def have_equal_times(first_column: Signal, second_column: Signal) -> bool:
    """Return whether the columns agree within one step in their first and last `TIME_PROBE_FRAMES` rows."""
    for start in (0, first_column.series.frame_count - TIME_PROBE_FRAMES):
        first_times, second_times = (
            time_column.series.read(start, start + TIME_PROBE_FRAMES)
            for time_column in (first_column, second_column)
        )
        error = np.abs(np.nan_to_num(first_times - second_times)).max(initial=0)
        if (
            error > np.ptp(np.nan_to_num(first_times)) / len(first_times)
            or (np.isnan(first_times) != np.isnan(second_times)).any()
        ):
            return False
    return True


def apply_time_column(
    record: TimeRecord, time_column: Signal, has_time_name: bool, options: ReadOptions, spool: Spool
) -> FileContents:
    """Return `record` on a uniform time base, split where the time restarts or has a long gap."""
    contents = FileContents()
    if options.time_unit and _parse_time_unit(time_column)[0] != "s":
        time_column = dataclasses.replace(time_column, unit=options.time_unit)
    has_repeats = record.new_reading_fraction < 1
    if has_repeats and (
        sensor_segment := resample_to_sensor_clock(
            time_column.series, record.signals, record.new_reading_fraction, spool
        )
    ):
        segments, record = [sensor_segment], dataclasses.replace(record, new_reading_fraction=1.0)
    else:
        segments = make_uniform_segments(time_column.series, record.signals, spool)
    if len(segments) > 1:
        contents.diagnostics.append(
            Diagnostic(
                DiagnosticCode.RECORD_SPLIT,
                f"its time restarts or has a long gap, so it is split into {len(segments)} parts.",
            )
        )
    for segment_number, segment in enumerate(segments, 1):
        rate_hz, rate_diagnostic = _infer_row_rate(
            segment.row_step or segment.step, time_column, has_time_name, record, options.ambient
        )
        rows_per_sample = segment.step / (segment.row_step or segment.step)
        if rate_hz:
            rate_hz /= rows_per_sample
        elif segment.row_step and record.rate_hz:  # the header may give the sensor's rate instead
            rate_hz, rate_diagnostic = _infer_row_rate(
                segment.step, time_column, has_time_name, record, options.ambient
            )
        if segment.diagnostic:
            contents.diagnostics.append(segment.diagnostic)
        label = f"{record.label} part {segment_number}".strip() if len(segments) > 1 else record.label
        contents.records.append(
            dataclasses.replace(
                record,
                signals=segment.signals,
                rate_hz=rate_hz,
                label=label,
                rows_per_sample=rows_per_sample,
                has_uneven_timestamps=segment.diagnostic is not None,
                is_resampled=segment.is_resampled,
                rate_diagnostic=rate_diagnostic,
            )
        )
    return contents


def _parse_time_unit(time_column: Signal) -> tuple[str, float]:
    """Return (SI unit, factor) from the column's unit, or from a name such as "micros" or "timeMs"."""
    if time_column.unit:
        return parse_unit(time_column.unit)
    words = [word for word in split_name_words(time_column.name) if word != "min"]
    return next((unit for unit in map(parse_unit, words) if unit[0] == "s"), ("", 1.0))


def _infer_row_rate(
    step: float, time_column: Signal, has_time_name: bool, record: TimeRecord, is_ambient: bool
) -> tuple[float | None, Diagnostic | None]:
    """Return the row rate in Hz or None, and a diagnostic unless the rate is certain."""
    unit, seconds_per_unit = _parse_time_unit(time_column)
    rate_hz = float(f"{1 / (step * seconds_per_unit):.12g}")
    if record.rate_hz:
        return _reconcile_header_rate(
            rate_hz, record.rate_hz, unit == "s", unit == "s" or (has_time_name and step != 1)
        )
    if unit == "s":
        return rate_hz, None
    timestamps = time_column.series.read(0, TIME_PROBE_FRAMES)
    timestamps = timestamps[np.isfinite(timestamps)]
    if step == 1 and not (has_time_name and timestamps[0] > 1):
        return None, report_unknown_rate("its first column only counts the samples")
    if time_column.unit and has_time_name:
        return None, _report_unknown_time_unit(f"the time unit {time_column.unit!r} is not known")
    try:
        return _infer_time_unit(timestamps, step, record, is_ambient)
    except DiagnosticError as error:  # a rate from the options or from another file may still settle it
        return None, get_diagnostic(error)


def _infer_time_unit(
    timestamps: Reals, step: float, record: TimeRecord, is_ambient: bool
) -> tuple[float, Diagnostic | None]:
    """Return the row rate in Hz for `timestamps` without a unit, and a diagnostic if it was a choice."""
    seconds_per_unit = {unit: parse_unit(unit)[1] for unit in get_args(TimeUnit)}
    rates_hz = {
        unit: float(f"{1 / (step * factor):.12g}")
        for unit, factor in seconds_per_unit.items()
        if unit == "s" or step * factor > 1.001 / MAX_PLAUSIBLE_RATE_HZ
    }
    contact_frames = _measure_contact_frames(record.signals) if len(rates_hz) > 1 and not is_ambient else 0
    are_integers = np.array_equal(timestamps, timestamps.round())
    usual_unit = next((unit for unit, rate_hz in rates_hz.items() if rate_hz >= MIN_PLAUSIBLE_RATE_HZ), "")

    def is_unix_time(unit: str) -> bool:
        is_in_range = UNIX_TIME_RANGE_S[0] < timestamps[0] * seconds_per_unit[unit] < UNIX_TIME_RANGE_S[1]
        return is_in_range and rates_hz[unit] >= 1

    def is_ambient_duration(unit: str) -> bool:
        return (
            is_ambient
            and MIN_AMBIENT_RATE_HZ <= rates_hz[unit] <= record.frame_count / MIN_AMBIENT_DURATION_S
        )

    unit, diagnostics = resolve_ambiguity(
        TIME_UNIT_AMBIGUITY,
        {unit: f"in {unit} ({rate_hz:.5g} rows/s)" for unit, rate_hz in rates_hz.items()},
        [
            Evidence("the values are then Unix time", is_unix_time),
            Evidence(
                f"a hammer's contact lasts from {CONTACT_RANGE_S[0]:g} to {CONTACT_RANGE_S[1]:g} s",
                lambda unit: CONTACT_RANGE_S[0] <= contact_frames / rates_hz[unit] <= CONTACT_RANGE_S[1],
            ),
            Evidence(f"an ambient record lasts at least {MIN_AMBIENT_DURATION_S:g} s", is_ambient_duration),
            Evidence(
                "that is the largest unit that gives a usual rate",
                lambda unit: unit == usual_unit and (unit == "s" or are_integers),
            ),
        ],
    )
    return rates_hz[unit], next(iter(diagnostics), None)


def _measure_contact_frames(signals: Sequence[Signal]) -> int:
    """Return the half-height width of the hammer's pulse; 0 if there is none or it is unresolved."""
    if len(signals) < 2:
        return 0
    for signal in sorted(signals, key=lambda signal: not has_force_name(signal.name, signal.unit)):
        if is_clean_pulse(signal.series) and (pulse := find_pulse(signal.series.read(0, 1 << 18), 4096)):
            return pulse.width_samples if pulse.width_samples >= MIN_RESOLVED_CONTACT_FRAMES else 0
    return 0


def _report_unknown_time_unit(cause: str) -> Diagnostic:
    return Diagnostic(
        DiagnosticCode.TIME_UNIT_UNKNOWN, f"the sample rate is unknown ({cause}).", ReaderOption.TIME_UNIT
    )


def _reconcile_header_rate(
    rate_hz: float, header_rate_hz: float, has_time_unit: bool, is_time: bool
) -> tuple[float | None, Diagnostic | None]:
    """Return the row rate in Hz, or None if header and time column conflict, and any diagnostic."""
    statement_prefix = f"the header says {header_rate_hz:g} S/s and the time column"
    for scaled_hz in (rate_hz * scale for scale in ((1,) if has_time_unit else (1, 1e3, 1e6, 1e9))):
        relative_error = abs(scaled_hz / header_rate_hz - 1)
        if relative_error < 0.02:
            return header_rate_hz if relative_error < 2e-4 else scaled_hz, None
        if relative_error < NOMINAL_RATE_TOLERANCE and is_time:
            statement = f"{statement_prefix} another rate, which is used ({scaled_hz:.5g} rows/s)."
            return scaled_hz, Diagnostic(
                DiagnosticCode.RATE_ASSUMED, statement, ReaderOption.RATE, assumed_value=scaled_hz
            )
    return (
        (None, report_unknown_rate(f"{statement_prefix} {rate_hz:g} S/s"))
        if is_time
        else (header_rate_hz, None)
    )
