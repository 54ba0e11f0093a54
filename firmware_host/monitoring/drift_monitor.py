"""The monitoring pipeline: track each measurement's modes, assess drift, store the result and publish it."""

import logging
import threading
from collections.abc import Callable
from itertools import compress

import numpy as np

from firmware_host.config.monitoring import MonitoringConfig
from firmware_host.monitoring import documents
from firmware_host.monitoring.baseline import Baseline
from firmware_host.monitoring.condition import check_measurement_age, classify_condition
from firmware_host.monitoring.journal import MonitorJournal, TransactionFactory
from firmware_host.monitoring.measurement_clock import MeasurementClock, create_system_clock
from firmware_host.monitoring.measurements import (
    MeasurementSummariser,
    ModeMeasurement,
    build_row,
    build_series,
)
from firmware_host.mqtt import MqttPublisher
from firmware_host.store.database import Database
from firmware_host.store.history import OriginJson, parse_mode_number
from firmware_host.store.outbox import STORAGE_ERRORS, OutboxMessage
from hrma_lite import InputError
from hrma_lite.drift import DriftAssessment, DriftDetector
from hrma_lite.drift.growth import MAX_BASELINE_ROWS
from web_ui.station.records.monitoring import AlarmState, BaselineState, MonitorOverview, StructureStatus

log = logging.getLogger(__name__)

STOPPED_MESSAGE = "Monitoring is switched off."


