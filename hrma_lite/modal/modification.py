"""Structural modification: the modes and FRFs after a mass, a spring or a tuned damper is attached.

The equations of motion are solved in modal coordinates.
"""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from hrma_lite.modal.modal_basis import ModalBasis, build_modal_basis
from hrma_lite.modal.residuals import fit_residuals
from hrma_lite.modal.shapes import compute_modal_mass, make_mode
from hrma_lite.model.arrays import Complexes, Mask, Reals
from hrma_lite.model.errors import InputError
from hrma_lite.model.frf_model import FrfModel, sum_pole_terms
from hrma_lite.model.geometry import Axis
from hrma_lite.model.result import BandReport, Mode, Result, ShapeValue
from hrma_lite.model.settings import Band, merge_bands

SUSPENSION_RATIO = 1e-4  # of the lowest measured mode
MIN_FREQUENCY_RATIO = 0.02  # of the lowest measured mode; rigid-body modes are below it


@dataclass(frozen=True)
class _Attachment:
    """A part at `point`. It acts along the global `axis`, or along each axis that was measured there."""

    point: str
    _: KW_ONLY
    axis: Axis | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name not in ("point", "axis") and not 0 < value < math.inf:
                raise InputError(f"{name} is {value:g} at point {self.point!r}; give a positive value.")


@dataclass(frozen=True)
class PointMass(_Attachment):
    mass_kg: float


@dataclass(frozen=True)
class Spring(_Attachment):
    """A spring between the point and the ground."""

    stiffness_n_per_m: float


@dataclass(frozen=True)
class TunedDamper(_Attachment):
    """A mass on a spring and a dashpot. `frequency_hz` and `damping_ratio` are its own, on a fixed base."""

    mass_kg: float
    frequency_hz: float
    damping_ratio: float


type Attachment = PointMass | Spring | TunedDamper


def predict_modification(result: Result, *attachments: Attachment) -> Result:
    """Return the modes, shapes and FRFs that the structure would have with `attachments`.

    `result` must be mass-normalised. The predicted modes have no standard deviations.
    """
    basis = build_modal_basis(result, [part.point for part in attachments])
    poles_per_s, shapes = _solve_eigenproblem(basis, *_assemble_matrices(basis, attachments))
    factors = 2 * basis.gain * (shapes @ basis.driving_weights) * poles_per_s**basis.derivative_order
    residues: Complexes = factors[:, None] * shapes
    bands = merge_bands(Band(band.low_hz, band.high_hz) for band in result.bands)
    frequencies_hz = poles_per_s.imag / math.tau
    # A mode may leave its band, so only the rigid-body and the upper residual modes are omitted.
    is_reported = frequencies_hz > MIN_FREQUENCY_RATIO * result.modes[0].frequency_hz
    is_reported &= frequencies_hz <= basis.frequency_hz[-1]
    entries = zip(poles_per_s[is_reported].tolist(), shapes[is_reported], residues[is_reported], strict=True)
    description = ", ".join(map(repr, attachments)) or "no change"
    return Result(
        modes=tuple(_build_mode(basis, *entry) for entry in entries),
        bands=tuple(BandReport(low_hz=band.low_hz, high_hz=band.high_hz) for band in bands),
        warnings=(f"Predicted, not measured: with {description}.", *basis.warnings),
        points=result.points,
        frfs=tuple(_iter_frf_models(basis, poles_per_s, residues, is_reported)),
        roving=result.roving,
        settings=result.settings,
        simulated=result.simulated,
        resolved_up_to_hz=result.resolved_up_to_hz,
    )


def _assemble_matrices(basis: ModalBasis, attachments: Sequence[Attachment]) -> tuple[Reals, Reals, Reals]:
    """Return the mass, damping and stiffness matrices in the modal and then the dampers' coordinates."""
    loads = [(part, column) for part in attachments for column in _find_columns(basis, part)]
    mode_count = len(basis.shapes)
    size = mode_count + sum(isinstance(part, TunedDamper) for part, _ in loads)
    mass, damping, stiffness = np.zeros((3, size, size))
    diagonal = np.diag_indices(mode_count)
    mass[diagonal], damping[diagonal] = 1, 2 * basis.decays_per_s
    stiffness[diagonal] = basis.natural_frequencies_rad_s**2
    damper_index = mode_count
    for part, column in loads:
        motion = np.pad(basis.shapes[:, column], (0, size - mode_count))
        if isinstance(part, PointMass):
            mass += part.mass_kg * np.outer(motion, motion)
        elif isinstance(part, Spring):
            stiffness += part.stiffness_n_per_m * np.outer(motion, motion)
        else:
            motion[damper_index], mass[damper_index, damper_index] = -1, part.mass_kg
            coupling, omega = part.mass_kg * np.outer(motion, motion), math.tau * part.frequency_hz
            stiffness += omega**2 * coupling
            damping += 2 * part.damping_ratio * omega * coupling
            damper_index += 1
    return mass, damping, stiffness


