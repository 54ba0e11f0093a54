"""Seeded tests with the errors of field work: sensor mass, changed set-ups, sensor faults, analyser FRFs."""

import dataclasses
import math
from functools import cache

import numpy as np

from hrma_lite import Hit, Point
from hrma_lite.plate import MATERIALS, Plate, compute_plate_modes
from hrma_lite.plate.model import evaluate_shapes
from hrma_lite.plate.proposal import make_grid_points
from hrma_lite.simulation import Flaws, Structure, Tap, poles
from hrma_lite.simulation.analyser import convert_frfs_to_hits, simulate_hammer_frfs, simulate_shaker_frfs
from hrma_lite.simulation.roving_mass import build_mass_loaded_structure
from hrma_lite.simulation.sensor_faults import disconnect_sensor, overload_sensor

PANEL_MASS_KG = 0.72
# No two modes are within 3 %, so the loaded shapes keep a MAC above 0.9 with a sensor of 1.4 % of the mass.
PANEL_SIZE_MM = (380.0, 300.0)
PANEL_GRID_SIZE = (6, 5)
PANEL_RATE_HZ = 2560.0
BEAM_MODES_HZ = np.array([42.0, 117.0, 231.0, 258.0, 379.0, 566.0])
BEAM_RATE_HZ = 2048.0
TAP = Tap(width_s=5e-4)
FLAWS = Flaws(snr_db=50, log_force_std=0.2, force_noise=1e-4)


@cache
def compute_panel_modes(
    mode_count: int, size_mm: tuple[float, float] = PANEL_SIZE_MM
) -> tuple[np.ndarray, np.ndarray, np.ndarray, tuple[Point, ...]]:
    """Return the free panel's frequencies, mass-normalised elastic and rigid shapes, and its grid points.

    The shapes have one more row than there are points: the corner, where the force acts.
    """
    one_mm_plate = Plate(*size_mm, 1.0, MATERIALS["duralumin"])
    plate = Plate(*size_mm, PANEL_MASS_KG / one_mm_plate.mass_kg, one_mm_plate.material)
    modes = compute_plate_modes(plate, mode_count)
    points = make_grid_points(
        *(
            side_mm * (np.arange(count) + 0.5) / count
            for side_mm, count in zip(size_mm, PANEL_GRID_SIZE, strict=True)
        )
    )
    positions_mm = np.array([*((point.x_mm, point.y_mm) for point in points), (0.0, 0.0)])
    rigid_shapes = np.c_[np.ones(len(positions_mm)), math.sqrt(12) * (positions_mm / size_mm - 0.5)]
    return (
        np.array([mode.frequency_hz for mode in modes]),
        evaluate_shapes(modes, *positions_mm.T).T,
        rigid_shapes / math.sqrt(PANEL_MASS_KG),
        points,
    )


def build_panel(
    mass_fraction: float,
    seed: int,
    mode_count: int,
    damping_range: tuple[float, float],
    size_mm: tuple[float, float] = PANEL_SIZE_MM,
) -> Structure:
    """Return the panel with a roving sensor of `mass_fraction` of its mass. `seed` draws the damping."""
    frequencies_hz, shapes, rigid_shapes, points = compute_panel_modes(mode_count, size_mm)
    damping_ratios = np.random.default_rng(seed).uniform(*damping_range, len(frequencies_hz))
    structure = build_mass_loaded_structure(
        poles(frequencies_hz, math.tau * frequencies_hz * damping_ratios),
        shapes,
        sensor_mass_kg=mass_fraction * PANEL_MASS_KG,
        drive_index=len(points),
        rigid_shapes=rigid_shapes,
        points=(*points, Point("corner", 0.0, 0.0)),
    )
    return structure.select_first_points(len(points))


def simulate_roving_sensor(
    mass_fraction: float,
    damping_range: tuple[float, float],
    seed: int,
    size_mm: tuple[float, float] = PANEL_SIZE_MM,
) -> tuple[Structure, list[Hit]]:
    """Return the unloaded panel of 15 modes, and one hit with the sensor at each of 30 points."""
    hits = build_panel(mass_fraction, seed, 15, damping_range, size_mm).hits(
        rate_hz=PANEL_RATE_HZ, duration_s=2.0, tap=TAP, flaws=FLAWS, seed=seed
    )
    return build_panel(0.0, seed, 15, damping_range, size_mm), hits


