"""The unit's MQTT messages: their documents, their envelope, and queueing through the outbox."""

import dataclasses
import sqlite3
import threading
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import msgspec

from firmware_host.config.mqtt import MqttConfig, check_device_name
from firmware_host.mqtt import home_assistant
from firmware_host.mqtt.connection import MessageCallback, MqttConnection, MqttStatus
from firmware_host.store.database import Database
from firmware_host.store.discovery_topics import load_discovery_topics, save_discovery_topics
from firmware_host.store.outbox import STORAGE_ERRORS, Outbox, OutboxMessage
from hrma_lite import Result, __version__

SCHEMA_VERSION = 1
HEALTH_REPEAT_INTERVAL_S = 55.0


class MqttPublisher:
    """A thread-safe MQTT client. No call blocks on the broker; without `config.host`, nothing is sent."""

    def __init__(self, config: MqttConfig, device: str, database: Database) -> None:
        self._config, self._database = config, database
        self._device = check_device_name(device)
        self._outbox = Outbox(database, int(config.outbox_mib * 2**20))
        self._connection = MqttConnection(config, device, self._outbox) if config.host else None
        self._last_health: Mapping[str, Any] | None = None
        self._last_health_time_s = 0.0
        self._discovery_topics: set[str] = set()  # includes those of earlier runs
        self._discovery_lock = threading.Lock()
        with suppress(*STORAGE_ERRORS):
            self._discovery_topics = load_discovery_topics(database, device)
        self._publish_discovery({})

    def start(self) -> None:
        if self._connection:
            self._connection.start()

    def stop(self) -> None:
        if self._connection:
            self._connection.stop()
            self._outbox.flush_buffer()

    def get_status(self) -> MqttStatus:
        return self._connection.get_status() if self._connection else MqttStatus("off", "MQTT is off.")

    def subscribe(self, topic: str, callback: MessageCallback) -> None:
        """Call `callback` for each message on `topic`. It runs on the network thread and must not block."""
        if self._connection:
            self._connection.add_subscription(topic, callback)

    def unsubscribe(self, *topics: str) -> None:
        if self._connection:
            self._connection.remove_subscriptions(topics)

    def publish_modes(self, result: Result) -> None:
        """Queue `result` without its shapes, hits and model-order evidence, which can take megabytes."""
        if self._connection is None:
            return
        modes = tuple(dataclasses.replace(mode, shape=()) for mode in result.modes)
        summary = dataclasses.replace(result, modes=modes, frfs=())  # not converted, to save memory
        document = _omit_keys(summary.to_document(), "hits", "points", "dropped", "frfs")
        document["modes"] = [_omit_keys(mode, "shape") for mode in document["modes"]]
        document["bands"] = [_omit_keys(band, "ester") for band in document["bands"]]
        with suppress(*STORAGE_ERRORS), self.enqueue_in_transaction([self.build_message("modes", document)]):
            pass

    def publish_part(self, document: Mapping[str, Any]) -> None:
        """Queue the verdict on an inspected part."""
        with suppress(*STORAGE_ERRORS), self.enqueue_in_transaction([self.build_message("parts", document)]):
            pass

    def publish_health(self, document: Mapping[str, Any]) -> None:
        """Set the retained health message. Only the latest matters, so it bypasses the on-disk outbox."""
        if self._connection is None:
            return
        status = self._connection.get_status()
        health = {
            **document,
            "version": __version__,
            "outbox_pending": status.pending_count,
            "outbox_dropped": status.dropped_count,
        }
        now_s = time.monotonic()
        if health != self._last_health or now_s - self._last_health_time_s > HEALTH_REPEAT_INTERVAL_S:
            self._last_health, self._last_health_time_s = health, now_s
            topic = self._connection.format_topic("health")
            self._connection.set_retained_payload(topic, self.build_message("health", health).payload)

    def announce_modes(self, mode_names: Iterable[str]) -> None:
        """Publish Home Assistant entities for the modes in `drift` messages, and remove obsolete ones."""
        self._publish_discovery(home_assistant.build_drift_entities(self._device, mode_names))

    def remove_drift_entities(self, mode_names: Sequence[str] = ()) -> None:
        """Remove the entities of monitoring. Those of `mode_names` need not be in the stored topics."""
        entities = home_assistant.build_drift_entities(self._device, mode_names) if mode_names else {}
        self._publish_discovery({}, entities)

    def build_deletion_message(self, subject: str) -> OutboxMessage:
        """Return a message that deletes the retained one on `subject`, after any backlog in the outbox."""
        return OutboxMessage(uuid.uuid4().hex, subject, b"")

    def build_message(self, subject: str, record: object) -> OutboxMessage:
        """Return `record` as JSON with the envelope. The id is random, to stay unique after a restore."""
        message_id = uuid.uuid4().hex
        envelope = {
            "schema": SCHEMA_VERSION,
            "id": message_id,
            "device": self._device,
            "time": round(time.time(), 3),
        }
        document = record if isinstance(record, Mapping) else msgspec.to_builtins(record)
        return OutboxMessage(message_id, subject, msgspec.json.encode({**envelope, **document}))

    @contextmanager
    def enqueue_in_transaction(self, messages: Sequence[OutboxMessage]) -> Iterator[sqlite3.Connection]:
        """Yield a transaction that also queues `messages`, so that they commit with the caller's records.

        If the transaction fails, the error propagates and the messages are still sent.
        """
        messages = messages if self._connection else ()
        try:
            with self._outbox.enqueue_in_transaction(messages) as database_connection:
                yield database_connection
        finally:
            if self._connection:
                self._connection.notify_outbox_changed()

    def _publish_discovery(
        self, drift_entities: home_assistant.EntityConfigs, obsolete_topics: Iterable[str] = ()
    ) -> None:
        """Retain the unit's entities and `drift_entities`, and delete all others that were ever announced."""
        if self._connection is None:
            return
        with self._discovery_lock:
            entities, topics = {}, self._discovery_topics
            if self._config.home_assistant:
                entities = home_assistant.build_unit_entities(self._device) | drift_entities
                topics = topics.union(entities, obsolete_topics)
            if topics != self._discovery_topics:
                self._discovery_topics = topics
                with suppress(*STORAGE_ERRORS):
                    save_discovery_topics(self._database, self._device, topics)
            for topic in sorted(topics):
                payload = msgspec.json.encode(entities[topic]) if topic in entities else b""
                self._connection.set_retained_payload(topic, payload)


def _omit_keys(document: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in document.items() if key not in keys}
