"""Tests that the stored JSON keeps the keys and values that release 0.2.0 wrote."""

import dataclasses
import json
from contextlib import closing

import pytest

from firmware_host.monitoring.state_storage import load_state, serialise_state
from firmware_host.store import history, shift_log
from firmware_host.store.database import Database
from firmware_host.store.modal_tests import CorruptTestError, ModalTestStore
from hrma_lite.model.material import Material

TEST_ID = 4  # the only test that 0.2.0 created; it migrated the others
MATERIAL_JSON = {
    "density_kg_m3": 400.0,
    "young_pa": 11e9,
    "poisson": 0.4,
    "young_y_pa": 0.8e9,
    "shear_pa": 0.7e9,
    "loss_factor": 0.02,
    "name": "spruce",
}


@pytest.fixture
def connection(release_database_factory):
    return release_database_factory("0.2.0")


def read_json(connection, query):
    """Return the decoded JSON in the single column of each row."""
    documents = [json.loads(text) for (text,) in connection.execute(query)]
    assert documents
    return documents


def test_monitor_state_round_trip_preserves_stored_json(connection, tmp_path):
    query = "SELECT value FROM monitor_state ORDER BY name"
    expected = read_json(connection, query)
    assert "last_number" not in expected[1]["tracker"]  # inherited from 0.1.0, so the migration adds it
    expected[1]["tracker"]["last_number"] = 0
    (detector_state,) = (value for value in expected[1]["baseline"].values() if isinstance(value, dict))
    detector_state |= {"lasting_rise": None, "property_notices": []}  # these are new in version 3
    expected[1]["latest"]["sensors"] = []
    for mode_state in expected[1]["latest"]["modes"]:
        mode_state |= dict.fromkeys(["damping_ratio_std", "damping_shift_percent", "mac"])
    with closing(Database(tmp_path)) as database:
        measurement_history = history.MeasurementHistory(database)
        state, tap_times_s = load_state(measurement_history), measurement_history.load_tap_times()
        with database.open_transaction() as transaction:
            transaction.execute("DELETE FROM monitor_state")
            history.write_monitor_state(transaction, serialise_state(state))
            history.write_tap_times(transaction, tap_times_s)
    assert read_json(connection, query) == expected
    assert state.tracker.tracks[0].log_frequency == pytest.approx(484.978, abs=1e-3)
    assert state.baseline.detector_state.pending_shift.is_recovery


def test_alarm_round_trip_preserves_stored_row(connection, tmp_path):
    query = "SELECT * FROM monitor_alarm"
    expected = [(*row, None) for row in connection.execute(query).fetchall()]  # version 3 adds `superseded`
    with closing(Database(tmp_path)) as database:
        (alarm,) = shift_log.load_alarms(database)
        with database.open_transaction() as transaction:
            transaction.execute("DELETE FROM monitor_alarm")
            shift_log.write_alarms(transaction, [alarm])
    assert connection.execute(query).fetchall() == expected


def test_modal_test_round_trip_preserves_stored_json(connection, tmp_path):
    (expected_metadata,) = read_json(connection, f"SELECT sheet FROM tests WHERE id = {TEST_ID}")
    expected_report = read_json(connection, f"SELECT report FROM hits WHERE test_id = {TEST_ID} ORDER BY id")[
        0
    ]
    with closing(Database(tmp_path)) as database:
        store = ModalTestStore(database)
        test = store.load_test(TEST_ID)
        copy_id = store.add_test(test.metadata, make_current=False)
        store.add_hit(copy_id, store.load_recorded_hit(TEST_ID, test.hits[0].id), test.hits[0].report)
    assert read_json(connection, f"SELECT sheet FROM tests WHERE id = {copy_id}") == [expected_metadata]
    assert read_json(connection, f"SELECT report FROM hits WHERE test_id = {copy_id}") == [expected_report]


def test_state_row_round_trip_preserves_stored_json(connection, tmp_path):
    query = "SELECT name, value FROM state ORDER BY name"
    expected = connection.execute(query).fetchall()
    with closing(Database(tmp_path)) as database:
        store = ModalTestStore(database)
        demo_state, test_id = store.load_demo_state(), store.load_current_test_id()
        connection.execute("DELETE FROM state")
        store.save_demo_state(demo_state)
        store.save_current_test_id(test_id)
    assert connection.execute(query).fetchall() == expected


def test_material_is_stored_with_released_keys_and_validated_on_loading(connection, tmp_path):
    with closing(Database(tmp_path)) as database:
        store = ModalTestStore(database)
        metadata = store.load_test(TEST_ID).metadata
        plan = dataclasses.replace(metadata.plan, material=Material(**MATERIAL_JSON))
        test_id = store.add_test(dataclasses.replace(metadata, plan=plan), make_current=False)
        (stored_metadata,) = read_json(connection, f"SELECT sheet FROM tests WHERE id = {test_id}")
        assert stored_metadata["plan"]["material"] == MATERIAL_JSON
        assert store.load_test(test_id).metadata.plan == plan
        connection.execute("UPDATE tests SET sheet = json_replace(sheet, '$.plan.material.young_pa', -1)")
        with pytest.raises(CorruptTestError):
            store.load_test(test_id)
