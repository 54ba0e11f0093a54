"""Selection of the stored measurements that form the baseline, and construction of its detector."""

from dataclasses import dataclass, field

from firmware_host.config.monitoring import MonitoringConfig
from firmware_host.store.history import MeasurementHistory, parse_mode_number
from hrma_lite.drift import DetectorState, DriftDetector
from hrma_lite.drift.growth import MAX_BASELINE_ROWS, schedule_growth

DAY_S = 86400.0
MIN_MEASUREMENT_COUNT = 24
CONTEXT_DURATION_S = 60 * DAY_S  # the detector's context, plus the settling time of the slowest thermal lag


@dataclass
class Baseline:
    """The state that rebuilds the detector from the history. Detector rows are measurement ids."""

    first_id: int = 1
    last_id: int | None = None  # None until the first fit
    detector_state: DetectorState = field(default_factory=DetectorState)

    def compute_progress(self, config: MonitoringConfig, measurement_count: int, age_s: float) -> float:
        """Return the fraction, up to 1, of the measurements and the duration that the first fit needs."""
        if self.last_id is not None or measurement_count >= MAX_BASELINE_ROWS:
            return 1.0
        age_fraction = age_s / (config.baseline_days * DAY_S) if config.baseline_days else 1
        return min(measurement_count / MIN_MEASUREMENT_COUNT, age_fraction, 1.0)

    def select_last_id(self, config: MonitoringConfig, history: MeasurementHistory) -> int | None:
        """Return the id at which the baseline should now end; None if it is too early for the first fit."""
        newest_id, newest_time_s = history.get_last_id_and_time()
        start_time_s, max_id = history.get_time(self.first_id), self.first_id + MAX_BASELINE_ROWS - 1
        if start_time_s is None or self.detector_state.pending_shift:
            return self.last_id
        age_s = newest_time_s - start_time_s
        if self.last_id is None:
            is_complete = self.compute_progress(config, newest_id - self.first_id + 1, age_s) >= 1
            return min(newest_id, max_id) if is_complete else None
        last_id = self.last_id
        while True:
            span_h = ((history.get_time(last_id) or newest_time_s) - start_time_s) / 3600
            refit_age_h, next_span_h = schedule_growth(span_h, 24 * config.grow_baseline_to_days)
            if age_s < 3600 * refit_age_h:
                return last_id
            next_last_id = min(history.find_last_id_before(start_time_s + 3600 * next_span_h) + 1, max_id)
            if next_last_id <= last_id:
                return last_id
            last_id = next_last_id

    def build_detector(
        self, history: MeasurementHistory, last_id: int, newest_id: int, tracked_numbers: set[int]
    ) -> DriftDetector:
        """Return a detector that is fitted up to `last_id` and expects the measurement after `newest_id`."""
        required_numbers = tracked_numbers | {
            parse_mode_number(name)
            for event in self.detector_state.all_events
            for name in event.shifts_percent
        }
        mode_numbers = sorted(
            required_numbers.intersection(history.list_mode_numbers(self.first_id, last_id))
        )
        columns = mode_numbers, history.list_sensor_names(self.first_id, last_id)
        detector = DriftDetector(
            history.load_series(self.first_id, last_id, *columns), self.detector_state, self.first_id
        )
        context_first_id = min(
            history.find_last_id_before(history.get_last_id_and_time()[1] - CONTEXT_DURATION_S),
            newest_id - detector.context_row_count,
        )
        context_first_id = max(context_first_id, last_id + 1, newest_id - MAX_BASELINE_ROWS)
        detector.restore_context(history.load_series(context_first_id, newest_id, *columns), newest_id + 1)
        return detector
