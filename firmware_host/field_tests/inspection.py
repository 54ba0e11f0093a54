"""Inspection of part after part against a reference test. Each part is stored as a test of its own."""

import dataclasses
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from firmware_host.field_tests.registry import FieldTestRegistry
from firmware_host.store.errors import translate_storage_errors
from hrma_lite.modal.comparison import check_tolerances, compare_modes
from hrma_lite.modal.mode_set import ModeSet
from hrma_lite.model.errors import InputError
from hrma_lite.model.plan import MAX_NAME_CHARACTERS, Plan
from web_ui.station.records.inspection import InspectedPart, InspectionState


@dataclass(eq=False)
class _Inspection:
    state: InspectionState  # without the parts
    reference: ModeSet
    plan: Plan
    parts: dict[int, InspectedPart] = field(default_factory=dict)  # by test id
    judged_revisions: dict[int, int] = field(default_factory=dict)
    open_test_id: int = 0  # of the part that awaits its hits
    part_count: int = 0


class PartInspector:
    """Implements `InspectionProtocol`. The registry's lock guards the inspection, which a restart ends."""

    def __init__(
        self,
        tests: FieldTestRegistry,
        create_test: Callable[[Plan], int],
        publish_part: Callable[[Mapping[str, Any]], None],
    ) -> None:
        self._tests, self._create_test, self._publish_part = tests, create_test, publish_part
        self._inspection: _Inspection | None = None

    def get_state(self) -> InspectionState | None:
        with self._tests.lock:
            if (inspection := self._inspection) is None:
                return None
            return dataclasses.replace(inspection.state, parts=tuple(inspection.parts.values()))

    def start_inspection(self, reference_id: int, tolerance_percent: float, min_mac: float | None) -> None:
        check_tolerances(tolerance_percent, min_mac)
        test = self._tests.get_test(reference_id)
        reference = ModeSet.from_result(self._tests.get_result(reference_id))
        if test.analysing or not reference.modes:
            raise InputError(f"Test {reference_id} has no final modes; measure it and wait for its analysis.")
        # A point that the reference lacks could not be compared, and an unplanned test lists no points.
        measured_names = {point.name for point in reference.points}
        points = (
            tuple(point for point in test.plan.points if point.name in measured_names) or reference.points
        )
        state = InspectionState(
            reference_id=reference_id,
            reference_name=test.plan.name,
            tolerance_percent=tolerance_percent,
            min_mac=min_mac,
            parts=(),
        )
        inspection = _Inspection(state, reference, dataclasses.replace(test.plan, points=points))
        with self._tests.modify_store():
            self.stop_inspection()
            self._open_part(inspection)
            self._inspection = inspection

    def stop_inspection(self) -> None:
        with self._tests.modify_store():
            inspection, self._inspection = self._inspection, None
            with suppress(InputError):  # the operator may have deleted it
                if inspection and not self._tests.load_test(inspection.open_test_id).hits:
                    self._tests.delete_test(inspection.open_test_id)

    def advance_part(self) -> None:
        """Open the next part if the current test is a complete part. Call it after each hit."""
        with suppress(InputError), self._tests.lock:  # the hit router reports storage failures
            inspection = self._inspection
            test = self._tests.load_current_test() if inspection else None
            if inspection and test and test.id == inspection.open_test_id and test.next_point is None:
                self._open_part(inspection)

    def judge_parts(self) -> None:
        """Compare and publish each complete part whose result is new. Only one thread may call this."""
        self.advance_part()
        if (inspection := self._inspection) is None:
            return
        with suppress(InputError), translate_storage_errors():  # repeated at the next call
            with self._tests.lock:
                revisions, test_ids = self._tests.store.load_revisions(), list(inspection.parts)
            for test_id in test_ids:
                if test_id not in revisions:
                    with self._tests.modify_store():
                        del inspection.parts[test_id]
                elif revisions[test_id][0] != inspection.judged_revisions.get(test_id):
                    self._judge_part(inspection, inspection.parts[test_id])

    def _open_part(self, inspection: _Inspection) -> None:
        number = inspection.part_count + 1
        suffix = f", part {number}"
        name = inspection.plan.name[: MAX_NAME_CHARACTERS - len(suffix)] + suffix
        test_id = self._create_test(dataclasses.replace(inspection.plan, name=name))
        inspection.parts[test_id] = InspectedPart(number=number, test_id=test_id)
        inspection.open_test_id, inspection.part_count = test_id, number

    def _judge_part(self, inspection: _Inspection, part: InspectedPart) -> None:
        """Set the part's verdict, or withdraw it while the part is incomplete or being analysed."""
        test, state = self._tests.load_test(part.test_id), inspection.state
        new_part = InspectedPart(number=part.number, test_id=part.test_id)
        if test.next_point is None and not self._tests.worker.is_result_stale(test):
            result = self._tests.get_result(test.id)
            comparison = compare_modes(
                inspection.reference, result, tolerance_percent=state.tolerance_percent, min_mac=state.min_mac
            )
            new_part = dataclasses.replace(
                part, passed=comparison.passed, verdict=comparison.format_verdict()
            )
            inspection.judged_revisions[test.id] = test.revision
            identity = {"part": part.number, "test_id": test.id, "reference_id": state.reference_id}
            self._publish_part(
                {**identity, "simulated": result.simulated, **comparison.to_verdict_document()}
            )
        if new_part != part:
            with self._tests.modify_store():
                inspection.parts[test.id] = new_part
