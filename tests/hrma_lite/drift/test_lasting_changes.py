"""Changes that unusual days, frost or a growing baseline could hide."""

import numpy as np
import pytest
from scipy import signal

from firmware_host.config.monitoring import MonitoringConfig
from firmware_host.store.database import Database
from harness.drift_replay import DriftReplay
from hrma_lite.drift import FrequencySeries, find_drift
from hrma_lite.drift.events import format_notice
from hrma_lite.drift.simulated import apply_shifts
from hrma_lite.drift.table import read_drift_table

ROWS_PER_DAY = 6
BASELINE_ROW_COUNT = 7 * ROWS_PER_DAY
MODE_NAMES = ("f1", "f2", "f3", "f4")
START_TIME_S = 1.8e9


def simulate_seasons(day_count, *, has_thermometer):
    """Return 4-hourly modes that follow a frost-free temperature at -0.04 %/°C, with 0.1 % scatter."""
    rng, times_h = np.random.default_rng(2), 4.0 * np.arange(day_count * ROWS_PER_DAY)
    anomaly_c = 2 * signal.lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], rng.normal(size=len(times_h)))
    cycles_c = 10 * np.sin(2 * np.pi * times_h / 8760) + 4 * np.sin(2 * np.pi * times_h / 24)
    temperatures_c = (16 + cycles_c + anomaly_c)[:, None]
    scatter = 1e-3 * rng.normal(size=(len(times_h), 4))
    return FrequencySeries(
        times_h=times_h,
        frequencies_hz=[2.1, 5.3, 9.8, 14.2] * (1 - 4e-4 * temperatures_c + scatter),
        temperatures_c=temperatures_c if has_thermometer else np.full_like(temperatures_c, np.nan),
        mode_names=MODE_NAMES,
    )


def shift_all_modes(series, onset_day, shift_percent, ramp_days=0):
    shifts_percent = dict.fromkeys(range(4), shift_percent)
    return apply_shifts(series, onset_day * ROWS_PER_DAY, shifts_percent, ramp_days * ROWS_PER_DAY or 1)


def find_drift_with_growth(series):
    return find_drift(series, BASELINE_ROW_COUNT, grow_baseline=True)


def replay_with_restarts(database, series):
    replay = DriftReplay(database, START_TIME_S, MonitoringConfig(interval_s=4 * 3600))
    for start_row in range(0, len(series), 15 * ROWS_PER_DAY):
        replay.play(series[start_row : start_row + 15 * ROWS_PER_DAY], 5 * ROWS_PER_DAY)
        replay.restart()
    return replay


@pytest.fixture
def database(tmp_path):
    database = Database(tmp_path)
    yield database
    database.close()


@pytest.mark.parametrize("seed", range(8))
def test_find_drift_notices_joint_fall_despite_unusual_baseline_days(seed):
    rng, times_h = np.random.default_rng(seed), np.arange(216.0)
    wander = signal.lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], rng.normal(size=(216, 4)), axis=0)
    daily_variation = np.outer(
        (times_h < 60) * (1 + 0.8 * np.sin(2 * np.pi * times_h / 24)), [0.15, 0.08, 0.01, 0.04]
    )
    frequencies_hz = [0.62, 0.95, 1.48, 2.1] * (1 + daily_variation + wander * [0.04, 0.035, 0.035, 0.025])
    damaged_hz = np.median(frequencies_hz[:192], axis=0) * [0.81, 0.84, 0.88, 0.91]
    frequencies_hz[192:] = damaged_hz * (1 + 0.006 * rng.normal(size=(24, 4)))
    series = FrequencySeries(
        times_h=times_h,
        frequencies_hz=frequencies_hz,
        temperatures_c=np.zeros((216, 0)),
        mode_names=MODE_NAMES,
    )
    assessment = find_drift(series, 144)
    (notice,) = assessment.notices
    assert 192 <= notice.row <= 198
    assert assessment.has_open_notice[-1]


def test_find_drift_keeps_frost_notice_open_until_rise_ends_while_baseline_grows():
    series = shift_all_modes(simulate_seasons(200, has_thermometer=False), 30, 5)
    assessment = find_drift_with_growth(shift_all_modes(series, 190, -5 / 1.05))
    notice = assessment.notices[0]
    assert 180 <= notice.row <= 180 + ROWS_PER_DAY
    assert notice.shifts_percent == pytest.approx(dict.fromkeys(MODE_NAMES, 5), abs=0.4)
    assert "may be frost" in format_notice(notice)
    assert assessment.has_open_notice[
        notice.row - BASELINE_ROW_COUNT : 190 * ROWS_PER_DAY - BASELINE_ROW_COUNT
    ].all()
    assert not assessment.has_open_notice[-1]
    assert not assessment.is_shifted[: 190 * ROWS_PER_DAY - BASELINE_ROW_COUNT].any()


