"""Tests of modes whose poles differ between hits: set-ups, different parts and a roving sensor's mass."""

import dataclasses
import math

import numpy as np
import pytest

from harness.field_cases import simulate_roving_sensor
from hrma_lite import Band, Channel, Hit, Settings, analyse
from hrma_lite.modal.shapes import compute_mac
from hrma_lite.simulation import Flaws, Structure, poles

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

DEVIATES = np.array([-1.5, 0.3, 1.1, -0.6, 1.6, -0.1, 0.7, -1.0, 0.1, -0.6])  # with a mean of 0
SHAPE = np.array([1.0, -0.6, 0.8, 0.5, -0.9, 0.7, -1.1, 0.6, 0.9, -0.7])
DIFFERENT_PARTS_WARNING = "different structures"
PANEL_BAND = Band(40, 260)


def analyse_band(hits, low_hz, high_hz):
    return analyse(hits, Settings(bands=(Band(low_hz, high_hz),)))


def simulate_scattered_mode(frequencies_hz, decay_per_s, shape=SHAPE):
    point_poles = -decay_per_s + 1j * math.tau * frequencies_hz[:, None]
    structure = Structure(point_poles.mean(), 1j * shape[:, None], point_poles_per_s=point_poles)
    return structure.hits(rate_hz=2000, flaws=Flaws(snr_db=50))


def simulate_softening_hits(shift_hz, amplitudes):
    """Return hits of a mode at 200 Hz and 6 /s, which is `shift_hz` lower at an amplitude of 1."""
    times_s, force = np.maximum(np.arange(2400) - 40, 0) / 2000, 2000.0 * (np.arange(2400) == 40)
    envelope, rng = np.exp(-6 * times_s), np.random.default_rng(0)
    hits = []
    for index, amplitude in enumerate(amplitudes):
        cycles = 200 * times_s - shift_hz * abs(amplitude) * (1 - envelope) / 6
        samples = amplitude * envelope * np.sin(math.tau * cycles) + rng.normal(0, 1e-3, 2400)
        hits.append(Hit(rate_hz=2000, responses=samples, force=force, point=f"p{index}"))
    return hits


@pytest.mark.parametrize("scatter_bandwidths", [0.5, 1.5, 3.0])
def test_analyse_reports_scattered_poles_as_one_mode(scatter_bandwidths):
    decay_per_s = 4.0
    frequencies_hz = 400 + scatter_bandwidths * decay_per_s / math.pi * DEVIATES
    (mode,) = analyse_band(simulate_scattered_mode(frequencies_hz, decay_per_s), 370, 430).modes
    scatter_hz = np.std(frequencies_hz, ddof=1)
    assert mode.frequency_hz == pytest.approx(400, abs=0.1 * scatter_hz)
    assert mode.frequency_scatter_hz == pytest.approx(scatter_hz, rel=0.03)
    assert mode.frequency_std_hz == pytest.approx(scatter_hz / math.sqrt(len(DEVIATES)), rel=0.3)
    assert mode.decay_per_s == pytest.approx(decay_per_s, rel=0.02)
    assert compute_mac(mode.shape_vector, SHAPE) > 0.995
    assert mode.amplitude_dependence is None and mode.unloaded_frequency_hz is None


def test_analyse_scales_shape_with_pole_of_each_clipped_hit():
    """A clipped hit is fitted from a later origin, by which its pole has gained a phase of its own."""
    hits = simulate_scattered_mode(400 + 2 * DEVIATES, 4.0)
    for index in range(0, len(hits), 2):
        limit = 0.5 * np.abs(hits[index].responses).max()
        hits[index] = dataclasses.replace(hits[index], responses=hits[index].responses.clip(-limit, limit))
    (mode,) = analyse_band(hits, 370, 430).modes
    assert compute_mac(mode.shape_vector, SHAPE) > 0.99


def test_analyse_reports_frequency_scatter_only_for_several_hits():
    hits = simulate_scattered_mode(np.full(4, 400.0), 8.0, SHAPE[:4])
    assert analyse_band(hits[:1], 370, 430).modes[0].frequency_scatter_hz is None
    assert 0 <= analyse_band(hits, 370, 430).modes[0].frequency_scatter_hz < 0.002


