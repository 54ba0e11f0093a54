import csv
import dataclasses
from itertools import pairwise

import numpy as np
import pytest

from firmware_host.config.monitoring import MonitoringConfig
from firmware_host.monitoring.measurements import ModeMeasurement
from firmware_host.store.shift_log_migration import add_superseded_column
from harness.drift_replay import DriftReplay
from hrma_lite import InputError
from hrma_lite.drift import find_drift
from hrma_lite.drift.simulated import DriftScenario, apply_shifts
from hrma_lite.drift.table import read_drift_table, read_series
from tests.firmware_host.mqtt.full_disk import FillableDatabase

START_TIME_S = 1.8e9
HEALTHY_SERIES = DriftScenario(mode_count=3, start_day=180, miss_probability=0).simulate_series(10, seed=3)
DAMAGED_SERIES = apply_shifts(HEALTHY_SERIES, 100, {1: -4})
FIXED_BASELINE_CONFIG = MonitoringConfig(baseline_days=3, grow_baseline_to_days=0)


@pytest.fixture
def database(tmp_path):
    database = FillableDatabase(tmp_path)
    yield database
    database.close()


def get_alarms(replay):
    return replay.drift.journal.alarms.entries


def load_elapsed_hours(replay):
    return (np.array(replay.drift.journal.history.load_trends(None, 5000).time) - START_TIME_S) / 3600


def get_state_and_condition(replay):
    return replay.drift.snapshot.state, replay.drift.snapshot.condition


@pytest.mark.parametrize("config", [FIXED_BASELINE_CONFIG, MonitoringConfig(baseline_days=3)])
def test_drift_monitor_with_restarts_matches_find_drift_on_exported_csv(database, tmp_path, config):
    replay = DriftReplay(database, START_TIME_S, config)
    for start, stop in pairwise((0, 40, 90, 102, 120, 150, 170)):
        replay.play(DAMAGED_SERIES[start:stop])
        replay.restart()
    (tmp_path / "history.csv").write_text("".join(replay.drift.journal.history.generate_csv()))
    expected = find_drift(
        read_series(tmp_path / "history.csv"), 73, grow_baseline=config is not FIXED_BASELINE_CONFIG
    )

    (alarm,), (expected_alarm,), (notice,) = (
        get_alarms(replay),
        expected.alarms,
        replay.drift.journal.notices.entries,
    )
    assert alarm.shifts_percent == {"f2": pytest.approx(-4, abs=0.4)} == expected_alarm.shifts_percent
    assert (alarm.time, alarm.since) == (START_TIME_S + 3600 * expected_alarm.row, START_TIME_S + 3600 * 100)
    assert (notice.time, notice.ended) == (START_TIME_S + 3600 * expected.notices[0].row, alarm.time)
    limits_hz = [mode.low_hz[73:] for mode in replay.drift.journal.history.load_trends(None, 600).modes]
    np.testing.assert_allclose(np.array(limits_hz, dtype=float).T, expected.low_hz, rtol=1e-6)
    assert (replay.drift.snapshot.baseline.rows > 110) == (
        config is not FIXED_BASELINE_CONFIG
    )  # it also grows in alarm


def test_acknowledge_alarm_keeps_shifted_condition_until_baseline_reset(database):
    replay = DriftReplay(database, START_TIME_S, FIXED_BASELINE_CONFIG)
    replay.play(DAMAGED_SERIES[:50], 10)
    assert get_state_and_condition(replay) == ("learning", "learning")
    assert replay.drift.snapshot.baseline.progress == pytest.approx(49 / 72)
    replay.play(DAMAGED_SERIES[50:100], 5)
    assert get_state_and_condition(replay) == ("watching", "normal")
    replay.play(DAMAGED_SERIES[100:110])
    assert get_state_and_condition(replay) == ("watching", "notice")
    replay.play(DAMAGED_SERIES[110:140], 10)
    assert get_state_and_condition(replay) == ("alarm", "shifted")
    replay.drift.acknowledge_alarm(1)
    replay.restart()
    assert get_state_and_condition(replay) == ("watching", "shifted")
    replay.play(DAMAGED_SERIES[140:150], 5)
    assert (get_state_and_condition(replay), len(get_alarms(replay))) == (("watching", "shifted"), 1)
    assert replay.drift.snapshot.reason.startswith("f2 fell ")
    assert replay.drift.snapshot.modes[1].shift_percent == pytest.approx(-4, abs=0.6)
    with pytest.raises(InputError, match="no alarm 2"):
        replay.drift.acknowledge_alarm(2)

    replay.drift.reset_baseline()
    replay.restart()
    assert get_state_and_condition(replay) == ("learning", "learning")
    assert (get_alarms(replay)[0].ended, get_alarms(replay)[0].superseded) == (
        None,
        START_TIME_S + 3600 * 149,
    )
    replay.play(DAMAGED_SERIES[150:235], 5)
    assert (get_state_and_condition(replay), len(get_alarms(replay))) == (("watching", "normal"), 1)
    assert replay.drift.snapshot.modes[1].shift_percent == pytest.approx(0, abs=0.6)


