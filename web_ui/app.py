"""Construction of the Flask application: blueprints, access control and error responses."""

import importlib
import logging
import pkgutil
from collections.abc import Iterator

from flask import Blueprint, Flask, Response, jsonify, request
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge

from hrma_lite.model.errors import InputError
from web_ui import access, api, assets, workspace_access
from web_ui.api import metrics
from web_ui.api.context import ContextRegistry
from web_ui.limits import MAX_REQUEST_BYTES, TOO_LARGE_MESSAGE
from web_ui.request_limiter import ServerBusyError, is_async_preferred
from web_ui.station.classroom import ClassroomProtocol
from web_ui.station.protocol import StationProtocol
from web_ui.station.records.errors import InsufficientStorageError, NotFoundError

logger = logging.getLogger(__name__)


def build_app(station: StationProtocol, classroom: ClassroomProtocol | None = None) -> Flask:
    app = Flask(__name__, static_folder=None, template_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = MAX_REQUEST_BYTES
    contexts = app.extensions["hrma"] = ContextRegistry(station, classroom)
    app.before_request(
        lambda: contexts.select_context(workspace_access.authorise_request(station.access, classroom))
    )
    if classroom:
        app.wsgi_app = workspace_access.mount_projector(app.wsgi_app)  # type: ignore[assignment]
    app.after_request(access.add_default_headers)
    app.register_error_handler(Exception, _handle_error)
    app.register_blueprint(assets.routes)
    app.register_blueprint(metrics.root_routes)
    for blueprint in _iter_api_blueprints():
        app.register_blueprint(blueprint, url_prefix="/api/v1")
    assets.preload_assets()
    return app


def _iter_api_blueprints() -> Iterator[Blueprint]:
    """Yield the blueprint named `routes` of each module in `web_ui.api` that defines one."""
    for module_info in pkgutil.iter_modules(api.__path__, f"{api.__name__}."):
        if blueprint := getattr(importlib.import_module(module_info.name), "routes", None):
            yield blueprint


def _handle_error(error: Exception) -> Response:
    """Convert an exception to a JSON response with a one-line `error` message."""
    if isinstance(error, ServerBusyError):
        status = 202 if is_async_preferred() else 503
        return _make_error_response(
            status, "The unit is busy; retry in a few seconds.", {"Retry-After": "1", "Refresh": "2"}
        )
    if isinstance(error, InsufficientStorageError):
        return _make_error_response(507, str(error))
    if isinstance(error, InputError):
        return _make_error_response(404 if isinstance(error, NotFoundError) else 400, str(error))
    if isinstance(error, RequestEntityTooLarge):
        return _make_error_response(413, TOO_LARGE_MESSAGE)
    if isinstance(error, HTTPException):
        headers = {name: value for name, value in error.get_headers() if name == "Allow"}
        if error.code == 401:
            headers["WWW-Authenticate"] = "Bearer"
        return _make_error_response(error.code or 500, error.description or error.name, headers)
    logger.error("%s %r failed", request.method, request.path, exc_info=error)
    if isinstance(error, OSError) and error.strerror:
        return _make_error_response(
            507, f"The unit cannot use its storage: {error.strerror}; free some space or check the disk."
        )
    return _make_error_response(500, "Internal server error; see the unit's log for details.")


def _make_error_response(status: int, message: str, headers: dict[str, str] | None = None) -> Response:
    response = jsonify(error=message)
    response.status_code = status
    response.headers.update(headers or {})
    return response
