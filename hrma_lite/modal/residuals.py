"""Least-squares fit of each measured FRF's out-of-band residuals, which complete the modal model."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hrma_lite.dsp.frf import Interval, PointFrf, get_measured_range
from hrma_lite.modal.directions import FrfKey, describe_frf
from hrma_lite.modal.frf_fit import (
    MIN_KNOT_SPACING,
    fit_relative_residual,
    get_synthesis_bands,
    select_fit_bins,
    sum_truncated_modes,
)
from hrma_lite.model.arrays import Complexes, Reals
from hrma_lite.model.frf_model import (
    LOWER_RESIDUAL_COUNT,
    UPPER_RESIDUAL_COUNT,
    FrfModel,
    Residuals,
    compute_residual_basis,
)
from hrma_lite.model.result import Result, ShapeMatrix
from hrma_lite.model.settings import Band

FRFS_PER_BATCH = 24  # share one evaluation of the pole terms
UNIFORM_BIN_COUNT = 150  # per segment
PEAK_BIN_OFFSETS = (-2, 0, 1)
TERM_COUNT = LOWER_RESIDUAL_COUNT + UPPER_RESIDUAL_COUNT
MIN_MODES_PER_SEGMENT = 4
MAX_SEGMENTS_PER_BAND = 10  # bounds the size of the result


@dataclass(frozen=True, eq=False)
class _SampledFrf:
    """A measured FRF at the bins that are fitted, with NaN outside its measured range."""

    model: FrfModel
    measured: Complexes
    span_s: Interval


def fit_frf_models(
    result: Result, labelled_frfs: Iterable[tuple[str, PointFrf]], driving_key: FrfKey | None
) -> Iterator[FrfModel]:
    """Yield the model of each measured FRF, with its residuals. The FRFs must share one frequency grid."""
    labelled_frfs = iter(labelled_frfs)
    if (first_item := next(labelled_frfs, None)) is None:
        return
    grid_hz, shapes = first_item[1].frequency_hz, ShapeMatrix(result.modes)
    segments = _split_bands(result, shapes.poles_per_s, grid_hz)
    modes_hz = shapes.poles_per_s.imag / (2 * np.pi)
    bins_by_segment = [
        select_fit_bins(grid_hz, segment, modes_hz, UNIFORM_BIN_COUNT, PEAK_BIN_OFFSETS)
        for segment in segments
    ]
    bin_indices = np.unique(np.concatenate([np.zeros(0, int), *bins_by_segment]))
    frequency_hz = grid_hz[bin_indices]

    def sample_frf(label: str, frf: PointFrf) -> _SampledFrf:
        model = dataclasses.replace(
            describe_frf(result, shapes.columns, frf.template_hit, frf.channel),
            unit=frf.unit,
            is_driving_point=(label, frf.channel) == driving_key,
        )
        low_hz, high_hz = get_measured_range(frf.template_hit)
        is_measured = (low_hz <= frequency_hz) & (frequency_hz <= high_hz)
        return _SampledFrf(model, np.where(is_measured, frf.measured[bin_indices], np.nan), frf.span_s)

    sampled_frfs = itertools.starmap(sample_frf, itertools.chain([first_item], labelled_frfs))
    for batch in itertools.batched(sampled_frfs, FRFS_PER_BATCH, strict=False):
        residues = np.column_stack([shapes.compute_residues(frf.model) for frf in batch])
        spans_s = [frf.span_s for frf in batch]
        modal_sums = sum_truncated_modes(shapes.poles_per_s, residues, spans_s, frequency_hz)
        for frf, modal_sum in zip(batch, modal_sums.T, strict=True):
            yield fit_residuals(frf.model, segments, frequency_hz, frf.measured, modal_sum)


def fit_residuals(
    model: FrfModel, segments: Sequence[Band], frequency_hz: Reals, measured: Complexes, modal_sum: Complexes
) -> FrfModel:
    """Return `model` with residuals fitted to `measured - modal_sum` in each segment, and the fit error."""
    residuals, error_energy, energy = [], 0.0, 0.0
    is_finite = np.isfinite(measured - modal_sum)
    for segment in segments:
        mask = is_finite & (segment.low_hz <= frequency_hz) & (frequency_hz <= segment.high_hz)
        if mask.sum() < 2 * TERM_COUNT:
            continue
        basis = compute_residual_basis(frequency_hz[mask], segment.low_hz, segment.high_hz)
        # Powers of frequency are nearly collinear, so the regularised fit uses an orthonormal basis.
        orthonormal_basis, triangle = np.linalg.qr(basis)
        solution = fit_relative_residual(orthonormal_basis.astype(complex), measured[mask], modal_sum[mask])
        coefficients = np.linalg.lstsq(triangle, solution, rcond=1e-10)[0]
        pairs = tuple((value.real, value.imag) for value in coefficients.tolist())
        lower, upper = pairs[:LOWER_RESIDUAL_COUNT], pairs[LOWER_RESIDUAL_COUNT:]
        residuals.append(Residuals(low_hz=segment.low_hz, high_hz=segment.high_hz, lower=lower, upper=upper))
        # The bins are denser at the peaks, so each is weighted by its width.
        widths_hz = np.gradient(frequency_hz[mask])
        errors = measured[mask] - modal_sum[mask] - basis @ coefficients
        error_energy += float(widths_hz @ np.abs(errors) ** 2)
        energy += float(widths_hz @ np.abs(measured[mask]) ** 2)
    fit_error = (error_energy / energy) ** 0.5 if energy else None
    return dataclasses.replace(model, residuals=tuple(residuals), fit_error=fit_error)


def _split_bands(result: Result, poles_per_s: Complexes, grid_hz: Reals) -> list[Band]:
    """Return the result's bands within the grid, split between modes.

    One pair of residuals cannot represent the weak, unidentified modes of a wide band. Segments stay many
    half-power bandwidths wide, so that their residuals cannot absorb a missed mode.
    """
    step_hz = float(grid_hz[1] - grid_hz[0])
    segments: list[Band] = []
    all_modes_hz = poles_per_s.imag / (2 * np.pi)
    for band in get_synthesis_bands(result):
        low_hz = max(band.low_hz, float(grid_hz[0]) - step_hz, step_hz / 2)
        high_hz = min(band.high_hz, float(grid_hz[-1]) + step_hz)
        is_in_band = (low_hz < all_modes_hz) & (all_modes_hz < high_hz)
        modes_hz, bandwidths_hz = all_modes_hz[is_in_band], np.abs(poles_per_s.real[is_in_band]) / np.pi
        stride = max(MIN_MODES_PER_SEGMENT, -(-len(modes_hz) // MAX_SEGMENTS_PER_BAND))
        edges_hz = [low_hz]
        for index in range(stride, len(modes_hz), stride):
            edge_hz = float(modes_hz[index - 1] + modes_hz[index]) / 2
            min_width_hz = TERM_COUNT * MIN_KNOT_SPACING * max(step_hz, bandwidths_hz[index - 1])
            if min(edge_hz - edges_hz[-1], high_hz - edge_hz) > min_width_hz:
                edges_hz.append(edge_hz)
        if low_hz < high_hz:
            segments += itertools.starmap(Band, itertools.pairwise([*edges_hz, high_hz]))
    return segments
