"""The monitor of a real or simulated source: a thread that measures on a schedule or on request."""

import dataclasses
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, override

from firmware_host.acquisition.sources.base import Block, SourceError, StreamInfo
from firmware_host.config.monitoring import MonitoringConfig
from firmware_host.monitoring.acquisition_queue import AcquisitionQueue, MonitorStopped
from firmware_host.monitoring.base import MonitorBase
from firmware_host.monitoring.documents import build_health_fields
from firmware_host.monitoring.drift_monitor import DriftMonitor
from firmware_host.monitoring.gpio_tapper import GpioTapper, TapRateLimiter
from firmware_host.monitoring.measurement_runner import MeasurementRunner
from firmware_host.monitoring.measurements import ModeMeasurement
from firmware_host.monitoring.strong_motion import StrongMotionRecorder
from firmware_host.monitoring.thermometer import create_temperature_reader
from firmware_host.mqtt import MqttPublisher
from firmware_host.store.database import Database
from firmware_host.store.history import write_last_config, write_tap_times
from firmware_host.store.outbox import STORAGE_ERRORS
from hrma_lite import Hit, InputError, Result, Settings
from web_ui.station.records.monitoring import MonitorOverview
from web_ui.station.records.status import StationHealth

log = logging.getLogger(__name__)

NO_MODE_MESSAGE = "The last measurement found no mode; check the sensor and the bands."
CLOCK_CHECK_INTERVAL_S = 5.0
MIN_RETRY_DELAY_S = 5.0
MAX_RETRY_DELAY_S = 300.0  # applies to scheduled measurements


