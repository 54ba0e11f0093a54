"""The fit of one subband, reduced to what reporting its modes needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from hrma_lite.identify.impact.likelihood.background import make_background_basis
from hrma_lite.identify.impact.likelihood.fit import Fit
from hrma_lite.identify.impact.likelihood.linear_algebra import compute_power
from hrma_lite.identify.impact.likelihood.model import LORENTZIAN, SLOPE
from hrma_lite.identify.impact.preprocessing.free_decay import FreeDecay
from hrma_lite.identify.impact.results.candidates import Candidate, build_candidates
from hrma_lite.identify.impact.search.pole_search import SearchResult
from hrma_lite.identify.impact.search.proposal import Subspace
from hrma_lite.identify.impact.subbands.extraction import compute_max_frame_s, extract_subband
from hrma_lite.identify.impact.subbands.partition import MIN_DURATION_FRACTION
from hrma_lite.identify.impact.subbands.subband import Subband
from hrma_lite.model.arrays import Complexes, Reals

NODE_POWER_RATIO = 1e-4  # of the mean over the columns
NO_POLES = np.empty(0, complex)


@dataclass(frozen=True, eq=False, kw_only=True)
class ColumnEstimates:
    """Each column's own estimates. All arrays are (columns, poles)."""

    values: Complexes  # a mode is Re[value exp(pole t)] from the start of the decay, in the recording's unit
    precisions: Reals  # the inverse residual variance; 0 if the column does not cover the pole
    offsets_per_s: Complexes  # its own pole minus the fitted one
    offset_precisions: Reals  # 0 for a column that was not fitted
    pole_steps: Complexes  # of a column that was not fitted: its pole offset, times value^2 and precision

    @classmethod
    def concatenate(cls, parts: Sequence[ColumnEstimates], axis: int) -> ColumnEstimates:
        return cls(
            **{name: np.concatenate([vars(part)[name] for part in parts], axis) for name in vars(parts[0])}
        )

    def select_indices(self, indices: Sequence[int], axis: int) -> ColumnEstimates:
        return ColumnEstimates(**{name: values.take(indices, axis) for name, values in vars(self).items()})


