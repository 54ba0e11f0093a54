"""The highest excited frequency of a hit, which limits the search if no band is given."""

import numpy as np
from scipy import fft

from hrma_lite.dsp.pulse import Pulse, compute_row_median
from hrma_lite.model.hit import Hit

MIN_FORCE_RATIO = 3e-3  # of the force spectrum's peak; below it shapes cannot be scaled
MIN_RESPONSE_RATIO = 0.03  # of the response spectrum's peak
SEGMENT_SAMPLES = 2048


def find_highest_excited_hz(hit: Hit, pulse: Pulse | None) -> float:
    """Return the force's bandwidth, extended to the highest frequency with a strong response."""
    if pulse is None:
        return hit.rate_hz / 2
    segment = hit.responses[:, pulse.stop : pulse.stop + SEGMENT_SAMPLES]
    sample_count = segment.shape[1]
    if sample_count < 16:
        return pulse.compute_bandwidth_hz()
    is_finite = np.isfinite(segment)
    segment = np.where(is_finite, segment - np.where(is_finite, segment, 0).mean(axis=1, keepdims=True), 0)
    taper = np.cos(0.5 * np.pi * np.arange(sample_count) / sample_count) ** 2
    magnitudes = np.abs(fft.rfft(segment * taper))
    thresholds = np.maximum(MIN_RESPONSE_RATIO * magnitudes.max(axis=1), 5 * compute_row_median(magnitudes))
    last_bin = np.flatnonzero((magnitudes > thresholds[:, None]).any(axis=0)).max(initial=0)
    response_hz = 1.05 * float(last_bin) * hit.rate_hz / sample_count
    return max(pulse.compute_bandwidth_hz(), min(response_hz, pulse.compute_bandwidth_hz(MIN_FORCE_RATIO)))
