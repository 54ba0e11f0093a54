"""The route that generates the points of a beam, disc, cylinder or box. Rectangles use /proposal."""

from typing import Literal

from flask import Blueprint, Response, jsonify

from hrma_lite.modal import templates
from hrma_lite.model.errors import InputError
from hrma_lite.model.geometry import Roving, reverse_directions
from web_ui.api.forms import Form, read_query
from web_ui.api.planning import LengthMm, PointCount, check_point_count

DEFAULT_AND_MIN_COUNTS = {
    "beam": {"columns": (9, 2)},
    "disc": {"columns": (12, 3), "rows": (2, 1)},
    "cylinder": {"columns": (12, 3), "rows": (3, 1)},
    "box": {"columns": (4, 2), "rows": (3, 2), "layers": (3, 2)},
}

PAIRED_MODES_HINT = "A round structure's modes come in close pairs; one fixed point may see only one of each."
HINTS = {
    "beam": "One row of points sees bending, but not torsion.",
    "disc": PAIRED_MODES_HINT,
    "cylinder": PAIRED_MODES_HINT,
}

routes = Blueprint("geometry_templates", __name__)


class TemplateQuery(Form, frozen=True, kw_only=True):
    """For a disc or cylinder, `a_mm` is the diameter, `columns` the points per ring and `rows` the rings."""

    shape: Literal["beam", "disc", "cylinder", "box"]
    a_mm: LengthMm
    b_mm: LengthMm | None = None
    c_mm: LengthMm | None = None
    columns: PointCount | None = None
    rows: PointCount | None = None
    layers: PointCount | None = None
    roving: Roving = "hammer"


@routes.get("/template")
def get_template() -> Response:
    query = read_query(TemplateQuery)
    counts = _resolve_counts(query)
    layout = _build_layout(query, *counts.values())
    points = layout.points if query.roving == "sensor" else tuple(map(reverse_directions, layout.points))
    return jsonify(
        points=points,
        lines=layout.lines,
        faces=layout.faces,
        sensor=layout.reference_point_name,
        sensor_scores=layout.reference_scores,
        mass_ratios=[layout.mass_ratio] * len(points),
        hint=HINTS.get(query.shape),
        **counts,
    )


def _resolve_counts(query: TemplateQuery) -> dict[str, int]:
    """Return the validated `columns`, `rows` and `layers` that the shape uses, with defaults filled in."""
    counts = {}
    for parameter, (default_count, min_count) in DEFAULT_AND_MIN_COUNTS[query.shape].items():
        count = counts[parameter] = getattr(query, parameter) or default_count
        if count < min_count:
            raise InputError(
                f"A {query.shape} requires at least {min_count} points in that direction; "
                f"got {parameter}={count}."
            )
    return counts


def _build_layout(
    query: TemplateQuery, column_count: int, row_count: int = 1, layer_count: int = 1
) -> templates.GeometryTemplate:
    point_count = column_count * row_count * layer_count
    if query.shape == "box":
        point_count -= (column_count - 2) * (row_count - 2) * (layer_count - 2)  # no interior points
    elif query.shape == "disc":
        point_count += 1  # the centre
    check_point_count(point_count)
    if query.shape == "beam":
        return templates.build_beam(query.a_mm, column_count)
    if query.shape == "disc":
        return templates.build_disc(query.a_mm, row_count, column_count)
    if query.shape == "cylinder" and query.b_mm:
        return templates.build_cylinder(query.a_mm, query.b_mm, row_count, column_count)
    if query.shape == "box" and query.b_mm and query.c_mm:
        return templates.build_box(
            (query.a_mm, query.b_mm, query.c_mm), (column_count, row_count, layer_count)
        )
    missing_parameter = "c_mm" if query.b_mm else "b_mm"
    raise InputError(f"{missing_parameter} is missing; give every dimension of the {query.shape}.")
