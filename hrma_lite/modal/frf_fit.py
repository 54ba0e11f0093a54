"""FRF synthesis from identified modes, for comparison with the measured FRF.

With a measured force, the residues and the residuals come from the result, so the comparison validates it.
Without one, each hit has its own amplitudes and phases, which are fitted here. Where the result has no
residuals, out-of-band modes are modelled by a spline whose knots are too far apart to absorb a missed mode.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from hrma_lite.dsp.frf import (
    MAX_BIN_COUNT,
    MAX_PLOT_BIN_COUNT,
    FittedBand,
    FrfEstimator,
    Interval,
    PointFrf,
    select_plot_bins,
)
from hrma_lite.dsp.pulse import compute_row_median
from hrma_lite.modal.directions import describe_frf
from hrma_lite.model.arrays import Complexes, Indices, Reals
from hrma_lite.model.frf_model import FrfModel, sum_pole_terms
from hrma_lite.model.hit import Hit
from hrma_lite.model.result import Result, ShapeMatrix
from hrma_lite.model.settings import Band, merge_bands

MARGIN_FRACTION = 0.1  # of the analysed span, added on each side
MAX_FREQUENCY_RATIO = 2.5  # upper limit of the synthesis, over the highest modal frequency
MODES_PER_SEGMENT = 24  # a wide band is fitted in segments, so the cost is linear in the modes
OVERLAP_MODE_COUNT = 4  # shared with the adjacent segment, for continuity
UNIFORM_BIN_COUNT = 500  # per segment, in addition to the bins around each mode
PEAK_BIN_OFFSETS = (-9, -5, -3, -2, -1, 0, 1, 2, 4, 8)
MIN_KNOT_SPACING = 6  # in median half-power bandwidths; closer knots could fit a peak
MAX_KNOTS_PER_MODE = 0.5
EDGE_KNOT_DENSITY = 0.6  # per factor e in distance to an edge, near out-of-band modes
MIN_EDGE_DISTANCE = 0.01  # assumed for out-of-band modes, as a fraction of the segment span
RIDGE_PENALTY = 1e-5
IRLS_ITERATION_COUNT = 4


def fit_frf(
    hits: Iterable[Hit],
    result: Result,
    *,
    channel: str | None = None,
    range_hz: Interval | None = None,
    max_points: int | None = 1500,
) -> PointFrf:
    """Return the measured FRF of one DOF with the FRF synthesised from `result` in its `fitted` field.

    `hits` share one point and direction, and are read one at a time.
    """
    meter = FrfEstimator(
        range_hz or get_analysed_range(result),
        min_bin_count=max_points or 0,
        max_bin_count=MAX_PLOT_BIN_COUNT if max_points else MAX_BIN_COUNT,
    )
    curve = meter.estimate_channel(hits, channel)
    modes_hz = [mode.frequency_hz for mode in result.modes]
    bin_indices = select_plot_bins(curve.frequency_hz, np.abs(curve.measured), max_points, modes_hz)
    return dataclasses.replace(
        curve.select_bins(bin_indices), fitted=ModalModel(result).predict(curve, bin_indices)
    )


def get_analysed_range(result: Result) -> Interval | None:
    """Return the (low, high) frequencies in Hz that cover the result's bands plus a margin, or None."""
    if not result.bands:
        return None
    low_hz, high_hz = min(band.low_hz for band in result.bands), max(band.high_hz for band in result.bands)
    margin_hz = MARGIN_FRACTION * (high_hz - low_hz)
    return max(low_hz - margin_hz, low_hz / 2), high_hz + margin_hz


def get_synthesis_bands(result: Result) -> list[Band]:
    """Return the result's merged bands, without the range far above its highest mode."""
    max_hz = MAX_FREQUENCY_RATIO * max((mode.frequency_hz for mode in result.modes), default=0)
    bands = merge_bands(Band(band.low_hz, band.high_hz * (1 + 1e-9)) for band in result.bands)
    return [Band(band.low_hz, min(band.high_hz, max_hz)) for band in bands if band.low_hz < max_hz]


