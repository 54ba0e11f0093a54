"""The registry of field tests. Every change is committed to disk before observers are notified."""

import dataclasses
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from msgspec import structs

from firmware_host.field_tests.analysis_worker import AnalysisWorker
from firmware_host.field_tests.directions import assign_to_point
from firmware_host.field_tests.undo_history import (
    HistoryUpdate,
    UndoHistory,
    check_planned_point,
    rewind_to_point,
)
from firmware_host.store.errors import StorageError, translate_storage_errors
from firmware_host.store.modal_test_history import HitState
from firmware_host.store.modal_tests import CorruptTestError, ModalTestStore
from firmware_host.store.monitoring_result import load_monitoring_result, save_monitoring_result
from firmware_host.store.quota import StorageQuota
from firmware_host.store.records import ModalTestMetadata, StoredTest
from hrma_lite.dsp.hit_checks import check_hit
from hrma_lite.identify.analysis import Analyser
from hrma_lite.model.errors import InputError
from hrma_lite.model.hit import Hit
from hrma_lite.model.result import HitReport, Result
from hrma_lite.model.settings import Band, Settings
from web_ui.station.records.errors import NotFoundError
from web_ui.station.records.modal_test import ModalTest, ModalTestSummary, StoredHit

EMPTY_RESULT = Result()


