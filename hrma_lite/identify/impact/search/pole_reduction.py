"""Approximation of a sum of poles by fewer poles in each group of columns, in closed form.

It is the iterative rational Krylov algorithm (Gugercin, Antoulas and Beattie 2008): the least-squares
approximation interpolates the sum at the mirror images of its own poles.
"""

from dataclasses import dataclass

import numpy as np

from hrma_lite.identify.impact.likelihood.fit import Fit
from hrma_lite.identify.impact.likelihood.linear_algebra import compute_power
from hrma_lite.identify.impact.subbands.subband import ColumnGroups
from hrma_lite.model.arrays import Complexes, Indices, Reals

ITERATION_COUNT = 3
NODE_ENERGY_RATIO = 0.01  # of a group's weaker mode to its stronger one; the weaker pole is then arbitrary


@dataclass(frozen=True, eq=False, kw_only=True)
class Reduction:
    poles_per_s: Complexes  # (groups, modes), in ascending frequency
    energies: Reals  # (groups, modes)
    residual_fraction: float  # of the sum's energy
    max_unexplained_fraction: float  # of the sum's projection on any of its poles

    def compute_mean_poles(self) -> Complexes:
        return np.asarray(np.average(self.poles_per_s, axis=0, weights=self.energies))


def reduce_poles(fit: Fit, rows: Indices, groups: ColumnGroups, mode_count: int) -> Reduction:
    """Return the approximation of the poles in `rows` by one or two poles in each group."""
    subband, amplitudes = fit.subband, fit.amplitudes[:, rows]
    poles: Complexes = np.tile(fit.poles_per_s[rows], (subband.column_count, 1))
    for deviation in fit.model.deviations:
        is_own = fit.model.pole_ids[rows] == deviation.pole_id
        poles[:, is_own] += deviation.offsets_per_s[subband.measurements.indices, None]
    poles = 1j * poles.imag - subband.compute_widths_per_s(poles)
    projections: Complexes = np.matvec(_compute_gram(poles, poles), amplitudes)
    remainders, reduced = projections, np.empty((groups.count, 0), complex)
    for _ in range(mode_count):  # each starts at the highest remaining peak
        heights: Reals = compute_power(remainders) * -poles.real + 1e-300
        group_heights = groups.sum_columns(heights)
        group_poles: Complexes = groups.sum_columns(poles * heights) / group_heights
        reduced = np.column_stack(
            [reduced, group_poles[np.arange(groups.count), group_heights.argmax(axis=1)]]
        )
        for _ in range(ITERATION_COUNT):
            reduced = _update_poles(reduced, poles, amplitudes, groups)
        column_poles = reduced[groups.indices]
        cross_gram = _compute_gram(column_poles, poles)
        products: Complexes = np.matvec(cross_gram, amplitudes)
        values = _solve_regularised(_compute_gram(column_poles, column_poles), products[:, :, None])[:, :, 0]
        remainders = projections - np.matvec(cross_gram.conj().mT, values)
    unexplained: Reals = compute_power(remainders).sum(axis=0) / (
        compute_power(projections).sum(axis=0) + 1e-300
    )
    energies: Reals = groups.sum_columns(compute_power(values)) / (-2 * reduced.real) + 1e-300
    if mode_count == 2:
        reduced, energies = _assign_poles_to_modes(reduced, energies)
    return Reduction(
        poles_per_s=reduced,
        energies=energies,
        residual_fraction=1
        - float(np.vdot(values, products).real / (np.vdot(amplitudes, projections).real + 1e-300)),
        max_unexplained_fraction=float(unexplained.max()),
    )


def _compute_gram(row_poles: Complexes, column_poles: Complexes) -> Complexes:
    """Return the inner products of damped exponentials, for each entry of the first axis."""
    return np.asarray(-1 / (row_poles.conj()[:, :, None] + column_poles[:, None]))


def _solve_regularised(matrices: Complexes, right_sides: Complexes) -> Complexes:
    if matrices.shape[1] == 1:
        return np.asarray(right_sides / (matrices + 1e-300))
    ridges: Reals = 1e-10 * np.abs(matrices).max(axis=(1, 2), keepdims=True) + 1e-300
    return np.asarray(np.linalg.solve(matrices + ridges * np.eye(matrices.shape[1]), right_sides))


def _update_poles(
    reduced: Complexes, poles: Complexes, amplitudes: Complexes, groups: ColumnGroups
) -> Complexes:
    """Return the eigenvalues of the Loewner pencil, each within a half-width of its previous value."""
    centres: Reals = reduced.imag.mean(axis=1, keepdims=True)
    resolvents = _compute_gram(reduced[groups.indices], poles)
    weighted: Complexes = resolvents * amplitudes[:, None]
    loewner: Complexes = weighted @ resolvents.mT
    shifted: Complexes = weighted * (poles - 1j * centres[groups.indices])[:, None] @ resolvents.mT
    adjoint = loewner.conj().mT
    pencil = _solve_regularised(groups.sum_columns(adjoint @ loewner), groups.sum_columns(adjoint @ shifted))
    updated: Complexes = (pencil[:, 0] if len(pencil[0]) == 1 else np.linalg.eigvals(pencil)) + 1j * centres
    updated, reduced = (np.take_along_axis(each, each.imag.argsort(axis=1), 1) for each in (updated, reduced))
    frequencies: Reals = np.clip(updated.imag, reduced.imag + reduced.real, reduced.imag - reduced.real)
    return np.asarray(1j * frequencies + np.clip(updated.real, 2 * reduced.real, reduced.real / 2))


def _assign_poles_to_modes(poles: Complexes, energies: Reals) -> tuple[Complexes, Reals]:
    """Return two poles per group by mode. At a node of one mode, the strong pole goes to the nearer mode."""
    is_complete = energies.min(axis=1) > NODE_ENERGY_RATIO * energies.max(axis=1)
    weights: Reals = energies * (is_complete[:, None] + 1e-9)
    means: Complexes = np.asarray(np.average(poles, axis=0, weights=weights + 1e-300))
    poles, energies = poles.copy(), energies.copy()
    for group in np.flatnonzero(~is_complete).tolist():
        strong = poles[group, energies[group].argmax()]
        mode = int(np.abs(means.imag - strong.imag).argmin())
        poles[group], energies[group] = means, np.roll(np.sort(energies[group]), mode + 1)
        poles[group, mode] = strong
    return poles, energies
