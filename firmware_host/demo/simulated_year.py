"""The demo's monitor: a simulated bridge whose frequencies pass through the real tracker and detector."""

import dataclasses
import logging
import operator
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import override

import numpy as np

from firmware_host.config.monitoring import MonitoringConfig
from firmware_host.monitoring.base import MonitorBase
from firmware_host.monitoring.drift_monitor import DriftMonitor
from firmware_host.monitoring.measurement_clock import MeasurementClock
from firmware_host.monitoring.measurements import ModeMeasurement
from firmware_host.mqtt import MqttConfig, MqttPublisher
from firmware_host.store.modal_tests import ModalTestStore
from firmware_host.store.outbox import STORAGE_ERRORS, OutboxMessage
from firmware_host.store.quota import StorageQuota
from firmware_host.store.temporary_database import TemporaryDatabase
from hrma_lite import Band, InputError, Settings
from hrma_lite.drift import FrequencySeries
from hrma_lite.drift.simulated import DAMPING_RATIO, YEAR_H, DriftScenario, create_modes
from hrma_lite.model.arrays import Reals
from hrma_lite.model.result import HitReport
from hrma_lite.simulation import Flaws, Tap, poles, synthesise
from web_ui.station.records.monitoring import MonitorOverview, SimulatedEvent

log = logging.getLogger(__name__)

STEP_H = 3
ROWS_PER_DAY = 24 // STEP_H
HISTORY_DAYS = 365
HISTORY_ROW_COUNT = HISTORY_DAYS * ROWS_PER_DAY
MAX_DAYS = 4 * 365
MAX_ROW_COUNT = MAX_DAYS * ROWS_PER_DAY
CRACK_SHIFTS_PERCENT = np.array([-1.0, -3.0, 0.0, -2.0])  # a crack lowers the modes that have curvature at it
# The piecewise linear upper limit on the daily mean air temperature during a frost.
FROST_PROFILE_DAYS = (0, 1.5, 3.5, 6)
FROST_PROFILE_C = (25, -7, -7, 25)
EVENT_DURATION_DAYS: dict[SimulatedEvent, int] = {"crack": 3, "repair": 3, "frost": 7, "wait": 7}
SECONDS_PER_ROW = 1.5 / ROWS_PER_DAY  # slow enough to see a notice become an alarm
ROWS_PER_STEP = 2
MIDWINTER_DAY = 20
FIRST_RECORDED_ROW = HISTORY_ROW_COUNT - ROWS_PER_DAY  # earlier rows have no raw record
RECORD_QUOTA_MIB = 32
RECORD_SETTINGS = Settings(bands=(Band(2, 30),))
START_DELAY_S = 20.0  # leaves the CPU to the plate demo, unless the overview is requested earlier


