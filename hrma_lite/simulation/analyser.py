"""FRFs estimated as by an FFT analyser, with their leakage and averaging errors.

The FRFs are (points, channels, lines), on the lines of one block's DFT up to `rate_hz` / 2.56.
"""

import dataclasses

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from hrma_lite.dsp.impulse_response import RATE_TO_SPAN_RATIO
from hrma_lite.formats.interpret.frf.impulse_response import convert_frf_to_hit, make_frf
from hrma_lite.formats.series import Spool
from hrma_lite.model.arrays import Complexes, Reals
from hrma_lite.model.hit import Hit
from hrma_lite.simulation.flaws import Flaws
from hrma_lite.simulation.structure import Structure
from hrma_lite.simulation.synthesis import DEFAULT_TAP, NO_FLAWS, Seed
from hrma_lite.simulation.tap import IMPULSE, Tap

SETTLING_TIME_CONSTANTS = 12


def simulate_shaker_frfs(
    structure: Structure,
    *,
    rate_hz: float,
    block_duration_s: float = 1.0,
    average_count: int = 20,
    noise_ratio: float = 0.0,
    seed: Seed = 0,
) -> Complexes:
    """Return H1 estimates under white random force, from Hann-windowed blocks that overlap by half.

    `noise_ratio` is the standard deviation of the response noise over the RMS response of all points.
    """
    rng = np.random.default_rng(seed)
    block_length = round(block_duration_s * rate_hz)
    hop_length = block_length // 2
    settling_s = SETTLING_TIME_CONSTANTS / float(structure.decays_per_s.min())
    impulse_hits = structure.hits(rate_hz=rate_hz, duration_s=settling_s, tap=IMPULSE)
    kernels: Reals = np.array([hit.responses for hit in impulse_hits]) / rate_hz
    record_length = block_length + (average_count - 1) * hop_length
    # The force is periodic over a length that includes the settling time, so the response is stationary.
    fft_length = fft.next_fast_len(record_length + kernels.shape[-1], real=True)
    forces = rng.standard_normal((len(kernels), 1, fft_length))
    responses: Reals = fft.irfft(fft.rfft(forces) * fft.rfft(kernels, fft_length), fft_length)
    responses += rng.normal(0, noise_ratio * responses.std(), responses.shape)
    window = np.hanning(block_length + 1)[:-1]
    force_blocks, response_blocks = (
        sliding_window_view(samples[..., :record_length], block_length, axis=-1)[..., ::hop_length, :]
        * window
        for samples in (forces, responses)
    )
    return _estimate_h1(force_blocks, response_blocks)


def simulate_hammer_frfs(
    structure: Structure,
    *,
    rate_hz: float,
    block_duration_s: float = 1.0,
    average_count: int = 3,
    tap: Tap = DEFAULT_TAP,
    flaws: Flaws = NO_FLAWS,
    seed: Seed = 0,
) -> Complexes:
    """Return H1 estimates from unwindowed hits, which are truncated if a mode outlasts the block."""
    hits = structure.hits(
        hits_per_point=average_count,
        rate_hz=rate_hz,
        duration_s=block_duration_s,
        tap=dataclasses.replace(tap, is_force_measured=True),
        flaws=flaws,
        seed=seed,
    )
    block_shape = (len(structure.points), average_count, -1, hits[0].responses.shape[1])
    force_blocks = np.array([hit.force for hit in hits]).reshape(block_shape)
    response_blocks = np.array([hit.responses for hit in hits]).reshape(block_shape)
    return _estimate_h1(force_blocks.swapaxes(1, 2), response_blocks.swapaxes(1, 2))


def convert_frfs_to_hits(structure: Structure, frfs: Complexes, step_hz: float = 1.0) -> list[Hit]:
    """Return one hit per point of `structure`, as the file readers convert an accelerance."""
    frequencies_hz, spool = step_hz * np.arange(frfs.shape[-1], dtype=float), Spool()
    hits = []
    for point, point_frfs in zip(structure.points, frfs, strict=True):
        curves = [(f"ch{row + 1}", "m/s2/N", values) for row, values in enumerate(point_frfs)]
        record = make_frf(frequencies_hz, curves, spool)
        hit = convert_frf_to_hit(record, is_receptance_assumed=False, point=point.name, source=point.name)
        hits.append(dataclasses.replace(hit, roving=structure.roving))
    spool.close()
    return hits


def _estimate_h1(force_blocks: Reals, response_blocks: Reals) -> Complexes:
    """Return the cross-spectrum over the force's power spectrum, for blocks of (..., averages, samples)."""
    line_count = int(force_blocks.shape[-1] / RATE_TO_SPAN_RATIO) + 1
    force_spectra: Complexes = fft.rfft(force_blocks)[..., :line_count]
    cross_spectra: Complexes = fft.rfft(response_blocks)[..., :line_count] * force_spectra.conj()
    force_powers: Reals = np.abs(force_spectra) ** 2
    return np.asarray(cross_spectra.sum(axis=-2) / force_powers.sum(axis=-2))
