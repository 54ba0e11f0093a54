"""The reported poles and their standard deviations, from noise, scatter between hits and model error.

A complex standard deviation is that of the decay rate, plus j times that of the angular frequency.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from hrma_lite.identify.impact.classification.pairs import find_same_peak_pairs
from hrma_lite.identify.impact.likelihood.fit import Fit
from hrma_lite.identify.impact.likelihood.linear_algebra import compute_power, to_real_matrix
from hrma_lite.identify.impact.likelihood.model import MODULATION, SLOPE
from hrma_lite.identify.impact.parameters import PRIORS
from hrma_lite.model.arrays import Complexes, Mask, Reals

# For a mode multiplied by 1 + c exp(-decay t), per unit of c:
MODULATION_PER_CURVATURE = 2 / 27  # the second Laguerre coefficient
SHIFT_PER_CURVATURE = 4 / 9  # the shift of the fitted pole, over the decay rate
MAX_CURVATURE = 0.2  # a larger c needs the hierarchical model
MIN_CURVATURE = 0.05  # a smaller c is not corrected
EARLY_SAMPLE_COUNT = 3
MIN_PAIR_DISTANCE = 0.15  # pseudo-hyperbolic


@dataclass(frozen=True, eq=False, kw_only=True)
class PoleEstimates:
    poles_per_s: Complexes
    stds_per_s: Complexes
    high_amplitude_shifts_per_s: Complexes


@dataclass(frozen=True, eq=False, kw_only=True)
class AmplitudeBias:
    """The effect of a small dependence on amplitude on each pole."""

    corrections_per_s: Complexes  # to the low-amplitude pole
    biases_per_s: Complexes  # that may remain
    bias_variances: Reals


def estimate_poles(fit: Fit, is_uncertain: Mask) -> PoleEstimates:
    """Return the poles to report. `is_uncertain` marks those that may not be modes."""
    bias = estimate_amplitude_bias(fit)
    poles = fit.subband.clamp_poles(fit.compute_unbiased_poles() + bias.corrections_per_s)
    is_spurious = is_uncertain & (fit.prominences > PRIORS.diffuse_prominence) & fit.subband.is_in_core(poles)
    stds, shifts = compute_pole_stds(fit, bias, bool(is_spurious.any())), np.zeros(fit.pole_count, complex)
    for deviation in fit.model.deviations:
        row, std = fit.model.get_row(deviation.pole_id), deviation.std_per_s
        shifts[row] = deviation.high_amplitude_shift_per_s
        stds[row] = complex(max(stds[row].real, std.real), max(stds[row].imag, std.imag))
    # An uncertain pole may belong to its neighbour, which it would then move.
    energy_fractions: Reals = fit.energies[:, None] / (fit.energies[:, None] + fit.energies)
    weights: Reals = (find_same_peak_pairs(fit) & is_uncertain[:, None]) * energy_fractions
    moves: Complexes = weights * (poles[:, None] - poles)
    decay_stds: Reals = np.hypot(stds.real, np.linalg.norm(moves.real, axis=0))
    frequency_stds: Reals = np.hypot(stds.imag, np.linalg.norm(moves.imag, axis=0))
    return PoleEstimates(
        poles_per_s=poles, stds_per_s=decay_stds + 1j * frequency_stds, high_amplitude_shifts_per_s=shifts
    )


def compute_pole_stds(fit: Fit, bias: AmplitudeBias, has_spurious_poles: bool = False) -> Complexes:
    subband = fit.subband
    transient_fraction = 1 - 1 / max(1.0, float(fit.time_profile[subband.bin_count // 20 :].max()))
    has_transient_error = has_spurious_poles or transient_fraction > 2 / 3
    variances = _compute_model_variances(fit)
    if has_transient_error:  # it is estimated from only a few samples at each location
        variances *= compute_student_factors(np.array(1.0 + EARLY_SAMPLE_COUNT * subband.location_count)) ** 2
    if len(subband.decays) > 1:
        # The scatter of few hits is uncertain, so it counts only where it exceeds the noise.
        weights: Reals = np.clip(2 * fit.determinacies[:, SLOPE], transient_fraction, 1)
        variances += weights * np.maximum(_compute_scatter_variances(fit) - variances, 0)
    variances += np.array([bias.biases_per_s.real, bias.biases_per_s.imag]) ** 2 + bias.bias_variances / 2
    is_modulated = fit.has_effect(MODULATION, 0) & subband.is_in_core(fit.poles_per_s)
    if has_transient_error or fit.model.deviations or is_modulated.any():
        variances += _compute_hidden_error_variances(fit)
    return np.asarray(np.sqrt(variances[0]) + 1j * np.sqrt(variances[1]))


def _compute_hidden_error_variances(fit: Fit) -> Reals:
    """Return the effect of an undetected model error as large as the detected one; close pairs amplify it."""
    detected = 1.0 if fit.model.deviations else 1 / float(fit.model_error_ratios.max())
    distances: Reals = fit.subband.compute_distances(fit.poles_per_s).clip(MIN_PAIR_DISTANCE) + np.eye(
        fit.pole_count
    )
    energy_ratios: Reals = np.minimum(fit.energies / fit.energies[:, None], 1)
    amplifications: Reals = 1 + np.max(energy_ratios * (distances**-2 - 1), axis=1, initial=0)
    return np.asarray(
        min(detected, (PRIORS.modulation_scale / 2) ** 2) * amplifications * fit.poles_per_s.real**2
    )


def _compute_model_variances(fit: Fit) -> Reals:
    """Return the (2, poles) variances of decay rate and frequency from the likelihood's curvature."""
    curvature: Reals = 2 * to_real_matrix(fit.information + np.diag(0.05 / fit.widths_per_s**2))
    shift_variance = 0.0
    if fit.model.shifts_per_s is not None:
        information, cross = fit.shift_information
        diagonal: Reals = information + 1 / fit.model.shift_std_per_s**2
        coupling: Reals = 2 * np.hstack([-cross.imag, cross.real])
        curvature -= coupling.T @ (coupling / diagonal[:, None])
        hit_count = max(1.0, float(np.sum(information / diagonal)))
        student_factor = float(compute_student_factors(np.array(hit_count)))
        shift_variance = fit.model.shift_std_per_s**2 / hit_count * (student_factor**2 - 1)
    scales: Reals = np.abs(curvature.diagonal()) ** -0.5
    inverse = np.linalg.inv(curvature * np.outer(scales, scales) + 1e-13 * np.eye(len(scales)))
    variances: Reals = np.abs(inverse.diagonal()) * scales**2
    return np.asarray(variances.reshape(2, -1) + np.array([[0], [shift_variance]]))


