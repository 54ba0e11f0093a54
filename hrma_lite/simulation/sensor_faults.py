"""Faults of one fixed sensor, applied to simulated or recorded hits."""

import dataclasses

import numpy as np
from scipy import fft

from hrma_lite.model.arrays import Complexes, Reals
from hrma_lite.model.hit import Hit
from hrma_lite.simulation.synthesis import Seed

OVERSAMPLING_FACTOR = 8
PASSBAND_FRACTION = 0.8  # of the Nyquist frequency, in the anti-alias filter


def disconnect_sensor(hit: Hit, channel_index: int, *, noise_std: float, seed: Seed = 0) -> Hit:
    """Return `hit` with only white noise on one channel."""
    noise = np.random.default_rng(seed).normal(0, noise_std, (hit.responses.shape[1],))
    return _replace_channel(hit, channel_index, noise)


def overload_sensor(hit: Hit, channel_index: int, *, clip_levels: tuple[float, float]) -> Hit:
    """Return `hit` with one channel clipped ahead of the anti-alias filter, which leaves no flat top."""
    samples = hit.responses[channel_index]
    fft_length = 2 * fft.next_fast_len(len(samples), real=True)
    analog: Reals = OVERSAMPLING_FACTOR * fft.irfft(
        fft.rfft(samples, fft_length), OVERSAMPLING_FACTOR * fft_length
    )
    error_spectrum: Complexes = fft.rfft(np.clip(analog, *clip_levels) - analog)[: fft_length // 2 + 1]
    transition: Reals = np.interp(np.linspace(0, 1, len(error_spectrum)), [PASSBAND_FRACTION, 1], [1, 0])
    filter_gains: Reals = np.sin(np.pi / 2 * transition) ** 2
    error: Reals = fft.irfft(error_spectrum * filter_gains)[: len(samples)] / OVERSAMPLING_FACTOR
    return _replace_channel(hit, channel_index, samples + error)


def _replace_channel(hit: Hit, channel_index: int, samples: Reals) -> Hit:
    responses = hit.responses.copy()
    responses[channel_index] = samples
    return dataclasses.replace(hit, responses=responses)
