"""The demo's simulated operator. Its taps pass one at a time through the real sampling and hit checks."""

import dataclasses
import logging
import math
import operator
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Protocol

from firmware_host.acquisition.sources.simulated_taps import (
    SimulatedHammer,
    compute_ring_down_s,
    make_preset_plate,
)
from firmware_host.acquisition.sources.simulator import TapWaveform
from firmware_host.config.sources import SimulatorConfig
from firmware_host.field_tests.directions import count_accepted_hits
from firmware_host.field_tests.hit_router import UNPLANNED_POINT, ExpectedHit, HitRouter
from firmware_host.field_tests.registry import FieldTestRegistry
from firmware_host.store.errors import translate_storage_errors
from firmware_host.store.records import ModalTestMetadata, StoredTest
from hrma_lite.model.errors import InputError
from hrma_lite.model.geometry import Point
from hrma_lite.model.plan import MAX_NAME_CHARACTERS, Plan
from hrma_lite.plate import MATERIALS, Plate
from hrma_lite.simulation.frame import BRACKET_PRESETS, SimulatedFrame, bracket, get_transducer_dofs
from hrma_lite.simulation.plate import PLATE_PRESETS, SimulatedPlate
from web_ui.station.records.status import DemoState, TapStyle

MAX_QUEUED_JOBS = 16
TRIGGER_TIMEOUT_S = 30.0
MAX_CONSECUTIVE_REJECTIONS = 3
DAMPING_SUFFIX = ", damping × "

log = logging.getLogger(__name__)
_simulate_plate = lru_cache(maxsize=8)(SimulatedPlate.of)  # shared by a classroom's operators


class TapReceiver(Protocol):
    def send_command(self, command: object) -> bool:
        """Queue or process the `TapWaveform`; return False if it must be sent again later."""