@pytest.mark.parametrize("fall_percent", [8, 3])
def test_find_drift_raises_alarm_for_fall_during_frost_notice_but_not_for_thaw(fall_percent):
    series = shift_all_modes(simulate_seasons(70, has_thermometer=False), 40, 5)
    series = apply_shifts(shift_all_modes(series, 60, -5 / 1.05), 50 * ROWS_PER_DAY, {1: -fall_percent})
    assessment = find_drift(series, 30 * ROWS_PER_DAY)
    (alarm,) = assessment.alarms
    assert (alarm.row < 53 * ROWS_PER_DAY, assessment.is_shifted[-1]) == (True, True)
    assert (list(alarm.shifts_percent), alarm.explanation) == (["f2"], "")


@pytest.mark.parametrize(("has_thermometer", "last_day"), [(True, 60 + 365 // 3), (False, 426)])
def test_find_drift_raises_alarm_for_slow_fall_while_baseline_grows(has_thermometer, last_day):
    """At 3 % a year from day 60, `last_day` is a fall of 1 % with a thermometer, and month 14 without."""
    series = simulate_seasons(last_day, has_thermometer=has_thermometer)
    assessment = find_drift_with_growth(shift_all_modes(series, 60, -3, ramp_days=365))
    (alarm,) = assessment.alarms
    fall_percent = 3 * (alarm.row / ROWS_PER_DAY - 60) / 365
    assert alarm.shifts_percent == pytest.approx(dict.fromkeys(MODE_NAMES, -fall_percent), abs=0.3)
    assert assessment.is_shifted[-1]


def test_find_drift_ignores_frost_that_does_not_recur_in_second_year():
    series = shift_all_modes(
        shift_all_modes(simulate_seasons(470, has_thermometer=False), 40, 6), 70, -6 / 1.06
    )
    assessment = find_drift(series, 365 * ROWS_PER_DAY)
    assert assessment.notices == assessment.alarms == []


def test_drift_monitor_with_restarts_raises_same_slow_fall_alarm_as_find_drift(database):
    series = shift_all_modes(simulate_seasons(185, has_thermometer=True), 60, -3, ramp_days=365)
    (expected_alarm,) = find_drift_with_growth(series).alarms
    replay = replay_with_restarts(database, series)
    (alarm,) = replay.drift.journal.alarms.entries
    # The service refits only between batches of rows.
    assert (alarm.time - START_TIME_S) / 3600 == pytest.approx(series.times_h[expected_alarm.row], abs=48)
    assert replay.drift.snapshot.condition == "shifted"


def test_drift_monitor_keeps_frost_notice_over_restarts(database):
    replay = replay_with_restarts(
        database, shift_all_modes(simulate_seasons(75, has_thermometer=False), 20, 5)
    )
    (notice,) = replay.drift.journal.notices.entries
    assert (notice.ended, replay.drift.snapshot.condition) == (None, "notice")
    assert "may be frost" in replay.drift.snapshot.reason


@pytest.mark.parametrize(
    ("frequency_hz", "value", "is_placeholder"),
    [(2.1, 9999, True), (2.1, 65535, True), (3000, 999, True), (1000, 999, False), (2.1, 0.6, False)],
)
def test_read_drift_table_treats_placeholder_as_missing_with_warning(
    tmp_path, frequency_hz, value, is_placeholder
):
    values = np.append(frequency_hz * (1 + 1e-3 * np.arange(10)), np.full(20, value))
    rows = np.column_stack([np.arange(30), values])
    np.savetxt(tmp_path / "table.csv", rows, delimiter=",", header="time (h),f1", comments="")
    table = read_drift_table(tmp_path / "table.csv")
    assert np.isnan(table.series.frequencies_hz).sum() == 20 * is_placeholder
    assert [str(item.code) for item in table.diagnostics] == ["placeholder_ignored"] * is_placeholder


def test_drift_monitor_ends_escalated_notice_while_frost_notice_stays_open(database):
    series = shift_all_modes(simulate_seasons(45, has_thermometer=False), 30, 5)
    journal = replay_with_restarts(database, apply_shifts(series, 40 * ROWS_PER_DAY, {1: -9})).drift.journal
    (alarm,) = journal.alarms.entries
    assert [notice.ended for notice in journal.notices.entries] == [None, alarm.time]