@dataclass(frozen=True, eq=False, kw_only=True)
class SubbandResult:
    load_subband: Callable[[], Subband]  # storing every subband would exceed the memory budget
    first_bin: int
    bin_count: int
    duration_s: float
    poles_per_s: Complexes
    subtracted_poles_per_s: Complexes  # of narrower modes
    candidates: list[Candidate]
    decays: Sequence[FreeDecay]
    fitted: ColumnEstimates
    column_variances: Reals
    value_variances: Reals  # (poles,), for a column of unit precision
    measured_power: Reals  # of each bin
    residual_power: Reals
    log_residual_ratios: Reals  # of each decay, to the median
    subspace: Subspace
    _projections: dict[FreeDecay, ColumnEstimates] = field(default_factory=dict)

    @property
    def frequencies_hz(self) -> Reals:
        return (self.first_bin + np.arange(self.bin_count)) / self.duration_s

    def get_estimates(self, decays: Sequence[FreeDecay]) -> ColumnEstimates:
        """Return the estimates of `decays`. A short or new one is projected onto the fitted poles."""
        if list(decays) == list(self.decays):
            return self.fitted
        fitted_decays = set(self.decays)
        others = [decay for decay in decays if decay not in fitted_decays]
        for decay in others:
            if decay not in self._projections:
                self._projections[decay] = self._project_decay(decay)
        rows, row_count = {}, 0
        for decay in (*self.decays, *others):
            rows[decay] = range(row_count, row_count := row_count + len(decay.channels))
        estimates = ColumnEstimates.concatenate(
            [self.fitted, *(self._projections[decay] for decay in others)], 0
        )
        return estimates.select_indices([row for decay in decays for row in rows[decay]], 0)

    def _project_decay(self, decay: FreeDecay) -> ColumnEstimates:
        duration_s = min(self.duration_s, compute_max_frame_s(decay.duration_s, self.bin_count))
        centre_bin = round((self.first_bin + self.bin_count // 2) * duration_s / self.duration_s)
        subband = extract_subband(
            [decay], max(1, centre_bin - self.bin_count // 2), self.bin_count, duration_s
        )
        count, poles = len(self.poles_per_s), np.concatenate([self.poles_per_s, self.subtracted_poles_per_s])
        lorentzians = subband.compute_lorentzians(
            np.concatenate([poles, poles.conj()]) if subband.has_mirror_poles else poles
        )
        basis = np.vstack([lorentzians, make_background_basis(self.bin_count)])
        norms = np.linalg.norm(basis, axis=1)
        basis /= norms[:, None]
        targets = np.vstack([subband.spectra, lorentzians[:count] ** 2])
        gram = basis.conj() @ basis.T + 1e-10 * np.eye(len(basis))
        coefficients = np.linalg.solve(gram, basis.conj() @ targets.T).T
        residual, slopes = np.split(targets - coefficients @ basis, [subband.column_count])
        factors: Complexes = 2 / subband.compute_frame_factors(self.poles_per_s)
        values: Complexes = coefficients[: subband.column_count, :count] / norms[:count] * factors
        channels = np.array([name for other in self.decays for name in other.channels])
        is_covered = decay.usable_hz[1] >= self.frequencies_hz[self.bin_count // 2]
        means = [
            np.mean(1 / self.column_variances[(channels == name) | (name not in channels)])
            for name in decay.channels
        ]
        precisions: Reals = np.outer(means, np.ones(count)) * is_covered
        # The precisions hold for the fitted frame, so a much shorter hit only contributes its shape.
        is_long = duration_s >= MIN_DURATION_FRACTION * self.duration_s
        steps: Complexes = residual @ slopes.conj().T * factors / compute_power(slopes).sum(axis=1)
        return ColumnEstimates(
            values=values,
            precisions=precisions,
            offsets_per_s=np.zeros(values.shape, complex),
            offset_precisions=np.zeros(values.shape),
            pole_steps=is_long * precisions * values.conj() * steps,
        )


@dataclass(frozen=True, eq=False)
class Detection:
    """A candidate and the subband that reports it."""

    subband: SubbandResult
    candidate: Candidate
    is_central: bool = True  # in the subband's core, and narrow enough for it


def gather_estimates(detections: Sequence[Detection], decays: Sequence[FreeDecay]) -> ColumnEstimates:
    """Return the estimates of fitted candidates, of which there must be at least one."""
    by_subband = {subband: subband.get_estimates(decays) for subband in {each.subband for each in detections}}
    parts = [by_subband[each.subband].select_indices([each.candidate.row or 0], 1) for each in detections]
    estimates = ColumnEstimates.concatenate(parts, 1)
    is_dead = (
        np.concatenate([decay.energies for decay in decays]) == 0
    )  # it fits exactly, but measures nothing
    estimates.precisions[is_dead] = estimates.offset_precisions[is_dead] = 0
    return estimates


def build_subband_result(
    search: SearchResult, load_subband: Callable[[], Subband], subtracted_poles_per_s: Complexes = NO_POLES
) -> SubbandResult:
    fit, subband = search.fit, search.fit.subband
    factors: Complexes = 2 / subband.compute_frame_factors(fit.poles_per_s)
    amplitudes: Complexes = fit.amplitudes / np.maximum(fit.determinacies[:, LORENTZIAN], 0.1)
    offsets_per_s, offset_precisions = _estimate_pole_offsets(fit)
    power_scale = float(np.exp(np.mean(np.log(subband.gains**-2.0))))
    return SubbandResult(
        load_subband=load_subband,
        first_bin=subband.first_bin,
        bin_count=subband.bin_count,
        duration_s=subband.duration_s,
        poles_per_s=fit.poles_per_s,
        subtracted_poles_per_s=subtracted_poles_per_s,
        candidates=build_candidates(fit),
        decays=subband.decays,
        fitted=ColumnEstimates(
            values=amplitudes * factors / subband.gains[:, None],
            precisions=np.broadcast_to(1 / search.column_variances[:, None], amplitudes.shape),
            offsets_per_s=offsets_per_s,
            offset_precisions=offset_precisions,
            pole_steps=np.broadcast_to(0j, amplitudes.shape),
        ),
        column_variances=search.column_variances,
        value_variances=fit.error_variances[:, LORENTZIAN] * compute_power(factors) / fit.lorentzian_norms**2,
        measured_power=subband.mean_power * power_scale,
        residual_power=fit.lorentzian_residual_power * power_scale,
        log_residual_ratios=_compute_log_residual_ratios(subband, search.column_variances),
        subspace=search.subspace,
    )


def _estimate_pole_offsets(fit: Fit) -> tuple[Complexes, Reals]:
    """Return each column's pole offset (shift, hierarchical offset and slope), and its precision."""
    subband, slope_rows = fit.subband, slice(fit.pole_count, 2 * fit.pole_count)
    slopes: Complexes = fit.coefficients[:, slope_rows] / np.maximum(fit.determinacies[:, SLOPE], 1e-12)
    sensitivities: Complexes = fit.amplitudes * fit.slope_norms
    offsets: Complexes = slopes * sensitivities.conj() / (compute_power(sensitivities) + 1e-300)
    if fit.model.shifts_per_s is not None:
        offsets += 1j * fit.model.shifts_per_s[subband.hits.indices, None]
    for deviation in fit.model.deviations:
        offsets[:, fit.model.get_row(deviation.pole_id)] += deviation.offsets_per_s[
            subband.measurements.indices
        ]
    precisions: Reals = 2 * compute_power(sensitivities) / (fit.error_variances[:, SLOPE] + 1e-300)
    # A column says nothing of its pole if the noise exceeds the width, or if it is at a node.
    powers = compute_power(fit.amplitudes)
    is_informative = (precisions * fit.widths_per_s**2 > 4) & (
        powers > NODE_POWER_RATIO * powers.mean(axis=0)
    )
    return offsets, precisions * is_informative


def _compute_log_residual_ratios(subband: Subband, variances: Reals) -> Reals:
    """Return each hit's excess, which must hold both absolutely and relative to the hit's energy."""
    energies: Reals = compute_power(subband.spectra).sum(axis=1) / subband.gains**2 + 1e-300
    ratios, channels = np.zeros(subband.column_count), np.array(subband.channels)
    for channel in set(subband.channels):
        is_channel = channels == channel
        absolute, relative = (
            np.log(variances[is_channel]),
            np.log(variances[is_channel] / energies[is_channel]),
        )
        ratios[is_channel] = np.minimum(absolute - np.median(absolute), relative - np.median(relative))
    return np.asarray(np.maximum.reduceat(ratios, subband.hits.starts))
