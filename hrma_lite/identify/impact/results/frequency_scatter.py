"""The scatter of each mode's frequency between measurements."""

from dataclasses import dataclass

import numpy as np

from hrma_lite.identify.impact.classification.uncertainty import compute_student_factors
from hrma_lite.identify.impact.results.subband_result import ColumnEstimates
from hrma_lite.identify.impact.subbands.subband import ColumnGroups
from hrma_lite.model.arrays import Complexes, Reals

ITERATION_COUNT = 12
MAX_TIE_FRACTION = 0.05  # of the scatter


@dataclass(frozen=True, eq=False)
class PoleOffsets:
    """Each group's pole minus the mode's, with the precision of each part. Both are (groups, modes)."""

    values_per_s: Complexes
    precisions: Reals


def pool_offsets(estimates: ColumnEstimates, groups: ColumnGroups) -> PoleOffsets:
    precisions = groups.sum_columns(estimates.offset_precisions)
    sums = groups.sum_columns(estimates.offsets_per_s * estimates.offset_precisions)
    return PoleOffsets(sums / (precisions + 1e-300), precisions)


def estimate_scatter(offsets: PoleOffsets) -> Reals:
    """Return the standard deviations in excess of the noise, in rad/s (Paule and Mandel 1982)."""
    values, precisions = offsets.values_per_s.imag, offsets.precisions
    counts = np.count_nonzero(precisions, axis=0)
    variances: Reals = np.ptp(values * (precisions > 0), axis=0) ** 2
    for _ in range(ITERATION_COUNT):
        weights: Reals = precisions / (1 + precisions * variances)
        means: Reals = np.sum(weights * values, axis=0) / (weights.sum(axis=0) + 1e-300)
        variances = variances * np.sum(weights * (values - means) ** 2, axis=0) / np.maximum(counts - 1, 1)
    return np.asarray(np.sqrt(variances))


def compute_setup_stds(offsets: PoleOffsets, scatter_per_s: Reals) -> Reals:
    """Return the standard deviation of each mean frequency, where equal values count as one set-up."""
    stds = np.zeros(len(scatter_per_s))
    for index, scatter in enumerate(scatter_per_s.tolist()):
        precisions = offsets.precisions[:, index]
        is_precise = precisions * (MAX_TIE_FRACTION * scatter) ** 2 > 1
        if (count := int(is_precise.sum())) > 1:
            values = offsets.values_per_s.imag[is_precise, index]
            tie_counts = np.sum(np.abs(values[:, None] - values) < 3 * MAX_TIE_FRACTION * scatter, axis=1)
            setup_count = max(2.0, count / float(tie_counts.mean()))
            if setup_count < count / 3:
                stds[index] = (
                    scatter
                    / (setup_count - 1) ** 0.5
                    * float(compute_student_factors(np.array(setup_count + 1)))
                )
    return stds
