"""Matched filters on a fit's residual, for the poles that ESPRIT did not propose."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from hrma_lite.identify.impact.likelihood.fit import Fit
from hrma_lite.identify.impact.likelihood.linear_algebra import sum_row_powers
from hrma_lite.identify.impact.parameters import PRIORS
from hrma_lite.identify.impact.search.proposal import MIN_POWER_FRACTION
from hrma_lite.model.arrays import Complexes, Reals

FILTER_NEPERS = (0.5, 3.0, 8.0, 20.0, 50.0)  # per frame
MAX_ADDED_COUNT = 4
SKIRT_BIN_COUNT = 4
MIN_GAIN_RATIO = 0.02  # of the highest gain; a weaker peak may be only the residual of a stronger pole


@dataclass(frozen=True, eq=False, kw_only=True)
class _FilterOutputs:
    """All arrays are (decay rates, frequencies), at two frequencies per bin."""

    poles_per_s: Complexes
    snrs: Reals
    energies: Reals
    peak_powers: Reals


def _apply_matched_filters(fit: Fit) -> _FilterOutputs:
    """A filter counts only with its part that the fitted basis cannot represent (Tipping and Faul 2003)."""
    subband, bin_count = fit.subband, fit.subband.bin_count
    nepers: Reals = np.unique(np.maximum(FILTER_NEPERS, subband.min_decay_per_s * subband.duration_s))
    envelopes: Reals = np.exp(-np.outer(nepers, np.arange(bin_count) / bin_count))
    filters = (envelopes * fit.time_profile**-0.5).astype(np.float32)
    filter_energies: Reals = np.sum(filters**2, axis=1, keepdims=True, dtype=float)
    residual_power, fitted_energies = (
        sum_row_powers(fft.fft(each.astype(np.complex64)[:, None] * filters, 2 * bin_count))
        for each in (fit.residual, fit.span)
    )
    norms: Reals = np.maximum(filter_energies - fitted_energies, 1e-5 * filter_energies)
    snrs: Reals = residual_power / (subband.column_count * norms * fit.scale)
    free_energies: Reals = filters**2 @ fit.dof_fractions
    powers: Reals = snrs * fit.scale * np.repeat(fit.frequency_profile, 2) / free_energies[:, None]
    frequencies: Reals = subband.edges_per_s[0] + np.arange(2 * bin_count) * subband.bin_per_s / 2
    return _FilterOutputs(
        poles_per_s=1j * frequencies - nepers[:, None] / subband.duration_s,
        snrs=snrs,
        energies=powers * np.sum(envelopes**2, axis=1, keepdims=True),
        peak_powers=powers * np.sum(envelopes, axis=1, keepdims=True) ** 2 / bin_count,
    )


def find_missing_poles(fit: Fit) -> tuple[Complexes, Reals]:
    """Return the poles that would be prominent and visible in the spectrum, and their energies."""
    outputs = _apply_matched_filters(fit)
    snrs: Reals = np.maximum(outputs.snrs, 1)
    gains: Reals = fit.subband.column_count * (snrs - 1 - np.log(snrs))
    gains[outputs.peak_powers < MIN_POWER_FRACTION * np.repeat(fit.subband.mean_power, 2)] = 0
    indices: list[int] = []
    while len(indices) < MAX_ADDED_COUNT and gains.max() > PRIORS.diffuse_prominence:
        indices.append(int(gains.argmax()))
        pole = outputs.poles_per_s.flat[indices[-1]]
        skirt_per_s = SKIRT_BIN_COUNT * fit.subband.bin_per_s - 3 * pole.real
        is_in_skirt = np.abs(outputs.poles_per_s.imag - pole.imag) < skirt_per_s
        gains[is_in_skirt | (gains < MIN_GAIN_RATIO * gains.max())] = 0
    return outputs.poles_per_s.ravel()[indices], outputs.energies.ravel()[indices]


def find_strongest_pole(fit: Fit, frequency_per_s: float, relative_tolerance: float) -> complex:
    """Return the most probable additional pole near an angular frequency."""
    outputs = _apply_matched_filters(fit)
    tolerance_per_s = max(relative_tolerance * frequency_per_s, fit.subband.bin_per_s)
    is_near = np.abs(outputs.poles_per_s.imag - frequency_per_s) <= tolerance_per_s
    return complex(outputs.poles_per_s.flat[int(np.argmax(outputs.snrs * is_near))])