class ScheduledMonitor(MonitorBase):
    """Schedules measurements on the monotonic clock, so that jumps of the wall clock have no effect."""

    def __init__(
        self,
        config: MonitoringConfig,
        settings: Settings,
        database: Database,
        publisher: MqttPublisher,
        *,
        on_result: Callable[[Result], None],
        store_raw_record: Callable[[Hit], None],
        on_change: Callable[[], None],
        simulate_tap: Callable[[], None] | None = None,
    ) -> None:
        self.requires_blocks = config.excitation in ("sweep", "ambient")
        self._config, self._database, self._publisher = config, database, publisher
        self._on_result, is_simulated = on_result, simulate_tap is not None
        try:
            drift_monitor = DriftMonitor(config, database, publisher, is_simulated=is_simulated)
        except STORAGE_ERRORS:  # a corrupt database raises once, after which it has been replaced
            drift_monitor = DriftMonitor(config, database, publisher, is_simulated=is_simulated)
        super().__init__(drift_monitor, database, settings, on_change)
        self._clock = drift_monitor.journal.clock
        self._read_temperature = create_temperature_reader(config.temperature, publisher)
        self._tapper = (
            GpioTapper(config.tapper) if config.excitation == "tapper" and not is_simulated else None
        )
        self._tap_limiter = TapRateLimiter(config.tapper, self._load_tap_times())
        self._queue = AcquisitionQueue()
        fire_tapper = self._tapper.send_pulse if self._tapper else simulate_tap or (lambda: None)
        self._measurer = MeasurementRunner(
            config,
            settings,
            self._queue,
            store_raw_record=store_raw_record,
            reserve_tap=self._reserve_tap,
            fire_tapper=fire_tapper,
        )
        self._store_raw_record = store_raw_record
        self._strong_motion_recorder: StrongMotionRecorder | None = None
        self._errors_by_component: dict[str, str] = {}  # replaced, never mutated, so reads need no lock
        self._errors_lock = threading.Lock()
        self._is_measuring, self._source_error = False, ""
        self._request_event = threading.Event()
        self._thread = threading.Thread(target=self._run_loop, name="monitor", daemon=True)
        self._next_measurement_s = math.inf  # monotonic time
        if config.scheduled:
            elapsed_s = self._clock.get_time() - (drift_monitor.snapshot.last_time or -math.inf)
            self._next_measurement_s = time.monotonic() + max(config.interval_s - elapsed_s, 0)
        if config.trigger_topic:
            if publisher.get_status().state == "off":
                raise InputError(
                    f"trigger_topic is {config.trigger_topic!r} in [monitoring], but MQTT is off; "
                    "set host in [mqtt]."
                )
            publisher.subscribe(config.trigger_topic, self._handle_trigger_message)
        publisher.announce_modes(mode.name for mode in drift_monitor.snapshot.modes)

    def start(self) -> None:
        with suppress(*STORAGE_ERRORS), self._database.open_transaction() as connection:
            write_last_config(connection, self._config)
        if self._tapper:
            with self._capture_errors("measurement"):
                self._tapper.open()
        self._thread.start()

    def stop(self) -> None:
        self._queue.stop()
        self._request_event.set()
        if self._thread.is_alive():
            self._thread.join(10)
        self._publisher.unsubscribe(self._config.trigger_topic, self._config.temperature.topic)

    @property
    def is_exciting(self) -> bool:
        """Whether the response to the monitor's own tap or sweep is being recorded."""
        return self._config.excitation in ("tapper", "sweep") and self._queue.is_accepting

    def feed_hit(self, hit: Hit) -> None:
        if not self.requires_blocks:
            self._queue.put_hit(hit)

    def feed_block(self, stream_info: StreamInfo, block: Block) -> None:
        if self.requires_blocks:
            self._queue.put_block(stream_info, block)
        recorder = self._strong_motion_recorder
        if recorder is None or recorder.stream_info != stream_info:
            recorder = self._strong_motion_recorder = StrongMotionRecorder(stream_info)
        is_excited = self._is_measuring and self._config.excitation in ("tapper", "sweep")
        if record := recorder.process_block(block, is_excited=is_excited):
            log.warning("Strong motion was recorded for %.0f s.", record.duration_s)
            self._store_raw_record(record)
            self._on_change()
            if self._config.scheduled:
                self.request_measurement()

    def update_health(self, source_health: StationHealth | None = None) -> dict[str, Any]:
        """Update the condition and return the MQTT health fields. Call about once a second."""
        if source_health:
            self._source_error = source_health.source_error if source_health.source == "failed" else ""
            self._queue.set_source_running(source_health.source not in ("starting", "failed"))
        self._refresh_status()
        return build_health_fields(self.get_overview())

    @override
    def get_overview(self) -> MonitorOverview:
        overview, remaining_s = self._drift_monitor.snapshot, self._next_measurement_s - time.monotonic()
        return dataclasses.replace(
            overview,
            excitation=self._config.excitation,
            measuring=self._is_measuring,
            next_in_s=None if self._is_measuring or math.isinf(remaining_s) else max(remaining_s, 0.0),
            problems=(*self._errors_by_component.values(), *overview.problems),
        )

    @override
    def request_measurement(self) -> None:
        self._request_event.set()

    def _handle_trigger_message(self, _payload: bytes, is_retained: bool) -> None:
        if not is_retained:
            self.request_measurement()

    def _run_loop(self) -> None:
        try:
            while True:
                remaining_s = max(self._next_measurement_s - time.monotonic(), 0)
                is_requested = self._request_event.wait(min(remaining_s, CLOCK_CHECK_INTERVAL_S))
                self._request_event.clear()
                self._queue.raise_if_stopped()
                self._refresh_status()
                if is_requested or time.monotonic() >= self._next_measurement_s:
                    self._run_measurement()
        except MonitorStopped:
            pass
        finally:
            if self._tapper:
                self._tapper.close()

    def _refresh_status(self) -> None:
        errors = self._errors_by_component
        measurement_error = self._source_error or errors.get("measurement") or errors.get("modes", "")
        with self._capture_errors("clock"):
            if not self._queue.stop_event.is_set() and self._drift_monitor.refresh_status(measurement_error):
                self._on_change()

    def _run_measurement(self) -> None:
        """Take and record one measurement, then schedule the next."""
        start_s, interval_s = time.monotonic(), self._config.interval_s
        self._is_measuring = True
        self._on_change()
        with self._capture_errors("measurement"):
            first_record_id = self._get_next_record_id()
            result, temperature_c = self._measurer.run_measurement(), None
            with self._capture_errors("thermometer"):
                temperature_c = self._read_temperature()
            self._queue.raise_if_stopped()  # another monitor may own the history by now
            self._set_error("measurement", "")
            self._set_error("modes", "" if result.modes else NO_MODE_MESSAGE)
            record_ids = range(first_record_id, self._get_next_record_id()) if first_record_id else range(0)
            self._drift_monitor.record_measurements(ModeMeasurement(result.modes, temperature_c, record_ids))
            self._on_result(result)
        self._refresh_status()
        has_failed = "measurement" in self._errors_by_component
        if self._config.scheduled and start_s >= self._next_measurement_s:
            # Missed intervals are skipped. Impacts occur at random, so their interval starts now.
            delay_s = start_s - self._next_measurement_s
            is_on_schedule = self._config.excitation != "impacts" and delay_s < interval_s
            interval_start_s = self._next_measurement_s if is_on_schedule else time.monotonic()
            self._next_measurement_s = interval_start_s + interval_s
            if has_failed:
                self._next_measurement_s = min(self._next_measurement_s, time.monotonic() + MAX_RETRY_DELAY_S)
        self._is_measuring = False
        self._on_change()
        if has_failed:
            self._queue.sleep_until(time.monotonic() + MIN_RETRY_DELAY_S)

    @contextmanager
    def _capture_errors(self, component: str) -> Iterator[None]:
        """Record an exception as the error of `component` instead of raising it; clear it on success."""
        try:
            yield
        except MonitorStopped:
            raise
        except (SourceError, InputError) as error:
            self._set_error(component, str(error))
        except Exception as error:
            if component not in self._errors_by_component:
                log.exception("The %s failed", component)
            self._set_error(
                component, f"The {component} failed unexpectedly ({type(error).__name__}); see the log."
            )
        else:
            self._set_error(component, "")

    def _set_error(self, component: str, message: str) -> None:
        """Set the error of `component`, logging it if it is new. An empty `message` clears it."""
        if message and message != self._errors_by_component.get(component):
            log.warning("%s", message)
        with self._errors_lock:
            errors = {**self._errors_by_component, component: message}
            if not message:
                del errors[component]
            self._errors_by_component = errors

    def _get_next_record_id(self) -> int:
        """Return the next raw record id, or 0 on a storage error, which must not prevent the measurement."""
        with suppress(*STORAGE_ERRORS):
            return self._raw_record_store.get_next_id()
        return 0

    def _load_tap_times(self) -> list[float]:
        with suppress(*STORAGE_ERRORS):
            return self._drift_monitor.journal.history.load_tap_times()
        return []

    def _reserve_tap(self) -> None:
        self._tap_limiter.reserve_tap(self._clock.get_time())
        with suppress(*STORAGE_ERRORS), self._database.open_transaction() as connection:
            write_tap_times(connection, self._tap_limiter.tap_times_s)
