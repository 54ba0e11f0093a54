"""The mean decay rate of the modes in a band, from the band's energy envelope.

The energy is a sum of exponentials plus noise. If the modes' rates differ, the slowest dominate the late
decay, and because a band has few modes its slope also changes at random. So the late decay fixes the mean
rate only where the rates have a small spread. Each band is fitted for several spreads, and all bands
together show which of them is probable.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hrma_lite.dsp.third_octaves import BLOCK_EDGES_CELLS
from hrma_lite.model.arrays import Reals

SPREADS = np.array([0.07, 0.15, 0.23, 0.32, 0.45, 0.65])  # of log rate; a band's width gives the first
MAX_SHARED_COST = 6.0  # limits one band's influence on the others' spread
SINGLE_MODE_ODDS = 0.1  # that one mode dominates a band, which then has no spread
MIN_LEVEL_RATIO = 1e-6  # of the start; lower levels are those of the filter's and the sensor's errors
MAX_BLOCK_WEIGHT = 12.0  # in cells; a longer block is limited by the model's error
DISPERSION_PRIOR_COUNT, MIN_DISPERSION = 6.0, 0.001
PRIOR_DISPERSION_RATIO = 4.0  # caps the prior at this multiple of the total deviance
ITERATION_COUNT, LOG_ITERATION_COUNT = 12, 5
RIDGE = 1e-3
# Quantiles of the normal distribution, scaled to unit variance.
MODE_SCORES = np.array([-1.66, -0.96, -0.53, -0.17, 0.17, 0.53, 0.96, 1.66])
KNOTS = np.array([1.0, 2.5, 4.5, 7.0, 10.0])  # the drops in log energy at which the slope may change
SLOPE_CHANGE_RATIO = 0.5  # of the spread; the standard deviation of the relative change at each knot
# The energy-weighted mean rate at a few points differs from the plain mean by about this part of the spread.
WEIGHTING_ERROR_RATIO = 0.45
MAX_STEPS = np.array([2.0, 0.5, 5.0] + [1.0] * len(KNOTS))


@dataclass(frozen=True, eq=False)
class DecayFits:
    """One value per band."""

    rates_per_cell: Reals
    relative_stds: Reals
    signal_to_noise: Reals  # the ratio of energies at the start


def fit_energy_decays(envelopes: Sequence[Reals], point_count: int) -> DecayFits:
    """Fit each envelope, whose values are positive means over the first blocks of BLOCK_EDGES_CELLS."""
    block_count = max(map(len, envelopes))
    edges = BLOCK_EDGES_CELLS[: block_count + 1]
    times: Reals = (edges[:-1] + edges[1:]) / 2
    levels, weights = np.ones((len(envelopes), block_count)), np.zeros((len(envelopes), block_count))
    for row, envelope in enumerate(envelopes):
        levels[row, : len(envelope)] = envelope / envelope.max() + MIN_LEVEL_RATIO
        weights[row, : len(envelope)] = 1 / (1 / np.diff(edges)[: len(envelope)] + 1 / MAX_BLOCK_WEIGHT)
    initial_parameters = [
        _estimate_start(row[: len(envelope)], times) for row, envelope in zip(levels, envelopes, strict=True)
    ]
    parameters: Reals = np.tile(initial_parameters, (len(SPREADS), 1, 1))
    precisions: Reals = np.array([RIDGE] * 3 + [1.0] * len(KNOTS))
    dispersions: Reals = np.full(len(envelopes), 1 / point_count)
    # Fisher scoring of a gamma likelihood. Log residuals are biased, but safe far from the optimum.
    for iteration in range(ITERATION_COUNT):
        model, jacobian = _evaluate_model(parameters, times)
        ratios: Reals = levels / model
        log_ratios: Reals = np.log(ratios)
        deviances: Reals = 2 * weights * (ratios - 1 - log_ratios)
        residuals = log_ratios
        if iteration >= LOG_ITERATION_COUNT:
            residuals = ratios - 1
            dispersions = _estimate_dispersions(deviances, jacobian[..., 0, :] * (weights > 0), point_count)
        weighted_jacobian: Reals = jacobian * (weights / dispersions[:, None])[:, None]
        covariances: Reals = np.linalg.inv(weighted_jacobian @ jacobian.swapaxes(2, 3) + np.diag(precisions))
        gradients: Reals = np.einsum("sbpk,sbk->sbp", weighted_jacobian, residuals)
        gradients[..., 3:] -= parameters[..., 3:]
        steps: Reals = np.einsum("sbpq,sbq->sbp", covariances, gradients)
        parameters += steps / np.maximum(1, np.abs(steps / MAX_STEPS).max(axis=-1, keepdims=True))
    # Laplace's approximation of -2 log evidence. The noise level is left out, since it may be undetermined.
    costs: Reals = deviances.sum(axis=-1) / dispersions + np.sum(parameters[..., 3:] ** 2, axis=-1)
    costs -= np.linalg.slogdet(np.delete(np.delete(covariances, 2, axis=2), 2, axis=3))[1]
    costs -= costs.min(axis=0)
    priors = _compute_spread_priors(costs)
    probabilities: Reals = (priors + SINGLE_MODE_ODDS * (SPREADS[0] == SPREADS)[:, None]) * np.exp(-costs / 2)
    probabilities /= probabilities.sum(axis=0)
    log_amplitudes, log_rates, log_floors = np.einsum("sb,sbp->pb", probabilities, parameters[..., :3])
    variances: Reals = covariances[..., 1, 1] + (parameters[..., 1] - log_rates) ** 2
    variances += (WEIGHTING_ERROR_RATIO * SPREADS) ** 2 @ priors
    relative_stds: Reals = np.sqrt(np.sum(probabilities * variances, axis=0))
    return DecayFits(np.exp(log_rates), relative_stds, np.exp(log_amplitudes - log_floors))


def _estimate_start(levels: Reals, times: Reals) -> Reals:
    """Return the logs of the amplitude, the rate and the noise, and the standardised changes of slope."""
    log_levels: Reals = np.log(levels)
    start, end = float(log_levels[:3].mean()), float(log_levels[-3:].mean())
    drop = max(start - end, 0.2) / 2
    index = int(np.clip(np.count_nonzero(log_levels > start - drop), 2, len(levels) - 1))
    rate = drop / (times[index] - times[1])
    return np.array([start + rate * times[1], np.log(rate), end - 1, *np.zeros(len(KNOTS))])


def _evaluate_model(parameters: Reals, times: Reals) -> tuple[Reals, Reals]:
    """Return the (spreads, bands, blocks) energy, and its log's derivatives by the parameters on axis 2."""
    amplitudes, rates, floors = np.exp(np.moveaxis(parameters[..., :3], -1, 0))[..., None]
    spreads: Reals = SPREADS[:, None, None]
    rate_ratios: Reals = np.exp(spreads * MODE_SCORES[:, None, None, None])
    mode_drops: Reals = rate_ratios / rate_ratios.mean(axis=0) * rates * times
    mode_energies: Reals = np.exp(mode_drops[0] - mode_drops)
    drops: Reals = mode_drops[0] - np.log(mode_energies.mean(axis=0))
    drop_derivatives: Reals = np.sum(mode_energies * mode_drops, axis=0) / mode_energies.sum(axis=0)
    change_stds: Reals = SLOPE_CHANGE_RATIO * np.sqrt(spreads**2 - SPREADS[0] ** 2)
    ramps: Reals = change_stds[..., None] * np.maximum(0, drops[:, :, None] - KNOTS[:, None])
    changes: Reals = parameters[..., 3:, None]
    slopes: Reals = 1 + change_stds * np.sum(changes * (ramps > 0), axis=2)
    exponents: Reals = drops + np.sum(changes * ramps, axis=2)
    signals: Reals = amplitudes * np.exp(-exponents.clip(0, 100))
    model: Reals = signals + floors + MIN_LEVEL_RATIO
    fractions: Reals = signals / model
    derivatives = np.stack([fractions, -fractions * slopes * drop_derivatives, floors / model], axis=2)
    return model, np.concatenate([derivatives, -fractions[:, :, None] * ramps], axis=2)


