"""Test planning from a plate's size and material: band, grid, sensor position and record length."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from hrma_lite.model.arrays import Reals
from hrma_lite.model.errors import InputError
from hrma_lite.model.geometry import Point
from hrma_lite.model.material import Material, check_range
from hrma_lite.model.settings import Band
from hrma_lite.plate.model import LENGTH_RANGE_MM, MAX_ASPECT_RATIO, Plate, PlateMode, evaluate_shapes
from hrma_lite.plate.modes import compute_modes_up_to, compute_plate_modes

MAX_MODE_COUNT = 60
LOWER_BAND_FACTOR = 0.6  # times the first frequency; real stiffness and thickness differ from nominal
UPPER_BAND_FACTOR = 1.05
EDGE_INSET_FRACTION = 0.02  # of the shorter side; a hammer cannot strike the edge itself
TARGET_SENSOR_SCORE = 0.2
RECORD_TIME_CONSTANTS = 5
DURATION_RANGE_S = (0.5, 4.0)
NOMINAL_MATERIAL = Material(density_kg_m3=2700, young_pa=70e9, poisson=0.3)
NOMINAL_MODE_COUNT = 8


@dataclass(frozen=True, kw_only=True)
class Proposal:
    """A proposed test. `points` are in row-major order from the origin, and include `sensor`."""

    bands: tuple[Band, ...]
    column_count: int
    row_count: int
    spacing_x_mm: float
    spacing_y_mm: float
    points: tuple[Point, ...]
    sensor: Point
    duration_s: float
    modes: tuple[PlateMode, ...]


def propose_test(plate: Plate, *, mode_count: int = 10, max_hz: float | None = None) -> Proposal:
    """Return a test plan for about `mode_count` modes, or fewer if the bandwidth ends at `max_hz`."""
    if not 1 <= mode_count <= MAX_MODE_COUNT:
        raise InputError(f"mode_count is {mode_count}; give a value from 1 to {MAX_MODE_COUNT}.")
    requested_modes = compute_plate_modes(plate, mode_count)
    first_hz = requested_modes[0].frequency_hz
    high_hz = _round_to_two_digits(UPPER_BAND_FACTOR * requested_modes[-1].frequency_hz, round_up=True)
    if max_hz is not None:
        if not max_hz > first_hz:
            raise InputError(
                f"This plate's first mode is near {first_hz:.0f} Hz, beyond the limit of {max_hz:g} Hz; "
                "increase the sample rate, or test a larger or thinner plate."
            )
        high_hz = min(high_hz, max_hz)
    band = Band(_round_to_two_digits(LOWER_BAND_FACTOR * first_hz, round_up=False), high_hz)
    modes = tuple(
        mode
        for mode in compute_modes_up_to(plate, high_hz, 2 * MAX_MODE_COUNT)
        if band.contains_frequency(mode.frequency_hz)
    )
    column_count, row_count = _choose_grid_size(plate, modes)
    points = lay_grid(plate.a_mm, plate.b_mm, column_count, row_count)
    (x_mm, y_mm), (next_x_mm, next_y_mm) = _get_positions_mm([points[0], points[column_count + 1]]).tolist()
    duration_s = RECORD_TIME_CONSTANTS / plate.estimate_decay_per_s(first_hz)
    return Proposal(
        bands=(band,),
        column_count=column_count,
        row_count=row_count,
        spacing_x_mm=round(next_x_mm - x_mm, 6),
        spacing_y_mm=round(next_y_mm - y_mm, 6),
        points=points,
        sensor=points[int(sensor_scores(modes, points).argmax())],
        duration_s=float(np.clip(math.ceil(2 * duration_s) / 2, *DURATION_RANGE_S)),
        modes=modes,
    )


def _choose_grid_size(plate: Plate, modes: Sequence[PlateMode]) -> tuple[int, int]:
    """Return (column_count, row_count): one point per lobe, plus one against spatial aliasing.

    A column or row is added if every point is near a nodal line of some mode.
    """
    column_count, row_count = max(mode.m for mode in modes) + 2, max(mode.n for mode in modes) + 2
    sizes = sorted(product((column_count, column_count + 1), (row_count, row_count + 1)), key=math.prod)
    scores = [float(sensor_scores(modes, lay_grid(plate.a_mm, plate.b_mm, *size)).max()) for size in sizes]
    min_score = min(TARGET_SENSOR_SCORE, 0.8 * max(scores))
    return next(size for size, score in zip(sizes, scores, strict=True) if score >= min_score)


def make_grid_points(xs_mm: Reals, ys_mm: Reals) -> tuple[Point, ...]:
    """Return the points p1, p2, ... of a rectangular grid in row-major order."""
    positions_mm = ((x, y) for y in ys_mm.tolist() for x in xs_mm.tolist())
    return tuple(Point(f"p{number}", x, y) for number, (x, y) in enumerate(positions_mm, start=1))


def lay_grid(a_mm: float, b_mm: float, columns: int, rows: int) -> tuple[Point, ...]:
    """Return grid points in row-major order, inset from the edges. A count of 1 gives the centre line."""
    check_range("Side A (a_mm)", a_mm, LENGTH_RANGE_MM, "mm")
    check_range("Side B (b_mm)", b_mm, LENGTH_RANGE_MM, "mm")
    if min(columns, rows) < 1:
        raise InputError(f"The grid has {columns} columns and {rows} rows; give at least 1 of each.")
    inset_mm = EDGE_INSET_FRACTION * min(a_mm, b_mm)
    return make_grid_points(
        _compute_grid_coordinates(a_mm, inset_mm, columns), _compute_grid_coordinates(b_mm, inset_mm, rows)
    )


def sensor_scores(modes: Sequence[PlateMode], points: Sequence[Point]) -> Reals:
    """Return for each point the minimum over `modes` of |shape| / max |shape|, which is 0 on a nodal line."""
    if not modes or not points:
        return np.ones(len(points))
    plate = modes[0].plate
    fractions = np.linspace(0, 1, 33)
    peak_amplitudes = np.abs(
        evaluate_shapes(modes, fractions * plate.a_mm, fractions[:, None] * plate.b_mm)
    ).max(axis=(1, 2))
    relative_amplitudes = (
        np.abs(evaluate_shapes(modes, *_get_positions_mm(points).T)) / peak_amplitudes[:, None]
    )
    # Rounded, so that symmetric points tie and argmax selects the first.
    return np.asarray(np.round(relative_amplitudes.min(axis=0).clip(max=1), 6))


def compute_nominal_modes(a_mm: float, b_mm: float) -> tuple[PlateMode, ...]:
    """Return modes whose shapes, but not frequencies, hold for any thin isotropic plate of this size.

    There are none if the plate is too narrow or too small for plate theory.
    """
    short_mm, long_mm = sorted((a_mm, b_mm))
    thickness_mm = max(short_mm / 100, LENGTH_RANGE_MM[0])
    if long_mm > MAX_ASPECT_RATIO * short_mm or thickness_mm >= short_mm:
        return ()
    return tuple(compute_plate_modes(Plate(a_mm, b_mm, thickness_mm, NOMINAL_MATERIAL), NOMINAL_MODE_COUNT))


def select_observable_modes(
    modes: Sequence[PlateMode], column_count: int, row_count: int
) -> tuple[PlateMode, ...]:
    """Return the `modes` that move on the grid. A single row or column is a nodal line of the odd modes."""
    return tuple(
        mode for mode in modes if (column_count > 1 or mode.m % 2 == 0) and (row_count > 1 or mode.n % 2 == 0)
    )


def compute_mass_ratios(modes: Sequence[PlateMode], points: Sequence[Point]) -> Reals:
    """Return for each point the plate's mass over the smallest modal mass there among `modes`."""
    shapes = evaluate_shapes(modes, *_get_positions_mm(points).T)
    return np.asarray(modes[0].plate.mass_kg * np.max(shapes**2, axis=0))


def _get_positions_mm(points: Sequence[Point]) -> Reals:
    """Return the (points, 2) coordinates, or raise InputError if one is missing."""
    for point in points:
        if point.x_mm is None or point.y_mm is None:
            raise InputError(f"The point {point.name!r} has no position; give its x_mm and y_mm.")
    return np.array([(point.x_mm, point.y_mm) for point in points])


def _compute_grid_coordinates(side_mm: float, inset_mm: float, count: int) -> Reals:
    """Return `count` centred coordinates in mm. A spacing of 20 mm or more is rounded down to whole mm."""
    spacing_mm = (side_mm - 2 * inset_mm) / max(1, count - 1)
    if spacing_mm >= 20:
        spacing_mm = math.floor(spacing_mm)
    return np.round(side_mm / 2 + spacing_mm * (np.arange(count) - (count - 1) / 2), 6)


def _round_to_two_digits(value: float, *, round_up: bool) -> float:
    """Round `value` up or down to two significant digits."""
    exponent = math.floor(math.log10(value)) - 1
    mantissa = value / 10.0**exponent
    return float(f"{math.ceil(mantissa) if round_up else math.floor(mantissa)}e{exponent}")
