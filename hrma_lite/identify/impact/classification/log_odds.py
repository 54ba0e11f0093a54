"""The log odds that a fitted pole is a mode, against alternatives that the likelihood cannot distinguish.

A parasitic resonance or a peak of a diffuse field is a pole too. These odds are therefore scores built from
the priors, not Bayes factors; `benchmarks.scoreboard` measures their calibration.
"""

import math

import numpy as np
from scipy import special

from hrma_lite.identify.evidence import MAX_DAMPING_RATIO
from hrma_lite.identify.impact.classification import pairs
from hrma_lite.identify.impact.likelihood.fit import Fit
from hrma_lite.identify.impact.likelihood.model import LORENTZIAN
from hrma_lite.identify.impact.parameters import PRIORS
from hrma_lite.model.arrays import Complexes, Mask, Reals

SHARPNESS_PER_SNR = 1 / 4  # of an isolated pole, from the Cramer-Rao bound


def compute_design_effects(fit: Fit, independent_count: float) -> Reals:
    """Return the factor by which each pole's evidence is overstated.

    Columns are independent in their noise, but count as `independent_count` in their model error.
    """
    snrs: Reals = fit.energies / fit.error_variances[:, LORENTZIAN]
    model_error_fractions: Reals = np.minimum(1, snrs / (fit.prominences + 1e-300))
    return np.asarray(1 + (fit.subband.column_count / independent_count - 1) * model_error_fractions)


def compute_log_odds_vs_diffuse_field(fit: Fit) -> Reals:
    """Return the odds against a random peak of an echo, a rattle or unresolved modes.

    Such a peak has little prominence, an uncertain pole, and a level below that of the modes nearby.
    """
    subband = fit.subband
    levels: Reals = np.ones(fit.pole_count)
    if subband.relative_levels is not None:
        levels = subband.interpolate_at_poles(subband.relative_levels, fit.poles_per_s)
    clean_levels: Reals = np.minimum(levels + fit.model_error_ratios / PRIORS.clean_energy_ratio, 1)
    # All locations share the poles of a diffuse field, so they are not independent either.
    design_effects = compute_design_effects(fit, math.sqrt(subband.location_count))
    pole_snrs: Reals = fit.sharpnesses / design_effects / SHARPNESS_PER_SNR
    level_factors: Reals = clean_levels**PRIORS.relative_level_exponent
    odds_from_fit: Reals = fit.prominences * pole_snrs * level_factors / PRIORS.diffuse_prominence**2
    # A diffuse field has a uniform level, so a peak far above it contains a mode even if the fit is poor.
    heights: Reals = _compute_peak_heights(fit) * levels**2 / PRIORS.diffuse_prominence
    return np.asarray(np.log(odds_from_fit + heights ** (PRIORS.tail_exponent / 2) + 1e-300))


def _compute_peak_heights(fit: Fit) -> Reals:
    """Return each peak's power over the subband's median or the noise; 0 except for its strongest pole."""
    subband = fit.subband
    peaks: Reals = fit.energies * subband.bin_per_s / (math.pi * fit.widths_per_s)
    peaks = np.minimum(peaks, subband.mean_power.max()) * np.minimum(fit.power_fractions, 1)
    noise = subband.interpolate_at_poles(fit.scale * fit.steady_noise, fit.poles_per_s)
    is_strongest = ~pairs.find_same_peak_pairs(fit).any(axis=1)
    return np.asarray(is_strongest * peaks / np.maximum(np.median(subband.mean_power), noise))


def compute_log_odds_vs_parasitic(fit: Fit) -> Reals:
    """Return the odds against a resonance of a cable, support or room: weak, and among other model error."""
    strengths: Reals = fit.power_fractions / PRIORS.parasitic_amplitude_ratio**2
    strengths = strengths + fit.model_error_ratios / PRIORS.clean_energy_ratio
    return np.asarray(PRIORS.tail_exponent / 2 * np.log(strengths + 1e-300))