@pytest.mark.parametrize(("relative_scatter", "is_warned"), [(0.0005, False), (0.008, True)])
def test_analyse_warns_of_different_parts(relative_scatter, is_warned):
    hits = simulate_scattered_mode(400 * (1 + relative_scatter * DEVIATES), 6.0, np.ones(10))
    result = analyse_band([dataclasses.replace(hit, point="p1", force=None) for hit in hits], 370, 430)
    assert [mode.frequency_hz for mode in result.modes] == pytest.approx([400], abs=0.3)
    assert result.modes[0].frequency_scatter_hz == pytest.approx(
        400 * relative_scatter * np.std(DEVIATES, ddof=1), rel=0.03
    )
    assert any(DIFFERENT_PARTS_WARNING in warning for warning in result.warnings) == is_warned


@pytest.mark.parametrize("layout", ["channels", "hit directions", "sensor directions"])
def test_analyse_separates_close_modes_in_orthogonal_directions(layout):
    """No record contains both modes, so only the direction distinguishes them from one scattered mode."""
    true_poles, hits = poles([400, 408], [6, 6]), []
    if layout == "channels":
        hits = Structure(true_poles, 1j * SHAPE[:4, None, None] * np.eye(2)).hits(
            rate_hz=2000, flaws=Flaws(snr_db=50)
        )
    for pole, axis in zip(true_poles, "XY", strict=True) if not hits else ():
        fields = (
            {"direction": f"+{axis}"}
            if layout == "hit directions"
            else {"channels": (Channel("a", direction=f"+{axis}"),)}
        )
        for hit in simulate_scattered_mode(np.full(4, pole.imag / math.tau), 6.0, SHAPE[:4]):
            hits.append(dataclasses.replace(hit, point=hit.point + axis, **fields))
    modes = analyse_band(hits, 370, 430).modes
    assert [mode.pole_per_s for mode in modes] == pytest.approx(true_poles, abs=0.05)
    assert all(mode.frequency_scatter_hz < 0.01 for mode in modes)


@pytest.mark.parametrize("second_hz", [309, 324])
def test_analyse_separates_modes_that_each_have_a_node_at_one_of_two_points(second_hz):
    """The other two modes are equal in both hits, so the structure has not changed by 3 or 8 %."""
    true_poles = poles([150, 300, second_hz, 500], [3, 6, 6, 9])
    structure = Structure(true_poles, 1j * np.array([[1, 1, 0, 0.6], [0.5, 0, 1, -1]]))
    result = analyse(structure.hits(rate_hz=2000, flaws=Flaws(snr_db=45)))
    assert [mode.frequency_hz for mode in result.modes] == pytest.approx(structure.frequencies_hz, abs=0.01)


@pytest.fixture(scope="module")
def loaded_panel():
    """The unloaded panel, and its hits with a roving sensor of 0.7 % of its mass."""
    return simulate_roving_sensor(0.007, (0.002, 0.006), seed=11)


@pytest.fixture(scope="module")
def loaded_panel_result(loaded_panel):
    return analyse(loaded_panel[1], Settings(bands=(PANEL_BAND,)))


def test_analyse_extrapolates_to_unloaded_frequencies(loaded_panel, loaded_panel_result):
    panel = dataclasses.replace(loaded_panel[0], band=PANEL_BAND)
    for mode, unloaded_hz in zip(loaded_panel_result.modes, panel.frequencies_hz[panel.in_band], strict=True):
        assert mode.frequency_hz < 0.999 * unloaded_hz
        assert mode.unloaded_frequency_hz == pytest.approx(unloaded_hz, rel=0.001)
        assert (
            abs(mode.unloaded_frequency_hz - unloaded_hz)
            < 1.96 * mode.unloaded_frequency_std_hz
            < 0.002 * unloaded_hz
        )
    assert not any(DIFFERENT_PARTS_WARNING in warning for warning in loaded_panel_result.warnings)


