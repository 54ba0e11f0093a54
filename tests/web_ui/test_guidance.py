"""The reference point that is proposed for each geometry, and the predicted effect of the sensor's mass."""

import numpy as np
import pytest

from tests.web_ui.stub_station import StubStation
from web_ui import create_app

WARNING_THRESHOLD = 0.1  # the page warns below it


def request_layout(query):
    layout = create_app(StubStation()).test_client().get(f"/api/v1/{query}").json
    index = [point["name"] for point in layout["points"]].index(layout["sensor"])
    return layout, layout["points"][index], index


@pytest.mark.parametrize("counts", ["", "&columns=3&rows=3&layers=3", "&columns=5&rows=5&layers=2"])
@pytest.mark.parametrize("size_mm", [(300, 200, 150), (200, 200, 200), (100, 150, 400)])
def test_get_template_puts_box_reference_inside_face_and_off_symmetry_planes(size_mm, counts):
    layout, point, index = request_layout(
        "template?shape=box&a_mm={}&b_mm={}&c_mm={}".format(*size_mm) + counts
    )
    offsets = np.sort(np.abs(np.divide([point["x_mm"], point["y_mm"], point["z_mm"]], size_mm) - 0.5))
    assert len(point["directions"]) == 1
    assert np.diff([0, *offsets]).min() > 0.05  # from the centre planes and from the diagonal planes
    assert layout["sensor_scores"][index] > WARNING_THRESHOLD


@pytest.mark.parametrize(
    ("query", "poor_index"),
    [
        ("shape=beam&a_mm=900", 4),  # the middle
        ("shape=disc&a_mm=200", 0),  # the centre
        ("shape=cylinder&a_mm=100&b_mm=200", 12),  # the middle ring
        ("shape=box&a_mm=300&b_mm=200&c_mm=150", 5),  # on the plane y = 100
    ],
)
def test_get_template_scores_symmetric_point_as_poor(query, poor_index):
    layout, _, index = request_layout(f"template?{query}")
    assert layout["sensor_scores"][poor_index] < WARNING_THRESHOLD < layout["sensor_scores"][index]


def test_get_proposal_for_one_row_expects_only_bending_and_accepts_own_reference():
    layout, _, index = request_layout("proposal?a_mm=400&b_mm=60&thickness_mm=2&material=steel&rows=1")
    assert {mode["n"] for mode in layout["modes"]} == {0}
    assert "torsion" in layout["hint"]
    assert layout["sensor_scores"][index] > WARNING_THRESHOLD
    # The modal mass at the end of a free beam is a quarter of its mass; the point is 1 % from the end.
    assert layout["mass_ratios"][index] == pytest.approx(4, rel=0.15)
    assert layout["mass_kg"] == pytest.approx(0.4 * 0.06 * 0.002 * 7850)


def test_get_proposal_without_material_avoids_diagonals_of_square():
    _, point, _ = request_layout("proposal?a_mm=300&b_mm=300")
    offsets_mm = sorted(abs(point[key] - 150) for key in ("x_mm", "y_mm"))
    assert min(offsets_mm[0], offsets_mm[1] - offsets_mm[0]) > 15
