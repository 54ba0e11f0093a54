"""Bayesian linear regression with a Gaussian mixture prior and an unknown noise level."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hrma_lite.model.arrays import Reals
from hrma_lite.plate.parameters import GaussianMixture

FINITE_DIFFERENCE_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class LinearPosterior:
    mean: Reals
    covariance: Reals
    gain: Reals  # (parameters, observations): the derivative of `mean` by each observation
    log_evidence: float


def solve_linear_model(
    design: Reals, observations: Reals, prior: GaussianMixture, noise_variances: Reals, noise_weights: Reals
) -> LinearPosterior:
    """Return the posterior of x in observations = design @ x + noise.

    Each row of the (levels, observations) `noise_variances` has the prior probability in `noise_weights`.
    """
    prior_variances: Reals = prior.stds**2
    cross_covariances: Reals = design * prior_variances[:, None]  # (components, observations, parameters)
    noise_covariances: Reals = noise_variances[:, None, :, None] * np.eye(len(observations))
    covariances: Reals = cross_covariances @ design.T + noise_covariances
    precisions: Reals = np.linalg.inv(covariances)
    innovations: Reals = observations - prior.means @ design.T
    distances: Reals = np.einsum("ci,lcij,cj->lc", innovations, precisions, innovations)
    log_determinants: Reals = np.linalg.slogdet(math.tau * covariances)[1]
    log_weights: Reals = np.log(np.outer(noise_weights, prior.weights)) - (distances + log_determinants) / 2
    log_evidence = float(np.logaddexp.reduce(log_weights, axis=None))
    weights: Reals = np.exp(log_weights - log_evidence)
    gains: Reals = cross_covariances.swapaxes(1, 2) @ precisions
    means: Reals = prior.means + np.einsum("lcpi,ci->lcp", gains, innovations)
    mean: Reals = np.tensordot(weights, means, 2)
    # Joseph's form stays positive where the data are far more precise than the prior.
    complements: Reals = np.eye(len(mean)) - gains @ design
    moments: Reals = (complements * prior_variances[:, None]) @ complements.swapaxes(2, 3)
    moments += gains @ noise_covariances @ gains.swapaxes(2, 3)
    deviations: Reals = means - mean
    moments += deviations[..., None] * deviations[..., None, :]
    return LinearPosterior(
        mean, np.tensordot(weights, moments, 2), np.tensordot(weights, gains, 2), log_evidence
    )


def linearise(function: Callable[[Reals], Reals], parameters: Reals) -> tuple[Reals, Reals]:
    """Return the value and the (outputs, parameters) Jacobian of a function that maps rows to rows."""
    steps: Reals = FINITE_DIFFERENCE_STEP * np.eye(len(parameters) + 1, len(parameters), -1)
    values = function(parameters + steps)
    return values[0], (values[1:] - values[0]).T / FINITE_DIFFERENCE_STEP
