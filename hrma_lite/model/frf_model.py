"""The description of one FRF in a result, and the terms from which it is synthesised."""

from dataclasses import dataclass

import numpy as np

from hrma_lite.model.arrays import Complexes, Reals
from hrma_lite.model.geometry import Axis, Direction

# The powers of frequency include the classical residual mass and flexibility in each response unit.
LOWER_RESIDUAL_COUNT = 2
UPPER_RESIDUAL_COUNT = 4
BINS_PER_CHUNK = 128  # bounds the (bins, poles) work array

type ComplexPair = tuple[float, float]  # (re, im)


@dataclass(frozen=True, kw_only=True)
class Residuals:
    """The contribution of the modes outside one frequency range to an FRF, in the FRF's unit.

    It is the sum over k of lower[k] (low_hz / f)^(k + 1) and upper[k] (f / high_hz)^k.
    """

    low_hz: float
    high_hz: float
    lower: tuple[ComplexPair, ...]
    upper: tuple[ComplexPair, ...]


@dataclass(frozen=True, kw_only=True)
class FrfModel:
    """One measured FRF, in its measured directions, and the part of its model that the modes lack.

    The FRF's shape value is the sum of the mode's values at `point`, times the `weights` of their
    (channel, axis).
    """

    point: str
    channel: str
    direction: Direction | None = None  # of the roving transducer
    fixed_direction: Direction | None = None
    unit: str = ""
    is_driving_point: bool = False  # the FRF by which the shapes are mass-normalised
    weights: tuple[tuple[str, Axis, float], ...] = ()
    residuals: tuple[Residuals, ...] = ()  # for each band, or for each segment of a wide band
    fit_error: float | None = None  # RMS of measured minus synthesised, over RMS of measured

    def evaluate_residuals(self, frequency_hz: Reals) -> Complexes:
        """Return the (bins,) sum of the residual terms, which is 0 outside their ranges."""
        values = np.zeros(len(frequency_hz), complex)
        for terms in self.residuals:
            mask = (terms.low_hz <= frequency_hz) & (frequency_hz <= terms.high_hz)
            basis = compute_residual_basis(
                frequency_hz[mask], terms.low_hz, terms.high_hz, len(terms.lower), len(terms.upper)
            )
            values[mask] = basis @ np.array([complex(*pair) for pair in (*terms.lower, *terms.upper)])
        return values


def compute_residual_basis(
    frequency_hz: Reals,
    low_hz: float,
    high_hz: float,
    lower_count: int = LOWER_RESIDUAL_COUNT,
    upper_count: int = UPPER_RESIDUAL_COUNT,
) -> Reals:
    """Return the (bins, lower_count + upper_count) basis of `Residuals`."""
    lower_terms = (low_hz / frequency_hz[:, None]) ** np.arange(1, lower_count + 1)
    upper_terms = (frequency_hz[:, None] / high_hz) ** np.arange(upper_count)
    return np.hstack([lower_terms, upper_terms])


def sum_pole_terms(poles_per_s: Complexes, residues: Complexes, frequency_hz: Reals) -> Complexes:
    """Return the (bins, FRFs) Fourier transform of the sum of Re[residue exp(pole t)] over t > 0.

    `residues` is (modes, FRFs).
    """
    paired_poles = np.concatenate([poles_per_s, poles_per_s.conj()])
    paired_residues = np.concatenate([residues, residues.conj()]) / 2
    values = np.empty((len(frequency_hz), residues.shape[1]), complex)
    for start in range(0, len(frequency_hz), BINS_PER_CHUNK):
        chunk = slice(start, start + BINS_PER_CHUNK)
        s = 2j * np.pi * frequency_hz[chunk, None] + 1e-9  # off the axis, for an undamped pole
        values[chunk] = np.reciprocal(s - paired_poles) @ paired_residues
    return values
