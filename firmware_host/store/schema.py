"""The database schema, as a list of migrations. A released migration must not be edited."""

import sqlite3
from collections.abc import Callable

from firmware_host.store.json_migration import migrate_json_documents
from firmware_host.store.modal_test_history import add_history_columns
from firmware_host.store.photo_migration import strip_stored_photos
from firmware_host.store.property_migration import add_property_columns
from firmware_host.store.shift_log_migration import add_superseded_column
from firmware_host.store.trash_migration import add_deleted_columns
from hrma_lite.model.errors import InputError

APPLICATION_ID = int.from_bytes(b"HRMA")

# Rows are ordered by id. Wall-clock times are for display only, because a Pi's clock may jump.
# Samples are in a separate table, so that listing hits and the integrity check do not read them.
_VERSION_1 = (
    """CREATE TABLE tests (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        created_s REAL NOT NULL,
        sheet TEXT NOT NULL,
        revision INTEGER NOT NULL DEFAULT 0)""",
    """CREATE TABLE hits (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        test_id INTEGER,  -- NULL for a raw monitoring record
        created_s REAL NOT NULL,
        report TEXT NOT NULL)""",
    "CREATE INDEX hits_of_test ON hits (test_id)",
    "CREATE TABLE samples (hit_id INTEGER PRIMARY KEY, npz BLOB NOT NULL)",
    """CREATE TABLE results (
        test_id INTEGER PRIMARY KEY,
        revision INTEGER NOT NULL,
        mode_count INTEGER NOT NULL,
        document BLOB NOT NULL)""",
    "CREATE TABLE state (name TEXT PRIMARY KEY, value BLOB NOT NULL)",
    """CREATE TABLE IF NOT EXISTS mqtt_outbox (
        position INTEGER PRIMARY KEY,
        id TEXT NOT NULL UNIQUE,
        subject TEXT NOT NULL,
        size INTEGER NOT NULL,
        payload BLOB NOT NULL)""",
    # A covering index, so that the size of a long backlog is summed without reading the payloads.
    "CREATE INDEX IF NOT EXISTS mqtt_outbox_size ON mqtt_outbox (size)",
    """CREATE TABLE IF NOT EXISTS monitor_measurement (
        id INTEGER PRIMARY KEY,
        time REAL NOT NULL,
        temperature_c REAL,
        unfamiliar_weather INTEGER NOT NULL)""",
    # `mode` 1 is named f1. `expected_hz` and the limits are NULL while the baseline is being learnt.
    """CREATE TABLE IF NOT EXISTS monitor_value (
        measurement INTEGER NOT NULL,
        mode INTEGER NOT NULL,
        frequency_hz REAL NOT NULL,
        frequency_std_hz REAL,
        damping_ratio REAL,
        expected_hz REAL,
        low_hz REAL,
        high_hz REAL,
        PRIMARY KEY (measurement, mode)) WITHOUT ROWID""",
    # `shifts` is JSON: mode name to per cent, the most significant mode first.
    """CREATE TABLE IF NOT EXISTS monitor_alarm (
        id INTEGER PRIMARY KEY,
        time REAL NOT NULL,
        since REAL NOT NULL,
        shifts TEXT NOT NULL,
        acknowledged REAL)""",
    "CREATE TABLE IF NOT EXISTS monitor_state (name TEXT PRIMARY KEY, value BLOB NOT NULL)",
)
_VERSION_2 = (
    "CREATE TABLE monitor_result (id INTEGER PRIMARY KEY CHECK (id = 1), document BLOB NOT NULL)",
    "INSERT INTO monitor_result SELECT 1, document FROM results WHERE test_id = 0",
    "DELETE FROM results WHERE test_id = 0",
    "ALTER TABLE monitor_alarm ADD COLUMN ended REAL",  # the time of recovery or of a baseline reset
    """CREATE TABLE monitor_notice (
        id INTEGER PRIMARY KEY,
        time REAL NOT NULL,
        since REAL NOT NULL,
        shifts TEXT NOT NULL,
        ended REAL)""",
    # The measurement id of a raw record; NULL if the measurement failed. Existing rows are matched by time.
    "ALTER TABLE hits ADD COLUMN measurement INTEGER",
    "CREATE INDEX measurement_times ON monitor_measurement (time)",
    """UPDATE hits SET measurement = (
        SELECT id FROM monitor_measurement WHERE time >= created_s ORDER BY time LIMIT 1)
        WHERE test_id IS NULL""",
    "DROP INDEX measurement_times",
    "CREATE INDEX hits_of_measurement ON hits (measurement) WHERE measurement IS NOT NULL",
    """CREATE TABLE photos (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        test_id INTEGER NOT NULL,
        caption TEXT NOT NULL,
        image BLOB NOT NULL)""",
    "CREATE INDEX photos_of_test ON photos (test_id)",
)
_VERSION_3 = (
    migrate_json_documents,
    add_history_columns,
    add_superseded_column,
    strip_stored_photos,
    add_property_columns,
    add_deleted_columns,
)

type MigrationStep = str | Callable[[sqlite3.Connection], None]

MIGRATIONS: tuple[tuple[MigrationStep, ...], ...] = (_VERSION_1, _VERSION_2, _VERSION_3)


def read_schema_version(connection: sqlite3.Connection, file_name: str) -> int:
    """Return the schema version, 0 for an empty file. Raise InputError for a foreign or newer database."""
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    (application_id,) = connection.execute("PRAGMA application_id").fetchone()
    if application_id != APPLICATION_ID and list_tables(connection):
        raise InputError(
            f"{file_name} is another program's database (application_id {application_id}); "
            "give one that hrma created."
        )
    if version > len(MIGRATIONS):
        raise InputError(
            f"{file_name} was written by a newer hrma (schema {version}); upgrade hrma to read it."
        )
    return int(version)


def apply_migrations(
    connection: sqlite3.Connection, file_name: str, target_version: int | None = None
) -> None:
    """Apply each migration up to `target_version`, by default the latest, in one transaction."""
    for version in range(read_schema_version(connection, file_name), target_version or len(MIGRATIONS)):
        with connection:
            connection.execute("BEGIN IMMEDIATE")
            for step in MIGRATIONS[version]:
                if isinstance(step, str):
                    connection.execute(step)
                else:
                    step(connection)
            connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            connection.execute(f"PRAGMA user_version = {version + 1}")


def list_tables(connection: sqlite3.Connection) -> list[str]:
    query = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite_%'"
    return [name for (name,) in connection.execute(query)]
