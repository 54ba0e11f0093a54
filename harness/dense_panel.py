"""A simulated panel of 500 modes, and the true statistics of its bands."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from hrma_lite import Channel, Hit
from hrma_lite.model.band_statistics import BandStatistics
from hrma_lite.plate import MATERIALS, Plate, PlateMode
from hrma_lite.plate.model import evaluate_shapes
from hrma_lite.plate.modes import compute_coarse_modes
from hrma_lite.simulation import Flaws, Tap, synthesise

PLATE = Plate(1000, 730, 2, MATERIALS["aluminium"])
MODE_COUNT = 500  # up to 3.9 kHz
RATE_HZ = 25600


@cache
def _get_modes() -> tuple[PlateMode, ...]:
    return compute_coarse_modes(PLATE, MODE_COUNT)


@dataclass(frozen=True)
class DensePanel:
    """The panel with a sensor at `sensor_mm`. `spread` is the log standard deviation of its loss factors."""

    loss_factor: float
    sensor_mm: tuple[float, float] = (370.0, 290.0)
    spread: float = 0.0
    seed: int = 0

    @property
    def frequencies_hz(self) -> np.ndarray:
        return np.array([mode.frequency_hz for mode in _get_modes()])

    @property
    def loss_factors(self) -> np.ndarray:
        return self.loss_factor * np.random.default_rng(self.seed).lognormal(0, self.spread, MODE_COUNT)

    def simulate_hit(self, point: str, position_mm: tuple[float, float], duration_s: float = 1.5) -> Hit:
        """Return the velocity at the sensor for a tap at `position_mm`, with noise."""
        poles_per_s, products = self._compute_modal_terms(position_mm)
        return synthesise(
            poles_per_s,
            -1j * products * poles_per_s / poles_per_s.imag,
            rate_hz=RATE_HZ,
            duration_s=duration_s,
            tap=Tap(width_s=2.5e-4),
            flaws=Flaws(snr_db=50),
            seed=self.seed,
            point=point,
            feedthrough=-products.sum() / (2 * RATE_HZ),  # the sample at a step must be half of its height
            channels=(Channel("velocity", "m/s"),),
        )

    def select_modes(self, band: BandStatistics) -> np.ndarray:
        return (self.frequencies_hz >= band.low_hz) & (self.frequencies_hz < band.high_hz)

    def compute_mean_mobility(self, band: BandStatistics) -> float:
        """Return the band's mean of the real part of the exact mobility at the sensor."""
        poles_per_s, products = self._compute_modal_terms(self.sensor_mm)
        s = 1j * math.tau * np.linspace(band.low_hz, band.high_hz, 1000)[:, None]
        return float((s * products / ((s - poles_per_s) * (s - poles_per_s.conj()))).sum(axis=1).real.mean())

    def _compute_modal_terms(self, position_mm: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
        """Return the poles, and the products of the shapes at the sensor and at `position_mm`."""
        shapes = evaluate_shapes(_get_modes(), *np.transpose([self.sensor_mm, position_mm]))
        return math.tau * self.frequencies_hz * (1j - self.loss_factors / 2), shapes.prod(axis=1)
