"""Detection of magnitude spectra by their values, independent of the axis name."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hrma_lite.formats.series import Signal
from hrma_lite.formats.units import split_name_words
from hrma_lite.model.arrays import Reals

SPECTRUM_WORDS = frozenset({"fft", "db", "dbv", "dbfs", "psd", "spectrum", "spektrum", "spectre"})
MAX_PROBE_FRAMES = 1 << 17
MIN_SPECTRUM_BIN_COUNT = 256
MIN_RESONANCE_POWER_RATIO = 12.0  # relative to the octave below; noise and two-peak beats reach 8
MAX_RIPPLE_VARIANCE_FRACTION = 0.02  # bounds the ripple from harmonics and echoes
MIN_SPAN_DB, MAX_LEVEL_DB = 20.0, 320.0
BLOCK_COUNT = 32
MIN_BLOCK_CORRELATION = 0.25


def is_spectrum(signal: Signal) -> bool:
    """Return whether `signal` is a magnitude spectrum, or a sequence of them.

    A spectrum does not oscillate, and has a spectrum name or a narrow peak on a varying baseline.
    """
    values = signal.series.read(0, MAX_PROBE_FRAMES)
    values = values[np.isfinite(values)]
    if len(values) < MIN_SPECTRUM_BIN_COUNT:
        return False
    has_spectrum_name = not SPECTRUM_WORDS.isdisjoint(split_name_words(f"{signal.name} {signal.unit}"))
    return any(
        _is_one_spectrum(values[:length], has_spectrum_name)
        for length in {len(values), _find_block_length(values)}
    )


def _find_block_length(values: Reals) -> int:
    """Return the lag at which `values` best repeat, as the blocks of logged spectra do, or their length."""
    power = np.abs(np.fft.rfft(values - values.mean(), 2 << len(values).bit_length())) ** 2
    autocorrelation = np.fft.irfft(power)[: len(values)]
    first_negative_lag = int(np.argmax(autocorrelation < 0))
    lag = first_negative_lag + int(autocorrelation[first_negative_lag:].argmax())
    is_repeated = lag > 0 and autocorrelation[lag] > MIN_BLOCK_CORRELATION * autocorrelation[0]
    return lag if is_repeated else len(values)


def _is_one_spectrum(values: Reals, has_spectrum_name: bool) -> bool:
    if len(values) < MIN_SPECTRUM_BIN_COUNT or np.mean(values == values.min()) > 0.2:
        return False
    level_db = values
    if values.min() >= 0 and values.min() < 0.03 * values.max():
        level_db = 20 * np.log10(values + values[values > 0].min())
    return (has_spectrum_name or _has_peak_on_slope(level_db)) and not has_resonance(
        level_db, MAX_RIPPLE_VARIANCE_FRACTION
    )


def has_resonance(samples: Reals, min_variance_fraction: float = 0.0) -> bool:
    """Return whether the power spectrum of `samples` has a resonance peak.

    The transform of a spectrum is a correlation, which only decays. A weak peak counts only if it contains
    `min_variance_fraction` of the variance.
    """
    power = np.abs(np.fft.rfft(samples - samples.mean())[1:]) ** 2
    if len(power) < 16:
        return False
    cumulative_power, bins = np.concatenate([[0], power.cumsum()]), np.arange(6, len(power) - 2)
    start_bins, stop_bins = bins // 3, 3 * bins // 4
    background_power = (cumulative_power[stop_bins] - cumulative_power[start_bins]) / (stop_bins - start_bins)
    peak_power = cumulative_power[bins + 2] - cumulative_power[bins - 1]
    power_ratio = peak_power / 3 / (background_power + 1e-13 * cumulative_power[-1] + 1e-300)
    return bool(
        np.any(
            (power_ratio > MIN_RESONANCE_POWER_RATIO)
            & (
                (peak_power > min_variance_fraction * cumulative_power[-1])
                | (power_ratio > 5 * MIN_RESONANCE_POWER_RATIO)
            )
        )
    )


def _has_peak_on_slope(level_db: Reals) -> bool:
    block_length, span_db = len(level_db) // BLOCK_COUNT, np.ptp(level_db)
    if span_db < MIN_SPAN_DB or np.abs(level_db).max() > MAX_LEVEL_DB:
        return False
    blocks = level_db[: BLOCK_COUNT * block_length].reshape(BLOCK_COUNT, block_length)
    lower_quartiles, baseline_db, upper_quartiles = np.percentile(blocks, [25, 50, 75], axis=1)
    # The baseline of a time record is constant between events, or changes in steps.
    slope_db = np.sort(np.abs(np.diff(baseline_db)))[:-4].sum()
    if slope_db < 0.1 * span_db or np.ptp(baseline_db) < max(
        np.percentile(upper_quartiles - lower_quartiles, 75), 8
    ):
        return False
    smoothed_db = np.median(sliding_window_view(level_db, 3), axis=1)
    excess_db = smoothed_db - np.interp(
        np.arange(len(smoothed_db)), (np.arange(BLOCK_COUNT) + 0.5) * block_length, baseline_db
    )
    peak_index = 4 + int(excess_db[4:-4].argmax())
    flanks = (
        smoothed_db[max(0, peak_index - block_length) : peak_index],
        smoothed_db[peak_index : peak_index + block_length],
    )
    prominence_db = smoothed_db[peak_index] - max(np.percentile(flank, 25) for flank in flanks)
    # Dense modes have no isolated peak, but a spectrum in dB is roughest at its minima.
    roughness = np.mean(np.abs(np.diff(blocks)), axis=1)
    has_dense_modes = (
        np.corrcoef(baseline_db, np.log(roughness + 1e-9))[0, 1] < -0.4 and np.ptp(baseline_db) > MIN_SPAN_DB
    )
    return bool(prominence_db > max(6 * np.median(np.abs(excess_db)), 10) or has_dense_modes)
