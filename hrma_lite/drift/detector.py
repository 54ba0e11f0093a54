"""The sequential drift detector, shared by `hrma drift` and the service."""

from dataclasses import replace

import numpy as np

from hrma_lite.drift.assessment import DriftAssessment
from hrma_lite.drift.baseline_model import RECENT_DAYS, ROWS_PER_DAY_RANGE, BaselineModel, ResidualSeries
from hrma_lite.drift.constants import MIN_RUN_LENGTH
from hrma_lite.drift.events import FROST_EXPLANATION, DetectorState, DriftEvent, LastingRise, PendingShift
from hrma_lite.drift.property_detector import PropertyDetector
from hrma_lite.drift.series import FrequencySeries, convert_log_to_percent, convert_percent_to_log
from hrma_lite.drift.shift_scanner import ShiftCandidate, ShiftScanner
from hrma_lite.drift.trend import TrendReference, TrendSeries, fit_trend_reference
from hrma_lite.drift.weather import LagFilter, WeatherSeries
from hrma_lite.drift.windows import RowWindows
from hrma_lite.model.arrays import Indices, Mask, Reals
from hrma_lite.model.errors import InputError

MIN_BASELINE_ROWS = 20
MIN_OBSERVATION_COUNT = 12
CONTEXT_DAYS = 42  # covers the longest window, its reference window and the week of variance inflation
MAX_CACHED_MODELS = 8
DETECTABLE_TO_LIMIT_RATIO = 1.3  # a shift exactly at the limit is detected with a probability of only 0.5


