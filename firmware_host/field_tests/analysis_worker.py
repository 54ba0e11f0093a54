"""The background thread that keeps every test's result up to date."""

import dataclasses
import logging
import operator
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from firmware_host.store.errors import DatabaseRecoveredError, StorageError, translate_storage_errors
from firmware_host.store.modal_tests import CorruptTestError, ModalTestStore
from firmware_host.store.records import StoredTest
from hrma_lite.identify.analysis import Analyser
from hrma_lite.model.errors import FitInterrupted, InputError
from hrma_lite.model.result import HitReport, Result
from hrma_lite.model.settings import Settings
from web_ui.station.records.errors import NotFoundError

MAX_CACHED_RESULTS = 4
MAX_CACHED_SHAPE_VALUES = 150_000  # about 30 MiB; the latest result is cached regardless of its size

log = logging.getLogger(__name__)


class _IncrementalAnalysis:
    """The analysis state of one test. New hits and mode overrides extend it; other edits invalidate it."""

    def __init__(self, test: StoredTest, base_settings: Settings) -> None:
        self._test_id, self._metadata = test.id, test.metadata
        self._analyser = Analyser(test.metadata.build_settings(base_settings), test.metadata.plan.points)
        self._method = base_settings.method
        self._hit_ids: list[int] = []
        self._unusable_reports: dict[int, HitReport] = {}  # by hit id, for hits that the analyser rejected
        self.supports_quick_fit = False

    def is_reusable_for(self, test: StoredTest) -> bool:
        leading_hit_ids = [hit.id for hit in test.hits[: len(self._hit_ids)]]
        has_same_hits = (self._test_id, self._hit_ids) == (test.id, leading_hit_ids)
        comparable_metadata = dataclasses.replace(test.metadata, mode_overrides=self._metadata.mode_overrides)
        return has_same_hits and self._metadata.has_same_analysis_inputs(comparable_metadata)

    def load_changes(self, test: StoredTest, store: ModalTestStore) -> None:
        """Pass the mode overrides and the new hits of `test` to the analyser."""
        self._analyser.choose(test.metadata.mode_overrides.keep_hz, test.metadata.mode_overrides.remove_hz)
        for stored_hit in test.hits[len(self._hit_ids) :]:
            try:
                self._analyser.add(store.load_hit(test.id, stored_hit.id))
            except NotFoundError:
                raise
            except InputError as error:
                self._unusable_reports[stored_hit.id] = dataclasses.replace(
                    stored_hit.report, accepted=False, flags=("unusable",), advice=str(error).rstrip(".")
                )
            self._hit_ids.append(stored_hit.id)

    def compute_result(self, *, quick: bool, is_interrupted: Callable[[], bool] = lambda: False) -> Result:
        """Return the analyser's result, with one report per stored hit and the test's own warnings."""
        result = self._analyser.result(quick=quick, interrupted=is_interrupted)
        self.supports_quick_fit = self._method == "refined" and bool(result.modes)
        analyser_reports = iter(result.hits)
        unusable_warnings = [
            f"A hit at {report.point} is left out. {report.advice}."
            for report in self._unusable_reports.values()
        ]
        return dataclasses.replace(
            result,
            hits=tuple(
                self._unusable_reports.get(hit_id) or next(analyser_reports) for hit_id in self._hit_ids
            ),
            simulated=self._metadata.is_simulated,
            warnings=(*self._metadata.reader_warnings, *unusable_warnings, *result.warnings),
        )


