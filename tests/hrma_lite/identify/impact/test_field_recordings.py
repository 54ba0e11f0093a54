"""Tests that each mode of a multi-point recording or a regression file is reported once."""

import pytest

from harness.references import REFERENCES
from hrma_lite import Band, Settings, analyse

OPEN_CASES = "../cases/open/"
REFERENCES_BY_NAME = {reference.path.removeprefix(OPEN_CASES): reference for reference in REFERENCES}


def get_frequencies_hz(result):
    return [mode.frequency_hz for mode in result.modes]


def analyse_reference(recordings, name, *bands):
    reference = REFERENCES_BY_NAME[name]
    if not (recordings / reference.path).exists():
        pytest.skip(f"{reference.path} is missing from HRMA_TEST_DATA")
    return analyse(reference.load_hits(recordings), Settings(bands=tuple(Band(*band) for band in bands)))


@pytest.mark.parametrize(
    ("name", "bands"),
    [
        ("turbine-blade", [(430, 460), (850, 880), (1000, 1030), (1535, 1575)]),
        ("roving-setups", [(60, 3100)]),
        ("shaker-beam", [(10, 600)]),
    ],
    ids=["turbine-blade", "roving-setups", "shaker-beam"],
)
def test_analyse_reports_each_peak_of_recording_once(recordings, name, bands):
    result, reference = analyse_reference(recordings, name, *bands), REFERENCES_BY_NAME[name]
    mode_counts = {
        peak_hz: sum(abs(mode.frequency_hz / peak_hz - 1) < reference.tolerance for mode in result.modes)
        for peak_hz in reference.expected_hz
    }
    assert mode_counts == dict.fromkeys(reference.expected_hz, 1)
    assert result.tones == ()


@pytest.mark.parametrize(
    "name",
    [
        "roving_setups_as_columns.npz",
        "softening_frfs.npz",
        "shaker_h1_frfs.npz",
        "truncated_frfs.npz",
        "frf_beyond_excitation.csv",
        "short_bar_decay.wav",
    ],
)
def test_analyse_reports_exactly_the_simulated_modes(recordings, name):
    result, reference = analyse_reference(recordings, name), REFERENCES_BY_NAME[name]
    assert get_frequencies_hz(result) == pytest.approx(reference.expected_hz, rel=reference.tolerance)
    assert all(mode.kind == "elastic" for mode in result.modes)
    assert result.tones == ()


def test_analyse_finds_no_mode_in_noise_of_clarinet_impedance(recordings):
    result = analyse_reference(recordings, "clarinet")
    assert result.modes and max(get_frequencies_hz(result)) < 15000


def test_analyse_extrapolates_frfs_to_unloaded_frequencies(recordings):
    result = analyse_reference(recordings, "roving_sensor_mass.npz")
    assert [mode.unloaded_frequency_hz for mode in result.modes] == pytest.approx([180, 310, 440], rel=0.001)


def test_analyse_names_sensor_and_points_of_dropout(recordings):
    result, reference = analyse_reference(recordings, "sensor_dropout"), REFERENCES_BY_NAME["sensor_dropout"]
    assert get_frequencies_hz(result) == pytest.approx(reference.expected_hz, rel=0.001)
    (warning,) = (warning for warning in result.warnings if "Sensor" in warning)
    assert f"Sensor {result.modes[0].shape[2].channel} " in warning
    assert ", ".join(reference.faulty_points) in warning


def test_analyse_measures_damping_from_repeated_footfalls(recordings):
    (mode,) = analyse_reference(recordings, "repeated_footfalls.csv").modes
    assert mode.frequency_hz == pytest.approx(8.3, rel=0.012)
    assert mode.damping_ratio == pytest.approx(0.0125, rel=0.25)
    assert mode.decay_upper_bound_per_s is None


def test_analyse_warns_that_batch_has_different_parts(recordings):
    result = analyse_reference(recordings, "part_batch")
    assert get_frequencies_hz(result) == pytest.approx([210, 470, 820], rel=0.012)
    assert sum("different structures" in warning for warning in result.warnings) == 1
