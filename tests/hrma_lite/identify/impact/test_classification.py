"""Tests that distinguish modes from tones, distortion, support modes and amplitude dependence."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.io import wavfile

from harness.references import read_hits
from hrma_lite import Band, Hit, Mode, Settings, analyse
from hrma_lite.identify.evidence import compute_posterior_probability
from hrma_lite.identify.impact.classification.distortion import compute_log_odds_vs_distortion
from hrma_lite.identify.impact.classification.support import label_support_modes
from hrma_lite.simulation import Flaws, Structure, Tap, poles, synthesise

FRAME_HZ = [2.5, 7.3, 12.0]


def generate_noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def synthesise_decay(times_s, hz, damping_ratio, amplitude=1.0):
    return (
        amplitude
        * (times_s >= 0)
        * np.exp(-math.tau * hz * damping_ratio * np.maximum(times_s, 0))
        * np.sin(math.tau * hz * times_s)
    )


def get_frequencies_hz(candidates):
    return [candidate.frequency_hz for candidate in candidates]


def analyse_bands(hits, *bands):
    return analyse(hits, Settings(bands=[Band(*band) for band in bands]))


def analyse_as_wav(directory, rate_hz, samples):
    wavfile.write(directory / "tap.wav", rate_hz, samples.astype("f4"))
    return analyse(read_hits(directory / "tap.wav"))


def analyse_as_csv(directory, header, *columns):
    np.savetxt(directory / "tap.csv", np.column_stack(columns), "%.9g", ",", header=header, comments="")
    return analyse(read_hits(directory / "tap.csv"))


def analyse_frame(directory, noise_floors, motions):
    """Analyse a CSV file of a three-storey frame, struck at 1 s and sampled at 50 S/s."""
    force = 0.01 * generate_noise(9000) + 100 * (np.arange(9000) == 50)
    shapes = np.sin(np.pi * np.outer([1, 2, 3], [1, 3, 5]) / 7)
    columns = np.arange(9000) / 50, force, *(noise_floors + shapes @ motions)
    return analyse_as_csv(directory, "time (s),force (N),a1,a2,a3", *columns)


def synthesise_softening_decay(times_s, hz, decay_per_s, shift_fraction):
    """Return a decay with, at impact, `shift_fraction` lower frequency and 2.5 times the decay rate."""
    envelope = np.exp(-decay_per_s * np.maximum(times_s, 0))
    amplitude = (times_s >= 0) * envelope / (1 + 1.5 * (1 - envelope))
    return amplitude * np.sin(
        math.tau
        * hz
        * np.cumsum((times_s > 0) * (1 - shift_fraction * amplitude))
        * (times_s[1] - times_s[0])
    )


def test_compute_posterior_probability_follows_bayes_rule():
    weights = np.array([6.0, 1.0, 0.5, 2.5])  # prior times likelihood: the mode, then the alternatives
    assert compute_posterior_probability(*np.log(weights[0] / weights[1:])) == pytest.approx(0.6)
    assert compute_posterior_probability() == compute_posterior_probability(math.inf, 1e6) == 1
    assert compute_posterior_probability(50, -1e6) == 0


@pytest.mark.parametrize(
    ("pole", "amplitude", "is_mode"),
    [
        (poles(1000, 4), 0.01, False),
        (poles(1500, 6), 0.01, False),
        (poles(1000, 4), 0.8, True),
        (poles(1000, 40), 0.01, True),
        (poles(1010, 4), 0.01, True),
    ],
    ids=["square", "cube", "too strong", "another decay", "another frequency"],
)
def test_compute_log_odds_vs_distortion_requires_weak_multiple_of_parent_pole(pole, amplitude, is_mode):
    poles_per_s = np.r_[poles(500, 2), pole]
    parent_log_odds, harmonic_log_odds = compute_log_odds_vs_distortion(
        poles_per_s, np.full(2, 0.01), np.array([1, amplitude]), poles_per_s.imag / 5
    )
    assert compute_posterior_probability(parent_log_odds) > 0.99
    assert (compute_posterior_probability(harmonic_log_odds) > 0.5) == is_mode


@pytest.mark.parametrize(
    ("hz", "damping_ratios", "support_count"),
    [
        ([3, 5, 100, 276, 540], [0.02, 0.02, 0.002, 0.002, 0.002], 2),
        ([25, 100, 276, 540], [0.1, 0.002, 0.002, 0.002], 1),
        ([25, 100, 276, 540], [0.002] * 4, 0),
        ([10, 62.7, 175.5, 343.9], [0.005] * 4, 0),
        ([10, 104.4, 326.8, 675.6], [0.005] * 4, 0),
        ([100, 276, 540, 893], [0.002] * 4, 0),
        ([], [], 0),
    ],
    ids=["cords", "foam", "a low mode", "cantilever", "tip mass", "free beam", "none"],
)
def test_label_support_modes_labels_only_suspension_modes_as_support(hz, damping_ratios, support_count):
    stds = {"frequency_std_hz": 0.01, "decay_std_per_s": 0.01}
    modes = [
        Mode(frequency_hz=f, decay_per_s=math.tau * f * ratio, damping_ratio=ratio, **stds)
        for f, ratio in zip(hz, damping_ratios, strict=True)
    ]
    kinds = [mode.kind for mode in label_support_modes(modes)]
    assert kinds == ["support"] * support_count + ["elastic"] * (len(hz) - support_count)


@pytest.mark.parametrize("precedes_impact", [True, False])
def test_analyse_reports_tone_only_if_present_before_impact(precedes_impact):
    tap = Tap(pre_trigger_s=0.2)
    hit = synthesise(poles(212, 8), [1j], rate_hz=2000, tap=tap, flaws=Flaws(snr_db=40))
    times_s = np.arange(2000) / 2000 - 0.2
    sinusoid = (
        0.3 * hit.responses.max() * np.sin(math.tau * 250 * times_s) * (precedes_impact | (times_s >= 0))
    )
    result = analyse_bands([dataclasses.replace(hit, responses=hit.responses + sinusoid)], (200, 260))
    modes, tones = ([212], [250]) if precedes_impact else ([212, 250], [])
    assert get_frequencies_hz(result.modes) == pytest.approx(modes, abs=0.01)
    assert get_frequencies_hz(result.tones) == pytest.approx(tones, abs=0.01)


def test_analyse_reports_upper_bound_for_unmeasurably_slow_decay():
    hit = synthesise(
        poles([212, 250], [8, 0.002]),
        [1j, 0.1j],
        rate_hz=2000,
        tap=Tap(pre_trigger_s=0.2),
        flaws=Flaws(snr_db=20),
    )
    fast_mode, slow_mode = analyse_bands([hit], (200, 260)).modes
    assert fast_mode.decay_upper_bound_per_s is None
    assert slow_mode.frequency_hz == pytest.approx(250, abs=0.02)
    assert 0.002 < slow_mode.decay_upper_bound_per_s < 0.1


def test_analyse_reports_mode_for_short_record_of_slow_decay(tmp_path):
    times_s = np.arange(19200) / 48000 - 0.01
    samples = (
        synthesise_decay(times_s, 1100, 1.5e-5)
        + synthesise_decay(times_s, 3030, 4e-4, 2)
        + synthesise_decay(times_s, 5940, 4e-4, 3)
        + 1e-3 * generate_noise(19200)
    )
    result = analyse_as_wav(tmp_path, 48000, samples / 8)
    assert get_frequencies_hz(result.modes) == pytest.approx([1100, 3030, 5940], abs=0.01)
    assert [mode.damping_ratio for mode in result.modes] == pytest.approx([1.5e-5, 4e-4, 4e-4], rel=0.02)
    assert result.tones == ()


def test_analyse_reports_bar_modes_from_short_record_without_pre_trigger():
    """The first two modes lose only 5 and 9 % of their amplitude within the record."""
    true_poles = poles([1320, 3640, 7130], [0.2, 0.36, 14])
    samples = np.array([0.1, 0.03, 0.3]) @ np.exp(np.outer(true_poles, np.arange(40, 11065) / 44100)).imag
    result = analyse([Hit(rate_hz=44100, responses=samples + 1e-4 * generate_noise(11025))])
    assert [mode.pole_per_s for mode in result.modes] == pytest.approx(true_poles, abs=0.01)
    assert result.tones == ()


def test_analyse_does_not_split_softening_modes_under_ambient_excitation(tmp_path):
    times_s, motions = np.arange(9000) / 50, []
    for order, (hz, decay) in enumerate(zip(FRAME_HZ, [0.05, 0.1, 0.15], strict=True)):
        spectrum = np.fft.rfft(generate_noise(9000, 5 + order)) * np.fft.rfft(
            synthesise_decay(times_s, hz, decay / math.tau / hz)
        )
        ambient_response = np.fft.irfft(spectrum)
        motions.append(
            synthesise_softening_decay(times_s - 1, hz, decay, 0.01)
            + 0.02 * ambient_response / ambient_response.std()
        )
    result = analyse_frame(tmp_path, 0.02 * generate_noise((3, 9000), 1), motions)
    assert get_frequencies_hz(result.modes) == pytest.approx(FRAME_HZ, rel=0.005)


def test_analyse_drops_harmonic_of_nonlinear_sensor(tmp_path):
    samples = synthesise_decay(np.arange(16000) / 8000 - 0.02, 500, 3e-4)
    result = analyse_as_wav(
        tmp_path, 8000, 0.5 * (samples + 0.01 * samples**2) + 1e-4 * generate_noise(16000)
    )
    assert get_frequencies_hz(result.modes) == pytest.approx([500], abs=0.01)
    reasons = [candidate.reason for candidate in result.dropped if abs(candidate.frequency_hz - 1000) < 1]
    assert len(reasons) == 1 and "distortion" in reasons[0]


def test_analyse_adds_no_mode_for_increased_noise_after_impact(tmp_path):
    times_s = np.arange(9000) / 50 - 1
    noise_floors = (
        0.02 * generate_noise((3, 9000), 1) * (1 + 2 * (times_s >= 0) * np.exp(-np.maximum(times_s, 0) / 2))
    )
    result = analyse_frame(
        tmp_path, noise_floors, [synthesise_decay(times_s, hz, 0.002, 0.1) for hz in FRAME_HZ]
    )
    assert get_frequencies_hz(result.modes) == pytest.approx(FRAME_HZ, rel=0.001)


def test_analyse_adds_no_harmonic_for_clipping_with_uneven_timestamps(tmp_path):
    times_s = np.cumsum(np.where(np.arange(1500) // 150 % 2, 2.06e-3, 1.94e-3))
    samples = np.clip(synthesise_decay(times_s - 0.5, 19, 0.05, 40) + 0.01 * generate_noise(1500), -16, 16)
    result = analyse_as_csv(tmp_path, "time (s),acc (g)", times_s, samples)
    assert get_frequencies_hz(result.modes) == pytest.approx([19], abs=0.05)
    assert result.modes[0].damping_ratio == pytest.approx(0.05, rel=0.05)
    assert any("clip" in flag for flag in result.hits[0].flags)


def test_analyse_finds_high_modes_after_soft_first_tap():
    structure = Structure(poles([300, 2500, 4000], [40, 60, 80]), [[1j, 1j, -1j]])
    options = {"duration_s": 0.25, "flaws": Flaws(snr_db=40)}
    soft_hits = structure.hits(tap=Tap(width_s=3e-3), seed=1, **options)
    hard_hits = structure.hits(tap=Tap(width_s=1.5e-4), hits_per_point=5, **options)
    assert get_frequencies_hz(analyse(soft_hits + hard_hits).modes) == pytest.approx(
        [300, 2500, 4000], abs=0.1
    )


@pytest.fixture(scope="module")
def softening_and_weak_mode_hits():
    times_s = np.arange(4000) / 2000 - 0.02
    samples = synthesise_softening_decay(times_s, 200, 2.0, 0.005) + synthesise_decay(
        times_s, 730, 1e-3, 0.03
    )
    force = 2000.0 * (np.arange(4000) == 40)
    return [
        Hit(rate_hz=2000, responses=samples + 0.01 * generate_noise(4000, seed), force=force)
        for seed in range(3)
    ]


def test_analyse_retains_weak_mode_when_other_band_is_amplitude_dependent(softening_and_weak_mode_hits):
    (single_band_mode,) = analyse_bands(softening_and_weak_mode_hits, (700, 760)).modes
    _, two_band_mode = analyse_bands(softening_and_weak_mode_hits, (180, 220), (700, 760)).modes
    assert single_band_mode.frequency_hz == pytest.approx(730, abs=0.1)
    assert two_band_mode.pole_per_s == pytest.approx(
        single_band_mode.pole_per_s, abs=0.1 * single_band_mode.decay_std_per_s
    )
    assert two_band_mode.amplitude_dependence is None


def test_analyse_reports_amplitude_dependence_and_low_amplitude_pole(softening_and_weak_mode_hits):
    (mode,) = analyse_bands(softening_and_weak_mode_hits, (180, 220)).modes
    assert mode.frequency_hz == pytest.approx(200, abs=min(0.15, 2 * mode.frequency_std_hz))
    assert mode.decay_per_s == pytest.approx(2, abs=min(0.4, 2 * mode.decay_std_per_s))
    assert mode.amplitude_dependence.frequency_shift_hz == pytest.approx(-1, rel=0.25)
    assert mode.amplitude_dependence.decay_shift_per_s == pytest.approx(3, rel=0.25)


@pytest.mark.parametrize(("shift_fraction", "noise_std"), [(0.002, 1e-3), (0.005, 1e-3), (0.01, 1e-2)])
def test_analyse_does_not_split_softening_mode_at_high_snr(shift_fraction, noise_std):
    samples, force = (
        synthesise_softening_decay(np.arange(4000) / 2000 - 0.02, 200, 2.0, shift_fraction),
        np.arange(4000) == 40,
    )
    hits = [
        Hit(rate_hz=2000, responses=samples + noise_std * generate_noise(4000, seed), force=force)
        for seed in range(3)
    ]
    (mode,) = analyse_bands(hits, (180, 220)).modes
    assert mode.frequency_hz == pytest.approx(200, abs=2 * mode.frequency_std_hz)
    assert mode.decay_per_s == pytest.approx(2, abs=2 * mode.decay_std_per_s)


def test_analyse_flags_saturated_hit_without_biasing_poles():
    """The saturation is soft, so no sample is at a clip level."""
    true_poles = poles([212, 263, 331], [8, 10, 12])
    structure = Structure(true_poles, 1j * (1 + 0.3 * generate_noise((6, 3))))
    hits = structure.hits(rate_hz=2000, flaws=Flaws(snr_db=50))
    limit = 0.6 * np.abs(hits[2].responses).max()
    hits[2] = dataclasses.replace(hits[2], responses=limit * np.arcsinh(hits[2].responses / limit))
    result = analyse_bands(hits, (190, 350))
    assert [mode.pole_per_s for mode in result.modes] == pytest.approx(true_poles, abs=0.02)
    assert [hit.source for hit in result.hits if "poor_fit" in hit.flags] == [hits[2].source]
    assert any(hits[2].source in warning for warning in result.warnings)
