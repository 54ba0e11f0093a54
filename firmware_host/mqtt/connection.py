"""The connection to the broker: one thread that connects, drains the outbox and reconnects.

Every attempt uses a new paho client, driven only by this thread. paho therefore queues nothing across
an outage, the outbox alone determines the message order, and every failure is reported with its cause.
"""

import logging
import random
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from firmware_host.config.mqtt import MqttConfig
from firmware_host.store.outbox import Outbox

log = logging.getLogger(__name__)

KEEPALIVE_S = 30
POLL_INTERVAL_S = 0.1
RESPONSE_TIMEOUT_S = 60.0
MIN_RETRY_DELAY_S = 0.5
MAX_RETRY_DELAY_S = 20.0
BATCH_SIZE = 20  # paho's limit on in-flight messages
UNRETAINED_SUBJECTS = ("alarms", "parts")

type ConnectionState = Literal["off", "connecting", "connected", "failed"]
type MessageCallback = Callable[[bytes, bool], None]  # receives the payload and the retain flag


@dataclass(frozen=True)
class MqttStatus:
    """The connection's state and outbox counters. `detail` is one human-readable line without secrets."""

    state: ConnectionState
    detail: str
    pending_count: int = 0
    dropped_count: int = 0


class _BrokerError(Exception):
    """A connection failure whose message completes "MQTT broker HOST:PORT ..."."""


class MqttConnection:
    def __init__(self, config: MqttConfig, device: str, outbox: Outbox) -> None:
        self._config = config
        self._device = device
        self._outbox = outbox
        self._password = config.read_password()
        self._tls_context = config.create_tls_context()
        self._callbacks: dict[str, MessageCallback] = {}
        # Republished on every connection, since a broker may lose retained messages when it restarts.
        self._retained_payloads: dict[str, bytes] = {}
        self._sent_payloads: dict[str, bytes] = {}
        self._unacknowledged_ids: set[int] = set()
        self._connack_code: ReasonCode | None = None
        self._outbox_event = threading.Event()
        self._stop_event = threading.Event()
        self._thread = threading.Thread(target=self._run_reconnect_loop, name="mqtt", daemon=True)
        self._state: tuple[ConnectionState, str] = (
            "connecting",
            f"Connecting to MQTT broker {config.address}.",
        )

    def format_topic(self, subject: str) -> str:
        return f"hrma/{self._device}/{subject}"

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stop_event.set()
        if self._thread.is_alive():
            self._thread.join(10 if self._state[0] == "connected" else 1)

    def get_status(self) -> MqttStatus:
        return MqttStatus(*self._state, self._outbox.pending_count, self._outbox.dropped_count)

    def add_subscription(self, topic: str, callback: MessageCallback) -> None:
        self._callbacks[topic] = callback

    def remove_subscriptions(self, topics: Iterable[str]) -> None:
        for topic in topics:
            self._callbacks.pop(topic, None)

    def set_retained_payload(self, topic: str, payload: bytes) -> None:
        """Keep the broker's retained message on `topic` equal to `payload`. Older values are not queued."""
        self._retained_payloads[topic] = payload

    def notify_outbox_changed(self) -> None:
        self._outbox_event.set()

    def _run_reconnect_loop(self) -> None:
        delay_s = MIN_RETRY_DELAY_S
        while not self._stop_event.is_set():
            start_time_s = time.monotonic()
            client = self._create_client()
            try:
                self._outbox.flush_buffer()
                self._outbox.peek_messages(0)  # counts the messages left by an earlier run
                self._connect_client(client)
                self._run_session(client)
            except Exception as error:  # the unit must retry after any failure
                detail = f"MQTT broker {self._config.address} {_describe_error(error)}."
                if self._config.is_tls_implied_by_password and isinstance(
                    error, ssl.SSLError | ConnectionError
                ):
                    detail += " TLS is on to protect the password; if the broker has none, set tls = false."
                self._set_state("failed", detail)
            finally:
                if (client_socket := client.socket()) is not None:
                    client_socket.close()
            if time.monotonic() - start_time_s > MAX_RETRY_DELAY_S:
                delay_s = MIN_RETRY_DELAY_S
            # Jitter keeps many units from reconnecting simultaneously.
            self._stop_event.wait(delay_s * random.uniform(0.5, 1))
            delay_s = min(2 * delay_s, MAX_RETRY_DELAY_S)

    def _create_client(self) -> Client:
        # A constant client id makes the broker end a stale session before the new one publishes "online".
        client = Client(CallbackAPIVersion.VERSION2, f"hrma-{self._device}", reconnect_on_failure=False)
        client.will_set(self.format_topic("status"), b"offline", qos=1, retain=True)
        if self._config.username:
            client.username_pw_set(self._config.username, self._password)
        if self._tls_context is not None:
            client.tls_set_context(self._tls_context)
        client.on_connect = self._on_connect
        client.on_publish = lambda _client, _data, message_id, *_: self._unacknowledged_ids.discard(
            message_id
        )
        client.on_message = self._on_message
        return client

    def _connect_client(self, client: Client) -> None:
        self._connack_code = None
        self._unacknowledged_ids.clear()
        self._sent_payloads.clear()
        client.connect(self._config.host, self._config.effective_port, KEEPALIVE_S)
        try:
            _poll_until(client, lambda: self._connack_code is not None)
        except _BrokerError:
            if self._connack_code is None:
                raise _BrokerError(
                    "did not answer as a broker; check the port and the tls settings"
                ) from None
        if self._connack_code in ("Not authorized", "Bad user name or password"):
            raise _BrokerError("refused the login; check username and password")
        if self._connack_code != "Success":
            raise _BrokerError(f"refused the connection ({self._connack_code})")

    def _run_session(self, client: Client) -> None:
        self._publish_payload(client, self.format_topic("status"), b"online")
        self._set_state("connected", f"Connected to MQTT broker {self._config.address}.")
        active_callbacks: dict[str, MessageCallback] = {}
        self.notify_outbox_changed()
        while not self._stop_event.is_set():
            callbacks = self._callbacks.copy()
            for topic in active_callbacks.keys() - callbacks.keys():
                client.unsubscribe(topic)
            # Subscribing again delivers the retained message to a callback that replaced another.
            for topic, _ in callbacks.items() - active_callbacks.items():
                client.subscribe(topic, qos=1)
            active_callbacks = callbacks
            self._publish_pending_messages(client)
            _poll_network(client, 0 if self._outbox_event.is_set() else POLL_INTERVAL_S)
        self._publish_pending_messages(client)
        # A clean disconnect discards the last will.
        self._publish_payload(client, self.format_topic("status"), b"offline")
        _poll_until(client, lambda: not self._unacknowledged_ids)
        client.disconnect()
        self._state = ("off", "MQTT has stopped.")

    def _publish_pending_messages(self, client: Client) -> None:
        """Publish the changed retained payloads, then one batch from the outbox."""
        for topic, payload in self._retained_payloads.copy().items():
            if self._sent_payloads.get(topic) != payload:
                self._publish_payload(client, topic, payload)
        if not self._outbox_event.is_set():
            return
        self._outbox_event.clear()
        if batch := self._outbox.peek_messages(BATCH_SIZE):
            for message in batch:
                retain = message.subject not in UNRETAINED_SUBJECTS
                self._publish_payload(
                    client, self.format_topic(message.subject), message.payload, retain=retain
                )
            _poll_until(client, lambda: not self._unacknowledged_ids)
            self._outbox.remove_messages(batch)
            for message in batch:
                if message.subject not in UNRETAINED_SUBJECTS:
                    self.set_retained_payload(self.format_topic(message.subject), message.payload)
            self.notify_outbox_changed()

    def _publish_payload(self, client: Client, topic: str, payload: bytes, *, retain: bool = True) -> None:
        self._unacknowledged_ids.add(client.publish(topic, payload, qos=1, retain=retain).mid)
        self._sent_payloads[topic] = payload

    def _on_connect(
        self, _client: Client, _data: Any, _flags: Any, code: ReasonCode, _properties: Any
    ) -> None:
        self._connack_code = code

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        try:
            if callback := self._callbacks.get(message.topic):
                callback(bytes(message.payload), bool(message.retain))
        except Exception:
            log.exception("Cannot handle an MQTT message")

    def _set_state(self, state: ConnectionState, detail: str) -> None:
        if (state, detail) != self._state:  # a repeated failure is logged once
            log.log(logging.WARNING if state == "failed" else logging.INFO, "%s", detail)
        self._state = (state, detail)


