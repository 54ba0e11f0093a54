"""Conversion of FRFs on a uniform frequency grid to a hit whose force is a unit impulse."""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hrma_lite.dsp.pulse import compute_row_median
from hrma_lite.model.arrays import Complexes, Reals
from hrma_lite.model.hit import Channel, Hit

RATE_TO_SPAN_RATIO = 2.56  # as in an FFT analyser; leaves room to taper the spectrum above the last bin
LEAD_IN_FRAMES = 32
MAX_FLOAT64_FRAMES = 1 << 18  # longer responses use float32 to save memory
MIN_COHERENCE = 0.5  # the force explains half of the response's power
COHERENCE_MEDIAN_BINS = 9
COHERENT_RANGE_MARGIN = 1.25  # keeps the flanks of the outermost resonances


def make_impulse_response_hit(
    frfs: Iterable[Complexes], bins: range, step_hz: float, channels: tuple[Channel, ...]
) -> Hit:
    """Return a hit for which DFT(response) / DFT(force) equals `frfs`, one for each of `channels`.

    Each FRF has a value at `step_hz` times each of `bins`.
    """
    frame_count = 2 * find_fast_fft_length(int(np.ceil(RATE_TO_SPAN_RATIO * bins[-1] / 2)))
    rate_hz = frame_count * step_hz
    lead_in_frames = min(LEAD_IN_FRAMES, frame_count // 16)
    responses = np.empty(
        (len(channels), frame_count), np.float32 if frame_count > MAX_FLOAT64_FRAMES else float
    )
    for row, values in enumerate(frfs):
        values = _taper_spectrum(values, bins.start, frame_count // 2 + 1)
        values *= rate_hz
        responses[row] = np.fft.irfft(values, frame_count)
        responses[row] = np.roll(responses[row], lead_in_frames)
    force = np.zeros(frame_count, responses.dtype)
    force[lead_in_frames] = rate_hz
    return Hit(
        rate_hz=rate_hz,
        responses=responses,
        force=force,
        channels=channels,
        usable_hz=get_span_hz(bins, step_hz),
    )


def get_span_hz(bins: range, step_hz: float) -> tuple[float, float]:
    """Return the usable range of an FRF, which excludes the two lowest bins of a spectrum."""
    return max(2, bins.start) * step_hz, bins[-1] * step_hz


def find_coherent_range_hz(coherence: Reals, frequency_hz: Reals) -> tuple[float, float] | None:
    """Return the range from the first to the last coherent bins, with a margin; None if there are none."""
    medians = compute_row_median(sliding_window_view(np.nan_to_num(coherence), COHERENCE_MEDIAN_BINS))
    window_starts = np.flatnonzero(medians > MIN_COHERENCE)
    if not len(window_starts):
        return None
    low_hz, high_hz = frequency_hz[[window_starts[0], window_starts[-1] + COHERENCE_MEDIAN_BINS - 1]]
    return float(low_hz) / COHERENT_RANGE_MARGIN, float(high_hz) * COHERENT_RANGE_MARGIN


def find_fast_fft_length(min_length: int) -> int:
    """Return a 5-smooth length >= `min_length`; large prime factors multiply an FFT's time and memory."""
    odd_factors = (3**exponent_3 * 5**exponent_5 for exponent_3 in range(5) for exponent_5 in range(5))
    return int(
        min(odd_factor << (-(-min_length // odd_factor) - 1).bit_length() for odd_factor in odd_factors)
    )


def _taper_spectrum(values: Complexes, first_bin: int, bin_count: int) -> Complexes:
    """Return a (bin_count,) spectrum with `values` from `first_bin`, tapered to zero on both sides.

    A discontinuity would ring like a mode.
    """
    spectrum = np.zeros(bin_count, complex)
    stop_bin = first_bin + len(values)
    spectrum[first_bin:stop_bin] = values
    spectrum[stop_bin:] = values[-3:].mean() * np.cos(np.linspace(0, np.pi / 2, bin_count - stop_bin)) ** 2
    spectrum[:first_bin] = values[:3].mean() * np.sin(np.linspace(0, np.pi / 2, first_bin)) ** 2
    if first_bin or abs(values[0]) > np.abs(values[1:4]).max():
        spectrum[0] = 0
    else:
        spectrum[0] = values[0]
    return spectrum
