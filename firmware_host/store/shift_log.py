"""The tables of drift alarms and notices."""

import json
import sqlite3
from collections.abc import Iterable

from firmware_host.store.database import Database
from firmware_host.store.monitor_json import decode_named_values
from web_ui.station.records.monitoring import LoggedShift

MAX_LOADED_NOTICES = 200


def load_alarms(database: Database) -> tuple[LoggedShift, ...]:
    """Return all alarms, oldest first."""
    query = """SELECT id, time, since, shifts, ended, superseded, acknowledged, 'frequency', ''
        FROM monitor_alarm"""
    return _load_shifts(database, query)


def load_notices(database: Database) -> tuple[LoggedShift, ...]:
    """Return the latest `MAX_LOADED_NOTICES` notices, oldest first."""
    query = """SELECT id, time, since, shifts, ended, superseded, NULL, kind, explanation
        FROM monitor_notice ORDER BY id DESC"""
    return _load_shifts(database, f"{query} LIMIT {MAX_LOADED_NOTICES}")


def write_alarms(connection: sqlite3.Connection, alarms: Iterable[LoggedShift]) -> None:
    query = """INSERT OR REPLACE INTO monitor_alarm
        VALUES (:id, :time, :since, :shifts, :acknowledged, :ended, :superseded)"""
    connection.executemany(query, map(_build_parameters, alarms))


def write_notices(connection: sqlite3.Connection, notices: Iterable[LoggedShift]) -> None:
    query = """INSERT OR REPLACE INTO monitor_notice
        VALUES (:id, :time, :since, :shifts, :ended, :superseded, :kind, :explanation)"""
    connection.executemany(query, map(_build_parameters, notices))


def _build_parameters(shift: LoggedShift) -> dict[str, object]:
    return {**vars(shift), "shifts": json.dumps(shift.shifts_percent)}


def _load_shifts(database: Database, query: str) -> tuple[LoggedShift, ...]:
    with database.lock_read_connection() as connection:
        rows = sorted(connection.execute(query).fetchall())
    return tuple(
        LoggedShift(
            id=shift_id,
            time=time_s,
            since=onset_time_s,
            shifts_percent=decode_named_values(shifts),
            ended=ended_s,
            superseded=superseded_s,
            acknowledged=acknowledged_s,
            kind=kind,
            explanation=text,
        )
        for shift_id, time_s, onset_time_s, shifts, ended_s, superseded_s, acknowledged_s, kind, text in rows
    )
