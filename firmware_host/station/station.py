"""The station, which builds the service's components from a configuration and connects them."""

import dataclasses
import itertools
import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from firmware_host.access import build_access_policy
from firmware_host.acquisition.sampling.messages import SamplingJob
from firmware_host.acquisition.sampling.sampler import Sampler, SamplerStatus
from firmware_host.acquisition.sources.base import Block, SourceError, StreamInfo
from firmware_host.acquisition.sources.factory import get_source_factory
from firmware_host.config import Config
from firmware_host.config.sources import ReplayConfig, SimulatorConfig
from firmware_host.field_tests import transfer
from firmware_host.field_tests.hit_router import HitRouter
from firmware_host.field_tests.inspection import PartInspector
from firmware_host.field_tests.microphone import BrowserMicrophone
from firmware_host.field_tests.registry import FieldTestRegistry
from firmware_host.field_tests.replay import RecordingReplay
from firmware_host.mqtt import MqttPublisher, get_default_device_name
from firmware_host.notifications.notifier import Notifier
from firmware_host.station.band_clipping import clip_bands
from firmware_host.station.health import HealthReporter, build_source_health
from firmware_host.station.operations import FieldTestOperations
from firmware_host.station.pipeline import HammerHolder, StationPipeline
from firmware_host.station.sampler_subscription import SubscriptionBuilder
from firmware_host.station.setup import SetupController
from firmware_host.station.setup_checks import check_sweep_output, check_trigger_level
from firmware_host.store.backup import stream_backup
from firmware_host.store.database import Database
from firmware_host.store.errors import StorageError, translate_storage_errors
from firmware_host.store.history import MeasurementHistory
from firmware_host.store.modal_tests import ModalTestStore
from firmware_host.store.outbox import STORAGE_ERRORS
from firmware_host.store.quota import StorageQuota
from firmware_host.store.sample_maintenance import SampleMaintenance
from hrma_lite.model.errors import InputError
from hrma_lite.model.hit import Hit
from hrma_lite.model.settings import Band
from web_ui.station.records.setup import LiveTrace
from web_ui.station.records.status import StationStatus

if TYPE_CHECKING:
    from firmware_host.demo.simulated_operator import SimulatedOperator
    from firmware_host.demo.simulated_year import SimulatedYear
    from firmware_host.monitoring.monitor import ScheduledMonitor
    from firmware_host.monitoring.stopped_monitor import StoppedMonitor


