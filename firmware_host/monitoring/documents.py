"""Construction of the measurement summaries, shift reports and MQTT messages that monitoring publishes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from firmware_host.store.history import format_iso_time, format_mode_name
from hrma_lite import Mode
from hrma_lite.drift.events import format_event
from hrma_lite.drift.tracking import MAX_NUMBERED_TRACKS, ModeTracker
from web_ui.station.records.monitoring import (
    LoggedShift,
    ModeState,
    MonitorOverview,
    SensorState,
    ShiftReport,
    StructureStatus,
)


@dataclass(frozen=True)
class ModeAssessment:
    """The detector's output for one mode in one measurement."""

    expected_hz: float | None = None
    low_hz: float | None = None
    high_hz: float | None = None
    detectable_percent: float | None = None
    has_vanished: bool = False
    damping_shift_percent: float | None = None
    mac: float | None = None


@dataclass(frozen=True, kw_only=True)
class MeasurementSummary:
    """The state of the tracked modes after one measurement."""

    temperature_c: float | None = None
    is_extrapolated: bool = False
    modes: tuple[ModeState, ...] = ()
    notes: tuple[str, ...] = ()
    sensors: tuple[SensorState, ...] = ()


@dataclass(frozen=True, kw_only=True)
class DriftMessage(StructureStatus):
    """The payload of the MQTT topic "drift". Field names are the JSON keys."""

    time: float
    measurement: int


@dataclass(frozen=True, kw_only=True)
class AlarmMessage:
    """The payload of the MQTT topic "alarms". Field names are the JSON keys."""

    alarm: int
    event: Literal["raised", "acknowledged"]
    time: float
    since: float
    modes: tuple[str, ...]
    shift_percent: float
    shifts_percent: dict[str, float]
    message: str
    acknowledged: float | None


def summarise_measurement(
    tracker: ModeTracker,
    modes_by_number: Mapping[int, Mode],
    assessments_by_number: Mapping[int, ModeAssessment],
    temperature_c: float | None,
    *,
    is_extrapolated: bool = False,
    lacks_temperature: bool = False,
    sensors: tuple[SensorState, ...] = (),
) -> MeasurementSummary:
    """Return the state of each numbered track. `assessments_by_number` is empty before the first fit."""
    mode_states = tuple(
        _build_mode_state(
            number, modes_by_number.get(number), assessments_by_number.get(number, ModeAssessment())
        )
        for number in sorted(track.number for track in tracker.tracks if track.number)
    )
    notes = [
        f"{mode.name} is not in the baseline, so it is followed but not judged."
        for mode in mode_states
        if assessments_by_number and mode.seen and mode.expected_hz is None
    ]
    if tracker.overflow_count:
        notes.append(
            f"Only {MAX_NUMBERED_TRACKS} modes can be followed, not {tracker.overflow_count} more; "
            "narrow the bands."
        )
    if is_extrapolated:
        notes.append("The weather is outside what the baseline has seen, so the limits are wider.")
    if lacks_temperature:
        notes.append("With no temperature to go by, the modes are judged by how they move together.")
    if sensors and all(mode.mac is None for mode in mode_states):
        sensor_names = ", ".join(sensor.name for sensor in sensors)
        notes.append(f"Mode shapes are not judged: too few recent measurements have all of {sensor_names}.")
    return MeasurementSummary(
        temperature_c=temperature_c,
        is_extrapolated=is_extrapolated,
        modes=mode_states,
        notes=tuple(notes),
        sensors=sensors,
    )


def clear_assessments(mode_states: Sequence[ModeState], tracker: ModeTracker) -> tuple[ModeState, ...]:
    """Return the states of the modes that are still tracked, with only their frequency and damping."""
    tracked_names = {format_mode_name(track.number) for track in tracker.tracks}
    return tuple(
        ModeState(
            name=mode.name,
            seen=mode.seen,
            frequency_hz=mode.frequency_hz,
            frequency_std_hz=mode.frequency_std_hz,
            damping_ratio=mode.damping_ratio,
            damping_ratio_std=mode.damping_ratio_std,
            damping_percent=mode.damping_percent,
        )
        for mode in mode_states
        if mode.name in tracked_names
    )


def build_shift_report(
    shift: LoggedShift,
    *,
    measurement_id_before: int | None = None,
    measurement_id_after: int | None = None,
    has_ambient_records: bool = False,
) -> ShiftReport:
    onset_text = format_iso_time(shift.since)[:16].replace("T", " ")
    return ShiftReport(
        **vars(shift),
        modes=tuple(shift.shifts_percent),
        shift_percent=next(iter(shift.shifts_percent.values()), 0.0),
        message=format_event(shift.kind, shift.shifts_percent, shift.explanation, f"{onset_text} UTC"),
        records_before=measurement_id_before,
        records_after=measurement_id_after,
        records_ambient=has_ambient_records,
    )


def build_alarm_message(alarm: LoggedShift) -> AlarmMessage:
    report = build_shift_report(alarm)
    return AlarmMessage(
        alarm=alarm.id,
        event="raised" if alarm.acknowledged is None else "acknowledged",
        time=alarm.acknowledged or alarm.time,
        since=alarm.since,
        modes=report.modes,
        shift_percent=report.shift_percent,
        shifts_percent=alarm.shifts_percent,
        message=report.message,
        acknowledged=alarm.acknowledged,
    )


def build_health_fields(overview: MonitorOverview) -> dict[str, Any]:
    """Return the monitoring fields of the MQTT topic "health"."""
    return {
        "monitoring": overview.state,
        "condition": overview.condition,
        "last_measurement": overview.last_time,
        "measurements": overview.measurements,
        "open_alarms": overview.open_alarms,
        "problems": overview.problems,
    }


def convert_to_finite_or_none(value: float) -> float | None:
    """Return `value` as a Python float, or None if it is NaN or infinite."""
    return float(value) if math.isfinite(value) else None


def _build_mode_state(mode_number: int, mode: Mode | None, assessment: ModeAssessment) -> ModeState:
    frequency_hz = convert_to_finite_or_none(mode.frequency_hz) if mode else None
    damping_ratio = convert_to_finite_or_none(mode.damping_ratio) if mode else None
    expected_hz = assessment.expected_hz
    return ModeState(
        name=format_mode_name(mode_number),
        seen=mode is not None,
        vanished=assessment.has_vanished,
        frequency_hz=frequency_hz,
        frequency_std_hz=convert_to_finite_or_none(mode.frequency_std_hz) if mode else None,
        damping_ratio=damping_ratio,
        damping_percent=None if damping_ratio is None else 100 * damping_ratio,
        kind=mode.kind if mode else None,
        probability=mode.probability if mode else None,
        expected_hz=expected_hz,
        low_hz=assessment.low_hz,
        high_hz=assessment.high_hz,
        shift_percent=100 * (frequency_hz / expected_hz - 1) if frequency_hz and expected_hz else None,
        detectable_shift_percent=assessment.detectable_percent,
        damping_ratio_std=convert_to_finite_or_none(mode.decay_std_per_s / abs(mode.pole_per_s))
        if mode
        else None,
        damping_shift_percent=assessment.damping_shift_percent,
        mac=assessment.mac,
    )