def select_significant_poles(fit: Fit) -> Mask:
    """Return the poles in the core that are more probably modes than parasitic resonances."""
    return fit.subband.is_in_core(fit.poles_per_s) & (compute_log_odds_vs_parasitic(fit) > 0)


def compute_log_odds_vs_model_error(fit: Fit) -> Reals:
    """Return (poles, stronger poles) prior odds of a second mode against a model error of the stronger one.

    Close modes have similar damping and unrelated shapes. A model error has its mode's shape and any decay.
    """
    poles, energies, widths = fit.poles_per_s, fit.energies, fit.widths_per_s
    is_weaker, location_count = pairs.find_weaker_poles(fit), fit.subband.location_count
    decay_scores: Reals = np.log(widths[:, None] / widths) / PRIORS.log_decay_ratio_std
    densities: Reals = np.exp(-(decay_scores**2) / 2) / (math.sqrt(math.tau) * PRIORS.log_decay_ratio_std)
    damping_odds: Reals = PRIORS.unrelated_decay_probability + densities * PRIORS.log_decay_range
    shapes: Complexes = fit.amplitudes / (np.linalg.norm(fit.amplitudes, axis=0) + 1e-300)
    macs: Reals = np.minimum(np.abs(shapes.conj().T @ shapes) ** 2, 1)
    shape_distances: Reals = (1 - macs) / PRIORS.model_error_shape_deviation * (location_count > 1)
    # Unrelated shapes agree less often with more locations.
    shape_exponent = min(location_count - 1, PRIORS.tail_exponent / 2)
    shape_odds: Reals = (shape_distances + PRIORS.unrelated_decay_probability) ** shape_exponent
    distances: Reals = pairs.compute_separations(fit) / PRIORS.model_error_range
    distance_odds: Reals = distances**PRIORS.tail_exponent
    odds: Reals = damping_odds * shape_odds + shape_distances ** (PRIORS.tail_exponent / 2) + distance_odds
    odds = PRIORS.close_mode_odds * odds
    if len(fit.subband.decays) > 1:
        # Jitter gives poles with different shapes, within its range. A harder hit also has more damping.
        jitter: Reals = np.minimum(
            PRIORS.jitter_scale * np.abs(poles) + fit.model.shift_std_per_s, widths / 2
        )
        gaps: Complexes = poles[:, None] - poles
        decay_ranges: Reals = jitter + PRIORS.log_decay_ratio_std * widths
        odds = np.minimum(odds, np.hypot(gaps.imag / jitter, gaps.real / decay_ranges) ** 4)
    # A model error is a geometric series of poles, so a pole that ends the series in noise is a mode.
    later_energies: Reals = energies @ ((distance_odds < 1) & is_weaker)
    next_ratios: Reals = 1 / (1 / fit.model_error_ratios + later_energies / energies)
    odds += (next_ratios * energies)[:, None] / energies / PRIORS.clean_energy_ratio
    return np.asarray(np.log(np.where(is_weaker, odds, np.inf) + 1e-300))


def compute_log_odds_vs_no_resonance(fit: Fit, poles_per_s: Complexes, stds_per_s: Complexes) -> Reals:
    """Return the odds that a pole has a distinct peak and, unless the fit is exact, several cycles."""
    margins: Reals = (MAX_DAMPING_RATIO * np.abs(poles_per_s) + poles_per_s.real) / (stds_per_s.real + 1e-300)
    margins = margins.clip(-30, 30)
    damping_log_odds: Reals = special.log_ndtr(margins) - special.log_ndtr(-margins)
    cycle_counts: Reals = poles_per_s.imag * fit.subband.duration_s / math.tau
    cycle_odds: Reals = (cycle_counts / PRIORS.min_cycle_count) ** PRIORS.tail_exponent
    cycle_odds += cycle_counts * fit.model_error_ratios / PRIORS.clean_energy_ratio
    cycle_log_odds: Reals = np.log(cycle_odds + 1e-300)
    return np.asarray(np.minimum(damping_log_odds, cycle_log_odds))
