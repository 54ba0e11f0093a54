"""The migration that makes the deletion of a test or a photo reversible."""

import sqlite3


def add_deleted_columns(connection: sqlite3.Connection) -> None:
    """Add `deleted_s`: the Unix time at which a row was moved to the trash, otherwise NULL."""
    for table in ("tests", "photos"):
        connection.execute(f"ALTER TABLE {table} ADD COLUMN deleted_s REAL")
