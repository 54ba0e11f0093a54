"""Tests of inspecting part after part, from the station's hits to the broker."""

import dataclasses

import pytest

from firmware_host.mqtt import MqttConfig
from harness.service import wait_until
from hrma_lite import InputError
from tests.firmware_host.station.station_helpers import PLAN, measure_plan, run_station, synthesise_hit


def test_inspector_judges_and_publishes_each_part(broker, tmp_path):
    mqtt_config = MqttConfig(host="127.0.0.1", port=broker.port)
    with (
        broker.start().create_subscriber("hrma/+/parts") as subscriber,
        run_station(tmp_path / "data", mqtt=mqtt_config) as station,
    ):

        def get_verdicts():
            station.run_periodic_tasks()
            return [part.passed for part in station.inspector.get_state().parts]

        with pytest.raises(InputError, match="no final modes"):
            station.inspector.start_inspection(station.create_test(PLAN), 1.0, None)
        reference_id = measure_plan(station, dataclasses.replace(PLAN, points=PLAN.points[:2]))
        station.inspector.start_inspection(reference_id, 1.0, None)
        for scale in (1.002, 0.97):  # without waiting, so the second part arrives during the first's analysis
            for seed, point in enumerate("ab"):
                hit = synthesise_hit(point, seed)
                station.on_hit(dataclasses.replace(hit, rate_hz=scale * hit.rate_hz))
        wait_until(lambda: get_verdicts() == [True, False, None], "two verdicts")
        messages = sorted(subscriber.wait_for_documents("parts", 2), key=lambda message: message["part"])
        assert [(message["part"], message["passed"]) for message in messages] == [(1, True), (2, False)]
        assert [pair["shift_percent"] for pair in messages[1]["pairs"]] == pytest.approx([-3, -3], abs=0.05)

        station.tests.undo_step(messages[0]["test_id"])
        assert get_verdicts() == [None, False, None]
        station.inspector.stop_inspection()
        assert [test.name for test in station.tests.list_tests()[:2]] == ["Panel, part 2", "Panel, part 1"]
