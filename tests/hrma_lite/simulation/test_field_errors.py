"""Tests of the simulated sensor mass, set-up changes, sensor faults and analyser FRFs, against theory."""

import numpy as np
import pytest

from hrma_lite import Hit, InputError
from hrma_lite.simulation import IMPULSE, Structure, poles
from hrma_lite.simulation.analyser import convert_frfs_to_hits, simulate_hammer_frfs, simulate_shaker_frfs
from hrma_lite.simulation.roving_mass import build_mass_loaded_structure
from hrma_lite.simulation.sensor_faults import disconnect_sensor, overload_sensor

RATE_HZ = 1024


def compute_sampled_frf(pole, frequencies_hz):
    """Return the Fourier transform of Re[exp(pole t)] sampled at RATE_HZ, as a geometric series."""
    delays = np.exp(-2j * np.pi * frequencies_hz / RATE_HZ)
    return sum(0.5 / RATE_HZ / (1 - np.exp(value / RATE_HZ) * delays) for value in (pole, np.conj(pole)))


def test_build_mass_loaded_structure_matches_two_free_masses_on_a_spring():
    # Two masses of 1 kg on a spring of 5000 N/m, with a sensor of 0.5 kg.
    shapes, rigid_shapes = np.array([[1], [-1]]) / 2**0.5, np.ones((2, 1)) / 2**0.5
    structure = build_mass_loaded_structure(
        np.array([100j]), shapes, sensor_mass_kg=0.5, rigid_shapes=rigid_shapes
    )
    assert structure.poles_by_point == pytest.approx(1j * np.sqrt(5000 * (1 + 1 / 1.5)))
    assert structure.poles_per_s == pytest.approx([100j])


def test_build_mass_loaded_structure_matches_frf_coupling_formula():
    rng = np.random.default_rng(0)
    unloaded_poles, mass_kg = poles([100, 103, 250], [5, 20, 9]), 0.05
    shapes, rigid_shapes = rng.normal(size=(4, 3)), rng.normal(size=(4, 2))
    structure = build_mass_loaded_structure(
        unloaded_poles, shapes, sensor_mass_kg=mass_kg, drive_index=1, rigid_shapes=rigid_shapes
    )
    s = 2j * np.pi * np.arange(50.0, 300.0)[:, None]
    modal_frfs = s**2 / ((s - unloaded_poles) * (s - unloaded_poles.conj()))
    for index, (point_poles, residues) in enumerate(
        zip(structure.poles_by_point, structure.shapes, strict=True)
    ):
        transfer, driving_point = (
            modal_frfs @ (shapes[index] * shapes[other]) + rigid_shapes[index] @ rigid_shapes[other]
            for other in (1, index)
        )
        terms = residues / (s - point_poles) + residues.conj() / (s - point_poles.conj())
        # The residues leave out the constant feedthrough.
        expected = np.diff(transfer / (1 + mass_kg * driving_point))
        assert np.diff(terms.sum(axis=1) / 2) == pytest.approx(expected, rel=1e-6)


def test_hits_have_each_points_loaded_frequency_and_a_roving_sensor():
    structure = build_mass_loaded_structure(poles([200], [6]), np.array([[1.0], [2.0]]), sensor_mass_kg=0.11)
    hits = structure.hits(rate_hz=RATE_HZ, tap=IMPULSE)
    peaks_hz = [np.abs(np.fft.rfft(hit.responses[0])).argmax() for hit in hits]
    assert peaks_hz == pytest.approx([200 / 1.11**0.5, 200 / 1.2], abs=0.5)
    assert {hit.roving for hit in hits} == {"sensor"}


def test_build_mass_loaded_structure_rejects_negative_mass():
    with pytest.raises(InputError, match="sensor_mass_kg = -1"):
        build_mass_loaded_structure(poles([200], [6]), np.ones((1, 1)), sensor_mass_kg=-1)


def test_with_setup_changes_moves_each_mode_independently_between_groups():
    structure = Structure(poles([100, 200], [5, 5]), np.ones((2000, 2)))
    point_poles = structure.with_setup_changes(1000, 0.01, decay_std=0.1).poles_by_point
    assert np.array_equal(point_poles[::2], point_poles[1::2])
    shifts = point_poles.imag / structure.poles_per_s.imag - 1
    assert shifts.std(axis=0) == pytest.approx(0.01, rel=0.1)
    assert point_poles.real.std(axis=0) == pytest.approx(0.5, rel=0.1)
    assert abs(np.corrcoef(shifts.T)[0, 1]) < 0.1
    with pytest.raises(InputError, match="setup_count = 0"):
        structure.with_setup_changes(0, 0.01)


def test_overload_sensor_gives_clipped_sine_harmonics_without_aliases():
    sine = np.sin(2 * np.pi * 125 * np.arange(3 * RATE_HZ) / RATE_HZ)
    hit = overload_sensor(Hit(rate_hz=RATE_HZ, responses=np.array([sine, sine])), 1, clip_levels=(-0.5, 0.5))
    amplitudes = np.abs(np.fft.rfft(hit.responses[1, RATE_HZ : 2 * RATE_HZ])) * 2 / RATE_HZ
    # The Fourier series of a sine clipped at half its amplitude; harmonic 5 would alias to 399 Hz.
    expected = [1 / 3 + 3**0.5 / (2 * np.pi), 3**0.5 / (4 * np.pi), 0]
    assert amplitudes[[125, 375, 399]] == pytest.approx(expected, abs=1e-3)
    assert np.array_equal(hit.responses[0], sine)


def test_disconnect_sensor_leaves_only_noise_on_one_channel():
    hit = disconnect_sensor(Hit(rate_hz=RATE_HZ, responses=np.ones((2, 4000))), 0, noise_std=0.01)
    assert np.sqrt(np.mean(hit.responses**2, axis=1)) == pytest.approx([0.01, 1], rel=0.05)


def test_simulate_shaker_frfs_has_the_leakage_bias_of_a_hann_window():
    pole = poles([100.3], [2.0])[0]
    frfs = simulate_shaker_frfs(Structure([pole], [[1]]), rate_hz=RATE_HZ, average_count=1000)
    # The expected H1 is the transform of the impulse response times the window's autocorrelation.
    lags = np.arange(RATE_HZ) / RATE_HZ
    correlation = (1 - lags) * (2 + np.cos(2 * np.pi * lags)) / 3 + np.sin(2 * np.pi * lags) / (2 * np.pi)
    expected = np.fft.rfft(np.exp(pole * lags).real * correlation) / RATE_HZ
    assert frfs[0, 0, 95:106] == pytest.approx(expected[95:106], rel=0.08)
    assert abs(frfs[0, 0, 100]) < 0.7 * abs(compute_sampled_frf(pole, 100))


def test_simulate_hammer_frfs_has_the_truncation_factor():
    pole = poles([100.0], [1.0])[0]
    frfs = simulate_hammer_frfs(Structure([pole], [[1]]), rate_hz=RATE_HZ, tap=IMPULSE)
    assert frfs[0, 0] == pytest.approx((1 - np.exp(-1)) * compute_sampled_frf(pole, np.arange(401)))


def test_convert_frfs_to_hits_preserves_the_frf():
    structure = Structure(poles([100.0], [20.0]), [[1j], [-2j]])
    frfs = simulate_hammer_frfs(structure, rate_hz=RATE_HZ)
    hit = convert_frfs_to_hits(structure, frfs)[1]
    recovered = np.fft.rfft(hit.responses[0]) / np.fft.rfft(hit.force)
    assert recovered[1:401] == pytest.approx(frfs[1, 0, 1:])
    assert hit.point == "p2"
