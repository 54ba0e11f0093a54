import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jinja2
import pytest

from firmware_host.mqtt import MqttConfig, MqttPublisher
from firmware_host.mqtt.broker import BrokerUnavailableError, EmbeddedBroker
from firmware_host.store.database import Database
from harness.service import wait_until
from hrma_lite import Mode, Result
from hrma_lite.model.result import ShapeValue
from tests.firmware_host.mqtt.mosquitto import MosquittoSubscriber, find_free_port


def make_result(frequency_hz):
    mode = Mode(
        frequency_hz=frequency_hz,
        frequency_std_hz=float("nan"),
        decay_per_s=17.4,
        decay_std_per_s=0.1,
        damping_ratio=0.01,
        shape=(ShapeValue("p1", "acc", 1, 0),),
        is_resolved=False,
    )
    return Result(modes=(mode,), resolved_up_to_hz=900)


def get_unique_frequencies_hz(documents):
    """Return each document's first mode frequency, after deduplication by message id."""
    documents_by_id = {document["id"]: document for document in documents}
    return [document["modes"][0]["frequency_hz"] for document in documents_by_id.values()]


def wait_for_delivery(publisher):
    wait_until(
        lambda: publisher.get_status().state == "connected" and not publisher.get_status().pending_count,
        "delivery",
    )


def test_publisher_retains_modes_status_and_health(broker, publisher_factory):
    broker.start()
    publisher = publisher_factory()
    publisher.publish_health({"source": "running"})
    publisher.publish_modes(make_result(177.8))
    wait_for_delivery(publisher)
    with broker.create_subscriber("hrma/#") as subscriber:
        (document,) = subscriber.wait_for_documents("hrma/unit/modes")
        assert subscriber.wait_for_documents("/health")[0]["source"] == "running"
        wait_until(lambda: subscriber.get_payloads("hrma/unit/status") == ["online"])
        assert {(is_retained, qos) for _, is_retained, qos, _ in subscriber.messages} == {(True, 1)}
        publisher.stop()
        wait_until(lambda: subscriber.get_payloads("/status") == ["online", "offline"])
    assert (document["schema"], document["device"], document["warnings"]) == (1, "unit", [])
    assert (document["modes"][0]["frequency_hz"], document["modes"][0]["frequency_std_hz"]) == (177.8, None)
    assert (document["resolved_up_to_hz"], document["modes"][0]["is_resolved"]) == (900, False)


def test_last_will_publishes_offline_after_kill(broker, tmp_path):
    script = f"""
import pathlib, sys
from firmware_host.mqtt import MqttConfig, MqttPublisher
from firmware_host.store.database import Database
MqttPublisher(MqttConfig(host="127.0.0.1", port={broker.port}), "unit", Database(pathlib.Path("."))).start()
sys.stdin.read()
"""
    with broker.start().create_subscriber("hrma/unit/status") as subscriber:
        with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, stdin=subprocess.PIPE) as process:
            wait_until(lambda: subscriber.get_payloads("status") == ["online"])
            process.kill()
        wait_until(lambda: subscriber.get_payloads("status") == ["online", "offline"])


def test_publisher_delivers_backlog_in_order_after_own_restart(broker, publisher_factory, caplog):
    first_publisher = publisher_factory()
    for frequency_hz in range(100, 150):
        first_publisher.publish_modes(make_result(frequency_hz))
    wait_until(lambda: first_publisher.get_status().state == "failed")
    assert "cannot be reached" in first_publisher.get_status().detail
    assert first_publisher.get_status().pending_count == 50
    first_publisher.stop()
    with broker.start().create_subscriber("hrma/unit/modes") as subscriber:
        second_publisher = publisher_factory()
        second_publisher.publish_modes(make_result(150))
        assert get_unique_frequencies_hz(subscriber.wait_for_documents("modes", 51)) == list(range(100, 151))
    wait_for_delivery(second_publisher)
    assert caplog.text.count("cannot be reached") == 1


def test_publisher_delivers_backlog_after_broker_restart(broker, publisher_factory, tmp_path):
    broker.write_config(["allow_anonymous true", "persistence true", f"persistence_location {tmp_path}/"])
    publisher = publisher_factory()
    with broker.start().create_subscriber("hrma/unit/modes", "-c", "-i", "archive") as subscriber:
        publisher.publish_modes(make_result(1))
        subscriber.wait_for_documents("modes")
        broker.stop()
        for frequency_hz in range(2, 31):
            publisher.publish_modes(make_result(frequency_hz))
        broker.start()
        wait_until(lambda: len(get_unique_frequencies_hz(subscriber.wait_for_documents("modes"))) == 30)
    assert get_unique_frequencies_hz(subscriber.wait_for_documents("modes")) == list(range(1, 31))


def test_publisher_republishes_retained_state_after_broker_restart(broker, publisher_factory):
    broker.start()
    publisher = publisher_factory()
    publisher.publish_modes(make_result(177.8))
    wait_for_delivery(publisher)
    broker.stop()
    with broker.start().create_subscriber("hrma/#") as subscriber:
        assert get_unique_frequencies_hz(subscriber.wait_for_documents("modes")) == [177.8]
        wait_until(lambda: subscriber.get_payloads("status") == ["online"])


def test_fifty_publishers_deliver_through_one_broker(broker, publisher_factory):
    with broker.start().create_subscriber("hrma/+/modes") as subscriber:
        publishers = [publisher_factory(f"unit-{unit_index}") for unit_index in range(50)]
        for message_index in range(3):
            for unit_index, publisher in enumerate(publishers):
                publisher.publish_modes(make_result(100 * unit_index + message_index))
        assert len({document["id"] for document in subscriber.wait_for_documents("modes", 150)}) == 150
    for unit_index in range(50):
        assert get_unique_frequencies_hz(subscriber.wait_for_documents(f"/unit-{unit_index}/modes")) == [
            100 * unit_index + index for index in range(3)
        ]
    with broker.create_subscriber("hrma/+/status") as subscriber:
        wait_until(lambda: subscriber.get_payloads("status") == ["online"] * 50)
    with ThreadPoolExecutor(50) as pool:
        list(pool.map(MqttPublisher.stop, publishers))


