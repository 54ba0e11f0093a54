"""Checks on the residues of several fixed sensors, which for one mode form a matrix of rank one.

A sensor that drops out or overloads breaks that rank for all modes at some points. Two modes with one pole
break it for that pole at most points.
"""

from dataclasses import dataclass

import numpy as np

from hrma_lite.identify.impact.likelihood.linear_algebra import compute_power
from hrma_lite.identify.impact.parameters import PRIORS
from hrma_lite.model.arrays import Complexes, Mask, Reals

ITERATION_COUNT = 4
MIN_DEVIATION = 0.01  # the fraction of a point's power that is not along the mode's sensor vector
MIN_FAULT_RATIO = 10.0  # of a point's deviation to that at the best fifth of the points
MIN_POINT_COUNT = 3
MIN_BALANCE_RATIO = 0.3  # of the weakest sensor's share of the power, to that at the best points
MAX_SILENT_POWER_RATIO = 0.03
MIN_ROBUST_MODE_COUNT = 4
NOISE_MARGIN = 4.0
MIN_SINGULAR_VALUE_RATIO = 0.25


@dataclass(frozen=True, eq=False)
class RepairedResidues:
    values: Complexes  # (modes, points, sensors)
    is_faulty: Mask  # (points, sensors)


def repair_sensor_faults(residues: Complexes, variances: Reals) -> RepairedResidues:
    """Return (modes, points, sensors) residues in which a faulty sensor's are predicted from the others."""
    mode_count, point_count, sensor_count = residues.shape
    is_faulty, repaired = np.zeros((point_count, sensor_count), bool), residues.copy()
    if point_count < MIN_POINT_COUNT:
        return RepairedResidues(repaired, is_faulty)
    scales = _compute_sensor_scales(residues)
    values, noise = residues / scales, variances / scales**2
    # A fault lowers a sensor's level, so the points where all sensors respond are trusted, even if few.
    powers = compute_power(values)
    balances: Reals = np.median(powers / (powers.sum(axis=2, keepdims=True) + 1e-300), axis=0).min(axis=1)
    vectors = _estimate_sensor_vectors(
        values, noise, balances >= MIN_BALANCE_RATIO * np.quantile(balances, 0.9)
    )
    deviations: Reals = np.median(_compute_deviations(values, noise, vectors), axis=0)
    # With few modes, the points that deviate most from a repeated one cannot be told from faulty ones.
    baseline = float(np.sort(deviations)[max(1, (point_count - 1) // (5 if mode_count > 1 else 2))])
    if mode_count < MIN_ROBUST_MODE_COUNT and baseline > MIN_DEVIATION / 10:
        return RepairedResidues(repaired, is_faulty)
    for point in np.flatnonzero(deviations > max(MIN_DEVIATION, MIN_FAULT_RATIO * baseline)).tolist():
        is_faulty[point] = _find_faulty_sensors(values[:, point], noise[:, point], vectors)
        is_used = ~is_faulty[point] | is_faulty[point].all()
        predictions = _predict_values(values[:, point], vectors, is_used) * scales
        repaired[:, point] = np.where(is_faulty[point], predictions, residues[:, point])
    return RepairedResidues(repaired, is_faulty)


def _predict_values(values: Complexes, vectors: Complexes, is_used: Mask) -> Complexes:
    """Return one point's (modes, sensors) values as the sensors in `is_used` predict them."""
    factors: Complexes = (vectors.conj() * values) @ is_used / (compute_power(vectors) @ is_used + 1e-12)
    return np.asarray(vectors * factors[:, None])


def _find_faulty_sensors(values: Complexes, noise: Reals, vectors: Complexes) -> Mask:
    """Return the fewest sensors without which one point has rank one; all if the fault is ambiguous."""

    def compute_deviation(is_used: Mask) -> float:
        deviations = _compute_deviations(
            values[:, None, is_used], noise[:, None, is_used], vectors[:, is_used]
        )
        return float(np.median(deviations))

    is_used = np.ones(values.shape[1], bool)
    while is_used.sum() > 2:
        is_used = min(is_used & ~np.eye(len(is_used), dtype=bool)[is_used], key=compute_deviation)
        if compute_deviation(is_used) < MIN_DEVIATION:
            return np.asarray(~is_used)
    # Either of the last two explains their disagreement, unless one of them is silent.
    levels: Reals = np.median(compute_power(values) / (compute_power(vectors) + 1e-300), axis=0)
    is_silent = is_used & (levels < MAX_SILENT_POWER_RATIO * levels[is_used].max())
    return np.asarray(~is_used | (is_silent if is_silent.any() else is_used))


def has_fixed_sensors(residues: Complexes, variances: Reals) -> bool:
    """Return False if nearly all of several modes exceed rank one, which means that a sensor roved."""
    scales = _compute_sensor_scales(residues)
    values, noise = residues / scales, variances / scales**2
    deviations = np.median(
        _compute_deviations(values, noise, _estimate_sensor_vectors(values, noise)), axis=1
    )
    return len(residues) < MIN_ROBUST_MODE_COUNT - 1 or bool(np.quantile(deviations, 0.2) < MIN_DEVIATION / 2)


def separate_repeated_modes(residues: Complexes, variances: Reals) -> list[Complexes]:
    """Return the (points, sensors) residues of each mode that has this pole.

    Any combination of such modes is a mode too, so orthogonal shapes are chosen.
    """
    # A factor for each row and each column equalises the noise and preserves the rank.
    sensor_variances: Reals = np.median(variances, axis=0)
    stds: Reals = np.sqrt(np.outer(np.mean(variances / sensor_variances, axis=1), sensor_variances)) + 1e-150
    whitened: Complexes = residues / stds
    left, singular_values, right = np.linalg.svd(whitened, full_matrices=False)
    min_power = max(
        PRIORS.diffuse_prominence * max(residues.shape), (MIN_SINGULAR_VALUE_RATIO * singular_values[0]) ** 2
    )
    rank = 1 + int(np.sum(singular_values[1:] ** 2 > min_power))
    if rank == 1:
        return [residues]
    values, noise = whitened[None], np.ones((1, *residues.shape))
    # With few points, any one of them defines the sensor vector, and the median says nothing.
    is_local = (
        np.median(_compute_deviations(values, noise, _estimate_sensor_vectors(values, noise))) < MIN_DEVIATION
    )
    if is_local and len(residues) > MIN_POINT_COUNT:
        return [residues]
    return [np.outer(singular_values[k] * left[:, k], right[k]) * stds for k in range(rank)]


def _compute_sensor_scales(residues: Complexes) -> Reals:
    """Return each sensor's typical magnitude, so that their units do not matter."""
    levels: Reals = np.quantile(np.abs(residues), 0.9, axis=1)
    relative: Reals = levels / (levels.max(axis=0) + 1e-300)
    weights: Reals = 1 / (relative.max(axis=1, keepdims=True) + 1e-300)
    return np.asarray(np.sqrt(np.mean((levels * weights) ** 2, axis=0)) + 1e-300)


def _estimate_sensor_vectors(values: Complexes, noise: Reals, is_trusted: Mask | bool = True) -> Complexes:
    """Return each mode's (modes, sensors) unit vector, by reweighted least squares that resists outliers."""
    powers: Reals = compute_power(values).sum(axis=2) + NOISE_MARGIN**2 * noise.sum(axis=2) + 1e-300
    weights: Reals = is_trusted / powers
    for _ in range(ITERATION_COUNT):
        vectors: Complexes = np.linalg.eigh((values * weights[:, :, None]).mT @ values.conj())[1][:, :, -1]
        deviations = _compute_deviations(values, noise, vectors)
        point_deviations: Reals = deviations + np.median(deviations, axis=0)
        weights = 1 / powers / (point_deviations + MIN_DEVIATION / 10)
    return vectors


def _compute_deviations(values: Complexes, noise: Reals, vectors: Complexes) -> Reals:
    """Return the (modes, points) fraction of power that is neither along the sensor vector nor noise."""
    powers: Reals = compute_power(values).sum(axis=2)
    along: Reals = compute_power(np.matvec(values, vectors.conj())) / (
        compute_power(vectors).sum(axis=1, keepdims=True) + 1e-300
    )
    return np.asarray(np.maximum(powers - along - NOISE_MARGIN * noise.sum(axis=2), 0) / (powers + 1e-300))
