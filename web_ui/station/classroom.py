"""The Protocols through which the page manages pupils' workspaces."""

from collections.abc import Sequence
from typing import Protocol

from web_ui.station.protocol import StationProtocol
from web_ui.station.records.classroom import SpecimenTask, WorkspaceSummary


class WorkspaceProtocol(StationProtocol, Protocol):
    """A pupil's own station."""

    id: int
    name: str  # unique in the classroom

    def check_quota(self) -> None:
        """Raise `InsufficientStorageError` if the workspace is full."""

    def get_specimen_task(self) -> SpecimenTask: ...

    def submit_answer(self, material_name: str, young_pa: float) -> None: ...

    def build_summary(self) -> WorkspaceSummary: ...


class ClassroomProtocol(Protocol):
    """Every method is thread-safe. An unknown `workspace_id` raises `NotFoundError`."""

    @property
    def projected_workspace(self) -> WorkspaceProtocol | None: ...

    @property
    def has_hammer(self) -> bool:
        """Whether the unit's source delivers hits that a workspace could take."""

    def create_workspace(self, name: str | None) -> tuple[str, WorkspaceProtocol]:
        """Return a new token and its workspace, or raise `ClassroomFullError`."""

    def find_workspace(self, token: str) -> WorkspaceProtocol | None:
        """Return the workspace of `token`, or None, and restart its idle timeout."""

    def list_workspaces(self) -> Sequence[WorkspaceProtocol]: ...

    def project_workspace(self, workspace_id: int | None) -> None:
        """Let viewers read this workspace. With None, the projector shows the unit."""

    def assign_hammer(self, workspace_id: int | None) -> None:
        """Route the source's hits to this workspace. With None, they go to the unit again."""

    def delete_workspace(self, workspace_id: int) -> None: ...

    def delete_all_workspaces(self) -> None: ...
