"""Tests of the pole search and of the alternative hypotheses to a mode, against closed-form results."""

import dataclasses
import math

import numpy as np
import pytest

from hrma_lite.identify.impact.classification import log_odds
from hrma_lite.identify.impact.classification.tones import compute_log_odds_vs_tone
from hrma_lite.identify.impact.likelihood.background import make_background_basis
from hrma_lite.identify.impact.likelihood.fit import Fit
from hrma_lite.identify.impact.likelihood.optimisation import optimise_fit, remove_insignificant_effects
from hrma_lite.identify.impact.likelihood.weights import equalise_noise
from hrma_lite.identify.impact.parameters import PRIORS
from hrma_lite.identify.impact.search import moves
from hrma_lite.identify.impact.search.close_modes import _fit_nearest_lorentzian
from hrma_lite.identify.impact.search.proposal import Subspace
from hrma_lite.identify.impact.search.scan import find_missing_poles
from hrma_lite.identify.impact.subbands.ring_down import RingDownProfile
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


def compute_noise_std(snr, decay_per_s):
    """Return the noise std for `snr`. A unit cosine's decay has the energy rate / (8 decay)."""
    return math.sqrt(RATE_HZ / (8 * decay_per_s) / snr)


def build_multipoint_subband(records):
    subband = build_subband(*records)
    decays = [dataclasses.replace(decay, point=str(index)) for index, decay in enumerate(subband.decays)]
    return equalise_noise(dataclasses.replace(subband, decays=decays))


@pytest.mark.parametrize(("distance_bins", "width_bins"), [(4, 3), (10, 1), (30, 10), (100, 5)])
@pytest.mark.parametrize("side", [-1, 1])
def test_make_background_basis_spans_tail_of_out_of_subband_mode(distance_bins, width_bins, side):
    centre = (BIN_COUNT - 1) / 2
    lorentzian_tail = 1 / (
        width_bins + 1j * (np.arange(BIN_COUNT) - centre - side * (centre + distance_bins))
    )
    shapes = make_background_basis(BIN_COUNT)
    assert np.linalg.norm(
        lorentzian_tail - lorentzian_tail @ shapes.conj().T @ shapes
    ) < 0.01 * np.linalg.norm(lorentzian_tail)


@pytest.mark.parametrize("noise_std", [0, 1e-3])
def test_propose_poles_returns_poles_and_energies(noise_std):
    subband = build_subband(add_noise(synthesise_decay(TWO_POLES), noise_std, 0))
    estimated_poles, energies = Subspace(subband).propose_poles(subband)
    order = np.argsort(estimated_poles.imag)
    assert (
        np.abs((estimated_poles[order] - TWO_POLES) / TWO_POLES.real).max() < 0.05
    )  # of the half-width: enough to start Gauss-Newton
    # By Parseval's theorem, minus the tails outside the subband.
    assert energies[order] == pytest.approx(1 / (8 * -TWO_POLES.real), rel=0.08)


@pytest.mark.parametrize("hit_count", [1, 12])
def test_subspace_order_averages_below_one_for_tapered_noise(hit_count):
    orders = [
        Subspace(
            build_subband(*(add_noise(0 * make_times_s(), 1, [draw, index]) for index in range(hit_count)))
        ).order
        for draw in range(10)
    ]
    assert np.mean(orders) < 1


def test_propose_poles_finds_weak_mode_across_subband():
    for offset_bins in (32, 96, 160):
        pole = poles(FIRST_BIN + offset_bins, 4)
        subband = build_subband(add_noise(synthesise_decay(pole), compute_noise_std(200, 4), 0))
        assert np.abs(Subspace(subband).propose_poles(subband)[0] - pole).min() < 2


def test_find_missing_poles_returns_only_unfitted_pole():
    subband = equalise_noise(build_subband(add_noise(synthesise_decay(TWO_POLES), 0.01, 0)))
    (estimated_poles, *_), _ = find_missing_poles(optimise_fit(fit_from_poles(subband, TWO_POLES[:1])))
    assert abs(estimated_poles.imag - TWO_POLES[1].imag) < -TWO_POLES[1].real
    assert len(find_missing_poles(optimise_fit(fit_from_poles(subband, TWO_POLES)))[0]) == 0


def test_compute_removal_loss_matches_refit_without_pole():
    subband = equalise_noise(
        build_subband(*(add_noise(synthesise_decay(TWO_POLES), 0.4, index) for index in range(2)))
    )
    fit = optimise_fit(fit_from_poles(subband, TWO_POLES))
    pole_variances = dataclasses.replace(fit.model.noise, pole_variances=np.zeros(2))
    fit = Fit(subband, dataclasses.replace(fit.model, noise=pole_variances))
    reduced_fit = Fit(subband, fit.model.select_poles(np.array([1])))
    # The refit also adapts the scale, which `compute_removal_loss` holds fixed.
    samples, ratio = subband.column_count * BIN_COUNT, reduced_fit.scale / fit.scale
    expected = fit.log_likelihood - reduced_fit.log_likelihood + samples * (ratio - 1 - math.log(ratio))
    assert fit.compute_removal_loss(0) == pytest.approx(expected, rel=1e-6)


