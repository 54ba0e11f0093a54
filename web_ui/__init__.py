"""The web page, the JSON API and the printable report."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flask import Flask

    from web_ui.station.classroom import ClassroomProtocol
    from web_ui.station.protocol import StationProtocol

__all__ = ["create_app"]


def create_app(station: StationProtocol, classroom: ClassroomProtocol | None = None) -> Flask:
    """Return the WSGI application that serves `station`."""
    from web_ui.app import build_app  # deferred, so that importing web_ui.report does not load Flask

    return build_app(station, classroom)
