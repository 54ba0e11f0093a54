"""Routes for deleted tests and photos."""

from flask import Blueprint, Response

from web_ui.api.context import get_context, make_empty_response
from web_ui.station.records.trash import TrashKind

routes = Blueprint("trash", __name__)

ITEM_ROUTE = "/trash/<kind>/<int(max=1000000000000):item_id>"  # an unknown kind matches no item


@routes.get("/trash")
def list_items() -> Response:
    api_context = get_context()
    return api_context.serve_cached("trash", lambda: {"items": api_context.station.trash.list_items()})


@routes.post(f"{ITEM_ROUTE}/restore")
def restore_item(kind: TrashKind, item_id: int) -> Response:
    get_context().station.trash.restore_item(kind, item_id)
    return make_empty_response()


@routes.delete(ITEM_ROUTE)
def purge_item(kind: TrashKind, item_id: int) -> Response:
    get_context().station.trash.purge_item(kind, item_id)
    return make_empty_response()