def test_alarm_stays_unacknowledged_after_recovery_to_normal_condition(database):
    replay = DriftReplay(database, START_TIME_S, FIXED_BASELINE_CONFIG)
    replay.play(DAMAGED_SERIES[:150], 5)
    assert get_alarms(replay)[0].ended is None
    replay.play(HEALTHY_SERIES[150:200], 5)
    replay.restart()
    (alarm,) = get_alarms(replay)
    assert (get_state_and_condition(replay), alarm.ended > alarm.time) == (("alarm", "normal"), True)


def test_condition_is_unknown_after_stale_failed_or_empty_measurement(database):
    replay = DriftReplay(database, START_TIME_S, FIXED_BASELINE_CONFIG)
    replay.play(HEALTHY_SERIES[:90], 5)
    replay.elapsed_s += 2 * 3600
    assert (replay.drift.refresh_status(), get_state_and_condition(replay)) == (False, ("watching", "normal"))
    replay.elapsed_s += 2 * 3600
    assert (replay.drift.refresh_status(), get_state_and_condition(replay)) == (True, ("watching", "unknown"))
    replay.restart()
    assert "too old" in replay.drift.snapshot.reason
    replay.play(HEALTHY_SERIES[94:95])
    assert get_state_and_condition(replay) == ("watching", "normal")
    replay.drift.refresh_status("The sensor is unplugged.")
    assert (replay.drift.snapshot.condition, replay.drift.snapshot.reason) == (
        "unknown",
        "The sensor is unplugged.",
    )
    replay.drift.record_measurements(ModeMeasurement([], 20.0))
    assert (replay.drift.snapshot.condition, "none of the modes" in replay.drift.snapshot.reason) == (
        "unknown",
        True,
    )


@pytest.mark.parametrize(
    ("recovery_rows", "expected_condition"), [(slice(0), "shifted"), (slice(150, 240), "normal")]
)
def test_load_state_rebuilds_baseline_and_condition_from_history(database, recovery_rows, expected_condition):
    replay = DriftReplay(database, START_TIME_S, FIXED_BASELINE_CONFIG)
    replay.play(DAMAGED_SERIES[:150], 5)
    replay.play(HEALTHY_SERIES[recovery_rows][:-1], 10)
    replay.drift.acknowledge_alarm(1)
    baseline = replay.drift.snapshot.baseline
    with database.open_transaction() as connection:
        connection.execute("UPDATE monitor_state SET value = 'garbled'")
    replay.restart()
    replay.play(DAMAGED_SERIES[150:151] if expected_condition == "shifted" else HEALTHY_SERIES[239:])
    assert (get_state_and_condition(replay), replay.drift.snapshot.baseline) == (
        ("watching", expected_condition),
        baseline,
    )
    assert [mode.name for mode in replay.drift.snapshot.modes if mode.seen] == ["f1", "f2", "f3"]


@pytest.mark.parametrize("clock_error_s", [-START_TIME_S + 10, -86400, 5 * 86400])
def test_synchronise_clock_corrects_timestamps_of_wrong_clock(database, clock_error_s):
    replay = DriftReplay(database, START_TIME_S, FIXED_BASELINE_CONFIG)
    replay.wall_error_s = clock_error_s
    replay.restart()
    replay.play(DAMAGED_SERIES[:140], 5)
    replay.wall_error_s = 0
    replay.play(DAMAGED_SERIES[140:145])
    np.testing.assert_allclose(load_elapsed_hours(replay), np.arange(145), atol=1e-3)
    replay.restart()
    assert [alarm.since for alarm in get_alarms(replay)] == [pytest.approx(START_TIME_S + 3600 * 100, abs=1)]


