"""One pupil's workspace: a station with its own temporary database, simulated hammer and bridge."""

import dataclasses
import itertools
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import BinaryIO, NoReturn

from firmware_host.classroom.resources import InlineSampler, WorkspaceMicrophone, WorkspaceQuota
from firmware_host.classroom.scheduler import FairScheduler
from firmware_host.classroom.specimen import CANDIDATE_MATERIALS, create_specimen
from firmware_host.config import Config
from firmware_host.config.sources import SimulatorConfig
from firmware_host.demo.simulated_operator import SimulatedOperator
from firmware_host.demo.simulated_year import SimulatedYear
from firmware_host.field_tests.hit_router import HitRouter
from firmware_host.field_tests.registry import EMPTY_RESULT, FieldTestRegistry
from firmware_host.station.operations import FieldTestOperations
from firmware_host.station.pipeline import StationPipeline
from firmware_host.station.station import Station
from firmware_host.store.errors import translate_storage_errors
from firmware_host.store.modal_tests import ModalTestStore
from firmware_host.store.temporary_database import TemporaryDatabase
from hrma_lite.model.errors import InputError
from hrma_lite.model.hit import Hit
from hrma_lite.model.settings import Band, Settings
from web_ui.station.records.classroom import MaterialAnswer, SpecimenTask, WorkspaceSummary
from web_ui.station.records.errors import NotFoundError
from web_ui.station.records.status import AccessPolicy, StationHealth, StationStatus

QUOTA_MIB = 32
SIMULATOR_CONFIG = SimulatorConfig(rate_hz=6400.0)  # half of the demo's rate, which halves each tap's cost
MAX_SUMMARY_FREQUENCIES = 4


@dataclasses.dataclass
class SharedResources:
    """What all workspaces share. Taps have their own scheduler, so that none waits for an analysis."""

    station: Station
    bridge_template: SimulatedYear
    tap_scheduler: FairScheduler = dataclasses.field(default_factory=FairScheduler)
    analysis_scheduler: FairScheduler = dataclasses.field(default_factory=FairScheduler)
    last_analysed_workspace: Workspace | None = None  # the only one that keeps its working memory