def simulate_diffuse_panel(seed: int) -> tuple[Structure, list[Hit]]:
    """Return the panel with 80 modes, whose modal overlap rises to about 300 %, and hits at 4 points."""
    panel = build_panel(0.0, seed, 80, (0.018, 0.024))
    structure = Structure(panel.poles_per_s, panel.residues[[0, 8, 16, 27]])
    return structure, structure.hits(duration_s=0.6, tap=Tap(width_s=1.5e-4), flaws=FLAWS, seed=seed)


def build_beam(
    rng: np.random.Generator, channel_count: int = 1, damping_range: tuple[float, float] = (0.003, 0.008)
) -> Structure:
    """Return 6 modes with sinusoidal shapes at 20 points, measured by `channel_count` fixed sensors."""
    mode_count = len(BEAM_MODES_HZ)
    shapes = np.sin(np.pi * np.outer(np.linspace(0.04, 0.97, 20), np.arange(mode_count) + 1.5))
    sensor_shapes = rng.uniform(0.4, 1, (channel_count, mode_count))
    sensor_shapes *= rng.choice([-1, 1], sensor_shapes.shape)
    omegas = math.tau * BEAM_MODES_HZ
    return Structure(
        poles(BEAM_MODES_HZ, omegas * rng.uniform(*damping_range, mode_count)),
        1j * omegas * shapes[:, None] * sensor_shapes,
    )


def simulate_beam_hits(structure: Structure, rng: np.random.Generator) -> list[Hit]:
    return structure.hits(rate_hz=BEAM_RATE_HZ, duration_s=2.0, tap=TAP, flaws=FLAWS, seed=rng)


def simulate_changed_setups(setup_count: int, frequency_std: float, seed: int) -> tuple[Structure, list[Hit]]:
    """Return the beam and its hits, with each pole changing independently between set-ups."""
    rng = np.random.default_rng(seed)
    structure = build_beam(rng).with_setup_changes(setup_count, frequency_std, decay_std=0.1, seed=rng)
    return structure, simulate_beam_hits(structure, rng)


def simulate_sensor_fault(fault: str, point_indices: range, seed: int) -> tuple[Structure, list[Hit]]:
    """Return the beam and hits with a "dropout" or "overload" of the last of 3 sensors at some points."""
    rng = np.random.default_rng(seed)
    structure = build_beam(rng, 3)
    hits = simulate_beam_hits(structure, rng)
    for index in point_indices:
        hit = hits[index]
        if fault == "dropout":
            noise_std = hit.responses[2, : round(TAP.pre_trigger_s * BEAM_RATE_HZ)].std()
            hits[index] = disconnect_sensor(hit, 2, noise_std=noise_std, seed=rng)
        else:
            clip_level = 0.25 * np.abs(hit.responses[2]).max()
            hits[index] = overload_sensor(hit, 2, clip_levels=(-clip_level, 0.7 * clip_level))
    return structure, hits


def simulate_shaker_test(average_count: int, seed: int) -> tuple[Structure, list[Hit]]:
    """Return the beam and Hann-windowed H1 FRFs on 1 Hz lines, which are wider than the lower modes."""
    rng = np.random.default_rng(seed)
    structure = build_beam(rng, damping_range=(0.001, 0.004))
    frfs = simulate_shaker_frfs(
        structure, rate_hz=BEAM_RATE_HZ, average_count=average_count, noise_ratio=0.01, seed=rng
    )
    return structure, convert_frfs_to_hits(structure, frfs)


def simulate_truncated_hammer_test(seed: int) -> tuple[Structure, list[Hit]]:
    """Return the beam and its hammer FRFs from 1 s blocks, which end while every mode still rings."""
    rng = np.random.default_rng(seed)
    structure = build_beam(rng, damping_range=(0.0005, 0.001))
    tap, flaws = dataclasses.replace(TAP, pre_trigger_s=0.1), dataclasses.replace(FLAWS, mode_wander=1e-4)
    frfs = simulate_hammer_frfs(structure, rate_hz=BEAM_RATE_HZ, tap=tap, flaws=flaws, seed=rng)
    return structure, convert_frfs_to_hits(structure, frfs)
