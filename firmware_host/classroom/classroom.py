"""The set of workspaces, with their tokens and lifetimes, the projector and the unit's hammer."""

import hashlib
import itertools
import logging
import secrets
import threading
import time

from firmware_host.classroom.scheduler import THREAD_NAME_PREFIX
from firmware_host.classroom.workspace import SharedResources, Workspace
from firmware_host.config.sources import SimulatorConfig
from firmware_host.demo.simulated_year import SimulatedYear
from firmware_host.monitoring import drift_monitor
from firmware_host.station.station import Station
from hrma_lite.model.errors import InputError
from web_ui.station.records.classroom import WORKSPACE_TOKEN_PREFIX, ClassroomFullError
from web_ui.station.records.errors import NotFoundError

MAX_WORKSPACES = 40
IDLE_TIMEOUT_S = 2 * 3600.0
MAX_LIFETIME_S = 12 * 3600.0  # an open page polls, and so never reaches the idle timeout


class Classroom:
    """Implements `ClassroomProtocol`. The caller calls `delete_expired_workspaces` periodically."""

    def __init__(self, station: Station) -> None:
        self.projected_workspace: Workspace | None = None
        self._station = station
        self._shared = SharedResources(station, SimulatedYear(None, lambda: None))
        self._workspaces: dict[bytes, Workspace] = {}  # by token digest, so lookup time reveals no token
        self._hammer_holder: Workspace | None = None
        self._id_counter = itertools.count(1)
        self._lock = threading.RLock()

    @property
    def has_hammer(self) -> bool:
        pipeline = self._station.pipeline
        source = pipeline.config.source
        has_no_taps = isinstance(source, SimulatorConfig) and source.tap_interval_s is None
        return pipeline.sampler is not None and not has_no_taps

    def start(self) -> None:
        drift_monitor.log.addFilter(_is_unit_record)
        self._shared.bridge_template.start()

    def stop(self) -> None:
        for thread in [self._remove_workspace(workspace) for workspace in self.list_workspaces()]:
            thread.join()
        self._shared.bridge_template.stop()

    def create_workspace(self, name: str | None) -> tuple[str, Workspace]:
        with self._lock:
            if len(self._workspaces) >= MAX_WORKSPACES:
                raise ClassroomFullError(
                    f"All {MAX_WORKSPACES} workspaces are in use; ask the teacher to remove one."
                )
            workspace_id = next(self._id_counter)
            name = name or f"Pupil {workspace_id}"
            while any(workspace.name == name for workspace in self._workspaces.values()):
                name = f"{name} ({workspace_id})"
            token = WORKSPACE_TOKEN_PREFIX + secrets.token_urlsafe(18)
            workspace = self._workspaces[_hash_token(token)] = Workspace(workspace_id, name, self._shared)
        return token, workspace

    def find_workspace(self, token: str) -> Workspace | None:
        if workspace := self._workspaces.get(_hash_token(token)):
            workspace.last_request_s = time.monotonic()
        return workspace

    def list_workspaces(self) -> list[Workspace]:
        with self._lock:
            return list(self._workspaces.values())

    def project_workspace(self, workspace_id: int | None) -> None:
        with self._lock:
            self.projected_workspace = None if workspace_id is None else self._get_workspace(workspace_id)

    def assign_hammer(self, workspace_id: int | None) -> None:
        with self._lock:
            workspace = None if workspace_id is None else self._get_workspace(workspace_id)
            if workspace and not self.has_hammer:
                raise InputError("This unit has no hammer to assign; choose a source under Set-up.")
            if self._hammer_holder:
                self._hammer_holder.attach_hammer(None)
            if workspace:
                workspace.attach_hammer(self._station.pipeline)
            self._station.hammer_holder = self._hammer_holder = workspace

    def delete_workspace(self, workspace_id: int) -> None:
        with self._lock:
            self._remove_workspace(self._get_workspace(workspace_id))

    def delete_all_workspaces(self) -> None:
        with self._lock:
            for workspace in self.list_workspaces():
                self._remove_workspace(workspace)

    def delete_expired_workspaces(self, now_s: float) -> None:
        """Delete the workspaces that are idle or too old at the monotonic time `now_s`."""
        with self._lock:
            for workspace in self.list_workspaces():
                is_idle = now_s - workspace.last_request_s > IDLE_TIMEOUT_S
                if is_idle or now_s - workspace.created_s > MAX_LIFETIME_S:
                    self._remove_workspace(workspace)

    def _get_workspace(self, workspace_id: int) -> Workspace:
        for workspace in self._workspaces.values():
            if workspace.id == workspace_id:
                return workspace
        raise NotFoundError(f"There is no workspace {workspace_id}; it may have expired.")

    def _remove_workspace(self, workspace: Workspace) -> threading.Thread:
        """Revoke the token now, and return the thread that closes `workspace`."""
        with self._lock:
            self._workspaces = {
                key: other for key, other in self._workspaces.items() if other is not workspace
            }
            if self._hammer_holder is workspace:
                self.assign_hammer(None)
            if self.projected_workspace is workspace:
                self.projected_workspace = None
        thread = threading.Thread(target=workspace.close, name="close workspace", daemon=True)
        thread.start()
        return thread


def _is_unit_record(record: logging.LogRecord) -> bool:
    """Return False for a record of a pupil's bridge, which would read as an alarm of the unit's structure."""
    return not (record.threadName or "").startswith(THREAD_NAME_PREFIX)


def _hash_token(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()
