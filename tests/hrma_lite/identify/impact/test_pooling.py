"""Tests of the random-effects pooling against closed-form results."""

import math

import numpy as np
import pytest
from scipy import stats

from hrma_lite.identify.impact.likelihood.pooling import pool_measurements
from hrma_lite.identify.impact.results.frequency_scatter import PoleOffsets, estimate_scatter

OBSERVATIONS = np.array([1.3, -0.4, 2.9, 0.2, 1.8, -1.1])


def pool_until_converged(observations, noise_variances, mean_precision=0.0):
    """Return the pooled estimate of one parameter, from likelihoods expanded at an arbitrary point."""
    information, start = (1 / noise_variances)[:, None, None], np.full((len(observations), 1), 0.7)
    gradient, variances = information[:, 0] * (observations[:, None] - start), np.ones(1)
    for _ in range(100):
        pooled = pool_measurements(information, gradient, start, variances, np.array([mean_precision]))
        variances = pooled.variances
    return pooled


def test_pool_measurements_matches_analysis_of_variance_for_equal_noise():
    noise_variance, total_variance, mean = 0.5, np.var(OBSERVATIONS, ddof=1), OBSERVATIONS.mean()
    pooled = pool_until_converged(OBSERVATIONS, np.full(6, noise_variance))
    assert pooled.mean == pytest.approx([mean], rel=1e-5)
    assert pooled.variances == pytest.approx([total_variance - noise_variance], rel=1e-5)
    assert pooled.covariance[0, 0] == pytest.approx(total_variance / 6, rel=1e-5)
    shrinkage = 1 - noise_variance / total_variance
    assert pooled.estimates[:, 0] == pytest.approx(mean + shrinkage * (OBSERVATIONS - mean), rel=1e-5)


def test_pool_measurements_estimates_no_scatter_within_noise():
    pooled = pool_until_converged(OBSERVATIONS, np.full(6, 10.0))
    assert pooled.variances[0] < 1e-9
    assert pooled.estimates[:, 0] == pytest.approx(np.full(6, OBSERVATIONS.mean()), rel=1e-5)


def test_pool_measurements_cost_completes_marginal_likelihood():
    noise_variances, mean_precision = np.array([0.1, 0.5, 0.3, 2.0, 0.05, 1.0]), 0.25
    pooled = pool_until_converged(OBSERVATIONS, noise_variances, mean_precision)
    covariance = np.diag(noise_variances + pooled.variances) + 1 / mean_precision
    log_likelihood = stats.norm.logpdf(OBSERVATIONS, pooled.estimates[:, 0], np.sqrt(noise_variances)).sum()
    assert log_likelihood - pooled.cost == pytest.approx(
        stats.multivariate_normal.logpdf(OBSERVATIONS, cov=covariance)
    )


def test_estimate_scatter_subtracts_noise_variance_and_ignores_unmeasured_hit():
    offsets = PoleOffsets(1j * np.r_[OBSERVATIONS, 1e3][:, None], np.r_[np.full(6, 2.0), 0][:, None])
    assert estimate_scatter(offsets) == pytest.approx(
        [math.sqrt(np.var(OBSERVATIONS, ddof=1) - 0.5)], rel=1e-4
    )
