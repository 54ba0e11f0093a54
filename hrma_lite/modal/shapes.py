"""Construction and scaling of mode shapes, and the MAC, phase collinearity and modal overlap."""

import dataclasses
import math
from collections.abc import Iterable, Sequence

import numpy as np

from hrma_lite.model.arrays import Complexes, Reals
from hrma_lite.model.result import Mode, ShapeValue

# Order of the time derivative of displacement, by calibrated response unit.
DERIVATIVE_ORDER = {"m": 0, "m/s": 1, "m/s2": 2}
MIN_DRIVING_POINT_MAGNITUDE = 0.05  # relative to the largest shape value


def compute_mac(first_shape: Complexes, second_shape: Complexes) -> float:
    """Return the modal assurance criterion: 1 for proportional shapes, 0 for orthogonal ones."""
    energy_product = np.vdot(first_shape, first_shape).real * np.vdot(second_shape, second_shape).real
    return float(abs(np.vdot(first_shape, second_shape)) ** 2 / energy_product) if energy_product > 0 else 0.0


def compute_mac_matrix(first_shapes: Complexes, second_shapes: Complexes, min_dof_count: int = 1) -> Reals:
    """Return the MAC of each row of `first_shapes` with each row of `second_shapes`, both (modes, DOFs).

    NaN marks an unknown value, and is returned for two shapes with fewer than `min_dof_count` shared values.
    """
    first, is_first_known = _normalise_shapes(first_shapes)
    second, is_second_known = _normalise_shapes(second_shapes)
    first_energies: Reals = np.abs(first) ** 2 @ is_second_known.T
    second_energies: Reals = is_first_known @ np.abs(second.T) ** 2
    products: Reals = np.abs(first.conj() @ second.T) ** 2
    macs: Reals = np.minimum(products / (first_energies * second_energies + 1e-30), 1)
    return np.where(is_first_known @ is_second_known.T >= min_dof_count, macs, np.nan)


def compute_comac(first_shapes: Complexes | Reals, second_shapes: Complexes | Reals) -> Reals:
    """Return the (DOFs,) coordinate MAC of paired rows (Lieven and Ewins, 1988).

    It is NaN for a DOF at rest, and with fewer than two rows, for which it would always be 1.
    """
    first, second = (np.abs(_normalise_shapes(shapes)[0]) for shapes in (first_shapes, second_shapes))
    first_energies, second_energies = (first**2).sum(axis=0), (second**2).sum(axis=0)
    values: Reals = (first * second).sum(axis=0) ** 2 / (first_energies * second_energies + 1e-30)
    is_defined = (first_energies + second_energies > 1e-10) & (len(first) > 1)
    return np.where(is_defined, np.minimum(values, 1), np.nan)


def _normalise_shapes(shapes: Complexes | Reals) -> tuple[Complexes, Reals]:
    """Return the rows at unit norm with 0 for NaN, and a mask of the known values as 0 and 1."""
    is_known = np.isfinite(shapes)
    values: Complexes = np.where(is_known, shapes, 0)
    values /= np.maximum(np.abs(values).max(axis=1, keepdims=True, initial=0), 1e-30)  # avoids an underflow
    values /= np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1)
    return values, is_known.astype(np.float32)


def compute_phase_collinearity(shape: Complexes) -> float:
    """Return the modal phase collinearity: 1 if all phases are equal or opposite, 0 if uniformly spread."""
    energy = np.vdot(shape, shape).real
    return float(abs(np.sum(shape**2)) ** 2 / energy**2) if energy > 0 else 0.0


def compute_modal_overlap(modes: Sequence[Mode]) -> float | None:
    """Return the mean half-power bandwidth over the mean modal spacing (Ege et al. 2009, equation 4).

    Return None with fewer than two distinct frequencies.
    """
    frequencies_hz = [mode.frequency_hz for mode in modes]
    if len(modes) < 2 or max(frequencies_hz) == min(frequencies_hz):
        return None
    spacing_hz = (max(frequencies_hz) - min(frequencies_hz)) / (len(modes) - 1)
    return float(np.mean([mode.decay_per_s for mode in modes]) / math.pi / spacing_hz)


def make_mode(
    pole_per_s: complex,
    *,
    frequency_std_hz: float,
    decay_std_per_s: float,
    frf_keys: Sequence[tuple[str, str]],
    residues: Complexes,
    force_scaled: bool,
    snr_db: float | None = None,
) -> Mode:
    """Return the mode whose impulse response at each (point, channel) is Re[residue exp(pole t)].

    `residues` has one value for each of `frf_keys`.
    """
    peak_residue = residues[np.abs(residues).argmax()]
    scale = (abs(peak_residue) or 1.0) * np.exp(0.5j * np.angle(np.sum(residues**2)))
    if (peak_residue / scale).real < 0:
        scale = -scale
    shape = residues / scale
    # Without a force, hits share no phase reference. Collinearity needs three or more values.
    has_collinearity = len(frf_keys) >= 3 and (force_scaled or len({point for point, _ in frf_keys}) == 1)
    return Mode(
        frequency_hz=float(pole_per_s.imag / (2 * math.pi)),
        frequency_std_hz=float(frequency_std_hz),
        decay_per_s=float(-pole_per_s.real),
        decay_std_per_s=float(decay_std_per_s),
        damping_ratio=float(-pole_per_s.real / abs(pole_per_s)),
        shape=tuple(
            ShapeValue(point, channel, value.real, value.imag)
            for (point, channel), value in zip(frf_keys, shape.tolist(), strict=True)
        ),
        shape_scaling="force" if force_scaled else "none",
        amplitude=float(abs(scale)),
        phase_rad=float(np.angle(scale)),
        snr_db=snr_db,
        phase_collinearity=compute_phase_collinearity(shape) if has_collinearity else None,
    )


def compute_modal_mass(shape: Iterable[ShapeValue]) -> float | None:
    """Return the modal mass in kg of a mass-normalised shape, after scaling its largest value to 1."""
    max_square = max((value.re**2 + value.im**2 for value in shape), default=0.0)
    return 1 / max_square if max_square > 0 else None


def normalise_modal_mass(mode: Mode, driving_key: tuple[str, str], response_unit: str) -> Mode:
    """Return `mode` scaled to unit modal mass, for forces in N.

    The displacement residue is -j phi(point) phi(sensor) / omega, so the driving point gives phi^2. The mode
    is returned unchanged if the driving point is near a nodal line.
    """
    driving_value = next((value for value in mode.shape if (value.point, value.channel) == driving_key), None)
    if (
        driving_value is None
        or mode.shape_scaling != "force"
        or math.hypot(driving_value.re, driving_value.im) < MIN_DRIVING_POINT_MAGNITUDE
    ):
        return mode
    driving_magnitude = math.hypot(driving_value.re, driving_value.im)
    derivative_gain = abs(mode.pole_per_s) ** DERIVATIVE_ORDER[response_unit]
    factor = math.sqrt(mode.amplitude * mode.pole_per_s.imag / derivative_gain / driving_magnitude)
    return dataclasses.replace(
        mode,
        shape=tuple(
            dataclasses.replace(value, re=value.re * factor, im=value.im * factor) for value in mode.shape
        ),
        shape_scaling="mass",
        amplitude=mode.amplitude / factor,
    )
