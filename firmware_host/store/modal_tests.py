"""Storage of modal tests, their hits and their results. Each modification is one transaction."""

import io
import sqlite3
import time
import zlib
from collections.abc import Iterable, Mapping
from typing import Any

import msgspec

from firmware_host.store.database import Database
from firmware_host.store.large_job_lock import LargeJobLock
from firmware_host.store.modal_test_history import EMPTY_HISTORY, HistoryJson, HitState
from firmware_host.store.modal_test_json import DemoStateJson, MetadataJson
from firmware_host.store.monitoring_result import decode_result
from firmware_host.store.records import SIMULATED_ORIGINS, ModalTestMetadata, StoredTest
from hrma_lite.formats.hit_calibration import apply_calibration
from hrma_lite.formats.native.hit_file import read_hit, write_hit
from hrma_lite.formats.native.result_file import encode_result_json
from hrma_lite.model.errors import InputError
from hrma_lite.model.geometry import Direction
from hrma_lite.model.hit import Hit
from hrma_lite.model.result import HitReport, Result
from web_ui.station.records.errors import NotFoundError
from web_ui.station.records.modal_test import ModalTestSummary, StoredHit, StoredPhoto
from web_ui.station.records.status import DemoState

MAX_ROW_ID = 2**63 - 1
CURRENT_TEST_KEY = "current_test"  # row names in `state`
DEMO_STATE_KEY = "demo"


class CorruptTestError(InputError):
    """A test's stored JSON is corrupt, which SQLite does not detect."""

    def __init__(self, test_id: int) -> None:
        super().__init__(f"Test {test_id} was damaged on the disk; delete it, or restore a backup.")