class DriftMonitor:
    """Thread-safe. `snapshot` is immutable, so any thread can read it without the lock.

    With `is_stopped`, it serves a stored history of any origin, and leaves no state retained on MQTT.
    """

    def __init__(
        self,
        config: MonitoringConfig,
        database: Database,
        publisher: MqttPublisher,
        create_clock: Callable[[float], MeasurementClock] = create_system_clock,
        *,
        is_simulated: bool = False,
        is_stopped: bool = False,
        open_transaction: TransactionFactory | None = None,
    ) -> None:
        self._config, self._publisher, self._is_stopped = config, publisher, is_stopped
        self._lock = threading.Lock()
        self.journal = MonitorJournal(
            database, open_transaction or publisher.enqueue_in_transaction, create_clock
        )
        self._state = self.journal.state
        self._detector: DriftDetector | None = None
        self._summariser = MeasurementSummariser()
        self._baseline_error = self._measurement_error = ""
        self._is_simulated = (
            bool(self.journal.is_simulated(self.journal.last_id)) if is_stopped else is_simulated
        )
        if not is_stopped:
            self._adopt_origin()
        if self.journal.correct_future_times() or not is_stopped:
            self.journal.save_changes([])
        self.snapshot = self._build_overview()

    def record_measurements(self, *measurements: ModeMeasurement) -> None:
        """Assess, store and publish `measurements`, oldest first. A refit occurs only between calls."""
        with self._lock:
            self._synchronise_clock()
            self._update_baseline()
            journal, detector, now_s = self.journal, self._detector, self.journal.clock.get_time()
            regular_numbers: list[int] = []
            if detector:
                regular_numbers = [
                    parse_mode_number(name)
                    for name in compress(detector.mode_names, detector.is_regular_mode)
                ]
            tracked_modes = [
                self._state.tracker.track_modes(measurement.modes, regular_numbers)
                for measurement in measurements
            ]
            evaluation = None
            if detector:
                series = build_series(detector, now_s, measurements, tracked_modes)
                evaluation = series, detector.evaluate_rows(series)
            messages = []
            for row, (measurement, modes_by_number) in enumerate(
                zip(measurements, tracked_modes, strict=True)
            ):
                summary = self._state.latest_summary = self._summariser.summarise_measurement(
                    self._state.tracker, modes_by_number, measurement.temperature_c, evaluation, row
                )
                journal.add_measurement(
                    build_row(
                        journal.last_id + 1, now_s - measurement.age_s, measurement, modes_by_number, summary
                    )
                )
                if evaluation:
                    messages += self._log_events(evaluation[1], row)
            if detector and detector.state.alarms:
                active_times_s = [journal.get_time(alarm.row) for alarm in detector.state.active_alarms]
                journal.alarms.end_entries(now_s, raised_after_s=max(active_times_s, default=-np.inf))
            self._measurement_error = ""
            self._save_and_publish(messages)

    def acknowledge_alarm(self, alarm_id: int) -> None:
        with self._lock:
            if alarm := self.journal.alarms.acknowledge_entry(alarm_id, self.journal.clock.get_time()):
                self._save_and_publish(
                    [self._publisher.build_message("alarms", documents.build_alarm_message(alarm))]
                )

    def reset_baseline(self) -> None:
        """Start a new baseline with the next measurement. Modes keep their names."""
        with self._lock:
            state, summary = self._state, self._state.latest_summary
            self._discard_baseline()
            state.tracker.remove_stale_tracks()
            mode_states = documents.clear_assessments(summary.modes, state.tracker)
            state.latest_summary = documents.MeasurementSummary(
                temperature_c=summary.temperature_c, modes=mode_states
            )
            self._baseline_error = ""
            self._save_and_publish([])

    def release_detector(self) -> None:
        """Free the detector's memory. The next measurement rebuilds it, as after a restart."""
        with self._lock:
            self._detector = None

    def confirm_clock(self) -> None:
        """Treat the wall clock as correct, and move back the measurements that are dated after it."""
        with self._lock:
            if self._synchronise_clock(is_confirmed=True):
                self._save_and_publish([])

    def withdraw_status(self) -> None:
        """Tell MQTT subscribers that monitoring has stopped, then delete its retained state and entities."""
        with self._lock:
            messages = (
                [self._build_drift_message(self._build_status())] if self._state.published_condition else []
            )
            self._state.published_condition = None
            self.journal.save_changes([*messages, self._publisher.build_deletion_message("drift")])
            self._publisher.remove_drift_entities([mode.name for mode in self.snapshot.modes])

    def refresh_status(self, measurement_error: str = "") -> bool:
        """Apply a clock jump, publish a change of condition, and return whether `snapshot` changed.

        The condition can change with the age of the last measurement, or because of `measurement_error`.
        """
        if not self._lock.acquire(blocking=False):  # fitting a baseline holds the lock for a long time
            return False
        try:
            previous_overview, self._measurement_error = self.snapshot, measurement_error
            has_clock_jumped = self._synchronise_clock()
            self.snapshot = self._build_overview()
            if self.snapshot.condition != self._state.published_condition and self.journal.last_id:
                self._save_and_publish([])
            elif has_clock_jumped:
                self.journal.save_changes([])
            return self.snapshot != previous_overview
        finally:
            self._lock.release()

    def _adopt_origin(self) -> None:
        """Record the source's origin, so that simulated and measured modes never share a baseline."""
        journal, state = self.journal, self._state
        was_simulated = journal.is_simulated(journal.last_id + 1)
        if was_simulated == self._is_simulated:
            return
        if was_simulated is None:
            journal.origins.append(OriginJson(first_id=1, is_simulated=self._is_simulated))
            return
        if self._is_simulated and journal.last_id >= state.baseline.first_id:
            raise InputError(
                'The source is "simulator", but the baseline was measured on a real structure and would be '
                "lost; choose a sensor, use another data directory, or press Relearn first."
            )
        journal.origins.append(OriginJson(first_id=journal.last_id + 1, is_simulated=self._is_simulated))
        self._discard_baseline()
        state.tracker.tracks.clear()  # the new modes get new names, and hence their own columns
        state.latest_summary, state.published_condition = documents.MeasurementSummary(), None
        if was_simulated:
            for alarm in journal.alarms.entries:
                journal.alarms.acknowledge_entry(alarm.id, journal.clock.get_time())

    def _discard_baseline(self) -> None:
        journal = self.journal
        self._state.baseline = Baseline(journal.last_id + 1)
        self._detector = None
        journal.baseline_start_time_s = None
        for shift_log in (journal.alarms, journal.notices):
            shift_log.supersede_entries(journal.clock.get_time())

    def _synchronise_clock(self, *, is_confirmed: bool = False) -> bool:
        """Apply a jump of the wall clock to the journal and the detector; return whether there was one."""
        jump_s = self.journal.synchronise_clock()
        if jump_s and self._detector and self.journal.last_id >= self.journal.run_first_id:
            self._detector.shift_clock(jump_s / 3600)
        if self.journal.correct_future_times(is_clock_confirmed=is_confirmed):
            self._detector = None  # it is refitted to the corrected times
            self._summariser = MeasurementSummariser()
            return True
        return bool(jump_s)

    def _update_baseline(self) -> None:
        """Build the detector if it is missing or if the baseline is due to grow."""
        journal, baseline = self.journal, self._state.baseline
        if not journal.is_saved:
            journal.save_changes([])
        if not journal.is_saved and self._detector:  # the stored history is incomplete, so do not refit
            return
        try:
            last_id = baseline.select_last_id(self._config, journal.history)
            if last_id is not None and (last_id != baseline.last_id or self._detector is None):
                tracked_numbers = {track.number for track in self._state.tracker.tracks}
                self._detector = baseline.build_detector(
                    journal.history, last_id, journal.last_id, tracked_numbers
                )
                baseline.last_id = last_id
            self._baseline_error = ""
        except InputError:
            if baseline.last_id is not None or journal.last_id - baseline.first_id >= MAX_BASELINE_ROWS:
                log.error("The baseline's measurements are lost or empty; a new baseline is being learnt.")
                self._discard_baseline()
            self._baseline_error = (
                "No mode is detected often enough to learn a baseline; check the excitation."
            )
        except STORAGE_ERRORS as error:
            self._baseline_error = f"Cannot read the history to learn a baseline ({error}); check the disk."

    def _log_events(self, assessment: DriftAssessment, row: int) -> list[OutboxMessage]:
        """Log the events of the journal's last measurement, `row` of `assessment`; return alarm messages."""
        journal, messages = self.journal, []
        journal.notices.end_entries(journal.last_time_s, open_kinds=assessment.open_notice_kinds[row])
        for notice in assessment.notices:
            if notice.row == journal.last_id:
                journal.notices.add_entry(journal.last_time_s, journal.get_time(notice.since_row), notice)
        for alarm in assessment.alarms:
            if alarm.row == journal.last_id:
                entry = journal.alarms.add_entry(
                    journal.last_time_s, journal.get_time(alarm.since_row), alarm
                )
                payload = documents.build_alarm_message(entry)
                messages.append(self._publisher.build_message("alarms", payload))
                log.log(
                    logging.INFO if self._is_simulated else logging.WARNING,
                    "Drift alarm: %s",
                    payload.message,
                )
        return messages

    def _save_and_publish(self, messages: list[OutboxMessage]) -> None:
        """Store the state, queue a "drift" message followed by `messages`, and replace `snapshot`."""
        journal, status = self.journal, self._build_status()
        if journal.last_id and not self._is_stopped:
            self._state.published_condition = status.condition
            messages = [self._build_drift_message(status), *messages]
        journal.save_changes(messages)
        self.snapshot = self._build_overview()
        if not self._is_stopped:
            self._publisher.announce_modes(mode.name for mode in status.modes)

    def _build_drift_message(self, status: StructureStatus) -> OutboxMessage:
        journal = self.journal
        payload = documents.DriftMessage(
            **vars(status), time=journal.last_time_s, measurement=journal.last_id
        )
        return self._publisher.build_message("drift", payload)

    def _find_no_data_reason(self) -> str:
        """Return why there is no current measurement to evaluate, or "" if there is one."""
        journal = self.journal
        age_s = journal.clock.get_time() - journal.last_time_s if journal.last_time_s else 0.0
        return (
            (STOPPED_MESSAGE if self._is_stopped else self._measurement_error)
            or self._baseline_error
            or check_measurement_age(self._config, age_s, journal.typical_interval_s)
        )

    def _build_status(self) -> StructureStatus:
        journal, summary = self.journal, self._state.latest_summary
        open_alarm_count = sum(alarm.acknowledged is None for alarm in journal.alarms.entries)
        no_data_reason = self._find_no_data_reason()
        condition, reason = classify_condition(self._state, no_data_reason, journal.recent_mode_values)
        alarm_state: AlarmState = "watching"
        if open_alarm_count:
            alarm_state = "alarm"
        elif self._state.baseline.last_id is None:
            alarm_state = "learning"
        return StructureStatus(
            state=alarm_state,
            condition=condition,
            reason=reason,
            open_alarms=open_alarm_count,
            temperature_c=summary.temperature_c,
            unfamiliar_weather=summary.is_extrapolated,
            modes=summary.modes,
            notes=summary.notes,
            simulated=self._is_simulated,
            sensors=summary.sensors,
        )

    def _build_overview(self) -> MonitorOverview:
        journal, baseline = self.journal, self._state.baseline
        baseline_row_count = (baseline.last_id or journal.last_id) - baseline.first_id + 1
        baseline_age_s = journal.last_time_s - (journal.baseline_start_time_s or journal.last_time_s)
        progress = baseline.compute_progress(self._config, baseline_row_count, baseline_age_s)
        problems = [message for message in (journal.storage_error, self._baseline_error) if message]
        if journal.is_clock_behind:
            problems.append(
                "The clock is behind the stored history, so timestamps continue from its end; "
                "set the clock, or confirm it on the Monitoring page."
            )
        return MonitorOverview(
            **vars(self._build_status()),
            measurements=journal.last_id,
            last_time=journal.last_time_s or None,
            baseline=BaselineState(
                rows=baseline_row_count, progress=progress, since=journal.baseline_start_time_s
            ),
            problems=tuple(problems),
            no_data_reason=self._find_no_data_reason(),
            clock_behind=journal.is_clock_behind,
        )
