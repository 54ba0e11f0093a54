"""Conversion of `MonitorState` to and from its stored format, and its reconstruction if it is lost."""

import logging
import math
from dataclasses import replace

from msgspec.structs import asdict

from firmware_host.monitoring.baseline import Baseline
from firmware_host.monitoring.documents import MeasurementSummary
from firmware_host.monitoring.state import MonitorState
from firmware_host.store.active_shift import RECENT_MEASUREMENT_COUNT
from firmware_host.store.history import MeasurementHistory
from firmware_host.store.monitor_json import (
    BaselineJson,
    DetectorStateJson,
    EventJson,
    LastingRiseJson,
    MeasurementSummaryJson,
    ModeStateJson,
    MonitorStateJson,
    PendingShiftJson,
    PropertyNoticeJson,
    SensorStateJson,
    TrackerJson,
    TrackJson,
)
from hrma_lite.drift.events import FROST_EXPLANATION, DetectorState, DriftEvent, LastingRise, PendingShift
from hrma_lite.drift.tracking import ModeTrack, ModeTracker
from web_ui.station.records.monitoring import ModeState, SensorState

log = logging.getLogger(__name__)


def load_state(history: MeasurementHistory) -> MonitorState:
    """Return the stored state, or one that is rebuilt from the history if it is missing or corrupt."""
    state_json = history.load_monitor_state()
    return _rebuild_state(history) if state_json is None else deserialise_state(state_json)


def serialise_state(state: MonitorState) -> MonitorStateJson:
    tracker, baseline, summary = state.tracker, state.baseline, state.latest_summary
    return MonitorStateJson(
        tracker=TrackerJson(
            tracks=list(map(_serialise_track, tracker.tracks)), last_number=tracker.last_number
        ),
        baseline=BaselineJson(
            first_id=baseline.first_id,
            last_id=baseline.last_id,
            memory=_serialise_detector_state(baseline.detector_state),
        ),
        latest=MeasurementSummaryJson(
            temperature_c=summary.temperature_c,
            unfamiliar_weather=summary.is_extrapolated,
            modes=tuple(map(_serialise_mode_state, summary.modes)),
            notes=summary.notes,
            sensors=tuple(SensorStateJson(**vars(sensor)) for sensor in summary.sensors),
        ),
        last_id=state.last_id,
        published=state.published_condition,
    )


def deserialise_state(state_json: MonitorStateJson) -> MonitorState:
    tracker, baseline, summary = state_json.tracker, state_json.baseline, state_json.latest
    return MonitorState(
        tracker=ModeTracker(list(map(_deserialise_track, tracker.tracks)), tracker.last_number),
        baseline=Baseline(baseline.first_id, baseline.last_id, _deserialise_detector_state(baseline.memory)),
        latest_summary=MeasurementSummary(
            temperature_c=summary.temperature_c,
            is_extrapolated=summary.unfamiliar_weather,
            modes=tuple(map(_deserialise_mode_state, summary.modes)),
            notes=summary.notes,
            sensors=tuple(SensorState(**asdict(sensor)) for sensor in summary.sensors),
        ),
        last_id=state_json.last_id,
        published_condition=state_json.published,
    )


def _rebuild_state(history: MeasurementHistory) -> MonitorState:
    """Recover the tracks and the baseline. A new baseline would treat a shifted structure as undamaged."""
    newest_id = history.get_last_id_and_time()[0]
    if newest_id:
        log.error("The monitor's state was lost, and is rebuilt from the history.")
    tracks = [
        ModeTrack(
            number=mode_value.mode_number,
            log_frequency=100 * math.log(mode_value.frequency_hz),
            log_damping=math.log(max(mode_value.damping_ratio or 0, 1e-6)),
            shape={},
        )
        for mode_value in history.get_latest_mode_values(newest_id - RECENT_MEASUREMENT_COUNT)
    ]
    first_id, last_id = history.find_last_learning_range()
    if not tracks:
        baseline = Baseline(newest_id + 1)
    elif last_id < newest_id:
        detector_state = _deserialise_detector_state(history.reconstruct_detector_state(first_id))
        baseline = Baseline(first_id, last_id, detector_state)
    else:
        baseline = Baseline(first_id)
    tracker = ModeTracker(tracks, max(history.list_mode_numbers(), default=0))
    return MonitorState(tracker=tracker, baseline=baseline)


def _serialise_track(track: ModeTrack) -> TrackJson:
    return TrackJson(
        number=track.number,
        position=track.log_frequency,
        trend=track.trend,
        spread=track.innovation_std,
        log_damping=track.log_damping,
        shape=track.shape,
        presence=track.detection_probability,
        sightings=track.detection_count,
        misses=track.miss_count,
        surprise=track.unconfirmed_jump,
        former=track.pre_jump_log_frequency,
        home=track.mean_log_frequency,
    )