class ModalTestStore:
    def __init__(self, database: Database) -> None:
        self.database = database
        self.large_job_lock = LargeJobLock()

    def add_test(
        self, metadata: ModalTestMetadata, *, make_current: bool, created_s: float | None = None
    ) -> int:
        """Insert a test and return its id."""
        query = "INSERT INTO tests (created_s, sheet) VALUES (?, ?)"
        with self.database.open_transaction() as connection:
            cursor = connection.execute(query, (created_s or time.time(), _encode_metadata(metadata)))
            test_id = int(cursor.lastrowid or 0)
            if make_current:
                _write_state_row(connection, CURRENT_TEST_KEY, test_id)
        return test_id

    def load_test(self, test_id: int) -> StoredTest:
        """Return a test without its samples, or raise NotFoundError or `CorruptTestError`."""
        with self.database.lock_read_connection() as connection:
            query = "SELECT created_s, revision, sheet FROM tests WHERE id = ? AND deleted_s IS NULL"
            row = connection.execute(query, (test_id,)).fetchone() if abs(test_id) <= MAX_ROW_ID else None
            if row is None:
                raise NotFoundError(f"There is no test {test_id}; it may have been deleted.")
            query = "SELECT id, report FROM hits WHERE test_id = ? AND state = 'included' ORDER BY id"
            hits = tuple(
                StoredHit(hit_id, _decode_json(report_json, HitReport, test_id))
                for hit_id, report_json in connection.execute(query, (test_id,)).fetchall()
            )
            query = "SELECT id, caption FROM photos WHERE test_id = ? AND deleted_s IS NULL ORDER BY id"
            photos = tuple(StoredPhoto(*photo_row) for photo_row in connection.execute(query, (test_id,)))
        created_s, revision, metadata_json = row
        try:
            metadata = _decode_json(metadata_json, MetadataJson, test_id).to_metadata()
        except InputError:  # also raised by the range checks of `Material`
            raise CorruptTestError(test_id) from None
        return StoredTest(
            id=test_id, created_s=created_s, revision=revision, metadata=metadata, hits=hits, photos=photos
        )

    def load_history(self, test_id: int) -> HistoryJson:
        """Return a test's undo history, which is empty if it is missing or corrupt."""
        with self.database.lock_read_connection() as connection:
            row = connection.execute("SELECT history FROM tests WHERE id = ?", (test_id,)).fetchone()
        try:
            return msgspec.json.decode(row[0], type=HistoryJson) if row and row[0] else EMPTY_HISTORY
        except msgspec.DecodeError:
            return EMPTY_HISTORY

    def find_unassigned_hit(self, test_id: int) -> StoredHit | None:
        """Return the test's unassigned hit, or None."""
        query = "SELECT id, report FROM hits WHERE test_id = ? AND state = 'unassigned'"
        with self.database.lock_read_connection() as connection:
            row = connection.execute(query, (test_id,)).fetchone()
        return StoredHit(row[0], _decode_json(row[1], HitReport, test_id)) if row else None

    def list_tests(self) -> list[ModalTestSummary]:
        """Return a summary of each test whose metadata is valid JSON, newest first."""
        query = """
            SELECT id, json_extract(sheet, '$.plan.name'), json_extract(sheet, '$.origin'), created_s,
                (SELECT count(*) FROM hits WHERE test_id = tests.id AND state = 'included'),
                coalesce(mode_count, 0)
            FROM tests LEFT JOIN results ON results.test_id = id
            WHERE json_valid(sheet) AND deleted_s IS NULL ORDER BY id DESC"""
        with self.database.lock_read_connection() as connection:
            rows = connection.execute(query).fetchall()
        return [
            ModalTestSummary(
                id=test_id,
                name=name,
                created_unix_s=created_s,
                hit_count=hit_count,
                mode_count=mode_count,
                simulated=origin in SIMULATED_ORIGINS,
            )
            for test_id, name, origin, created_s, hit_count, mode_count in rows
        ]

    def find_tests_by_origin(self, origin: str) -> list[int]:
        """Return the ids of the tests with this `origin`."""
        query = """SELECT id FROM tests
            WHERE deleted_s IS NULL AND json_valid(sheet) AND json_extract(sheet, '$.origin') = ?"""
        with self.database.lock_read_connection() as connection:
            return [test_id for (test_id,) in connection.execute(query, (origin,))]

    def update_test(self, test_id: int, metadata: ModalTestMetadata, *, invalidate_result: bool) -> None:
        """Replace a test's metadata. Invalidating the result increments the revision."""
        with self.database.open_transaction() as connection:
            _update_test_row(connection, test_id, metadata, invalidate_result=invalidate_result)

    def update_history(
        self,
        test_id: int,
        metadata: ModalTestMetadata,
        history: HistoryJson,
        hit_states: Mapping[int, HitState],
    ) -> None:
        """Replace a test's metadata and undo history, and set `hit_states`, which is keyed by hit id."""
        with self.database.open_transaction() as connection:
            _update_test_row(connection, test_id, metadata, invalidate_result=bool(hit_states))
            connection.execute("UPDATE tests SET history = ? WHERE id = ?", (_encode_json(history), test_id))
            connection.executemany(
                "UPDATE hits SET state = ? WHERE id = ? AND test_id = ?",
                [(state, hit_id, test_id) for hit_id, state in hit_states.items()],
            )

    def delete_test(self, test_id: int) -> None:
        """Delete a test permanently. `Trash` does so reversibly."""
        with self.database.open_transaction() as connection:
            id_rows = connection.execute("SELECT id FROM hits WHERE test_id = ?", (test_id,)).fetchall()
            _delete_hits(connection, (hit_id for (hit_id,) in id_rows))
            connection.execute("DELETE FROM results WHERE test_id = ?", (test_id,))
            connection.execute("DELETE FROM photos WHERE test_id = ?", (test_id,))
            connection.execute("DELETE FROM tests WHERE id = ?", (test_id,))

    def add_hit(
        self,
        test_id: int | None,
        hit: Hit,
        report: HitReport,
        metadata: ModalTestMetadata | None = None,
        state: HitState = "included",
    ) -> int:
        """Insert a hit and return its id.

        With `test_id` None, the hit is a raw monitoring record. `metadata`, if given, replaces the test's.
        The hit replaces the test's unassigned hit, so that handling noise cannot fill the disk.
        """
        npz_file = io.BytesIO()
        write_hit(npz_file, hit)
        with self.database.open_transaction() as connection:
            if test_id is not None:
                _update_test_row(connection, test_id, metadata, invalidate_result=state == "included")
                query = "SELECT id FROM hits WHERE test_id = ? AND state = 'unassigned'"
                _delete_hits(connection, connection.execute(query, (test_id,)).fetchone() or ())
            query = "INSERT INTO hits (test_id, created_s, report, state) VALUES (?, ?, ?, ?)"
            cursor = connection.execute(query, (test_id, time.time(), _encode_json(report), state))
            hit_id = int(cursor.lastrowid or 0)
            # Incremental blob I/O avoids the two copies that a bound parameter would make.
            query = "INSERT INTO samples VALUES (?, zeroblob(?))"
            connection.execute(query, (hit_id, npz_file.getbuffer().nbytes))
            with connection.blobopen("samples", "npz", hit_id) as blob:
                blob.write(npz_file.getbuffer())
        return hit_id

    def load_hit(self, test_id: int, hit_id: int) -> Hit:
        """Return a hit with the test's current sensitivities and point directions applied."""
        hit = self.load_recorded_hit(test_id, hit_id)
        query = """SELECT json_extract(sheet, '$.sensitivities'), (
                SELECT json_extract(value, '$.directions') FROM json_each(sheet, '$.plan.points')
                WHERE json_extract(value, '$.name') = ?)
            FROM tests WHERE id = ? AND json_valid(sheet)"""
        with self.database.lock_read_connection() as connection:
            row = connection.execute(query, (hit.point, test_id)).fetchone()
        sensitivities_json, directions_json = row or (None, None)
        sensitivities = _decode_json(sensitivities_json or "[]", list[str], test_id)
        return apply_calibration(
            hit, sensitivities, _decode_json(directions_json or "[]", list[Direction], test_id)
        )

    def load_recorded_hit(self, test_id: int, hit_id: int) -> Hit:
        """Return a hit as it was recorded."""
        self.large_job_lock.declare_size(self._select_from_samples("length(npz)", test_id, hit_id) or 0)
        npz_bytes = self.database.read_samples(hit_id)
        try:
            return read_hit(io.BytesIO(npz_bytes))
        except InputError:
            raise InputError(
                f"The samples of hit {hit_id} were damaged on the disk; measure its point again."
            ) from None

    def save_result(self, test_id: int, revision: int, result: Result) -> None:
        """Store the result of this `revision` of a test, unless the test has been deleted."""
        # Compression reduces writes to the SD card and adds a checksum.
        compressor = zlib.compressobj(1)
        document = b"".join(map(compressor.compress, encode_result_json(result))) + compressor.flush()
        query = """INSERT OR REPLACE INTO results SELECT :id, :revision, :mode_count, :document
            WHERE :id IN (SELECT id FROM tests)"""
        parameters = {
            "id": test_id,
            "revision": revision,
            "mode_count": len(result.modes),
            "document": document,
        }
        with self.database.open_transaction() as connection:
            connection.execute(query, parameters)

    def load_result(self, test_id: int) -> Result | None:
        """Return the stored result, or None if it is missing or corrupt; it can be recomputed."""
        query = "SELECT document FROM results JOIN tests ON id = test_id WHERE id = ?"
        with self.database.lock_read_connection() as connection:
            row = connection.execute(query, (test_id,)).fetchone()
        return decode_result(row[0]) if row else None

    def load_revisions(self) -> dict[int, tuple[int, int]]:
        """Return the revision of each test and that of its stored result, by test id."""
        query = """SELECT id, tests.revision, coalesce(results.revision, 0)
            FROM tests LEFT JOIN results ON test_id = id WHERE deleted_s IS NULL ORDER BY id DESC"""
        with self.database.lock_read_connection() as connection:
            return {
                test_id: (test_revision, result_revision)
                for test_id, test_revision, result_revision in connection.execute(query)
            }

    def load_current_test_id(self) -> int | None:
        return self._load_state_row(CURRENT_TEST_KEY, int)

    def save_current_test_id(self, test_id: int | None) -> None:
        with self.database.open_transaction() as connection:
            _write_state_row(connection, CURRENT_TEST_KEY, test_id)

    def load_demo_state(self) -> DemoState | None:
        state_json = self._load_state_row(DEMO_STATE_KEY, DemoStateJson)
        return None if state_json is None else state_json.to_demo_state()

    def save_demo_state(self, state: DemoState) -> None:
        with self.database.open_transaction() as connection:
            _write_state_row(connection, DEMO_STATE_KEY, DemoStateJson.from_demo_state(state))

    def _load_state_row[T](self, key: str, value_type: type[T]) -> T | None:
        """Return the value of a `state` row, or None if it is missing, null or corrupt."""
        with self.database.lock_read_connection() as connection:
            row = connection.execute("SELECT value FROM state WHERE name = ?", (key,)).fetchone()
        try:
            return msgspec.json.decode(row[0], type=value_type) if row else None
        except msgspec.DecodeError:
            return None

    def _select_from_samples(self, expression: str, test_id: int, hit_id: int) -> Any:
        """Return the SQL `expression` for a hit's `samples` row; None if only that row is missing."""
        query = f"""SELECT {expression} FROM hits LEFT JOIN samples ON hit_id = id
            WHERE id = ? AND test_id = ? AND state != 'removed'"""
        are_ids_in_range = max(abs(test_id), abs(hit_id)) <= MAX_ROW_ID
        with self.database.lock_read_connection() as connection:
            row = connection.execute(query, (hit_id, test_id)).fetchone() if are_ids_in_range else None
        if row is None:
            raise NotFoundError(f"There is no hit {hit_id} in test {test_id}; it may have been undone.")
        return row[0]


