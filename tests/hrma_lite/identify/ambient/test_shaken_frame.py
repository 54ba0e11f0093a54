"""A five-storey shear frame on a shaking table: one force drives every channel, with little sensor noise."""

import numpy as np
import pytest
from scipy import signal

from harness.ambient_cases import analyse_samples

RATE_HZ, FUNDAMENTAL_HZ, DAMPING_RATIO, STOREY_COUNT = 400.0, 2.0, 0.005, 5


def simulate_frame(seed, duration_s, damping_ratio=DAMPING_RATIO):
    """Return the natural frequencies, and the absolute accelerations of the storeys and then of the table."""
    rng = np.random.default_rng(seed)
    stiffness = 2 * np.eye(STOREY_COUNT) - np.eye(STOREY_COUNT, k=1) - np.eye(STOREY_COUNT, k=-1)
    stiffness[-1, -1] = 1
    eigenvalues, shapes = np.linalg.eigh(stiffness)
    frequencies_hz = FUNDAMENTAL_HZ * np.sqrt(eigenvalues / eigenvalues[0])[:, None]
    frame_count = round(duration_s * RATE_HZ)
    band_pass = signal.butter(4, [0.3, 40], "bandpass", fs=RATE_HZ, output="sos")
    table = signal.sosfilt(
        band_pass, rng.standard_normal(8 * frame_count)
    )  # longer, so the end is stationary
    laplace = 1j * np.fft.rfftfreq(len(table), 1 / RATE_HZ)
    modal_frfs = -(laplace**2) / (
        laplace**2 + 2 * damping_ratio * frequencies_hz * laplace + frequencies_hz**2
    )
    modal_motion = np.fft.irfft(shapes.sum(axis=0)[:, None] * modal_frfs * np.fft.rfft(table))
    samples = np.vstack([shapes @ modal_motion + table, table])[:, -frame_count:]
    return frequencies_hz[:, 0], samples + 0.01 * samples.std() * rng.standard_normal(samples.shape)


@pytest.mark.parametrize("has_drive_channel", [False, True])
def test_analyse_ambient_finds_all_modes_of_coherent_channels(has_drive_channel):
    expected_hz, samples = simulate_frame(seed=0, duration_s=150)
    modes = analyse_samples(samples if has_drive_channel else samples[:-1], RATE_HZ, ()).modes
    assert [mode.frequency_hz for mode in modes] == pytest.approx(expected_hz, rel=0.01)


def test_analyse_ambient_finds_fundamental_at_two_per_cent_damping():
    expected_hz, samples = simulate_frame(seed=3, duration_s=150, damping_ratio=0.02)
    modes = analyse_samples(samples, RATE_HZ, ()).modes
    assert modes[0].frequency_hz == pytest.approx(FUNDAMENTAL_HZ, rel=0.03)
    assert all(np.abs(mode.frequency_hz / expected_hz - 1).min() < 0.03 for mode in modes)
