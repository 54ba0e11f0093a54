"""Tests of FRFs with an analyser's errors: a Hann window, truncation, and noise beyond the excitation."""

import math

import numpy as np
import pytest
from scipy import signal

from harness.field_cases import simulate_shaker_test, simulate_truncated_hammer_test
from hrma_lite import Band, Settings, analyse
from hrma_lite.dsp.pulse import find_hit_pulse
from hrma_lite.formats.interpret.frf.impulse_response import compute_causality_ratio, is_anticausal
from hrma_lite.identify.impact.preprocessing.free_decay import apply_frf_corrections, extract_free_decay
from hrma_lite.identify.impact.preprocessing.frf_diagnostics import compute_hann_lag_window
from hrma_lite.identify.impact.preprocessing.scratch import Scratch
from hrma_lite.simulation import Structure, poles
from hrma_lite.simulation.analyser import convert_frfs_to_hits

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

STRUCTURE = Structure(poles([140, 390, 655], [15, 35, 50]), [[1j, 1j, 1j]])
FREQUENCIES_HZ = np.arange(4097.0)


def compute_accelerance(poles_per_s):
    s = 1j * math.tau * FREQUENCIES_HZ
    return sum(s**2 / ((s - pole) * (s - pole.conjugate())) for pole in poles_per_s)


def convert_to_hits(frf):
    return convert_frfs_to_hits(STRUCTURE, frf[None, None])


def correct_hits(hits):
    return apply_frf_corrections(
        [extract_free_decay(hit, find_hit_pulse(hit), 0, Scratch(math.inf)) for hit in hits]
    )


@pytest.fixture(scope="module")
def shaker_test():
    return simulate_shaker_test(40, seed=7)


@pytest.fixture(scope="module")
def truncated_test():
    return simulate_truncated_hammer_test(seed=7)


def test_compute_hann_lag_window_matches_numerical_autocorrelation():
    window = signal.windows.hann(512, sym=False)
    expected = np.correlate(window, window, "full")[511:] / (window @ window)
    assert compute_hann_lag_window(np.arange(512) / 512) == pytest.approx(expected, abs=1e-9)


def test_apply_frf_corrections_detects_hann_window_only_in_shaker_frfs(shaker_test, truncated_test):
    assert [decay.hann_duration_s for decay in correct_hits(shaker_test[1])] == pytest.approx([1.0] * 20)
    for hits in (truncated_test[1], convert_to_hits(compute_accelerance(STRUCTURE.poles_per_s))):
        assert all(decay.hann_duration_s is None for decay in correct_hits(hits))


def test_apply_frf_corrections_sets_no_noise_limit_for_excited_frfs(shaker_test, truncated_test):
    for hits in (
        shaker_test[1],
        truncated_test[1],
        convert_to_hits(compute_accelerance(STRUCTURE.poles_per_s)),
    ):
        assert all(decay.noise_limit_hz == math.inf for decay in correct_hits(hits))


def test_analyse_removes_damping_bias_of_hann_window(shaker_test):
    """The lag window alone adds about 2 /s over the first half of the block."""
    beam, hits = shaker_test
    result = analyse(hits, Settings(bands=(Band(100, 280),)))
    assert [mode.frequency_hz for mode in result.modes] == pytest.approx(beam.frequencies_hz[1:4], abs=0.2)
    assert [mode.decay_per_s for mode in result.modes] == pytest.approx(beam.decays_per_s[1:4], rel=0.15)
    assert all(mode.amplitude_dependence is None for mode in result.modes)
    assert result.tones == ()


def test_analyse_does_not_mistake_beating_pairs_for_hann_window():
    """The FRFs are exact. A beat curves the log envelope as the lag window does."""
    true_poles = poles([200, 200.8, 400, 400.9], [1.3, 1.3, 2.5, 2.5])
    structure = Structure(true_poles, 1j * np.random.default_rng(0).uniform(0.7, 1, (6, 4)))
    frfs = structure.residues.imag @ [compute_accelerance([pole])[:801] for pole in true_poles]
    result = analyse(convert_frfs_to_hits(structure, frfs), Settings(bands=(Band(380, 420),)))
    assert [mode.frequency_hz for mode in result.modes] == pytest.approx([400, 400.9], abs=0.01)
    assert [mode.decay_per_s for mode in result.modes] == pytest.approx([2.5, 2.5], rel=0.02)


def test_analyse_finds_modes_that_outlast_frf_block(truncated_test):
    beam, hits = truncated_test
    result = analyse(hits, Settings(bands=(Band(30, 280),)))
    assert [mode.frequency_hz for mode in result.modes] == pytest.approx(beam.frequencies_hz[:4], abs=0.02)
    assert [mode.decay_per_s for mode in result.modes] == pytest.approx(beam.decays_per_s[:4], rel=0.05)
    assert result.tones == ()


@pytest.mark.parametrize("seed", range(3))
def test_analyse_finds_no_mode_beyond_excitation(seed):
    """The force falls to the noise near 1300 Hz. Both noises are windowed, so their ratio has sharp peaks."""
    times_s = np.arange(8192) / 8192
    force = np.fft.rfft(np.exp(-0.5 * ((times_s - 0.01) / 5e-4) ** 2))
    noise = np.fft.rfft(np.random.default_rng(seed).normal(0, 1e-4, (2, 8192)) * (times_s < 0.05))
    result = analyse(
        convert_to_hits((compute_accelerance(STRUCTURE.poles_per_s) * force + noise[0]) / (force + noise[1]))
    )
    assert [mode.frequency_hz for mode in result.modes] == pytest.approx(STRUCTURE.frequencies_hz, abs=0.1)
    assert result.tones == ()
    assert sum("the FRFs are noise" in warning for warning in result.warnings) == 1


def test_is_anticausal_requires_agreement_of_all_bands():
    frf = compute_accelerance(poles([2100, 2900], [30, 40]))
    # A drifting sensor can make the lowest band look like an unstable pole.
    disturbed_frf = frf + 0.5 * compute_accelerance(poles(400, 30)).conj()
    assert compute_causality_ratio(disturbed_frf) < 0.01
    assert is_anticausal(frf.conj()) and not is_anticausal(frf) and not is_anticausal(disturbed_frf)
    modes = analyse(convert_to_hits(disturbed_frf), Settings(bands=(Band(2000, 3000),))).modes
    assert [mode.pole_per_s for mode in modes] == pytest.approx(poles([2100, 2900], [30, 40]), abs=0.5)
