"""Baseline growth: a short baseline gives wide limits, so it is refitted on more rows, up to a year."""

import numpy as np

from hrma_lite.drift.assessment import DriftAssessment
from hrma_lite.drift.constants import YEAR_H
from hrma_lite.drift.detector import DriftDetector
from hrma_lite.drift.series import FrequencySeries
from hrma_lite.model.arrays import Reals
from hrma_lite.model.errors import InputError

MAX_BASELINE_ROWS = 20_000  # bounds the memory and time of a fit
GROWTH_FACTOR = 1.25
HOLDOUT_FRACTION = 0.15  # the latest rows are excluded, because they may contain an undetected shift


def schedule_growth(span_h: float, max_span_h: float) -> tuple[float, float]:
    """Return the series age at which a baseline of `span_h` is refitted (inf if never), and its new span."""
    if not 0 < span_h < max_span_h:
        return np.inf, span_h
    next_span_h = min(GROWTH_FACTOR * span_h, max_span_h)
    return next_span_h / (1 - HOLDOUT_FRACTION), next_span_h


class SeriesEvaluator:
    """Runs a detector over a series, optionally growing its baseline. It can be deep-copied at any row."""

    def __init__(
        self, series: FrequencySeries, baseline_row_count: int, *, grow_baseline: bool = False
    ) -> None:
        if not 0 <= baseline_row_count <= len(series):
            raise InputError(
                f"A baseline of {baseline_row_count} rows does not fit in a series of {len(series)} rows; "
                "give a row count within the series."
            )
        self._detector = DriftDetector(series[:baseline_row_count])
        self._baseline_row_count = baseline_row_count
        self._max_span_h = YEAR_H if grow_baseline else 0.0

    def evaluate_new_rows(self, series: FrequencySeries) -> DriftAssessment:
        """Return the assessment of the new rows of `series`, which starts with the rows already given."""
        ages_h: Reals = np.maximum.accumulate(series.times_h) - series.times_h[0]
        chunks = [DriftAssessment.create_empty(series[:0])]
        while (next_row := self._detector.next_row) < len(series):
            span_h = float(ages_h[self._baseline_row_count - 1])
            refit_age_h, next_span_h = schedule_growth(span_h, self._max_span_h)
            if self._baseline_row_count < MAX_BASELINE_ROWS:
                refit_row = int(np.searchsorted(ages_h, refit_age_h)) + 1
            else:
                refit_row = len(series)
            state = self._detector.state
            if next_row < refit_row or state.pending_shift:
                chunks.append(self._detector.evaluate_rows(series[next_row : max(refit_row, next_row + 1)]))
            else:
                row_count = min(int(np.searchsorted(ages_h, next_span_h)) + 1, MAX_BASELINE_ROWS)
                self._detector, self._baseline_row_count = DriftDetector(series[:row_count], state), row_count
                self._detector.restore_context(series[row_count:next_row], next_row)
        return DriftAssessment.concatenate(chunks)


def find_drift(
    series: FrequencySeries, baseline_row_count: int, *, grow_baseline: bool = False
) -> DriftAssessment:
    """Return the assessment of the rows after the baseline. Event rows count from the start of `series`."""
    return SeriesEvaluator(series, baseline_row_count, grow_baseline=grow_baseline).evaluate_new_rows(series)
