"""Request authorisation, Host and Origin validation, and security headers.

A write request needs the operator's token in the Authorization header, which a cross-site request cannot set.
On a private unit a read request needs either token in that header, or the viewer cookie, which plain download
links and images send. The operator cookie authorises nothing itself: the page exchanges it for the token,
because Safari deletes localStorage after seven days without a visit but keeps cookies that a server set.
"""

import hmac
import ipaddress
import socket
from typing import Literal
from urllib.parse import urlsplit

from flask import Response, request
from werkzeug.exceptions import BadRequest, Forbidden, Unauthorized

from web_ui.proxy_detection import is_private_request
from web_ui.station.records.status import AccessPolicy
from web_ui.station.records.tokens import derive_secret

type Role = Literal["viewer", "operator", "workspace"]

COOKIE_PATHS: dict[Role, str] = {"viewer": "/", "operator": "/api/v1/session", "workspace": "/"}
COOKIE_MAX_AGE_S = 400 * 86400  # the longest that browsers allow
# Every other endpoint, including any added later, is subject to the token checks.
PUBLIC_ENDPOINTS = (
    "assets.get_index_page",
    "assets.get_static_file",
    "status.get_session",
    "status.delete_session",
)

DEFAULT_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Permissions-Policy": "microphone=(self), camera=(), geolocation=()",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cache-Control": "no-store",
}


def check_host_and_origin(access: AccessPolicy) -> None:
    """Raise a 400 error for an untrusted Host, and a 403 error for a write request from another site."""
    host = request.headers.get("Host", "localhost")
    hostname = _parse_hostname(f"//{host}")
    if not _is_trusted_host(hostname, access):
        raise BadRequest(f"The host name {hostname!r} is not allowed; add it to allowed_hosts under [web].")
    if is_write_request():
        _check_origin(host, access)


def is_write_request() -> bool:
    return request.method not in ("GET", "HEAD")


def check_token(access: AccessPolicy, *, is_open_to_viewers: bool = False) -> None:
    """Raise a 401 error unless the current request may read the unit or, if it is a write, change it."""
    if is_write_request() and not is_open_to_viewers and not is_operator(access):
        raise Unauthorized("A change requires the operator's token; open the link that the unit printed.")
    if not can_view(access):
        raise Unauthorized("This unit is private; open its viewer link, or send that link's token as Bearer.")


def is_operator(access: AccessPolicy) -> bool:
    """Return whether the current request carries the operator's bearer token."""
    return bool(access.token) and _has_bearer_token(access.token)


def can_view(access: AccessPolicy) -> bool:
    """Return whether the current request has read access."""
    if not is_private_request(access) or is_operator(access):
        return True
    return _has_bearer_token(derive_secret(access, "viewer")) or has_cookie(access, "viewer")


def get_share_url(access: AccessPolicy) -> str:
    """Return the page's URL for other devices, or "". Behind a proxy, only the page's Referer tells it."""
    page_url = (request.referrer or "").partition("?")[0]
    return page_url if _is_in_allowed_hosts(_parse_hostname(page_url), access) else access.share_url


def has_cookie(access: AccessPolicy, role: Role) -> bool:
    cookie = request.cookies.get(get_cookie_name(access, role), "")
    return _is_equal_constant_time(cookie, derive_secret(access, role))


def set_cookie(response: Response, access: AccessPolicy, role: Role, token: str | None = None) -> None:
    response.set_cookie(
        get_cookie_name(access, role),
        token or derive_secret(access, role),
        COOKIE_MAX_AGE_S,
        path=COOKIE_PATHS[role],
        secure=(request.referrer or "").startswith("https:"),  # behind a TLS proxy
        httponly=True,
        samesite="Strict",
    )


def delete_cookies(response: Response, access: AccessPolicy) -> None:
    for role, path in COOKIE_PATHS.items():
        response.delete_cookie(get_cookie_name(access, role), path)


def add_default_headers(response: Response) -> Response:
    for name, value in DEFAULT_HEADERS.items():
        response.headers.setdefault(name, value)
    return response


def get_cookie_name(access: AccessPolicy, role: Role) -> str:
    """Return a name unique to this unit, since units on one host name or hotspot address share cookies."""
    return f"hrma_{role}_{derive_secret(access, 'cookie name')[:8]}"


def _has_bearer_token(token: str) -> bool:
    return _is_equal_constant_time(request.headers.get("Authorization", ""), f"Bearer {token}")


def _is_equal_constant_time(actual: str, expected: str) -> bool:
    return hmac.compare_digest(actual.encode(), expected.encode())


def _parse_hostname(url: str) -> str:
    """Return the lower-case host name of `url`, or "" if the URL is malformed."""
    try:
        return (urlsplit(url).hostname or "").rstrip(".")
    except ValueError:
        return ""


def _is_in_allowed_hosts(hostname: str, access: AccessPolicy) -> bool:
    return bool(hostname) and hostname in {_parse_hostname(f"//{host}") for host in access.allowed_hosts}


def _is_trusted_host(hostname: str, access: AccessPolicy) -> bool:
    """Return whether `hostname` is a name of this machine, an allowed host or an IP address.

    DNS rebinding needs a domain name, so any IP address is accepted.
    """
    machine_name = socket.gethostname().lower()
    local_names = ("localhost", machine_name, f"{machine_name}.local")
    if hostname in local_names or _is_in_allowed_hosts(hostname, access):
        return True
    try:
        ipaddress.ip_address(hostname)
    except ValueError:
        return False
    return True


def _check_origin(host: str, access: AccessPolicy) -> None:
    origin = request.headers.get("Origin")
    if origin is None or origin.partition("://")[2].lower() == host.lower():
        return
    if not _is_in_allowed_hosts(_parse_hostname(origin), access):  # a proxy may rewrite the Host header
        raise Forbidden(f"The request's Origin {origin!r} is another site; use the unit's own page.")
