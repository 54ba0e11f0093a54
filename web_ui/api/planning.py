"""Routes that plan and create a test: the material catalogue, grid proposals and points files."""

import dataclasses
from collections import Counter
from typing import Annotated

import msgspec
from flask import Blueprint, Response, jsonify, request

from hrma_lite.modal.wireframe import build_wireframe
from hrma_lite.model.errors import InputError
from hrma_lite.model.geometry import Axes, Point, Roving, parse_direction, validate_axes
from hrma_lite.model.plan import MAX_NAME_CHARACTERS, Plan
from hrma_lite.model.validation_errors import describe_validation_error
from hrma_lite.plate import MATERIALS, Material, Plate, get_material, lay_grid, propose_test, sensor_scores
from hrma_lite.plate.proposal import compute_mass_ratios, compute_nominal_modes, select_observable_modes
from web_ui import limits
from web_ui.api.context import get_context, get_registry, get_workspace
from web_ui.api.forms import (
    Bands,
    Form,
    check_bands_within_bandwidth,
    get_max_source_frequency_hz,
    read_json,
    read_query,
    validate_name,
)
from web_ui.presentation import build_plate_from_plan

type LengthMm = Annotated[float, msgspec.Meta(gt=0, le=limits.MAX_SIZE_MM)]
type CoordinateMm = Annotated[float, msgspec.Meta(ge=-limits.MAX_SIZE_MM, le=limits.MAX_SIZE_MM)]
type PointCount = Annotated[int, msgspec.Meta(ge=1, le=limits.MAX_PLANNED_POINTS)]
type Polylines = tuple[tuple[str, ...], ...]  # each is a sequence of point names

MAX_POLYLINE_VERTICES = 20 * limits.MAX_PLANNED_POINTS  # every shape plot draws all of them
DEFAULT_GRID_SIZE = (5, 4)  # points along the longer and the shorter side, without plate theory
SINGLE_ROW_HINT = (
    "One row of points on the centre line sees bending, but not torsion. For that, use two rows."
)

routes = Blueprint("planning", __name__)


class PointForm(Form, frozen=True, kw_only=True):
    name: str
    x_mm: CoordinateMm | None = None
    y_mm: CoordinateMm | None = None
    z_mm: CoordinateMm | None = None
    directions: Annotated[tuple[str, ...], msgspec.Meta(max_length=6)] = ()
    axes: Axes | None = None

    def to_point(self) -> Point:
        return Point(
            validate_name(self.name, "each point"),
            self.x_mm,
            self.y_mm,
            self.z_mm,
            directions=tuple(dict.fromkeys(map(parse_direction, self.directions))),
            axes=None if self.axes is None else validate_axes(self.axes),
        )


class PlanForm(Form, frozen=True, kw_only=True):
    name: str
    points: tuple[PointForm, ...] = ()
    hits_per_point: Annotated[int, msgspec.Meta(ge=1, le=limits.MAX_HITS_PER_POINT)] = 1
    bands: Bands = ()
    sensor: str | PointForm | None = None
    size_mm: tuple[LengthMm, LengthMm] | None = None
    thickness_mm: LengthMm | None = None
    material: str | Material | None = None
    roving: Roving = "hammer"
    lines: Polylines = ()
    faces: Polylines = ()
    record_s: Annotated[float, msgspec.Meta(gt=0, le=1e6)] | None = None


class ProposalQuery(Form, frozen=True, kw_only=True):
    a_mm: LengthMm
    b_mm: LengthMm
    thickness_mm: LengthMm | None = None
    material: str | None = None  # a catalogue name, or a `Material` as JSON
    columns: PointCount | None = None
    rows: PointCount | None = None
    mode_count: int = 10


@routes.get("/catalogue")
def get_catalogue() -> Response:
    return get_context().serve_cached(
        "catalogue",
        lambda: {
            "materials": list(MATERIALS.values()),
            "demo_presets": _list_demo_presets(),
            "damping_factors": limits.DAMPING_FACTOR_RANGE,
            "max_points": limits.MAX_PLANNED_POINTS,
            "max_hits_per_point": limits.MAX_HITS_PER_POINT,
            "max_name_characters": MAX_NAME_CHARACTERS,
            "max_upload_bytes": limits.MAX_WORKSPACE_UPLOAD_BYTES
            if get_workspace()
            else limits.MAX_UPLOAD_BYTES,
        },
        version=get_context().station.demo is None,
    )


@routes.get("/proposal")
def get_proposal() -> Response:
    query = read_query(ProposalQuery)
    max_frequency_hz = get_max_source_frequency_hz(get_context().station.get_status().health)
    # The unit's cache, so that a whole class shares each proposal.
    return get_registry().unit_context.serve_cached_slow(
        ("proposal", query, max_frequency_hz),
        lambda: _build_proposal_document(query, max_frequency_hz),
        version="constant",
    )


@routes.post("/points")
def parse_points_upload() -> Response:
    from hrma_lite.formats.interpret.points.points_file import parse_points

    filename = request.args.get("name", "points.csv")[-MAX_NAME_CHARACTERS:]
    with get_context().request_limiter.acquire_slot():
        points_file = parse_points(request.get_data(), filename)
        points, lines = points_file.points, points_file.lines
        check_point_count(len(points))
        # Non-planar points need edges to show depth.
        if not lines and len({point.z_mm or 0 for point in points}) > 1:
            located_points = [point for point in points if point.position_mm]
            lines = tuple(
                (located_points[start_index].name, located_points[end_index].name)
                for start_index, end_index in build_wireframe(located_points).edges
            )
    return jsonify(points=points, lines=lines, notes=points_file.diagnostic_statements)


