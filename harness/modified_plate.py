"""A simulated free plate with attachments, solved in full as the reference for predicted modifications."""

import dataclasses

import numpy as np

from hrma_lite import Band, PointMass, Settings, Spring, analyse
from hrma_lite.plate import MATERIALS, Plate
from hrma_lite.plate.model import evaluate_shapes
from hrma_lite.plate.proposal import make_grid_points
from hrma_lite.simulation.plate import SimulatedPlate

PLATE = Plate(400, 310, 2, MATERIALS["aluminium"])


def measure_plate(high_hz, points_per_side=5, sensor_index=0):
    """Return the simulated plate and the result of a roving-hammer test on an edge-to-edge grid."""
    points = make_grid_points(*(np.linspace(0, side_mm, points_per_side) for side_mm in (400, 310)))
    plate = dataclasses.replace(SimulatedPlate.of(PLATE), points=points, sensor=points[sensor_index])
    hits = (
        plate.hit(point.x_mm, point.y_mm, point=point.name, seed=seed) for seed, point in enumerate(points)
    )
    return plate, analyse(hits, Settings(bands=(Band(10, high_hz),), driving_point=plate.sensor.name), points)


def evaluate_all_shapes(plate, point):
    """Return the mass-normalised values at `point` of the three rigid-body modes and all elastic modes."""
    x, y = point.x_mm / PLATE.a_mm - 0.5, point.y_mm / PLATE.b_mm - 0.5
    rigid_values = np.array([1, 12**0.5 * x, 12**0.5 * y]) / PLATE.mass_kg**0.5
    return np.concatenate([rigid_values, evaluate_shapes(plate.modes, [point.x_mm], [point.y_mm])[:, 0]])


def compute_modified_accelerance(plate, part, point, frequency_hz):
    """Return the accelerance between `point` and the sensor, by frequency-based substructuring."""
    s, poles_per_s = 2j * np.pi * frequency_hz, np.concatenate([np.zeros(3), plate.poles_per_s])
    modal_receptances = 1 / ((s[:, None] - poles_per_s) * (s[:, None] - poles_per_s.conj()))
    part_point = next(candidate for candidate in plate.points if candidate.name == part.point)
    hammer, sensor, load = (evaluate_all_shapes(plate, each) for each in (point, plate.sensor, part_point))
    if isinstance(part, PointMass):
        dynamic_stiffness = part.mass_kg * s**2
    elif isinstance(part, Spring):
        dynamic_stiffness = part.stiffness_n_per_m
    else:
        omega = 2 * np.pi * part.frequency_hz
        link = omega**2 + 2 * part.damping_ratio * omega * s
        dynamic_stiffness = part.mass_kg * s**2 * link / (s**2 + link)
    direct, to_load, from_load, at_load = (
        modal_receptances @ (first * second)
        for first, second in ((hammer, sensor), (hammer, load), (load, sensor), (load, load))
    )
    return s**2 * (direct - to_load * from_load / (1 / dynamic_stiffness + at_load))


def compute_loaded_frequencies_hz(plate, point, mass_kg):
    """Return the undamped elastic frequencies with `mass_kg` at `point`."""
    values = evaluate_all_shapes(plate, point)
    mass = np.eye(len(values)) + mass_kg * np.outer(values, values)
    stiffness = np.diag(np.concatenate([np.zeros(3), np.abs(plate.poles_per_s) ** 2]))
    return np.sqrt(np.sort(np.linalg.eigvals(np.linalg.solve(mass, stiffness)).real)[3:]) / (2 * np.pi)
