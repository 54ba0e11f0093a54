"""Classification of the structure's condition. "normal" requires a recent, evaluated measurement."""

import math
from collections.abc import Mapping, Sequence

from firmware_host.config.monitoring import MonitoringConfig
from firmware_host.monitoring.state import MonitorState
from firmware_host.store.history import ModeValue, parse_mode_number
from hrma_lite.drift.events import format_notice, format_shifts
from web_ui.station.records.monitoring import ModeState, StructureCondition

NORMAL_REASON = "The modes are where the baseline expects them."
NORMAL_FREQUENCIES_REASON = "The frequencies are as expected."
MAX_MISSED_INTERVALS = 3
GRACE_PERIOD_S = 60.0  # for the taps and their analysis
UNSCHEDULED_MAX_AGE_S = 86400.0  # for impacts and triggers, which have no regular interval


def classify_condition(
    state: MonitorState, no_data_reason: str, recent_mode_values: Sequence[Sequence[ModeValue]]
) -> tuple[StructureCondition, str]:
    """Return the condition and its reason, which reports every figure that disagrees with the detector.

    `no_data_reason` is "" unless current data are unavailable. `recent_mode_values` has one entry for each
    of the latest measurements.
    """
    condition, reason = _classify_frequencies(state, no_data_reason, recent_mode_values)
    property_notices = state.baseline.detector_state.property_notices.values()
    if not property_notices:
        return condition, reason
    property_text = " ".join(map(format_notice, property_notices))
    if condition == "normal":
        return "notice", f"{property_text} {reason.replace(NORMAL_REASON, NORMAL_FREQUENCIES_REASON)}"
    return condition, f"{reason} {property_text}"


def _classify_frequencies(
    state: MonitorState, no_data_reason: str, recent_mode_values: Sequence[Sequence[ModeValue]]
) -> tuple[StructureCondition, str]:
    """Return the condition and its reason, disregarding damping and shape."""
    detector_state, modes = state.baseline.detector_state, state.latest_summary.modes
    vanished_names = ", ".join(mode.name for mode in modes if mode.vanished)
    if not no_data_reason and modes and not any(mode.seen for mode in modes):
        no_data_reason = "The last measurement found none of the modes; check the sensor and the bands."
    if detector_state.active_alarms:  # takes precedence over missing data
        shifts_percent = detector_state.sum_active_shifts()
        detail = no_data_reason or _format_deviations(_list_deviating_modes(modes, shifts_percent))
        return "shifted", f"{format_shifts(shifts_percent)}, and the shift has lasted. {detail}".strip()
    if no_data_reason:
        return "unknown", no_data_reason
    if notices := detector_state.open_frequency_notices:
        summary = format_notice(notices[0])
        detail = _format_deviations(_list_deviating_modes(modes, notices[0].shifts_percent))
        return "notice", f"{summary} {detail}".strip()
    if vanished_names:
        return "unknown", f"{vanished_names} can no longer be found; check the sensor and the structure."
    if state.baseline.last_id is None:
        return "learning", "No notice or alarm is raised until the baseline is learnt."
    if not any(mode.expected_hz for mode in modes):
        return "unknown", "No measurement has been judged against the baseline yet."
    return _classify_deviations(_list_deviating_modes(modes, {}), recent_mode_values)


def check_measurement_age(config: MonitoringConfig, age_s: float, typical_interval_s: float) -> str:
    """Return a message if a last measurement of `age_s` is stale, otherwise ""."""
    duration_s = config.ambient_s if config.excitation == "ambient" else 0.0
    max_age_s = (
        MAX_MISSED_INTERVALS * max(config.interval_s + duration_s, typical_interval_s) + GRACE_PERIOD_S
    )
    if not config.scheduled or (config.excitation == "impacts" and typical_interval_s == 0):
        max_age_s = max(max_age_s, UNSCHEDULED_MAX_AGE_S)
    if age_s > max_age_s:
        return "The last measurement is too old to go by; check the sensor and the schedule."
    return ""


def _classify_deviations(
    deviating_modes: Sequence[ModeState], recent_mode_values: Sequence[Sequence[ModeValue]]
) -> tuple[StructureCondition, str]:
    """Return the condition and its reason while the detector has neither a notice nor an alarm."""
    if not deviating_modes:
        return "normal", NORMAL_REASON
    detail = _format_deviations(deviating_modes)
    persistent_modes = [mode for mode in deviating_modes if _is_persistent(mode, recent_mode_values)]
    if not persistent_modes:
        return "normal", f"{detail} That has not lasted so far, and may be an outlier."
    if all(map(_is_within_limits, persistent_modes)):
        return "unknown", f"{detail} The baseline cannot yet tell that from the weather."
    return "notice", f"{detail} That is outside the limits."


def _list_deviating_modes(modes: Sequence[ModeState], shifts_percent: Mapping[str, float]) -> list[ModeState]:
    """Return the modes whose latest shift differs detectably from `shifts_percent`, which defaults to 0."""
    return [
        mode
        for mode in modes
        if mode.shift_percent is not None
        and abs(mode.shift_percent - shifts_percent.get(mode.name, 0))
        > (mode.detectable_shift_percent or math.inf)
    ]


def _is_persistent(mode: ModeState, recent_mode_values: Sequence[Sequence[ModeValue]]) -> bool:
    """Return whether each recent value of `mode` has over half of its latest shift, and there are several."""
    shift_fractions = [
        100 * (value.frequency_hz / value.expected_hz - 1) / mode.shift_percent
        for values in recent_mode_values
        for value in values
        if value.mode_number == parse_mode_number(mode.name) and value.expected_hz and mode.shift_percent
    ]
    return len(shift_fractions) > 1 and min(shift_fractions) > 0.5


def _is_within_limits(mode: ModeState) -> bool:
    return (mode.low_hz or 0) <= (mode.frequency_hz or 0) <= (mode.high_hz or math.inf)


def _format_deviations(modes: Sequence[ModeState]) -> str:
    """Return the latest shift of each of `modes` as text, or "" if there are none."""
    shifted_modes = _list_deviating_modes(modes, {})
    shifts_text = ", ".join(f"{mode.name} by {mode.shift_percent:+.2f} %" for mode in shifted_modes)
    recovered_names = ", ".join(mode.name for mode in modes if mode not in shifted_modes)
    sentences = (
        shifts_text and f"The latest measurement differs from the expected frequency: {shifts_text}.",
        recovered_names and f"The latest measurement shows no detectable shift of {recovered_names}.",
    )
    return " ".join(filter(None, sentences))
