"""Interpolation of a mode shape from scattered points onto a regular grid.

Points on a plane use a thin-plate spline and collinear points a cubic spline. Both minimise bending
energy, as a plate or a beam does between the points.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hrma_lite.modal.wireframe import compute_max_gap
from hrma_lite.model.arrays import Complexes, Indices, Reals
from hrma_lite.model.geometry import Point

MAX_SPLINE_CENTRES = 400  # the solve time is cubic in their number
MIN_PLANE_ASPECT_RATIO = 0.02  # width / length; a narrower point set is treated as collinear
MAX_NODE_DISTANCE_RATIO = 0.8  # distance to the nearest point / largest point spacing; NaN beyond it
MAX_NEIGHBOUR_DISTANCE_RATIO = 1.1  # excludes a grid's diagonal neighbours

type LayoutKind = Literal["plane", "line", "list"]


@dataclass(frozen=True, eq=False)
class ShapeGrid:
    """A shape sampled on a regular grid. `values` is (rows, columns), with row 0 at the minimum y.

    NaN marks a node that is not drawn.
    """

    kind: LayoutKind
    extent_mm: tuple[float, float, float, float]  # min x, max x, min y, max y
    values: Complexes


class ShapeInterpolator:
    """Precomputed spline weights from one point set to a grid of about `node_count` nodes.

    `positions_mm` is (point_count, 2) and `nodes_mm` is (rows, columns, 2). For kind "line",
    `positions_mm[:, 0]` is the position along the axis. For kind "list" (as for points without
    coordinates) it is the point index, and values are not interpolated.

    The area around one of `planned_points` that was skipped is drawn if two measured points adjoin it.
    """

    def __init__(
        self, points: Sequence[Point], node_count: int, planned_points: Sequence[Point] = ()
    ) -> None:
        self.kind, self.positions_mm = _project_points(points)
        min_mm, max_mm = self.positions_mm.min(axis=0), self.positions_mm.max(axis=0)
        self.extent_mm = (float(min_mm[0]), float(max_mm[0]), float(min_mm[1]), float(max_mm[1]))
        if self.kind == "list":
            self.nodes_mm = self.positions_mm[None]
            return
        width_mm, height_mm = max_mm - min_mm
        if self.kind == "plane":
            column_count = round(min(max(math.sqrt(node_count * width_mm / height_mm), 7), node_count / 7))
            row_count = round(node_count / column_count)
        else:
            column_count, row_count = max(node_count // 10, min(4 * len(points), node_count // 2)), 1
        x_mm = np.linspace(min_mm[0], max_mm[0], column_count)
        y_mm = np.linspace(min_mm[1], max_mm[1], row_count)
        self.nodes_mm = np.stack(np.meshgrid(x_mm, y_mm), axis=-1)
        size_mm = max(width_mm, height_mm)
        unit_positions = (self.positions_mm - min_mm) / size_mm
        unit_nodes = (self.nodes_mm.reshape(-1, 2) - min_mm) / size_mm
        self._centre_indices = _select_centre_indices(unit_positions)
        centres = unit_positions[self._centre_indices]
        self._weights = self._compute_spline_weights(centres, unit_nodes)
        max_gap = compute_max_gap(centres)
        names = {point.name for point in points}
        unmeasured_points = [
            point for point in planned_points if point.name not in names and point.position_mm
        ]
        planned_kind, planned_mm = _project_points([*points, *unmeasured_points])
        if planned_kind == self.kind:
            unmeasured_positions = (planned_mm[len(points) :] - min_mm) / size_mm
            is_adjacent = (
                _compute_distances(unmeasured_positions, centres) <= MAX_NEIGHBOUR_DISTANCE_RATIO * max_gap
            )
            centres = np.vstack([centres, unmeasured_positions[is_adjacent.sum(axis=1) >= 2]])
        self._weights[
            _compute_distances(unit_nodes, centres).min(axis=1) > MAX_NODE_DISTANCE_RATIO * max_gap
        ] = np.nan

    def interpolate_shape(self, values: Complexes) -> ShapeGrid:
        """Return the grid interpolated from the (point_count,) `values`."""
        if self.kind == "list":
            return ShapeGrid(self.kind, self.extent_mm, values[None])
        centre_values = values[self._centre_indices]
        real_part = self._weights @ centre_values.real
        imaginary_part = self._weights @ centre_values.imag
        node_values = real_part + 1j * imaginary_part
        return ShapeGrid(self.kind, self.extent_mm, node_values.reshape(self.nodes_mm.shape[:2]))

    def _compute_spline_weights(self, centres: Reals, nodes: Reals) -> Reals:
        """Return the (node_count, centre_count) matrix that maps centre values to node values."""
        centre_count, dimension_count = len(centres), 2 if self.kind == "plane" else 1

        def evaluate_basis(positions: Reals, distances: Reals) -> Reals:
            if dimension_count == 2:
                log_distances = np.log(np.maximum(distances, 1e-12))
                kernel = distances**2 * log_distances
            else:
                kernel = distances**3
            return np.column_stack([kernel, np.ones(len(positions)), positions[:, :dimension_count]])

        centre_distances = _compute_distances(centres, centres)
        node_distances = _compute_distances(nodes, centres)
        unknown_count = centre_count + dimension_count + 1
        system_matrix = np.zeros((unknown_count, unknown_count))
        system_matrix[:centre_count] = evaluate_basis(centres, centre_distances)
        system_matrix[centre_count:, :centre_count] = system_matrix[:centre_count, centre_count:].T
        system_matrix[np.diag_indices(centre_count)] += 1e-9  # regularises nearly coincident points
        inverse_matrix = np.linalg.pinv(system_matrix, hermitian=True)
        weights = evaluate_basis(nodes, node_distances) @ inverse_matrix[:, :centre_count]
        return np.asarray(weights)


def _project_points(points: Sequence[Point]) -> tuple[LayoutKind, Reals]:
    """Classify the point set and return its kind and its (point_count, 2) plot positions in mm."""
    index_positions = np.column_stack([np.arange(len(points), dtype=float), np.zeros(len(points))])
    coordinates_mm = [(point.x_mm, point.y_mm, point.z_mm) for point in points]
    if (None, None, None) in coordinates_mm:
        return "list", index_positions
    positions_mm = np.array([[value or 0.0 for value in xyz] for xyz in coordinates_mm])
    centred_mm = positions_mm - positions_mm.mean(axis=0)
    _, singular_values, principal_axes = np.linalg.svd(centred_mm, full_matrices=False)
    if len(points) < 2 or singular_values[0] < 1e-9:
        return "list", index_positions
    kind: LayoutKind
    if singular_values[1] < MIN_PLANE_ASPECT_RATIO * singular_values[0]:
        axis = principal_axes[0]
        axis_sign = np.sign(axis[np.abs(axis).argmax()])
        axial_mm = positions_mm @ (axis * axis_sign)
        kind, projected_mm = "line", np.column_stack([axial_mm, np.zeros(len(points))])
    else:  # project along the coordinate axis closest to the surface normal
        normal = np.cross(principal_axes[0], principal_axes[1])
        kind, projected_mm = "plane", np.delete(positions_mm, np.abs(normal).argmax(), axis=1)
    # Points that coincide in projection, as on a box, do not form a single surface.
    distinct_count = len(np.unique(projected_mm.round(6), axis=0))
    return (kind, projected_mm) if distinct_count > 0.75 * len(points) else ("list", index_positions)


def _compute_distances(first: Reals, second: Reals) -> Reals:
    """Return the (m, n) Euclidean distances between (m, 2) and (n, 2) positions."""
    x_offsets = first[:, :1] - second[:, 0]
    y_offsets = first[:, 1:] - second[:, 1]
    return np.asarray(np.hypot(x_offsets, y_offsets))


def _select_centre_indices(positions: Reals) -> Indices:
    """Return all indices, or `MAX_SPLINE_CENTRES` of them chosen by farthest-point sampling."""
    if len(positions) <= MAX_SPLINE_CENTRES:
        return np.arange(len(positions))
    indices, min_distances = [0], np.full(len(positions), np.inf)
    while len(indices) < MAX_SPLINE_CENTRES:
        distances = _compute_distances(positions, positions[indices[-1:]])[:, 0]
        min_distances = np.minimum(min_distances, distances)
        indices.append(int(min_distances.argmax()))
    return np.array(indices)
