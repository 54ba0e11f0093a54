"""Detection of changes in damping and mode shape. Each is a notice that stays open while the change lasts."""

from collections.abc import Sequence

import numpy as np

from hrma_lite.drift import constants
from hrma_lite.drift.assessment import DriftAssessment
from hrma_lite.drift.events import DetectorState, DriftEvent, EventKind
from hrma_lite.drift.property_model import PropertyLevels, PropertyModel, build_weather_features
from hrma_lite.drift.series import FrequencySeries
from hrma_lite.drift.shape_change import (
    compute_sensor_changes,
    find_principal_shape,
    normalise_shapes,
)
from hrma_lite.drift.weather import WeatherSeries
from hrma_lite.drift.windows import RowWindows
from hrma_lite.modal.shapes import compute_comac
from hrma_lite.model.arrays import Indices, Mask, Reals

MAX_DESCRIBED_MODES = 4
PRINCIPAL_SHAPE_ROW_COUNT = 200


class PropertyDetector:
    """Compares the last day of each mode's damping and shape with the baseline, and updates `state`.

    A mode's features are its log damping and then its unit shape at the baseline's usual sensors.
    """

    def __init__(
        self,
        baseline: FrequencySeries,
        weather: WeatherSeries,
        rows_per_day: int,
        state: DetectorState,
        first_row: int,
    ) -> None:
        self._state, self._mode_names = state, baseline.mode_names
        self._window_length = max(min(rows_per_day, len(baseline) // 4), 2 * constants.MIN_RUN_LENGTH)
        value_counts = np.isfinite(baseline.get_shapes()).sum(axis=(0, 1))
        self._is_used_sensor: Mask = 2 * value_counts > value_counts.max(initial=0)
        self._is_used_sensor &= self._is_used_sensor.sum() > 1
        self._sensor_names = [baseline.sensor_names[index] for index in np.flatnonzero(self._is_used_sensor)]
        self._principal_shapes = np.zeros((len(self._mode_names), len(self._sensor_names)))
        weather_features = build_weather_features(weather)
        self._models: dict[EventKind, list[PropertyModel]] = {"damping": []}
        if self._sensor_names:
            self._models["shape"] = []
        for mode_index, mode_name in enumerate(self._mode_names):  # one at a time, to bound the memory
            if self._sensor_names:
                shapes = self._select_unit_shapes(baseline, mode_index)
                first_shapes = shapes[np.isfinite(shapes[:, 0])][:PRINCIPAL_SHAPE_ROW_COUNT]
                self._principal_shapes[mode_index] = find_principal_shape(first_shapes)
            for kind, models in self._models.items():
                values = self._extract_features(kind, baseline, mode_index)
                notice = state.property_notices.get(kind)
                if notice and mode_name in notice.shifts_percent:
                    values[max(notice.since_row - first_row, 0) :] = np.nan
                lasting_std = constants.PROPERTY_LASTING_STDS[kind]
                models.append(PropertyModel(values, weather_features, self._window_length, lasting_std))
        self._context = baseline[:0]
        self._context_weather_features = weather_features[:0]
        self.extend_context(baseline, weather)

    def extend_context(self, series: FrequencySeries, weather: WeatherSeries) -> None:
        """Append already evaluated rows, of which the last window is kept."""
        kept_rows = slice(-self._window_length, None)
        self._context = self._context.concatenate(series[kept_rows])[kept_rows]
        weather_features = [self._context_weather_features, build_weather_features(weather[kept_rows])]
        self._context_weather_features = np.vstack(weather_features)[kept_rows]

    def evaluate_rows(
        self, series: FrequencySeries, weather: WeatherSeries, first_row: int, assessment: DriftAssessment
    ) -> None:
        """Add the results for `series`, which starts at `first_row`, to its frequency `assessment`."""
        extended_series = self._context.concatenate(series)
        weather_features = np.vstack([self._context_weather_features, build_weather_features(weather)])
        windows = RowWindows(len(self._context) + 1 + np.arange(len(series)), self._window_length)
        self.extend_context(series, weather)
        frequency_shifts = np.nan_to_num(100 * (series.frequencies_hz / assessment.expected_hz - 1))
        frequency_shifts[np.isnan(series.log_frequencies)] = 0
        for kind, models in self._models.items():
            mode_levels = [
                model.compare_windows(
                    self._extract_features(kind, extended_series, mode_index), weather_features, windows
                )
                for mode_index, model in enumerate(models)
            ]
            # Each array is (row_count, mode_count, feature_count).
            levels = PropertyLevels(
                *(
                    np.stack(arrays, axis=1)
                    for arrays in zip(*(vars(item).values() for item in mode_levels), strict=True)
                )
            )
            if kind == "damping":
                assessment.damping_shift_percent[:] = 100 * np.expm1(levels.deviations[:, :, 0])
            z_scores = np.max(np.abs(levels.deviations) / levels.total_std, axis=2)
            # Limits that widen in unfamiliar weather, or a missing value, do not end a notice.
            noise_z_scores = np.max(np.abs(levels.deviations) / levels.noise_std, axis=2)
            has_recovered = noise_z_scores < constants.NOTICE_SIGMAS / 2
            expected_shapes = normalise_shapes(levels.expected)
            shapes = normalise_shapes(levels.expected + levels.deviations)
            if kind == "shape":
                assessment.mac[:] = np.sum(expected_shapes * shapes, axis=2).clip(-1, 1) ** 2
            for index in range(len(series)):
                mode_indices = self._select_changed_modes(kind, z_scores[index], has_recovered[index])
                if kind == "shape":
                    self._compare_sensors(
                        expected_shapes[index], shapes[index], mode_indices, assessment, index
                    )
                self._update_notice(kind, mode_indices, frequency_shifts[index], assessment, index, first_row)

    def _select_unit_shapes(self, series: FrequencySeries, mode_index: int) -> Reals:
        return normalise_shapes(series.get_shapes()[:, mode_index, self._is_used_sensor].astype(float))

    def _extract_features(self, kind: EventKind, series: FrequencySeries, mode_index: int) -> Reals:
        """Return (row_count, feature_count) values: the log damping, or the shape with a consistent sign."""
        if kind == "damping":
            damping: Reals = series.get_damping()[:, [mode_index]].astype(float)
            return np.log(np.where(np.isfinite(damping) & (damping > 0), damping, np.nan))
        shapes = self._select_unit_shapes(series, mode_index)
        return np.asarray(shapes * np.where(shapes @ self._principal_shapes[mode_index] < 0, -1, 1)[:, None])

    def _select_changed_modes(self, kind: EventKind, z_scores: Reals, has_recovered: Mask) -> Indices:
        """Return the indices of the modes that have changed and not recovered, most significant first."""
        is_changed = z_scores > constants.NOTICE_SIGMAS
        if notice := self._state.property_notices.get(kind):
            is_changed |= np.isin(self._mode_names, list(notice.shifts_percent)) & ~has_recovered
        mode_indices = np.flatnonzero(is_changed)
        return np.asarray(mode_indices[np.argsort(-z_scores[mode_indices])])

    def _compare_sensors(
        self,
        expected_shapes: Reals,
        shapes: Reals,
        changed_indices: Indices,
        assessment: DriftAssessment,
        index: int,
    ) -> None:
        """Store each sensor's COMAC over all modes, and its change over the changed modes or else all."""
        is_known = np.isfinite(shapes[:, 0])
        cells = (index, self._is_used_sensor)
        assessment.comac[cells] = compute_comac(expected_shapes[is_known], shapes[is_known])
        selected_indices = changed_indices[is_known[changed_indices]]
        if not len(changed_indices):
            selected_indices = np.flatnonzero(is_known)
        if len(selected_indices):
            changes = compute_sensor_changes(expected_shapes[selected_indices], shapes[selected_indices])
            assessment.sensor_change_percent[cells] = 100 * changes

    def _update_notice(
        self,
        kind: EventKind,
        mode_indices: Indices,
        frequency_shifts: Reals,
        assessment: DriftAssessment,
        index: int,
        first_row: int,
    ) -> None:
        """Raise, update or end the notice of `kind` at row `index` of `assessment`."""
        old_notice = self._state.property_notices.pop(kind, None)
        if not len(mode_indices):
            return
        mode_names = [self._mode_names[mode_index] for mode_index in mode_indices]
        if kind == "damping":
            explanation = _describe_damping(mode_names, assessment.damping_shift_percent[index, mode_indices])
        else:
            sensor_changes = assessment.sensor_change_percent[index, self._is_used_sensor]
            explanation = _describe_shapes(
                mode_names, assessment.mac[index, mode_indices], self._sensor_names, sensor_changes
            )
        row = old_notice.row if old_notice else first_row + index
        notice = self._state.property_notices[kind] = DriftEvent(
            row=row,
            since_row=old_notice.since_row if old_notice else row + 1 - self._window_length,
            shifts_percent=dict(
                zip(mode_names, frequency_shifts[mode_indices].round(3).tolist(), strict=True)
            ),
            kind=kind,
            explanation=explanation,
        )
        assessment.open_notice_kinds[index].add(kind)
        if old_notice is None:
            assessment.notices.append(notice)


def _describe_damping(mode_names: Sequence[str], shifts_percent: Reals) -> str:
    labels = [
        name if np.isnan(shift) else f"{name} ({shift:+.0f} %)"
        for name, shift in zip(mode_names, shifts_percent, strict=True)
    ]
    return f"The damping of {_join_labels(labels)} has changed."


def _describe_shapes(
    mode_names: Sequence[str], macs: Reals, sensor_names: Sequence[str], sensor_changes: Reals
) -> str:
    labels = [
        name if np.isnan(mac) else f"{name} (MAC {mac:.3f})"
        for name, mac in zip(mode_names, macs, strict=True)
    ]
    statement = f"The shape of {_join_labels(labels)} has changed"
    if np.isnan(sensor_changes).any():
        return f"{statement}."
    if len(sensor_names) == 2:  # only their ratio is measured
        return f"{statement} between sensors {' and '.join(sensor_names)}; check both, and the structure."
    sensor_name = sensor_names[int(sensor_changes.argmax())]
    return f"{statement}, most at sensor {sensor_name}; check that sensor and the structure near it."


def _join_labels(labels: Sequence[str]) -> str:
    omitted_count = len(labels) - MAX_DESCRIBED_MODES
    return ", ".join(labels[:MAX_DESCRIBED_MODES]) + (
        f" and {omitted_count} more" if omitted_count > 0 else ""
    )
