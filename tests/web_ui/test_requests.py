"""Tests of request validation and uploads: invalid input gives a one-line error and changes no state."""

import functools
import io
import re
import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hrma_lite import formats
from hrma_lite.formats.diagnostics import COMMAND_LINE_REMEDIES, DiagnosticCode
from tests.web_ui.stub_station import OPERATOR_HEADERS, StubStation
from web_ui import create_app, limits
from web_ui.api import uploads
from web_ui.api.diagnostics import PAGE_REMEDIES
from web_ui.api.planning import PlanForm


@pytest.fixture
def station():
    return StubStation()


@pytest.fixture
def client(station):
    return create_app(station).test_client()


def post_upload(client, contents):
    parts = [(io.BytesIO(content), name) for name, content in contents]
    return client.post("/api/v1/uploads", data={"files": parts}, headers=OPERATOR_HEADERS)


@pytest.mark.parametrize(
    ("fields", "expected_message"),
    [
        ({"name": " "}, "name of 1 to 120"),
        ({"name": "two\nlines"}, "one line"),
        ({"hits_per_pont": 3}, "unknown field `hits_per_pont`"),
        ({"hits_per_point": 0}, "hits_per_point"),
        ({"points": [{"name": f"p{index}"} for index in range(401)]}, "limit is 400"),
        ({"points": [{"name": "a"}, {"name": "a"}]}, "same name"),
        ({"points": [{"name": "a", "x_mm": 301}], "size_mm": [300, 200]}, "lies off"),
        ({"points": [{"name": "a"}], "sensor": "b"}, "none of the points"),
        ({"bands": [{"low_hz": 300, "high_hz": 200}]}, "is invalid"),
        ({"bands": [{"low_hz": 300, "high_hz": 1600}]}, "above 1500 Hz"),
        ({"material": "steal"}, "did you mean steel"),
        ({"material": {"density_kg_m3": 2700, "young_pa": 70, "poisson": 0.3}}, "70 GPa is 70e9"),
    ],
)
def test_create_test_rejects_invalid_plan_with_cause(client, station, fields, expected_message):
    response = client.post("/api/v1/tests", json={"name": "x", **fields}, headers=OPERATOR_HEADERS)
    assert response.status_code == 400
    assert expected_message in response.json["error"] and "\n" not in response.json["error"]
    assert station.created_plans == []


JSON_VALUES = st.recursive(
    st.none() | st.integers() | st.floats() | st.text(max_size=4),
    lambda children: (
        st.lists(children, max_size=3) | st.dictionaries(st.sampled_from(["name", "x_mm"]), children)
    ),
    max_leaves=4,
)


@functools.cache
def get_shared_client():
    return create_app(StubStation()).test_client()


@given(
    st.binary(max_size=30),
    st.dictionaries(st.sampled_from(PlanForm.__struct_fields__), JSON_VALUES, max_size=3),
)
def test_create_test_returns_201_or_400_for_any_body(data, fields):
    client = get_shared_client()
    for body in ({"data": data}, {"json": {"name": "x", **fields}}):
        assert client.post("/api/v1/tests", headers=OPERATOR_HEADERS, **body).status_code in (201, 400)


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("tests/7", 404),
        ("tests/²", 404),
        ("tests/" + "9" * 5000, 404),
        ("tests/1/response?point=nowhere", 404),
        ("tests/1/response", 400),
        ("monitoring", 404),
        ("proposal?a_mm=nan&b_mm=200", 400),
        ("proposal?a_mm=300&b_mm=200&columns=21&rows=20", 400),
        ("proposal?a_mm=300&b_mm=200&thickness_mm=2&material={", 400),
    ],
    ids=lambda value: str(value)[:40],
)
def test_invalid_url_returns_json_error(client, path, status):
    response = client.get(f"/api/v1/{path}")
    assert (response.status_code, list(response.json)) == (status, ["error"])


def test_proposal_places_sensor_off_nodal_centre_lines(client):
    query = "a_mm=400&b_mm=300&thickness_mm=2&material=aluminium&columns=5&rows=5"
    proposal = client.get(f"/api/v1/proposal?{query}").json
    scores = {
        (point["x_mm"], point["y_mm"]): score
        for point, score in zip(proposal["points"], proposal["sensor_scores"], strict=True)
    }
    assert [score for (x, y), score in scores.items() if x == 200 or y == 150] == [0] * 9
    sensor = next(point for point in proposal["points"] if point["name"] == proposal["sensor"])
    assert scores[sensor["x_mm"], sensor["y_mm"]] > 0.3


def test_upload_strips_directories_from_filenames(client, station):
    assert post_upload(client, [("../../Punkt ä.wav", b"1"), ("/points.csv", b"2")]).status_code == 201
    assert station.uploaded_files == {"Punkt ä.wav": b"1", "points.csv": b"2"}


def test_upload_sorts_files_in_natural_order(client, station):
    post_upload(client, [(name, b"1") for name in ("p10.wav", "p1.wav", "p2.wav")])
    assert list(station.uploaded_files) == ["p1.wav", "p2.wav", "p10.wav"]


@pytest.mark.parametrize("names", [[], [".."], ["x" * 300], ["a/p1.wav", "b/p1.wav"]])
def test_upload_rejects_invalid_filenames(client, station, names):
    assert post_upload(client, [(name, b"1") for name in names]).status_code == 400
    assert station.uploaded_files == {}


def test_upload_rejects_truncated_body(client, station):
    body = b'--b\r\nContent-Disposition: form-data; name="files"; filename="p1.wav"\r\n\r\nRIFF'
    response = client.post(
        "/api/v1/uploads", data=body, content_type="multipart/form-data; boundary=b", headers=OPERATOR_HEADERS
    )
    assert "incomplete" in response.json["error"]
    assert station.uploaded_files == {}


