"""Routes with which a pupil joins the class and identifies the specimen."""

from typing import Annotated

import msgspec
from flask import Blueprint, Response, jsonify
from werkzeug.exceptions import Forbidden, TooManyRequests

from web_ui.api.context import get_classroom, get_workspace
from web_ui.api.forms import Form, read_json, validate_name
from web_ui.station.classroom import WorkspaceProtocol
from web_ui.station.records.classroom import ClassroomFullError
from web_ui.station.records.errors import NotFoundError

routes = Blueprint("classroom", __name__)


class JoinForm(Form, frozen=True, kw_only=True):
    name: str = ""


class AnswerForm(Form, frozen=True, kw_only=True):
    material: str
    young_pa: Annotated[float, msgspec.Meta(gt=0, le=1e13)]


@routes.post("/classroom/workspaces")
def create_workspace() -> tuple[Response, int]:
    classroom, name = get_classroom(), read_json(JoinForm).name.strip()
    if get_workspace():
        raise Forbidden("A workspace's token cannot create another workspace; use the viewer link.")
    try:
        token, workspace = classroom.create_workspace(validate_name(name, "the workspace") if name else None)
    except ClassroomFullError as error:
        raise TooManyRequests(str(error)) from None
    return jsonify(id=workspace.id, name=workspace.name, token=token), 201


@routes.get("/classroom/specimen")
def get_specimen_task() -> Response:
    return jsonify(_get_required_workspace().get_specimen_task())


@routes.post("/classroom/specimen")
def submit_answer() -> Response:
    form = read_json(AnswerForm)
    _get_required_workspace().submit_answer(form.material, form.young_pa)
    return get_specimen_task()


def _get_required_workspace() -> WorkspaceProtocol:
    if workspace := get_workspace():
        return workspace
    raise NotFoundError("Only a workspace has a specimen; send a workspace's token.")
