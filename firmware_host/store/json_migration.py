"""Migration 3: rewrite the JSON documents of release 0.1.0 in the formats of release 0.2.0.

A version 2 database can contain both formats, because 0.2.0 converted a document only on rewriting it, and
the rewritten document could still lack new keys whose values had never been assigned.
"""

import sqlite3
import zlib
from contextlib import suppress
from typing import Any

import msgspec

from firmware_host.store.active_shift import reconstruct_detector_state

# A corrupt document is skipped. Its reader reports or recomputes it.
CORRUPT_DOCUMENT_ERRORS = (msgspec.MsgspecError, zlib.error, UnicodeError, TypeError, KeyError)

# The keys that 0.2.0 added, with their values for older documents.
ADDED_METADATA_KEYS: dict[str, Any] = {
    "user_notes": "",
    "choices": {"keep_hz": [], "remove_hz": []},
    "sensitivities": [],
}
ADDED_PLAN_KEYS: dict[str, Any] = {"roving": "hammer", "lines": [], "faces": [], "record_s": None}
ADDED_STATE_KEYS: dict[str, Any] = {"last_id": 0, "published": None}
ADDED_DETECTOR_STATE_KEYS: dict[str, Any] = {"lasting_rise": None, "property_notices": []}  # added by 0.3.0
ADDED_TRACKER_KEYS: dict[str, Any] = {"last_number": 0}
ADDED_TRACK_KEYS: dict[str, Any] = {"home": None}
ADDED_MODE_STATE_KEYS: dict[str, Any] = {"vanished": False, "kind": None, "probability": None}
# Added by 0.3.0.
ADDED_MODE_STATE_KEYS |= {"damping_ratio_std": None, "damping_shift_percent": None, "mac": None}


def migrate_json_documents(connection: sqlite3.Connection) -> None:
    """Convert all 0.1.0 documents within the caller's transaction. The conversion is idempotent."""
    _migrate_test_metadata(connection)
    _migrate_results(connection)
    _migrate_monitor_state(connection)


def _migrate_test_metadata(connection: sqlite3.Connection) -> None:
    for (test_id,) in connection.execute("SELECT id FROM tests").fetchall():
        (text,) = connection.execute("SELECT sheet FROM tests WHERE id = ?", (test_id,)).fetchone()
        with suppress(*CORRUPT_DOCUMENT_ERRORS):
            old_metadata = msgspec.json.decode(text, type=dict[str, Any])
            metadata = ADDED_METADATA_KEYS | old_metadata | {"plan": ADDED_PLAN_KEYS | old_metadata["plan"]}
            if metadata != old_metadata:
                text = msgspec.json.encode(metadata).decode()
                connection.execute("UPDATE tests SET sheet = ? WHERE id = ?", (text, test_id))


def _migrate_results(connection: sqlite3.Connection) -> None:
    """Add `simulated`, which follows from the test's origin. Only one result is in memory at a time."""
    query = """SELECT id, CASE WHEN json_valid(sheet) THEN json_extract(sheet, '$.origin') END
        FROM tests WHERE id IN (SELECT test_id FROM results)"""
    for test_id, origin in connection.execute(query).fetchall():
        with suppress(*CORRUPT_DOCUMENT_ERRORS):
            (blob,) = connection.execute(
                "SELECT document FROM results WHERE test_id = ?", (test_id,)
            ).fetchone()
            document = msgspec.json.decode(zlib.decompress(blob), type=dict[str, msgspec.Raw])
            if "simulated" not in document:
                is_simulated = origin in ("simulated", "demo")
                blob = zlib.compress(msgspec.json.encode({**document, "simulated": is_simulated}), 1)
                connection.execute("UPDATE results SET document = ? WHERE test_id = ?", (blob, test_id))


def _migrate_monitor_state(connection: sqlite3.Connection) -> None:
    """Write a `watch-2` row with all keys, from the existing one or else from `watch-1`; delete `watch-1`."""
    query = """SELECT name, CAST(value AS BLOB) FROM monitor_state
        WHERE name IN ('watch-1', 'watch-2') ORDER BY name DESC LIMIT 1"""
    for name, document in connection.execute(query).fetchall():
        with suppress(*CORRUPT_DOCUMENT_ERRORS):
            state = ADDED_STATE_KEYS | msgspec.json.decode(document, type=dict[str, Any])
            tracker, summary = state["tracker"], state["latest"]
            tracks = [ADDED_TRACK_KEYS | track for track in tracker["tracks"]]
            state["tracker"] = ADDED_TRACKER_KEYS | tracker | {"tracks": tracks}
            summary["modes"] = [ADDED_MODE_STATE_KEYS | mode_state for mode_state in summary["modes"]]
            summary.setdefault("sensors", [])
            if name == "watch-1":
                state["baseline"] = _convert_baseline(connection, state["baseline"])
            detector_state = msgspec.to_builtins(state["baseline"]["memory"])
            state["baseline"]["memory"] = ADDED_DETECTOR_STATE_KEYS | detector_state
            connection.execute(
                "INSERT OR REPLACE INTO monitor_state VALUES ('watch-2', ?)", (msgspec.json.encode(state),)
            )
    connection.execute("DELETE FROM monitor_state WHERE name = 'watch-1'")


def _convert_baseline(connection: sqlite3.Connection, old_baseline: dict[str, Any]) -> dict[str, Any]:
    """Return a `watch-1` baseline with the detector state that it lacks."""
    first_id, last_id = msgspec.convert(old_baseline["first_id"], int), old_baseline["last_id"]
    detector_state: object = {"alarms": [], "suspicion": None, "passed_rows": [0, 0]}
    if last_id is not None:
        detector_state = reconstruct_detector_state(connection, first_id)
    return {"first_id": first_id, "last_id": last_id, "memory": detector_state}