def test_split_poles_initialises_poles_near_close_pair():
    close_poles = POLE + np.array([-3j, 3j])
    shapes = np.random.default_rng(0).standard_normal((16, 2))
    records = [
        add_noise(row @ [synthesise_decay([pole]) for pole in close_poles], 1e-3, index)
        for index, row in enumerate(shapes)
    ]
    single_pole_fit = optimise_fit(fit_from_poles(build_multipoint_subband(records), np.array([POLE])))
    assert np.abs(moves.split_poles(single_pole_fit, np.array([0])).poles_per_s - close_poles).max() < 4


def test_fit_prominence_and_sharpness_of_isolated_mode_follow_snr():
    """The complex pole's variance is twice 16 std^2 decay^3 / rate, which is 4 decay^2 / SNR."""
    snr = 5000
    fit = remove_insignificant_effects(
        fit_subband(build_subband(add_noise(synthesise_decay([POLE]), compute_noise_std(snr, -POLE.real), 0)))
    )
    assert fit.prominences[0] == pytest.approx(snr, rel=0.25)
    assert fit.sharpnesses[0] == pytest.approx(snr * log_odds.SHARPNESS_PER_SNR, rel=0.3)
    assert log_odds.compute_log_odds_vs_diffuse_field(fit)[0] == pytest.approx(
        2 * math.log(snr / PRIORS.diffuse_prominence), abs=0.6
    )


def test_compute_power_fractions_equals_peak_over_neighbour_tail():
    strong_pole, weak_pole = poles([350, 430], [12, 4])
    subband = build_subband(synthesise_decay([strong_pole]) + 0.002 * synthesise_decay([weak_pole]))
    fractions = subband.compute_power_fractions(
        np.array([strong_pole, weak_pole]), np.array([1 / 12, 0.002**2 / 4]) / 8
    )
    # Weighted by its squared power, a Lorentzian's mean is 3 / 4 of its maximum.
    assert fractions == pytest.approx([1, 0.75 * (0.002 / 4 * abs(weak_pole - strong_pole)) ** 2], rel=0.25)


@pytest.mark.parametrize(
    ("second_pole", "shape", "is_distinct_mode"),
    [
        (POLE + 12j, [1, 1, 1, 1], False),
        (POLE + 12j, [1, -1, 0.2, 0.5], True),
        (POLE - 25 + 12j, [1, -1, 0.2, 0.5], True),
        (POLE + 200j, [1, 1, 1, 1], True),
        (POLE + 12j, [1], True),
        (POLE - 25 + 12j, [1], False),
    ],
    ids=["same shape", "other shape", "other decay too", "far off", "one point", "one point, other decay"],
)
def test_compute_log_odds_vs_model_error_uses_shape_damping_and_distance(
    second_pole, shape, is_distinct_mode
):
    records = [
        add_noise(synthesise_decay([POLE]) + 0.5 * amplitude * synthesise_decay([second_pole]), 0.03, index)
        for index, amplitude in enumerate(shape)
    ]
    fit = optimise_fit(fit_from_poles(build_multipoint_subband(records), np.array([POLE, second_pole])))
    assert (log_odds.compute_log_odds_vs_model_error(fit)[1, 0] > 0) == is_distinct_mode


def test_fit_nearest_lorentzian_merges_equal_poles_with_interval_covering_both():
    pair = POLE + np.array([-4j, 4j])
    fit = optimise_fit(
        fit_from_poles(equalise_noise(build_subband(add_noise(synthesise_decay(pair), 1e-4, 0))), pair)
    )
    (mode,) = _fit_nearest_lorentzian(fit, np.arange(2)).model.deviations
    assert mode.pole_per_s.imag == pytest.approx(POLE.imag, abs=0.2)
    assert 1.96 * mode.std_per_s.imag > 3.9


@pytest.mark.parametrize(("decay_per_s", "is_mode"), [(0.0, False), (0.03, False), (1.0, True), (10.0, True)])
def test_compute_log_odds_vs_tone_uses_decay_without_pre_trigger(decay_per_s, is_mode):
    fit = fit_subband(build_subband(add_noise(synthesise_decay([1j * POLE.imag - decay_per_s]), 0.01, 0)))
    assert (
        compute_log_odds_vs_tone(fit, int(np.abs(fit.poles_per_s.imag - POLE.imag).argmin())) > 0
    ) == is_mode


@pytest.mark.parametrize("decay_per_s", [2, 8])
def test_ring_down_profile_frame_covers_decay_of_low_snr_mode(decay_per_s):
    samples = add_noise(
        synthesise_decay(poles(400, decay_per_s), duration_s=8), compute_noise_std(80, decay_per_s), 0
    )
    frame_s = 8 / 2 ** RingDownProfile([build_free_decay(samples)], 8.0, RATE_HZ / 2).get_level(395, 405)
    assert 2 < decay_per_s * frame_s < 40
