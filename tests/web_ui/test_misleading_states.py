"""States in which the page or the report could mislead: a running analysis, a gap, or unusable settings."""

import dataclasses
import sys

import numpy as np
import pytest

from firmware_host.config.sources import SimulatorConfig
from hrma_lite.dsp.hit_checks import check_hit
from hrma_lite.formats import ReadOptions, Sensitivity
from hrma_lite.model.errors import InputError
from hrma_lite.model.hit import Channel
from hrma_lite.plate import lay_grid
from tests.firmware_host.station.station_helpers import PLAN, run_station, synthesise_hit
from web_ui import create_app
from web_ui.shape_interpolation import ShapeInterpolator


def test_get_report_during_analysis_does_not_claim_no_modes(tmp_path):
    with run_station(tmp_path / "data") as station:
        test_id = station.create_test(PLAN)
        with station.tests.worker.defer_analysis(test_id):
            station.on_hit(synthesise_hit())
            report = create_app(station).test_client().get("/api/v1/tests/current/report.html").text
    assert "still running" in report
    assert "No modes" not in report and "stands out" not in report


@pytest.mark.parametrize("skipped_index", [0, 2, 7])  # at a corner, on an edge and inside
def test_interpolate_shape_fills_skipped_point(skipped_index):
    planned_points = lay_grid(400, 300, 5, 4)
    points = [point for index, point in enumerate(planned_points) if index != skipped_index]
    interpolator = ShapeInterpolator(points, 900, planned_points)
    grid = interpolator.interpolate_shape(np.array([complex(point.x_mm) for point in points]))
    assert grid.values.real == pytest.approx(interpolator.nodes_mm[..., 0], abs=0.01)


def test_import_test_keeps_sensitivity_correctable(tmp_path):
    hit, path = synthesise_hit(), tmp_path / "tap.csv"
    np.savetxt(path, np.c_[hit.force, hit.responses[0]], delimiter=",", header="force,acc", comments="")
    options = ReadOptions(rate_hz=2048, sensitivities=(Sensitivity.parse("acc=100 mV/g"),))
    with run_station(tmp_path / "data") as station:
        test = station.tests.get_test(station.import_test("Tap", [path], options))
        assert test.sensitivities == ("acc=100 mV/g",)
        for volts_per_g in (0.1, 0.01):
            responses = station.tests.load_hit(test.id, test.hits[0].id).responses
            assert np.ptp(responses) == pytest.approx(np.ptp(hit.responses) * 9.80665 / volts_per_g, rel=1e-5)
            station.editor.update_details(test.id, lambda plan: plan, sensitivities=["acc=10 mV/g"])


def test_update_tables_rejects_unreachable_trigger_level_and_sweep_without_audio(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    with run_station(tmp_path / "data", source=SimulatorConfig()) as station:
        with pytest.raises(InputError, match="spans only 200 N"):
            station.setup.update_tables({"trigger": {"level": 1e9}})
        with pytest.raises(InputError, match="sounddevice"):
            station.setup.update_tables({"monitoring": {"excitation": "sweep"}})
        assert (station.setup.config.trigger.level, station.setup.config.monitoring) == (None, None)


def test_check_hit_gives_microphone_user_a_feasible_remedy():
    hit = synthesise_hit(clipped=True)
    channel = Channel("sound", "", hit.channels[0].clip_levels)
    advice = check_hit(dataclasses.replace(hit, force=None, channels=(channel,))).advice
    assert "further away" in advice and "gain" not in advice
