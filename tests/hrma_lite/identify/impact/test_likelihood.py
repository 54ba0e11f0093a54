"""Tests of the subband, its likelihood and the pole uncertainties against closed-form results."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import stats

from hrma_lite.identify.impact.classification.uncertainty import (
    compute_pole_stds,
    compute_sandwich_stds,
    compute_student_factors,
    estimate_amplitude_bias,
)
from hrma_lite.identify.impact.likelihood.background import make_background_basis
from hrma_lite.identify.impact.likelihood.fit import MODULATION_COUNT, Fit
from hrma_lite.identify.impact.likelihood.model import Model
from hrma_lite.identify.impact.likelihood.noise import (
    COLOUR_TERM_COUNT,
    KNOT_FRACTIONS,
    Noise,
    fit_time_profile,
    fit_variance_terms,
    make_colour_basis,
)
from hrma_lite.identify.impact.likelihood.optimisation import optimise_fit, remove_insignificant_effects
from hrma_lite.identify.impact.likelihood.weights import equalise_noise, estimate_column_variances
from hrma_lite.identify.impact.parameters import PRIORS
from hrma_lite.identify.impact.preprocessing.scratch import Scratch
from hrma_lite.identify.impact.results.solution import MIN_PARENT_ENERGY_RATIO
from hrma_lite.identify.impact.search.alignment import scan_shifts
from hrma_lite.identify.impact.search.close_modes import merge_model_errors
from hrma_lite.identify.impact.subbands.extraction import extract_subband
from hrma_lite.identify.impact.subbands.ring_down import RingDownProfile
from hrma_lite.model.errors import InputError
from hrma_lite.simulation import poles
from tests.hrma_lite.identify.impact.subbands import (
    BIN_COUNT,
    FIRST_BIN,
    POLE,
    RATE_HZ,
    TWO_POLES,
    add_noise,
    build_free_decay,
    build_subband,
    fit_from_poles,
    fit_subband,
    make_times_s,
    synthesise_decay,
)


def compute_exact_spectrum(pole, frequencies_hz, rate_hz):
    """Return the Fourier transform of the sampled Re exp(pole t), as the sum of two geometric series."""
    phasors = np.exp(-1j * math.tau * frequencies_hz / rate_hz)
    return sum(0.5 / rate_hz / (1 - np.exp(root / rate_hz) * phasors) for root in (pole, np.conj(pole)))


def compute_max_relative_error(actual, expected):
    return np.abs(actual - expected).max() / np.abs(expected).max()


@pytest.mark.parametrize("first_bin", [1, FIRST_BIN, 808], ids=["at 0 Hz", "between", "at Nyquist"])
def test_extract_subband_matches_transform_at_any_rate_and_length(first_bin):
    pole = complex(-25, math.tau * (first_bin + 100.3))
    records = [(2000, 1.2), (5120, 3.0), (44100, 1.1)]
    decays = [build_free_decay(synthesise_decay([pole], *record), record[0]) for record in records]
    subband = extract_subband(decays, first_bin, BIN_COUNT, 1.0)
    for spectrum, (rate_hz, _) in zip(subband.spectra, records, strict=True):
        assert (
            compute_max_relative_error(
                spectrum, compute_exact_spectrum(pole, first_bin + np.arange(BIN_COUNT), rate_hz)
            )
            < 1e-4
        )


def test_shift_hits_lowers_frequencies_per_hit():
    shifts_per_s = np.array([9.0, -4.0])
    subband = (
        build_subband(*[synthesise_decay([POLE])] * 2)
        .scale_columns(np.array([2.0, 3.0]))
        .shift_hits(shifts_per_s)
    )
    for spectrum, gain, shift in zip(subband.spectra, (2, 3), shifts_per_s, strict=True):
        expected = gain * compute_exact_spectrum(POLE, subband.frequencies_hz + shift / math.tau, RATE_HZ)
        assert compute_max_relative_error(spectrum, expected) < 2e-3


def test_compute_lorentzians_matches_laplace_transform_and_derivative():
    subband, pole, step = build_subband(synthesise_decay([POLE])), np.array([POLE]), 1e-4
    lorentzian = subband.compute_lorentzians(pole)
    assert compute_max_relative_error(lorentzian, 1 / (1j * math.tau * subband.frequencies_hz - POLE)) < 1e-3
    assert (
        compute_max_relative_error(
            (subband.compute_lorentzians(pole + step) - subband.compute_lorentzians(pole - step))
            / (2 * step),
            lorentzian**2,
        )
        < 1e-5
    )


def test_fit_log_likelihood_matches_dense_multivariate_normal():
    """The covariance is built independently, from the closed-form transform of the Laguerre functions."""
    rng = np.random.default_rng(0)
    subband = equalise_noise(
        build_subband(*(add_noise(synthesise_decay(TWO_POLES), 0.05, seed) for seed in range(3)))
    )
    noise = Noise(
        rng.uniform(0, 2, len(KNOT_FRACTIONS)), rng.uniform(0.5, 2, COLOUR_TERM_COUNT), np.array([3.0, 0.5])
    )
    variances = np.array([[4e3, 30, 20], [2e3, 5, 40]])
    background = rng.uniform(1, 9, len(make_background_basis(BIN_COUNT)))
    model = Model(
        poles_per_s=TWO_POLES,
        pole_ids=np.arange(2),
        next_pole_id=2,
        variances=variances,
        background_variances=background,
        noise=noise,
    )
    fit = Fit(subband, model)

    def build_projector(shape):
        return np.outer(shape, shape.conj()) / np.vdot(shape, shape).real

    s = 1j * math.tau * subband.frequencies_hz
    peaks = np.abs(TWO_POLES.real[:, None] / (s - TWO_POLES[:, None])) ** 2
    colour = np.sqrt(
        noise.colour_variances @ make_colour_basis(BIN_COUNT, FIRST_BIN) + noise.pole_variances @ peaks
    )
    time_profile = np.exp(np.interp(np.linspace(0, 1, BIN_COUNT), KNOT_FRACTIONS, noise.log_time_knots))
    dft = colour[:, None] * np.fft.fft(np.eye(BIN_COUNT), norm="ortho")
    covariance = dft * time_profile @ dft.conj().T
    for pole, lorentzian, (lorentzian_variance, slope_variance, modulation_variance) in zip(
        TWO_POLES, subband.compute_lorentzians(TWO_POLES), variances, strict=True
    ):
        slope = lorentzian**2 - build_projector(lorentzian) @ lorentzian**2
        covariance += lorentzian_variance * build_projector(lorentzian) + slope_variance * build_projector(
            slope
        )
        for order in range(MODULATION_COUNT):
            laguerre = (s + pole.conjugate()) ** (order + 2) / (s - pole) ** (order + 3)
            covariance += (
                modulation_variance * PRIORS.modulation_power_ratio**order * build_projector(laguerre)
            )
    covariance += make_background_basis(BIN_COUNT).T * background @ make_background_basis(BIN_COUNT).conj()

    # The overall scale is at its maximum, and the constant pi of each complex sample is omitted.
    scale = np.vdot(subband.spectra.T, np.linalg.solve(covariance, subband.spectra.T)).real / (3 * BIN_COUNT)
    real_covariance = (
        scale / 2 * np.block([[covariance.real, -covariance.imag], [covariance.imag, covariance.real]])
    )
    normal = stats.multivariate_normal(
        cov=stats.Covariance.from_cholesky(np.linalg.cholesky(real_covariance))
    )
    expected = normal.logpdf(np.hstack([subband.spectra.real, subband.spectra.imag])).sum()
    assert fit.scale == pytest.approx(scale)
    assert fit.log_likelihood == pytest.approx(expected + 3 * BIN_COUNT * math.log(math.pi), abs=1e-6)


@pytest.mark.parametrize("hit_count", [2, 8])
def test_fit_pole_covariance_matches_cramer_rao_bound(hit_count):
    """For a unit cosine, decay and angular frequency each have the variance 16 std^2 decay^3 / rate."""
    std = 0.01
    fit = remove_insignificant_effects(
        fit_subband(
            build_subband(*(add_noise(synthesise_decay([POLE]), std, seed) for seed in range(hit_count)))
        )
    )
    bound = math.sqrt(16 * std**2 * -(POLE.real**3) / RATE_HZ / hit_count)
    assert fit.pole_count == 1
    # The background absorbs a small part of the Lorentzian's tails.
    assert 0.9 < math.sqrt(fit.pole_covariance[0, 0].real / 2) / bound < 1.4
    assert abs(fit.poles_per_s[0] - POLE) < 4 * bound


def test_fit_time_profile_recovers_variance_profile():
    """The variance is 9 times the steady value at impact, and steady after a quarter of the frame."""
    column_count, profile = 400, np.log(9) * np.maximum(1 - np.array(KNOT_FRACTIONS) / 0.25, 0)
    variances = 3 * np.exp(np.interp(np.linspace(0, 1, BIN_COUNT), KNOT_FRACTIONS, profile))
    power = variances * np.random.default_rng(0).gamma(column_count, 1 / column_count, BIN_COUNT)
    knots = np.zeros(len(KNOT_FRACTIONS))
    for _ in range(4):
        knots, steady_variance = fit_time_profile(knots, power, np.ones(BIN_COUNT), column_count)
    assert steady_variance == pytest.approx(3, rel=0.03)
    assert knots == pytest.approx(profile, abs=0.15)


def test_fit_variance_terms_recovers_components_with_reduced_degrees_of_freedom():
    rng = np.random.default_rng(0)
    shapes, true_variances = make_colour_basis(BIN_COUNT, FIRST_BIN)[:3], np.array([8.0, 3.0, 1.0])
    degrees_of_freedom = rng.uniform(0.3, 1, BIN_COUNT)
    power = degrees_of_freedom * (true_variances @ shapes) * rng.gamma(400, 1 / 400, BIN_COUNT)
    fitted_variances = np.ones(3)
    for _ in range(20):
        fitted_variances = fit_variance_terms(shapes, fitted_variances, power, degrees_of_freedom)
    assert fitted_variances == pytest.approx(true_variances, rel=0.06)


def test_optimise_fit_recovers_increased_noise_after_impact():
    std = 0.01 * (1 + 4 * np.exp(-make_times_s() / 0.15))
    fit = optimise_fit(
        fit_subband(build_subband(*(add_noise(synthesise_decay([POLE]), std, seed) for seed in range(16)))),
        tolerance_factor=0.05,
    )
    fractions = np.array([0.1, 0.16, 0.25, 0.5])
    actual = fit.time_profile[(fractions * BIN_COUNT).astype(int)]
    assert np.sqrt(actual) == pytest.approx(1 + 4 * np.exp(-fractions / 0.15), rel=0.2)


def test_scan_shifts_and_optimise_fit_match_true_hit_shifts():
    shifts_per_s = math.tau * np.array([-2.1, 0.4, 1.9, -0.8, 0.6])
    records = [
        add_noise(synthesise_decay(TWO_POLES + 1j * shift), 0.003, seed)
        for seed, shift in enumerate(shifts_per_s)
    ]
    subband = equalise_noise(build_subband(*records))
    scanned_shifts = scan_shifts(subband)
    assert scanned_shifts == pytest.approx(shifts_per_s, abs=math.tau / 8)
    fit = optimise_fit(
        fit_from_poles(subband.shift_hits(scanned_shifts), TWO_POLES, scanned_shifts), tolerance_factor=0.05
    )
    assert fit.model.shifts_per_s == pytest.approx(shifts_per_s, abs=0.1)
    assert fit.model.shift_std_per_s == pytest.approx(np.std(shifts_per_s, ddof=1), rel=0.05)
    # The mean of five frequencies has Student's interval. The prior on a pole narrows it a little.
    interval = stats.t.ppf(0.975, 4) * stats.sem(shifts_per_s)
    assert 1.96 * compute_pole_stds(fit, estimate_amplitude_bias(fit)).imag == pytest.approx(
        [interval] * 2, rel=0.1
    )


def test_merge_model_errors_returns_tail_pole_and_impact_shift():
    """The pole is `tail_pole` + `impact_shift` u, where u = exp(-6 t) approximates the amplitude envelope."""
    tail_pole, impact_shift = complex(-6, math.tau * 400.3), complex(-1.5, -4.0)
    samples = np.exp(tail_pole * make_times_s() + impact_shift * (1 - np.exp(-6 * make_times_s())) / 6).real
    fit = fit_subband(build_subband(*(add_noise(samples, 1e-3, seed) for seed in range(3))))
    (mode,) = merge_model_errors(fit).model.deviations
    assert abs(mode.pole_per_s - tail_pole) < 0.15 * abs(impact_shift)
    assert abs(mode.pole_per_s.imag - tail_pole.imag) < 2 * mode.std_per_s.imag
    assert mode.high_amplitude_shift_per_s == pytest.approx(impact_shift, rel=0.2)


def test_estimate_column_variances_is_proportional_to_hit_noise():
    stds = np.array([1, 1, 10, 1, 3, 1]) * 1e-3
    subband = build_subband(
        *(add_noise(synthesise_decay(TWO_POLES), std, seed) for seed, std in enumerate(stds))
    )
    fit = fit_subband(subband)
    variance_ratios = estimate_column_variances(fit) / fit.subband.gains**2 / stds**2
    assert variance_ratios / np.median(variance_ratios) == pytest.approx(np.ones(6), rel=0.4)


def test_estimate_column_variances_detects_hit_corrupted_during_decay():
    stds = [1e-3 + 0.05 * np.exp(-15 * make_times_s()) * (index == 2) for index in range(6)]
    subband = equalise_noise(
        build_subband(*(add_noise(synthesise_decay(TWO_POLES), std, seed) for seed, std in enumerate(stds)))
    )
    variances = estimate_column_variances(fit_from_poles(subband, TWO_POLES)) / subband.gains**2
    assert variances[2] > 10 * np.delete(variances, 2).max()


@pytest.mark.parametrize("decay_per_s", [0.5, 8, 32])
def test_ring_down_profile_frame_length_matches_decay_time(decay_per_s):
    """The second half of the frame is 40 dB down, at 4.6 nepers; frames come in powers of two."""
    samples = add_noise(synthesise_decay(poles([200, 700], [decay_per_s, 0.3]), duration_s=8), 1e-4, 0)
    profile = RingDownProfile([build_free_decay(samples)], 8.0, RATE_HZ / 2)
    required_s = min(8, 2 * 4.6 / decay_per_s)
    assert 0.7 * required_s <= 8 / 2 ** profile.get_level(195, 205) <= 2 * required_s
    assert profile.get_level(695, 705) == 0
    assert profile.get_energy(700) > MIN_PARENT_ENERGY_RATIO * profile.get_energy(450)


def test_scratch_spills_tables_beyond_budget_to_file(monkeypatch, tmp_path):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    rng = np.random.default_rng(0)
    tables = [rng.standard_normal((3, 100)).view(complex).astype(np.complex64) for _ in range(4)]
    scratch = Scratch(1.5 * tables[0].nbytes)
    stored_tables = [scratch.store_array(table) for table in tables]
    assert [isinstance(stored_table.location, int) for stored_table in stored_tables] == [
        False,
        True,
        True,
        True,
    ]
    for stored_table, table in zip(stored_tables[::-1], tables[::-1], strict=True):
        assert np.array_equal(stored_table.read(), table) and np.array_equal(
            stored_table.read(7, 20), table[:, 7:20]
        )


def test_scratch_reports_full_disk_with_remedy(monkeypatch):
    def raise_disk_full(**_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("tempfile.TemporaryFile", raise_disk_full)
    with pytest.raises(InputError, match=r"No space left.*raise the budget"):
        Scratch(0).store_array(np.ones((1, 8)))


def test_extract_subband_is_equal_from_memory_and_file():
    decay = build_free_decay(synthesise_decay(TWO_POLES))
    file_backed_decay = dataclasses.replace(decay, spectra=Scratch(0).store_array(decay.spectra.read()))
    assert np.array_equal(*extract_subband([decay, file_backed_decay], 1, BIN_COUNT, 1.0).spectra)


@pytest.mark.parametrize("hit_count", [3, 5, 30])
def test_compute_student_factors_matches_t_quantile_ratio(hit_count):
    expected = stats.t.ppf(0.975, hit_count - 1) / stats.norm.ppf(0.975)
    assert compute_student_factors(np.array(hit_count)) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("hit_count", [3, 4, 12])
def test_compute_sandwich_stds_of_unweighted_mean_matches_t_interval(hit_count):
    decays, frequencies = np.random.default_rng(hit_count).normal(0, [[1], [5]], (2, hit_count))
    hit_estimates = (decays + 1j * frequencies)[:, None]
    (std,) = compute_sandwich_stds(
        (hit_estimates - hit_estimates.mean()) / hit_count, np.full((hit_count, 1), 1 / hit_count)
    )
    for actual, values in ((std.real, decays), (std.imag, frequencies)):
        assert 1.96 * actual == pytest.approx(stats.t.ppf(0.975, hit_count - 1) * stats.sem(values))


def test_compute_sandwich_stds_covers_95_percent_with_unequal_weights():
    fractions = np.array([[0.4], [0.25], [0.15], [0.1], [0.1]])
    hit_estimates = np.random.default_rng(0).standard_normal((5, 4000)) / np.sqrt(fractions)
    means = np.sum(fractions * hit_estimates, axis=0)
    stds = compute_sandwich_stds(
        fractions * (hit_estimates - means) + 0j, np.broadcast_to(fractions, hit_estimates.shape)
    ).real
    assert 0.94 < np.mean(np.abs(means) < 1.96 * stds) < 0.98


def test_compute_pole_stds_matches_t_interval_for_differing_decays():
    """The hits are scaled to equal Fisher information on the decay, so the fit is their unweighted mean."""
    decays_per_s = np.array([11.6, 12.3, 11.9, 12.2])
    records = [math.sqrt(decay**3) * synthesise_decay([1j * POLE.imag - decay]) for decay in decays_per_s]
    subband = equalise_noise(
        build_subband(*(add_noise(record, 0.05, seed) for seed, record in enumerate(records)))
    )
    fit = optimise_fit(fit_from_poles(subband, np.array([POLE])), tolerance_factor=0.05)
    (std,) = compute_pole_stds(fit, estimate_amplitude_bias(fit))
    assert 1.96 * std.real == pytest.approx(stats.t.ppf(0.975, 3) * stats.sem(decays_per_s), rel=0.15)


def test_fit_does_not_count_out_of_band_residual_as_model_error():
    out_of_band_poles = poles([487, 490, 494], [12, 12, 12])
    subband = equalise_noise(build_subband(add_noise(synthesise_decay([POLE, *out_of_band_poles]), 1e-3, 0)))
    full_band_fit = optimise_fit(fit_from_poles(subband, np.array([POLE, out_of_band_poles[1]])), 10)
    narrow_subband = dataclasses.replace(full_band_fit.subband, core_per_s=(math.tau * 340, math.tau * 450))
    assert (
        Fit(narrow_subband, full_band_fit.model).model_error_ratios[0]
        > 10 * full_band_fit.model_error_ratios[0]
    )
