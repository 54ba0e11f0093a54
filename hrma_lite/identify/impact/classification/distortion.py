"""The log odds of a mode against a distortion product of a sensor, a microphone or the structure.

A product of damped sinusoids has a sum or difference of their frequencies, and the sum of their decay rates.
Only that coincidence and its weakness distinguish it from a mode.
"""

import itertools
import math

import numpy as np

from hrma_lite.identify.impact.parameters import PRIORS
from hrma_lite.model.arrays import Complexes, Reals

MAX_PARENT_COUNT = 8


def compute_log_odds_vs_distortion(
    poles_per_s: Complexes, stds_per_s: Reals, amplitudes: Reals, spacings_per_s: Reals
) -> Reals:
    """Return the log odds of each pole. `spacings_per_s` is the modal spacing near each."""
    parents = np.argsort(-amplitudes)[:MAX_PARENT_COUNT].tolist()
    factors = [(row, pole) for row in parents for pole in (poles_per_s[row], poles_per_s[row].conjugate())]
    terms = [term for order in (2, 3) for term in itertools.combinations_with_replacement(factors, order)]
    # A mode times its own conjugate does not oscillate.
    terms = [term for term in terms if len({row for row, _ in term}) == len(set(term)) or len(term) == 3]
    products = np.array([sum(pole for _, pole in term) for term in terms], complex)
    largest = float(amplitudes[parents[0]])
    scales = np.array([largest * math.prod(amplitudes[row] / largest for row, _ in term) for term in terms])
    weakest_parents = np.array([min(amplitudes[row] for row, _ in term) for term in terms])
    # A product lies within this tolerance of its prediction; a mode lies anywhere within the spacing.
    tolerances: Reals = PRIORS.log_decay_ratio_std * -products.real + stds_per_s[:, None]
    distances: Reals = np.abs(poles_per_s[:, None] - products) / tolerances
    densities: Reals = 2 / (math.pi * tolerances**2 * (1 + distances**2) ** 3)
    strengths: Reals = amplitudes[:, None] / (PRIORS.max_distortion_ratio * scales)
    weaknesses: Reals = (amplitudes[:, None] < weakest_parents) / (1 + strengths**PRIORS.tail_exponent)
    ratios: Reals = densities * (spacings_per_s * -poles_per_s.real)[:, None] * weaknesses
    # There are many sums and differences, so a single match is probably a coincidence.
    is_harmonic = np.array([len(set(term)) == 1 for term in terms])
    harmonic_odds: Reals = PRIORS.harmonic_probability * (ratios @ is_harmonic)
    sum_odds: Reals = PRIORS.harmonic_probability * (ratios @ ~is_harmonic)
    single_odds: Reals = harmonic_odds + sum_odds / len(terms)
    probabilities: Reals = single_odds / (1 + single_odds)
    family_probabilities: Reals = np.minimum(1 / len(terms) + (probabilities.sum() - probabilities) ** 2, 1)
    return np.asarray(-np.log(harmonic_odds + family_probabilities * sum_odds + 1e-300))
