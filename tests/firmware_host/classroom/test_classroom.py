import io
import tempfile
import time
from types import SimpleNamespace

import numpy as np
import pytest

from firmware_host.classroom import classroom as classroom_module
from firmware_host.classroom import workspace as workspace_module
from firmware_host.classroom.classroom import Classroom
from firmware_host.config import WebConfig
from firmware_host.demo import simulated_year
from harness.service import wait_until
from tests.firmware_host.station.station_helpers import PLAN, run_station, synthesise_hit
from tests.web_ui.test_access import list_api_paths
from web_ui import create_app
from web_ui.station.records.tokens import derive_secret


class ApiClient:
    """Sends one browser's requests with its token. Calling it returns the body of a successful response."""

    def __init__(self, app, token):
        self.client, self.token = app.test_client(), token

    def send(self, method, path, **options):
        headers = {"Authorization": f"Bearer {self.token}"}
        return self.client.open(f"/api/v1/{path}", method=method, headers=headers, **options)

    def __call__(self, method, path, **body):
        response = self.send(method, path, json=body or None)
        assert response.status_code < 300, response.json
        return response.json

    def wait_for_summary(self):
        def is_finished():
            test = self("GET", "tests/current")
            return test["recent_hits"] and not (test["next_point"] or test["analysing"])

        wait_until(is_finished, interval_s=0.1)
        return self("GET", "tests/current/summary")


@pytest.fixture
def room(tmp_path, monkeypatch):
    """A classroom on a private unit. Its bridge has a history of 40 days instead of a year."""
    monkeypatch.setattr(simulated_year, "HISTORY_ROW_COUNT", 40 * simulated_year.ROWS_PER_DAY)
    monkeypatch.setattr(simulated_year, "SECONDS_PER_ROW", 1e-5)
    scratch_directory = tmp_path / "scratch"
    scratch_directory.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch_directory))
    with run_station(tmp_path / "data", web=WebConfig(private=True)) as station:
        classroom = Classroom(station)
        classroom.start()
        app = create_app(station, classroom)
        viewer = ApiClient(app, derive_secret(station.access, "viewer"))
        yield SimpleNamespace(
            station=station,
            classroom=classroom,
            app=app,
            viewer=viewer,
            teacher=ApiClient(app, station.access.token),
            join=lambda name="": ApiClient(app, viewer("POST", "classroom/workspaces", name=name)["token"]),
        )
        classroom.stop()
    wait_until(lambda: not list(scratch_directory.glob("hrma-database-*")), "the workspaces' deletion")


def list_test_names(client):
    return [test["name"] for test in client("GET", "tests")["tests"]]


def test_create_workspace_requires_viewer_link_and_is_bounded(room, monkeypatch):
    monkeypatch.setattr(classroom_module, "MAX_WORKSPACES", 2)
    assert room.app.test_client().post("/api/v1/classroom/workspaces").status_code == 401
    first, second = room.join("Ada"), room.join("Ada")
    assert [client("GET", "status")["device"] for client in (first, second)] == ["Ada", "Ada (2)"]
    assert first.send("POST", "classroom/workspaces").status_code == 403
    assert room.viewer.send("POST", "classroom/workspaces").status_code == 429


def test_create_workspace_requires_classroom_option(room):
    viewer = ApiClient(create_app(room.station), room.viewer.token)
    assert viewer.send("POST", "classroom/workspaces").status_code == 401


def test_workspace_token_reaches_only_own_tests_and_drafts(room):
    ada, bob = room.join(), room.join()
    for client, name in ((room.teacher, "Teacher"), (ada, "Ada"), (bob, "Bob")):
        assert client("POST", "tests", name=name) == {"id": 1}
        assert client("GET", "tests/1")["plan"]["name"] == name
    ada("DELETE", "tests/1")
    assert [list_test_names(client) for client in (room.teacher, ada, bob)] == [["Teacher"], [], ["Bob"]]
    draft_id = room.teacher.send("POST", "drafts", data={"files": (io.BytesIO(b"1\n2\n"), "a.csv")}).json[
        "id"
    ]
    assert ada.send("POST", f"drafts/{draft_id}").status_code == 404


def test_workspace_has_own_trash_and_no_inspector(room):
    ada, bob = room.join(), room.join()
    ada("POST", "tests", name="Ada")
    assert ada("GET", "inspection") is None
    assert ada.send("POST", "tests/1/inspection", json={}).status_code == 404
    ada("DELETE", "tests/1")
    has_item = ["Ada" in client.send("GET", "trash").text for client in (room.teacher, ada, bob)]
    assert has_item == [False, True, False]


def test_workspace_token_is_refused_on_unit_routes(room):
    ada = room.join()
    unit_prefixes = (
        "setup",
        "backup",
        "notifications",
        "classroom/workspaces",
        "classroom/projector",
        "classroom/hammer",
    )
    for method in ("GET", "POST", "PUT", "DELETE"):
        for path in list_api_paths(ada.client, method):
            if (path := path.removeprefix("/api/v1/")).startswith(unit_prefixes):
                assert ada.send(method, path).status_code == 403, path
    assert room.viewer.send("GET", "classroom/workspaces").status_code == 401
    assert ada("GET", "session")["operator"] is False


def test_workspace_cookie_permits_only_reads_and_restores_token(room):
    ada = room.join()
    ada("POST", "tests", name="Ada")
    ada("GET", "session")
    assert "Ada" in ada.client.get("/api/v1/tests/1/report.html").text
    assert ada.client.delete("/api/v1/tests/1").status_code == 401
    assert ada.client.get("/api/v1/session").json["token"] == ada.token


