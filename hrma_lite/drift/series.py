"""The input of drift detection: modal frequencies, damping, shapes and temperatures over time."""

from dataclasses import dataclass, replace

import numpy as np

from hrma_lite.model.arrays import Reals
from hrma_lite.model.errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class FrequencySeries:
    """One row per measurement, in order. NaN marks an undetected mode or a missing temperature."""

    times_h: Reals  # (row_count,), with an arbitrary origin
    frequencies_hz: Reals  # (row_count, mode_count)
    temperatures_c: Reals  # (row_count, thermometer_count); thermometer_count may be 0
    mode_names: tuple[str, ...]
    damping: Reals | None = None  # (row_count, mode_count), in any unit
    shapes: Reals | None = None  # (row_count, mode_count, sensor_count), real, with any scale and sign
    sensor_names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        row_count, mode_count = len(self.times_h), len(self.mode_names)
        frequency_shape, temperature_shape = self.frequencies_hz.shape, self.temperatures_c.shape
        if frequency_shape != (row_count, mode_count) or temperature_shape[:-1] != (row_count,):
            raise InputError(
                f"frequencies_hz has shape {frequency_shape} and temperatures_c has shape "
                f"{temperature_shape}; give {row_count} rows of each, and {mode_count} frequency columns."
            )
        damping_shape, shapes_shape = self.get_damping().shape, self.get_shapes().shape
        if damping_shape != frequency_shape or shapes_shape != (*frequency_shape, len(self.sensor_names)):
            raise InputError(
                f"damping has shape {damping_shape} and shapes has shape {shapes_shape}; give both the rows "
                f"and columns of frequencies_hz, and shapes a last axis of {len(self.sensor_names)} sensors."
            )
        if not np.isfinite(self.times_h).all():
            row = int(np.argmin(np.isfinite(self.times_h)))
            raise InputError(f"Row {row} of the series has no time; give each row a finite time.")

    def __len__(self) -> int:
        return len(self.times_h)

    def __getitem__(self, rows: slice) -> FrequencySeries:
        return FrequencySeries(
            times_h=self.times_h[rows],
            frequencies_hz=self.frequencies_hz[rows],
            temperatures_c=self.temperatures_c[rows],
            mode_names=self.mode_names,
            damping=None if self.damping is None else self.damping[rows],
            shapes=None if self.shapes is None else self.shapes[rows],
            sensor_names=self.sensor_names,
        )

    def concatenate(self, other: FrequencySeries) -> FrequencySeries:
        """Return these rows followed by those of `other`, which has the same columns."""
        return replace(
            self,
            times_h=np.concatenate([self.times_h, other.times_h]),
            frequencies_hz=np.concatenate([self.frequencies_hz, other.frequencies_hz]),
            temperatures_c=np.concatenate([self.temperatures_c, other.temperatures_c]),
            damping=np.concatenate([self.get_damping(), other.get_damping()]),
            shapes=np.concatenate([self.get_shapes(), other.get_shapes()]),
        )

    def get_damping(self) -> Reals:
        """Return `damping`, or a read-only array of NaN if there is none."""
        return np.broadcast_to(np.nan, self.frequencies_hz.shape) if self.damping is None else self.damping

    def get_shapes(self) -> Reals:
        """Return `shapes`, or an array without sensors if there are none."""
        return np.empty((*self.frequencies_hz.shape, 0)) if self.shapes is None else self.shapes

    @property
    def log_frequencies(self) -> Reals:
        """100 ln f, so that differences are in per cent and a clock error offsets all modes equally."""
        is_measured = np.isfinite(self.frequencies_hz) & (self.frequencies_hz > 0)
        return 100 * np.log(np.where(is_measured, self.frequencies_hz, np.nan))


def convert_log_to_percent(log_shifts: Reals) -> Reals:
    """Convert differences of 100 ln f to relative frequency changes in per cent."""
    return 100 * np.expm1(log_shifts / 100)


def convert_percent_to_log(shifts_percent: Reals) -> Reals:
    """Convert relative frequency changes in per cent to differences of 100 ln f."""
    return 100 * np.log1p(shifts_percent / 100)
