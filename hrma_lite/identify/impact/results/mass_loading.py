"""Removal of a roving sensor's mass, from the way in which each frequency falls with the squared residue.

A mass m at the sensor divides the FRF by D = 1 + m A, where A is the driving-point accelerance there. In
x = -s^2, D is the product over the modes of (1 - x / loaded) / (1 - x / unloaded). So the loaded poles of a
hit give its unloaded residues, and 1 / loaded - 1 / unloaded is proportional to the squared residue, with a
factor for the coupling to close modes. The intercept of that regression is the unloaded frequency.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from hrma_lite.identify.impact.classification.uncertainty import compute_student_factors
from hrma_lite.identify.impact.likelihood.linear_algebra import compute_power
from hrma_lite.identify.impact.results.frequency_scatter import PoleOffsets
from hrma_lite.identify.impact.subbands.subband import ColumnGroups
from hrma_lite.model.arrays import Complexes, Mask, Reals

MIN_POINT_COUNT = 5
MIN_SLOPE_T = 4.0  # Student's t, for a mode to show mass loading
MIN_EXPLAINED_FRACTION = 0.6  # of its frequency's variance
MIN_LOADED_FRACTION = 1 / 3  # of the modes, for a test to show mass loading
MIN_SUPPORTED_SLOPE_T = 2.0  # for the other modes of such a test
COUPLED_MODE_COUNT = 3  # on each side
ITERATION_COUNT = 16
RELABELLING_PERIOD = 4  # iterations
NODE_POWER_RATIO = 1e-3
MIN_COUPLING = 0.05  # a smaller one makes the regressor too sensitive
VARIANCE_ITERATION_COUNT = 8
# Errors from the modes that were not measured:
EXTRAPOLATION_ERROR = 0.02  # of the mean shift
SLOPE_ERROR = 0.5  # of the shift at the point nearest to a node


@dataclass(frozen=True, eq=False, kw_only=True)
class UnloadedModes:
    is_loaded: Mask  # (modes,): those whose unloaded frequency is determined
    poles_per_s: Complexes
    stds_per_s: Reals  # of the angular frequency
    residues: Complexes  # (columns, modes)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Regression:
    """The statistics are those of the real part, which is the frequency."""

    intercepts: Complexes  # (modes,)
    intercept_stds: Reals
    slope_ts: Reals
    explained_fractions: Reals
    smoothed: Complexes  # (hits, modes): each response, shrunk towards its prediction where it is imprecise


def remove_mass_loading(
    poles_per_s: Complexes, offsets: PoleOffsets, residues: Complexes, hits: ColumnGroups
) -> UnloadedModes | None:
    """Return the modes without the sensor's mass, or None if the hits do not show it.

    `poles_per_s` ascend in frequency, `offsets` are by hit, and `residues` by column, per unit force.
    """
    # The response is (mean / loaded)^2 - 1, which is linear in the added mass.
    responses: Complexes = (1 + offsets.values_per_s / poles_per_s) ** -2 - 1
    precisions: Reals = offsets.precisions * (poles_per_s.imag / 2) ** 2
    regression = _regress_modes(hits.sum_columns(compute_power(residues)), responses, precisions)
    is_clear = (regression.slope_ts > MIN_SLOPE_T) & (regression.explained_fractions > MIN_EXPLAINED_FRACTION)
    if is_clear.mean() < MIN_LOADED_FRACTION:
        return None
    # Mass lowers a frequency, so the highest loaded one is a start that is valid for coupled modes too.
    margins: Reals = 2 / np.sqrt(precisions + 1e-300)
    highest: Reals = np.minimum(np.min(responses.real + margins, axis=0), 0)
    lowest: Reals = np.maximum(np.max(responses.real - margins, axis=0), 0)
    intercepts: Complexes = highest.astype(complex)
    for iteration in range(ITERATION_COUNT):
        if iteration % RELABELLING_PERIOD == 0:
            responses, precisions, residues = _relabel_lone_poles(
                poles_per_s, intercepts, responses, precisions, residues, hits
            )
            regression = dataclasses.replace(
                regression, smoothed=np.where(precisions > 0, responses, intercepts)
            )
        unloaded: Complexes = -(poles_per_s**2) / (1 + intercepts)
        loaded: Complexes = -(poles_per_s**2) / (1 + regression.smoothed)
        unloaded_residues, couplings = _unload_residues(unloaded, loaded[hits.indices], residues)
        inverse_couplings: Complexes = couplings.conj() / (compute_power(couplings) + MIN_COUPLING**2)
        regression = _regress_modes(
            hits.sum_columns(compute_power(unloaded_residues) * inverse_couplings), responses, precisions
        )
        targets: Complexes = np.clip(regression.intercepts.real, 2 * highest - lowest, 0) + 1j * np.clip(
            regression.intercepts.imag, highest, -highest
        )
        intercepts = (intercepts + targets) / 2
    unloaded_poles: Complexes = poles_per_s / np.sqrt(1 + intercepts)
    bias_stds: Reals = EXTRAPOLATION_ERROR * (unloaded_poles - poles_per_s).imag
    return UnloadedModes(
        is_loaded=regression.slope_ts > MIN_SUPPORTED_SLOPE_T,
        poles_per_s=unloaded_poles,
        stds_per_s=np.hypot(regression.intercept_stds * poles_per_s.imag / 2, bias_stds),
        residues=unloaded_residues,
    )


def _relabel_lone_poles(
    poles_per_s: Complexes,
    intercepts: Complexes,
    responses: Complexes,
    precisions: Reals,
    residues: Complexes,
    hits: ColumnGroups,
) -> tuple[Complexes, Reals, Complexes]:
    """Return the arrays after each pole whose close neighbour is at a node is given to the mode that it fits.

    The neighbour is then unloaded and invisible, so the order of frequencies does not identify the pole.
    """
    responses, precisions, residues = responses.copy(), precisions.copy(), residues.copy()
    for index in range(len(poles_per_s) - 1):
        pair = slice(index, index + 2)
        squares, powers = poles_per_s[pair] ** 2, hits.sum_columns(compute_power(residues[:, pair]))
        rows, visible = np.arange(hits.count), powers.argmax(axis=1)
        is_lone = powers.min(axis=1) < NODE_POWER_RATIO * powers.max(axis=1)
        # The response that the visible pole would have as each of the two modes
        options: Complexes = (1 + responses[rows, index + visible, None]) * squares / squares[
            visible, None
        ] - 1
        shifts: Complexes = responses[:, pair] - intercepts[pair]
        slopes: Reals = np.maximum(shifts.real, 0).sum(axis=0) / (powers.sum(axis=0) + 1e-300)
        labels = np.abs(options - intercepts[pair] - slopes * powers.max(axis=1, keepdims=True)).argmin(
            axis=1
        )
        is_swapped = is_lone & (labels != visible)
        responses[is_swapped, pair], precisions[is_swapped, pair] = (
            options[is_swapped],
            precisions[is_swapped, pair][:, ::-1],
        )
        residues[is_swapped[hits.indices], pair] = residues[is_swapped[hits.indices], pair][:, ::-1]
        if (
            abs(squares[1] / squares[0] - 1) < np.max(shifts.real * (precisions[:, pair] > 0))
            or is_swapped.any()
        ):
            precisions[rows[is_lone], index + 1 - labels[is_lone]] = 0
    return responses, precisions, residues


def _unload_residues(
    unloaded: Complexes, loaded: Complexes, residues: Complexes
) -> tuple[Complexes, Complexes]:
    """Return the residues of D times the FRF, and the factor of D from the other modes at each mode."""
    count = len(unloaded)
    sums, couplings = residues.copy(), np.ones(loaded.shape, complex)
    for step in (*range(-COUPLED_MODE_COUNT, 0), *range(1, COUPLED_MODE_COUNT + 1)):
        own = np.arange(max(0, -step), min(count, count - step))
        own = own[np.abs(unloaded[own + step] / unloaded[own] - 1) > 1e-3]  # equal poles have no own shapes
        other, x = own + step, unloaded[own]
        gaps: Complexes = x - loaded[:, other] + 1e-9 * x
        couplings[:, own] *= gaps / loaded[:, other] / (x / unloaded[other] - 1)
        sums[:, own] += residues[:, other] * (x - loaded[:, own]) / gaps
    return np.asarray(unloaded / loaded * couplings * sums), couplings


def _regress_modes(regressors: Complexes, responses: Complexes, precisions: Reals) -> _Regression:
    """Return a weighted fit with a real slope for each mode, with a model error that grows with the shift."""
    regressors = regressors / (np.abs(regressors).mean(axis=0) + 1e-300)
    counts, error_scales = np.count_nonzero(precisions, axis=0), (1 + np.abs(regressors)) ** 2
    variances: Reals = np.ptp(responses.real * (precisions > 0), axis=0) ** 2 + 1e-30
    for _ in range(VARIANCE_ITERATION_COUNT):
        weights: Reals = precisions / (1 + precisions * variances * error_scales) + 1e-100
        totals: Reals = weights.sum(axis=0)
        x_means, y_means = (np.sum(weights * each, axis=0) / totals for each in (regressors, responses))
        x, y = (regressors - x_means).real, (responses - y_means).real
        spreads: Reals = np.sum(weights * x * x, axis=0) + 1e-300
        slopes: Reals = np.sum(weights * x * y, axis=0) / spreads
        chi_squares: Reals = np.sum(weights * (y - slopes * x) ** 2, axis=0)
        variances = variances * chi_squares / np.maximum(counts - 2, 1)
    factors, intercepts = compute_student_factors(counts - 1.0), y_means - slopes * x_means
    predictions: Complexes = intercepts + slopes * regressors
    shrinkages: Reals = 1 / (
        1 + precisions * (variances * error_scales + compute_power(0.3 * slopes * regressors))
    )
    extrapolations: Reals = slopes * np.min(np.abs(regressors), axis=0, where=precisions > 0, initial=1)
    systematic_stds: Reals = np.sqrt(variances + (SLOPE_ERROR * extrapolations) ** 2)
    return _Regression(
        intercepts=intercepts,
        intercept_stds=np.hypot(factors * np.sqrt(1 / totals + x_means.real**2 / spreads), systematic_stds),
        slope_ts=slopes * np.sqrt(spreads) / factors * (counts >= MIN_POINT_COUNT),
        explained_fractions=1 - chi_squares / (np.sum(weights * y * y, axis=0) + 1e-300),
        smoothed=responses + shrinkages * (predictions - responses),
    )
