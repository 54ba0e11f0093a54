"""Universal File geometry: nodes, local coordinate systems, trace lines and elements."""

import io
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hrma_lite.formats import limits
from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode
from hrma_lite.formats.error_context import wrap_parse_errors
from hrma_lite.formats.readers.uff_datasets import (
    ELEMENTS_DATASET,
    MATRIX_SYSTEMS_DATASET,
    NODE_DATASETS,
    POINT_SYSTEMS_DATASET,
    TRACE_LINE_DATASET,
    UNITS_DATASET,
    read_uff_datasets,
)
from hrma_lite.model.arrays import Reals
from hrma_lite.model.errors import InputError
from hrma_lite.model.geometry import GLOBAL_AXES, Point, validate_axes

CYLINDRICAL, SPHERICAL = 1, 2
LOCAL_NODES_DATASET = 15  # dataset 2411 always uses global coordinates


@dataclass(frozen=True, eq=False)
class _CoordinateSystem:
    """A coordinate system. The rows of `axes`, shape (3, 3), are its unit vectors in the global system."""

    system_type: int
    origin: Reals
    axes: Reals

    def to_global(self, coordinates: Reals) -> Reals:
        """Return the global (x, y, z) of (x, y, z), (r, theta, z) or (r, theta, phi) in degrees."""
        radius, (theta, phi) = coordinates[0], np.radians(coordinates[1:])
        if self.system_type == CYLINDRICAL:
            coordinates = np.array([radius * np.cos(theta), radius * np.sin(theta), coordinates[2]])
        elif self.system_type == SPHERICAL:
            coordinates = radius * _compute_spherical_axes(theta, phi)[0]
        return np.asarray(self.origin + coordinates @ self.axes)

    def compute_local_axes(self, position: Reals) -> Reals:
        """Return the (3, 3) local unit vectors at the global `position`, one row per coordinate."""
        x, y, z = self.axes @ (position - self.origin)
        azimuth_rad = math.atan2(y, x)
        if self.system_type == CYLINDRICAL:
            cos, sin = math.cos(azimuth_rad), math.sin(azimuth_rad)
            return np.asarray(np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]) @ self.axes)
        if self.system_type == SPHERICAL:
            return np.asarray(
                _compute_spherical_axes(math.atan2(math.hypot(x, y), z), azimuth_rad) @ self.axes
            )
        return self.axes


GLOBAL_SYSTEM = _CoordinateSystem(0, np.zeros(3), np.eye(3))