def _compute_scatter_variances(fit: Fit) -> Reals:
    """Return the (2, poles) variances from the disagreement between hits."""
    powers: Reals = fit.hit_powers + 1e-300
    leverages: Reals = powers / powers.sum(axis=0)
    stds = compute_sandwich_stds(
        fit.subband.hits.sum_columns(fit.gradients) @ fit.pole_covariance.T, leverages
    )
    # The model has one slope variance for all hits, but jitter gives the strong hits a larger slope.
    slope_ratios: Reals = fit.determinacies[:, SLOPE] * fit.model.variances[:, SLOPE] / fit.energies
    hit_counts: Reals = 1 / np.sum(leverages**2, axis=0)
    jitter_scales: Reals = 2 * fit.widths_per_s * compute_student_factors(hit_counts + 2)
    frequency_variances: Reals = np.maximum(stds.imag**2, jitter_scales**2 * slope_ratios / hit_counts)
    return np.array([stds.real**2, frequency_variances])


def estimate_amplitude_bias(fit: Fit) -> AmplitudeBias:
    """Return the pole bias from the first-order part of a modulation that all hits share.

    Each mode gets the factor 1 + c exp(-decay t), with a prior on c from the size of its modulations.
    """
    count, subband, poles, widths = fit.pole_count, fit.subband, fit.poles_per_s, fit.widths_per_s
    faster_poles: Complexes = poles - widths
    ratios: Complexes = subband.compute_frame_factors(faster_poles) / subband.compute_frame_factors(poles)
    curvatures = ratios[:, None] * subband.compute_lorentzians(faster_poles) - subband.compute_lorentzians(
        poles
    )
    derivatives, amplitudes = np.vstack([fit.slopes, fit.whiten(curvatures)]), np.tile(fit.amplitudes, 2)
    information: Complexes = fit.compute_gram(derivatives) * (amplitudes.conj().T @ amplitudes)
    gradient: Complexes = (
        np.sum(amplitudes.conj() * (fit.residual @ derivatives.conj().T), axis=0) / fit.scale
    )
    gradient[:count] = 0
    determinacies, is_in_core = fit.determinacies[:, MODULATION], subband.is_in_core(poles)
    modulations: Reals = determinacies * fit.model.variances[:, MODULATION] / fit.energies
    # A modulation below the noise is assumed to be like that of the strong modes.
    energies: Reals = fit.energies * is_in_core
    typical = float(energies @ modulations / (energies.sum() + 1e-300))
    sizes: Reals = np.sqrt(modulations + (1 - determinacies) * typical)
    scales = np.concatenate([widths, np.minimum(2 * sizes / MODULATION_PER_CURVATURE, MAX_CURVATURE)])
    products: Reals = np.outer(scales, scales)
    covariance: Complexes = np.linalg.inv(information * products + np.eye(2 * count)) * products
    steps, variances = covariance @ gradient, np.abs(covariance.diagonal())
    is_significant = np.abs(steps[count:]) ** 2 > 9 * variances[count:] + MIN_CURVATURE**2
    # Overlapping modes share their bias, so all of them are corrected if one is.
    is_corrected = (np.abs(poles[:, None] - poles) < 4 * np.minimum.outer(widths, widths)) @ is_significant
    added_variances: Reals = np.maximum(variances[:count] - fit.pole_covariance.diagonal().real, 0)
    # Any other modulation also has a first-order part. More hits average out all but its common part.
    own, modulated = (
        fit.coefficients[:, :count],
        fit.coefficients[:, MODULATION * count : (MODULATION + 1) * count],
    )
    common: Reals = compute_power(
        np.sum(own.conj() * modulated, axis=0) / (compute_power(own).sum(axis=0) + 1e-300)
    )
    persistent: Reals = np.minimum(modulations, common + modulations / subband.hits.count)
    other_variances: Reals = (SHIFT_PER_CURVATURE / MODULATION_PER_CURVATURE * widths) ** 2 * persistent
    return AmplitudeBias(
        corrections_per_s=steps[:count] * is_corrected,
        biases_per_s=steps[:count] * np.where(is_corrected, 0.3, 1),
        bias_variances=added_variances + other_variances * is_in_core,
    )


def compute_student_factors(sample_counts: Reals) -> Reals:
    """Return the factor by which 1.96 standard deviations cover 95 % if they come from few samples."""
    return np.asarray(special.stdtrit(np.maximum(sample_counts - 1, 2), 0.975) / 1.96)


def compute_sandwich_stds(influences: Complexes, leverages: Reals) -> Complexes:
    """Return robust standard deviations from each hit's influence and leverage, both (hits, poles)."""
    leverages = np.clip(leverages, 1e-12, 0.9)
    factors = compute_student_factors(leverages.sum(axis=0) ** 2 / np.sum(leverages**2, axis=0))
    decay, frequency = (
        np.sqrt(np.sum(part**2 / (1 - leverages), axis=0)) for part in (influences.real, influences.imag)
    )
    return np.asarray(factors * (decay + 1j * frequency))
