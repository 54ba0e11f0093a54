"""The HTTP server: waitress, configured so that slow, idle or oversized requests hold no thread or memory.

The parser, task and channel classes extend waitress's internals; review them before raising its version cap.
"""

import copy
import hmac
import json
import logging
import shutil
import socket
import tempfile
import threading
import time
from contextlib import suppress
from typing import Any, override

from waitress.channel import HTTPChannel
from waitress.parser import HTTPRequestParser
from waitress.server import create_server
from waitress.task import WSGITask
from waitress.utilities import Error

from firmware_host.config import WebConfig
from hrma_lite.model.errors import InputError
from web_ui import create_app, limits
from web_ui.station.classroom import ClassroomProtocol
from web_ui.station.protocol import StationProtocol

THREAD_COUNT = 4
MAX_CONNECTIONS = 400  # a browser opens up to six, and a classroom has thirty browsers
IDLE_TIMEOUT_S = 20
LINGER_TIMEOUT_S = 120
MAX_BUFFER_BYTES = 2**17  # per request or response; larger bodies are spooled to the scratch directory


def bind_server_socket(web_config: WebConfig) -> socket.socket:
    """Return a listening socket. Call this first, so that a port in use fails without side effects."""
    host, port = web_config.host, web_config.port
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, dualstack_ipv6=host == "::")
    except (OSError, ValueError, TypeError) as error:
        cause = (getattr(error, "strerror", None) or str(error)).split(" (while")[0]
        raise InputError(
            f"Cannot listen on {host} port {port}: {cause}; choose another with --port or in [web]."
        ) from None


def serve_in_background(
    station: StationProtocol, server_socket: socket.socket, classroom: ClassroomProtocol | None = None
) -> None:
    """Serve the page on a daemon thread. A worker thread gets a request only once it is complete."""
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # a short queue is normal with many pages
    server: Any = create_server(
        create_app(station, classroom),
        sockets=[server_socket],
        ident="hrma",
        threads=THREAD_COUNT,
        connection_limit=MAX_CONNECTIONS,
        channel_timeout=IDLE_TIMEOUT_S,
        cleanup_interval=5,
        asyncore_use_poll=True,
        max_request_header_size=2**15,
        max_request_body_size=limits.MAX_UPLOAD_BODY_BYTES,
        inbuf_overflow=MAX_BUFFER_BYTES,
        outbuf_overflow=MAX_BUFFER_BYTES,
        outbuf_high_watermark=2**40,  # at the default, a client that does not read blocks a thread
        log_socket_errors=False,
        clear_untrusted_proxy_headers=False,  # they are read only to require a token
    )
    server.channel_class = type(
        "Channel",
        (_LingeringChannel, _BackpressureChannel),
        {"parser_class": _create_parser_class(station.access.token, classroom)},
    )
    threading.Thread(target=server.run, name="http", daemon=True).start()


class _InsufficientStorage(Error):
    code, reason = 507, "Insufficient Storage"


class _JsonHttpError(Error):
    """An error response from waitress itself, formatted as JSON like the API's errors."""

    def __init__(self, error: Error, message: str) -> None:
        super().__init__(message)
        self.code, self.reason = error.code, error.reason

    @override
    def to_response(self, ident: str | None = None) -> Any:  # the type stub declares the body as str
        body = json.dumps({"error": self.body}).encode()
        return f"{self.code} {self.reason}", [("Content-Type", "application/json")], body


