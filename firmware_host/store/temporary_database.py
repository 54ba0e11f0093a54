"""A database that is deleted at exit. A classroom has two for each pupil, so each must be small in memory."""

import sqlite3
import tempfile
import threading
from pathlib import Path
from typing import override

from firmware_host.store.database import Database


class TemporaryDatabase(Database):
    """Has one connection, which is never synced and caches few pages and statements."""

    def __init__(self) -> None:
        self._directory = tempfile.TemporaryDirectory(prefix="hrma-database-", ignore_cleanup_errors=True)
        super().__init__(Path(self._directory.name))
        self._read_lock = self._write_lock = threading.RLock()  # type: ignore[assignment]

    def copy_from(self, source: Database) -> None:
        """Replace the whole content with that of `source`."""
        with source.lock_read_connection() as source_connection, self._write_lock:
            source_connection.backup(self._write_connection)

    @override
    def close(self) -> None:
        super().close()
        self._directory.cleanup()

    @override
    def _open_connections(self) -> None:
        connection = sqlite3.connect(
            self.path, isolation_level=None, check_same_thread=False, cached_statements=4
        )
        self._connections.append(connection)
        self._read_connection = self._write_connection = connection
        for pragma in (
            "cache_size = 2",
            "synchronous = OFF",
            "journal_mode = TRUNCATE",
            "secure_delete = OFF",
        ):
            connection.execute(f"PRAGMA {pragma}")