class SimulatedOperator:
    """Implements `DemoProtocol`. Commands are queued, and run on one background thread.

    `specimen` is a plate whose material the user is to identify. Each strike runs through `run_job`.
    """

    def __init__(
        self,
        config: SimulatorConfig,
        record_s: float | None,
        sampler: TapReceiver,
        tests: FieldTestRegistry,
        router: HitRouter,
        on_change: Callable[[], None],
        *,
        specimen: Plate | None = None,
        run_job: Callable[[Callable[[], None]], None] = operator.call,
    ) -> None:
        self.problem = ""
        self._specimen, self._run_job = specimen, run_job
        self._is_preset_pending = False
        self._config, self._record_s = config, record_s
        self._sampler, self._tests, self._router = sampler, tests, router
        self._on_change = on_change
        default_state = DemoState(preset=config.preset, damping_factor=config.damping_scale)
        self.state = tests.store.load_demo_state() or default_state
        self._hammer = SimulatedHammer(config.rate_hz, is_unpaced=True)
        self._frame_cache: tuple[Plan, SimulatedFrame] | None = None
        self._job_queue: queue.Queue[Callable[[], None] | None] = queue.Queue(MAX_QUEUED_JOBS)
        self._cancel_event = threading.Event()
        threading.Thread(target=self._run_jobs, name="demo", daemon=True).start()

    def stop(self) -> None:
        self._cancel_jobs()
        self._job_queue.put(None)

    def ensure_demo_test(self) -> None:
        """Measure a demo test if no test is current, or finish an interrupted one, so that results show."""
        test = self._tests.load_current_test()
        if test is None:
            self.configure_structure(self.state.preset, self.state.damping_factor)
        elif test.metadata.origin == "demo":
            self.complete_test()

    def tap_point(self, x_mm: float, y_mm: float, style: TapStyle, name: str | None = None) -> None:
        if not math.isfinite(x_mm + y_mm):
            raise InputError(f"x_mm and y_mm must be finite; got ({x_mm}, {y_mm}).")
        test = self._load_simulated_test()
        points = test.metadata.plan.points
        located_points = [point for point in points if None not in (point.x_mm, point.y_mm)]
        nearest_point = min(
            located_points, key=lambda point: math.dist(_get_position_mm(point), (x_mm, y_mm)), default=None
        )
        named_point = next((point for point in points if point.name == name), None)
        if name is not None and named_point is None:
            raise InputError(f"This test has no point {name!r}; choose one of its points.")
        point = named_point or nearest_point or Point(test.next_point or UNPLANNED_POINT, x_mm, y_mm)
        self._enqueue_job(lambda: self._strike_point(self._tests.load_test(test.id), point, style))

    def complete_test(self) -> None:
        test_id = self._load_simulated_test().id
        self._enqueue_job(lambda: self._strike_remaining_points(test_id))

    def configure_structure(self, preset: str | None, damping_factor: float) -> None:
        if preset is not None and preset not in (*PLATE_PRESETS, *BRACKET_PRESETS):
            raise InputError(
                f"Unknown preset {preset!r}; choose from {', '.join((*PLATE_PRESETS, *BRACKET_PRESETS))}."
            )
        if not 0.01 <= damping_factor <= 100:
            raise InputError(f"damping_factor is {damping_factor:g}; give 0.01 to 100.")
        test = self._tests.load_current_test()
        plan = test.metadata.plan if test and self._router.is_compatible(test) else None
        if preset is not None or self._is_preset_pending or not (plan and plan.points):
            plan, self._is_preset_pending = None, True
        state = self.state = DemoState(preset=preset or self.state.preset, damping_factor=damping_factor)
        self._cancel_jobs()
        self._enqueue_job(lambda: self._replace_demo_test(state, plan))
        self._on_change()

    def strike_corner(self) -> None:
        """Strike the plate at (0, 0), as a substitute for the monitor's tapper."""
        plate = self._get_preset_plate(self.state)
        record_s = self._record_s or compute_ring_down_s(plate, plate.bands)
        self._send_strike(self._hammer.tap_plate(plate, 0, 0, "good", record_s))

    def _load_simulated_test(self) -> StoredTest:
        """Return the current test, or raise `InputError` if it cannot take simulated hits."""
        test = self._tests.load_current_test()
        if test is None:
            raise InputError("No test is open; start a new test, or choose a plate.")
        if not self._router.is_compatible(test):
            raise InputError("This test holds real recordings; start a new test for the simulated hammer.")
        return test

    def _enqueue_job(self, job: Callable[[], None]) -> None:
        try:
            self._job_queue.put_nowait(job)
        except queue.Full:
            raise InputError(
                f"The simulated hammer is busy with {MAX_QUEUED_JOBS} queued commands; wait for its hits."
            ) from None

    def _cancel_jobs(self) -> None:
        with suppress(queue.Empty):
            while True:
                self._job_queue.get_nowait()
        self._cancel_event.set()

    def _run_jobs(self) -> None:
        while job := self._job_queue.get():
            self._cancel_event.clear()
            try:
                with translate_storage_errors():
                    job()
                self.problem = ""
            except InputError as error:
                self.problem = f"The simulated hammer stopped. {error}"
            except Exception:
                log.exception("The simulated hammer failed.")

    def _replace_demo_test(self, state: DemoState, plan: Plan | None) -> None:
        """Measure `plan`, or else the preset of `state`, in a test that replaces the previous demo test."""
        if plan is None:
            plan = self._build_plan(state)
            plan = dataclasses.replace(plan, bands=self._tests.base_settings.bands or plan.bands)
        name_suffix = "" if state.damping_factor == 1 else f"{DAMPING_SUFFIX}{state.damping_factor:g}"
        base_name = plan.name.partition(DAMPING_SUFFIX)[0][: MAX_NAME_CHARACTERS - len(name_suffix)]
        plan = dataclasses.replace(plan, name=base_name + name_suffix)
        old_test_ids = self._tests.store.find_tests_by_origin("demo")
        self._tests.store.save_demo_state(state)
        test_id = self._tests.add_test(ModalTestMetadata(plan=plan, origin="demo", is_guided=True))
        self._is_preset_pending = self._is_preset_pending and self._cancel_event.is_set()
        for old_test_id in old_test_ids:
            self._tests.delete_test(old_test_id)
        self._strike_remaining_points(test_id)

    def _build_plan(self, state: DemoState) -> Plan:
        if state.preset in BRACKET_PRESETS:
            plan = bracket(BRACKET_PRESETS[state.preset])
            return dataclasses.replace(plan, bands=(self._get_frame(plan).band,))
        simulated_plate = self._get_preset_plate(state)
        return Plan(
            name=f"Simulated plate {state.preset}",
            points=simulated_plate.points,
            bands=simulated_plate.bands,
            sensor=simulated_plate.sensor,
            size_mm=(simulated_plate.plate.a_mm, simulated_plate.plate.b_mm),
            thickness_mm=simulated_plate.plate.thickness_mm,
            material=simulated_plate.plate.material,
        )

    def _strike_remaining_points(self, test_id: int) -> None:
        with self._tests.worker.defer_analysis(test_id):
            while not self._cancel_event.is_set() and self._strike_next_point(test_id):
                pass

    def _strike_next_point(self, test_id: int) -> bool:
        """Strike the next point of `test_id`, if that test is current. Return whether a hit was stored."""
        test = self._tests.load_current_test()
        if test is None or test.id != test_id or (point_name := test.next_point) is None:
            return False
        point = next(point for point in test.metadata.plan.points if point.name == point_name)
        self._strike_point(test, point, "good")
        recent_hits = self._tests.load_test(test_id).hits[-MAX_CONSECUTIVE_REJECTIONS:]
        if self._router.problem:
            return False
        if sum(not hit.report.accepted for hit in recent_hits) == MAX_CONSECUTIVE_REJECTIONS:
            raise InputError(f"Its hits are rejected: {recent_hits[-1].report.advice}.")
        return True

    def _strike_point(self, test: StoredTest, point: Point, style: TapStyle) -> None:
        """Send one strike, and block until the router has handled its hit."""

        def strike_and_wait() -> None:
            strike = self._build_strike(test, point, style)
            expected_hit = self._router.expected_hit = ExpectedHit(test.id, point.name)
            try:
                if self._send_strike(strike) and not expected_hit.routed_event.wait(TRIGGER_TIMEOUT_S):
                    raise InputError(
                        f"Its tap did not trigger within {TRIGGER_TIMEOUT_S:g} s; lower level in [trigger]."
                    )
            finally:
                self._router.expected_hit = None

        self._run_job(strike_and_wait)

    def _build_strike(self, test: StoredTest, point: Point, style: TapStyle) -> TapWaveform:
        plan = test.metadata.plan
        structure = self._get_plate(plan) if _is_plate_plan(plan) else self._get_frame(plan)
        record_s = self._record_s or compute_ring_down_s(structure, plan.bands)
        if isinstance(structure, SimulatedPlate):
            return self._hammer.tap_plate(structure, *_get_position_mm(point), style, record_s)
        hammer_dof, sensor_dof = get_transducer_dofs(plan, point, count_accepted_hits(test, point.name))
        return self._hammer.tap_frame(structure, hammer_dof, sensor_dof, style, record_s)

    def _send_strike(self, strike: TapWaveform) -> bool:
        """Send `strike` to the sampling process; return False if the job is cancelled first."""
        while not self._sampler.send_command(strike):  # the process may still be starting
            if self._cancel_event.wait(0.05):
                return False
        return True

    def _get_preset_plate(self, state: DemoState) -> SimulatedPlate:
        preset = state.preset if state.preset in PLATE_PRESETS else self._config.preset
        return make_preset_plate(self._config, preset, state.damping_factor)

    def _get_frame(self, plan: Plan) -> SimulatedFrame:
        if self._frame_cache is None or self._frame_cache[0] != plan:
            self._frame_cache = plan, SimulatedFrame.of(plan)
        return dataclasses.replace(self._frame_cache[1], damping_factor=self.state.damping_factor)

    def _get_plate(self, plan: Plan) -> SimulatedPlate:
        """Return the plate that `plan` describes, or the preset if its description is incomplete."""
        simulated_plate = self._get_preset_plate(self.state)
        plate = _resolve_true_plate(plan, self._specimen)
        if plate is None:
            return simulated_plate
        if plate != simulated_plate.plate:
            simulated_plate = dataclasses.replace(
                _simulate_plate(plate), damping_factor=self.state.damping_factor
            )
        if plan.sensor and plate.contains_position(*_get_position_mm(plan.sensor)):
            sensor = Point(plan.sensor.name, *_get_position_mm(plan.sensor))
            return dataclasses.replace(simulated_plate, sensor=sensor)
        return simulated_plate


def _resolve_true_plate(plan: Plan, specimen: Plate | None) -> Plate | None:
    """Return the plate to simulate for `plan`, or None if its description is incomplete.

    With a `specimen`, a material that is not in the catalogue is a pupil's guess, which must not come back as
    the measurement. The plate is then of the specimen's material.
    """
    if specimen and plan.size_mm == (specimen.a_mm, specimen.b_mm):
        return specimen
    if not (plan.size_mm and plan.thickness_mm and (material := plan.material)):
        return None
    if specimen and material not in MATERIALS.values():
        material = specimen.material
    return Plate(*plan.size_mm, plan.thickness_mm, material)


def _is_plate_plan(plan: Plan) -> bool:
    """Return whether `plan` is simulated as a plate. Any other plan is simulated as a frame of rods."""
    is_planar = not (plan.faces or plan.lines) and len({point.z_mm or 0 for point in plan.points}) < 2
    return is_planar and not any(point.directions for point in plan.points)


def _get_position_mm(point: Point) -> tuple[float, float]:
    return point.x_mm or 0.0, point.y_mm or 0.0
