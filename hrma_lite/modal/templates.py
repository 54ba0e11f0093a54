"""Measurement geometries for a beam, disc, cylinder and box. Directions are outward normals."""

import dataclasses
import itertools
import math
from dataclasses import dataclass

import numpy as np

from hrma_lite.model.arrays import Reals
from hrma_lite.model.geometry import AXES, Point, negate_direction, validate_axes

type PointSequences = tuple[tuple[str, ...], ...]


BEAM_MODE_COUNT = 4
DISC_NODAL_RADII = (0.0, 0.39, 0.68, 0.78, 0.84)  # of a free disc's lowest modes, as fractions of its radius
# The box's reference, as fractions of its face's longer and shorter side. They are off the centre lines and
# the diagonals, and a sine of up to six half-waves has there at least 0.43 of its peak.
BOX_REFERENCE_FRACTIONS = (2 / 7, 3 / 7)
BOX_EDGE_SCORE = 0.02  # the walls bend while the edges barely move
MAX_SYMMETRIC_SIDE_RATIO = 1.05


@dataclass(frozen=True)
class GeometryTemplate:
    """The points, lines and faces of a standard geometry, with estimates for a free, thin structure."""

    points: tuple[Point, ...]
    reference_point_name: str  # a point with the highest score
    reference_scores: tuple[
        float, ...
    ]  # per point: 0 on a low mode's nodal line or a symmetry plane, up to 1
    mass_ratio: float  # the structure's mass / the smallest modal mass of a low mode
    lines: PointSequences = ()
    faces: PointSequences = ()


def build_beam(length_mm: float, point_count: int) -> GeometryTemplate:
    """Return `point_count` equally spaced points along the x axis."""
    fractions = np.linspace(0, 1, point_count)
    points = tuple(_make_point(index, x_mm, 0, 0) for index, x_mm in enumerate(length_mm * fractions))
    scores = _round_scores(_score_beam_positions(fractions))
    return GeometryTemplate(
        points, points[-1].name, scores, 4.0, lines=(tuple(point.name for point in points),)
    )


def build_disc(diameter_mm: float, ring_count: int, spoke_count: int) -> GeometryTemplate:
    """Return a disc centred on the origin. The points are the centre, then each ring outwards."""
    positions = [(0.0, 0.0)] + [
        (radius_mm * cos, radius_mm * sin)
        for radius_mm in np.linspace(0, diameter_mm / 2, ring_count + 1)[1:]
        for cos, sin in _sample_unit_circle(spoke_count)
    ]
    points = tuple(_make_point(index, x_mm, y_mm, 0) for index, (x_mm, y_mm) in enumerate(positions))
    names = np.array([point.name for point in points[1:]]).reshape(ring_count, spoke_count)
    triangle_fan = tuple(
        (points[0].name, *pair) for pair in itertools.pairwise([*names[0].tolist(), names[0, 0].item()])
    )
    radius_fractions = np.hypot(*np.transpose(positions)) / (diameter_mm / 2)
    nodal_distances = np.abs(radius_fractions[:, None] - DISC_NODAL_RADII).min(axis=1)
    # Modes with nodal diameters grow at least as the square of the radius.
    scores = np.minimum(radius_fractions**2, nodal_distances / (1 - DISC_NODAL_RADII[-1]))
    faces = triangle_fan + _build_quadrilaterals(_close_rings(names).T)
    return GeometryTemplate(points, names[-1, 0].item(), _round_scores(scores), 8.0, faces=faces)


def build_cylinder(
    diameter_mm: float, length_mm: float, ring_count: int, spoke_count: int
) -> GeometryTemplate:
    """Return a cylinder along the z axis. Local X is tangential, Y axial and Z radial."""
    positions = itertools.product(np.linspace(0, length_mm, ring_count), _sample_unit_circle(spoke_count))
    points = tuple(
        dataclasses.replace(
            _make_point(index, diameter_mm / 2 * cos, diameter_mm / 2 * sin, z_mm),
            directions=("Z",),
            axes=validate_axes([(-sin, cos, 0), (0, 0, 1), (cos, sin, 0)]),
        )
        for index, (z_mm, (cos, sin)) in enumerate(positions)
    )
    names = _close_rings(np.array([point.name for point in points]).reshape(ring_count, spoke_count))
    scores = np.repeat(_score_beam_positions(np.linspace(0, 1, ring_count)), spoke_count)
    return GeometryTemplate(
        points,
        names[-1, 0].item(),
        _round_scores(scores),
        6.0,
        tuple(map(tuple, names.tolist())),
        _build_quadrilaterals(names),
    )