def _estimate_dispersions(deviances: Reals, signal_fractions: Reals, point_count: int) -> Reals:
    """Return each band's relative variance of one cell's energy, from the spread that fits it best.

    Hits at one point repeat the same beats, so only the blocks above the noise show it.
    """
    weights: Reals = signal_fractions.mean(axis=0)
    degrees: Reals = np.maximum(weights.sum(axis=1) - 3, 0) + DISPERSION_PRIOR_COUNT
    totals: Reals = np.sum(deviances * weights, axis=-1).min(axis=0)
    # The prior is that of dense modes. A single mode has no beats, and shows that in a few blocks.
    prior_dispersions: Reals = np.clip(PRIOR_DISPERSION_RATIO * totals, MIN_DISPERSION, 1 / point_count)
    return (totals + DISPERSION_PRIOR_COUNT * prior_dispersions) / degrees


def _compute_spread_priors(costs: Reals) -> Reals:
    """Return the (spreads, bands) probabilities that the other bands' `costs` give."""
    shared_costs: Reals = np.minimum(costs, MAX_SHARED_COST)
    other_costs: Reals = shared_costs.sum(axis=1, keepdims=True) - shared_costs
    likelihoods: Reals = np.exp((other_costs.min(axis=0) - other_costs) / 2)
    return np.asarray(likelihoods / likelihoods.sum(axis=0))
