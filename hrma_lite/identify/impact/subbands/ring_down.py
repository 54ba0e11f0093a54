"""The ring-down time of each part of the spectrum, which sets the length of the frame that is fitted."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft, special

from hrma_lite.dsp.pulse import compute_row_median
from hrma_lite.identify.impact.preprocessing.free_decay import FreeDecay
from hrma_lite.model.arrays import Reals

MAX_HIT_COUNT = 8
MIN_SEGMENT_SAMPLES = 32
DYNAMIC_RANGE = 1e-4  # the ring-down ends when this fraction of the energy at a frequency remains
FLOOR_BIN_COUNT = 48
FALSE_ALARM_PROBABILITY = 1e-6  # that the noise in one bin is taken for a ring-down


class RingDownProfile:
    """Level k is a frame of `max_frame_s` / 2^k. A frequency has the shortest with a quiet second half."""

    def __init__(self, decays: Sequence[FreeDecay], max_frame_s: float, max_hz: float) -> None:
        decays = decays[:: math.ceil(len(decays) / MAX_HIT_COUNT)]
        self._max_frame_s = max_frame_s
        max_level = int(math.log2(max(1, max_frame_s * max_hz / MIN_SEGMENT_SAMPLES / 2)))
        self._bin_hz = 2 / max_frame_s
        bin_count = math.ceil(max_hz / self._bin_hz) + 2
        self._levels = np.full(bin_count, max_level, np.int8)
        self._energies = np.zeros(bin_count, np.float32)
        for channel in dict.fromkeys(name for decay in decays for name in decay.channels):
            rows = {decay: decay.channels.index(channel) for decay in decays if channel in decay.channels}
            totals = np.zeros(bin_count, np.float32)
            halves: list[Reals] = [
                np.zeros(((bin_count >> level) + 2, 2), np.float32) for level in range(max_level + 1)
            ]
            scale = 1 / math.sqrt(max(decay.energies[row] for decay, row in rows.items()) or 1.0)
            for decay, row in rows.items():
                self._accumulate_energies(totals, halves, decay, row, scale)
            self._update_levels(totals, halves, len(rows))
            self._energies += totals

    def get_level(self, low_hz: float, high_hz: float) -> int:
        start = min(max(0, int(low_hz / self._bin_hz)), len(self._levels) - 1)
        return int(self._levels[start : int(high_hz / self._bin_hz) + 2].min())

    def compute_relative_levels(self, frequencies_hz: Reals) -> Reals:
        """Return the energy at each frequency over the maximum within about half an octave."""
        positions: Reals = frequencies_hz / self._bin_hz
        knots = np.geomspace(max(1, positions[0]), max(1, positions[-1]), 8)
        maxima = [self._energies[int(knot / 1.5) : int(1.5 * knot) + 2].max(initial=1e-30) for knot in knots]
        nearest = np.rint(positions).astype(int)[:, None] + np.arange(-1, 2)
        heights = self._energies[nearest.clip(0, len(self._energies) - 1)].max(axis=1)
        return np.asarray(np.clip(heights / np.exp(np.interp(positions, knots, np.log(maxima))), 1e-3, 1))

    def get_energy(self, frequency_hz: float) -> float:
        return float(self._energies[max(0, round(frequency_hz / self._bin_hz) - 1) :][:3].max(initial=0))

    def _accumulate_energies(
        self, totals: Reals, halves: list[Reals], decay: FreeDecay, row: int, scale: float
    ) -> None:
        """Add the energy per hertz of the whole decay, and of both halves of each level's frame."""
        spectrum = decay.spectra.read()[row] * np.float32(scale)
        bin_ratio = decay.bin_hz / self._bin_hz
        indices = np.rint(np.arange(len(spectrum), dtype=np.float32) * bin_ratio).astype(np.int32)
        totals += np.bincount(indices, np.abs(spectrum) ** 2, len(totals))[: len(totals)] * bin_ratio
        sample_count = fft.next_fast_len(len(spectrum))
        rate_hz = sample_count * decay.bin_hz
        analytic = np.fft.ifft(spectrum * np.float32(rate_hz), sample_count)
        for level, level_halves in enumerate(halves):
            half_length = int(self._max_frame_s * rate_hz) >> (level + 1)
            if half_length < 4:
                break
            segments = analytic[: 2 * half_length].reshape(2, half_length).copy()
            taper = np.sin(np.linspace(0, np.pi, half_length, dtype=np.float32)) ** 3
            segments[1] *= taper * math.sqrt(half_length / (taper @ taper))
            fft_length = fft.next_fast_len(half_length)
            energies = np.abs(fft.fft(segments, fft_length, overwrite_x=True).T / np.float32(rate_hz)) ** 2
            step = self._bin_hz * (1 << level) * fft_length / rate_hz
            nearest = np.rint(np.arange(len(level_halves)) * step).astype(int)
            level_halves += energies[np.minimum(nearest, fft_length - 1)] * (nearest < fft_length)[:, None]

    def _update_levels(self, totals: Reals, halves: list[Reals], average_count: int) -> None:
        quantiles = special.gammainccinv(average_count, [FALSE_ALARM_PROBABILITY, 0.5])
        threshold = float(quantiles[0] / quantiles[1])
        noise: Reals = 1.5 * threshold * _compute_running_median(halves[0][: len(totals), 1])
        cumulative: Reals = np.concatenate([[0], np.cumsum(totals, dtype=float)])
        shorter_peaks: Reals = np.zeros(len(halves[-1]))
        for level in range(len(halves) - 1, -1, -1):
            first, second = halves[level].T
            centres = np.arange(len(second)) << level
            low, high = (np.clip(centres + side * (1 << level), 0, len(totals)) for side in (-1, 2))
            local_sums: Reals = cumulative[high] - cumulative[low]
            local_means: Reals = local_sums / np.maximum(high - low, 1)
            floor: Reals = noise[np.minimum(centres, len(noise) - 1)] / (1 << level)
            # Noise may be up to four times stronger early on; more is a ring-down, however dense.
            floor = np.clip(1.5 * threshold * _compute_running_median(second), floor, 4 * floor)
            is_ringing = second > np.maximum(floor, DYNAMIC_RANGE * local_means)
            # A weak mode is below the noise of the second half, but its peak grows with the first half.
            parents = np.minimum((np.arange(len(first)) + 1) // 2, len(shorter_peaks) - 1)
            is_peak = first > np.maximum(floor, threshold * _compute_running_median(first))
            is_ringing |= is_peak & (first > 2 * shorter_peaks[parents])
            adjacent_maxima: Reals = np.maximum(np.roll(first, 1), np.roll(first, -1))
            shorter_peaks = np.maximum(first, adjacent_maxima)
            is_ringing = is_ringing[(np.arange(len(totals)) + (1 << level) // 2) >> level]
            self._levels[is_ringing] = np.minimum(self._levels[is_ringing], max(0, level - 1))


def _compute_running_median(power: Reals) -> Reals:
    """Return the noise floor under narrow peaks."""
    block_count = max(1, len(power) // FLOOR_BIN_COUNT)
    size = len(power) // block_count
    medians = compute_row_median(power[: block_count * size].reshape(block_count, size))
    centres = (np.arange(block_count) + 0.5) * size
    return np.asarray(np.interp(np.arange(len(power)), centres, medians), np.float32)