def test_synchronise_clock_keeps_order_after_boot_in_1970(database):
    replay = DriftReplay(database, START_TIME_S, FIXED_BASELINE_CONFIG)
    replay.play(HEALTHY_SERIES[:80])
    replay.elapsed_s, replay.wall_error_s = 85 * 3600, -START_TIME_S
    replay.restart()
    replay.play(HEALTHY_SERIES[86:95])
    assert np.all(np.diff(load_elapsed_hours(replay)) > 0)
    assert "clock is behind" in replay.drift.snapshot.problems[0]
    replay.wall_error_s = 0
    assert replay.drift.refresh_status()
    np.testing.assert_allclose(load_elapsed_hours(replay), [*range(80), *range(86, 95)], atol=1e-3)
    assert (replay.drift.snapshot.problems, get_alarms(replay)) == ((), ())


def run_with_fast_clock(database, first_row):
    """Return a replay restarted at hour 140 with a correct clock, after rows dated a year ahead."""
    replay = DriftReplay(database, START_TIME_S, FIXED_BASELINE_CONFIG)
    replay.play(DAMAGED_SERIES[:first_row], 10)
    replay.elapsed_s, replay.wall_error_s = 3600 * first_row, 365 * 86400
    replay.restart()
    replay.play(DAMAGED_SERIES[first_row:141], 5)
    replay.wall_error_s = 0
    replay.restart()
    return replay


def test_correct_future_times_moves_back_run_with_fast_clock(database):
    replay = run_with_fast_clock(database, 90)
    replay.play(DAMAGED_SERIES[141:160], 5)
    np.testing.assert_allclose(load_elapsed_hours(replay), np.arange(160), atol=1e-3)
    assert replay.drift.snapshot.problems == ()


@pytest.mark.parametrize("confirmation", ["operator", "time server"])
def test_correct_future_times_needs_confirmation_without_earlier_history(database, confirmation):
    replay = run_with_fast_clock(database, 0)
    replay.play(DAMAGED_SERIES[141:145])
    assert replay.drift.snapshot.clock_behind
    if confirmation == "operator":
        replay.drift.confirm_clock()
    else:
        replay.drift.journal.clock.is_synchronised = lambda: True
    replay.play(DAMAGED_SERIES[145:150])
    replay.restart()
    np.testing.assert_allclose(load_elapsed_hours(replay), np.arange(150), atol=1e-3)
    assert [alarm.since for alarm in get_alarms(replay)] == [pytest.approx(START_TIME_S + 3600 * 100, abs=1)]


@pytest.mark.parametrize("lag_h", [0.5, 30, 24 * 400])
def test_correct_future_times_keeps_history_if_clock_is_slow(database, lag_h):
    replay = DriftReplay(database, START_TIME_S, FIXED_BASELINE_CONFIG)
    replay.play(HEALTHY_SERIES[:10], 10)
    replay.play(HEALTHY_SERIES[60:100], 10)  # after an outage that is longer than 30 h
    replay.wall_error_s = -3600 * lag_h
    replay.restart()
    np.testing.assert_allclose(load_elapsed_hours(replay), [*range(10), *range(60, 100)])


def test_generate_csv_adds_details_that_read_drift_table_ignores(database, tmp_path):
    replay = DriftReplay(database, START_TIME_S, FIXED_BASELINE_CONFIG)
    replay.play(HEALTHY_SERIES[:90], 10)
    lines = list(replay.drift.journal.history.generate_csv())
    first_row, *_, last_row = csv.DictReader(lines)
    assert (lines[0].startswith("time,temperature,f1,f2,f3,"), first_row["f2_expected_hz"]) == (True, "")
    mode = replay.drift.snapshot.modes[1]
    for name in ("frequency_std_hz", "damping_ratio", "expected_hz", "low_hz", "high_hz"):
        assert float(last_row[f"f2_{name}"]) == pytest.approx(getattr(mode, name))
    (tmp_path / "history.csv").write_text("".join(lines))
    table = read_drift_table(tmp_path / "history.csv")
    assert table.diagnostics == ()
    np.testing.assert_allclose(table.series.frequencies_hz, HEALTHY_SERIES.frequencies_hz[:90], rtol=1e-7)


