"""The Protocol through which the page runs an inspection of parts."""

from typing import Protocol

from web_ui.station.records.inspection import InspectionState


class InspectionProtocol(Protocol):
    def get_state(self) -> InspectionState | None:
        """Return the running inspection, or None."""

    def start_inspection(self, reference_id: int, tolerance_percent: float, min_mac: float | None) -> None:
        """Make a test with the reference's plan current, and another whenever that one is complete."""

    def stop_inspection(self) -> None: ...
