import io

import pytest
from PIL import Image

from tests.firmware_host.station.station_helpers import (
    FREQUENCIES_HZ,
    PLAN,
    get_frequencies_hz,
    measure_plan,
    run_station,
    wait_for_result,
)
from web_ui import create_app


def create_client(station):
    client = create_app(station).test_client()
    client.environ_base["HTTP_AUTHORIZATION"] = f"Bearer {station.access.token}"
    return client


def add_photo(client, test_id):
    Image.new("RGB", (8, 8)).save(file := io.BytesIO(), "JPEG")
    return client.post(f"/api/v1/tests/{test_id}/photos", data=file.getvalue()).json["id"]


def list_trash(client):
    return [(item["kind"], item["id"]) for item in client.get("/api/v1/trash").json["items"]]


def test_restore_item_recovers_test_and_photo_after_restart(tmp_path):
    with run_station(tmp_path) as station:
        client, test_id = create_client(station), measure_plan(station)
        test_path, photo_id = f"/api/v1/tests/{test_id}", add_photo(client, test_id)
        photo_path = f"{test_path}/photos/{photo_id}"
        client.delete(photo_path)
        assert list_trash(client) == [("photos", photo_id)]
        assert [client.delete(test_path).status_code for _ in range(2)] == [204, 404]
        for path in (test_path, photo_path, f"{test_path}/hits/1"):
            assert client.get(path).status_code == 404
        assert client.get("/api/v1/tests").json == {"tests": []}
    with run_station(tmp_path) as station:
        client = create_client(station)
        assert list_trash(client) == [("tests", test_id)]
        assert client.post(f"/api/v1/trash/tests/{test_id}/restore").status_code == 204
        assert get_frequencies_hz(wait_for_result(station, test_id)) == pytest.approx(
            FREQUENCIES_HZ, rel=1e-3
        )
        client.post(f"/api/v1/trash/photos/{photo_id}/restore")
        assert (client.get(photo_path).status_code, list_trash(client)) == (200, [])
        for kind in ("tests", "hits"):
            assert client.delete(f"/api/v1/trash/{kind}/{test_id}").status_code == 404


def test_ensure_space_purges_only_oldest_item_that_it_needs(tmp_path):
    with run_station(tmp_path) as station:
        client, old_id, new_id = create_client(station), measure_plan(station), station.create_test(PLAN)
        for test_id in (old_id, new_id):
            client.delete(f"/api/v1/tests/{test_id}")
        quota = station.tests.quota
        quota.limit_mib = quota.get_used_mib()
        quota.ensure_space(1)
        assert [item.id for item in station.trash.list_items()] == [new_id]
        client.delete(f"/api/v1/trash/tests/{new_id}")
        assert list_trash(client) == []