def test_add_superseded_column_distinguishes_reset_from_recovery(database):
    with database.open_transaction() as connection:
        for table in ("monitor_alarm", "monitor_notice"):
            connection.execute(f"ALTER TABLE {table} DROP COLUMN superseded")
        connection.execute("INSERT INTO monitor_measurement VALUES (1, 7200, NULL, 0)")
        connection.executemany(
            "INSERT INTO monitor_alarm VALUES (NULL, 1, 0, '{}', NULL, ?)", [(7200,), (7300,), (None,)]
        )
        add_superseded_column(connection)
    alarms = get_alarms(DriftReplay(database, START_TIME_S, FIXED_BASELINE_CONFIG))
    assert [(alarm.ended, alarm.superseded) for alarm in alarms] == [(7200, None), (None, 7300), (None, None)]


def test_classify_condition_reports_outlier_without_leaving_normal(database):
    replay = DriftReplay(database, START_TIME_S, FIXED_BASELINE_CONFIG)
    replay.play(DAMAGED_SERIES[:101], 10)
    overview = replay.drift.snapshot
    assert overview.condition == "normal"
    assert f"f2 by {overview.modes[1].shift_percent:+.2f} %" in overview.reason
    replay.restart()
    replay.play(HEALTHY_SERIES[101:102])
    assert replay.drift.snapshot.reason == "The modes are where the baseline expects them."


def test_classify_condition_reports_recovered_mode_as_not_shifted(database):
    replay = DriftReplay(database, START_TIME_S, FIXED_BASELINE_CONFIG)
    replay.play(DAMAGED_SERIES[:150], 10)
    replay.play(HEALTHY_SERIES[150:151])
    assert replay.drift.snapshot.reason.endswith(
        "has lasted. The latest measurement shows no detectable shift of f2."
    )


def test_journal_buffers_measurements_and_alarms_while_disk_is_full(database):
    replay = DriftReplay(database, START_TIME_S, FIXED_BASELINE_CONFIG)
    replay.play(DAMAGED_SERIES[:90], 5)
    database.is_full = True
    replay.play(DAMAGED_SERIES[90:140], 5)
    assert replay.drift.snapshot.state == "alarm"
    assert "disk is full" in replay.drift.snapshot.problems[0]
    database.is_full = False
    replay.play(DAMAGED_SERIES[140:141])
    replay.restart()
    np.testing.assert_allclose(load_elapsed_hours(replay), np.arange(141))
    assert [alarm.since for alarm in get_alarms(replay)] == [START_TIME_S + 3600 * 100]


@pytest.mark.parametrize("lost_table", ["monitor_value", "monitor_measurement"])
def test_drift_monitor_learns_new_baseline_after_table_loss(database, lost_table):
    config = MonitoringConfig(baseline_days=0, grow_baseline_to_days=0)
    replay = DriftReplay(database, START_TIME_S, config)
    replay.play(HEALTHY_SERIES[:26])
    with database.open_transaction() as connection:
        connection.execute(f"DELETE FROM {lost_table}")
    replay.restart()
    replay.play(HEALTHY_SERIES[26:54])
    assert (replay.drift.snapshot.state, replay.drift.snapshot.problems) == ("watching", ())
    assert replay.drift.snapshot.modes[0].shift_percent == pytest.approx(0, abs=1)


def test_overview_reports_new_and_vanished_modes(database):
    frequencies_hz = HEALTHY_SERIES.frequencies_hz.copy()
    frequencies_hz[:80, 0] = frequencies_hz[80:, 2] = np.nan
    replay = DriftReplay(database, START_TIME_S, FIXED_BASELINE_CONFIG)
    replay.play(dataclasses.replace(HEALTHY_SERIES, frequencies_hz=frequencies_hz)[:110])
    assert get_state_and_condition(replay) == ("watching", "unknown")
    assert "f2 can no longer be found" in replay.drift.snapshot.reason
    assert "f3 is not in the baseline" in " ".join(replay.drift.snapshot.notes)


def test_load_trends_averages_requested_span(database):
    replay = DriftReplay(database, START_TIME_S, FIXED_BASELINE_CONFIG)
    replay.play(HEALTHY_SERIES[:60])
    trends = replay.drift.journal.history.load_trends(23.5 / 24, 4)
    means_hz = HEALTHY_SERIES.frequencies_hz[36:60, 0].reshape(4, 6).mean(axis=1)
    np.testing.assert_allclose(trends.modes[0].frequency_hz, means_hz, atol=1e-6)
    with pytest.raises(InputError):
        replay.drift.journal.history.load_trends(float("nan"), 4)