def test_analyse_recovers_unloaded_shapes_and_damping(loaded_panel, loaded_panel_result):
    panel = dataclasses.replace(loaded_panel[0], band=PANEL_BAND)
    for mode, index in zip(loaded_panel_result.modes, np.flatnonzero(panel.in_band), strict=True):
        assert compute_mac(mode.shape_vector, panel.shapes[:, index]) > 0.99
        assert mode.decay_per_s == pytest.approx(panel.decays_per_s[index], rel=0.05)


def test_analyse_reports_no_unloaded_frequency_without_sensor_mass():
    panel, hits = simulate_roving_sensor(0.0, (0.002, 0.006), seed=11)
    modes = analyse(hits, Settings(bands=(PANEL_BAND,))).modes
    assert len(modes) == dataclasses.replace(panel, band=PANEL_BAND).in_band.sum()
    assert all(mode.unloaded_frequency_hz is None and mode.frequency_scatter_hz < 0.01 for mode in modes)


@pytest.mark.parametrize(("roving", "unloaded_hz"), [("sensor", 400), (None, 400), ("hammer", None)])
def test_analyse_reports_unloaded_frequency_only_if_sensor_may_rove(roving, unloaded_hz):
    """By Rayleigh's quotient, a mass m divides the squared frequency by 1 + m shape^2."""
    mass_ratios = 1 + 0.02 * SHAPE**2
    hits = simulate_scattered_mode(400 / np.sqrt(mass_ratios), 4.0, SHAPE / mass_ratios)
    (mode,) = analyse_band([dataclasses.replace(hit, roving=roving) for hit in hits], 370, 430).modes
    assert mode.unloaded_frequency_hz == (unloaded_hz and pytest.approx(unloaded_hz, rel=2e-4))


def test_analyse_does_not_attribute_softening_to_sensor_mass():
    (mode,) = analyse_band(simulate_softening_hits(1.5, SHAPE * np.linspace(0.3, 1, 10)), 180, 220).modes
    assert mode.frequency_hz == pytest.approx(200, abs=0.15)
    assert mode.amplitude_dependence.frequency_shift_hz < -0.4
    assert mode.unloaded_frequency_hz is None


@pytest.mark.parametrize(("shift_hz", "is_reported"), [(0.1, False), (0.3, False), (1.5, True)])
def test_analyse_reports_amplitude_dependence_only_if_comparable_to_bandwidth(shift_hz, is_reported):
    """The half-power bandwidth is 1.9 Hz, and all the shifts are far above the noise."""
    (mode,) = analyse_band(simulate_softening_hits(shift_hz, np.ones(3)), 180, 220).modes
    assert mode.frequency_hz == pytest.approx(200, abs=2 * mode.frequency_std_hz)
    assert (mode.amplitude_dependence is not None) == is_reported


def test_keep_hz_warns_that_mode_is_removed():
    hits = simulate_scattered_mode(400 + 2 * DEVIATES, 4.0)
    result = analyse(hits, Settings(bands=(Band(370, 430),), remove_hz=(400,), keep_hz=(400.2,)))
    assert result.modes == ()
    assert sum("the mode there is removed" in warning for warning in result.warnings) == 1


@pytest.mark.parametrize("mode_wander", [1e-3, 2e-3])
@pytest.mark.parametrize("seed", range(2))
def test_analyse_resolves_paper_twins_whose_poles_vary_between_hits(mode_wander, seed):
    """Each pole moves by up to a seventh of their gap, which one hierarchical mode must not absorb."""
    rng = np.random.default_rng(seed)
    structure = Structure(poles([177.8, 181.0], [17.4, 22.4]), 1j * rng.standard_normal((25, 2)))
    hits = structure.hits(rate_hz=2000, flaws=Flaws(snr_db=60, mode_wander=mode_wander), seed=rng)
    modes = analyse(hits, Settings(bands=(Band(150, 220),))).modes
    assert [mode.frequency_hz for mode in modes] == pytest.approx([177.8, 181.0], abs=0.4)
