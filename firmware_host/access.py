"""The operator's token, the access policy and the page's URLs."""

import fcntl
import os
import re
import secrets
import socket
import struct
import sys
from contextlib import suppress
from pathlib import Path

from firmware_host.config import WebConfig
from firmware_host.config.addresses import is_loopback, parse_ip_address
from firmware_host.config.secret_files import restrict_secret_file
from hrma_lite.model.errors import InputError
from web_ui.station.records.status import AccessPolicy

TOKEN_FILE_NAME = "token"
SIOCGIFADDR = 0x8915
WILDCARD_ADDRESSES = ("0.0.0.0", "::")


def read_token(data_directory: Path) -> str | None:
    """Return the operator's token, or None if its file is missing, or empty after a power cut."""
    path = data_directory / TOKEN_FILE_NAME
    try:
        token = path.read_bytes().decode("utf-8-sig", "replace").strip()
    except FileNotFoundError:
        return None
    except OSError as error:
        is_denied = isinstance(error, PermissionError)
        remedy = (
            "run this as its owner, such as with sudo -u hrma" if is_denied else "check the path and the disk"
        )
        raise InputError(f"Cannot read {path}: {error.strerror}; {remedy}.") from None
    if re.fullmatch(r"[A-Za-z0-9_-]{16,200}", token):
        return token
    if token.strip("\0"):
        raise InputError(
            f"{path} has no usable token; write 16 to 200 letters or digits, or delete the file."
        )
    return None


def load_token(data_directory: Path) -> str:
    """Return the operator's token, which is generated and stored if there is none."""
    restrict_secret_file(data_directory / TOKEN_FILE_NAME)
    if token := read_token(data_directory):
        return token
    path, token = data_directory / TOKEN_FILE_NAME, secrets.token_urlsafe(18)
    try:
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:  # noqa: PTH123
            print(token, file=file, flush=True)
            os.fsync(file.fileno())
    except OSError as error:
        raise InputError(f"Cannot use {path}: {error.strerror}; check its owner and the disk.") from None
    return token


def build_access_policy(web_config: WebConfig, token: str) -> AccessPolicy:
    host, port = web_config.host, web_config.port
    host_names = () if parse_ip_address(host) else (host,)
    return AccessPolicy(
        token=token,
        private=web_config.is_private,
        is_private_via_proxy=web_config.private is None,
        allowed_hosts=(*web_config.allowed_hosts, *host_names),
        share_url="" if is_loopback(host) else _format_url(_find_public_host(host), port),
    )


def build_local_url(web_config: WebConfig) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(web_config.host, web_config.host)
    return _format_url(host, web_config.port)


def _format_url(host: str, port: int) -> str:
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def _find_public_host(host: str) -> str:
    """Return `host` or, for a wildcard, an interface's IPv4 address (Wi-Fi first) or the mDNS name.

    The routing table cannot be used, since a hotspot has no default route.
    """
    if host not in WILDCARD_ADDRESSES:
        return host
    if sys.platform == "linux":
        with suppress(OSError), socket.socket() as probe_socket:
            interfaces = [name for _, name in socket.if_nameindex() if name != "lo"]
            interfaces.sort(key=lambda name: (not name.startswith("wl"), not name.startswith("e")))
            for interface in interfaces:
                with suppress(OSError):
                    ifreq = fcntl.ioctl(probe_socket, SIOCGIFADDR, struct.pack("40s", interface.encode()))
                    return socket.inet_ntoa(ifreq[20:24])
    return f"{socket.gethostname().split('.')[0]}.local"