class AnalysisWorker:
    """Analyses tests on one thread. Requests for the same test are coalesced, so no backlog builds up."""

    def __init__(
        self,
        store: ModalTestStore,
        base_settings: Settings,
        *,
        on_result: Callable[[int, Result], None],
        on_change: Callable[[], None],
    ) -> None:
        self.problem = ""
        self.run_job: Callable[[Callable[[], None]], None] = operator.call  # a classroom sets its scheduler
        self._store, self._base_settings = store, base_settings
        self._on_result, self._on_change = on_result, on_change
        self._condition = threading.Condition()
        self._queued_ids: list[int] = []
        self._deferred_ids: set[int] = set()
        self._preempted_ids: set[int] = set()  # preempted by another test since their last full fit
        self._analysed_revisions: dict[int, int] = {}  # by test id
        self._result_cache: OrderedDict[int, Result] = OrderedDict()
        self._analysis: _IncrementalAnalysis | None = None
        self._is_stopping = False
        self._thread = threading.Thread(target=self._process_queue, name="analysis", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Stop the thread, waiting at most 2 s. An unfinished analysis is repeated at the next start."""
        with self._condition:
            self._is_stopping = True
            self._condition.notify()
        if self._thread.is_alive():
            self._thread.join(2)

    def reload_state(self) -> None:
        """Clear the caches and queue every stale test, as needed after a power cut or database recovery."""
        revisions = self._store.load_revisions()
        with self._condition:
            self._result_cache.clear()
            self._analysis = None
            self._analysed_revisions = {test_id: revision for test_id, (_, revision) in revisions.items()}
        for test_id, (current_revision, analysed_revision) in revisions.items():
            if current_revision != analysed_revision:
                self.request_analysis(test_id)

    def release_memory(self) -> None:
        """Drop the incremental analysis, which holds the hits, and all cached results but the latest."""
        with self._condition:
            self._analysis = None
            while len(self._result_cache) > 1:
                self._result_cache.popitem(last=False)

    def request_analysis(self, test_id: int) -> None:
        with self._condition:
            if test_id not in self._queued_ids:
                self._queued_ids.append(test_id)
                self._condition.notify()

    @contextmanager
    def defer_analysis(self, test_id: int) -> Iterator[None]:
        """Defer the test's analysis while a batch of hits is stored, to avoid publishing a partial result."""
        with self._condition:
            self._deferred_ids.add(test_id)
        try:
            yield
        finally:
            with self._condition:
                self._deferred_ids.discard(test_id)
                self._condition.notify()

    def is_result_stale(self, test: StoredTest) -> bool:
        return self._analysed_revisions.get(test.id, 0) < test.revision

    def get_result(self, test_id: int) -> Result | None:
        """Return the latest result, or None. The same object is returned until there is a newer result."""
        with self._condition:
            if test_id not in self._result_cache:
                if self._is_cache_over_limit(0.5):  # decoding needs twice the memory of a result
                    self._result_cache.clear()
                result = self._store.load_result(test_id)
                if result is None:
                    if self._analysed_revisions.pop(test_id, 0):  # a stored result has become unreadable
                        self.request_analysis(test_id)
                    return None
                self._cache_result(test_id, result)
            self._result_cache.move_to_end(test_id)
            return self._result_cache[test_id]

    def _save_result(self, test_id: int, revision: int, result: Result) -> None:
        """Store `result`, then publish it, even if storing fails."""
        try:
            with translate_storage_errors():
                self._store.save_result(test_id, revision, result)
            self.problem = ""
        except StorageError as error:
            self.problem = f"The latest result was not saved. {error}"
        self._publish_result(test_id, revision, result)

    def _publish_result(self, test_id: int, revision: int, result: Result) -> None:
        with self._condition:
            self._cache_result(test_id, result)
            self._analysed_revisions[test_id] = revision
        self._on_change()
        self._on_result(test_id, result)

    def _cache_result(self, test_id: int, result: Result) -> None:
        self._result_cache[test_id] = result
        self._result_cache.move_to_end(test_id)
        while len(self._result_cache) > 1 and self._is_cache_over_limit():
            self._result_cache.popitem(last=False)

    def _is_cache_over_limit(self, value_fraction: float = 1.0) -> bool:
        if len(self._result_cache) > MAX_CACHED_RESULTS:
            return True
        modes = (mode for result in self._result_cache.values() for mode in result.modes)
        return sum(len(mode.shape) for mode in modes) > value_fraction * MAX_CACHED_SHAPE_VALUES

    def _process_queue(self) -> None:
        Analyser(self._base_settings)  # imports the method before the first hit; that takes seconds on a Pi
        while (test_id := self._wait_for_request()) is not None:
            try:
                self.run_job(partial(self._load_and_analyse_test, test_id))
            except DatabaseRecoveredError:
                self.request_analysis(test_id)
            except NotFoundError, CorruptTestError:
                self._analysis = None  # deleted or undone concurrently; an undo queues its own request
            except Exception:
                if not self._is_stopping:
                    log.exception("Test %d could not be analysed.", test_id)

    def _wait_for_request(self) -> int | None:
        """Dequeue and return the next test id that is not deferred, or None when stopping."""
        with self._condition:
            self._condition.wait_for(lambda: self._is_stopping or set(self._queued_ids) - self._deferred_ids)
            if self._is_stopping:
                return None
            test_id = next(test_id for test_id in self._queued_ids if test_id not in self._deferred_ids)
            self._queued_ids.remove(test_id)
            return test_id

    def _load_and_analyse_test(self, test_id: int) -> None:
        with self._store.large_job_lock.run_job(), translate_storage_errors():
            self._analyse_test(self._store.load_test(test_id))

    def _analyse_test(self, test: StoredTest) -> None:
        if not self.is_result_stale(test):
            return
        try:
            analysis, self._analysis = self._analysis, None
            if analysis is None or not analysis.is_reusable_for(test):
                analysis = _IncrementalAnalysis(test, self._base_settings)
            with translate_storage_errors():
                analysis.load_changes(test, self._store)
            if analysis.supports_quick_fit:
                # Update the known modes now. The old revision keeps the test stale until the full fit ends.
                old_revision = self._analysed_revisions.get(test.id, 0)
                self._save_result(test.id, old_revision, analysis.compute_result(quick=True))
            result = self._run_full_fit(test.id, analysis)
            self._analysis = analysis
        except NotFoundError, DatabaseRecoveredError:
            raise
        except Exception as error:
            if self._is_stopping:  # the database was closed during the analysis
                return
            log.exception("The analysis of test %d failed.", test.id)
            warning = f"The analysis failed ({error}). The hits are safe; try again with other bands."
            self._publish_result(
                test.id, test.revision, Result(warnings=(warning,), points=test.metadata.plan.points)
            )
        else:
            if result is not None:
                self._save_result(test.id, test.revision, result)

    def _run_full_fit(self, test_id: int, analysis: _IncrementalAnalysis) -> Result | None:
        """Return the full fit, or None if a new request preempted it and the test is queued again.

        A test's own hits do not preempt its first fit, since there are no modes to update yet. Another
        test preempts a fit only once, or two tests could starve each other.
        """
        initially_queued_ids = set(self._queued_ids)

        def is_interrupted() -> bool:
            runnable_ids = set(self._queued_ids) - self._deferred_ids
            if analysis.supports_quick_fit and test_id in runnable_ids:
                return True
            return test_id not in self._preempted_ids and bool(
                runnable_ids - initially_queued_ids - {test_id}
            )

        with suppress(FitInterrupted):
            if not is_interrupted():
                result = analysis.compute_result(quick=False, is_interrupted=is_interrupted)
                self._preempted_ids.discard(test_id)
                return result
        if test_id not in self._queued_ids:
            self._preempted_ids.add(test_id)
            self.request_analysis(test_id)
        return None