@routes.post("/tests")
def create_test() -> tuple[Response, int]:
    station = get_context().station
    plan = _build_plan(read_json(PlanForm))
    check_bands_within_bandwidth(plan.bands, station.get_status().health)
    return jsonify(id=station.create_test(plan)), 201


def check_point_count(point_count: int) -> None:
    if point_count > limits.MAX_PLANNED_POINTS:
        raise InputError(
            f"There are {point_count} points and the limit is {limits.MAX_PLANNED_POINTS}; use fewer."
        )


def _list_demo_presets() -> tuple[str, ...]:
    if get_context().station.demo is None:
        return ()
    from hrma_lite.simulation.frame import BRACKET_PRESETS
    from hrma_lite.simulation.plate import PLATE_PRESETS

    return (*PLATE_PRESETS, *BRACKET_PRESETS)


def _build_plan(form: PlanForm) -> Plan:
    """Validate `form` and return its plan. Unknown points are dropped from lines, as are faces with one."""
    check_point_count(len(form.points))
    points = tuple(map(PointForm.to_point, form.points))
    points_by_name = {point.name: point for point in points}
    if len(points_by_name) < len(points):
        duplicate_name, _ = Counter(point.name for point in points).most_common(1)[0]
        raise InputError(f"Two points have the same name {duplicate_name!r}; give each a unique name.")
    vertex_count = sum(map(len, form.lines + form.faces))
    if vertex_count > MAX_POLYLINE_VERTICES:
        raise InputError(
            f"`lines` and `faces` list {vertex_count} points and the limit is {MAX_POLYLINE_VERTICES}; "
            "use fewer."
        )
    plan = Plan(
        sensor=_resolve_sensor(form.sensor, points_by_name),
        name=validate_name(form.name, "the test"),
        points=points,
        hits_per_point=form.hits_per_point,
        bands=form.bands,
        size_mm=form.size_mm,
        thickness_mm=form.thickness_mm,
        material=get_material(form.material) if isinstance(form.material, str) else form.material,
        roving=form.roving,
        lines=tuple(tuple(name for name in line if name in points_by_name) for line in form.lines),
        faces=tuple(face for face in form.faces if len(face) > 2 and set(face) <= points_by_name.keys()),
        record_s=form.record_s,
    )
    if isinstance(form.sensor, PointForm) and len(form.sensor.directions) > 1:
        raise InputError(
            f"`sensor` has the directions {', '.join(form.sensor.directions)}; give it at most one direction."
        )
    build_plate_from_plan(plan)  # raises InputError for invalid plate dimensions
    for point in (*plan.points, *filter(None, [plan.sensor])):
        _check_point_on_panel(point, plan.size_mm)
    return plan


def _resolve_sensor(sensor: str | PointForm | None, points_by_name: dict[str, Point]) -> Point | None:
    """Return the point of the fixed sensor or hammer, with at most one direction."""
    if sensor is None:
        return None
    if isinstance(sensor, str) and sensor not in points_by_name:
        raise InputError(f"`sensor` is {sensor!r}, which is none of the points; check the name.")
    point = points_by_name[sensor] if isinstance(sensor, str) else sensor.to_point()
    return dataclasses.replace(point, directions=point.directions[:1])


def _check_point_on_panel(point: Point, size_mm: tuple[float, float] | None) -> None:
    x_mm, y_mm = point.x_mm or 0, point.y_mm or 0
    if size_mm and not (0 <= x_mm <= size_mm[0] and 0 <= y_mm <= size_mm[1]):
        raise InputError(
            f"Point {point.name!r} at ({x_mm:g}, {y_mm:g}) mm lies off the "
            f"{size_mm[0]:g} × {size_mm[1]:g} mm panel; measure from a corner, or omit the size."
        )


def _build_proposal_document(query: ProposalQuery, max_frequency_hz: float | None) -> object:
    """Return a proposed grid and sensor point; with material and thickness, also bands and modes."""
    proposal = None
    column_count, row_count = DEFAULT_GRID_SIZE if query.a_mm >= query.b_mm else DEFAULT_GRID_SIZE[::-1]
    if query.material and query.thickness_mm:
        plate = Plate(query.a_mm, query.b_mm, query.thickness_mm, _parse_material_parameter(query.material))
        proposal = propose_test(plate, mode_count=query.mode_count, max_hz=max_frequency_hz)
        column_count, row_count = proposal.column_count, proposal.row_count
    column_count, row_count = query.columns or column_count, query.rows or row_count
    check_point_count(column_count * row_count)
    points = lay_grid(query.a_mm, query.b_mm, column_count, row_count)
    all_modes = proposal.modes if proposal else compute_nominal_modes(query.a_mm, query.b_mm)
    modes = select_observable_modes(all_modes, column_count, row_count)
    scores = sensor_scores(modes, points).round(3)
    return {
        "columns": column_count,
        "rows": row_count,
        "points": points,
        "sensor": points[scores.argmax()].name,
        "sensor_scores": scores,
        "mass_kg": plate.mass_kg if proposal else None,
        "mass_ratios": compute_mass_ratios(modes, points).round(2) if modes else None,
        "hint": SINGLE_ROW_HINT if len(modes) < len(all_modes) else None,
        "bands": proposal.bands if proposal else (),
        "record_s": proposal.duration_s if proposal else None,
        "modes": [
            {"m": mode.m, "n": mode.n, "frequency_hz": mode.frequency_hz} for mode in modes if proposal
        ],
    }


def _parse_material_parameter(text: str) -> Material:
    """Return the material for a catalogue name or a JSON object."""
    if not text.startswith("{"):
        return get_material(text)
    try:
        return msgspec.json.decode(text, type=Material)
    except msgspec.DecodeError as error:
        raise InputError(f"Cannot use the material: {describe_validation_error(error)}.") from None
