"""Random-effects meta-analysis: estimates from several measurements, drawn from one Gaussian distribution."""

from dataclasses import dataclass

import numpy as np

from hrma_lite.model.arrays import Reals

FLAT_PRECISION = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledEstimate:
    estimates: Reals  # (measurements, parameters): the posterior means
    mean: Reals
    variances: Reals  # between measurements
    covariance: Reals  # of `mean`
    cost: float  # the negative log prior and Occam factor of the estimates

    def compute_penalties(self, estimates: Reals) -> Reals:
        """Return the negative log prior of each measurement's `estimates`, up to a constant."""
        precisions: Reals = (self.variances > 0) / (self.variances + 1e-300)
        return np.asarray((estimates - self.mean) ** 2 @ precisions / 2)


def pool_measurements(
    information: Reals, gradient: Reals, estimates: Reals, variances: Reals, mean_precisions: Reals
) -> PooledEstimate:
    """Return the posterior after one MacKay update of `variances`.

    Each measurement's log-likelihood is quadratic, with `information` and `gradient` at `estimates`. The
    mean has a zero-mean prior with `mean_precisions`; a precision of 0 has no Occam factor.
    """
    identity, has_prior = np.eye(len(variances)), mean_precisions > 0
    observed: Reals = gradient + np.matvec(information, estimates)
    right_sides = np.concatenate([information, observed[:, :, None]], axis=2)
    for is_final in (len(estimates) == 1, True):
        inflation: Reals = identity + information * variances
        solved = np.linalg.solve(inflation * (1 + 1e-12 * identity), right_sides)
        weights, scores = solved[:, :, :-1], solved[:, :, -1]
        covariance = np.linalg.inv(weights.sum(axis=0) + np.diag(np.maximum(mean_precisions, FLAT_PRECISION)))
        mean: Reals = covariance @ scores.sum(axis=0)
        offsets: Reals = (scores - weights @ mean) * variances
        if is_final:
            break
        determinacies: Reals = variances * np.einsum("gii->i", weights - weights @ covariance @ weights)
        variances = np.sum(offsets**2, axis=0) / np.maximum(determinacies, 1e-12) + 1e-16
    cost = float(np.linalg.slogdet(inflation)[1].sum() + np.sum(offsets**2 / (variances + 1e-300)))
    relative_covariance = covariance[np.ix_(has_prior, has_prior)] * mean_precisions[has_prior]
    cost += float(mean**2 @ mean_precisions - np.linalg.slogdet(relative_covariance)[1])
    return PooledEstimate(
        estimates=mean + offsets, mean=mean, variances=variances, covariance=covariance, cost=cost / 2
    )
