"""Detection of requests that a reverse proxy forwarded, which may come from any machine."""

from flask import request

from web_ui.station.records.status import AccessPolicy

PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Real-IP", "Via")


def is_private_request(access: AccessPolicy) -> bool:
    """Return whether the current request needs a token to read."""
    # A bare proxy_pass of nginx adds no header, but speaks HTTP/1.0, which no browser does.
    is_forwarded = request.environ.get("SERVER_PROTOCOL") == "HTTP/1.0" or any(
        name in request.headers for name in PROXY_HEADERS
    )
    return access.private or (access.is_private_via_proxy and is_forwarded)
