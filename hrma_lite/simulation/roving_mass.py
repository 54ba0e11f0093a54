"""The exact modes of a structure that carries a roving sensor's mass at each point in turn."""

import math

import numpy as np
from scipy import linalg, optimize

from hrma_lite.model.arrays import Complexes, Reals
from hrma_lite.model.errors import InputError
from hrma_lite.model.geometry import Point
from hrma_lite.simulation.structure import Structure


def build_mass_loaded_structure(
    poles_per_s: Complexes,
    shapes: Reals,
    *,
    sensor_mass_kg: float,
    drive_index: int = 0,
    rigid_shapes: Reals | None = None,
    points: tuple[Point, ...] = (),
) -> Structure:
    """Return the accelerance model of a test with a roving sensor and the force at point `drive_index`.

    `shapes` is (points, modes) and `rigid_shapes` is (points, rigid-body modes), both in kg^-1/2. The
    result's `poles_per_s` are unloaded; its `point_poles_per_s` and residues include the sensor's mass.
    """
    if not 0 <= sensor_mass_kg < math.inf:
        raise InputError(
            f"Cannot simulate sensor_mass_kg = {sensor_mass_kg}; give a finite mass of 0 or more."
        )
    rigid_accelerances = (
        np.zeros((len(shapes),) * 2) if rigid_shapes is None else rigid_shapes @ rigid_shapes.T
    )
    point_poles, residues = [], []
    for index, shape in enumerate(shapes):
        # Eliminating the rigid-body coordinates leaves a smaller mass, and a reaction to their acceleration.
        gain = 1 / (1 + sensor_mass_kg * rigid_accelerances[index, index])
        mass_kg = gain * sensor_mass_kg
        modal_force = shapes[drive_index] - mass_kg * rigid_accelerances[index, drive_index] * shape
        loaded_poles, vectors = _solve_loaded_modes(poles_per_s, shape, mass_kg)
        point_poles.append(loaded_poles)
        residues.append(2 * gain * loaded_poles**2 * (shape @ vectors) * (modal_force @ vectors))
    return Structure(
        poles_per_s,
        np.array(residues),
        points=points,
        point_poles_per_s=np.array(point_poles),
        roving="sensor",
    )


def _solve_loaded_modes(poles_per_s: Complexes, shape: Reals, mass_kg: float) -> tuple[Complexes, Complexes]:
    """Return the poles and (modes, modes) eigenvectors of M q'' + C q' + K q = 0, M = I + m shape shape^T.

    Each eigenvector v has v^T (2 pole M + C) v = 1. Column k is the one dominated by unloaded mode k.
    """
    mode_count = len(poles_per_s)
    mass_matrix = np.eye(mode_count) + mass_kg * np.outer(shape, shape)
    damping_matrix, stiffness_matrix = np.diag(-2 * poles_per_s.real), np.diag(np.abs(poles_per_s) ** 2)
    acceleration_rows = -np.linalg.solve(mass_matrix, np.hstack([stiffness_matrix, damping_matrix]))
    velocity_rows = np.eye(mode_count, 2 * mode_count, mode_count)
    eigenvalues, states = linalg.eig(np.vstack([velocity_rows, acceleration_rows]))
    is_upper_half = eigenvalues.imag > 0
    loaded_poles: Complexes = eigenvalues[is_upper_half]
    vectors: Complexes = states[:mode_count, is_upper_half]
    weighted_vectors: Complexes = 2 * loaded_poles * (mass_matrix @ vectors) + damping_matrix @ vectors
    vectors = vectors / np.sqrt(np.sum(vectors * weighted_vectors, axis=0))
    participations: Reals = np.abs(vectors) ** 2
    _, order = optimize.linear_sum_assignment(participations / participations.sum(axis=0), maximize=True)
    return loaded_poles[order], vectors[:, order]
