"""Selection of the workspace on which a request acts.

A workspace's token comes as Bearer, or for reads as a cookie, which plain download links and images send.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from flask import Response, request
from werkzeug.exceptions import Forbidden, Unauthorized

from web_ui import access
from web_ui.station.classroom import ClassroomProtocol, WorkspaceProtocol
from web_ui.station.records.classroom import WORKSPACE_TOKEN_PREFIX
from web_ui.station.records.status import AccessPolicy

if TYPE_CHECKING:
    from _typeshed.wsgi import StartResponse, WSGIApplication, WSGIEnvironment

API_PREFIX = "/api/v1/"
PROJECTOR_PREFIX = f"{API_PREFIX}classroom/projector/"
PROJECTOR_ENVIRON_KEY = "hrma.is_projector"
JOIN_ENDPOINT = "classroom.create_workspace"
# The other routes reach state only through `get_context()`, which is the workspace's.
UNIT_BLUEPRINTS = ("backup", "classroom_teacher", "metrics", "notifications", "setup")


def mount_projector(application: WSGIApplication) -> WSGIApplication:
    """Return `application` with the API's routes also served under `PROJECTOR_PREFIX`."""

    def handle_request(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if (path := environ.get("PATH_INFO", "")).startswith(PROJECTOR_PREFIX):
            environ["PATH_INFO"] = API_PREFIX + path.removeprefix(PROJECTOR_PREFIX)
            environ[PROJECTOR_ENVIRON_KEY] = True
        return application(environ, start_response)

    return handle_request


def authorise_request(policy: AccessPolicy, classroom: ClassroomProtocol | None) -> WorkspaceProtocol | None:
    """Return the request's workspace, or None for the unit. Raise 400, 401, 403 or 507 unless permitted."""
    access.check_host_and_origin(policy)
    if request.endpoint in access.PUBLIC_ENDPOINTS:
        return None
    if request.environ.get(PROJECTOR_ENVIRON_KEY):
        if access.is_write_request():
            raise Forbidden("The projector is read-only; change the workspace from its pupil's page.")
        access.check_token(policy)
        workspace = classroom.projected_workspace if classroom else None
    elif token := _get_request_token(policy):
        workspace = classroom.find_workspace(token) if classroom else None
        if workspace is None:  # falling back to the unit would show its tests as the pupil's
            raise Unauthorized("This workspace has expired or was deleted; join the class again.")
    else:
        access.check_token(
            policy, is_open_to_viewers=classroom is not None and request.endpoint == JOIN_ENDPOINT
        )
        return None
    if workspace and request.blueprint in UNIT_BLUEPRINTS:
        raise Forbidden(f"{request.path} is not part of a workspace; it requires the operator's token.")
    if workspace and request.method in ("POST", "PUT"):
        workspace.check_quota()
    return workspace


def find_session_token(policy: AccessPolicy, classroom: ClassroomProtocol | None) -> str | None:
    """Return the valid workspace token in the Authorization header or the cookie, or None."""
    tokens = (_get_request_token(policy), request.cookies.get(access.get_cookie_name(policy, "workspace")))
    return next((token for token in tokens if token and classroom and classroom.find_workspace(token)), None)


def update_cookie(response: Response, policy: AccessPolicy, token: str | None) -> None:
    """Set the workspace cookie to `token`, or delete it if `token` is None."""
    cookie_name = access.get_cookie_name(policy, "workspace")
    if token:
        access.set_cookie(response, policy, "workspace", token)
    elif cookie_name in request.cookies:
        response.delete_cookie(cookie_name)


def _get_request_token(policy: AccessPolicy) -> str | None:
    """Return the workspace token that the request presents, valid or not, or None."""
    if authorization := request.headers.get("Authorization"):
        is_workspace_token = authorization.startswith(f"Bearer {WORKSPACE_TOKEN_PREFIX}")
        return authorization.removeprefix("Bearer ") if is_workspace_token else None
    if access.is_write_request() or not request.cookies:
        return None
    return request.cookies.get(access.get_cookie_name(policy, "workspace"))
