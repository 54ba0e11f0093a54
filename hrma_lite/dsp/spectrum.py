"""Spectra of long records on a small frequency grid, and decimation of curves for plotting.

A record may hold a million samples, so it is processed in blocks and only the requested bins are computed.
"""

import itertools
import math

import numpy as np
from scipy import fft

from hrma_lite.dsp.gaps import MAX_INTERPOLATED_LENGTH, fill_gaps
from hrma_lite.model.arrays import Complexes, Indices, Reals

MIN_BLOCK_LENGTH = 4096  # samples
FILL_BLOCK_LENGTH = 1 << 16  # samples
BASELINE_BLOCK_COUNT = 256
MAX_OVERSAMPLING = 8
ONSET_LEVEL_RATIO = 0.2


def make_frequency_grid(
    low_hz: float, high_hz: float, duration_s: float, *, min_count: int, max_count: int
) -> Reals:
    """Return uniformly spaced frequencies in Hz within the range, aligned with a record's DFT bins.

    The bins are decimated if they exceed `max_count`, and oversampled if they are fewer than `min_count`.
    """
    dft_bin_count = (high_hz - low_hz) * duration_s
    step_hz = (
        math.ceil(dft_bin_count / max_count)
        / duration_s
        / min(MAX_OVERSAMPLING, max(1, int(min_count / dft_bin_count)))
    )
    step_hz = min(step_hz, (high_hz - low_hz) / 2)
    return np.arange(math.ceil(low_hz / step_hz - 1e-9), int(high_hz / step_hz + 1e-9) + 1) * step_hz


class ChirpZ:
    """The Fourier transform on any uniform grid (Bluestein's algorithm), for hits of any rate and length."""

    def __init__(self, frequency_hz: Reals, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        bin_count = self._bin_count = len(frequency_hz)
        # Powers of two only, because scipy caches a plan for each FFT length.
        self._fft_length = 1 << (bin_count + max(MIN_BLOCK_LENGTH, bin_count // 2)).bit_length()
        block_length = self._block_length = self._fft_length - bin_count + 1
        normalised_step = (frequency_hz[-1] - frequency_hz[0]) / (bin_count - 1) / rate_hz
        chirp = np.exp(1j * np.pi * normalised_step * np.arange(max(bin_count, block_length)) ** 2)
        self._input_chirp = (
            np.exp(-2j * np.pi * frequency_hz[0] / rate_hz * np.arange(block_length)) / chirp[:block_length]
        )
        self._kernel = fft.fft(
            np.concatenate([chirp[block_length - 1 : 0 : -1], chirp[:bin_count]]), overwrite_x=True
        )
        self._output_chirp = 1 / (chirp[:bin_count] * rate_hz)
        self._block_delay = np.exp(-2j * np.pi * frequency_hz * block_length / rate_hz)

    def __call__(self, samples: Reals, baseline: float = 0.0) -> Complexes:
        """Return the (bin_count,) transform of `samples - baseline`, with non-finite samples taken as 0.

        The blocks are accumulated from the last to the first.
        """
        total = np.zeros(self._bin_count, complex)
        for start in reversed(range(0, len(samples), self._block_length)):
            block = samples[start : start + self._block_length] - np.float64(baseline)
            block[~np.isfinite(block)] = 0
            spectrum = fft.fft(block * self._input_chirp[: len(block)], self._fft_length, overwrite_x=True)
            spectrum *= self._kernel
            total *= self._block_delay
            total += fft.ifft(spectrum, overwrite_x=True)[self._block_length - 1 :]
        return np.asarray(total * self._output_chirp)


def fill_gaps_blockwise(samples: Reals) -> Reals:
    """Return the result of `fill_gaps`, applied block by block to bound its work arrays."""
    if np.isfinite(samples).all():
        return samples
    filled_samples = samples.copy()
    for start in range(0, len(samples), FILL_BLOCK_LENGTH):
        block = slice(
            max(0, start - MAX_INTERPOLATED_LENGTH), start + FILL_BLOCK_LENGTH + MAX_INTERPOLATED_LENGTH
        )
        filled_samples[block] = fill_gaps(filled_samples[block])
    return filled_samples


def estimate_baseline(samples: Reals) -> float:
    """Return the mean of the record's second half, Hann-weighted to suppress remaining vibration."""
    tail = samples[len(samples) // 2 :]
    block_count = min(len(tail), BASELINE_BLOCK_COUNT)
    block_length, longer_block_count = divmod(len(tail), block_count)
    block_indices = np.arange(block_count + 1)
    edges: Indices = block_length * block_indices + np.minimum(block_indices, longer_block_count)
    counts = np.diff(edges)
    if not (is_finite := np.isfinite(tail)).all():
        tail, counts = np.where(is_finite, tail, 0), np.add.reduceat(is_finite, edges[:-1], dtype=np.int32)
    taper = np.hanning(block_count + 2)[1:-1]
    weighted_sum, weighted_count = taper @ np.add.reduceat(tail, edges[:-1], dtype=np.float64), taper @ counts
    return float(weighted_sum / weighted_count) if weighted_count else 0.0


def find_response_onset(samples: Reals, baseline: float) -> int:
    """Return the index at which a response starts, for a hit without a force record."""
    threshold = ONSET_LEVEL_RATIO * max(
        np.fmax.reduce(samples) - baseline, baseline - np.fmin.reduce(samples)
    )
    return int(np.argmax((samples >= baseline + threshold) | (samples <= baseline - threshold)))


def select_extrema(values: Reals, max_points: int | None, *, log_axis_offset: float | None = None) -> Indices:
    """Return at most `max_points` indices: both ends, and the maximum and minimum of each segment.

    `log_axis_offset` is the position of the first value on its axis, in steps. If it is given, the indices
    also suit a logarithmic axis.
    """
    if max_points is None or len(values) <= max_points:
        return np.arange(len(values))
    segment_count = max(1, max_points // 2 - 1)
    log_segment_count = 0 if log_axis_offset is None else segment_count // 3
    log_start = max(log_axis_offset or 0.0, 1.0)
    edges = np.union1d(
        np.linspace(0, len(values), segment_count - log_segment_count + 1).round(),
        np.geomspace(log_start, log_start + len(values), log_segment_count + 1).round() - round(log_start),
    )
    indices = [0, len(values) - 1]
    for start, stop in itertools.pairwise(np.unique(edges.clip(0, len(values)).astype(int)).tolist()):
        indices += [start + int(values[start:stop].argmax()), start + int(values[start:stop].argmin())]
    return np.unique(indices)