def build_box(size_mm: tuple[float, float, float], point_counts: tuple[int, int, int]) -> GeometryTemplate:
    """Return the surface points of a box with one corner at the origin.

    `point_counts` is the number of points along x, y and z. A point on an edge or corner has the normal of
    each adjacent face as a direction. The grid is regular except for the reference point, because a regular
    grid may have no point inside a face that is off the symmetry planes.
    """
    reference_indices, reference_fractions = _locate_box_reference(size_mm, point_counts)
    names = np.full(point_counts, "", object)
    points: list[Point] = []
    scores: list[float] = []
    for k, j, i in np.ndindex(point_counts[::-1]):
        normals = tuple(
            axis if index else negate_direction(axis)
            for axis, index, count in zip(AXES, (i, j, k), point_counts, strict=True)
            if index in (0, count - 1)
        )
        if normals:
            is_reference = (i, j, k) == reference_indices
            fractions = (
                reference_fractions if is_reference else np.divide((i, j, k), np.subtract(point_counts, 1))
            )
            point = _make_point(len(points), *(fractions * size_mm))
            points.append(dataclasses.replace(point, directions=normals))
            edge_factor = 1 if len(normals) == 1 else BOX_EDGE_SCORE
            scores.append(1.0 if is_reference else edge_factor * _score_box_position(fractions, size_mm))
            names[i, j, k] = point.name
    faces: PointSequences = ()
    for axis in range(3):
        sides = names.transpose(axis, (axis + 1) % 3, (axis + 2) % 3)
        faces += _build_quadrilaterals(sides[0]) + _build_quadrilaterals(sides[-1].T)
    short_mm, middle_mm, long_mm = sorted(size_mm)
    # The modal mass of the largest wall, simply supported, is a quarter of that wall's mass.
    mass_ratio = 8 * (1 + short_mm / long_mm + short_mm / middle_mm)
    return GeometryTemplate(
        tuple(points),
        points[int(np.argmax(scores))].name,
        _round_scores(np.array(scores)),
        mass_ratio,
        faces=faces,
    )


def _locate_box_reference(
    size_mm: tuple[float, float, float], point_counts: tuple[int, int, int]
) -> tuple[tuple[int, ...] | None, Reals]:
    """Return the reference's grid indices and (3,) fractional position in the largest face with inner points.

    The indices are None if every point lies on an edge.
    """
    fractions = np.ones(3)
    long_to_short_axes = sorted(range(3), key=lambda axis: -size_mm[axis])
    face_axes = [axis for axis in long_to_short_axes if point_counts[axis] > 2][:2]
    if len(face_axes) < 2:
        return None, fractions
    indices = [count - 1 for count in point_counts]
    for axis, fraction in zip(face_axes, BOX_REFERENCE_FRACTIONS, strict=True):
        indices[axis] = round(fraction * indices[axis])
        fractions[axis] = fraction
    return tuple(indices), fractions


def _score_box_position(fractions: Reals, size_mm: tuple[float, float, float]) -> float:
    """Return up to 0.9, in proportion to the distance of the (3,) `fractions` from the symmetry planes."""
    offsets = np.abs(fractions - 0.5)
    distances = offsets.tolist()
    for first, second in itertools.combinations(range(3), 2):
        sides_mm = (size_mm[first], size_mm[second])
        if max(sides_mm) <= MAX_SYMMETRIC_SIDE_RATIO * min(sides_mm):  # the diagonal planes of a square
            distances.append(abs(offsets[first] - offsets[second]))
    return min(0.9, 4 * float(min(distances)))


def _score_beam_positions(fractions: Reals) -> Reals:
    """Return the smallest |shape| / |shape at an end| among a free beam's first modes at each position."""
    orders = np.arange(1, BEAM_MODE_COUNT + 1)[:, None]
    wavenumbers = (orders + 0.5) * np.pi
    phases: Reals = wavenumbers * fractions
    end_terms: Reals = np.exp(-phases) - (-1.0) ** orders * np.exp(phases - wavenumbers)
    shapes: Reals = np.cos(phases) - np.sin(phases) + end_terms
    return np.asarray(np.abs(shapes).min(axis=0) / 2)


def _round_scores(scores: Reals) -> tuple[float, ...]:
    """Return `scores` rounded, so that symmetric points tie."""
    return tuple(scores.round(2).tolist())


def _make_point(index: int, *position_mm: float) -> Point:
    return Point(f"p{index + 1}", *(round(float(value), 3) + 0.0 for value in position_mm))


def _sample_unit_circle(count: int) -> list[tuple[float, float]]:
    """Return (cos, sin) of `count` equally spaced angles."""
    return [(math.cos(math.tau * step / count), math.sin(math.tau * step / count)) for step in range(count)]


def _close_rings(names: np.ndarray) -> np.ndarray:
    """Return the (rings, spokes) grid with its first column repeated at the end."""
    return np.hstack([names, names[:, :1]])


def _build_quadrilaterals(names: np.ndarray) -> PointSequences:
    """Return the cells of a grid of point names, anticlockwise if columns go right and rows go up."""
    corners = [names[:-1, :-1], names[:-1, 1:], names[1:, 1:], names[1:, :-1]]
    return tuple(zip(*(corner.ravel().tolist() for corner in corners), strict=True))
