"""Tests that drift monitoring does not rely on a mode that may stand for several."""

import dataclasses

import pytest

from firmware_host.config.monitoring import MonitoringConfig
from firmware_host.store.database import Database
from harness import drift_replay
from harness.property_cases import create_row_modes
from hrma_lite.drift.simulated import DriftScenario, apply_shifts

CONFIG = MonitoringConfig(baseline_days=3, grow_baseline_to_days=0)
SERIES = DriftScenario(mode_count=3, start_day=180, miss_probability=0).simulate_series(6, seed=3)


@pytest.fixture
def replay(tmp_path):
    database = Database(tmp_path)
    yield drift_replay.DriftReplay(database, 1.8e9, CONFIG)
    database.close()


def create_modes_with_last_unresolved(series, row):
    *modes, last_mode = create_row_modes(series, row)
    return [*modes, dataclasses.replace(last_mode, is_resolved=False)]


def test_record_measurements_keeps_unresolved_mode_out_of_baseline(replay, monkeypatch):
    monkeypatch.setattr(drift_replay, "create_row_modes", create_modes_with_last_unresolved)
    replay.play(apply_shifts(SERIES, 100, {2: -4}), 5)
    assert [mode.name for mode in replay.drift.snapshot.modes] == ["f1", "f2"]
    assert replay.drift.snapshot.condition == "normal"


def test_record_measurements_gives_unknown_condition_once_baseline_mode_stays_unresolved(replay, monkeypatch):
    replay.play(SERIES[:100], 5)
    assert replay.drift.snapshot.condition == "normal"
    monkeypatch.setattr(drift_replay, "create_row_modes", create_modes_with_last_unresolved)
    replay.play(SERIES[100:], 5)
    assert replay.drift.snapshot.condition == "unknown"
    assert "f3" in replay.drift.snapshot.reason