def _update_test_row(
    connection: sqlite3.Connection,
    test_id: int,
    metadata: ModalTestMetadata | None,
    *,
    invalidate_result: bool,
) -> None:
    query = """UPDATE tests SET sheet = coalesce(?, sheet), revision = revision + ?
        WHERE id = ? AND deleted_s IS NULL"""
    metadata_json = None if metadata is None else _encode_metadata(metadata)
    if connection.execute(query, (metadata_json, int(invalidate_result), test_id)).rowcount == 0:
        raise NotFoundError(f"There is no test {test_id}; it may have been deleted.")


def _delete_hits(connection: sqlite3.Connection, hit_ids: Iterable[int]) -> None:
    for hit_id in hit_ids:
        connection.execute("DELETE FROM samples WHERE hit_id = ?", (hit_id,))
        connection.execute("DELETE FROM hits WHERE id = ?", (hit_id,))


def _write_state_row(connection: sqlite3.Connection, key: str, value: object) -> None:
    connection.execute("INSERT OR REPLACE INTO state VALUES (?, ?)", (key, _encode_json(value)))


def _encode_metadata(metadata: ModalTestMetadata) -> str:
    return _encode_json(MetadataJson.from_metadata(metadata))


def _encode_json(value: object) -> str:
    return msgspec.json.encode(value, enc_hook=float).decode()  # the hook converts numpy floats


def _decode_json[T](text: str, value_type: type[T], test_id: int) -> T:
    try:
        return msgspec.json.decode(text, type=value_type)
    except msgspec.DecodeError:
        raise CorruptTestError(test_id) from None