class UffGeometry:
    """Accumulates units and geometry from UFF datasets, and ignores other dataset types."""

    def __init__(self, max_node_count: int = limits.MAX_POINT_COUNT) -> None:
        self._max_node_count = max_node_count
        self.units_per_metre = self.units_per_newton = 1.0  # a file that states no units is in SI
        self.lines: list[tuple[str, ...]] = []
        # (node number, definition system, displacement system, coordinates)
        self._nodes: list[tuple[int, int, int, Reals]] = []
        self._systems: dict[int, _CoordinateSystem] = {}

    def add_dataset(self, dataset: dict[str, Any]) -> None:
        dataset_type = dataset["type"]
        with wrap_parse_errors("UFF file"):
            if dataset_type == UNITS_DATASET and min(dataset["length"], dataset["force"]) > 0:
                self.units_per_metre, self.units_per_newton = dataset["length"], dataset["force"]
            elif dataset_type in NODE_DATASETS:
                self._add_nodes(dataset)
            elif dataset_type == TRACE_LINE_DATASET:  # node 0 starts a new polyline
                polylines = itertools.groupby(map(int, dataset["nodes"]), key=bool)
                self.lines += [tuple(map(str, nodes)) for is_polyline, nodes in polylines if is_polyline]
            elif dataset_type == ELEMENTS_DATASET:
                self._add_outlines(dataset)
            elif dataset_type == POINT_SYSTEMS_DATASET:
                self._add_systems_by_points(dataset)
            elif dataset_type == MATRIX_SYSTEMS_DATASET:
                fields = (dataset[key] for key in ("CS_sys_labels", "CS_types", "CS_matrices"))
                for number, system_type, matrix in zip(*fields, strict=True):
                    self._systems[number] = _CoordinateSystem(system_type, matrix[3], matrix[:3])

    @np.errstate(all="ignore")  # non-finite positions and axes are checked below
    def build_points(self) -> list[Point]:
        """Return the nodes that have finite coordinates, as points in global millimetres."""
        points = []
        for number, definition_system, displacement_system, coordinates in self._nodes:
            position = self._systems.get(definition_system, GLOBAL_SYSTEM).to_global(coordinates)
            if not np.isfinite(position).all():
                continue
            axes = validate_axes(
                self._systems.get(displacement_system, GLOBAL_SYSTEM).compute_local_axes(position)
            )
            x_mm, y_mm, z_mm = ((position * 1e3 / self.units_per_metre).round(6) + 0.0).tolist()
            points.append(Point(str(number), x_mm, y_mm, z_mm, axes=None if axes == GLOBAL_AXES else axes))
        return points

    @property
    def diagnostics(self) -> list[Diagnostic]:
        # Programs number the global system 0 or 1, and often omit it.
        missing_systems = {number for _, *system_numbers, _ in self._nodes for number in system_numbers} - {
            0,
            1,
            *self._systems,
        }
        statement = (
            "its nodes refer to coordinate systems that it does not define, so the global one is used."
        )
        return [Diagnostic(DiagnosticCode.COORDINATE_SYSTEM_MISSING, statement)] if missing_systems else []

    def _add_nodes(self, dataset: dict[str, Any]) -> None:
        node_count = len(self._nodes) + len(dataset["node_nums"])
        limits.check_count(node_count, self._max_node_count, "nodes", "export only the measured nodes")
        fields = (dataset[key] for key in ("node_nums", "def_cs", "disp_cs", "x", "y", "z"))
        for number, definition_system, displacement_system, *coordinates in zip(*fields, strict=True):
            definition_system = definition_system if dataset["type"] == LOCAL_NODES_DATASET else 0
            self._nodes.append(
                (int(number), int(definition_system), int(displacement_system), np.array(coordinates))
            )

    def _add_outlines(self, dataset: dict[Any, Any]) -> None:
        """Add closed outlines of rods, triangles and quadrilaterals to `lines`, for drawing faces."""
        for descriptor, elements in dataset.items():
            if isinstance(descriptor, int) and descriptor < 100:  # the rest are solids, springs and masses
                outlines = [tuple(map(str, element["nodes_nums"])) for element in elements]
                self.lines += [(*nodes, nodes[0]) for nodes in outlines if 2 <= len(nodes) <= 4]

    def _add_systems_by_points(self, dataset: dict[str, Any]) -> None:
        keys = ("cs_num", "cs_type", "ref_cs_num", "ref_o", "x_point", "xz_point")
        for number, system_type, parent_system, *defining_points in zip(
            *(dataset[key] for key in keys), strict=True
        ):
            origin, x_axis_point, xz_plane_point = map(
                self._systems.get(int(parent_system), GLOBAL_SYSTEM).to_global, defining_points
            )
            x_axis, y_axis = x_axis_point - origin, np.cross(xz_plane_point - origin, x_axis_point - origin)
            if not np.linalg.norm(y_axis) > 0:
                raise InputError(
                    f"its coordinate system {number:.0f} is defined by three collinear points; correct it."
                )
            axes = np.array([x_axis, y_axis, np.cross(x_axis, y_axis)])
            self._systems[int(number)] = _CoordinateSystem(
                int(system_type), origin, axes / np.linalg.norm(axes, axis=1)[:, None]
            )


def parse_geometry(data: bytes) -> UffGeometry:
    geometry = UffGeometry()
    for dataset in read_uff_datasets(io.BytesIO(data)):
        geometry.add_dataset(dataset)
    if not geometry.build_points():
        raise InputError("this UFF file has no nodes; export it with its geometry (dataset 15 or 2411).")
    return geometry


def _compute_spherical_axes(polar_angle_rad: float, azimuth_rad: float) -> Reals:
    """Return the radial, polar and azimuthal unit vectors as the rows of a (3, 3) array."""
    xy_direction = np.array([math.cos(azimuth_rad), math.sin(azimuth_rad), 0])
    z_axis, cos, sin = np.array([0, 0, 1]), math.cos(polar_angle_rad), math.sin(polar_angle_rad)
    radial_axis: Reals = sin * xy_direction + cos * z_axis
    polar_axis: Reals = cos * xy_direction - sin * z_axis
    return np.array([radial_axis, polar_axis, np.cross(z_axis, xy_direction)])
