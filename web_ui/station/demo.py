"""The Protocol through which the page controls the demo."""

from typing import Protocol

from web_ui.station.records.status import TapStyle


class DemoProtocol(Protocol):
    """Commands for the simulated hammer. Each call returns immediately; its hits arrive asynchronously."""

    def tap_point(self, x_mm: float, y_mm: float, style: TapStyle, name: str | None = None) -> None:
        """Strike the current test's point `name`, or else the nearest point, even if it is complete."""

    def complete_test(self) -> None:
        """Strike every point of the current test that still lacks hits."""

    def configure_structure(self, preset: str | None, damping_factor: float) -> None:
        """Measure `preset`, or with None the current test's structure, in a new current test."""
