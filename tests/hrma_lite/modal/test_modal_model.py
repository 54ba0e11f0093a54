"""Tests of the modal model in a result: synthesis, modal mass, modification, UFF export and display."""

import dataclasses
import json

import numpy as np
import pytest
import pyuff
from scipy.signal import lfilter

import hrma_lite
from harness.modified_plate import (
    PLATE,
    compute_loaded_frequencies_hz,
    compute_modified_accelerance,
    evaluate_all_shapes,
    measure_plate,
)
from hrma_lite import (
    Band,
    Channel,
    InputError,
    PointMass,
    Settings,
    Spring,
    TunedDamper,
    analyse,
    analyse_ambient,
    compute_frf,
    load_modes,
    load_result,
    predict_modification,
)
from hrma_lite.dsp import frf_store
from hrma_lite.formats.export.uff import write_uff
from hrma_lite.modal.frf_fit import fit_frf
from hrma_lite.simulation import Flaws, poles, synthesise
from hrma_lite.simulation.plate import SimulatedPlate
from tests.hrma_lite.modal.test_directions import analyse_bracket

ADDED_MASS_KG = 0.05 * PLATE.mass_kg


@pytest.fixture(scope="module")
def measured_plate():
    return measure_plate(700)


@pytest.fixture(scope="module")
def narrow_band_test():
    """Hits on three points, and their result in a band with strong modes on either side."""
    plate = SimulatedPlate.preset("A")
    points = plate.points[:9:4]
    hits = [plate.hit(point.x_mm, point.y_mm, point=point.name, seed=1) for point in points]
    return hits, analyse(hits, Settings(bands=(Band(150, 220),), driving_point=points[0].name), points)


def compute_relative_error(values, expected):
    return np.linalg.norm(values - expected) / np.linalg.norm(expected)


def test_to_document_suffices_to_synthesise_measured_frf(narrow_band_test):
    hits, result = narrow_band_test
    document = json.loads(json.dumps(result.to_document()))
    measured = compute_frf(hits[:1], range_hz=(150, 220))
    frequency_hz, s, modal_sum = measured.frequency_hz, 2j * np.pi * measured.frequency_hz, 0
    for mode in document["modes"]:
        pole = complex(-mode["decay_per_s"], 2 * np.pi * mode["frequency_hz"])
        value = complex(mode["shape"][0]["re"], mode["shape"][0]["im"])
        residue = mode["amplitude"] * np.exp(1j * mode["phase_rad"]) * value
        modal_sum += (residue / (s - pole) + np.conj(residue) / (s - np.conj(pole))) / 2
    (terms,) = document["frfs"][0]["residuals"]
    total = modal_sum + sum(
        complex(*pair) * (terms["low_hz"] / frequency_hz) ** (k + 1) for k, pair in enumerate(terms["lower"])
    )
    total += sum(
        complex(*pair) * (frequency_hz / terms["high_hz"]) ** k for k, pair in enumerate(terms["upper"])
    )
    assert compute_relative_error(modal_sum, measured.measured) > 0.05
    assert compute_relative_error(total, measured.measured) < 0.005
    assert document["frfs"][0]["fit_error"] < 0.005
    np.testing.assert_allclose(result.synthesise_frf(frequency_hz), total, rtol=1e-6)
    (plotted,) = fit_frf(hits[:1], result).fitted
    np.testing.assert_allclose(plotted.values, result.synthesise_frf(plotted.frequency_hz), rtol=1e-5)


def test_analyse_reports_fit_error_of_removed_mode(narrow_band_test):
    hits, result = narrow_band_test
    incomplete_result = analyse(hits, dataclasses.replace(result.settings, remove_hz=(181,)))
    assert incomplete_result.frfs[0].fit_error > 0.05


def test_analyse_keeps_modes_if_frfs_cannot_be_stored(narrow_band_test, monkeypatch, tmp_path):
    hits, result = narrow_band_test
    monkeypatch.setattr(frf_store, "MAX_MEMORY_BYTES", 1)
    monkeypatch.setattr(frf_store, "get_scratch_directory", lambda: str(tmp_path / "absent"))
    result = analyse(hits, result.settings)
    assert (len(result.modes), result.frfs) == (2, ())
    assert "no FRF residuals" in result.warnings[-1]


