"""Routes for the unit's status, the client's session and the share links."""

from flask import Blueprint, Response, jsonify

from hrma_lite.version import __version__
from web_ui import access, workspace_access
from web_ui.api.context import get_context, get_registry
from web_ui.proxy_detection import is_private_request
from web_ui.station.records.tokens import build_operator_link, build_viewer_link

routes = Blueprint("status", __name__)


@routes.get("/status")
def get_status() -> Response:
    api_context = get_context()
    status = api_context.station.get_status()
    return api_context.serve_cached(
        "status",
        lambda: {
            "revision": f"{api_context.instance_id}-{status.revision}",
            "version": __version__,
            "device": status.device,
            "current_test_id": status.current_test_id,
            "health": status.health,
            "demo": status.demo,
            "monitoring": api_context.station.monitor is not None or status.simulated_year,
            "simulated_year": status.simulated_year,
            "monitoring_stopped": status.monitoring_stopped,
        },
        version=status,
    )


@routes.get("/session")
def get_session() -> Response:
    """Return the client's permissions and renew its cookies. A cookie can also yield the `token`."""
    access_policy = get_context().station.access
    has_operator_cookie = access.has_cookie(access_policy, "operator")
    is_operator = has_operator_cookie or access.is_operator(access_policy)
    can_view = is_operator or access.can_view(access_policy)
    classroom = get_registry().classroom
    workspace_token = None if is_operator else workspace_access.find_session_token(access_policy, classroom)
    response = jsonify(
        operator=is_operator,
        may_look=can_view or workspace_token is not None,
        private=is_private_request(access_policy),
        token=access_policy.token if has_operator_cookie else workspace_token,
        classroom=classroom is not None,
        workspace=workspace_token is not None,
    )
    workspace_access.update_cookie(response, access_policy, workspace_token)
    if is_operator:
        access.set_cookie(response, access_policy, "operator")
    if can_view and is_private_request(access_policy):
        access.set_cookie(response, access_policy, "viewer")
    return response


@routes.delete("/session")
def delete_session() -> Response:
    response = Response(status=204)
    access.delete_cookies(response, get_context().station.access)
    return response


@routes.get("/links")
def get_share_links() -> Response:
    """Return the share URLs with their QR codes. The operator URL is returned only to an operator."""
    import segno

    access_policy = get_context().station.access
    urls_by_role: dict[access.Role, str | None] = {"viewer": None, "operator": None}
    if access.can_view(access_policy) and (share_url := access.get_share_url(access_policy)):
        urls_by_role["viewer"] = build_viewer_link(share_url, access_policy)
        if access.is_operator(access_policy):
            urls_by_role["operator"] = build_operator_link(share_url, access_policy.token)
    return jsonify(
        {
            role: {"url": url, "qr": segno.make_qr(url).svg_data_uri(scale=6, light="#fff")} if url else None
            for role, url in urls_by_role.items()
        }
    )
