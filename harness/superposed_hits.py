"""Semi-synthetic cases with known poles: the metal plate's hits added to time-scaled copies of them.

Scaling time by k multiplies every pole by k, and keeps the frequency jitter, rattle and noise of the real
hit. The poles below are model-picked from the unmodified recording.
"""

import functools
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import interpolate, signal
from scipy.io import wavfile

from hrma_lite import Band, Hit
from hrma_lite.simulation.sensor_faults import overload_sensor

RATE_HZ, ONSET_INDEX, HIT_FRAME_COUNT = 12800, 256, 10880
# (Hz, 1/s)
ISOLATED_MODES = [
    *[(230.27, 17.7), (286.28, 8.43), (671.01, 10.18), (893.27, 4.46)],
    *[(1068.87, 28.4), (1304.27, 6.05), (1455.44, 12.9), (2579.71, 10.74)],
]
MID_BAND_MODES = [
    *[(527.34, 6.4), (533.52, 6.7), (536.21, 6.1), (671.03, 10.2), (893.27, 4.5), (1068.84, 28.7)],
    *[(1131.29, 22.5), (1304.26, 6.1), (1455.44, 13.0), (1716.32, 30.0), (1719.56, 36.1)],
    *[(1746.63, 5.6), (1846.81, 9.5), (1850.46, 6.1), (1857.6, 64.7)],
]


@dataclass(frozen=True)
class SuperposedCase:
    hits: list[Hit]
    band: Band
    true_modes: np.ndarray  # (modes, 2): Hz and 1/s


@functools.cache
def load_impulse_responses(data_directory: Path) -> np.ndarray:
    """Return the plate's impulse responses, (16 points, 3 hits, samples), low-pass filtered at 3.5 kHz."""
    responses = np.zeros((16, 3, RATE_HZ))
    frequencies_hz = np.arange(RATE_HZ + 1) / 2
    taper = np.clip((5500 - frequencies_hz) / 2000, 0, 1)
    taper = taper**2 * (3 - 2 * taper) * np.exp(-2j * np.pi * frequencies_hz * ONSET_INDEX / RATE_HZ)
    for point, hit_index in np.ndindex(16, 3):
        with warnings.catch_warnings(action="ignore"):  # the files' headers overstate their length
            rate_hz, data = wavfile.read(
                data_directory / "metal-plate" / f"H_{point + 1:03d}_{hit_index + 1:03d}.wav"
            )
        response, force = data.T.astype(float)
        force = np.fft.rfft((force - np.median(force))[:600], 2 * rate_hz)
        frf = np.fft.rfft(response - response.mean(), 2 * rate_hz) * force.conj()
        frf /= abs(force) ** 2 + 1e-5 * abs(force).max() ** 2
        responses[point, hit_index] = np.fft.irfft(frf[: RATE_HZ + 1] * taper)[:RATE_HZ]
    return responses


def scale_time(responses: np.ndarray, factor: float) -> np.ndarray:
    """Resample `responses` about the onset, so that every pole is multiplied by `factor`."""
    upsampled_responses = signal.resample_poly(responses, 8, 1, axis=-1)
    sample_positions = np.clip(
        8 * (ONSET_INDEX + factor * (np.arange(RATE_HZ) - ONSET_INDEX)), 0, upsampled_responses.shape[-1] - 1
    )
    return interpolate.CubicSpline(np.arange(upsampled_responses.shape[-1]), upsampled_responses, axis=-1)(
        sample_positions
    )


def build_hits(responses: np.ndarray) -> list[Hit]:
    pulse, force = [0.25, 0.5, 0.25], np.zeros(HIT_FRAME_COUNT)
    force[ONSET_INDEX - 1 : ONSET_INDEX + 2] = pulse
    return [
        Hit(
            rate_hz=RATE_HZ,
            force=force,
            responses=np.convolve(response, pulse, "same")[:HIT_FRAME_COUNT],
            point=f"p{point}",
            source=f"p{point}-{hit_index}",
        )
        for point, point_responses in enumerate(responses)
        for hit_index, response in enumerate(point_responses)
    ]


def build_close_pair(data_directory: Path, mode_index: int, overlap: float | None) -> SuperposedCase:
    """Return three hits at one point on an isolated mode, plus a copy of it at `overlap` unless None."""
    responses, (frequency_hz, decay_per_s) = (
        load_impulse_responses(data_directory),
        ISOLATED_MODES[mode_index],
    )
    dft_kernel = np.exp(-2j * np.pi * frequency_hz * np.arange(RATE_HZ) / RATE_HZ)
    strongest_point, second_strongest_point = np.argsort(-abs(responses[:, 0] @ dft_kernel))[:2]
    summed_responses, true_modes = responses[[strongest_point]], [(frequency_hz, decay_per_s)]
    if overlap:
        true_modes.append((frequency_hz + decay_per_s / np.pi / overlap, decay_per_s))
        summed_responses = summed_responses + scale_time(
            responses[[second_strongest_point]], true_modes[1][0] / frequency_hz
        )
    return SuperposedCase(
        build_hits(summed_responses), Band(frequency_hz - 40, true_modes[-1][0] + 40), np.array(true_modes)
    )


def build_dense_spectrum(data_directory: Path, added_decay_per_s: float, seed: int) -> SuperposedCase:
    """Return the sum of four time-scaled plates at 16 points, with `added_decay_per_s` on every pole."""
    responses, rng = load_impulse_responses(data_directory), np.random.default_rng(seed)
    factors = 1 + np.r_[0, rng.uniform(-0.13, 0.13, 3)]
    summed_responses = sum(scale_time(responses[rng.permutation(16), :1], factor) for factor in factors)
    summed_responses *= np.exp(-added_decay_per_s * np.maximum(np.arange(RATE_HZ) - ONSET_INDEX, 0) / RATE_HZ)
    summed_responses += rng.normal(0, 1e-4 * abs(summed_responses).max(), summed_responses.shape)
    true_modes = np.concatenate(
        [factor * np.array(MID_BAND_MODES) + [0, added_decay_per_s] for factor in factors]
    )
    return SuperposedCase(build_hits(summed_responses), Band(600, 1600), true_modes)


def build_clipped_hits(data_directory: Path, points: range) -> tuple[list[Hit], list[Hit]]:
    """Return the original hits, and the hits clipped at `points` before the anti-alias filter."""
    original_hits = build_hits(load_impulse_responses(data_directory)[:, :1])
    clipped_hits = list(original_hits)
    for point in points:
        # The fourfold gain gives the overloaded points as much weight as the others.
        hit = replace(original_hits[point], responses=4 * original_hits[point].responses)
        clip_level = 0.15 * abs(hit.responses).max()
        clipped_hits[point] = overload_sensor(hit, 0, clip_levels=(-clip_level, 0.7 * clip_level))
    return original_hits, clipped_hits