def test_analyse_gives_modal_parameters_of_oscillator():
    mass_kg, (pole,) = 0.4, poles([200], [12])
    hit = synthesise(
        [pole],
        [-1j * pole**2 / pole.imag / mass_kg],
        channels=(Channel("acc", "m/s2"),),
        flaws=Flaws(snr_db=60),
    )
    (mode,) = analyse([hit], Settings(bands=(Band(100, 300),), driving_point="p1")).to_document()["modes"]
    expected = {
        "modal_mass_kg": mass_kg,
        "modal_stiffness_n_per_m": mass_kg * abs(pole) ** 2,
        "loss_factor": 24 / abs(pole),
        "q_factor": abs(pole) / 24,
    }
    assert {key: mode[key] for key in expected} == pytest.approx(expected, rel=0.005)


def test_analyse_names_mode_that_is_not_mass_normalised():
    residues, channels = [[-1000j, -10j], [-700j, 900j]], (Channel("acc", "m/s2"),)
    hits = [
        synthesise(
            poles([200, 300], [12, 15]), row, point=f"p{number}", channels=channels, flaws=Flaws(snr_db=60)
        )
        for number, row in enumerate(residues, 1)
    ]
    result = analyse(hits, Settings(bands=(Band(100, 400),), driving_point="p1"))
    assert [mode.modal_mass_kg is None for mode in result.modes] == [False, True]
    assert any("at 300 Hz are not mass-normalised" in warning for warning in result.warnings)


def test_analyse_gives_modal_masses_of_plate(measured_plate):
    plate, result = measured_plate
    shapes = np.array([evaluate_all_shapes(plate, point)[3:] for point in plate.points])
    expected_kg = 1 / np.abs(shapes[:, : len(result.modes)]).max(axis=0) ** 2
    assert [mode.modal_mass_kg for mode in result.modes] == pytest.approx(expected_kg, rel=0.02)


def test_predict_modification_matches_full_solution_at_every_point(measured_plate):
    plate, result = measured_plate
    for point in plate.points:
        expected_hz = compute_loaded_frequencies_hz(plate, point, ADDED_MASS_KG)[:10]
        modes = predict_modification(result, PointMass(point.name, ADDED_MASS_KG)).modes[:10]
        assert [mode.frequency_hz for mode in modes] == pytest.approx(expected_hz, rel=0.005)


@pytest.mark.parametrize(
    "part",
    [PointMass("p5", ADDED_MASS_KG), Spring("p7", 2e4), TunedDamper("p5", ADDED_MASS_KG, 45, 0.1)],
    ids=repr,
)
def test_predict_modification_matches_substructured_frf(measured_plate, part):
    plate, result = measured_plate
    frequency_hz, point = np.linspace(20, 350, 2000), plate.points[9]
    expected = compute_modified_accelerance(plate, part, point, frequency_hz)
    unmodified, predicted = (
        np.median(np.abs(model.synthesise_frf(frequency_hz, point.name) / expected - 1))
        for model in (result, predict_modification(result, part))
    )
    assert predicted < min(0.06, unmodified / 4)


@pytest.mark.parametrize("roving", ["hammer", "sensor"])
def test_predict_modification_without_attachments_keeps_model(roving):
    _, result = analyse_bracket(roving)
    predicted, frequency_hz = predict_modification(result), np.linspace(90, 290, 200)
    for mode, expected_mode in zip(predicted.modes, result.modes, strict=True):
        assert mode.modal_mass_kg == pytest.approx(expected_mode.modal_mass_kg, rel=0.01)
    for frf in result.frfs[:6]:
        frfs = [
            model.synthesise_frf(frequency_hz, frf.point, None, frf.direction)
            for model in (predicted, result)
        ]
        assert compute_relative_error(*frfs) < 0.03


def test_predict_modification_rejects_invalid_input(measured_plate):
    _, result = measured_plate
    with pytest.raises(InputError, match="no point 'q'"):
        predict_modification(result, PointMass("q", 1))
    with pytest.raises(InputError, match="not measured along axis 'X'"):
        predict_modification(result, Spring("p1", 1, axis="X"))
    with pytest.raises(InputError, match="mass_kg is -1"):
        PointMass("p1", -1)
    with pytest.raises(InputError, match="no mass-normalised shapes"):
        predict_modification(dataclasses.replace(result, frfs=()))


