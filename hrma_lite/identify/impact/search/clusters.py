"""Closed-form screening for clusters of poles that are only one or two poles in each measurement."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hrma_lite.identify.impact.classification.log_odds import select_significant_poles
from hrma_lite.identify.impact.likelihood.fit import Fit
from hrma_lite.identify.impact.likelihood.linear_algebra import compute_power
from hrma_lite.identify.impact.parameters import PRIORS
from hrma_lite.identify.impact.search.pole_reduction import Reduction, reduce_poles
from hrma_lite.identify.impact.subbands.subband import ColumnGroups, Subband
from hrma_lite.model.arrays import Indices, Reals

MAX_GAP_RATIO = 1.5  # of a cluster's largest internal gap to the gap to its nearest neighbour
MAX_UNEXPLAINED_FRACTION = 0.2  # of any member's energy
MIN_PEAK_SEPARATION = 1.5  # over the sum of two half-widths
MAX_RESIDUAL_RATIO = 0.15  # of one pole per measurement, to one common pole
MAX_EXCESS_RATIO = 10.0  # of one pole per measurement, to the model error and noise of the common poles
MIN_EXCLUSIVE_FRACTION, MAX_EXCLUSIVE_RESIDUAL_RATIO = 0.015, 0.035
MIN_PAIR_FRACTION = 0.01  # left by two common poles; the random slopes suffice for less
MAX_INTERLEAVED_STDS = 4.0
MAX_AXIS_VARIANCE_FRACTION = 0.8


@dataclass(frozen=True, eq=False, kw_only=True)
class Cluster:
    """Adjacent poles. Fractions are of their energy, and are left by the named model."""

    rows: Indices
    mode_count: int
    energy: float
    individual_fraction: float  # `mode_count` poles per measurement
    common_fraction: float  # as many for all measurements
    model_error_fraction: float  # all of the cluster's poles, beyond the noise
    noise_fraction: float  # the noise in one coefficient per column
    bin_weights: Reals  # over its peaks, divided by its energy

    @property
    def is_exclusive(self) -> bool:
        """Measurements contain far less of each other's poles than they would of close modes."""
        is_small = self.individual_fraction < MAX_EXCLUSIVE_RESIDUAL_RATIO * self.common_fraction
        return is_small and self.common_fraction > MIN_EXCLUSIVE_FRACTION


def find_adjacent_poles(fit: Fit, rows: Indices) -> Iterator[Indices]:
    """Yield each run among `rows` that is separated from its neighbours, within the scatter range."""
    order = rows[np.argsort(fit.poles_per_s.imag[rows])]
    frequencies = fit.poles_per_s.imag[order].tolist()
    gaps = [math.inf, *np.diff(frequencies).tolist(), math.inf]
    # Few points may each lie at a node of one of two modes, which would look like scatter.
    point_count = len({decay.point for decay in fit.subband.decays})
    sample_count = point_count if point_count > 1 else fit.subband.measurements.count
    max_range = min(PRIORS.max_scatter_range, PRIORS.scatter_range_per_point * sample_count)
    for first in range(len(rows)):
        max_gap = 0.0
        for last in range(first + 1, len(rows)):
            max_gap = max(max_gap, gaps[last])
            is_too_wide = frequencies[last] > (1 + max_range) * frequencies[first]
            if is_too_wide or max_gap > MAX_GAP_RATIO * gaps[first]:
                break
            if max_gap <= MAX_GAP_RATIO * gaps[last + 1]:
                yield order[first : last + 1]


def find_clusters(fit: Fit, max_mode_count: int, excluded: set[frozenset[int]]) -> list[Cluster]:
    """Return the clusters whose pole ids are not in `excluded`, and add the ids of the other runs to it."""
    is_significant, clusters = select_significant_poles(fit), {}
    # A weak pole may be a mode in a single measurement, or an unrelated one between a mode's poles.
    for candidates in (np.arange(fit.pole_count), np.flatnonzero(is_significant)):
        for rows in find_adjacent_poles(fit, candidates):
            pole_ids = frozenset(fit.model.pole_ids[rows].tolist())
            if is_significant[rows].any() and pole_ids not in excluded and pole_ids not in clusters:
                screens = (screen_cluster(fit, rows, count) for count in range(1, max_mode_count + 1))
                if cluster := next(filter(None, screens), None):
                    clusters[pole_ids] = cluster
                else:
                    excluded.add(pole_ids)
    return list(clusters.values())


