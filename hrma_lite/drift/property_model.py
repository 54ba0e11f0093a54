"""The baseline model of a modal property other than frequency: damping, or the components of a shape.

Levels are midmeans over a day. The weather's coefficients and the noise are estimated from differences
between nearby days, and the reference is the first days, so a growing baseline does not absorb a trend.
"""

from dataclasses import dataclass

import numpy as np

from hrma_lite.drift import constants
from hrma_lite.drift.baseline_model import RECENT_DAYS
from hrma_lite.drift.regression import HALF_DAY_LAG_INDEX
from hrma_lite.drift.weather import WeatherSeries
from hrma_lite.drift.windows import (
    MAD_TO_STD,
    MIDMEAN_VARIANCE_RATIO,
    RowWindows,
    compute_quantile,
    estimate_white_noise_std,
)
from hrma_lite.model.arrays import Reals

REFERENCE_WINDOW_COUNT = 14
MIN_WINDOW_COUNT = 3
MIN_VALUE_COUNT = 4  # in a window, so that its midmean rejects an outlier


@dataclass(frozen=True, eq=False)
class PropertyLevels:
    """Arrays are (window_count, feature_count), in the features' unit; NaN where a level is unknown."""

    deviations: Reals  # measured minus expected
    expected: Reals
    noise_std: Reals
    total_std: Reals  # includes the uncertainty of the weather's effect


def build_weather_features(weather: WeatherSeries) -> Reals:
    """Return the (row_count, 2) lagged temperature in °C and ice fraction; NaN without a thermometer."""
    ice_fractions = weather.ice_fraction.mean(axis=2)
    features = np.stack([weather.lagged_c[:, :, HALF_DAY_LAG_INDEX], ice_fractions], axis=2)
    sums = np.einsum("rt,rtk->rk", weather.is_available, features)
    counts = weather.is_available.sum(axis=1, keepdims=True)
    return np.asarray(np.where(counts > 0, sums / counts.clip(1), np.nan))


class PropertyModel:
    """A fit of (row_count, feature_count) `values`, whose level varies by `lasting_std` without damage."""

    def __init__(
        self, values: Reals, weather_features: Reals, window_length: int, lasting_std: float
    ) -> None:
        windows = RowWindows(np.arange(len(values), 0, -window_length)[::-1], window_length)
        levels, weather_levels = _compute_levels(values, windows)[0], _average(weather_features, windows)
        is_observed = np.isfinite(levels)
        is_reference = is_observed & (is_observed.cumsum(axis=0) <= REFERENCE_WINDOW_COUNT)
        reference_weather = weather_levels[is_reference.any(axis=1)]
        known_counts = np.isfinite(reference_weather).sum(axis=0)
        self._weather_origin: Reals = np.where(
            known_counts > 0, np.nansum(reference_weather, axis=0) / known_counts.clip(1), np.nan
        )
        level_steps, weather_steps = _compute_steps(levels), np.nan_to_num(_compute_steps(weather_levels))
        prior_stds = lasting_std * np.array(constants.PROPERTY_WEATHER_PRIOR_STDS)
        self._coefficients = np.zeros((values.shape[1], len(prior_stds)))
        for _ in range(3):  # iteratively reweighted least squares, which ignores a step in the level
            residuals: Reals = level_steps - weather_steps @ self._coefficients.T
            step_std = np.hypot(MAD_TO_STD * compute_quantile(np.abs(residuals), 0.5), lasting_std / 10)
            # Each level is in about RECENT_DAYS independent steps.
            weights = np.nan_to_num(1 / (step_std**2 + residuals**2 / 4)) / RECENT_DAYS
            precisions = np.einsum("sf,si,sj->fij", weights, weather_steps, weather_steps)
            self._covariances = np.linalg.inv(precisions + np.diag(prior_stds**-2))
            scores = (weights * np.nan_to_num(level_steps)).T @ weather_steps
            self._coefficients = np.einsum("fij,fj->fi", self._covariances, scores)

        weather_effects = np.nan_to_num(weather_levels - self._weather_origin) @ self._coefficients.T
        reference_levels = np.where(is_reference, levels - weather_effects, np.nan)
        window_counts = is_observed.sum(axis=0)
        self._reference = np.where(
            window_counts >= MIN_WINDOW_COUNT, compute_quantile(reference_levels, 0.5), np.nan
        )
        self._level_variance: Reals = step_std**2 / 2 * (1 + 10 / window_counts.clip(1))
        self._white_variance = np.array([estimate_white_noise_std(column) ** 2 for column in values.T])
        self._reference_fraction: Reals = np.pi / 2 / is_reference.sum(axis=0).clip(1)
        self._lasting_std = lasting_std

    def compare_windows(self, values: Reals, weather_features: Reals, windows: RowWindows) -> PropertyLevels:
        levels, counts = _compute_levels(values, windows)
        weather_changes: Reals = _average(weather_features, windows) - self._weather_origin
        known_changes = np.nan_to_num(weather_changes)
        weather_effects = known_changes @ self._coefficients.T
        weather_variance = np.einsum("ri,fij,rj->rf", known_changes, self._covariances, known_changes)
        weather_variance += (constants.PROPERTY_WEATHER_RELATIVE_STD * weather_effects) ** 2
        coefficient_moments = self._coefficients**2 + np.einsum("fii->fi", self._covariances)
        unknown_variance = np.isnan(weather_changes) * np.square(constants.PROPERTY_UNKNOWN_WEATHER_STDS)
        weather_variance += unknown_variance @ coefficient_moments.T
        white_variance = MIDMEAN_VARIANCE_RATIO * self._white_variance / counts.clip(1)
        sample_variance = np.maximum(self._level_variance, white_variance) * (1 + self._reference_fraction)
        noise_variance = sample_variance + self._lasting_std**2
        expected = self._reference + weather_effects
        return PropertyLevels(
            levels - expected, expected, np.sqrt(noise_variance), np.sqrt(noise_variance + weather_variance)
        )


def _compute_levels(values: Reals, windows: RowWindows) -> tuple[Reals, Reals]:
    """Return the midmeans, NaN with too few values, and the value counts."""
    levels, counts = windows.compute_midmean(values)
    return np.where(counts >= MIN_VALUE_COUNT, levels, np.nan), counts


def _average(weather_features: Reals, windows: RowWindows) -> Reals:
    return windows.compute_midmean(weather_features)[0]


def _compute_steps(levels: Reals) -> Reals:
    """Return the differences between all rows of `levels` that are at most `RECENT_DAYS` apart."""
    return np.vstack([levels[lag:] - levels[:-lag] for lag in range(1, RECENT_DAYS + 1)])