def test_home_assistant_templates_render_published_messages(broker, publisher_factory):
    broker.start()
    publisher = publisher_factory(home_assistant=True)
    publisher.announce_modes(["f1", "f2"])
    publisher.publish_health({"problems": []})
    publisher.publish_modes(make_result(177.8))
    modes = [{"name": "f2", "frequency_hz": 181.0, "shift_percent": -2.1, "damping_percent": 1.5}]
    with publisher.enqueue_in_transaction(
        [
            publisher.build_message(
                "drift", {"open_alarms": 1, "condition": "shifted", "temperature_c": 4, "modes": modes}
            )
        ]
    ):
        pass
    with broker.create_subscriber("#") as subscriber:
        entities = subscriber.wait_for_documents("/config", 12)
        states = {
            entity["name"]: jinja2.Template(
                entity["value_template"], undefined=jinja2.StrictUndefined
            ).render(value_json=subscriber.wait_for_documents(entity["state_topic"])[-1])
            for entity in entities
        }
    assert states == {
        **{
            "Modes found": "1",
            "Lowest mode": "177.8",
            "Fault": "OFF",
            "Drift alarm": "ON",
            "Condition": "shifted",
            "Temperature": "4",
        },
        **{"f1 frequency": "None", "f1 shift": "None", "f1 damping": "None"},
        **{"f2 frequency": "181.0", "f2 shift": "-2.1", "f2 damping": "1.5"},
    }
    assert len({entity["unique_id"] for entity in entities}) == 12
    entities_by_name = {entity["name"]: entity for entity in entities}
    assert entities_by_name["Condition"]["options"] == ["learning", "normal", "notice", "shifted", "unknown"]
    assert {
        entities_by_name[name]["suggested_display_precision"] for name in ("Lowest mode", "f2 frequency")
    } == {3}
    assert json.loads(subscriber.get_payloads("homeassistant/binary_sensor/hrma_unit/drift_alarm/config")[0])


def test_announce_modes_removes_entities_of_untracked_mode(broker, publisher_factory):
    with broker.start().create_subscriber("homeassistant/#") as subscriber:
        publisher = publisher_factory(home_assistant=True)
        publisher.announce_modes(["f1", "f2"])
        subscriber.wait_for_documents("f2_shift/config")
        publisher.announce_modes(["f1"])
        wait_until(lambda: subscriber.get_payloads("f2_shift/config")[-1] == "")
    assert "" not in subscriber.get_payloads("f1_shift/config")


def test_subscribe_sends_retained_message_to_replacement_callback_only(broker, publisher_factory):
    broker.start().publish("roof", "12", "-r")
    publisher, old_payloads, new_payloads = publisher_factory(), [], []
    publisher.subscribe("roof", lambda payload, _: old_payloads.append(payload))
    wait_until(lambda: old_payloads)
    publisher.unsubscribe("roof")
    publisher.subscribe("roof", lambda payload, _: new_payloads.append(payload))
    assert wait_until(lambda: new_payloads) == old_payloads == [b"12"]


def test_subscribe_survives_exception_in_callback(broker, publisher_factory):
    broker.start().publish("in", "1", "-r")
    received_messages = []
    publisher = publisher_factory()

    def record_and_raise(payload, is_retained):
        received_messages.append((payload, is_retained))
        raise ZeroDivisionError

    publisher.subscribe("in", record_and_raise)
    wait_until(lambda: received_messages)
    broker.publish("in", "2")
    wait_until(lambda: len(received_messages) == 2)
    assert received_messages == [(b"1", True), (b"2", False)]


def test_publisher_without_host_queues_nothing(tmp_path):
    database = Database(tmp_path)
    publisher = MqttPublisher(MqttConfig(), "unit", database)
    publisher.start()
    publisher.publish_modes(make_result(1))
    with publisher.enqueue_in_transaction([publisher.build_message("drift", {})]):
        pass
    publisher.stop()
    with database.lock_read_connection() as connection:
        assert connection.execute("SELECT count(*) FROM mqtt_outbox").fetchone() == (0,)
    assert publisher.get_status().state == "off"


def test_embedded_broker_falls_back_to_free_port_and_retains_messages(program, broker, publisher_factory):
    embedded_broker = EmbeddedBroker(broker.start().port)
    port = embedded_broker.start()
    try:
        assert port != broker.port
        publisher = publisher_factory(port=port)
        publisher.publish_modes(make_result(177.8))
        wait_for_delivery(publisher)
        with MosquittoSubscriber(program, port, "hrma/+/modes") as subscriber:
            assert get_unique_frequencies_hz(subscriber.wait_for_documents("modes")) == [177.8]
        publisher.stop()
    finally:
        embedded_broker.stop()


def test_concurrent_embedded_brokers_bind_distinct_ports():
    preferred_port = find_free_port()
    brokers = [EmbeddedBroker(preferred_port) for _ in range(3)]
    try:
        with ThreadPoolExecutor(3) as pool:
            ports = set(pool.map(EmbeddedBroker.start, brokers))
        assert len(ports) == 3
    finally:
        for embedded_broker in brokers:
            embedded_broker.stop()


def test_embedded_broker_reports_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "amqtt.broker", None)
    with pytest.raises(BrokerUnavailableError, match=r"MQTT is off.*\[broker\]"):
        EmbeddedBroker(find_free_port()).start()