def test_oversized_request_bodies_return_413(client, station, monkeypatch):
    assert client.post("/api/v1/tests", data=bytes(2**20 + 1), headers=OPERATOR_HEADERS).status_code == 413
    assert post_upload(client, [("p1.wav", bytes(3 * 2**20))]).status_code == 201
    monkeypatch.setattr(limits, "MAX_UPLOAD_BYTES", 2**20)
    assert post_upload(client, [("p1.wav", bytes(2**20))]).status_code == 201
    assert post_upload(client, [("p2.wav", bytes(2**20 + 1))]).status_code == 413
    assert list(station.uploaded_files) == ["p1.wav"]


@pytest.mark.parametrize(("file_count", "status"), [(2000, 201), (2001, 413)])
def test_upload_accepts_at_most_2000_files(client, file_count, status):
    assert (
        post_upload(client, [(f"p{number}.wav", b"1") for number in range(file_count)]).status_code == status
    )


def test_upload_selects_files_and_names_test_like_directory(client, station):
    post_upload(
        client, [(name, b"1") for name in ("LICENSE", "README.md", "tap2.wav", "tap10.wav", "points.csv")]
    )
    assert list(station.uploaded_files) == ["tap2.wav", "tap10.wav", "points.csv"]
    assert station.name == "tap2 and 1 more"
    post_upload(client, [("notice board.wav", b"1")])
    assert list(station.uploaded_files) == ["notice board.wav"]
    assert "no recording" in post_upload(client, [("points.csv", b"1")]).json["error"]


def test_every_route_is_documented(client):
    api_page = (Path(__file__).parents[2] / "docs" / "http-api.md").read_text(encoding="utf-8")
    documented_routes = {
        re.sub("{.*?}", "*", route) for route in re.findall(r"`((?:GET|POST|PUT|DELETE) /[^`?]+)", api_page)
    }
    registered_routes = set()
    for rule in client.application.url_map.iter_rules():
        if rule.rule.startswith("/api/v1"):
            for name in re.findall("'(.*?)'", rule.rule) or [""]:
                path = re.sub("<.*?>", "*", re.sub("<any.*>", name, rule.rule.removeprefix("/api/v1")))
                registered_routes |= {f"{method} {path}" for method in rule.methods - {"HEAD", "OPTIONS"}}
    assert registered_routes == documented_routes


def test_create_draft_deletes_files_of_oldest_draft(client, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for name in ("a.wav", "b.wav", "c.wav"):
        draft = client.post(
            "/api/v1/drafts", data={"files": (io.BytesIO(b"1"), name)}, headers=OPERATOR_HEADERS
        ).json
    assert sorted(path.name for path in tmp_path.glob("*/*.wav")) == ["b.wav", "c.wav"]
    client.delete(f"/api/v1/drafts/{draft['id']}", headers=OPERATOR_HEADERS)
    assert [path.name for path in tmp_path.glob("*/*.wav")] == ["b.wav"]


def test_read_options_form_has_every_option_except_ambient():
    assert {*uploads.ReadOptionsForm.__struct_fields__, "ambient"} == vars(formats.ReadOptions()).keys()


def test_page_remedies_cover_every_upload_diagnostic_code():
    ambient_codes = {DiagnosticCode.FORCE_EXCLUDED, DiagnosticCode.AMBIENT_INAPPLICABLE}
    drift_codes = {
        DiagnosticCode.DATE_ORDER_AMBIGUOUS,
        DiagnosticCode.UNIX_TIME_ASSUMED,
        DiagnosticCode.SPREADSHEET_DATES_ASSUMED,
        DiagnosticCode.TIME_NOT_HOURS,
        DiagnosticCode.MODE_ASSUMED,
        DiagnosticCode.MODE_MISSING,
        DiagnosticCode.TEMPERATURE_ASSUMED,
        DiagnosticCode.COLUMN_UNCLASSIFIED,
    }
    assert PAGE_REMEDIES.keys() == COMMAND_LINE_REMEDIES.keys() - ambient_codes - drift_codes


def test_page_remedies_name_existing_controls():
    script = (Path(__file__).parents[2] / "web_ui/static/js/tests/reader_options.js").read_text(
        encoding="utf-8"
    )
    remedies = " ".join(PAGE_REMEDIES.values())
    labels = {label for quoted_text in re.findall("“(.*?)”", remedies) for label in quoted_text.split(": ")}
    assert "--" not in remedies
    # The sensitivity label is built for each channel, so the script has no such literal.
    assert {label for label in labels if f'"{label}"' not in script} == {"Sensitivity"}


def test_create_draft_names_controls_and_keeps_filenames(client):
    files = {"files": (io.BytesIO(b"1.5,2.5\n3.5,4.5\n" * 20), "a --rate b.csv")}
    draft = client.post("/api/v1/drafts", data=files, headers=OPERATOR_HEADERS).json
    assert draft["records"][0]["problem"].endswith("(there is no time column); enter it under “Sample rate”.")
    (diagnostic,) = draft["diagnostics"]
    assert [diagnostic[key] for key in ("code", "option", "assumed_value", "sources")] == [
        "rate_unknown",
        "rate_hz",
        None,
        ["a --rate b.csv"],
    ]


def test_upload_error_includes_diagnostics(client, station, monkeypatch):
    monkeypatch.setattr(
        station, "import_test", lambda _, paths, options: formats.open_recordings(paths, options)
    )
    response = post_upload(client, [("a.csv", b"1.5,2.5\n3.5,4.5\n" * 20)])
    assert response.status_code == 400
    assert response.json["error"].endswith("enter it under “Sample rate”.")
    assert response.json["diagnostics"][0]["code"] == "rate_unknown"