class Station(FieldTestOperations):
    """Implements `StationProtocol`.

    The caller locks the data directory, and calls `run_periodic_tasks` every second. Only the holder of
    `setup.lock` replaces `pipeline`; code that needs two of its components must read it once.
    """

    def __init__(self, config: Config, data_directory: Path, token: str) -> None:
        self.access = build_access_policy(config.web, token)
        self.device = config.device or get_default_device_name()
        self.setup = SetupController(config, data_directory, self)
        # A random start keeps a page that stays open across a restart from seeing a revision twice.
        self._revision_counter = itertools.count(secrets.randbelow(2**40))
        self._revision = next(self._revision_counter)
        self._health_lock = threading.Lock()
        self._bands_warning = ""
        self.hammer_holder: HammerHolder | None = None

        self._database = Database(data_directory)
        self._recovery_count = self._database.recovery_count
        store = ModalTestStore(self._database)
        self.sample_maintenance = SampleMaintenance(self._database, store.large_job_lock)
        quota = StorageQuota(self._database, store, config.storage.quota_mib)
        self._publisher = MqttPublisher(config.mqtt, self.device, self._database)
        self.notifier = Notifier(config.notifications, self.device, self._database, self._increment_revision)
        self._health_reporter = HealthReporter(self._database, quota, self._publisher)
        settings = self._monitor_settings = config.analysis.build_settings()
        self.tests = FieldTestRegistry(
            store,
            quota,
            settings,
            publish_result=self._publisher.publish_modes,
            on_change=self._increment_revision,
        )
        self.inspector = PartInspector(self.tests, self.create_test, self._publisher.publish_part)
        self.simulated_year: SimulatedYear | None = None
        self._stopped_monitor: StoppedMonitor | None = None
        self._subscription_builder = SubscriptionBuilder(self.tests)
        self.microphone = BrowserMicrophone(self.tests, has_source=lambda: self.sampler is not None)
        try:
            monitor = self._create_monitor(self.setup.config)
        except InputError as error:
            if self.setup.config == config:
                raise
            self.setup.revert_to_file_config(error)
            monitor = self._create_monitor(self.setup.config)
        self.pipeline = self._create_pipeline(self.setup.config, monitor)
        self._replay: RecordingReplay | None = None
        if isinstance(config.source, ReplayConfig):
            self._replay = RecordingReplay(config.source, self.tests, self._update_health)

    @property
    def router(self) -> HitRouter:
        return self.pipeline.router

    @property
    def sampler(self) -> Sampler | None:
        return self.pipeline.sampler

    @property
    def demo(self) -> SimulatedOperator | None:
        return self.pipeline.demo

    @property
    def monitor(self) -> ScheduledMonitor | None:
        return self.pipeline.monitor

    @property
    def stopped_monitor(self) -> StoppedMonitor | None:
        """The history while monitoring is off. The demo shows its simulated year, unless an alarm is open."""
        monitor = self._stopped_monitor
        return None if monitor and self.simulated_year and not monitor.get_overview().open_alarms else monitor

    def start(self) -> None:
        self.tests.reload_state()
        with suppress(InputError):  # a failed clean-up must not prevent measuring
            transfer.delete_incomplete_imports(self.tests)
        self._resume_automatic_test()
        if self._replay:
            self._replay.start()
        else:
            self.tests.publish_current_result()  # the broker may have lost its retained messages
        self._update_health()
        pipeline = self.pipeline
        for component in (self._publisher, self.tests.worker, pipeline.sampler, pipeline.monitor):
            if component:
                component.start()
        self.sample_maintenance.start()
        self.notifier.start()

    def stop(self) -> None:
        pipeline = self.pipeline
        producers = (pipeline.demo, pipeline.monitor, self.simulated_year, pipeline.sampler)
        for component in (*producers, self.tests.worker, self._publisher):
            if component:
                component.stop()
        self.sample_maintenance.stop()
        self.notifier.stop()
        self._database.close()

    def write_backup(self, file: BinaryIO) -> None:
        stream_backup(self._database.path.parent, file, self.large_work)

    def run_periodic_tasks(self) -> None:
        """Refresh the state that changes with time. Raise a replay's error, which only the user can fix."""
        if self._replay and self._replay.error:
            raise self._replay.error
        with suppress(StorageError):
            if self._recovery_count != (recovery_count := self._database.recovery_count):
                self.tests.reload_state()
                self._recovery_count = recovery_count
        # The network may come up after the service has started.
        access = build_access_policy(self.pipeline.config.web, self.access.token)
        if access != self.access:
            self.access = access
            self._increment_revision()
        if self._monitor_settings != self.tests.base_settings and self.setup.lock.acquire(blocking=False):
            try:
                self._stop_monitor()
                self._start_monitor(self.pipeline.config)
            finally:
                self.setup.lock.release()
        if self.monitor:
            self.router.close_idle_test()
        self.inspector.judge_parts()
        self._update_subscription()
        self._update_health()
        if not self.setup.lock.locked():  # a reconfiguration removes the monitor temporarily
            self.notifier.observe_station(self.monitor, self._health_reporter.health)

    def get_status(self) -> StationStatus:
        pipeline, is_stopped = self.pipeline, self.stopped_monitor is not None
        return StationStatus(
            revision=self._revision,
            device=self.device,
            current_test_id=self.tests.current_id,
            health=self._health_reporter.health,
            demo=pipeline.demo.state if pipeline.demo else None,
            simulated_year=pipeline.monitor is None and self.simulated_year is not None and not is_stopped,
            monitoring_stopped=is_stopped,
        )

    @translate_storage_errors()
    def load_last_monitoring_table(self) -> dict[str, Any] | None:
        return MeasurementHistory(self._database).load_last_config()

    def start_simulated_year(self) -> None:
        """Start the demo's simulated year, which the page shows while no real monitor runs."""
        from firmware_host.demo import simulated_year

        self.simulated_year = simulated_year.SimulatedYear(self._publisher, self._increment_revision)
        self.simulated_year.start()

    def apply_config(self, config: Config, *, verify_source: bool) -> None:
        """Replace the components that `config` changes. Reapplying the old config rolls back a failure."""
        old_config = self.pipeline.config
        monitoring = config.monitoring
        if (
            verify_source
            and monitoring != old_config.monitoring
            and monitoring
            and monitoring.excitation == "sweep"
        ):
            check_sweep_output(monitoring.sweep)
        has_source_changed = config.source != old_config.source
        if has_source_changed or config.monitoring != old_config.monitoring:
            self._stop_monitor()
        if has_source_changed or config.trigger != old_config.trigger:
            self._replace_source(config, verify_source=verify_source and has_source_changed)
            level, sampler = config.trigger.level, self.sampler
            if verify_source and level and sampler and (info := sampler.wait_for_startup().info):
                check_trigger_level(level, info)
        # The monitor starts last, because it needs the bands that the new source delivers.
        if self.monitor is None:
            self._start_monitor(config)
        self._update_health()
        self._increment_revision()

    @contextmanager
    def release_device(self) -> Iterator[None]:
        if sampler := self.sampler:
            sampler.stop()
            self._update_health()
        try:
            yield
        finally:
            if sampler:
                sampler.start()

    def get_trace(self) -> LiveTrace:
        self._subscription_builder.record_trace_request()
        self._update_subscription()
        sampler = self.sampler
        return sampler.get_trace() if sampler else LiveTrace()

    def on_source_change(self, status: SamplerStatus) -> None:
        if status.info:
            self._set_bands(*clip_bands(self.pipeline.config.analysis.build_settings().bands, status.info))
        self._update_health()

    def on_hit(self, hit: Hit, pipeline: StationPipeline | None = None) -> None:
        """Route `hit` through the `pipeline` that recorded it, by default the current one."""
        pipeline = pipeline or self.pipeline
        is_own_tap = pipeline.router.expected_hit or (pipeline.monitor and pipeline.monitor.is_exciting)
        if (hammer_holder := self.hammer_holder) and not is_own_tap:
            hammer_holder.route_hit(hit, pipeline)
        elif monitor := pipeline.monitor:
            pipeline.router.route_hit(hit, monitor.feed_hit, is_from_monitor=monitor.is_exciting)
        else:
            pipeline.router.route_hit(hit)
        self.inspector.advance_part()
        self._update_health()

    def _create_pipeline(self, config: Config, monitor: ScheduledMonitor | None) -> StationPipeline:
        """Return a pipeline with a new router, demo and sampler. The sampler is not started."""
        router = HitRouter(self.tests, is_simulated=isinstance(config.source, SimulatorConfig))
        sampler, demo = None, None
        if source_factory := get_source_factory(config):
            sampler = Sampler(SamplingJob(source_factory, config.trigger), _PipelineListener(self, router))
            if isinstance(config.source, SimulatorConfig):
                from firmware_host.demo.simulated_operator import SimulatedOperator

                demo = SimulatedOperator(
                    config.source,
                    config.trigger.record_s,
                    sampler,
                    self.tests,
                    router,
                    self._increment_revision,
                )
        return StationPipeline(config=config, router=router, sampler=sampler, demo=demo, monitor=monitor)

    def _replace_source(self, config: Config, *, verify_source: bool) -> None:
        old_pipeline = self.pipeline
        # Create before stopping, so that a failure here leaves the old source running.
        pipeline = self._create_pipeline(config, old_pipeline.monitor)
        for component in (old_pipeline.demo, old_pipeline.sampler):
            if component:
                component.stop()
        self._set_bands(config.analysis.build_settings().bands, "")
        self.pipeline = pipeline
        self._update_subscription()
        self._update_health()
        if pipeline.sampler:
            pipeline.sampler.start()
            if verify_source and (status := pipeline.sampler.wait_for_startup()).state != "running":
                raise SourceError(status.error or "The source delivers no samples.")

    def _create_monitor(self, config: Config) -> ScheduledMonitor | None:
        self._monitor_settings = self.tests.base_settings
        if config.monitoring is None:
            self._stopped_monitor = self._stopped_monitor or self._create_stopped_monitor()
            return None
        self._stopped_monitor = None
        from firmware_host.monitoring.monitor import ScheduledMonitor

        is_simulated = isinstance(config.source, SimulatorConfig)

        def get_router() -> HitRouter:
            # An analysis can outlast the monitor's stop timeout, and its result must keep its origin.
            router = self.router
            if router.is_simulated == is_simulated:
                return router
            return HitRouter(self.tests, is_simulated=is_simulated)

        return ScheduledMonitor(
            config.monitoring,
            self._monitor_settings,
            self._database,
            self._publisher,
            on_result=lambda result: get_router().store_monitoring_result(result),
            store_raw_record=lambda hit: get_router().store_raw_record(hit),
            on_change=self._increment_revision,
            simulate_tap=self._strike_corner if is_simulated else None,
        )

    def _create_stopped_monitor(self) -> StoppedMonitor | None:
        """Return a monitor of the stored history, or None if there is none or it cannot be read."""
        with suppress(*STORAGE_ERRORS):
            if MeasurementHistory(self._database).get_last_id_and_time()[0]:
                from firmware_host.monitoring.stopped_monitor import StoppedMonitor

                return StoppedMonitor(
                    self._monitor_settings, self._database, self._publisher, self._increment_revision
                )
        self._publisher.remove_drift_entities()
        return None

    def _stop_monitor(self) -> None:
        if monitor := self.monitor:
            self.pipeline = dataclasses.replace(self.pipeline, monitor=None)
            monitor.stop()

    def _start_monitor(self, config: Config) -> None:
        monitor = self._create_monitor(config)
        self.pipeline = dataclasses.replace(self.pipeline, config=config, monitor=monitor)
        self._resume_automatic_test()
        if monitor:
            monitor.start()

    def _resume_automatic_test(self) -> None:
        pipeline = self.pipeline
        with suppress(InputError):  # a failure here must not prevent measuring
            pipeline.router.resume_automatic_test(is_monitoring=pipeline.monitor is not None)
        self._update_subscription()

    def _set_bands(self, bands: tuple[Band, ...], warning: str) -> None:
        self.tests.base_settings = dataclasses.replace(self.tests.base_settings, bands=bands)
        self._bands_warning = warning

    def _update_subscription(self) -> None:
        pipeline = self.pipeline
        if pipeline.sampler:
            subscription = self._subscription_builder.build_subscription(
                pipeline.router, self._revision, needs_blocks=pipeline.monitor is not None
            )
            if hammer_holder := self.hammer_holder:
                subscription = dataclasses.replace(subscription, bands=hammer_holder.get_planned_bands())
            pipeline.sampler.set_subscription(subscription)

    def _strike_corner(self) -> None:
        if demo := self.demo:
            demo.strike_corner()

    def _increment_revision(self) -> None:
        self._revision = next(self._revision_counter)

    def _update_health(self) -> None:
        with self._health_lock:
            pipeline = self.pipeline
            sampler_status = pipeline.sampler.status if pipeline.sampler else None
            source_health = build_source_health(sampler_status, self._replay, pipeline.config)
            monitoring_health = pipeline.monitor.update_health(source_health) if pipeline.monitor else {}
            problems = self._iter_problems(pipeline)
            if self._health_reporter.update_health(source_health, problems, monitoring_health):
                self._increment_revision()

    def _iter_problems(self, pipeline: StationPipeline) -> Iterator[str]:
        yield from (
            self.setup.problem,
            self._bands_warning,
            pipeline.router.problem,
            self.tests.worker.problem,
            *self.sample_maintenance.list_problems(),
            *self.notifier.list_problems(),
        )
        if hammer_holder := self.hammer_holder:
            yield f"The hammer's hits go to the workspace {hammer_holder.name!r}; take it back under Class."
        if pipeline.demo:
            yield pipeline.demo.problem
        with suppress(InputError):
            if pipeline.monitor and pipeline.router.get_expected_point(self.tests.load_current_test()):
                yield "An open test takes the hits that monitoring would use; finish or close it."


class _PipelineListener:
    """Forwards one sampler's callbacks, and discards them once its pipeline has been replaced.

    A hit therefore only reaches the router that was created with its sampler, so a simulated hit is
    never stored as measured.
    """

    def __init__(self, station: Station, router: HitRouter) -> None:
        self._station, self._router = station, router

    def on_source_change(self, status: SamplerStatus) -> None:
        if self._get_active_pipeline():
            self._station.on_source_change(status)

    def on_hit(self, hit: Hit) -> None:
        if pipeline := self._get_active_pipeline():
            self._station.on_hit(hit, pipeline)

    def on_block(self, info: StreamInfo, block: Block) -> None:
        if (pipeline := self._get_active_pipeline()) and pipeline.monitor:
            pipeline.monitor.feed_block(info, block)

    def _get_active_pipeline(self) -> StationPipeline | None:
        pipeline = self._station.pipeline
        return pipeline if pipeline.router is self._router else None
