"""The shapes of two sets of modes at common points: matched by position, or interpolated on a finer mesh."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from hrma_lite.modal.mode_set import ModeSet
from hrma_lite.modal.wireframe import compute_max_gap
from hrma_lite.model.arrays import Complexes, Indices, Reals
from hrma_lite.model.geometry import Point

POSITION_TOLERANCE = 0.15  # fraction of the finer grid's spacing
MIN_SHARED_POINT_FRACTION = 0.5  # of the smaller grid; fewer points cause spatial aliasing
MIN_INTERPOLATION_RATIO = 3  # a measured grid is interpolated if it has this many times the other's points
NEIGHBOUR_COUNT = 8  # mesh nodes per interpolated point
MAX_MESH_OFFSET = 0.02  # of the mesh's size; a point may be this far off it, or else one element
MILLIMETRES_PER_UNIT = {"mm": 1.0, "cm": 10.0, "in": 25.4, "m": 1000.0}
MIN_LOCAL_COMPONENT = 1e-4  # of a point's largest value; a smaller local component was not measured


@dataclass(frozen=True)
class SharedPoints:
    """The points common to both sets, as (name in the first, name in the second) pairs."""

    pairs: tuple[tuple[str, str], ...]
    declined: str = ""  # the reason, if shapes cannot be compared
    by_name: bool = False  # neither set has coordinates, and their points have the same names
    is_interpolated: bool = False  # one name of each pair is that of the nearest mesh node
    assumed_length_unit: str = ""  # of a mesh that states none


@dataclass(frozen=True, eq=False)
class SharedShapes:
    """Both sets' shapes at `points`, each (modes, points, 3) with NaN where unknown."""

    matches: SharedPoints
    points: tuple[Point, ...]
    first: Complexes
    second: Complexes


def find_shared_shapes(first: ModeSet, second: ModeSet) -> SharedShapes:
    """Return the shapes at the common points, or at none if they cannot be compared.

    The same name can denote different positions on different grids, so names are matched only if neither
    set has coordinates.
    """
    if not (first.points and second.points):
        return _decline(first, second, "one of them has no shapes")
    if first.channels and second.channels:
        matches = SharedPoints(((first.points[0].name, second.points[0].name),), by_name=True)
        return _match_names(first, second, first.channels, second.channels, matches)
    if first.channels or second.channels:
        return _decline(first, second, "one of them was measured at a single point")
    has_positions = [any(point.position_mm for point in modes.points) for modes in (first, second)]
    if all(has_positions):
        return _match_positions(_select_positioned(first), _select_positioned(second))
    if any(has_positions):
        return _decline(first, second, "only one of them gives its points' coordinates")
    first_names, second_names = (tuple(point.name for point in modes.points) for modes in (first, second))
    if set(first_names) != set(second_names):
        return _decline(first, second, "their points have no coordinates, and differ in their names")
    matches = SharedPoints(tuple((name, name) for name in first_names), by_name=True)
    return _match_names(first, second, first_names, second_names, matches)


def _decline(
    first: ModeSet, second: ModeSet, reason: str, pairs: tuple[tuple[str, str], ...] = ()
) -> SharedShapes:
    return SharedShapes(SharedPoints(pairs, reason), (), first.shapes[:, :0], second.shapes[:, :0])


def _match_names(
    first: ModeSet,
    second: ModeSet,
    first_names: tuple[str, ...],
    second_names: tuple[str, ...],
    matches: SharedPoints,
) -> SharedShapes:
    second_rows = {name: row for row, name in enumerate(second_names)}
    first_rows = {name: row for row, name in enumerate(first_names) if name in second_rows}
    first_shapes = first.shapes[:, list(first_rows.values())]
    second_shapes = second.shapes[:, [second_rows[name] for name in first_rows]]
    return SharedShapes(matches, tuple(map(Point, first_rows)), first_shapes, second_shapes)


def _select_positioned(modes: ModeSet) -> ModeSet:
    rows = [row for row, point in enumerate(modes.points) if point.position_mm]
    if len(rows) == len(modes.points):
        return modes
    points = tuple(modes.points[row] for row in rows)
    return dataclasses.replace(modes, points=points, shapes=modes.shapes[:, rows])