class FieldTestRegistry:
    """Implements `FieldTestRegistryProtocol`. Callers hold `lock` around a read-modify-write sequence."""

    def __init__(
        self,
        store: ModalTestStore,
        quota: StorageQuota,
        base_settings: Settings,
        *,
        publish_result: Callable[[Result], None],
        on_change: Callable[[], None],
    ) -> None:
        self.store = store
        self.base_settings = base_settings
        self.lock = threading.RLock()
        self.current_id: int | None = None
        self.last_activity_s = time.monotonic()  # of the operator, in the current test
        self.worker = AnalysisWorker(
            store, base_settings, on_result=self._publish_if_current, on_change=on_change
        )
        self.quota = quota
        self._publish_result, self._on_change = publish_result, on_change
        self._monitoring_result: Result | None = None
        self._revised_reports: dict[int, dict[int, HitReport]] = {}  # by test id, then by hit id

    def reload_state(self) -> None:
        """Reload the current test, the monitoring result and the analysis queue from the database."""
        with self.modify_store():
            current_id = self.store.load_current_test_id()
            self.current_id = current_id if current_id in self.store.load_revisions() else None
            self._monitoring_result = load_monitoring_result(self.store.database)
            self.worker.reload_state()

    @translate_storage_errors()
    def load_test(self, test_id: int) -> StoredTest:
        return self.store.load_test(test_id)

    def load_current_test(self) -> StoredTest | None:
        test_id = self.current_id
        with suppress(NotFoundError, CorruptTestError):  # in both cases the next hit starts a new test
            return None if test_id is None else self.load_test(test_id)
        return None

    @translate_storage_errors()
    def list_tests(self) -> Sequence[ModalTestSummary]:
        return self.store.list_tests()

    @translate_storage_errors()
    def get_test(self, test_id: int) -> ModalTest:
        test = self.load_test(test_id)
        metadata, is_analysing = test.metadata, self.worker.is_result_stale(test)
        history = self._load_history(test)
        return ModalTest(
            id=test.id,
            plan=metadata.plan,
            created_unix_s=test.created_s,
            hits=self._apply_revised_reports(test, is_analysing),
            skipped=metadata.skipped_points,
            next_point=test.next_point,
            analysing=is_analysing,
            simulated=metadata.is_simulated,
            choices=metadata.mode_overrides,
            notes=metadata.user_notes,
            sensitivities=metadata.sensitivities,
            photos=test.photos,
            undoable_step=history.get_undoable_step(),
            restorable_hit=history.get_restorable_hit(),
            last_command=history.get_last_command(),
            unassigned_hit=self.store.find_unassigned_hit(test.id),
        )

    def _apply_revised_reports(self, test: StoredTest, is_analysing: bool) -> tuple[StoredHit, ...]:
        """Return the test's hits, with the reports that the latest finished analysis revised.

        Guidance uses only the initial reports, so that the next point cannot change between two hits.
        """
        result = None if is_analysing else self.worker.get_result(test.id)
        if result and len(result.hits) == len(test.hits):
            self._revised_reports[test.id] = {
                hit.id: report
                for hit, report in zip(test.hits, result.hits, strict=True)
                if report != hit.report
            }
        revised_reports = self._revised_reports.get(test.id, {})
        return tuple(StoredHit(hit.id, revised_reports.get(hit.id, hit.report)) for hit in test.hits)

    @translate_storage_errors()
    def get_result(self, test_id: int) -> Result:
        test = self.load_test(test_id)
        result = self.worker.get_result(test_id)
        points, is_simulated = test.metadata.plan.points, test.metadata.is_simulated
        return result or Result(points=points, settings=self.get_test_settings(test), simulated=is_simulated)

    def get_test_settings(self, test: StoredTest) -> Settings:
        return test.metadata.build_settings(self.base_settings)

    @translate_storage_errors()
    def get_current_result(self) -> Result:
        test_id = self.current_id
        if test_id is None:
            return self._monitoring_result or EMPTY_RESULT
        return self.worker.get_result(test_id) or EMPTY_RESULT

    def set_monitoring_result(self, result: Result) -> None:
        """Store `result`, and publish it if no test is current. The monitor reports storage failures."""
        with suppress(StorageError), translate_storage_errors():
            save_monitoring_result(self.store.database, result)
        with self.lock:
            self._monitoring_result = result
            if self.current_id is None:
                self._publish_result(result)
        self._on_change()

    @translate_storage_errors()
    def load_hit(self, test_id: int, hit_id: int) -> Hit:
        return self.store.load_hit(test_id, hit_id)

    def add_test(
        self, metadata: ModalTestMetadata, *, make_current: bool = True, created_s: float | None = None
    ) -> int:
        with self.modify_store():
            test_id = self.store.add_test(metadata, make_current=make_current, created_s=created_s)
            if make_current:
                self.current_id = test_id
                self._record_activity(test_id)
        return test_id

    def select_test(self, test_id: int | None) -> None:
        with self.modify_store():
            if test_id is not None:
                self.load_test(test_id)  # raises for an unknown id
            self.store.save_current_test_id(test_id)
            self.current_id = test_id
            self._record_activity(test_id)
            self.publish_current_result()

    def publish_current_result(self) -> None:
        with self.lock:
            if self.current_id is not None and (result := self.get_current_result()) is not EMPTY_RESULT:
                self._publish_result(result)

    def delete_test(self, test_id: int, delete_row: Callable[[int], None] | None = None) -> None:
        """Delete a test, permanently unless `delete_row` does it otherwise."""
        with self.modify_store():
            if (
                test_id not in self.store.load_revisions()
            ):  # not loaded, so that a corrupt test can be deleted
                raise NotFoundError(f"There is no test {test_id}; it may have been deleted.")
            (delete_row or self.store.delete_test)(test_id)
            self._revised_reports.pop(test_id, None)
            if self.current_id == test_id:
                self.current_id = None

    def add_hit(self, test_id: int, hit: Hit, metadata: ModalTestMetadata | None = None) -> HitReport:
        """Check `hit`, store it even if it is rejected, queue the analysis, and return the report."""
        report = check_hit(hit)
        with self.modify_store():
            self.quota.add_hit(test_id, hit, report, metadata)
            self.worker.request_analysis(test_id)
        return report

    def add_hit_at_point(self, test: StoredTest, point_name: str, hit: Hit) -> None:
        """Add `hit` with the directions that the plan prescribes, and move the cursor to its point."""
        metadata = dataclasses.replace(test.metadata, cursor_point=point_name)
        report = self.add_hit(test.id, assign_to_point(hit, test, point_name), metadata)
        # Only hits that advance a plan count, because traffic could supply other hits indefinitely.
        if report.accepted and metadata.plan.points:
            self._record_activity(test.id)

    def add_unassigned_hit(self, test: StoredTest, hit: Hit) -> None:
        """Store `hit` outside the analysis, in place of the test's previous unassigned hit."""
        report = check_hit(hit)
        with self.modify_store():
            self.quota.ensure_space(hit.responses.nbytes + (0 if hit.force is None else hit.force.nbytes))
            self.store.add_hit(test.id, hit, report, state="unassigned")
            if (history := self.store.load_history(test.id)).last_command:
                self.store.update_history(
                    test.id, test.metadata, structs.replace(history, last_command=None), {}
                )

    def assign_hit(self, test_id: int, hit_id: int, point: str) -> None:
        with self.modify_store():
            test = self.load_test(test_id)
            check_planned_point(test, point)
            unassigned_hit = self.store.find_unassigned_hit(test_id)
            if unassigned_hit is None or unassigned_hit.id != hit_id:
                raise InputError(
                    f"hit_id {hit_id} is not the test's unassigned hit; it was added or replaced already."
                )
            test = dataclasses.replace(test, metadata=rewind_to_point(test.metadata, point))
            self.add_hit_at_point(test, point, self.store.load_recorded_hit(test_id, hit_id))

    @translate_storage_errors()
    def add_raw_record(self, hit: Hit) -> None:
        self.quota.add_hit(None, hit, check_hit(hit))

    def reanalyse_test(self, test_id: int, bands: Sequence[Band]) -> None:
        test = self.load_test(test_id)
        if test.hits:
            self.check_bands(bands, self.load_hit(test_id, test.hits[0].id))
        with self.modify_store():
            test = self.load_test(test_id)
            self.update_test(
                test, is_stale=True, plan=dataclasses.replace(test.metadata.plan, bands=tuple(bands))
            )

    def check_bands(self, bands: Sequence[Band], hit: Hit) -> None:
        """Raise the analyser's `InputError` for a band above Nyquist now, while the caller can report it."""
        if any(band.high_hz > hit.rate_hz / 2 for band in bands):
            Analyser(dataclasses.replace(self.base_settings, bands=tuple(bands))).add(hit)

    def undo_step(self, test_id: int, step_id: str | None = None) -> None:
        self._run_command(test_id, lambda history: history.undo_step(step_id))

    def restore_hit(self, test_id: int, hit_id: int | None = None) -> None:
        self._run_command(test_id, lambda history: history.restore_hit(hit_id))

    def redo_point(self, test_id: int, point: str) -> None:
        self._run_command(test_id, lambda history: history.redo_point(point))

    def skip_point(self, test_id: int, point: str) -> None:
        self._run_command(test_id, lambda history: history.skip_point(point))

    def update_test(self, test: StoredTest, *, is_stale: bool = False, **changes: object) -> None:
        """Replace the metadata fields in `changes`. `is_stale` forces a new analysis."""
        metadata = dataclasses.replace(test.metadata, **changes)  # type: ignore[arg-type]
        is_stale = is_stale or not metadata.has_same_analysis_inputs(test.metadata)
        with self.modify_store():
            self.store.update_test(test.id, metadata, invalidate_result=is_stale)
            self._record_activity(test.id)
            self.worker.request_analysis(test.id)

    def _run_command(self, test_id: int, build_update: Callable[[UndoHistory], HistoryUpdate | None]) -> None:
        with self.modify_store():
            if update := build_update(self._load_history(self.load_test(test_id))):
                hit_states: dict[int, HitState] = dict.fromkeys(update.removed_hit_ids, "removed")
                hit_states.update(dict.fromkeys(update.restored_hit_ids, "included"))
                self.store.update_history(test_id, update.metadata, update.history, hit_states)
                self._record_activity(test_id)
                self.worker.request_analysis(test_id)

    def _load_history(self, test: StoredTest) -> UndoHistory:
        return UndoHistory(test, self.store.load_history(test.id))

    def _record_activity(self, test_id: int | None) -> None:
        if test_id == self.current_id:
            self.last_activity_s = time.monotonic()

    def _publish_if_current(self, test_id: int, result: Result) -> None:
        with self.lock:
            if test_id == self.current_id:
                self._publish_result(result)

    @contextmanager
    def modify_store(self) -> Iterator[None]:
        """Hold `lock` and translate storage errors during a change, then notify the open pages."""
        with self.lock, translate_storage_errors():
            yield
        self._on_change()
