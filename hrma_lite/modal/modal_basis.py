"""A real, mass-normalised modal basis from a result, with residual modes for what lies outside its bands.

The residuals are measured only between each point and the driving point. An attachment also loads its own
point's residuals, which are estimated: the lower as that of a uniform rigid body, and the upper in proportion
to the point's motion in the measured modes. Both estimates are exact at the driving point.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hrma_lite.modal.motion import group_reference_channels
from hrma_lite.modal.shapes import DERIVATIVE_ORDER
from hrma_lite.modal.wireframe import Wireframe, build_wireframe, compute_face_normal
from hrma_lite.model.arrays import Complexes, Reals
from hrma_lite.model.errors import InputError
from hrma_lite.model.frf_model import FrfModel, sum_pole_terms
from hrma_lite.model.geometry import AXES, Axis, Point, get_axis
from hrma_lite.model.result import Result, ShapeMatrix

UPPER_MODE_RATIOS = np.geomspace(1.02, 4, 24)  # candidate frequencies, over the top of the bands
BINS_PER_SEGMENT = 48

type Dof = tuple[str, str, Axis]  # point, channel, axis


@dataclass(frozen=True, eq=False, kw_only=True)
class ModalBasis:
    """Measured modes, then residual modes. An FRF is `gain` s^`derivative_order` times receptance."""

    dofs: list[Dof]
    shapes: Reals  # (modes, DOFs), in kg^-1/2
    natural_frequencies_rad_s: Reals
    decays_per_s: Reals
    frfs: list[FrfModel]
    projection: Reals  # (FRFs, DOFs)
    driving_weights: Reals  # (DOFs,), the direction of the fixed transducer
    frequency_hz: Reals  # a grid over the ranges of the residuals
    gain: float  # -1 if a transducer's polarity is reversed
    derivative_order: int
    warnings: list[str]


def build_modal_basis(result: Result, loaded_points: Sequence[str]) -> ModalBasis:
    """Return the basis at the driving reference's DOFs, with residual modes for `loaded_points`."""
    driving_frf = next((frf for frf in result.frfs if frf.is_driving_point and frf.residuals), None)
    modes = [mode for mode in result.modes if mode.shape_scaling == "mass"]
    if driving_frf is None or not modes:
        raise InputError(
            "The result has no mass-normalised shapes; analyse calibrated hits with a driving_point."
        )
    reference = next(
        channels for channels in group_reference_channels(modes) if driving_frf.weights[0][0] in channels
    )
    matrix = ShapeMatrix(modes)
    dofs = [dof for dof in matrix.columns if dof[1] in reference]
    if unknown_points := set(loaded_points).difference(point for point, *_ in dofs):
        raise InputError(f"The shapes have no point {min(unknown_points)!r}; choose a measured point.")
    frfs = [frf for frf in result.frfs if frf.weights and frf.weights[0][0] in reference]
    projection = _build_projection(frfs, dofs)
    driving_row = projection[frfs.index(driving_frf)]
    # The weights include the sign of the fixed transducer, which the shapes do not.
    driving_weights = driving_row * np.sign(driving_row @ _get_positive_axis(result, driving_frf, dofs))
    shapes = matrix.values[:, [matrix.columns[dof] for dof in dofs]].real
    order = DERIVATIVE_ORDER[driving_frf.unit.rpartition("/")[0]]
    # A receptance residue is -j shape shape / omega.
    gains = 1j * matrix.residue_factors / matrix.poles_per_s**order * (shapes @ driving_weights)
    gain = 1.0 if np.sign(gains.real).sum() >= 0 else -1.0

    frequency_hz = np.unique(
        [np.linspace(terms.low_hz, terms.high_hz, BINS_PER_SEGMENT) for terms in driving_frf.residuals]
    )
    s = 2j * np.pi * frequency_hz[:, None]
    residues = np.column_stack([matrix.compute_residues(frf) for frf in frfs])
    backgrounds = np.column_stack([frf.evaluate_residuals(frequency_hz) for frf in frfs])
    backgrounds += sum_pole_terms(matrix.poles_per_s, residues, frequency_hz)
    backgrounds -= s**order * sum_pole_terms(
        matrix.poles_per_s, residues / matrix.poles_per_s[:, None] ** order, frequency_hz
    )
    accelerances: Complexes = gain * backgrounds * s ** (2 - order)
    upper_rad_s, products = _fit_residual_modes(
        accelerances.real, frequency_hz, modes[0].frequency_hz, frfs.index(driving_frf)
    )
    lower_terms, upper_terms = products @ np.linalg.pinv(projection).T

    rigid_shapes = _compute_rigid_body_shapes(result, dofs)
    loaded_columns = [column for column, dof in enumerate(dofs) if dof[0] in loaded_points]
    lower_shapes = _build_residual_shapes(lower_terms, driving_weights, rigid_shapes, loaded_columns)
    upper_shapes = _build_residual_shapes(upper_terms, driving_weights, shapes, loaded_columns)
    residual_rad_s = np.repeat([0.0, upper_rad_s], [len(lower_shapes), len(upper_shapes)])
    return ModalBasis(
        dofs=dofs,
        shapes=np.vstack([shapes, lower_shapes, upper_shapes]),
        natural_frequencies_rad_s=np.concatenate([np.abs(matrix.poles_per_s), residual_rad_s]),
        decays_per_s=np.concatenate([-matrix.poles_per_s.real, np.zeros(len(residual_rad_s))]),
        frfs=frfs,
        projection=projection,
        driving_weights=driving_weights,
        frequency_hz=frequency_hz,
        gain=gain,
        derivative_order=order,
        warnings=_list_warnings(result, frequency_hz),
    )


