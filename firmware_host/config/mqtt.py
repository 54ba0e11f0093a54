"""The [mqtt] table of the configuration, its password and TLS files, and device name validation."""

import re
import socket
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec

from firmware_host.config.addresses import is_loopback
from firmware_host.config.secret_files import restrict_secret_file
from hrma_lite import InputError

if TYPE_CHECKING:
    from ssl import SSLContext

_DEVICE_NAME_PATTERN = re.compile(r"[A-Za-z0-9_-]{1,64}")
_ADDRESS_PATTERN = re.compile(r"(?:\[(?P<v6>[0-9A-Fa-f:.]+)\]|(?P<name>[^\s:/@]+))(?::(?P<port>[0-9]{1,5}))?")


class MqttConfig(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The [mqtt] table. An empty `host` disables MQTT."""

    host: str = ""
    port: Annotated[int, msgspec.Meta(ge=1, le=65535)] | None = None
    username: str = ""
    password: str = ""
    password_file: str = ""
    tls: bool | None = None
    ca_file: str = ""
    cert_file: str = ""
    key_file: str = ""
    home_assistant: bool = False
    outbox_mib: Annotated[float, msgspec.Meta(gt=0, le=4096)] = 32.0

    def __post_init__(self) -> None:
        # The message omits the value, which may be a URL that contains a password.
        if re.search(r"[\s/@]", self.host) or self.host.count(":") == 1:
            raise InputError(
                "The MQTT host must be a host name or IP address; set port and username separately."
            )
        if self.password and self.password_file:
            raise InputError("Both an MQTT password and a password_file are set; keep one.")
        if (self.password or self.password_file) and not self.username:
            raise InputError("An MQTT password is set without a username; add the username.")
        if self.key_file and not self.cert_file:
            raise InputError("An MQTT key_file is set without its cert_file; add the cert_file.")

    def __repr__(self) -> str:
        return f"MqttConfig({self.address})"

    @property
    def uses_tls(self) -> bool:
        """Whether TLS is on: by `tls`, by a certificate, or to protect the password."""
        return bool(self.tls or self.ca_file or self.cert_file) or self.is_tls_implied_by_password

    @property
    def is_tls_implied_by_password(self) -> bool:
        """Whether TLS is on only because `tls` is unset and a password would leave this machine."""
        if self.tls is not None or self.ca_file or self.cert_file:
            return False
        return bool(self.password or self.password_file) and not is_loopback(self.host)

    @property
    def effective_port(self) -> int:
        return self.port or (8883 if self.uses_tls else 1883)

    @property
    def address(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{host}:{self.effective_port}"

    def with_address(self, text: str) -> MqttConfig:
        """Return a copy with `host` and `port` parsed from "HOST:PORT" or "HOST"."""
        match = _ADDRESS_PATTERN.fullmatch(text.strip().removeprefix("mqtt://"))
        if match is None or not 1 <= int(match["port"] or 1) <= 65535:
            raise InputError("Cannot read the broker's address; write HOST:PORT, such as localhost:1883.")
        port = int(match["port"]) if match["port"] else None
        return msgspec.structs.replace(self, host=match["v6"] or match["name"], port=port)

    def read_password(self) -> str | None:
        if not self.password_file:
            return self.password or None
        restrict_secret_file(Path(self.password_file))
        try:
            return Path(self.password_file).read_text(encoding="utf-8-sig").rstrip("\r\n")
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or "not UTF-8 text"
            raise InputError(
                f"Cannot read the MQTT password_file {self.password_file} ({cause}); check path and owner."
            ) from None

    def create_tls_context(self) -> SSLContext | None:
        """Return a context that verifies the broker's certificate and host name, or None without TLS."""
        import ssl  # the sampling process imports this module, and has no memory for OpenSSL

        if not self.uses_tls:
            return None
        if key_file := self.key_file or self.cert_file:  # without key_file, cert_file contains the key
            restrict_secret_file(Path(key_file))
        path = self.ca_file
        try:
            context = ssl.create_default_context(cafile=self.ca_file or None)
            # Strict RFC 5280 checks reject a CA without a key usage extension, which a plain
            # `openssl req -x509` creates. The chain and the host name are still verified.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
            if self.cert_file:
                path = f"{self.cert_file} {self.key_file}".strip()
                # An empty passphrase makes an encrypted key fail rather than prompt.
                context.load_cert_chain(self.cert_file, self.key_file or None, password="")
        except OSError as error:
            raise InputError(
                f"Cannot load {path} for MQTT ({error.strerror}); give readable, unencrypted PEM files."
            ) from None
        return context


def check_device_name(name: str) -> str:
    """Return `name` if it is valid both as an MQTT topic level and as part of a Home Assistant id."""
    if not _DEVICE_NAME_PATTERN.fullmatch(name):
        raise InputError(f"The device name {name!r} is invalid; use up to 64 of A-Z, a-z, 0-9, - and _.")
    return name


def get_default_device_name() -> str:
    return re.sub(r"[^A-Za-z0-9_-]", "-", socket.gethostname().split(".")[0])[:64] or "hrma"