class SimulatedYear(MonitorBase):
    """Stores its history in a temporary database, separate from real measurements.

    With a `template`, which must never receive an event, the first year is copied from it instead of being
    played. Without a `publisher`, nothing is published. Each step runs through `run_job`.
    """

    def __init__(
        self,
        publisher: MqttPublisher | None,
        on_change: Callable[[], None],
        now_s: float | None = None,
        *,
        template: SimulatedYear | None = None,
        run_job: Callable[[Callable[[], None]], None] = operator.call,
    ) -> None:
        self._template, self._run_job = template, run_job
        start_time_s = (time.time() if now_s is None else now_s) - HISTORY_DAYS * 86400
        self._start_time_s: float = template._start_time_s if template else start_time_s
        start_day = (self._start_time_s / 3600 % YEAR_H) / 24 - MIDWINTER_DAY
        self._scenario = DriftScenario(step_h=STEP_H, miss_probability=0, start_day=start_day)
        self._max_daily_mean_c = np.full(MAX_ROW_COUNT, np.inf)
        self._series: FrequencySeries | None = None  # a cache
        self._played_row_count, self._target_row_count, self._crack_count = 0, HISTORY_ROW_COUNT, 0
        self._database: TemporaryDatabase = TemporaryDatabase()
        self._publisher = publisher or MqttPublisher(MqttConfig(), "bridge", self._database)
        self._is_publishing = publisher is not None
        self._quota = StorageQuota(self._database, ModalTestStore(self._database), RECORD_QUOTA_MIB)
        self._lock = threading.Lock()
        self._wake_event, self._stop_event = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run_loop, name="simulated year", daemon=True)
        super().__init__(self._create_drift_monitor(), self._database, RECORD_SETTINGS, on_change)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stop_event.set()
        self._wake_event.set()
        self._thread.join(10)
        self._database.close()

    @override
    def get_overview(self) -> MonitorOverview:
        self._wake_event.set()
        is_playing = self._played_row_count < self._target_row_count
        is_busy = is_playing or self._drift_monitor.snapshot.measurements < self._played_row_count
        available_events = (event for event in EVENT_DURATION_DAYS if event != "repair" or self._crack_count)
        return dataclasses.replace(
            self._drift_monitor.snapshot,
            excitation="simulation",
            measuring=is_busy,
            controls=() if is_busy else tuple(available_events),
        )

    @override
    def request_measurement(self) -> None:
        with self._schedule_rows(1):
            pass

    @override
    def simulate_event(self, event: SimulatedEvent) -> None:
        with self._schedule_rows(EVENT_DURATION_DAYS[event] * ROWS_PER_DAY):
            if event == "crack":
                self._crack_count += 1
            elif event == "repair":
                self._crack_count = 0
            elif event == "frost":
                days_from_now = (np.arange(MAX_ROW_COUNT) - self._played_row_count) / ROWS_PER_DAY
                limit_c = np.interp(
                    days_from_now, FROST_PROFILE_DAYS, FROST_PROFILE_C, left=np.inf, right=np.inf
                )
                self._max_daily_mean_c = np.minimum(self._max_daily_mean_c, limit_c)
                self._series = None

    def release_memory(self) -> None:
        """Free the series and the detector, 2.5 MiB in all. The next step rebuilds both."""
        with self._lock:
            self._series = None
        self._drift_monitor.release_detector()

    @contextmanager
    def _schedule_rows(self, row_count: int) -> Iterator[None]:
        """Run the body under the lock, then schedule `row_count` more rows, unless rows are pending."""
        with self._lock:
            self._wake_event.set()
            if self._played_row_count < self._target_row_count:
                raise InputError("The simulated days are still being played; wait until they have finished.")
            if self._played_row_count + row_count > MAX_ROW_COUNT:
                raise InputError(
                    f"The simulation has reached its limit of {MAX_DAYS} days; restart the demo."
                )
            yield
            self._target_row_count += row_count
        self._wake_event.set()
        self._on_change()

    def _create_drift_monitor(self) -> DriftMonitor:
        return DriftMonitor(
            MonitoringConfig(interval_s=3600 * STEP_H),
            self._database,
            self._publisher,
            lambda history_end_s: MeasurementClock(
                history_end_s, self._get_simulated_time, self._get_simulated_time
            ),
            is_simulated=True,
            open_transaction=self._open_transaction,
        )

    def _get_simulated_time(self) -> float:
        return self._start_time_s + 3600 * STEP_H * self._played_row_count

    @contextmanager
    def _open_transaction(self, messages: Sequence[OutboxMessage]) -> Iterator[sqlite3.Connection]:
        """Yield a transaction on the temporary database, then publish `messages` unless they are history."""
        with self._database.open_transaction() as connection:
            yield connection
        if self._is_publishing and self._played_row_count >= HISTORY_ROW_COUNT:
            with suppress(*STORAGE_ERRORS), self._publisher.enqueue_in_transaction(messages):
                pass

    def _run_loop(self) -> None:
        self._wake_event.wait(START_DELAY_S)
        try:
            if self._template:
                while self._template.get_overview().measuring:
                    if self._stop_event.wait(0.2):
                        return
                self._run_job(partial(self._copy_history, self._template))
            while not self._stop_event.is_set():
                self._wake_event.clear()
                if self._played_row_count < HISTORY_ROW_COUNT:
                    self._play_rows(max(self._played_row_count // 4, ROWS_PER_DAY))
                    if self._played_row_count == HISTORY_ROW_COUNT:
                        self.release_memory()
                elif self._played_row_count < self._target_row_count:
                    self._run_job(partial(self._play_due_rows, time.monotonic()))
                    self._stop_event.wait(ROWS_PER_STEP * SECONDS_PER_ROW)
                else:
                    self._wake_event.wait(1)
        except Exception:
            if not self._stop_event.is_set():
                log.exception("The simulated year stopped.")

    def _play_due_rows(self, request_time_s: float) -> None:
        """Play one step, and the rows that fell due while it was queued, which cost less as one batch."""
        self._play_rows(ROWS_PER_STEP + int((time.monotonic() - request_time_s) / SECONDS_PER_ROW))

    def _copy_history(self, template: SimulatedYear) -> None:
        with self._lock:
            self._database.copy_from(template._database)
            self._played_row_count = HISTORY_ROW_COUNT
            self._drift_monitor = self._create_drift_monitor()
        self._on_change()

    def _store_record(self, row: int, frequencies_hz: Reals) -> range:
        """Store a simulated impact with the (mode_count,) `frequencies_hz`; return the ids of the records."""
        if row < FIRST_RECORDED_ROW:
            return range(0)
        hit = synthesise(
            poles(frequencies_hz, DAMPING_RATIO * 2 * np.pi * frequencies_hz),
            1j * frequencies_hz,
            rate_hz=256,
            duration_s=12,
            tap=Tap(width_s=0.02, pre_trigger_s=0.5),
            flaws=Flaws(snr_db=40),
            seed=row,
            source="simulated bridge",
        )
        with suppress(InputError, *STORAGE_ERRORS):  # the simulation continues on a full disk
            hit_id = self._quota.add_hit(
                None, hit, HitReport(source=hit.source, point=hit.point, accepted=True)
            )
            return range(hit_id, hit_id + 1)
        return range(0)

    def _play_rows(self, max_row_count: int) -> None:
        with self._lock:
            if self._series is None:
                self._series = self._scenario.simulate_series(
                    MAX_DAYS, seed=0, max_daily_mean_c=self._max_daily_mean_c
                )
            stop_row = min(self._played_row_count + max_row_count, self._target_row_count)
            chunk = self._series[self._played_row_count : stop_row]
            frequencies_hz = chunk.frequencies_hz * (1 + CRACK_SHIFTS_PERCENT / 100) ** self._crack_count
            self._played_row_count += len(chunk)
        ages_s = (3600 * (chunk.times_h[-1] - chunk.times_h)).tolist()
        rows = zip(frequencies_hz, chunk.temperatures_c[:, 0].round(1).tolist(), ages_s, strict=True)
        first_row = stop_row - len(chunk)
        self._drift_monitor.record_measurements(
            *(
                ModeMeasurement(create_modes(row_hz), temperature_c, self._store_record(row, row_hz), age_s)
                for row, (row_hz, temperature_c, age_s) in enumerate(rows, first_row)
            )
        )
        self._on_change()
