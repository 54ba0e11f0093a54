"""The Protocols through which the page configures a unit and sends audio from the browser's microphone."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from hrma_lite.model.arrays import Reals
from web_ui.station.records.setup import (
    AudioStreamInfo,
    LiveTrace,
    MicrophoneStatus,
    SetupCheck,
    SetupSearchResult,
    SetupState,
)


class SetupProtocol(Protocol):
    """Run-time configuration. All but `get_state` and `get_trace` take seconds and may interrupt sampling."""

    def get_state(self) -> SetupState: ...

    def update_tables(self, tables: Mapping[str, Any]) -> None:
        """Replace whole configuration tables and save them. Roll back if the unit cannot measure."""

    def reset_table(self, table_name: str) -> None:
        """Restore a table to its values in the configuration file."""

    def get_trace(self) -> LiveTrace:
        """Return the live signal envelope, which accumulates only while this method is polled."""

    def search_sources(self) -> SetupSearchResult: ...

    def check_source(self) -> Sequence[SetupCheck]: ...


class MicrophoneProtocol(Protocol):
    """Audio streams from browsers."""

    def open_stream(self, audio: AudioStreamInfo) -> int: ...

    def feed_stream(self, stream_id: int, first_frame: int, samples: Reals) -> MicrophoneStatus:
        """Append (frame_count,) `samples` in [-1, 1]. A jump in `first_frame` is a discontinuity."""

    def close_stream(self, stream_id: int) -> MicrophoneStatus: ...

    def generate_sweep(self, rate_hz: float) -> Reals:
        """Return the (frame_count,) samples that the browser plays for a stream with `sweep`."""
