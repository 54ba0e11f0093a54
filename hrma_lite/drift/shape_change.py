"""Real unit mode shapes at fixed sensors, and the localisation of a difference between two sets of them."""

import numpy as np

from hrma_lite.model.arrays import Complexes, Reals


def convert_to_real_shape(shape: Complexes) -> Reals:
    """Return the (sensor_count,) real shape that is closest to `shape`, with a largest value of 1."""
    real_shape: Reals = (shape * np.exp(-0.5j * np.angle(np.sum(shape**2)))).real
    return np.asarray(real_shape / (real_shape[np.abs(real_shape).argmax()] or 1))


def normalise_shapes(shapes: Reals) -> Reals:
    """Return (..., sensor_count) `shapes` with unit norm; all NaN where one lacks a value or is zero."""
    norms = np.linalg.norm(shapes, axis=-1, keepdims=True)
    return np.asarray(shapes / np.where(norms > 0, norms, np.nan))


def find_principal_shape(unit_shapes: Reals) -> Reals:
    """Return the (sensor_count,) unit vector that is most nearly parallel to the rows, of either sign."""
    known_shapes = np.nan_to_num(unit_shapes)
    return np.asarray(np.linalg.eigh(known_shapes.T @ known_shapes)[1][:, -1])


def compute_sensor_changes(expected_shapes: Reals, shapes: Reals) -> Reals:
    """Return, for each sensor, the RMS part of the unit shapes that a change at it alone explains.

    This is the studentised residual of scaling each expected shape to the measured one. Unlike the COMAC,
    it works for one mode, and a change at the dominant sensor is not attributed to the others.
    """
    scales = np.sum(expected_shapes * shapes, axis=1, keepdims=True)
    residuals: Reals = shapes - scales * expected_shapes
    return np.asarray(np.sqrt(np.mean(residuals**2 / (1 - expected_shapes**2).clip(1e-9), axis=0)))
