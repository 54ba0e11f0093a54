"""A noise variance for each hit and channel, so that a corrupted one has little weight."""

import numpy as np
from scipy import fft

from hrma_lite.identify.impact.likelihood.fit import Fit
from hrma_lite.identify.impact.likelihood.linear_algebra import compute_power
from hrma_lite.identify.impact.preprocessing.frf_diagnostics import make_hann_taper
from hrma_lite.identify.impact.subbands.subband import Subband
from hrma_lite.model.arrays import Reals


def equalise_noise(subband: Subband) -> Subband:
    """Return the subband with unit noise variance at the end of each column's frame, for any unit."""
    bin_count = subband.bin_count
    tail = fft.ifft(subband.spectra * make_hann_taper(bin_count), norm="ortho")[
        :, bin_count // 2 : -bin_count // 16
    ]
    power = compute_power(fft.fft(tail * np.hanning(tail.shape[1]), norm="ortho"))
    trimmed_means: Reals = np.mean(np.sort(power)[:, : -tail.shape[1] // 4], axis=1)
    variances: Reals = np.maximum(7 * trimmed_means, subband.rounding_variances)
    variances = np.where(variances > 0, variances, variances.max() or 1.0)
    return subband.scale_columns(_shrink_variances(variances, tail.shape[1] / 6, subband) ** -0.5)


def estimate_column_variances(fit: Fit) -> Reals:
    """Return each column's residual variance while the modes ring, with a geometric mean of 1."""
    subband = fit.subband
    envelopes: Reals = np.exp(np.outer(fit.poles_per_s.real, subband.times_s))
    weights: Reals = np.log1p(np.maximum(fit.log_odds_vs_noise, 0) / subband.column_count) @ envelopes + 1e-9
    weights /= weights.max()
    effects = slice(fit.pole_count, -len(fit.model.background_variances))
    residual_power = compute_power(fit.residual)
    power: Reals = residual_power @ weights + compute_power(fit.standard_coefficients[:, effects]).sum(axis=1)
    dof = float(weights @ fit.dof_fractions + np.sum(1 - fit.prior_fractions[effects]))
    # The whole residual gives the steady noise precisely, and the few early samples give the excess.
    steady: Reals = residual_power.sum(axis=1) + 1e-300
    steady = _shrink_variances(steady + 1e-12 * steady.max(), float(fit.dof_fractions.sum()) / 2, subband)
    variances: Reals = steady * _shrink_variances(power / steady + 1e-12, max(dof, 0.5), subband)
    return np.asarray(variances / np.exp(np.mean(np.log(variances))))


def _shrink_variances(variances: Reals, dof: float, subband: Subband) -> Reals:
    """Return the James-Stein estimate, shrunk towards the median of each channel."""
    logs, channels = np.log(variances), np.array(subband.channels)
    for channel in set(subband.channels):
        is_channel = channels == channel
        median = np.median(logs[is_channel])
        spread = np.mean((logs[is_channel] - median) ** 2)
        logs[is_channel] = median + (logs[is_channel] - median) * max(0.0, 1 - 1.5 / (dof * spread + 1e-12))
    return np.asarray(np.exp(logs))