class ModalModel:
    """The poles and shapes of a result, indexed for synthesising any of its FRFs."""

    def __init__(self, result: Result) -> None:
        self._result, self._shapes = result, ShapeMatrix(result.modes)
        self._poles = self._shapes.poles_per_s
        self._modes_hz = self._poles.imag / (2 * np.pi)
        self._bands = get_synthesis_bands(result)
        self._frf_models = {_get_frf_key(frf): frf for frf in result.frfs if frf.residuals}

    def predict(self, curve: PointFrf, bin_indices: Indices) -> tuple[FittedBand, ...]:
        """Return the synthesised FRF in each band, at `bin_indices` of the uniformly spaced `curve`."""
        frf = describe_frf(self._result, self._shapes.columns, curve.template_hit, curve.channel)
        is_scaled = [mode.shape_scaling != "none" for mode in self._result.modes]
        has_residue = np.array(is_scaled, bool) & bool(curve.force_scaled and frf.weights)
        residues = np.where(has_residue, self._shapes.compute_residues(frf), np.nan)
        stored_model = self._frf_models.get(_get_frf_key(frf)) if has_residue.all() else None
        requested_hz, fitted_bands = curve.frequency_hz[bin_indices], []
        for band in self._bands:
            in_band_hz = requested_hz[(band.low_hz <= requested_hz) & (requested_hz <= band.high_hz)]
            if len(in_band_hz) < 2:
                continue
            if stored_model:
                modal_sum = sum_truncated_modes(self._poles, residues[:, None], [curve.span_s], in_band_hz)
                values = modal_sum[:, 0] + stored_model.evaluate_residuals(in_band_hz)
            else:
                values = self._predict_band(curve, residues, band, in_band_hz)
            fitted_bands.append(FittedBand(in_band_hz, values))
        return tuple(fitted_bands)

    def _predict_band(
        self, curve: PointFrf, residues: Complexes, band: Band, requested_hz: Reals
    ) -> Complexes:
        """Return the synthesised FRF at `requested_hz`, fitted in overlapping segments of `band`."""
        first_mode, stop_mode = np.searchsorted(self._modes_hz, [band.low_hz, band.high_hz]).tolist()
        mode_count = stop_mode - first_mode
        band_modes_hz = self._modes_hz[first_mode:stop_mode]
        edges_hz = [band.low_hz, *(band_modes_hz[:-1] + band_modes_hz[1:]) / 2, band.high_hz]
        values = np.zeros(len(requested_hz), complex)
        segment_count = max(1, math.ceil(mode_count / MODES_PER_SEGMENT))
        segment_bounds = np.linspace(0, mode_count, segment_count + 1).astype(int).tolist()
        for start, stop in itertools.pairwise(segment_bounds):
            padded_start = max(0, start - OVERLAP_MODE_COUNT)
            padded_stop = min(mode_count, stop + OVERLAP_MODE_COUNT)
            segment = Band(edges_hz[padded_start], edges_hz[padded_stop]) if mode_count else band
            in_segment = (edges_hz[start] <= requested_hz) & (requested_hz <= edges_hz[max(stop, 1)])
            nearby_modes = slice(
                max(0, first_mode + padded_start - OVERLAP_MODE_COUNT),
                first_mode + padded_stop + OVERLAP_MODE_COUNT,
            )
            if in_segment.any():
                values[in_segment] = _fit_segment(
                    curve,
                    self._poles[nearby_modes],
                    residues[nearby_modes],
                    segment,
                    requested_hz[in_segment],
                )
        return values


def _get_frf_key(frf: FrfModel) -> object:
    return frf.point, frf.channel, frf.direction, frf.fixed_direction


def sum_truncated_modes(
    poles: Complexes, residues: Complexes, spans_s: Sequence[Interval], frequency_hz: Reals
) -> Complexes:
    """Return the (bins, FRFs) transform of the impulse responses over each FRF's measured time span.

    `residues` is (modes, FRFs).
    """
    times_s = np.array(spans_s).T.ravel()  # all starts, then all stops
    decayed_residues = np.tile(residues, 2) * np.exp(np.outer(poles, times_s))
    tails = sum_pole_terms(poles, decayed_residues, frequency_hz)
    tails *= np.exp(-2j * np.pi * np.outer(frequency_hz, times_s))
    return np.asarray(tails[:, : len(spans_s)] - tails[:, len(spans_s) :])


def _fit_segment(
    curve: PointFrf, poles: Complexes, residues: Complexes, segment: Band, requested_hz: Reals
) -> Complexes:
    """Return the FRF at `requested_hz`, after fitting the spline and any NaN residues in `segment`."""
    modes_hz = poles.imag / (2 * np.pi)
    in_segment = (segment.low_hz <= modes_hz) & (modes_hz <= segment.high_hz)
    has_residue = np.isfinite(residues)
    bin_indices = select_fit_bins(curve.frequency_hz, segment, modes_hz[in_segment])
    frequency_hz = np.concatenate([curve.frequency_hz[bin_indices], requested_hz])
    model = sum_truncated_modes(
        poles[has_residue], residues[has_residue, None], [curve.span_s], frequency_hz
    )[:, 0]
    basis = np.hstack(
        [
            _compute_spline_basis(frequency_hz, segment, poles[in_segment]),
            _compute_pole_basis(poles[in_segment & ~has_residue], frequency_hz, curve.span_s),
        ]
    )
    coefficients = fit_relative_residual(
        basis[: len(bin_indices)], curve.measured[bin_indices], model[: len(bin_indices)]
    )
    return np.asarray(model[len(bin_indices) :] + basis[len(bin_indices) :] @ coefficients)