def _poll_until(client: Client, is_done: Callable[[], bool]) -> None:
    deadline_s = time.monotonic() + RESPONSE_TIMEOUT_S
    while not is_done():
        if time.monotonic() > deadline_s:
            raise _BrokerError(
                f"did not respond in {RESPONSE_TIMEOUT_S:g} s; messages are queued until it does"
            )
        _poll_network(client, POLL_INTERVAL_S)


def _poll_network(client: Client, timeout_s: float) -> None:
    if client.loop(timeout_s) != MQTTErrorCode.MQTT_ERR_SUCCESS:
        raise _BrokerError(
            "dropped the connection; if this repeats, check that no other unit has this device name"
        )


def _describe_error(error: Exception) -> str:
    """Return the cause and the remedy, as text that completes "MQTT broker HOST:PORT ..."."""
    if isinstance(error, _BrokerError):
        return str(error)
    if isinstance(error, ssl.SSLCertVerificationError):
        cause = error.verify_message.rstrip(".")
        return f"has a certificate that is not trusted ({cause}); check ca_file, host and this unit's clock"
    if isinstance(error, ssl.SSLError | ConnectionResetError):
        return "aborted the handshake; check the port and the tls settings"
    if isinstance(error, socket.gaierror | UnicodeError):
        return "has a host name that cannot be resolved; check the host and the network"
    if isinstance(error, OSError):
        return f"cannot be reached ({error.strerror or 'no response'}); messages are queued until it responds"
    return f"failed unexpectedly ({type(error).__name__})"