def _build_projection(frfs: Sequence[FrfModel], dofs: Sequence[Dof]) -> Reals:
    columns, projection = {dof: column for column, dof in enumerate(dofs)}, np.zeros((len(frfs), len(dofs)))
    for row, frf in zip(projection, frfs, strict=True):
        for channel, axis, weight in frf.weights:
            if (frf.point, channel, axis) in columns:
                row[columns[frf.point, channel, axis]] = weight
    return projection


def _fit_residual_modes(
    accelerances: Reals, frequency_hz: Reals, lowest_mode_hz: float, driving_column: int
) -> tuple[float, Reals]:
    """Fit the (bins, FRFs) `accelerances` with one mode at 0 Hz and one above the bands.

    Return the upper mode's circular frequency, and the (2, FRFs) shape products of both modes.
    """
    # Nearby out-of-band modes dominate at the top, and noise below the first mode.
    weights: Reals = (frequency_hz / (frequency_hz**2 + lowest_mode_hz**2))[:, None]

    def build_basis(upper_hz: float) -> Reals:
        upper_term: Reals = frequency_hz**2 / (frequency_hz**2 - upper_hz**2)
        return np.asarray(weights * np.column_stack([np.ones(len(frequency_hz)), upper_term]))

    targets: Reals = weights * accelerances
    upper_hz: float = min(
        (UPPER_MODE_RATIOS * frequency_hz[-1]).tolist(),
        key=lambda upper_hz: float(
            np.linalg.lstsq(build_basis(upper_hz), targets[:, driving_column])[1].sum()
        ),
    )
    return math.tau * upper_hz, np.asarray(np.linalg.lstsq(build_basis(upper_hz), targets)[0])


def _compute_rigid_body_shapes(result: Result, dofs: Sequence[Dof]) -> Reals:
    """Return (at most 6, DOFs) rigid-body shapes that are orthonormal for a uniform mass distribution."""
    points_by_name = {point.name: point for point in result.points}
    rows_by_name = {name: row for row, name in enumerate(dict.fromkeys(name for name, *_ in dofs))}
    mesh = build_wireframe([points_by_name.get(name, Point(name)) for name in rows_by_name])
    rows = [rows_by_name[name] for name, *_ in dofs]
    offsets: Reals = mesh.positions_mm[rows] - mesh.positions_mm.mean(axis=0)
    offsets /= np.abs(offsets).max() or 1
    directions = np.eye(3)[[AXES.index(axis) for *_, axis in dofs]]
    motions = np.hstack([directions, np.cross(offsets, directions)])
    root_masses: Reals = np.sqrt(_lump_masses(mesh)[rows])[:, None]
    vectors, singular_values, _ = np.linalg.svd(motions * root_masses, full_matrices=False)
    return np.asarray((vectors / root_masses).T[singular_values > 1e-3 * singular_values[0]])


def _lump_masses(mesh: Wireframe) -> Reals:
    """Return each point's share of the faces' area, or else of the edges' length, or else equal shares."""
    areas, lengths = np.zeros((2, len(mesh.positions_mm)))
    for face in map(list, mesh.faces):
        areas[face] += np.linalg.norm(compute_face_normal(mesh.positions_mm[face])) / len(face)
    for start, end in mesh.edges:
        lengths[[start, end]] += np.linalg.norm(mesh.positions_mm[start] - mesh.positions_mm[end])
    return next((shares for shares in (areas, lengths) if shares.all()), np.ones(len(areas)))


def _build_residual_shapes(
    products: Reals, driving_weights: Reals, prior_shapes: Reals, loaded_columns: Sequence[int]
) -> Reals:
    """Return (modes, DOFs) shapes whose products with their driving-point values sum to `products`.

    The first is measured. The others are at rest at the driving point, and supply the motion at
    `loaded_columns` that `prior_shapes` has independently of the driving point.
    """
    driving_product, prior_values = float(products @ driving_weights), prior_shapes @ driving_weights
    prior_product = float(prior_values @ prior_values)
    if driving_product <= 0 or prior_product <= 0:
        return np.zeros((0, len(products)))
    independent_shapes: Reals = (
        prior_shapes - np.outer(prior_values, prior_values @ prior_shapes) / prior_product
    )
    combinations = np.linalg.svd(independent_shapes[:, loaded_columns], full_matrices=False)[0].T
    scale = math.sqrt(driving_product / prior_product)
    return np.vstack([products / math.sqrt(driving_product), scale * combinations @ independent_shapes])


def _get_positive_axis(result: Result, frf: FrfModel, dofs: Sequence[Dof]) -> Reals:
    """Return the (DOFs,) components of the positive local axis along which `frf` was measured."""
    point = next((point for point in result.points if point.name == frf.point), Point(frf.point))
    vector = point.get_unit_vector(get_axis(frf.direction))
    return np.array([vector[AXES.index(axis)] * (name == frf.point) for name, _, axis in dofs])


def _list_warnings(result: Result, frequency_hz: Reals) -> list[str]:
    warnings = [
        f"Only the modes from {frequency_hz[0]:.4g} to {frequency_hz[-1]:.4g} Hz are in the model. Expect "
        f"errors above {frequency_hz[-1] / 2:.4g} Hz, and near any mode that was not analysed or not seen."
    ]
    if omitted := [f"{mode.frequency_hz:.5g}" for mode in result.modes if mode.shape_scaling != "mass"]:
        warnings.append(f"The modes at {', '.join(omitted)} Hz are left out: they are not mass-normalised.")
    return warnings