def _create_parser_class(token: str, classroom: ClassroomProtocol | None) -> type[HTTPRequestParser]:
    """Return a request parser that applies a smaller body limit to requests without the operator's `token`.

    waitress buffers the whole body before the application can check the token.
    """
    expected_authorization = f"Bearer {token}".encode()

    class TokenAwareParser(HTTPRequestParser):
        too_large_message = limits.TOO_LARGE_MESSAGE

        @override
        def parse_header(self, header_plus: bytes) -> None:
            super().parse_header(header_plus)
            authorization = self.headers.get("AUTHORIZATION", "")
            if hmac.compare_digest(authorization.encode(), expected_authorization):
                return
            self.adj = copy.copy(self.adj)
            if classroom and classroom.find_workspace(authorization.removeprefix("Bearer ")):
                self.adj.max_request_body_size = limits.MAX_WORKSPACE_UPLOAD_BYTES + limits.MAX_REQUEST_BYTES
                self.too_large_message = limits.TOO_LARGE_FOR_WORKSPACE_MESSAGE
            else:
                self.adj.max_request_body_size = limits.MAX_REQUEST_BYTES
                if self.content_length <= limits.MAX_UPLOAD_BODY_BYTES:
                    self.too_large_message = limits.TOO_LARGE_WITHOUT_TOKEN_MESSAGE

        @override
        def received(self, data: bytes) -> int:
            try:
                consumed_bytes = super().received(data)
            except OSError as error:  # raised by the file that the body is spooled to
                with suppress(OSError):
                    self.close()  # frees the disk space now, while the client may still be sending
                message = f"The unit cannot store the request: {error.strerror}; free some space on its disk."
                self.error, self.completed = _JsonHttpError(_InsufficientStorage(message), message), True
                return len(data)
            if self.error and not isinstance(self.error, _JsonHttpError):
                if self.error.code == 413:
                    message = self.too_large_message
                else:
                    message = f"Cannot use the request: {self.error.body}."
                self.error = _JsonHttpError(self.error, message)
            return consumed_bytes

    return TokenAwareParser


class _BackpressureTask(WSGITask):
    """A task that waits for its client if the response has no known length or the disk cannot spool it."""

    @override
    def build_response_header(self) -> bytes:
        size_bytes = self.content_length
        if size_bytes is None or (
            size_bytes > MAX_BUFFER_BYTES and 2 * size_bytes > shutil.disk_usage(tempfile.gettempdir()).free
        ):
            self.channel.adj = copy.copy(self.channel.adj)
            # With chunks of `CHUNK_BYTES`, no buffer then reaches the size at which it is spooled.
            self.channel.adj.outbuf_high_watermark = MAX_BUFFER_BYTES // 4
        return super().build_response_header()

    @override
    def service(self) -> None:
        default_adjustments = self.channel.adj
        try:
            super().service()
        finally:
            self.channel.adj = default_adjustments


class _BackpressureChannel(HTTPChannel):
    """A channel that disconnects a client that has stopped reading, which releases the waiting thread."""

    task_class = _BackpressureTask

    @override
    def writable(self) -> bool:
        is_blocking = self.total_outbufs_len > self.adj.outbuf_high_watermark
        if is_blocking and self.socket and time.time() - self.last_activity > LINGER_TIMEOUT_S:
            with suppress(OSError):
                self.socket.shutdown(socket.SHUT_RDWR)
        return super().writable()


class _LingeringChannel(HTTPChannel):
    """A channel that reads and discards the rest of the body after rejecting a request.

    Most clients send the whole body before reading the response. Closing early resets the connection,
    and the client never receives the error (RFC 9112, section 9.6).
    """

    has_rejected_request = False
    linger_deadline_s: float | None = None

    @override
    def service(self) -> None:
        self.has_rejected_request = self.has_rejected_request or bool(self.requests[0].error)
        super().service()

    @override
    def handle_close(self) -> None:
        if not self.has_rejected_request or self.linger_deadline_s is not None or not self.socket:
            super().handle_close()
            return
        self.linger_deadline_s, self.will_close = time.monotonic() + LINGER_TIMEOUT_S, False
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_WR)

    @override
    def readable(self) -> bool:
        if self.linger_deadline_s is None:
            return super().readable()
        return self.socket is not None  # waitress requires that a closed channel is never polled

    @override
    def received(self, data: bytes) -> bool:
        if self.linger_deadline_s is None:
            return super().received(data)
        self.will_close = time.monotonic() > self.linger_deadline_s
        return False