class DriftDetector:
    """Fits a baseline, then evaluates later rows in order. Rows are numbered from `first_row`.

    The result for a row depends only on the rows up to it, however they are split between calls. Each set of
    available thermometers has its own model, fitted on first use, so a failed thermometer reduces the
    sensitivity but raises no alarm.
    """

    def __init__(
        self, baseline: FrequencySeries, state: DetectorState | None = None, first_row: int = 0
    ) -> None:
        if len(baseline) < MIN_BASELINE_ROWS:
            raise InputError(
                f"A baseline of {len(baseline)} rows is too short; give {MIN_BASELINE_ROWS} or more, "
                "and six days or more for a structure that is exposed to weather."
            )
        self.mode_names, self.state = baseline.mode_names, state or DetectorState()
        self.sensor_names, self.next_row = baseline.sensor_names, first_row + len(baseline)
        log_frequencies = baseline.log_frequencies
        self._is_evaluated: Mask = np.isfinite(log_frequencies).sum(axis=0) >= MIN_OBSERVATION_COUNT
        if not self._is_evaluated.any():
            raise InputError(
                f"No mode has {MIN_OBSERVATION_COUNT} values in the baseline of {len(baseline)} rows; "
                "give a longer baseline."
            )
        self._evaluated_names = tuple(self.mode_names[index] for index in np.flatnonzero(self._is_evaluated))
        log_frequencies = log_frequencies[:, self._is_evaluated]
        pending_shift = self.state.pending_shift
        if pending_shift and set(pending_shift.event.shifts_percent) - set(self._evaluated_names):
            self.state.pending_shift = None  # one of its modes is no longer in the baseline
        alarm_offsets = self.state.compute_offsets(self._evaluated_names, range(first_row, self.next_row))
        self._baseline_log_frequencies = log_frequencies - alarm_offsets
        self._lag_filter = LagFilter(baseline.temperatures_c.shape[1])
        weather = self._lag_filter.filter_readings(baseline.times_h, baseline.temperatures_c)
        self._baseline_weather = weather
        step_h = max(float(np.median(np.diff(weather.times_h))), 1e-9)
        self._rows_per_day = round(np.clip(24 / step_h, *ROWS_PER_DAY_RANGE))
        self.context_row_count = CONTEXT_DAYS * self._rows_per_day
        self._store_context(log_frequencies, weather)
        self._property_detector = PropertyDetector(
            baseline, weather, self._rows_per_day, self.state, first_row
        )
        self._model_cache: dict[bytes, tuple[BaselineModel, TrendReference | None]] = {}
        self._miss_thresholds = _compute_miss_thresholds(log_frequencies, self._rows_per_day)
        self.is_regular_mode = self._is_evaluated.copy()  # the modes whose absence is reported
        self.is_regular_mode[self._is_evaluated] = np.isfinite(self._miss_thresholds)

    def restore_context(self, recent_series: FrequencySeries, next_row: int) -> None:
        """Load the already evaluated rows before `next_row`, as after a restart.

        `recent_series` should cover `context_row_count` rows plus a month, or all rows since the baseline.
        """
        if len(recent_series):
            weather = self._extend_context(recent_series)[1]
            self._property_detector.extend_context(recent_series, weather[-len(recent_series) :])
        self.next_row = next_row

    def shift_clock(self, jump_h: float) -> None:
        """Compensate for a forward jump of `jump_h` in the clock that times later rows."""
        self._lag_filter.shift_clock(jump_h)

    def evaluate_rows(self, series: FrequencySeries) -> DriftAssessment:
        """Return the assessment of the next rows, and update `state`."""
        assessments = [DriftAssessment.create_empty(series[:0])]
        chunk_length = max(16, min(2048, 50_000 // len(self._evaluated_names) ** 2))
        for start in range(0, len(series), chunk_length):
            chunk, evaluated_count = series[start : start + chunk_length], 0
            assessment = DriftAssessment.create_empty(chunk)
            log_frequencies, weather = self._extend_context(chunk)
            first_row, self.next_row = self.next_row, self.next_row + len(chunk)
            while evaluated_count < len(chunk):
                start_row = len(log_frequencies) - len(chunk) + evaluated_count
                evaluated_count += self._evaluate_segment(
                    log_frequencies, weather, start_row, assessment, evaluated_count
                )
            self._property_detector.evaluate_rows(chunk, weather[-len(chunk) :], first_row, assessment)
            assessments.append(assessment)
        return DriftAssessment.concatenate(assessments)

    def _extend_context(self, series: FrequencySeries) -> tuple[Reals, WeatherSeries]:
        """Return the log frequencies and weather of the context followed by `series`."""
        log_frequencies = np.concatenate(
            [self._context_log_frequencies, series.log_frequencies[:, self._is_evaluated]]
        )
        weather = self._context_weather.concatenate(
            self._lag_filter.filter_readings(series.times_h, series.temperatures_c)
        )
        self._store_context(log_frequencies, weather)
        return log_frequencies, weather

    def _store_context(self, log_frequencies: Reals, weather: WeatherSeries) -> None:
        self._context_log_frequencies = log_frequencies[-self.context_row_count :]
        self._context_weather = weather[-self.context_row_count :]

    def _evaluate_segment(
        self,
        log_frequencies: Reals,
        weather: WeatherSeries,
        start_row: int,
        assessment: DriftAssessment,
        output_start: int,
    ) -> int:
        """Evaluate rows from `start_row` into `assessment` from `output_start`, and return their count.

        The segment ends when the set of available thermometers changes or a pending shift is resolved.
        """
        thermometer_mask = weather.is_available[start_row]
        has_same_thermometers = (weather.is_available[start_row:] == thermometer_mask).all(axis=1)
        rows = range(start_row, start_row + int(np.argmin(np.append(has_same_thermometers, False))))
        state, row_offset = self.state, self.next_row - len(log_frequencies)
        model, reference = self._get_models(self._select_thermometers(thermometer_mask))
        alarm_offsets = state.compute_offsets(self._evaluated_names, range(row_offset, self.next_row))
        corrected_values = (log_frequencies - alarm_offsets)[: rows.stop]
        corrected_values[slice(*(max(row - row_offset, 0) for row in state.transient_rows))] = np.nan
        first_row = max(state.last_change_row - row_offset, 0)
        residuals = ResidualSeries(model, corrected_values, weather[: rows.stop], first_row)
        trend = TrendSeries(model, reference, corrected_values, weather) if reference else None
        scanner = ShiftScanner(residuals, trend, rows, alarm_offsets[start_row])
        days = RowWindows(np.array(rows) + 1, model.day_window_length)
        daily_levels = days.compute_midmean(log_frequencies - alarm_offsets)[0]

        output_rows = slice(output_start, output_start + len(rows))
        output_cells, predictions = (output_rows, self._is_evaluated), residuals.predictions[start_row:]
        assessment.expected_hz[output_cells] = np.exp(predictions / 100)
        assessment.low_hz[output_cells] = np.exp((predictions - scanner.baseline_limit) / 100)
        assessment.high_hz[output_cells] = np.exp((predictions + scanner.baseline_limit) / 100)
        detectable_fall = -DETECTABLE_TO_LIMIT_RATIO * scanner.step_limit
        assessment.detectable_percent[output_cells] = -convert_log_to_percent(detectable_fall)
        miss_counts = _count_consecutive_misses(log_frequencies[: rows.stop])[start_row:]
        assessment.has_vanished[output_cells] = miss_counts >= self._miss_thresholds
        is_extrapolated = model.regression.detect_extrapolation(weather[start_row : rows.stop])
        assessment.is_extrapolated[output_rows] = is_extrapolated
        assessment.lacks_temperature[output_rows] = not model.regression.has_temperature

        was_shifted = bool(state.active_alarms)
        for index, row in enumerate(rows):
            is_resolved = False
            if state.pending_shift:
                is_resolved = self._resolve_pending_shift(
                    state.pending_shift, scanner, weather.times_h, model.alarm_delay_h, row, assessment
                )
            elif candidate := scanner.find_shift(row):
                event = self._create_event(candidate, row, row_offset)
                state.pending_shift = PendingShift(
                    event=event,
                    window_length=candidate.window_length,
                    is_relative_to_baseline=candidate.is_relative_to_baseline,
                    is_common=candidate.is_common,
                    is_recovery=state.is_recovery(event, self.mode_names),
                )
                if not state.pending_shift.is_recovery:
                    assessment.notices.append(event)
            if model.regression.has_temperature:
                state.lasting_rise = None
            elif state.lasting_rise:
                if self._has_rise_ended(state.lasting_rise, daily_levels[index]):
                    state.lasting_rise = None
            elif not (state.pending_shift or is_resolved) and (candidate := scanner.find_frost_rise(row)):
                state.lasting_rise = self._create_rise(
                    candidate, residuals, daily_levels[index], row, row_offset
                )
                if state.lasting_rise:
                    assessment.notices.append(state.lasting_rise.event)
            open_kinds = assessment.open_notice_kinds[output_start + index]
            open_kinds.update(notice.kind for notice in state.open_frequency_notices)
            assessment.is_shifted[output_start + index] = (
                bool(state.active_alarms) if is_resolved else was_shifted
            )
            if is_resolved:
                return index + 1
        return len(rows)

    def _resolve_pending_shift(
        self,
        pending_shift: PendingShift,
        scanner: ShiftScanner,
        times_h: Reals,
        alarm_delay_h: float,
        row: int,
        assessment: DriftAssessment,
    ) -> bool:
        """Dismiss or confirm `pending_shift` if `row` decides it, and return whether it did."""
        state, event, row_offset = self.state, pending_shift.event, self.next_row - len(times_h)
        candidate = ShiftCandidate(
            onset_row=max(event.since_row - row_offset, 0),
            log_shifts={
                self._evaluated_names.index(name): float(convert_percent_to_log(np.array(shift_percent)))
                for name, shift_percent in event.shifts_percent.items()
            },
            window_length=pending_shift.window_length,
            is_relative_to_baseline=pending_shift.is_relative_to_baseline,
            is_common=pending_shift.is_common,
        )
        notice_row = max(event.row - row_offset, 0)
        elapsed_h, elapsed_rows = times_h[row] - times_h[notice_row], row - notice_row
        has_persisted = elapsed_h >= alarm_delay_h or elapsed_rows >= self.context_row_count // 2
        has_reverted = scanner.has_reverted(candidate, row)
        if not (has_reverted or (has_persisted and elapsed_rows >= MIN_RUN_LENGTH)):
            return False
        state.pending_shift = None
        if has_reverted:
            state.transient_rows = (event.since_row, row_offset + row + 1)
        elif confirmed_shift := scanner.confirm_shift(candidate, row):
            alarm = self._create_event(confirmed_shift, row, row_offset)
            reversed_alarms = state.find_reversed_alarms(alarm, self.mode_names)
            if not reversed_alarms:
                reversed_alarms = state.find_reversed_alarms(event, self.mode_names)
            if reversed_alarms:
                state.end_alarms(reversed_alarms, event.since_row)
            else:
                if not state.is_recovery(alarm, self.mode_names):
                    assessment.alarms.append(alarm)
                state.alarms.append(alarm)
        return True

    def _create_rise(
        self,
        candidate: ShiftCandidate,
        residuals: ResidualSeries,
        daily_levels: Reals,
        row: int,
        row_offset: int,
    ) -> LastingRise | None:
        """Return the rise of `candidate`; None if it only brings low modes back to the baseline's level."""
        days = RowWindows(np.array([row + 1]), residuals.model.rows_per_day)
        expected_levels = days.compute_midmean(residuals.predictions)[0][0]
        start_levels = expected_levels + np.fmax(candidate.reference_level, 0)
        end_frequencies_hz = {
            self._evaluated_names[index]: round(float(np.exp((start_levels[index] + log_shift / 3) / 100)), 6)
            for index, log_shift in candidate.log_shifts.items()
        }
        event = replace(
            self._create_event(candidate, row, row_offset), kind="frost", explanation=FROST_EXPLANATION
        )
        rise = LastingRise(event=event, end_frequencies_hz=end_frequencies_hz)
        return None if self._has_rise_ended(rise, daily_levels) else rise

    def _has_rise_ended(self, rise: LastingRise, daily_levels: Reals) -> bool:
        """Return whether most detected modes of `rise` are back, given the (mode_count,) log frequencies."""
        frequencies_hz = dict(zip(self._evaluated_names, np.exp(daily_levels / 100).tolist(), strict=True))
        margins_hz = np.array(
            [frequencies_hz.get(name, 0.0) - end_hz for name, end_hz in rise.end_frequencies_hz.items()]
        )
        return bool(np.sum(margins_hz < 0) > np.sum(margins_hz >= 0))

    def _create_event(self, candidate: ShiftCandidate, row: int, row_offset: int) -> DriftEvent:
        log_shifts = np.array(list(candidate.log_shifts.values()))
        shifts_percent = convert_log_to_percent(log_shifts).round(3).tolist()
        mode_names = (self._evaluated_names[index] for index in candidate.log_shifts)
        return DriftEvent(
            row=row_offset + row,
            since_row=row_offset + candidate.onset_row,
            shifts_percent=dict(zip(mode_names, shifts_percent, strict=True)),
        )

    def _select_thermometers(self, is_available: Mask) -> Mask:
        """Return a mask of the available thermometers that worked together for half of the baseline."""
        baseline_availability, is_selected = self._baseline_weather.is_available, is_available.copy()
        while is_selected.any():
            is_complete_row = baseline_availability[:, is_selected].all(axis=1)
            observation_counts = np.isfinite(self._baseline_log_frequencies[is_complete_row]).sum(axis=0)
            if is_complete_row.mean() >= 0.5 and observation_counts.max() >= MIN_OBSERVATION_COUNT:
                break
            min_availability_index = np.where(is_selected, baseline_availability.mean(axis=0), 2).argmin()
            is_selected[min_availability_index] = False
        return is_selected

    def _get_models(self, thermometer_mask: Mask) -> tuple[BaselineModel, TrendReference | None]:
        """Return the model and trend reference for these thermometers from the LRU cache; fit on a miss."""
        key = thermometer_mask.tobytes()
        models = self._model_cache.pop(key, None)
        if models is None:
            baseline = (self._baseline_log_frequencies, self._baseline_weather, thermometer_mask)
            model = BaselineModel(*baseline, self._rows_per_day)
            models = model, fit_trend_reference(model, *baseline)
        self._model_cache = dict([*self._model_cache.items(), (key, models)][-MAX_CACHED_MODELS:])
        return models


def _count_consecutive_misses(log_frequencies: Reals) -> Indices:
    """Return the (row_count, mode_count) number of rows since each mode was last detected."""
    rows = np.arange(len(log_frequencies))[:, None]
    detection_rows = np.where(np.isfinite(log_frequencies), rows, -1)
    return np.asarray(rows - np.maximum.accumulate(detection_rows))


def _compute_miss_thresholds(log_frequencies: Reals, rows_per_day: int) -> Reals:
    """Return the (mode_count,) miss counts at which modes count as vanished; inf for a rarely detected mode.

    Rows after a mode's last detection are ignored, or a growing baseline would treat its absence as normal.
    """
    log_frequencies = log_frequencies[np.isfinite(log_frequencies).any(axis=1)]
    row_count, rows_per_week = len(log_frequencies), RECENT_DAYS * rows_per_day
    miss_counts = _count_consecutive_misses(log_frequencies)
    detection_counts = np.isfinite(log_frequencies).sum(axis=0)
    span_lengths = row_count - miss_counts[-1]
    is_regular = 2 * detection_counts >= np.maximum(span_lengths, min(row_count, rows_per_week))
    is_in_span = np.arange(row_count)[:, None] < span_lengths
    longest_gaps = np.max(miss_counts, axis=0, where=is_in_span, initial=0)
    thresholds = np.clip(3 * longest_gaps, 2 * MIN_RUN_LENGTH, rows_per_week)
    return np.where(is_regular if is_regular.any() else True, thresholds, np.inf)
