"""Routes that start, show and stop the inspection of parts against a reference test."""

from flask import Blueprint, Response

from web_ui.api.comparisons import ToleranceForm
from web_ui.api.context import get_context, make_empty_response
from web_ui.api.forms import read_json
from web_ui.station.inspection import InspectionProtocol
from web_ui.station.records.errors import NotFoundError

routes = Blueprint("inspection", __name__)


@routes.get("/inspection")
def get_inspection() -> Response:
    inspector = get_context().station.inspector
    return get_context().serve_cached("inspection", lambda: inspector and inspector.get_state())


@routes.post("/tests/<test_ref>/inspection")
def start_inspection(test_ref: str) -> Response:
    api_context, form = get_context(), read_json(ToleranceForm)
    with api_context.request_limiter.acquire_slot():
        _get_inspector().start_inspection(
            api_context.resolve_test_id(test_ref), form.tolerance_percent, form.min_mac
        )
    return make_empty_response()


@routes.delete("/inspection")
def stop_inspection() -> Response:
    _get_inspector().stop_inspection()
    return make_empty_response()


def _get_inspector() -> InspectionProtocol:
    if (inspector := get_context().station.inspector) is None:
        raise NotFoundError("A workspace cannot inspect parts; use the unit's own page.")
    return inspector
