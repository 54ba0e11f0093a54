"""The Protocols through which the page reads and edits field tests."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import BinaryIO, Protocol

from hrma_lite.formats import ReadOptions
from hrma_lite.model.attachments import Photo
from hrma_lite.model.hit import Hit
from hrma_lite.model.plan import Plan
from hrma_lite.model.result import Result
from hrma_lite.model.settings import Band
from web_ui.station.records.modal_test import ModalTest, ModalTestSummary, ModeOverrides
from web_ui.station.trash import TrashProtocol


class FieldTestRegistryProtocol(Protocol):
    """Access to the stored tests."""

    def get_current_result(self) -> Result:
        """Return the current test's result or, without a current test, the latest monitoring result."""

    def list_tests(self) -> Sequence[ModalTestSummary]:
        """Return a summary of each test, newest first."""

    def get_test(self, test_id: int) -> ModalTest: ...

    def get_result(self, test_id: int) -> Result:
        """Return the latest finished analysis, or an empty result, without blocking."""

    def load_hit(self, test_id: int, hit_id: int) -> Hit: ...

    def select_test(self, test_id: int | None) -> None:
        """Make `test_id` the current test so that it can be continued. None closes the current test."""

    def undo_step(self, test_id: int, step_id: str | None = None) -> None:
        """Revert the latest hit, skip or redo. Raise `InputError` if `step_id` denotes another step."""

    def restore_hit(self, test_id: int, hit_id: int | None = None) -> None:
        """Include the latest undone hit again. Raise `InputError` if `hit_id` denotes another hit."""

    def assign_hit(self, test_id: int, hit_id: int, point: str) -> None:
        """Add the unassigned hit `hit_id` to `point`."""

    def redo_point(self, test_id: int, point: str) -> None:
        """Remove the hits and the skipped state of `point`, and make it the next point."""

    def skip_point(self, test_id: int, point: str) -> None: ...


class FieldTestEditorProtocol(Protocol):
    """Edits to an existing test. An edit that affects the result triggers a new analysis."""

    def set_mode_overrides(self, test_id: int, choices: ModeOverrides) -> None: ...

    def update_details(
        self,
        test_id: int,
        update_plan: Callable[[Plan], Plan],
        *,
        notes: str | None = None,
        sensitivities: Sequence[str] | None = None,
    ) -> None:
        """Apply all changes atomically. `update_plan` receives the stored plan; None keeps a field."""

    def list_recorded_channels(self, test_id: int) -> Sequence[Mapping[str, str]]:
        """Return the `name`, `role` and `unit` of the first hit's channels, before sensitivities apply."""

    def add_photo(self, test_id: int, photo: Photo) -> int: ...

    def load_photo(self, test_id: int, photo_id: int) -> Photo: ...

    def delete_photo(self, test_id: int, photo_id: int) -> None: ...


class LargeWorkProtocol(Protocol):
    """Serialises the jobs that load large hits or declare a large allocation."""

    def run_job(self) -> AbstractContextManager[None]: ...

    def declare_size(self, size_bytes: int) -> None: ...


class FieldTestOperationsProtocol(Protocol):
    """Test operations. Hits go to the current test; without one, the first hit starts an unplanned test."""

    @property
    def tests(self) -> FieldTestRegistryProtocol: ...

    @property
    def editor(self) -> FieldTestEditorProtocol: ...

    @property
    def trash(self) -> TrashProtocol: ...

    @property
    def large_work(self) -> LargeWorkProtocol: ...

    def create_test(self, plan: Plan) -> int:
        """Create a test, make it the current test, and return its id."""

    def reanalyse_test(self, test_id: int, bands: Sequence[Band]) -> None: ...

    def import_test(self, name: str, paths: Sequence[Path], options: ReadOptions | None = None) -> int:
        """Store recordings or one archive as a new test, and return its id.

        The caller deletes `paths` on return. The analysis runs asynchronously.
        """

    def export_test(self, test_id: int, file: BinaryIO) -> None:
        """Write the test to `file` as an archive that `import_test` reads."""
