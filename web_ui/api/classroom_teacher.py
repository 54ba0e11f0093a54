"""Operator-only routes that list the class's results, and assign the projector and the hammer."""

from flask import Blueprint, Response
from werkzeug.exceptions import Unauthorized

from web_ui import access
from web_ui.api.context import get_classroom, get_context, make_empty_response
from web_ui.api.forms import Form, read_json
from web_ui.response_cache import ResponseBody

routes = Blueprint("classroom_teacher", __name__)


class WorkspaceIdForm(Form, frozen=True, kw_only=True):
    workspace_id: int | None


@routes.get("/classroom/workspaces")
def list_workspaces() -> Response:
    classroom = get_classroom()
    if not access.is_operator(get_context().station.access):
        raise Unauthorized("The class's results require the operator's token; open the operator's link.")
    projected_workspace = classroom.projected_workspace
    document = {
        "workspaces": [workspace.build_summary() for workspace in classroom.list_workspaces()],
        "projected_id": projected_workspace.id if projected_workspace else None,
        "has_hammer": classroom.has_hammer,
    }
    return ResponseBody.from_document(document).to_response()


@routes.delete("/classroom/workspaces")
def delete_all_workspaces() -> Response:
    get_classroom().delete_all_workspaces()
    return make_empty_response()


@routes.delete("/classroom/workspaces/<int:workspace_id>")
def delete_workspace(workspace_id: int) -> Response:
    get_classroom().delete_workspace(workspace_id)
    return make_empty_response()


@routes.put("/classroom/projector")
def project_workspace() -> Response:
    get_classroom().project_workspace(read_json(WorkspaceIdForm).workspace_id)
    return make_empty_response()


@routes.put("/classroom/hammer")
def assign_hammer() -> Response:
    get_classroom().assign_hammer(read_json(WorkspaceIdForm).workspace_id)
    return make_empty_response()
