"""Conversion of measured modes to the detector's input, and of its output to summaries and stored rows."""

import json
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from firmware_host.monitoring import documents
from firmware_host.monitoring.documents import MeasurementSummary, ModeAssessment, convert_to_finite_or_none
from firmware_host.store.history import MeasurementRow, ModeValue, parse_mode_number
from hrma_lite import Mode
from hrma_lite.drift import DriftAssessment, DriftDetector, FrequencySeries
from hrma_lite.drift.assessment import summarise_detectable_shifts
from hrma_lite.drift.shape_change import convert_to_real_shape
from hrma_lite.drift.tracking import ModeTracker, extract_channel_shape
from hrma_lite.model.arrays import Reals
from web_ui.station.records.monitoring import SensorState

DETECTABLE_SHIFT_HISTORY_LENGTH = 336


@dataclass(frozen=True)
class ModeMeasurement:
    """The modes and the temperature of one measurement, taken `age_s` before it is recorded."""

    modes: Sequence[Mode]
    temperature_c: float | None
    raw_record_ids: range = range(0)
    age_s: float = 0.0


class MeasurementSummariser:
    """Summarises consecutive measurements, with the recent median of each mode's detectable shift."""

    def __init__(self) -> None:
        # The time in hours and the (mode_count,) detectable shifts of each recent measurement.
        self._detectable_shifts: deque[tuple[float, Reals]] = deque(maxlen=DETECTABLE_SHIFT_HISTORY_LENGTH)
        self._mode_names: tuple[str, ...] = ()

    def summarise_measurement(
        self,
        tracker: ModeTracker,
        modes_by_number: Mapping[int, Mode],
        temperature_c: float | None,
        evaluation: tuple[FrequencySeries, DriftAssessment] | None,
        row: int,
    ) -> MeasurementSummary:
        """Return the summary of `row` of `evaluation`, which is None before the first fit."""
        if evaluation is None:
            return documents.summarise_measurement(tracker, modes_by_number, {}, temperature_c)
        series, assessment = evaluation
        sensors = tuple(
            SensorState(
                name=name,
                comac=convert_to_finite_or_none(assessment.comac[row, column]),
                change_percent=convert_to_finite_or_none(assessment.sensor_change_percent[row, column]),
            )
            for column, name in enumerate(series.sensor_names)
        )
        return documents.summarise_measurement(
            tracker,
            modes_by_number,
            self._extract_mode_assessments(series, assessment, row),
            temperature_c,
            is_extrapolated=bool(assessment.is_extrapolated[row]),
            lacks_temperature=bool(assessment.lacks_temperature[row]),
            sensors=sensors,
        )

    def _extract_mode_assessments(
        self, series: FrequencySeries, assessment: DriftAssessment, row: int
    ) -> dict[int, ModeAssessment]:
        """Return `row` of `assessment` by mode number."""
        if series.mode_names != self._mode_names:
            self._detectable_shifts.clear()
            self._mode_names = series.mode_names
        self._detectable_shifts.append((float(series.times_h[row]), assessment.detectable_percent[row]))
        times_h, detectable_shifts = zip(*self._detectable_shifts, strict=True)
        detectable_percent = summarise_detectable_shifts(np.array(times_h), np.array(detectable_shifts))
        return {
            parse_mode_number(name): ModeAssessment(
                expected_hz=convert_to_finite_or_none(assessment.expected_hz[row, column]),
                low_hz=convert_to_finite_or_none(assessment.low_hz[row, column]),
                high_hz=convert_to_finite_or_none(assessment.high_hz[row, column]),
                detectable_percent=convert_to_finite_or_none(detectable_percent[column]),
                has_vanished=bool(assessment.has_vanished[row, column]),
                damping_shift_percent=convert_to_finite_or_none(
                    assessment.damping_shift_percent[row, column]
                ),
                mac=convert_to_finite_or_none(assessment.mac[row, column]),
            )
            for column, name in enumerate(series.mode_names)
        }


def build_series(
    detector: DriftDetector,
    now_s: float,
    measurements: Sequence[ModeMeasurement],
    tracked_modes: Sequence[Mapping[int, Mode]],
) -> FrequencySeries:
    """Return `measurements` as a series with the columns of `detector`."""
    frequencies_hz, damping = np.full((2, len(measurements), len(detector.mode_names)), np.nan)
    shapes = np.full((*damping.shape, len(detector.sensor_names)), np.nan)
    for row, column in np.ndindex(damping.shape):
        if mode := tracked_modes[row].get(parse_mode_number(detector.mode_names[column])):
            frequencies_hz[row, column], damping[row, column] = mode.frequency_hz, mode.damping_ratio
            shape = _extract_real_shape(mode)
            shapes[row, column] = [shape.get(name, np.nan) for name in detector.sensor_names]
    return FrequencySeries(
        times_h=np.array([now_s - measurement.age_s for measurement in measurements]) / 3600,
        frequencies_hz=frequencies_hz,
        temperatures_c=np.array([[measurement.temperature_c] for measurement in measurements], dtype=float),
        mode_names=detector.mode_names,
        damping=damping,
        shapes=shapes,
        sensor_names=detector.sensor_names,
    )


def build_row(
    measurement_id: int,
    time_s: float,
    measurement: ModeMeasurement,
    modes_by_number: Mapping[int, Mode],
    summary: MeasurementSummary,
) -> MeasurementRow:
    shapes_by_number = {number: _extract_real_shape(mode) for number, mode in modes_by_number.items()}
    mode_values = tuple(
        ModeValue(
            mode_number=parse_mode_number(mode.name),
            frequency_hz=mode.frequency_hz,
            frequency_std_hz=mode.frequency_std_hz,
            damping_ratio=mode.damping_ratio,
            expected_hz=mode.expected_hz,
            low_hz=mode.low_hz,
            high_hz=mode.high_hz,
            damping_ratio_std=mode.damping_ratio_std,
            shape=_encode_shape(shapes_by_number[parse_mode_number(mode.name)]),
        )
        for mode in summary.modes
        if mode.frequency_hz
    )
    return MeasurementRow(
        id=measurement_id,
        time_s=time_s,
        temperature_c=measurement.temperature_c,
        is_extrapolated=summary.is_extrapolated,
        mode_values=mode_values,
        raw_record_ids=measurement.raw_record_ids,
    )


def _extract_real_shape(mode: Mode) -> dict[str, float]:
    """Return the real shape by sensor name; {} with fewer than two sensors or a non-finite value."""
    channel_shape = extract_channel_shape(mode)
    values = np.array([complex(*parts) for parts in channel_shape.values()])
    if len(values) < 2 or not np.isfinite(values).all():
        return {}
    return dict(zip(channel_shape, convert_to_real_shape(values).round(4).tolist(), strict=True))


def _encode_shape(shape: dict[str, float]) -> str | None:
    return json.dumps(shape, separators=(",", ":")) if shape else None
