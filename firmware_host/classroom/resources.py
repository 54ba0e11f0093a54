"""A workspace's replacements for the unit's sampler, microphone and storage quota."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import override

from firmware_host.acquisition.sources.simulator import SimulatedSource
from firmware_host.acquisition.trigger import Trigger
from firmware_host.config.sources import SimulatorConfig
from firmware_host.config.trigger import TriggerConfig
from firmware_host.field_tests.microphone import BrowserMicrophone
from firmware_host.store.files import MIB, get_available_bytes
from firmware_host.store.quota import StorageQuota
from hrma_lite.model.arrays import Reals
from hrma_lite.model.errors import InputError
from hrma_lite.model.hit import Hit
from web_ui.station.records.setup import AudioStreamInfo, MicrophoneStatus

RESERVED_DISK_BYTES = 256 * MIB  # for the operator's measurements


class InlineSampler:
    """Passes each simulated tap through the converter model and the trigger on the calling thread."""

    def __init__(self, config: SimulatorConfig, on_hit: Callable[[Hit], None]) -> None:
        self._source, self._on_hit = SimulatedSource(config), on_hit
        self.stream_info = self._source.open()

    def send_command(self, command: object) -> bool:
        self._source.handle_command(command)
        block, trigger = self._source.read(timeout_s=0), Trigger(TriggerConfig(), self.stream_info)
        hits = [*trigger.process_block(block), *trigger.flush_hits()] if block else []
        if not hits:
            raise InputError("Its tap did not trigger; strike another point.")
        self._on_hit(hits[0])
        return True


class WorkspaceMicrophone(BrowserMicrophone):
    """Bounds memory: a workspace has one open stream, and all workspaces process one chunk at a time."""

    _processing_lock = threading.Lock()
    _latest_stream_id: int | None = None

    @override
    def open_stream(self, audio: AudioStreamInfo) -> int:
        if self._latest_stream_id is not None:
            with suppress(InputError):  # usually it is closed already
                self.close_stream(self._latest_stream_id)
        stream_id = self._latest_stream_id = super().open_stream(audio)
        return stream_id

    @override
    def feed_stream(self, stream_id: int, first_frame: int, samples: Reals) -> MicrophoneStatus:
        with self._processing_lock:
            return super().feed_stream(stream_id, first_frame, samples)

    @override
    def close_stream(self, stream_id: int) -> MicrophoneStatus:
        with self._processing_lock:
            return super().close_stream(stream_id)


class WorkspaceQuota(StorageQuota):
    @override
    def _check_space(self, required_bytes: int) -> str:
        if self.get_used_mib() + required_bytes / MIB > self.limit_mib:
            return f"This workspace's {self.limit_mib:g} MiB are used up; delete one of its tests."
        if required_bytes + RESERVED_DISK_BYTES > get_available_bytes(self._database.path.parent):
            return "The unit's disk is nearly full; ask the teacher to free some space."
        return ""
