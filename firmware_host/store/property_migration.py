"""The migration that adds the columns for judging damping and mode shapes."""

import sqlite3


def add_property_columns(connection: sqlite3.Connection) -> None:
    """Add the columns. `shape` is JSON: sensor name to real value."""
    for table, column in (
        ("monitor_value", "damping_ratio_std REAL"),
        ("monitor_value", "shape TEXT"),
        ("monitor_notice", "kind TEXT NOT NULL DEFAULT 'frequency'"),
        ("monitor_notice", "explanation TEXT NOT NULL DEFAULT ''"),
    ):
        connection.execute(f"ALTER TABLE {table} ADD COLUMN {column}")
