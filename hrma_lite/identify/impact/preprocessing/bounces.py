"""Deconvolution of weak, late hammer bounces, so that the free decay can start before them."""

import dataclasses

import numpy as np
from scipy import fft

from hrma_lite.dsp.pulse import Pulse
from hrma_lite.model.arrays import Complexes, Reals

MIN_BOUNCE_DELAY_S = 0.005  # skipping an earlier bounce loses little of the decay
MAX_BOUNCE_IMPULSE_RATIO = 0.5  # of the main contact's impulse
MAX_ECHO_GAIN = 0.7


def choose_fft_length(min_length: int) -> int:
    """Return one of five lengths per octave, because scipy caches a plan as large as the data for each."""
    unit = 1 << max(0, min_length.bit_length() - 4)
    return next(factor * unit for factor in (8, 9, 10, 12, 16) if factor * unit >= min_length)


def remove_late_bounces(responses: Reals, pulse: Pulse) -> tuple[Reals, Pulse]:
    """Return the responses and the pulse without the weak, late contacts.

    The division is stable where the remaining force exceeds the removed one. At other frequencies the
    bounce is only partly removed.
    """
    contacts = pulse.contacts
    impulses = np.abs([pulse.samples[c.start - pulse.start : c.stop - pulse.start].sum() for c in contacts])
    kept_count = len(contacts)
    while (
        kept_count > 1
        and contacts[kept_count - 1].start - pulse.peak_index > MIN_BOUNCE_DELAY_S * pulse.rate_hz
        and impulses[kept_count - 1 :].sum() < MAX_BOUNCE_IMPULSE_RATIO * impulses.max()
    ):
        kept_count -= 1
    if kept_count == len(contacts):
        return responses, pulse
    early_force = pulse.samples[: contacts[kept_count - 1].stop - pulse.start]
    sample_count = responses.shape[1]
    fft_length = choose_fft_length(sample_count + 8 * len(pulse.samples))
    forces = np.zeros((2, fft_length), np.float32)
    forces[0, : len(early_force)] = early_force / impulses.max()
    forces[1, len(early_force) : len(pulse.samples)] = pulse.samples[len(early_force) :] / impulses.max()
    early, late = fft.rfft(forces, overwrite_x=True)
    magnitudes: Reals = np.abs(early)
    limits: Reals = np.maximum(magnitudes, np.abs(late) / MAX_ECHO_GAIN)
    echo: Complexes = late * early.conj() / (magnitudes * limits + 1e-30)
    padded = np.zeros((len(responses), fft_length), np.float32)
    offsets = np.nanmean(responses[:, sample_count // 2 :: 7], axis=1, keepdims=True)
    padded[:, :sample_count] = responses - offsets
    padded[np.isnan(padded)] = 0
    cleaned = fft.irfft(fft.rfft(padded) / (1 + echo), fft_length)[:, :sample_count]
    early_pulse = dataclasses.replace(pulse, samples=early_force, contacts=contacts[:kept_count])
    return cleaned.astype(responses.dtype, copy=False), early_pulse
