"""State shared by all routes: the station, the response cache and the lookup of tests."""

import reprlib
import secrets
import threading
import weakref
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass

from flask import Response, current_app, request

from hrma_lite.model.geometry import Direction
from hrma_lite.model.hit import Hit
from hrma_lite.model.plan import Plan
from hrma_lite.model.result import Result
from web_ui.request_limiter import SlowRequestLimiter
from web_ui.response_cache import ResponseBody, ResponseCache
from web_ui.station.classroom import ClassroomProtocol, WorkspaceProtocol
from web_ui.station.protocol import StationProtocol
from web_ui.station.records.errors import NotFoundError
from web_ui.station.records.modal_test import ModalTest
from web_ui.upload_storage import DraftStore

PLACEHOLDER_TEST = ModalTest(id=0, plan=Plan(name="Latest measurement"), created_unix_s=0.0)


@dataclass(frozen=True)
class ModalTestSnapshot:
    """A test and its latest result. `result_tag` changes whenever the result or the plan changes."""

    test: ModalTest
    result: Result
    result_tag: str

    @property
    def cache_version(self) -> tuple[str, float]:
        return self.result_tag, self.test.created_unix_s

    def list_accepted_hit_ids(self, point: str) -> list[int]:
        return [hit.id for hit in self.test.hits if hit.report.accepted and hit.report.point == point]

    def group_hit_ids_by_dof(self) -> dict[tuple[str, Direction | None], list[int]]:
        """Return the accepted hit ids by (point, direction). The hits of one group can be averaged."""
        hit_ids_by_dof: dict[tuple[str, Direction | None], list[int]] = {}
        for hit in self.test.hits:
            if hit.report.accepted:
                hit_ids_by_dof.setdefault((hit.report.point, hit.report.direction), []).append(hit.id)
        return hit_ids_by_dof


class ApiContext:
    """The unit's or one workspace's state. A `test_ref` is a URL segment: a test id or "current"."""

    def __init__(
        self, station: StationProtocol, request_limiter: SlowRequestLimiter, cache: ResponseCache
    ) -> None:
        self.station = station
        self.instance_id = secrets.token_hex(8)  # revision numbers restart with the process
        self.request_limiter = request_limiter
        self.drafts = DraftStore()
        self._cache = cache  # workspaces share one, so every key includes `instance_id`
        self._result_tags: dict[int, tuple[weakref.ref[Result], str]] = {}
        self._result_tags_lock = threading.Lock()

    def resolve_test_id(self, test_ref: str) -> int:
        """Return the id that `test_ref` denotes, without checking that the test exists."""
        if test_ref == "current":
            current_test_id = self.station.get_status().current_test_id
            if current_test_id is None:
                raise NotFoundError("There is no current test; start one, or specify a test id.")
            return current_test_id
        if not (test_ref.isascii() and test_ref.isdigit() and len(test_ref) < 16):
            raise NotFoundError(
                f"The test id {reprlib.repr(test_ref)} is invalid; use a number or 'current'."
            )
        return int(test_ref)

    def get_test(self, test_ref: str) -> ModalTest:
        return self.station.tests.get_test(self.resolve_test_id(test_ref))

    def get_snapshot(self, test_ref: str) -> ModalTestSnapshot:
        """Return a test with its result. With no current test, "current" is the latest monitoring result."""
        if test_ref == "current" and self.station.get_status().current_test_id is None:
            test, result = PLACEHOLDER_TEST, self.station.tests.get_current_result()
        else:
            test = self.get_test(test_ref)
            result = self.station.tests.get_result(test.id)
        # The tag includes the plan, which can be edited without changing the result.
        result_tag = f"{self.get_result_tag(test.id, result)}{hash(test.plan) % 2**24:06x}"
        return ModalTestSnapshot(test, result, result_tag)

    def load_hits(self, test_id: int, hit_ids: list[int]) -> Iterator[Hit]:
        """Yield the hits one at a time, skipping any that a concurrent request has undone."""
        for hit_id in hit_ids:
            try:
                yield self.station.tests.load_hit(test_id, hit_id)
            except NotFoundError:
                continue

    def get_result_tag(self, test_id: int, result: Result) -> str:
        """Return a random tag that stays the same while the result of `test_id` compares equal."""
        with self._result_tags_lock:
            entry = self._result_tags.get(test_id)
            if entry is None or entry[0]() != result:
                entry = self._result_tags[test_id] = (weakref.ref(result), secrets.token_hex(6))
            return entry[1]

    def serve_cached(
        self, key: Hashable, build_document: Callable[[], object], version: object = None
    ) -> Response:
        """Return a JSON response, cached until `version` (by default the station's revision) changes."""
        version = self.station.get_status().revision if version is None else version
        body = self._cache.get_or_build_body(
            (self.instance_id, key), version, lambda: ResponseBody.from_document(build_document())
        )
        return body.to_response()

    def serve_cached_slow(
        self, key: Hashable, build_content: Callable[[], object], version: object
    ) -> Response:
        """Return a cached response, holding a slow-request slot on a cache miss.

        `build_content` returns a JSON document or a `ResponseBody`.
        """

        def build_body() -> ResponseBody:
            content = build_content()
            return content if isinstance(content, ResponseBody) else ResponseBody.from_document(content)

        key = (self.instance_id, key)
        body = self._cache.get_body(key, version)
        if body is None:
            with self.request_limiter.acquire_slot():
                body = self._cache.get_or_build_body(key, version, build_body)
        return body.to_response()


class ContextRegistry:
    """The unit's context, and one for each workspace. All share the limit on slow requests."""

    def __init__(self, station: StationProtocol, classroom: ClassroomProtocol | None) -> None:
        self.classroom = classroom
        self.unit_context = ApiContext(
            station, SlowRequestLimiter(station.large_work.run_job), ResponseCache()
        )
        self._workspace_cache = ResponseCache()
        self._workspace_contexts: weakref.WeakKeyDictionary[WorkspaceProtocol, ApiContext] = (
            weakref.WeakKeyDictionary()
        )
        self._lock = threading.Lock()

    def select_context(self, workspace: WorkspaceProtocol | None) -> None:
        """Make the current request act on `workspace`, or on the unit if it is None."""
        api_context = self.unit_context
        if workspace:
            with self._lock:
                if workspace not in self._workspace_contexts:
                    # A proxy, because a strong reference from the value would keep the key alive.
                    self._workspace_contexts[workspace] = ApiContext(
                        weakref.proxy(workspace), self.unit_context.request_limiter, self._workspace_cache
                    )
                api_context = self._workspace_contexts[workspace]
        # Not in `flask.g`, which a request context that is copied to another thread lacks.
        request.environ.update({"hrma.context": api_context, "hrma.workspace": workspace})


def get_registry() -> ContextRegistry:
    registry: ContextRegistry = current_app.extensions["hrma"]
    return registry


def get_context() -> ApiContext:
    """Return the context on which the current request acts."""
    api_context: ApiContext = request.environ["hrma.context"]
    return api_context


def get_workspace() -> WorkspaceProtocol | None:
    workspace: WorkspaceProtocol | None = request.environ["hrma.workspace"]
    return workspace


def get_classroom() -> ClassroomProtocol:
    if classroom := get_registry().classroom:
        return classroom
    raise NotFoundError("This unit has no classroom; start it with --classroom.")


def make_empty_response() -> Response:
    return Response(status=204)
