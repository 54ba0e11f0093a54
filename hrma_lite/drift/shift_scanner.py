"""Decision rules: detect a frequency shift, then classify it as transient or persistent."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hrma_lite.drift import constants
from hrma_lite.drift.baseline_model import ResidualSeries
from hrma_lite.drift.constants import MIN_RUN_LENGTH, NOTICE_SIGMAS
from hrma_lite.drift.shift_statistics import (
    COMMON_SHIFT_INDEX,
    ShiftStatistics,
    compute_joint_fall_statistics,
    compute_shift_statistics,
)
from hrma_lite.drift.trend import TrendSeries, compute_trend_window_length
from hrma_lite.drift.windows import RowWindows, compute_quantile
from hrma_lite.model.arrays import Reals


@dataclass(frozen=True, kw_only=True)
class ShiftCandidate:
    """A detected shift, in the row and column indices of a `ResidualSeries`."""

    onset_row: int
    log_shifts: dict[int, float]  # change of 100 ln f by mode index, most significant first
    window_length: int  # of the test that detected it
    is_relative_to_baseline: bool  # otherwise relative to the preceding rows
    is_common: bool  # all modes shifted equally
    reference_level: Reals | float = 0.0  # the (mode_count,) residuals before the shift, where detected


class _WindowTest(NamedTuple):
    window_length: int
    is_relative_to_baseline: bool
    statistics: ShiftStatistics


class ShiftScanner:
    """The tests of `rows` at every window length.

    `alarm_offsets` is the (mode_count,) total log shift of the active alarms.
    """

    def __init__(
        self, residuals: ResidualSeries, trend: TrendSeries | None, rows: range, alarm_offsets: Reals
    ) -> None:
        model = residuals.model
        self._residuals, self._trend, self._rows = residuals, trend, rows
        self._alarm_offsets = np.append(alarm_offsets, np.median(alarm_offsets))
        step_tests = [
            _WindowTest(
                length, False, compute_shift_statistics(residuals.compute_step_contrast(rows, length))
            )
            for length in model.window_lengths
        ]
        baseline_contrast = residuals.compute_baseline_contrast(rows, model.day_window_length)
        baseline_test = _WindowTest(
            model.day_window_length, True, compute_shift_statistics(baseline_contrast)
        )
        jump_statistics = compute_joint_fall_statistics(residuals.compute_jump_contrast(rows))
        self._tests = [*step_tests, baseline_test, _WindowTest(MIN_RUN_LENGTH, False, jump_statistics)]
        if trend:
            length = compute_trend_window_length(model)
            self._tests.append(_WindowTest(length, True, self._test_trend(trend, rows, length)))
        self._abs_z_scores = np.abs([self._discount_frost(test.statistics, rows) for test in self._tests])
        # A rise has lasted if a window of a day or more shows it.
        is_lasting = np.array([test.window_length >= model.day_window_length for test in self._tests])
        rise_z_scores = np.array([test.statistics.z_scores for test in self._tests])
        rise_z_scores *= is_lasting[:, None, None] / constants.RISE_THRESHOLD_FACTOR
        self._frost_z_scores = np.where(self._abs_z_scores > NOTICE_SIGMAS, 0, rise_z_scores)
        # The notice thresholds in 100 ln f, each (row_count, mode_count).
        self.baseline_limit = NOTICE_SIGMAS * baseline_test.statistics.marginal_std
        short_window_stds = [
            test.statistics.conditional_std
            for test in step_tests
            if 1 < test.window_length <= model.day_window_length
        ]
        self.step_limit = NOTICE_SIGMAS * np.fmin.reduce(short_window_stds)

    def find_shift(self, row: int) -> ShiftCandidate | None:
        """Return the most significant shift at `row` that a run of the latest values supports, if any."""
        return self._find_candidate(row, self._abs_z_scores[:, row - self._rows.start])

    def find_frost_rise(self, row: int) -> ShiftCandidate | None:
        """Return a lasting rise at `row` that `find_shift` ignores because frost may explain it, if any."""
        candidate = self._find_candidate(row, self._frost_z_scores[:, row - self._rows.start])
        if candidate is None:
            return None
        # The detecting window may begin before the onset, and so understate the rise.
        window = RowWindows(np.array([row + 1]), self._residuals.model.day_window_length, candidate.onset_row)
        rises: Reals = window.compute_midmean(self._residuals.values)[0][0] - candidate.reference_level
        current_rises: list[float] = np.nan_to_num(rises[list(candidate.log_shifts)]).tolist()
        min_rise = max(*current_rises, *candidate.log_shifts.values()) / 2
        mode_indices = dict.fromkeys([*candidate.log_shifts, *range(len(rises))])
        log_shifts = {index: float(rises[index]) for index in mode_indices if rises[index] > min_rise}
        return replace(candidate, log_shifts=log_shifts) if log_shifts else None

    def _find_candidate(self, row: int, z_scores: Reals) -> ShiftCandidate | None:
        if z_scores.max() <= NOTICE_SIGMAS:
            return None
        row_index, min_run_length = row - self._rows.start, self._residuals.model.min_run_length
        exceedances = np.argwhere(z_scores > NOTICE_SIGMAS).tolist()
        for test_index, hypothesis_index in sorted(exceedances, key=lambda pair: -z_scores[pair[0], pair[1]]):
            window_length, is_relative_to_baseline, statistics = self._tests[test_index]
            log_shifts, is_common = statistics.select_shifted_modes(row_index, hypothesis_index)
            start = 0 if is_relative_to_baseline else max(row + 1 - 3 * max(window_length, min_run_length), 0)
            reference_level = statistics.contrast.reference_level[row_index]
            deviations = self._residuals.values[start : row + 1] - reference_level
            shift_fractions = deviations[:, list(log_shifts)] / list(log_shifts.values())
            run_lengths = [length for column in shift_fractions.T if (length := _count_trailing_run(column))]
            # Modes are misidentified independently, so if most shifted, each further mode counts as a row.
            is_majority = 2 * len(run_lengths) > deviations.shape[1]
            extra_row_count = min(len(run_lengths), MIN_RUN_LENGTH) - 1 if is_majority else 0
            if max(run_lengths, default=0) + extra_row_count >= min_run_length:
                row_scores = np.nansum(shift_fractions.clip(0, 1) - 0.5, axis=1)  # positive if shifted
                age_rows = int(np.argmax(np.cumsum(row_scores[::-1])))
                if self._is_trend(window_length, is_relative_to_baseline):
                    age_rows = min(window_length - 1, row)  # a trend has no onset; it is offset in its window
                return ShiftCandidate(
                    onset_row=row - age_rows,
                    log_shifts=log_shifts,
                    window_length=window_length,
                    is_relative_to_baseline=is_relative_to_baseline,
                    is_common=is_common,
                    reference_level=reference_level,
                )
        return None

    def has_reverted(self, candidate: ShiftCandidate, row: int) -> bool:
        """Return whether under a third of the shift remains in its later half of rows, up to half a day."""
        window_length = min((row + 1 - candidate.onset_row) // 2, self._residuals.model.rows_per_day // 2)
        if window_length < MIN_RUN_LENGTH:
            return False
        statistics = self._retest_shift(candidate, row, window_length)
        hypothesis_indices, initial_shifts = _get_hypotheses(candidate)
        is_observed = np.isfinite(statistics.contrast.shift[0, list(candidate.log_shifts)]).any()
        return bool(is_observed and (statistics.shift[0, hypothesis_indices] / initial_shifts).max() < 1 / 3)

    def confirm_shift(self, candidate: ShiftCandidate, row: int) -> ShiftCandidate | None:
        """Return the shift re-estimated from the latest day, or None if it is below the alarm threshold."""
        model = self._residuals.model
        window_length = min(
            row + 1 - candidate.onset_row, max(candidate.window_length, model.day_window_length)
        )
        statistics = self._retest_shift(candidate, row, window_length)
        is_trend = self._is_trend(candidate.window_length, candidate.is_relative_to_baseline)
        thaw_fall = 0.0 if is_trend else self._estimate_thaw(candidate.onset_row, statistics)
        z_scores = self._discount_frost(statistics, range(row, row + 1), thaw_fall)[0]
        hypothesis_indices, initial_shifts = _get_hypotheses(candidate)
        hypothesis_indices = [*hypothesis_indices, *candidate.log_shifts]
        signs = np.sign([*initial_shifts, *candidate.log_shifts.values()])
        is_sudden = (
            not candidate.is_relative_to_baseline and 4 * candidate.window_length <= model.rows_per_day
        )
        threshold = constants.SUDDEN_ALARM_SIGMAS if is_sudden else constants.ALARM_SIGMAS
        if (z_scores[hypothesis_indices] * signs).max() < threshold:
            return None
        log_shifts, is_common = statistics.select_shifted_modes(0, int(np.argmax(np.abs(z_scores))))
        # The onset separates modes better than a day's mean, so keep those that retain half of their shift.
        current_shifts = statistics.contrast.shift[0].tolist()
        for mode_index, initial_shift in candidate.log_shifts.items():
            if mode_index not in log_shifts and current_shifts[mode_index] / initial_shift > 0.5:
                log_shifts[mode_index] = current_shifts[mode_index]
        return replace(candidate, log_shifts=log_shifts, is_common=is_common) if log_shifts else None

    def _retest_shift(self, candidate: ShiftCandidate, row: int, window_length: int) -> ShiftStatistics:
        """Test the window that ends at `row` against the reference with which `candidate` was detected."""
        if self._trend and self._is_trend(candidate.window_length, candidate.is_relative_to_baseline):
            return self._test_trend(self._trend, range(row, row + 1), window_length)
        if candidate.is_relative_to_baseline:
            contrast = self._residuals.compute_baseline_contrast(range(row, row + 1), window_length)
        else:
            contrast = self._residuals.compute_onset_contrast(candidate.onset_row, row, window_length)
        return compute_shift_statistics(contrast)

    def _is_trend(self, window_length: int, is_relative_to_baseline: bool) -> bool:
        return is_relative_to_baseline and window_length > self._residuals.model.rows_per_day

    def _test_trend(self, trend: TrendSeries, rows: range, window_length: int) -> ShiftStatistics:
        """Test for falls only: after an alarm, a reference with part of its shift shows a false rise."""
        statistics = compute_shift_statistics(
            trend.compute_contrast(rows, window_length, self._residuals.values)
        )
        return replace(statistics, z_scores=np.minimum(statistics.z_scores, 0))

    def _discount_frost(
        self, statistics: ShiftStatistics, rows: range, thaw_fall: Reals | float = 0.0
    ) -> Reals:
        """Return the z-scores without what frost explains: any rise in frost, and a fall up to `thaw_fall`.

        Without a thermometer, frost is always possible, but it does not raise only one mode. A rise that
        reverses an alarm is attributed to frost only if the modes without an alarm share it.
        """
        mode_shifts = np.nan_to_num(statistics.contrast.shift)
        if self._residuals.model.regression.has_temperature:
            max_frost_rise = np.where(self._residuals.may_be_frozen[rows.start : rows.stop], np.inf, 0)
        elif mode_shifts.shape[1] > 1:
            max_frost_rise = constants.MAX_ICE_RISE_RATIO * np.sort(mode_shifts)[:, -2].clip(0)
        else:
            max_frost_rise = np.full(len(mode_shifts), np.inf)
        remaining_shifts: Reals = statistics.shift + self._alarm_offsets
        has_no_alarm = self._alarm_offsets[:COMMON_SHIFT_INDEX] == 0
        if has_no_alarm.any() and not self._residuals.model.regression.has_temperature:
            remaining_shifts -= np.median(mode_shifts[:, has_no_alarm], axis=1, keepdims=True).clip(0)
        is_recovery = np.abs(remaining_shifts) < np.abs(self._alarm_offsets) / 2
        is_rise = statistics.shift > 0
        explained_rise = np.where(is_recovery, 0, max_frost_rise[:, None])
        explained_shift = np.where(is_rise, explained_rise, thaw_fall)
        shift_magnitudes = np.abs(statistics.shift).clip(1e-9)
        unexplained_fraction = (1 - explained_shift / shift_magnitudes).clip(0)
        threshold_factors = np.where(is_rise & ~is_recovery, constants.RISE_THRESHOLD_FACTOR, 1)
        return np.asarray(statistics.z_scores * unexplained_fraction / threshold_factors)

    def _estimate_thaw(self, onset_row: int, statistics: ShiftStatistics) -> Reals | float:
        """Return the (mode_count + 1,) fall that a thaw explains.

        It is at most the rise of the reference level above the recent lower quartile, and 0 unless
        frost was possible and at least half of the modes rose significantly.
        """
        residuals, model = self._residuals, self._residuals.model
        start = max(onset_row - constants.FROST_REFERENCE_DAYS * model.rows_per_day, 0)
        past_rows = slice(start, onset_row + 1)
        had_frost = residuals.may_be_frozen[past_rows][-2 * model.rows_per_day :].any()
        if model.regression.has_temperature and not had_frost:
            return 0.0
        ice_free_level = compute_quantile(residuals.values[past_rows], 0.25)
        rise = np.nan_to_num(statistics.contrast.reference_level[0] - ice_free_level).clip(0)
        daily_std = np.sqrt(np.diag(model.step_covariances[model.day_window_length]))
        is_significant = rise > constants.ALARM_SIGMAS * daily_std
        if 2 * is_significant.sum() < len(rise):
            return 0.0
        # A thaw lowers all the modes that rose, so it does not explain the fall of only a few.
        fall_fractions = -statistics.contrast.shift[0, is_significant] / rise[is_significant]
        thawed_fraction = compute_quantile(fall_fractions[:, None], 0.49)[0]  # the lower median
        explained_fraction = float(np.clip(constants.MAX_THAW_RATIO * thawed_fraction, 0, 1))
        return np.asarray(explained_fraction * np.append(rise, rise.mean()))


def _get_hypotheses(candidate: ShiftCandidate) -> tuple[list[int], list[float]]:
    """Return the `ShiftStatistics` columns that represent `candidate`, and their shifts at detection."""
    log_shifts = list(candidate.log_shifts.values())
    if candidate.is_common:
        return [COMMON_SHIFT_INDEX], [float(np.median(log_shifts))]
    return list(candidate.log_shifts), log_shifts


def _count_trailing_run(shift_fractions: Reals) -> int:
    """Return the number of consecutive latest finite values that exceed half of the shift."""
    is_shifted = shift_fractions[np.isfinite(shift_fractions)][::-1] > 0.5
    return len(is_shifted) if is_shifted.all() else int(np.argmin(is_shifted))