def read_datasets(path, dataset_type):
    return [dataset for dataset in pyuff.UFF(str(path)).read_datasets() if dataset["type"] == dataset_type]


@pytest.mark.parametrize("driving_point", ["p1", None])
@pytest.mark.parametrize("roving", ["hammer", "sensor"])
def test_write_uff_gives_modes_that_synthesise_its_frfs(tmp_path, roving, driving_point):
    hits, result = analyse_bracket(roving)
    settings = dataclasses.replace(result.settings, driving_point=driving_point)
    write_uff(path := tmp_path / "a.uff", dataclasses.replace(result, settings=settings), hits)
    frfs, (nodes,) = read_datasets(path, 58), read_datasets(path, 2411)
    for mode in read_datasets(path, 55):
        assert set(mode["node_nums"]) <= set(nodes["node_nums"])
        assert mode["modal_b"] == pytest.approx(-mode["eig"] * mode["modal_a"], rel=1e-4)
        assert mode["modal_a"].imag == 0  # SDynPy does not conjugate it
        index = np.abs(frfs[0]["x"] - mode["eig"].imag / (2 * np.pi)).argmin()
        frf = max(frfs, key=lambda frf, index=index: abs(frf["data"][index]))
        product = np.prod(
            [
                np.sign(frf[f"{end}_dir"])
                * mode[f"r{abs(frf[f'{end}_dir'])}"][list(mode["node_nums"]).index(frf[f"{end}_node"])]
                for end in ("ref", "rsp")
            ]
        )
        s = 2j * np.pi * frf["x"][index]
        assert s**2 * product / mode["modal_a"] / (s - mode["eig"]) == pytest.approx(
            frf["data"][index], rel=0.03
        )


def test_write_uff_omits_shapes_without_force_and_keeps_every_removal(tmp_path, narrow_band_test):
    _, result = narrow_band_test
    removed_hz = tuple(1000.125 + np.arange(12))
    result = dataclasses.replace(
        result,
        modes=tuple(dataclasses.replace(mode, shape_scaling="none") for mode in result.modes),
        settings=dataclasses.replace(result.settings, remove_hz=removed_hz),
    )
    write_uff(path := tmp_path / "a.uff", result)
    assert [len(dataset["node_nums"]) for dataset in read_datasets(path, 55)] == [0, 0]
    assert sorted(load_modes(path).removed_hz) == list(removed_hz)


def test_load_result_restores_exported_document(tmp_path, narrow_band_test):
    _, result = narrow_band_test
    (path := tmp_path / "result.json").write_text(json.dumps(result.to_document()))
    assert load_result(path) == result
    path.write_text('{"name": "something else"}')
    with pytest.raises(InputError, match=r"result\.json: this is not a result document"):
        load_result(path)


def test_result_displays_converts_and_plots(narrow_band_test):
    from matplotlib.figure import Figure

    result = dataclasses.replace(narrow_band_test[1], warnings=("<b>",))
    assert len(repr(result)) < 600 and "177.8" in repr(result)
    assert "<table>" in result._repr_html_() and "<b>" not in result._repr_html_()
    assert result.to_dataframe()["frequency_hz"].tolist() == pytest.approx([177.8, 181], abs=0.05)
    frequency_hz, magnitudes = result.plot(ax=Figure().subplots()).lines[0].get_data()
    assert 177 < frequency_hz[np.nanargmax(magnitudes)] < 182


def test_compute_frf_rejects_hits_at_different_points(narrow_band_test):
    with pytest.raises(InputError, match="p1 and p5"):
        compute_frf(narrow_band_test[0])


def test_analyse_ambient_identifies_mode_in_array():
    pole = np.exp(poles([12], [1.0])[0] / 100)
    samples = lfilter([1], [1, -2 * pole.real, abs(pole) ** 2], np.random.default_rng(0).normal(size=30_000))
    (mode,) = analyse_ambient(samples, 100, Settings(bands=(Band(8, 16),))).modes
    assert mode.frequency_hz == pytest.approx(12, abs=0.05)
    with pytest.raises(InputError, match=r"give \(channels, samples\)"):
        analyse_ambient(samples.reshape(-1, 2), 100)


def test_package_resolves_every_public_name():
    assert all(getattr(hrma_lite, name) for name in hrma_lite.__all__)