def _deserialise_track(track_json: TrackJson) -> ModeTrack:
    return ModeTrack(
        number=track_json.number,
        log_frequency=track_json.position,
        trend=track_json.trend,
        innovation_std=track_json.spread,
        log_damping=track_json.log_damping,
        shape=track_json.shape,
        detection_probability=track_json.presence,
        detection_count=track_json.sightings,
        miss_count=track_json.misses,
        unconfirmed_jump=track_json.surprise,
        pre_jump_log_frequency=track_json.former,
        mean_log_frequency=track_json.home,
    )


def _serialise_detector_state(state: DetectorState) -> DetectorStateJson:
    shift_json = None
    if shift := state.pending_shift:
        shift_json = PendingShiftJson(
            event=_serialise_event(shift.event),
            length=shift.window_length,
            from_baseline=shift.is_relative_to_baseline,
            all_modes=shift.is_common,
            is_return=shift.is_recovery,
        )
    alarms = list(map(_serialise_event, state.alarms))
    rise_json = None
    if rise := state.lasting_rise:
        rise_json = LastingRiseJson(
            event=_serialise_event(rise.event), end_frequencies_hz=rise.end_frequencies_hz
        )
    notices = [
        PropertyNoticeJson(event=_serialise_event(notice), kind=notice.kind, explanation=notice.explanation)
        for notice in state.property_notices.values()
    ]
    return DetectorStateJson(
        alarms=alarms,
        suspicion=shift_json,
        passed_rows=state.transient_rows,
        lasting_rise=rise_json,
        property_notices=notices,
    )


def _deserialise_detector_state(state_json: DetectorStateJson) -> DetectorState:
    shift = None
    if shift_json := state_json.suspicion:
        shift = PendingShift(
            event=_deserialise_event(shift_json.event),
            window_length=shift_json.length,
            is_relative_to_baseline=shift_json.from_baseline,
            is_common=shift_json.all_modes,
            is_recovery=shift_json.is_return,
        )
    alarms = list(map(_deserialise_event, state_json.alarms))
    rise = None
    if rise_json := state_json.lasting_rise:
        event = replace(_deserialise_event(rise_json.event), kind="frost", explanation=FROST_EXPLANATION)
        rise = LastingRise(event=event, end_frequencies_hz=rise_json.end_frequencies_hz)
    notices = {
        notice.kind: replace(
            _deserialise_event(notice.event), kind=notice.kind, explanation=notice.explanation
        )
        for notice in state_json.property_notices
    }
    return DetectorState(
        alarms=alarms,
        pending_shift=shift,
        transient_rows=state_json.passed_rows,
        lasting_rise=rise,
        property_notices=notices,
    )


def _serialise_event(event: DriftEvent) -> EventJson:
    return EventJson(
        row=event.row, since_row=event.since_row, shifts_percent=event.shifts_percent, end_row=event.end_row
    )


def _deserialise_event(event_json: EventJson) -> DriftEvent:
    return DriftEvent(
        row=event_json.row,
        since_row=event_json.since_row,
        shifts_percent=event_json.shifts_percent,
        end_row=event_json.end_row,
    )


def _serialise_mode_state(mode: ModeState) -> ModeStateJson:
    return ModeStateJson(
        name=mode.name,
        seen=mode.seen,
        vanished=mode.vanished,
        frequency_hz=mode.frequency_hz,
        frequency_std_hz=mode.frequency_std_hz,
        damping_ratio=mode.damping_ratio,
        damping_percent=mode.damping_percent,
        kind=mode.kind,
        probability=mode.probability,
        expected_hz=mode.expected_hz,
        low_hz=mode.low_hz,
        high_hz=mode.high_hz,
        shift_percent=mode.shift_percent,
        detectable_shift_percent=mode.detectable_shift_percent,
        damping_ratio_std=mode.damping_ratio_std,
        damping_shift_percent=mode.damping_shift_percent,
        mac=mode.mac,
    )


def _deserialise_mode_state(mode_json: ModeStateJson) -> ModeState:
    return ModeState(
        name=mode_json.name,
        seen=mode_json.seen,
        vanished=mode_json.vanished,
        frequency_hz=mode_json.frequency_hz,
        frequency_std_hz=mode_json.frequency_std_hz,
        damping_ratio=mode_json.damping_ratio,
        damping_percent=mode_json.damping_percent,
        kind=mode_json.kind,
        probability=mode_json.probability,
        expected_hz=mode_json.expected_hz,
        low_hz=mode_json.low_hz,
        high_hz=mode_json.high_hz,
        shift_percent=mode_json.shift_percent,
        detectable_shift_percent=mode_json.detectable_shift_percent,
        damping_ratio_std=mode_json.damping_ratio_std,
        damping_shift_percent=mode_json.damping_shift_percent,
        mac=mode_json.mac,
    )
