"""The noise model: a variance that is the product of a profile over time and a profile over frequency.

Over time it has a steady floor, and terms that decay after the impact (rattles, echoes, overload, unresolved
modes). Over frequency it has a smooth colour, and for each pole a term proportional to its response (ambient
excitation, a drifting tone, the random error of an FRF).
"""

import functools
from dataclasses import dataclass

import numpy as np

from hrma_lite.model.arrays import Reals

KNOT_FRACTIONS = (0.0, 0.012, 0.028, 0.055, 0.1, 0.16, 0.25, 0.37, 0.53, 0.75, 0.975, 1.0)  # of the frame
COLOUR_TERM_COUNT, STEADY_COLOUR_TERM_COUNT = 8, 4
ITERATION_COUNT = 5
MIN_VARIANCE_FRACTION = 1e-3  # a term stays this large, so that a multiplicative update can restore it


@dataclass(frozen=True, eq=False)
class Noise:
    log_time_knots: Reals  # the log variance at each knot, relative to the steady one
    colour_variances: Reals
    pole_variances: Reals


@functools.lru_cache(maxsize=8)
def make_time_basis(sample_count: int) -> Reals:
    """Return the piecewise linear basis. The frame is circular, so its last knot precedes the impact."""
    fractions = np.linspace(0, 1, sample_count)
    return np.array([np.interp(fractions, KNOT_FRACTIONS, row) for row in np.eye(len(KNOT_FRACTIONS))])


@functools.lru_cache(maxsize=8)
def make_colour_basis(bin_count: int, first_bin: int) -> Reals:
    """Return a quadratic Bernstein basis, the 1 / f^2 of a drifting offset, and skirts at both edges."""
    x = np.linspace(0, 1, bin_count)
    drift = (first_bin / (first_bin + np.arange(bin_count))) ** 2
    skirts = [(width / (width + np.arange(bin_count))) ** 4 for width in (4, 16)]
    return np.array([(1 - x) ** 2, 2 * x * (1 - x), x**2, drift, *skirts, *(each[::-1] for each in skirts)])


def fit_time_profile(
    knots: Reals, power: Reals, dof_fractions: Reals, column_count: int
) -> tuple[Reals, float]:
    """Return the updated log knots and the steady variance, as `fit_variance_terms` does over frequency."""
    basis = make_time_basis(len(power))
    prior_weight = 0.02 + 1 / column_count  # a knot without degrees of freedom follows the next one
    counts: Reals = basis @ dof_fractions + prior_weight
    for _ in range(ITERATION_COUNT):
        next_knots = np.concatenate([knots[1:-1], knots[-3:-1]])
        observed: Reals = basis @ (power * np.exp(-knots @ basis))
        log_steps: Reals = np.minimum(next_knots - knots, 1)
        update_ratios: Reals = (observed + prior_weight * np.exp(log_steps)) / counts
        knots = knots + np.log(update_ratios + 1e-12)
    # The steady variance is the lowest mean from any knot to the end.
    tail_means = np.cumsum((counts * np.exp(knots))[-2::-1]) / np.cumsum(counts[-2::-1])
    steady_variance = float(tail_means[1:].min())
    return np.maximum(knots - np.log(steady_variance), -0.3), steady_variance


def fit_variance_terms(basis: Reals, variances: Reals, power: Reals, dof_fractions: Reals) -> Reals:
    """Return the REML `variances`, where `power` / `dof_fractions` estimates variances @ basis.

    `dof_fractions` is each sample's residual degree of freedom. The update is multiplicative (Fevotte and
    Idier 2011, for the Itakura-Saito divergence), so no variance becomes negative.
    """
    for _ in range(ITERATION_COUNT):
        inverse: Reals = 1 / (variances @ basis)
        variances = variances * (basis @ (power * inverse * inverse)) / (basis @ (dof_fractions * inverse))
    max_fractions: Reals = (basis / (variances @ basis)).max(axis=1)
    return np.asarray(np.maximum(variances, MIN_VARIANCE_FRACTION / max_fractions))
