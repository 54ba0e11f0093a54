"""Simulated damping and mode shapes of a five-storey shear frame with a sensor on each storey."""

import dataclasses
import math

import numpy as np
from scipy import signal

from hrma_lite import Mode
from hrma_lite.drift import FrequencySeries
from hrma_lite.drift.simulated import DriftScenario, create_modes
from hrma_lite.model.result import ShapeValue

SENSOR_NAMES = ("s1", "s2", "s3", "s4", "s5")
MODE_COUNT = 3


def compute_frame_shapes(storey_stiffnesses) -> np.ndarray:
    """Return the (mode_count, sensor_count) unit shapes, for equal masses."""
    drift_matrix = np.eye(len(SENSOR_NAMES)) - np.eye(len(SENSOR_NAMES), k=-1)
    shapes = np.linalg.eigh(drift_matrix.T @ np.diag(storey_stiffnesses) @ drift_matrix)[1].T[:MODE_COUNT]
    return shapes * np.sign(shapes[:, :1])


HEALTHY_SHAPES = compute_frame_shapes(np.ones(5))


def simulate_frame_series(days: float, seed: int, **scenario_fields) -> FrequencySeries:
    """Return a healthy series. Each shape has a random scale and sign, and 3 % noise.

    Damping scatters by 20 %, wanders by 12 % with the wind, follows the temperature at about 1 %/°C, and
    rises by about half in a hard frost. Shapes change by about 0.1 %/°C, and by 3 % in a frost.
    """
    scenario = DriftScenario(mode_count=MODE_COUNT, **scenario_fields)
    series, rng = scenario.simulate_series(days, seed), np.random.default_rng(seed)
    temperatures_c = series.temperatures_c - scenario.mean_temperature_c
    ice_pole, wind_pole = np.exp(-scenario.step_h / np.array([20, 24]))
    frost = np.tanh(np.maximum(-series.temperatures_c, 0) / 5)
    ice = signal.lfilter([1 - ice_pole], [1, -ice_pole], frost, axis=0)
    wind = signal.lfilter([np.sqrt(1 - wind_pole**2)], [1, -wind_pole], rng.normal(size=ice.shape), axis=0)
    log_damping = 0.2 * rng.normal(size=series.frequencies_hz.shape) + 0.12 * wind
    log_damping += 0.01 * temperatures_c * rng.normal(size=MODE_COUNT) + 0.4 * ice
    slopes, ice_changes = rng.normal(size=(2, *HEALTHY_SHAPES.shape))
    shapes = (
        HEALTHY_SHAPES + 0.001 * temperatures_c[:, :, None] * slopes + 0.03 * ice[:, :, None] * ice_changes
    )
    shapes += 0.03 * rng.normal(size=shapes.shape)
    shapes *= rng.choice([-2, -0.5, 1, 3], size=(*shapes.shape[:2], 1))
    is_missed = np.isnan(series.frequencies_hz)
    log_damping[is_missed], shapes[is_missed] = np.nan, np.nan
    return dataclasses.replace(
        series, damping=0.01 * np.exp(log_damping), shapes=shapes, sensor_names=SENSOR_NAMES
    )


def scale_damping(
    series: FrequencySeries, onset_row: int, factor: float, ramp_row_count=1
) -> FrequencySeries:
    """Return `series` with the damping of f2 multiplied by `factor`."""
    ramp = np.clip((np.arange(len(series)) - onset_row + 1) / ramp_row_count, 0, 1)
    damping = series.damping.copy()
    damping[:, 1] *= factor**ramp
    return dataclasses.replace(series, damping=damping)


def scale_shapes(series: FrequencySeries, onset_row: int, factors) -> FrequencySeries:
    """Return `series` with its shapes multiplied by the (sensor_count,) `factors`."""
    shapes = series.shapes.copy()
    shapes[onset_row:] *= factors
    return dataclasses.replace(series, shapes=shapes)


def weaken_storey(series: FrequencySeries, onset_row: int, storey_index: int, loss: float) -> FrequencySeries:
    """Return `series` with only its shapes changed by a storey's relative stiffness `loss`."""
    shape_changes = compute_frame_shapes(1 - loss * np.eye(5)[storey_index]) - HEALTHY_SHAPES
    shapes = series.shapes.copy()
    shapes[onset_row:] += np.sum(shapes[onset_row:] * HEALTHY_SHAPES, axis=2, keepdims=True) * shape_changes
    return dataclasses.replace(series, shapes=shapes)


def create_row_modes(series: FrequencySeries, row: int) -> list[Mode]:
    """Return the modes of `row`, with its damping and shapes if it has them. Shapes get a common phase."""
    columns = np.flatnonzero(np.isfinite(series.frequencies_hz[row]))
    modes = create_modes(series.frequencies_hz[row])
    if series.damping is None:
        return modes
    return [
        dataclasses.replace(
            mode,
            damping_ratio=float(series.damping[row, column]),
            shape=tuple(
                ShapeValue("p1", name, value * math.cos(row), value * math.sin(row))
                for name, value in zip(series.sensor_names, series.shapes[row, column].tolist(), strict=True)
                if np.isfinite(value)
            ),
        )
        for mode, column in zip(modes, columns, strict=True)
    ]