def test_delete_expired_workspaces_revokes_idle_and_old_tokens(room):
    idle, active = room.join(), room.join()
    room.classroom.list_workspaces()[0].last_request_s -= classroom_module.IDLE_TIMEOUT_S + 1
    room.classroom.delete_expired_workspaces(time.monotonic())
    assert [client.send("GET", "tests").status_code for client in (idle, active)] == [401, 200]
    room.classroom.list_workspaces()[0].created_s -= classroom_module.MAX_LIFETIME_S + 1
    room.classroom.delete_expired_workspaces(time.monotonic())
    assert active.send("GET", "tests").status_code == 401


def test_check_quota_blocks_growth_of_full_workspace_only(room, monkeypatch):
    other = room.join()
    monkeypatch.setattr(workspace_module, "QUOTA_MIB", 0.01)
    response = room.join().send("POST", "tests", json={"name": "x"})
    assert response.status_code == 507 and "workspace's 0.01 MiB" in response.json["error"]
    other("POST", "tests", name="x")


def test_projector_shows_selected_workspace_read_only(room):
    ada = room.join()
    ada("POST", "tests", name="Ada")
    assert room.viewer("GET", "classroom/projector/tests")["tests"] == []
    room.teacher("PUT", "classroom/projector", workspace_id=1)
    assert room.viewer("GET", "classroom/projector/tests/current")["plan"]["name"] == "Ada"
    assert room.teacher.send("DELETE", "classroom/projector/tests/1").status_code == 403
    assert room.app.test_client().get("/api/v1/classroom/projector/tests").status_code == 401
    room.teacher("DELETE", "classroom/workspaces")
    assert room.viewer("GET", "classroom/projector/tests")["tests"] == []
    assert ada.send("GET", "tests").status_code == 401


def test_assign_hammer_routes_hits_to_workspace_until_it_is_removed(room, monkeypatch):
    ada = room.join()
    assert room.teacher.send("PUT", "classroom/hammer", json={"workspace_id": 1}).status_code == 400
    monkeypatch.setattr(Classroom, "has_hammer", True)  # the test supplies the source's hits
    unit_test_id = room.station.create_test(PLAN)
    room.teacher("PUT", "classroom/hammer", workspace_id=1)
    ada("POST", "tests", name="Real", points=[{"name": "corner"}])
    room.station.on_hit(synthesise_hit())
    test = ada("GET", "tests/current")
    assert (test["accepted"], test["simulated"]) == ([{"point": "corner", "hits": 1}], False)
    assert not room.station.tests.get_test(unit_test_id).hits
    room.teacher("DELETE", "classroom/workspaces/1")
    room.station.on_hit(synthesise_hit())
    assert len(room.station.tests.get_test(unit_test_id).hits) == 1


def test_specimen_gives_hidden_modulus_whatever_the_guess_and_keeps_it_when_damped(room):
    ada = room.join()
    task, (row,) = ada("GET", "classroom/specimen"), room.teacher("GET", "classroom/workspaces")["workspaces"]
    grid = ada("GET", "proposal?a_mm=300&b_mm=200&columns=4&rows=3")
    guess = {"density_kg_m3": task["mass_g"] / 0.24, "young_pa": 90e9, "poisson": 0.3}
    ada(
        "POST",
        "tests",
        name="Mine",
        points=grid["points"],
        sensor=grid["sensor"],
        size_mm=[300, 200],
        thickness_mm=4,
        material=guess,
        bands=[{"low_hz": 100, "high_hz": 640}],
    )
    ada("POST", "demo/complete")
    summary = ada.wait_for_summary()
    young_pa = summary["theory"]["fit"]["young_pa"]
    assert young_pa == pytest.approx(row["material"]["young_pa"], rel=0.05)
    for material in ("granite" if young_pa > 60e9 else "steel", row["material"]["name"]):
        answer = ada("POST", "classroom/specimen", material=material, young_pa=young_pa)["answer"]
        assert answer["is_correct"] == (material == row["material"]["name"])
    ada("POST", "demo/plate", damping_factor=2)
    wait_until(lambda: ada("GET", "tests/current")["plan"]["name"] == "Mine, damping × 2")
    mode, damped_mode = summary["modes"][0], ada.wait_for_summary()["modes"][0]
    assert damped_mode["frequency_hz"] == pytest.approx(mode["frequency_hz"], rel=1e-3)
    assert damped_mode["decay_per_s"] == pytest.approx(2 * mode["decay_per_s"], rel=0.02)


def test_crack_alarms_only_own_bridge(room, caplog):
    ada, bob = room.join(), room.join()

    def wait_for_overview(client):
        wait_until(lambda: client("GET", "monitoring")["controls"], interval_s=0.1)
        return client("GET", "monitoring")

    wait_for_overview(ada)
    ada("POST", "monitoring/simulate", event="crack")
    assert wait_for_overview(ada)["condition"] == "shifted"
    assert wait_for_overview(bob)["condition"] == "normal"
    assert "alarm" not in caplog.text


@pytest.mark.parametrize(("decay_per_s", "has_dip"), [(2, True), (20, False)])
def test_get_twin_modes_finds_both_modes_when_fourier_peaks_merge(room, decay_per_s, has_dip):
    twins = room.viewer("GET", f"twin-modes?decay_per_s={decay_per_s}&spacing_hz=3")
    assert (np.interp(440, twins["frequencies_hz"], twins["magnitudes"]) < 0.99) == has_dip
    assert [mode["frequency_hz"] for mode in twins["modes"]] == pytest.approx([438.5, 441.5], abs=0.05)
