from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest

from firmware_host.demo import simulated_year
from firmware_host.mqtt import MqttConfig, MqttPublisher
from firmware_host.store.database import Database
from firmware_host.store.history import MeasurementHistory
from harness.service import wait_until
from hrma_lite import InputError, analyse
from hrma_lite.formats.native.archive import read_archive


@pytest.mark.parametrize("month", [1, 7])
def test_simulated_year_ignores_frost_and_reports_crack_until_repair(tmp_path, monkeypatch, month):
    monkeypatch.setattr(simulated_year, "SECONDS_PER_ROW", 1e-3)
    with closing(Database(tmp_path)) as database:
        now_s = datetime(2027, month, 15, tzinfo=UTC).timestamp()
        year = simulated_year.SimulatedYear(
            MqttPublisher(MqttConfig(), "demo", database), lambda: None, now_s
        )
        with pytest.raises(InputError, match="still being played"):
            year.simulate_event("crack")
        year.start()

        def play_event(event):
            year.simulate_event(event)
            wait_until(lambda: year.get_overview().controls)
            return year.get_overview()

        try:
            wait_until(lambda: year.get_overview().controls)
            trends = year.load_trends()
            assert (trends.time[-1], np.ptp(trends.time)) == pytest.approx(
                (now_s, 365 * 86400), abs=2 * 86400
            )
            assert (year.get_overview().condition, year.list_alarms()) == ("normal", [])

            assert (play_event("frost").condition, year.list_alarms()) == ("normal", [])
            assert max(year.load_trends(7).modes[1].frequency_hz) > 1.03 * np.median(
                trends.modes[1].frequency_hz
            )
            assert play_event("crack").condition == "shifted"
            (alarm,) = year.list_alarms()
            assert (alarm.shifts_percent["f2"], "f3" in alarm.modes) == (pytest.approx(-3, abs=0.5), False)
            frequencies_hz = []
            for measurement_id in (alarm.records_before, alarm.records_after):
                with (tmp_path / "records.hrma").open("wb") as file:
                    year.export_records(measurement_id, file)
                archive = read_archive(tmp_path / "records.hrma")
                result = analyse(archive.iter_hits(), archive.settings)
                frequencies_hz.append([mode.frequency_hz for mode in result.modes])
            ratios = np.divide(frequencies_hz[1], frequencies_hz[0])
            assert (len(ratios), ratios[1] / ratios[2]) == (4, pytest.approx(0.97, abs=0.01))
            assert (play_event("repair").condition, len(year.list_alarms())) == ("normal", 1)

            year.reset_baseline()
            play_event("wait")
            play_event("wait")
            overview = play_event("crack")
            assert overview.modes[1].shift_percent < -overview.modes[1].detectable_shift_percent
            assert (overview.condition != "normal", "f2" in overview.reason) == (True, True)
        finally:
            year.stop()
        assert MeasurementHistory(database).get_last_id_and_time() == (0, 0.0)
