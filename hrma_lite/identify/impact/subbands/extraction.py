"""Extraction of a subband from the stored spectra of the hits, at any sample rate and length."""

import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft

from hrma_lite.identify.impact.preprocessing.free_decay import FreeDecay
from hrma_lite.identify.impact.preprocessing.frf_diagnostics import compute_hann_lag_window
from hrma_lite.identify.impact.subbands.subband import (
    LEAD_IN_SAMPLES,
    Subband,
    compute_filter_gains,
    get_sample_times_s,
    group_by_hit,
    group_by_measurement,
    transform_samples,
)
from hrma_lite.model.arrays import Complexes, Reals

END_MARGIN_SAMPLES = 16  # between the end of a frame and that of the record
ROUNDING_ENERGY_FRACTION = 1e-12  # of a record; the error of single precision and the filter in one bin
BATCH_HIT_COUNT = 16
BATCH_BIN_COUNT = 7000  # a wide subband of a long record is summed in parts, to bound the memory


def extract_subband(
    decays: Sequence[FreeDecay], first_bin: int, bin_count: int, duration_s: float
) -> Subband:
    """Return the first `duration_s` of each decay, on bins that are 1 / `duration_s` apart."""
    starts = np.cumsum([0, *(len(decay.channels) for decay in decays)])
    samples = np.zeros((starts[-1], LEAD_IN_SAMPLES + 2 * bin_count), np.complex64)
    batches = defaultdict(list)
    for index, decay in enumerate(decays):
        batches[decay.bin_hz, decay.hann_duration_s, index // BATCH_HIT_COUNT].append(index)
    for (bin_hz, hann_duration_s, _), indices in batches.items():
        rows = [row for index in indices for row in range(starts[index], starts[index + 1])]
        for start, inputs, chirp, outputs in _plan_chirp_transform(bin_hz, first_bin, bin_count, duration_s):
            bins = np.concatenate([decays[index].read_bins(start, start + len(inputs)) for index in indices])
            product = fft.fft(bins * inputs, len(chirp), overwrite_x=True)
            product *= chirp
            samples[rows] += fft.ifft(product, overwrite_x=True)[:, : len(outputs)] * outputs
        if hann_duration_s:
            lags_s = np.abs(get_sample_times_s(bin_count, duration_s))
            samples[rows] /= compute_hann_lag_window(np.minimum(lags_s / hann_duration_s, 0.5))
    energies = np.concatenate([decay.energies for decay in decays])
    return Subband(
        samples=samples,
        spectra=transform_samples(samples, duration_s),
        gains=np.ones(len(samples)),
        rounding_variances=ROUNDING_ENERGY_FRACTION * duration_s * energies,
        first_bin=first_bin,
        duration_s=duration_s,
        step_s=1 / min(decay.rate_hz for decay in decays),
        decays=decays,
        hits=group_by_hit(decays),
        measurements=group_by_measurement(decays),
        channels=tuple(name for decay in decays for name in decay.channels),
        direct_spectra=_transform_direct_responses(decays, (first_bin + np.arange(bin_count)) / duration_s),
    )


def _transform_direct_responses(decays: Sequence[FreeDecay], frequencies_hz: Reals) -> Complexes | None:
    """Return the (columns, bins) spectra that the decays lack, or None unless all are from FRFs."""

    @functools.cache
    def make_kernel(sample_count: int, rate_hz: float) -> Complexes:
        return np.asarray(
            np.exp(1j * math.tau * np.outer(np.arange(sample_count, 0, -1) / rate_hz, frequencies_hz))
            / rate_hz
        )

    spectra = []
    for decay in decays:
        if decay.direct_response is None:
            return None
        spectra.append(decay.direct_response @ make_kernel(decay.direct_response.shape[1], decay.rate_hz))
    return np.concatenate(spectra)


def compute_max_frame_s(duration_s: float, bin_count: int) -> float:
    return duration_s / (1 + END_MARGIN_SAMPLES / (2 * bin_count))


def _plan_chirp_transform(
    bin_hz: float, first_bin: int, bin_count: int, duration_s: float
) -> Iterator[tuple[int, Complexes, Complexes, Complexes]]:
    """Yield the parts of Bluestein's transform from a hit's bins to the subband's samples.

    Each is its first bin, and the factors before, within and after the convolution.
    """
    centre_hz, width_hz = (first_bin + bin_count // 2) / duration_s, bin_count / duration_s
    lowest_bin, input_count = (
        math.floor((centre_hz - width_hz) / bin_hz),
        math.ceil(2 * width_hz / bin_hz) + 1,
    )
    part_size = math.ceil(input_count / math.ceil(input_count / BATCH_BIN_COUNT))
    inputs, chirp, outputs = _make_chirps(bin_hz, part_size, bin_count, duration_s)
    for start in range(lowest_bin, lowest_bin + input_count, part_size):
        offsets_hz: Reals = (start + np.arange(part_size)) * bin_hz - centre_hz
        carrier: Complexes = np.exp(1j * math.tau * offsets_hz[0] * get_sample_times_s(bin_count, duration_s))
        filtered = inputs * compute_filter_gains(offsets_hz / width_hz)
        yield start, filtered.astype(np.complex64), chirp, (outputs * carrier).astype(np.complex64)


@functools.lru_cache(maxsize=6)
def _make_chirps(
    bin_hz: float, input_count: int, bin_count: int, duration_s: float
) -> tuple[Complexes, Complexes, Complexes]:
    """Return the factors that all subbands of one width share."""
    indices, times_s = np.arange(input_count), get_sample_times_s(bin_count, duration_s)
    chirp_rate = math.pi * bin_hz * float(times_s[1] - times_s[0])
    min_length = input_count + len(times_s)
    length = 1 << min_length.bit_length()
    length = next(each for each in (5 * length // 8, 3 * length // 4, length) if each >= min_length)
    lags = np.arange(length)
    lags[len(times_s) :] -= length
    phases: Reals = chirp_rate * indices**2 + math.tau * bin_hz * float(times_s[0]) * indices
    return (
        bin_hz * np.exp(1j * phases),
        fft.fft(np.exp(-1j * chirp_rate * lags**2)).astype(np.complex64),
        np.exp(1j * chirp_rate * np.arange(len(times_s)) ** 2),
    )