def select_fit_bins(
    frequency_hz: Reals,
    segment: Band,
    modes_hz: Reals,
    uniform_count: int = UNIFORM_BIN_COUNT,
    peak_offsets: Sequence[int] = PEAK_BIN_OFFSETS,
) -> Indices:
    """Return the bin indices to fit: uniform over `segment`, and denser around each mode."""
    start = np.searchsorted(frequency_hz, segment.low_hz)
    stop = np.searchsorted(frequency_hz, segment.high_hz, "right")
    peak_bins = (np.searchsorted(frequency_hz, modes_hz)[:, None] + np.array(peak_offsets)).ravel()
    uniform_bins = np.linspace(start, stop - 1, uniform_count if stop > start else 0).round().astype(int)
    return np.union1d(uniform_bins, peak_bins[(start <= peak_bins) & (peak_bins < stop)])


def _compute_pole_basis(poles: Complexes, frequency_hz: Reals, span_s: Interval) -> Complexes:
    """Return the (bins, poles) Fourier transform of exp(pole t) / 2 over the time interval `span_s`."""
    s = 2j * np.pi * frequency_hz + 1e-9
    start_terms, stop_terms = (np.outer(np.exp(-s * time_s), np.exp(poles * time_s)) for time_s in span_s)
    return np.asarray(0.5 * (start_terms - stop_terms) / (s[:, None] - poles))


def _compute_spline_basis(frequency_hz: Reals, segment: Band, poles: Complexes) -> Reals:
    """Return the (bins, knots) cubic B-spline basis.

    The knots depend only on `segment` and `poles`, so zooming in adds no degrees of freedom.
    """
    span_hz = segment.high_hz - segment.low_hz
    relative_bandwidths = (
        np.abs(poles.real) / np.pi / span_hz + 1e-12 if len(poles) else np.array([MIN_EDGE_DISTANCE])
    )
    knot_count = min(
        3 + MAX_KNOTS_PER_MODE * len(poles), 1 / (MIN_KNOT_SPACING * float(np.median(relative_bandwidths)))
    )
    lower_distance, upper_distance = np.maximum(MIN_EDGE_DISTANCE, 2 * relative_bandwidths[[0, -1]])
    normalised_frequency = np.concatenate([[0, 1], (frequency_hz - segment.low_hz) / span_hz])
    knot_coordinate = knot_count * normalised_frequency + EDGE_KNOT_DENSITY * np.log(
        (normalised_frequency + lower_distance) / (1 - normalised_frequency + upper_distance)
    )
    distance = np.abs(
        knot_coordinate[2:, None]
        - np.arange(math.floor(knot_coordinate[0]) - 1, math.ceil(knot_coordinate[1]) + 2)
    )
    return np.asarray((np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6)


def fit_relative_residual(basis: Complexes, measured_frf: Complexes, model: Complexes) -> Complexes:
    """Return the coefficients of `basis` that fit `measured_frf - model` in relative error.

    Iteratively reweighted least squares with Cauchy weights limits the influence of an unmodelled peak.
    """
    magnitude = np.abs(measured_frf)
    padded_magnitude = np.pad(magnitude, 4, mode="edge")
    level = (
        np.maximum(magnitude, np.convolve(padded_magnitude, np.ones(9) / 9, "valid"))
        + 1e-6 * magnitude.max()
        + 1e-150
    )
    design_matrix, target = basis / level[:, None], (measured_frf - model) / level
    norms = np.linalg.norm(design_matrix, axis=0) + 1e-300
    design_matrix /= norms
    weights = np.ones(len(magnitude))
    for _ in range(IRLS_ITERATION_COUNT):
        weighted_adjoint = design_matrix.conj().T * weights
        solution = np.linalg.solve(
            weighted_adjoint @ design_matrix + RIDGE_PENALTY * np.eye(len(norms)), weighted_adjoint @ target
        )
        error = np.abs(target - design_matrix @ solution)
        weights = 1 / (1 + (error / (2 * compute_row_median(error) + 1e-12)) ** 2)
    return np.asarray(solution / norms)
