"""Routes that control the demo's simulated hammer and plate."""

from typing import Annotated

import msgspec
from flask import Blueprint, Response

from web_ui.api.context import get_context, make_empty_response
from web_ui.api.forms import Form, read_json
from web_ui.api.planning import CoordinateMm
from web_ui.limits import DAMPING_FACTOR_RANGE
from web_ui.station.demo import DemoProtocol
from web_ui.station.records.errors import NotFoundError
from web_ui.station.records.status import TapStyle

type DampingFactor = Annotated[float, msgspec.Meta(ge=DAMPING_FACTOR_RANGE[0], le=DAMPING_FACTOR_RANGE[1])]

routes = Blueprint("demo", __name__)


class TapForm(Form, frozen=True, kw_only=True):
    x_mm: CoordinateMm
    y_mm: CoordinateMm
    style: TapStyle = "good"
    point: str | None = None  # selects between points with equal x_mm and y_mm


class PlateForm(Form, frozen=True, kw_only=True):
    preset: str | None = None
    damping_factor: DampingFactor = 1.0


@routes.post("/demo/tap")
def simulate_tap() -> Response:
    form = read_json(TapForm)
    _get_demo().tap_point(form.x_mm, form.y_mm, form.style, form.point)
    return make_empty_response()


@routes.post("/demo/complete")
def complete_test() -> Response:
    _get_demo().complete_test()
    return make_empty_response()


@routes.post("/demo/plate")
def configure_plate() -> Response:
    form = read_json(PlateForm)
    _get_demo().configure_structure(form.preset, form.damping_factor)
    return make_empty_response()


def _get_demo() -> DemoProtocol:
    demo = get_context().station.demo
    if demo is None:
        raise NotFoundError("This unit has no simulated plate; start it with `hrma demo`.")
    return demo
