"""A browser's recording of a sweep from its own loudspeaker, and its conversion to an impulse response."""

import numpy as np

from hrma_lite.dsp.clipping import find_clipped_response_samples
from hrma_lite.dsp.gaps import can_fill_gaps
from hrma_lite.dsp.sweep import Sweep
from hrma_lite.model.arrays import Reals
from hrma_lite.model.errors import InputError
from hrma_lite.model.hit import Channel, Hit

SWEEP_BAND_HZ = (100.0, 10000.0)  # a laptop's loudspeaker radiates little outside this band
SWEEP_DURATION_S = 4.0
MAX_SWEEP_FRAMES = 192_000  # bounds the memory; above 48 kS/s the sweep is shorter
MAX_RECORDING_FRAMES = 2 * MAX_SWEEP_FRAMES
MIN_PEAK_TO_NOISE = 30.0  # of the impulse response; noise alone gives about 10
MAX_CLIPPED_FRACTION = 1e-3


def create_browser_sweep(rate_hz: float) -> Sweep:
    return Sweep(
        low_hz=SWEEP_BAND_HZ[0],
        high_hz=min(SWEEP_BAND_HZ[1], 0.45 * rate_hz),
        duration_s=min(SWEEP_DURATION_S, MAX_SWEEP_FRAMES / rate_hz),
        rate_hz=rate_hz,
    )


def deconvolve_recording(samples: Reals, rate_hz: float, channel: Channel, source: str) -> Hit:
    """Return the impulse response; raise `InputError` if the sweep is clipped, interrupted or inaudible."""
    if not np.isfinite(samples).all() and not can_fill_gaps(samples):
        raise InputError("The recording of the sweep has a dropout; close other programs, and sweep again.")
    if np.nan_to_num(samples).any() and len(
        find_clipped_response_samples(samples, channel.clip_levels)
    ) > MAX_CLIPPED_FRACTION * len(samples):
        raise InputError("The sweep is clipped; turn the volume down, and sweep again.")
    hit = create_browser_sweep(rate_hz).deconvolve(samples, source=source, channels=(channel,))
    magnitudes = np.abs(hit.responses[0])
    if magnitudes.max() <= MIN_PEAK_TO_NOISE * np.median(magnitudes[len(magnitudes) // 2 :]):
        raise InputError(
            "The microphone did not record the sweep; turn the volume up, and unplug any headphones."
        )
    return hit
