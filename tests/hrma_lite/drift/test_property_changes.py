"""Changes of damping and shape, in the detector, the service's monitor and `hrma drift`."""

import csv
import dataclasses
import json
from contextlib import closing

import numpy as np
import pytest
from click.testing import CliRunner

from firmware_host.commands.drift import command
from firmware_host.config.monitoring import MonitoringConfig
from firmware_host.monitoring.documents import build_shift_report
from firmware_host.store.database import Database
from harness.drift_replay import DriftReplay
from harness.property_cases import (
    HEALTHY_SHAPES,
    scale_damping,
    scale_shapes,
    simulate_frame_series,
    weaken_storey,
)
from hrma_lite.drift import find_drift
from hrma_lite.drift.property_columns import find_property_columns
from hrma_lite.drift.shape_change import compute_sensor_changes, normalise_shapes
from hrma_lite.modal.shapes import compute_comac, compute_mac

ROWS_PER_DAY, BASELINE_ROW_COUNT, ONSET_ROW = 8, 57, 80
HEALTHY_SERIES = simulate_frame_series(15, seed=1, step_h=3, start_day=180)
GAIN_FACTORS = np.array([1, 1, 1, 0.6, 1])


def test_compute_comac_matches_definition():
    # The rows of each set have equal norms, so their normalisation cancels.
    expected_shapes, shapes = np.array([[1.0, 2], [2, -1]]), np.array([[3.0, 4], [0, 5]])
    assert compute_comac(expected_shapes, shapes) == pytest.approx([3**2 / (5 * 9), (8 + 5) ** 2 / (5 * 41)])
    assert np.isnan(compute_comac(expected_shapes[:1], shapes[:1])).all()


@pytest.mark.parametrize("sensor_index", range(3))
def test_compute_sensor_changes_is_largest_at_changed_sensor_even_if_dominant(sensor_index):
    shape = np.array([[3.0, 1.0, -0.8]])
    changed_shape = shape * (1 - 0.3 * np.eye(3)[sensor_index])
    changes = compute_sensor_changes(normalise_shapes(shape), normalise_shapes(changed_shape))
    assert changes.argmax() == sensor_index
    assert changes.max() ** 2 == pytest.approx(1 - compute_mac(shape[0], changed_shape[0]))


def test_find_drift_locates_weakened_storey_from_shapes_alone():
    assessment = find_drift(weaken_storey(HEALTHY_SERIES, ONSET_ROW, 3, 0.5), BASELINE_ROW_COUNT)
    (notice,) = assessment.notices
    assert (notice.kind, ONSET_ROW < notice.row <= ONSET_ROW + ROWS_PER_DAY) == ("shape", True)
    assert "most at sensor s3" in notice.message or "most at sensor s4" in notice.message
    assert assessment.has_open_notice[-1]


def test_find_drift_names_both_of_two_sensors():
    series = scale_shapes(HEALTHY_SERIES, ONSET_ROW, GAIN_FACTORS)
    series = dataclasses.replace(series, shapes=series.shapes[:, :, 3:], sensor_names=("s4", "s5"))
    (notice,) = find_drift(series, BASELINE_ROW_COUNT).notices
    assert "between sensors s4 and s5" in notice.message


def test_find_drift_keeps_damping_notice_open_during_growth_and_missing_values():
    series = scale_damping(simulate_frame_series(60, seed=2, step_h=3, start_day=150), ONSET_ROW, 3)
    series.damping[200:230] = np.nan
    series = scale_damping(series, 450, 1 / 3)
    assessment = find_drift(series, BASELINE_ROW_COUNT, grow_baseline=True)
    (notice,) = assessment.notices
    assert (notice.kind, list(notice.shifts_percent)) == ("damping", ["f2"])
    assert assessment.has_open_notice[
        ONSET_ROW + ROWS_PER_DAY - BASELINE_ROW_COUNT : 450 - BASELINE_ROW_COUNT
    ].all()
    assert not assessment.has_open_notice[-1]


def test_find_drift_notices_slow_damping_rise_but_not_seasons():
    series = simulate_frame_series(100, seed=3, step_h=4, start_day=280)
    assert find_drift(series, 43, grow_baseline=True).notices == []
    notices = find_drift(scale_damping(series, 43, 5, len(series)), 43, grow_baseline=True).notices
    assert {notice.kind for notice in notices} == {"damping"}


def test_find_property_columns_matches_modes_by_number():
    names = ["zeta2 (%)", "Damping 1", "f2_damping_ratio", "f2_damping_ratio_std", "f1_shape_a, b", "xi7"]
    expected = {0: (1, None), 1: (0, None), 2: (1, None), 4: (0, "a, b")}
    assert find_property_columns(names, ["freq1 (Hz)", "freq2 (Hz)"]) == expected


def test_drift_monitor_with_restarts_and_drift_command_report_same_changes(tmp_path):
    sensor_names = ("s1", "s2", "s3", 'z "top", <b>', "s5")
    series = scale_shapes(scale_damping(HEALTHY_SERIES, ONSET_ROW, 3), ONSET_ROW, GAIN_FACTORS)
    series = dataclasses.replace(series, sensor_names=sensor_names)
    history_path, report_path = tmp_path / "history.csv", tmp_path / "report.html"
    with closing(Database(tmp_path)) as database:
        replay = DriftReplay(database, 1.8e9, MonitoringConfig(interval_s=3 * 3600, grow_baseline_to_days=0))
        replay.play(series[:BASELINE_ROW_COUNT], 20)
        for start_row in range(BASELINE_ROW_COUNT, len(series), 13):
            replay.play(series[start_row : start_row + 13], 7)
            replay.restart()
        overview, notices = replay.drift.snapshot, replay.drift.journal.notices.entries
        history_path.write_text("".join(replay.drift.journal.history.generate_csv()))
        replay.drift.reset_baseline()
        assert (replay.drift.snapshot.condition, replay.drift.snapshot.sensors) == ("learning", ())

    assert overview.condition == "notice"
    assert f"most at sensor {sensor_names[3]}" in overview.reason
    assert "The damping of f2 (+" in overview.reason
    assert sorted((notice.kind, notice.is_open) for notice in notices) == [("damping", True), ("shape", True)]
    expected_macs = [compute_mac(shape, shape * GAIN_FACTORS) for shape in HEALTHY_SHAPES]
    assert [mode.mac for mode in overview.modes] == pytest.approx(expected_macs, abs=0.02)
    assert overview.modes[1].damping_shift_percent == pytest.approx(200, rel=0.4)
    first_row = next(csv.DictReader(history_path.open()))
    assert float(first_row["f1_damping_ratio_std"]) == pytest.approx(0.01 / 20, rel=1e-3)

    arguments = [str(history_path), f"--baseline={BASELINE_ROW_COUNT}", f"--report={report_path}", "--json"]
    document = json.loads(CliRunner().invoke(command, arguments, catch_exceptions=False).output)
    assert document["condition"] == "notice"
    assert not any("left out" in warning for warning in document["warnings"])
    assert [(notice["time"], notice["message"]) for notice in document["notices"]] == [
        (notice.time, build_shift_report(notice).message) for notice in notices
    ]
    assert document["comac"] == pytest.approx(
        {sensor.name: sensor.comac for sensor in overview.sensors}, abs=1e-4
    )
    assert "&lt;b&gt;" in report_path.read_text()
    assert "<b>;" not in report_path.read_text()