def screen_cluster(fit: Fit, rows: Indices, mode_count: int) -> Cluster | None:
    """Return the cluster of `rows`, or None if measurements clearly need more than `mode_count` poles."""
    subband = fit.subband
    if len(rows) <= mode_count or _count_coexisting_peaks(fit, rows) > mode_count:
        return None
    individual = reduce_poles(fit, rows, subband.measurements, mode_count)
    if individual.max_unexplained_fraction > MAX_UNEXPLAINED_FRACTION or _depends_on_axis(
        subband, individual
    ):
        return None
    if mode_count > 1 and not _has_interleaved_modes(individual):
        return None
    common = reduce_poles(fit, rows, ColumnGroups(np.zeros(subband.column_count, int)), mode_count)
    max_ratio = MAX_RESIDUAL_RATIO if mode_count == 1 else MAX_EXCLUSIVE_RESIDUAL_RATIO
    is_negligible = mode_count > 1 and common.residual_fraction < MIN_PAIR_FRACTION
    if is_negligible or individual.residual_fraction > max_ratio * common.residual_fraction:
        return None
    power = compute_power(
        fit.amplitudes[:, rows] @ subband.compute_framed_lorentzians(fit.poles_per_s[rows])
    ).mean(axis=0)
    weights: Reals = np.minimum(1, 10 * power / power.max()) / power.sum()
    cluster = Cluster(
        rows=rows,
        mode_count=mode_count,
        energy=float(individual.energies.sum()),
        individual_fraction=individual.residual_fraction,
        common_fraction=common.residual_fraction,
        model_error_fraction=measure_model_error(fit, weights),
        bin_weights=weights,
        noise_fraction=float(fit.scale * fit.steady_noise @ weights / weights.sum() / power.sum()),
    )
    limit = MAX_EXCESS_RATIO * (cluster.model_error_fraction + cluster.noise_fraction)
    return cluster if cluster.individual_fraction < limit or cluster.is_exclusive else None


def measure_model_error(fit: Fit, bin_weights: Reals) -> float:
    """Return the weighted residual of the Lorentzians that significantly exceeds the noise."""
    noise: Reals = fit.scale * fit.steady_noise
    noise_std = float(np.linalg.norm(noise * bin_weights)) / math.sqrt(fit.subband.column_count)
    return max(0.0, float((fit.lorentzian_residual_power - noise) @ bin_weights) - 3 * noise_std)


def _count_coexisting_peaks(fit: Fit, rows: Indices) -> int:
    """Return a lower bound on the mode count, from adjacent poles that are peaks of the same columns."""
    widths, energies = (
        fit.widths_per_s[rows],
        compute_power(fit.amplitudes[:, rows] * fit.lorentzian_norms[rows]),
    )
    is_separate = np.diff(fit.poles_per_s.imag[rows]) > MIN_PEAK_SEPARATION * (widths[1:] + widths[:-1])
    shared, totals = np.minimum(energies[:, 1:], energies[:, :-1]).sum(axis=0), energies.sum(axis=0)
    return 1 + int(
        np.sum(is_separate & (shared > 2 * MAX_UNEXPLAINED_FRACTION * np.minimum(totals[1:], totals[:-1])))
    )


def _has_interleaved_modes(individual: Reduction) -> bool:
    """Return whether two modes scatter so far towards each other that they cannot be merged one by one."""
    means = individual.compute_mean_poles()
    variances = np.average((individual.poles_per_s - means).imag ** 2, axis=0, weights=individual.energies)
    return bool(np.ptp(means.imag) < MAX_INTERLEAVED_STDS * np.sqrt(variances).sum())


def _depends_on_axis(subband: Subband, individual: Reduction) -> bool:
    """Return whether the direction of measurement predicts the pole, as for modes in orthogonal planes."""
    axes = [each for decay in subband.decays for each in decay.axes]
    if len(subband.decays) > 1:  # a channel is then one sensor or direction
        axes = [(*each, channel) for each, channel in zip(axes, subband.channels, strict=True)]
    members = defaultdict(list)
    for index, column in enumerate(subband.measurements.starts):
        members[axes[column]].append(index)

    def sum_squares(indices: list[int] | slice) -> float:
        frequencies, weights = individual.poles_per_s.imag[indices], individual.energies[indices]
        return float(np.sum(weights * (frequencies - np.average(frequencies, axis=0, weights=weights)) ** 2))

    within_axes = sum(map(sum_squares, members.values()))
    return len(members) > 1 and within_axes < (1 - MAX_AXIS_VARIANCE_FRACTION) * sum_squares(slice(None))