class Workspace(FieldTestOperations):
    """Implements `WorkspaceProtocol`. Of the unit, it receives only the hammer's hits and its health."""

    inspector = monitor = stopped_monitor = None

    def __init__(self, workspace_id: int, name: str, shared: SharedResources) -> None:
        self.id, self.name, self._shared = workspace_id, name, shared
        self.created_s = self.last_request_s = time.monotonic()
        self._revision_counter = itertools.count(secrets.randbelow(2**40))
        self._revision = next(self._revision_counter)
        self._is_closed = False
        self._specimen = create_specimen()
        self._answer: MaterialAnswer | None = None
        self._bridge: SimulatedYear | None = None
        self._lock = threading.Lock()

        self._database = TemporaryDatabase()
        store = ModalTestStore(self._database)
        store.large_job_lock = shared.station.large_work
        self.tests = FieldTestRegistry(
            store,
            WorkspaceQuota(self._database, store, QUOTA_MIB),
            Settings(),
            publish_result=lambda _: None,
            on_change=self._increment_revision,
        )
        self.microphone = WorkspaceMicrophone(self.tests, has_source=lambda: self.has_hammer)
        router = HitRouter(self.tests, is_simulated=True)
        self._sampler = InlineSampler(SIMULATOR_CONFIG, router.route_hit)
        self._simulated_operator = SimulatedOperator(
            SIMULATOR_CONFIG,
            None,
            self._sampler,
            self.tests,
            router,
            self._increment_revision,
            specimen=self._specimen,
            run_job=partial(self._run_scheduled_job, shared.tap_scheduler),
        )
        self.pipeline = self._simulated_pipeline = StationPipeline(
            config=Config(source=SIMULATOR_CONFIG),
            router=router,
            sampler=None,
            demo=self._simulated_operator,
            monitor=None,
        )
        self.tests.worker.run_job = self._run_analysis_job
        self.tests.worker.start()

    @property
    def access(self) -> AccessPolicy:
        return self._shared.station.access

    @property
    def demo(self) -> SimulatedOperator | None:
        return self.pipeline.demo

    @property
    def has_hammer(self) -> bool:
        return self.pipeline is not self._simulated_pipeline

    @property
    def simulated_year(self) -> SimulatedYear:
        """The pupil's own bridge, created on first use."""
        with self._lock:
            self._check_open()
            if self._bridge is None:
                self._bridge = SimulatedYear(
                    None,
                    self._increment_revision,
                    template=self._shared.bridge_template,
                    run_job=self._run_analysis_job,
                )
                self._bridge.start()
            return self._bridge

    @property
    def notifier(self) -> NoReturn:
        raise NotFoundError("A workspace has no notifications; use the operator's token.")

    @property
    def setup(self) -> NoReturn:
        raise NotFoundError("A workspace has no set-up; use the operator's token.")

    def write_backup(self, file: BinaryIO) -> NoReturn:
        raise NotFoundError("A workspace has no backup; download each test's archive.")

    def get_status(self) -> StationStatus:
        pipeline, info = self.pipeline, self._sampler.stream_info
        problems = (pipeline.router.problem, self.tests.worker.problem, self._simulated_operator.problem)
        health = StationHealth(source="running", rate_hz=info.rate_hz, usable_hz=info.usable_hz)
        if self.has_hammer:
            health = dataclasses.replace(self._shared.station.get_status().health, mqtt="off", mqtt_detail="")
        return StationStatus(
            revision=self._revision,
            device=self.name,
            current_test_id=self.tests.current_id,
            health=dataclasses.replace(health, problems=tuple(filter(None, problems))),
            demo=pipeline.demo.state if pipeline.demo else None,
            simulated_year=True,
        )

    @translate_storage_errors()
    def check_quota(self) -> None:
        self.tests.quota.ensure_space(0)

    def get_specimen_task(self) -> SpecimenTask:
        plate = self._specimen
        return SpecimenTask(
            size_mm=(plate.a_mm, plate.b_mm),
            thickness_mm=plate.thickness_mm,
            mass_g=round(1000 * plate.mass_kg),
            candidates=CANDIDATE_MATERIALS,
            answer=self._answer,
        )

    def submit_answer(self, material_name: str, young_pa: float) -> None:
        names = [material.name for material in CANDIDATE_MATERIALS]
        if material_name not in names:
            raise InputError(f"material is {material_name!r}; choose from {', '.join(names)}.")
        self._answer = MaterialAnswer(
            material=material_name,
            young_pa=young_pa,
            is_correct=material_name == self._specimen.material.name,
            attempt_count=self._answer.attempt_count + 1 if self._answer else 1,
        )
        self._increment_revision()

    def build_summary(self) -> WorkspaceSummary:
        test, result = None, EMPTY_RESULT
        with suppress(InputError):  # one workspace's storage error must not hide the whole class
            test = next((test for test in self.tests.list_tests() if test.id == self.tests.current_id), None)
            result = self.tests.get_current_result()
        return WorkspaceSummary(
            id=self.id,
            name=self.name,
            test=test,
            frequencies_hz=tuple(mode.frequency_hz for mode in result.modes[:MAX_SUMMARY_FREQUENCIES]),
            material=self._specimen.material,
            answer=self._answer,
            bridge_condition=self._bridge.get_overview().condition if self._bridge else None,
            has_hammer=self.has_hammer,
        )

    def attach_hammer(self, unit_pipeline: StationPipeline | None) -> None:
        """Take hits from the source of `unit_pipeline`, or from the simulated hammer if it is None."""
        if unit_pipeline is None:
            self.pipeline = self._simulated_pipeline
        else:
            router = HitRouter(self.tests, is_simulated=unit_pipeline.router.is_simulated)
            self.pipeline = dataclasses.replace(unit_pipeline, router=router, demo=None, monitor=None)
        self._increment_revision()

    def route_hit(self, hit: Hit, unit_pipeline: StationPipeline) -> None:
        if not self.has_hammer:  # taken back while the hit was in transit
            return
        if unit_pipeline.sampler is not self.pipeline.sampler:  # the operator has changed the source
            self.attach_hammer(unit_pipeline)
        self.pipeline.router.route_hit(hit)

    def get_planned_bands(self) -> tuple[Band, ...]:
        with suppress(InputError):
            test = self.tests.load_current_test()
            if test and self.pipeline.router.get_expected_point(test):
                return test.metadata.plan.bands
        return ()

    def release_memory(self) -> None:
        self.tests.worker.release_memory()
        if self._bridge:
            self._bridge.release_memory()

    def close(self) -> None:
        """Stop the threads and delete the files. Blocks for seconds if a job is waiting for its slot."""
        with self._lock:
            self._is_closed = True
        for component in (self._simulated_operator, self.tests.worker, self._bridge):
            if component:
                component.stop()
        self._database.close()

    def _run_scheduled_job(self, scheduler: FairScheduler, job: Callable[[], None]) -> None:
        def run_if_open() -> None:
            self._check_open()
            job()

        scheduler.run_job(self, run_if_open)

    def _run_analysis_job(self, job: Callable[[], None]) -> None:
        shared = self._shared

        def evict_and_run() -> None:
            previous_workspace, shared.last_analysed_workspace = shared.last_analysed_workspace, self
            if previous_workspace and previous_workspace is not self:
                previous_workspace.release_memory()
            job()

        self._run_scheduled_job(shared.analysis_scheduler, evict_and_run)

    def _check_open(self) -> None:
        if self._is_closed:
            raise NotFoundError(f"The workspace {self.name!r} has been deleted; join the class again.")

    def _increment_revision(self) -> None:
        self._revision = next(self._revision_counter)