def _match_positions(first: ModeSet, second: ModeSet) -> SharedShapes:
    """Return the finer set's shapes at the points of the coarser set. A model counts as the finer."""
    is_first_finer = (first.is_model, len(first.points)) > (second.is_model, len(second.points))
    fine, coarse = (first, second) if is_first_finer else (second, first)
    fine_mm, coarse_mm = (np.array([point.position_mm for point in modes.points]) for modes in (fine, coarse))
    assumed_unit = ""
    if not fine.has_length_unit and coarse.has_length_unit:
        assumed_unit = _infer_length_unit(fine_mm, coarse_mm)
        fine_mm = fine_mm * MILLIMETRES_PER_UNIT[assumed_unit]
    is_interpolated = fine.is_model or len(fine_mm) >= MIN_INTERPOLATION_RATIO * len(coarse_mm)
    stencils = (_find_mesh_stencils if is_interpolated else _find_coincident_points)(fine_mm, coarse_mm)
    points = tuple(coarse.points[row] for row in stencils)
    names = [(fine.points[rows[0]].name, coarse.points[row].name) for row, (rows, _) in stencils.items()]
    pairs = tuple(pair if is_first_finer else (pair[1], pair[0]) for pair in names)
    if len(pairs) < MIN_SHARED_POINT_FRACTION * len(coarse_mm):
        reason = f"their grids differ, with {len(pairs)} of the points in common"
        return _decline(first, second, reason, pairs)
    coarse_shapes = coarse.shapes[:, list(stencils)]
    fine_shapes = np.empty((len(fine.modes), len(points), 3), np.complex64)
    for index, (rows, weights) in enumerate(stencils.values()):
        fine_shapes[:, index] = weights @ fine.shapes[:, rows]
    if not coarse.is_model:
        _project_onto_measured_axes(fine_shapes, coarse_shapes, points)
    matches = SharedPoints(pairs, is_interpolated=is_interpolated, assumed_length_unit=assumed_unit)
    shapes = (fine_shapes, coarse_shapes) if is_first_finer else (coarse_shapes, fine_shapes)
    return SharedShapes(matches, points, *shapes)


def _compute_size(positions: Reals) -> float:
    return float(np.linalg.norm(np.ptp(positions, axis=0)))


def _infer_length_unit(mesh: Reals, positions_mm: Reals) -> str:
    """Return the smallest unit in which `mesh` is about as large as the measured points, or larger."""
    min_scale = 0.7 * _compute_size(positions_mm) / (_compute_size(mesh) or 1)
    return next((unit for unit, scale in MILLIMETRES_PER_UNIT.items() if scale >= min_scale), "m")


def _find_coincident_points(fine_mm: Reals, coarse_mm: Reals) -> dict[int, tuple[Indices, Reals]]:
    """Return (fine rows, weights) by coarse row, for mutually nearest points within tolerance."""
    tolerance_mm = POSITION_TOLERANCE * min(compute_max_gap(fine_mm), compute_max_gap(coarse_mm))
    stencils: dict[int, tuple[Indices, Reals]] = {}
    for row, position_mm in enumerate(coarse_mm):
        distances_mm = _compute_distances(fine_mm, position_mm)
        nearest_row = int(distances_mm.argmin())
        is_mutual = _compute_distances(coarse_mm, fine_mm[nearest_row]).argmin() == row
        if distances_mm[nearest_row] <= tolerance_mm and is_mutual:
            stencils[row] = np.array([nearest_row]), np.ones(1)
    return stencils


def _find_mesh_stencils(mesh_mm: Reals, positions_mm: Reals) -> dict[int, tuple[Indices, Reals]]:
    """Return (mesh rows, weights) by row of the positions on the mesh, from a local linear regression."""
    stencils: dict[int, tuple[Indices, Reals]] = {}
    max_offset_mm = MAX_MESH_OFFSET * _compute_size(mesh_mm)
    count = min(NEIGHBOUR_COUNT, len(mesh_mm))
    for row, position_mm in enumerate(positions_mm):
        distances_mm = _compute_distances(mesh_mm, position_mm)
        rows = np.argpartition(distances_mm, count - 1)[:count]
        rows = rows[distances_mm[rows].argsort()]
        element_size_mm = np.sort(_compute_distances(mesh_mm[rows], mesh_mm[rows[0]]))[:3][-1]
        if distances_mm[rows[0]] > max(max_offset_mm, element_size_mm):
            continue
        node_weights: Reals = 1 / (distances_mm[rows] ** 2 + 1e-6 * element_size_mm**2 + 1e-30)
        node_weights /= node_weights.sum()
        centroid_mm = node_weights @ mesh_mm[rows]
        offsets_mm: Reals = mesh_mm[rows] - centroid_mm
        # The pseudoinverse drops the directions that a beam or shell mesh does not span.
        covariance: Reals = offsets_mm.T @ (node_weights[:, None] * offsets_mm)
        gradient: Reals = np.linalg.pinv(covariance, rcond=0.02, hermitian=True) @ (position_mm - centroid_mm)
        stencils[row] = rows, node_weights * (1 + offsets_mm @ gradient)
    return stencils


def _compute_distances(positions: Reals, position: Reals) -> Reals:
    return np.asarray(np.linalg.norm(positions - position, axis=1))


def _project_onto_measured_axes(shapes: Complexes, measured: Complexes, points: tuple[Point, ...]) -> None:
    """Remove from `shapes`, in place, the motion along local axes that `measured` has no values for."""
    for index, point in enumerate(points):
        if point.axes:
            axes = np.array(point.axes)
            local_values: Complexes = np.nan_to_num(measured[:, index]) @ axes.T
            peaks = np.abs(local_values).max(axis=0, initial=0)
            measured_axes = axes[peaks > MIN_LOCAL_COMPONENT * peaks.max()]
            projection: Complexes = np.nan_to_num(shapes[:, index]) @ measured_axes.T @ measured_axes
            shapes[:, index] = np.where(np.isnan(shapes[:, index]), np.nan, projection)
