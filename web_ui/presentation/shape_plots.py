"""Plot data for mode shapes: an interpolated map or curve where the geometry allows, else a 3-D wireframe."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hrma_lite.modal.motion import (
    ReferenceChannels,
    get_displacements,
    group_reference_channels,
    has_consistent_scaling,
    select_strongest_reference,
)
from hrma_lite.modal.wireframe import Wireframe, build_wireframe
from hrma_lite.model.arrays import Complexes, Mask, Reals
from hrma_lite.model.errors import InputError
from hrma_lite.model.geometry import Point
from hrma_lite.model.plan import Plan
from hrma_lite.model.result import Mode, Result
from web_ui.presentation.aliasing import (
    SpatialAliasingDetector,
    count_resolvable_beam_modes,
    count_resolvable_surface_modes,
)
from web_ui.presentation.plate_theory import PlateTheory
from web_ui.presentation.wireframe_shape import WireframeShape
from web_ui.shape_interpolation import MIN_PLANE_ASPECT_RATIO, ShapeGrid, ShapeInterpolator

THUMBNAIL_NODE_COUNT = 220
PLOT_NODE_COUNT = 900
MAX_THUMBNAIL_ELEMENTS = 300  # points plus edges; more are illegible and enlarge the summary

UNKNOWN_SHAPE_WARNING = (
    "The shapes are not known: no force was measured, so the hits at different points share no scale or sign."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class ShapePlot:
    """One mode shape for one reference sensor, normalised to a maximum magnitude of 1.

    If `wireframe_shape` is set, draw it instead of `grid`. If `warning` is set, it gives the reason
    why the shape must not be interpolated between the points.
    """

    grid: ShapeGrid
    point_names: tuple[str, ...]
    positions_mm: Reals  # (point_count, 2)
    point_values: Complexes  # (point_count,)
    theory_grid: ShapeGrid | None = None
    is_signed: bool = True  # False without a force signal: only magnitudes are known, and none is drawn
    warning: str = ""
    wireframe_shape: WireframeShape | None = None


@dataclass(frozen=True, eq=False)
class _PlotGeometry:
    """The data shared by the plots of all modes that were measured at one point set."""

    interpolator: ShapeInterpolator
    mesh: Wireframe | None  # set where a scalar per point on an axis or a plane would mislead
    aliasing_detector: SpatialAliasingDetector | None


class ShapePlotter:
    """Builds the shape plots of one result, caching the geometry of each point set."""

    def __init__(self, result: Result, plan: Plan, theory: PlateTheory) -> None:
        self._result, self._modes, self._plan, self._theory = result, result.modes, plan, theory
        self._points_by_name = {point.name: point for point in result.points}
        self._geometry_cache: dict[object, _PlotGeometry] = {}

    @cached_property
    def channels(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(value.channel for mode in self._modes for value in mode.shape))

    @cached_property
    def mac_matrix(self) -> Reals | None:
        """The (mode_count, mode_count) auto-MAC; None below 2 modes or 3 DOFs, or for unknown shapes."""
        dofs = dict.fromkeys(
            (value.point, value.channel, value.direction) for mode in self._modes for value in mode.shape
        )
        if len(self._modes) < 2 or len(dofs) < 3 or not all(map(has_consistent_scaling, self._modes)):
            return None
        column_by_dof = {dof: column for column, dof in enumerate(dofs)}
        shapes = np.zeros((len(self._modes), len(dofs)), complex)
        for shape, mode in zip(shapes, self._modes, strict=True):
            columns = [column_by_dof[value.point, value.channel, value.direction] for value in mode.shape]
            shape[columns] = mode.shape_vector
        norms = np.linalg.norm(shapes, axis=1, keepdims=True)
        shapes /= np.maximum(norms, 1e-300)
        inner_products = shapes.conj() @ shapes.T
        return np.asarray(np.abs(inner_products) ** 2)

    @cached_property
    def _references(self) -> list[ReferenceChannels]:
        return group_reference_channels(self._modes)

    def build_plot(
        self, mode_index: int, channel: str | None = None, node_count: int = PLOT_NODE_COUNT
    ) -> ShapePlot | None:
        """Return the mode's plot, or None if it has no shape values.

        `channel` defaults to the reference sensor with the most energy in this mode.
        """
        mode = self._modes[mode_index]
        points, motion = self._extract_motion(mode, channel)
        if not points:
            return None
        geometry = self._get_geometry(points, np.isfinite(motion), node_count)
        motion = np.nan_to_num(motion)
        dominant_axes = np.abs(motion).argmax(axis=1)
        point_values = motion[np.arange(len(motion)), dominant_axes]
        is_signed, warning = has_consistent_scaling(mode), ""
        if not is_signed:
            point_values, warning = np.abs(point_values).astype(complex), UNKNOWN_SHAPE_WARNING
        elif geometry.aliasing_detector:
            warning = geometry.aliasing_detector.get_warning(mode_index)
        grid = geometry.interpolator.interpolate_shape(point_values)
        grid_peak = 0 if warning else np.abs(np.nan_to_num(grid.values)).max()
        peak_magnitude = max(np.abs(point_values).max(), grid_peak) or 1
        wireframe_shape = theory_grid = None
        if geometry.mesh:
            max_vector_norm = np.linalg.norm(motion, axis=1).max() or 1
            wireframe_shape = WireframeShape(geometry.mesh, motion / max_vector_norm, is_resolved=not warning)
        elif node_count == PLOT_NODE_COUNT and channel in (None, self.channels[0]):
            theory_grid = self._compute_theory_grid(mode_index, geometry.interpolator)
        return ShapePlot(
            grid=dataclasses.replace(grid, values=grid.values / peak_magnitude),
            point_names=tuple(point.name for point in points),
            positions_mm=geometry.interpolator.positions_mm,
            point_values=point_values / peak_magnitude,
            theory_grid=theory_grid,
            is_signed=is_signed,
            warning=warning,
            wireframe_shape=wireframe_shape,
        )

    def build_thumbnail(self, mode_index: int) -> dict[str, Any] | None:
        """Return a low-resolution JSON document, or None if the shape is unknown or too detailed."""
        plot = self.build_plot(mode_index, node_count=THUMBNAIL_NODE_COUNT)
        if plot is None or not plot.is_signed:
            return None
        document = _serialize_grid(plot.grid, include_imaginary=False)
        edge_count = len(plot.wireframe_shape.mesh.edges) if plot.wireframe_shape else 0
        element_count = len(plot.point_names) + edge_count
        if (plot.wireframe_shape or plot.warning) and element_count > MAX_THUMBNAIL_ELEMENTS:
            return None
        if plot.wireframe_shape:
            return {**document, "outline": plot.wireframe_shape.build_thumbnail_segments()}
        if plot.warning:
            markers = np.column_stack([plot.positions_mm, plot.point_values.real])
            return {**document, "re": (), "dots": markers.round(2)}
        return document

    def build_shape_document(self, mode_index: int, channel: str | None) -> dict[str, Any] | None:
        """Return the JSON document of the mode's plot, or None if it has no shape values."""
        plot = self.build_plot(mode_index, channel)
        if plot is None:
            return None
        has_multiple_points = len({value.point for value in self._modes[mode_index].shape}) > 1
        point_rows = zip(
            plot.point_names, plot.positions_mm.tolist(), plot.point_values.tolist(), strict=True
        )
        return {
            **_serialize_grid(plot.grid, include_imaginary=True),
            "signed": plot.is_signed,
            "unresolved": plot.warning,
            "points": [
                {"name": name, "x": x, "y": y, "re": round(value.real, 3), "im": round(value.imag, 3)}
                for name, (x, y), value in point_rows
            ],
            "spatial": plot.wireframe_shape.to_document() if plot.wireframe_shape else None,
            "sensors": [reference[0] for reference in self._references] if has_multiple_points else [],
            "theory": _serialize_grid(plot.theory_grid, include_imaginary=False)
            if plot.theory_grid
            else None,
        }

    def _extract_motion(self, mode: Mode, channel: str | None) -> tuple[list[Point], Complexes]:
        """Return the points and their (point_count, 3) motion, with NaN along unmeasured axes."""
        if channel is not None and channel not in self.channels:
            raise InputError(f"The test has no channel {channel!r}; choose from {', '.join(self.channels)}.")
        if len({value.point for value in mode.shape}) == 1:  # a single point: plot one entry per channel
            has_repeated_channel = len({value.channel for value in mode.shape}) < len(mode.shape)
            names = [
                f"{value.channel} {value.direction}" if has_repeated_channel else value.channel
                for value in mode.shape
            ]
            return list(map(Point, names)), np.outer(mode.shape_vector, (0, 0, 1))
        candidates = [reference for reference in self._references if channel in (None, *reference)]
        motion_by_point = get_displacements(mode, select_strongest_reference(mode, candidates))
        points = [self._points_by_name.get(name, Point(name)) for name in motion_by_point]
        motion = np.array(list(motion_by_point.values())).reshape(-1, 3)
        is_measured = np.isfinite(motion)
        if all(point.position_mm for point in points) or is_measured.sum() <= len(points):
            return points, motion
        # Points without coordinates are plotted as a list, with one entry per measured axis.
        names = [f"{points[row].name} {'XYZ'[axis]}" for row, axis in np.argwhere(is_measured)]
        return list(map(Point, names)), np.outer(motion[is_measured], (0, 0, 1))

    def _get_geometry(self, points: Sequence[Point], is_measured: Mask, node_count: int) -> _PlotGeometry:
        key = (tuple(point.name for point in points), is_measured.tobytes(), node_count)
        if key not in self._geometry_cache:
            self._geometry_cache[key] = self._build_geometry(points, is_measured, node_count)
        return self._geometry_cache[key]

    def _build_geometry(self, points: Sequence[Point], is_measured: Mask, node_count: int) -> _PlotGeometry:
        """Return the geometry for `points`, given the (point_count, 3) mask of their measured axes."""
        positions_mm = [point.position_mm for point in points]
        if len(set(positions_mm)) < 2 or not all(positions_mm):
            return _PlotGeometry(ShapeInterpolator(points, node_count), None, None)
        if self._needs_3d_view(points, np.asarray(is_measured.any(axis=0))):
            mesh = build_wireframe(points, self._plan.lines, self._plan.faces)
            interpolator = ShapeInterpolator([Point(point.name) for point in points], node_count)
            is_beam_like = not mesh.faces
        else:
            mesh, interpolator = None, ShapeInterpolator(points, node_count, self._plan.points)
            is_beam_like = interpolator.kind == "line"
        if is_beam_like:
            resolvable_count = count_resolvable_beam_modes(len(points), int(is_measured.sum(axis=1).min()))
        else:
            resolvable_count = count_resolvable_surface_modes(np.array(positions_mm))
        detector = SpatialAliasingDetector(
            self._result, points, resolvable_count, self._theory, self.mac_matrix
        )
        return _PlotGeometry(interpolator, mesh, detector)

    def _needs_3d_view(self, points: Sequence[Point], is_axis_measured: Mask) -> bool:
        """Return False for transverse motion of a beam or a plane, unless the plan outlines the plane."""
        positions_mm = np.array([point.position_mm for point in points])
        centred_mm = positions_mm - positions_mm.mean(axis=0)
        _, singular_values, principal_axes = np.linalg.svd(centred_mm, full_matrices=False)
        spanning_axes = principal_axes[singular_values > MIN_PLANE_ASPECT_RATIO * singular_values[0]]
        rank = len(spanning_axes)
        if rank == 3 or is_axis_measured.sum() > 1 or (rank == 2 and self._plan.faces):
            return True
        if rank == 2 and self._plan.lines and not build_wireframe(points, self._plan.lines).faces:
            return True  # an open frame, with no surface between its members
        has_explicit_direction = any(point.directions for point in points) or not is_axis_measured[2]
        in_span_components = np.abs(spanning_axes @ is_axis_measured)
        return has_explicit_direction and bool(in_span_components.max() > 0.5)

    def _compute_theory_grid(self, mode_index: int, interpolator: ShapeInterpolator) -> ShapeGrid | None:
        """Return the theoretical shape over the measured region, or the whole plate if that is no plane."""
        label, plate = self._theory.labels[mode_index], self._theory.plate
        if label is None or plate is None:
            return None
        if interpolator.kind == "plane":
            extent_mm, nodes_mm = interpolator.extent_mm, interpolator.nodes_mm
            values = label.scale * label.theory_mode.evaluate_shape(nodes_mm[..., 0], nodes_mm[..., 1])
        else:
            extent_mm, values = (0, plate.a_mm, 0, plate.b_mm), label.grid()
        normalised_values = values / np.abs(values).max()
        return ShapeGrid("plane", extent_mm, normalised_values + 0j)


def _serialize_grid(grid: ShapeGrid, *, include_imaginary: bool) -> dict[str, Any]:
    row_count, column_count = grid.values.shape
    values = grid.values.ravel().round(4)
    return {
        "kind": grid.kind,
        "extent_mm": grid.extent_mm,
        "columns": column_count,
        "rows": row_count,
        "re": values.real,
        "im": values.imag if include_imaginary else None,
    }
