"""Tests of what a station keeps and removes when monitoring stops, restarts or changes its source."""

import itertools
import json
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from firmware_host.acquisition.sources.base import Block
from firmware_host.config.monitoring import MonitoringConfig
from firmware_host.config.sources import SimulatorConfig
from firmware_host.monitoring.drift_monitor import DriftMonitor
from firmware_host.monitoring.measurements import ModeMeasurement
from firmware_host.mqtt import MqttConfig, MqttPublisher
from firmware_host.store.database import Database
from harness.service import wait_until
from hrma_lite import InputError
from hrma_lite.drift.simulated import create_modes
from tests.firmware_host.monitoring import test_monitor
from tests.firmware_host.monitoring.test_strong_motion import RATE_HZ, STREAM_INFO, simulate_traffic
from tests.firmware_host.mqtt.mosquitto import Mosquitto
from tests.firmware_host.station.station_helpers import run_station

CONFIG = MonitoringConfig(baseline_days=0, scheduled=False)


def record_history(data_directory, count, *, is_simulated):
    """Record `count` measurements of two modes, and return the overview."""
    with closing(Database(data_directory)) as database:
        publisher = MqttPublisher(MqttConfig(), "unit", database)
        monitor = DriftMonitor(CONFIG, database, publisher, is_simulated=is_simulated)
        for factors in np.random.default_rng(0).normal(1, 1e-3, (count, 2)):
            monitor.record_measurements(ModeMeasurement(create_modes(factors * [120, 310]), None))
        return monitor.snapshot


def read_retained_messages(broker):
    with broker.create_subscriber("#") as subscriber:
        broker.publish("marker", "end")
        wait_until(lambda: subscriber.get_payloads("marker"))
        return {topic: payload for topic, is_retained, _, payload in subscriber.messages if is_retained}


def test_drift_monitor_discards_simulated_baseline_for_real_source(tmp_path):
    assert record_history(tmp_path, 30, is_simulated=True).state == "watching"
    overview = record_history(tmp_path, 5, is_simulated=False)
    assert (overview.condition, overview.baseline.rows) == ("learning", 5)
    assert [(mode.name, mode.expected_hz) for mode in overview.modes] == [("f3", None), ("f4", None)]


def test_update_tables_keeps_measured_baseline_from_simulator_until_reset(tmp_path):
    record_history(tmp_path, 30, is_simulated=False)
    with run_station(tmp_path, source=SimulatorConfig()) as station:
        with pytest.raises(InputError, match="measured on a real structure"):
            station.setup.update_tables({"monitoring": {}})
        overview = station.stopped_monitor.get_overview()
        assert (overview.state, overview.reason) == ("watching", "Monitoring is switched off.")
        station.stopped_monitor.reset_baseline()
        station.setup.update_tables({"monitoring": {}})
        assert (station.stopped_monitor, station.monitor.get_overview().simulated) == (None, True)


@pytest.mark.parametrize("switch", ["page", "file", "home_assistant"])
def test_station_deletes_retained_messages_of_disabled_feature(program, tmp_path, switch):
    def start_station(monitoring=CONFIG, *, home_assistant=True):
        mqtt = MqttConfig(host="127.0.0.1", port=broker.port, home_assistant=home_assistant)
        return run_station(
            tmp_path, device="unit", source=SimulatorConfig(), monitoring=monitoring, mqtt=mqtt
        )

    def list_subjects():
        topics = read_retained_messages(broker)
        return {topic.removesuffix("/config").rpartition("/")[2] for topic in topics}

    record_history(tmp_path, 30, is_simulated=True)
    expected = {"status", "health"}
    expected |= {"drift"} if switch == "home_assistant" else {"modes_found", "lowest_mode", "fault"}
    with (
        Mosquitto(program, tmp_path) as broker,
        broker.start().create_subscriber("hrma/unit/drift") as reader,
    ):
        with start_station() as station:
            station.monitor.reset_baseline()
            wait_until(lambda: list_subjects() >= {"drift", "condition", "f2_shift"})
            if switch == "page":
                station.setup.update_tables({"monitoring": None})
                wait_until(lambda: list_subjects() == expected)
        options = {"home_assistant": False} if switch == "home_assistant" else {"monitoring": None}
        with start_station(**options) as station:
            wait_until(
                lambda: station.run_periodic_tasks() or station.get_status().health.mqtt == "connected"
            )
            wait_until(lambda: list_subjects() == expected)
        if switch != "home_assistant":
            last_document = json.loads([payload for payload in reader.get_payloads("drift") if payload][-1])
            assert (last_document["condition"], last_document["reason"]) == (
                "unknown",
                "Monitoring is switched off.",
            )


def test_feed_block_stores_strong_motion_and_requests_measurement(tmp_path):
    record_history(tmp_path, 1, is_simulated=True)  # so that no measurement is due for an hour
    samples = simulate_traffic(700)
    samples[0, 630 * RATE_HZ] += 5
    with run_station(tmp_path, source=SimulatorConfig(), monitoring=MonitoringConfig()) as station:
        station.sampler.stop()
        monitor = station.monitor
        assert not monitor.get_overview().measuring
        for chunk in np.hsplit(samples, 700):
            monitor.feed_block(STREAM_INFO, Block(samples=chunk, rate_hz=RATE_HZ))
        wait_until(lambda: monitor.get_overview().measuring)
        (record,) = monitor.list_strong_motion_records()
        with (tmp_path / "record.csv").open("wb") as file:
            monitor.export_strong_motion_record(record.id, file)
    times_s, values = np.loadtxt(tmp_path / "record.csv", delimiter=",", skiprows=1, unpack=True)
    assert times_s[np.argmax(values)] == pytest.approx(10, abs=1)


def test_export_ambient_record_gives_csv_with_measured_modes(tmp_path):
    config = MonitoringConfig(excitation="ambient", ambient_s=60)
    samples = test_monitor.simulate_response(np.random.default_rng(1).standard_normal(130_000))[None]
    with run_station(tmp_path, source=SimulatorConfig(), monitoring=config) as station:
        station.sampler.stop()
        monitor = station.monitor
        chunks = itertools.cycle(np.hsplit(samples[:, :130_000], 13))

        def feed_next_block():
            block = Block(samples=next(chunks), rate_hz=test_monitor.RATE_HZ)
            monitor.feed_block(test_monitor.STREAM_INFO, block)
            return monitor.list_recorded_measurements()

        (measurement,) = wait_until(feed_next_block)
        with (tmp_path / "record.csv").open("wb") as file:
            with pytest.raises(InputError, match="ambient vibration, not hits"):
                monitor.export_records(measurement.id, file)
            monitor.export_ambient_record(measurement.id, file)
    command = [
        sys.executable,
        "-m",
        "firmware_host",
        "analyse",
        tmp_path / "record.csv",
        "--ambient",
        "--json",
    ]
    modes = json.loads(
        subprocess.run([*command, "--band", "80:250"], stdout=subprocess.PIPE, check=True).stdout
    )["modes"]
    assert measurement.ambient
    assert [mode["frequency_hz"] for mode in modes] == pytest.approx(test_monitor.FREQUENCIES_HZ, rel=5e-3)