def _find_columns(basis: ModalBasis, part: Attachment) -> list[int]:
    columns = [
        column
        for column, (point, _, axis) in enumerate(basis.dofs)
        if point == part.point and part.axis in (None, axis)
    ]
    if not columns:
        raise InputError(f"Point {part.point!r} was not measured along axis {part.axis!r}; omit the axis.")
    return columns


def _solve_eigenproblem(
    basis: ModalBasis, mass: Reals, damping: Reals, stiffness: Reals
) -> tuple[Complexes, Complexes]:
    """Return the poles in ascending frequency, and their (poles, DOFs) shapes for a modal A of 1.

    Of a conjugate pair, only the upper pole is returned; a real pole has half its weight.
    """
    size, inverse_mass = len(mass), np.linalg.inv(mass)
    # A soft suspension keeps the rigid-body poles from being defective.
    stiffness = stiffness + (SUSPENSION_RATIO * basis.natural_frequencies_rad_s[0]) ** 2 * mass
    state_matrix = np.block(
        [[np.zeros((size, size)), np.eye(size)], [-inverse_mass @ stiffness, -inverse_mass @ damping]]
    )
    eigenvalues, eigenvectors = np.linalg.eig(state_matrix)
    indices = np.argsort(eigenvalues.imag)[np.count_nonzero(eigenvalues.imag < 0) :]
    poles_per_s: Complexes = eigenvalues[indices].astype(complex)
    vectors: Complexes = eigenvectors[:size, indices].astype(complex)
    # The rows of the inverse give the residues even where poles repeat, unlike the orthogonality relation.
    participations: Complexes = np.linalg.solve(
        eigenvectors, np.vstack([np.zeros((size, size)), inverse_mass])
    )[indices]
    mode_count = len(basis.shapes)
    shapes: Complexes = vectors[:mode_count].T @ basis.shapes
    forces: Complexes = participations[:, :mode_count] @ (basis.shapes @ basis.driving_weights)
    forces[poles_per_s.imag == 0] /= 2
    driving_values: Complexes = shapes @ basis.driving_weights
    scales: Complexes = np.sqrt(forces / np.where(driving_values == 0, np.inf, driving_values))
    return poles_per_s, shapes * scales[:, None]


def _build_mode(basis: ModalBasis, pole_per_s: complex, shape: Complexes, residues: Complexes) -> Mode:
    mode = make_mode(
        pole_per_s,
        frequency_std_hz=0.0,
        decay_std_per_s=0.0,
        frf_keys=[(point, channel) for point, channel, _ in basis.dofs],
        residues=residues,
        force_scaled=True,
    )
    scale = float(np.abs(shape).max()) * math.sqrt(2 * pole_per_s.imag) or 1.0
    values = tuple(
        ShapeValue(point, channel, scale * value.re, scale * value.im, axis)
        for (point, channel, axis), value in zip(basis.dofs, mode.shape, strict=True)
    )
    return dataclasses.replace(
        mode,
        shape=values,
        shape_scaling="mass",
        amplitude=mode.amplitude / scale,
        modal_mass_kg=compute_modal_mass(values),
    )


def _iter_frf_models(
    basis: ModalBasis, poles_per_s: Complexes, residues: Complexes, is_reported: Mask
) -> Iterator[FrfModel]:
    """Yield the FRFs, with residuals that represent the modes that are not reported."""
    frf_residues: Complexes = residues @ basis.projection.T
    receptance_residues: Complexes = frf_residues / poles_per_s[:, None] ** basis.derivative_order
    totals = sum_pole_terms(poles_per_s, receptance_residues, basis.frequency_hz)
    totals *= (2j * np.pi * basis.frequency_hz[:, None]) ** basis.derivative_order
    modal_sums = sum_pole_terms(poles_per_s[is_reported], frf_residues[is_reported], basis.frequency_hz)
    for frf, total, modal_sum in zip(basis.frfs, totals.T, modal_sums.T, strict=True):
        segments = [Band(terms.low_hz, terms.high_hz) for terms in frf.residuals]
        model = fit_residuals(frf, segments, basis.frequency_hz, total, modal_sum)
        yield dataclasses.replace(model, fit_error=None)
