"""Storage of the photos of a modal test."""

import sqlite3
import time

from firmware_host.store.database import Database
from firmware_host.store.modal_tests import MAX_ROW_ID
from hrma_lite.model.attachments import MAX_PHOTO_COUNT, Photo
from hrma_lite.model.errors import InputError
from web_ui.station.records.errors import NotFoundError


class PhotoStore:
    """Adds, loads and deletes single photos. `ModalTestStore` lists them and deletes them with the test."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, test_id: int, photo: Photo) -> int:
        with self._database.open_transaction() as connection:
            check_photo_count(connection, test_id)
            query = "INSERT INTO photos (test_id, caption, image) VALUES (?, ?, ?)"
            return int(connection.execute(query, (test_id, photo.caption, photo.image)).lastrowid or 0)

    def load(self, test_id: int, photo_id: int) -> Photo:
        query = "SELECT image, caption FROM photos WHERE id = ? AND test_id = ? AND deleted_s IS NULL"
        with self._database.lock_read_connection() as connection:
            row = connection.execute(query, (min(photo_id, MAX_ROW_ID), test_id)).fetchone()
        if row is None:
            raise NotFoundError(f"There is no photo {photo_id} in test {test_id}; it may have been deleted.")
        return Photo(*row)

    def delete(self, test_id: int, photo_id: int) -> None:
        """Move a photo to the trash."""
        query = "UPDATE photos SET deleted_s = ? WHERE id = ? AND test_id = ? AND deleted_s IS NULL"
        with self._database.open_transaction() as connection:
            if connection.execute(query, (time.time(), min(photo_id, MAX_ROW_ID), test_id)).rowcount == 0:
                raise NotFoundError(
                    f"There is no photo {photo_id} in test {test_id}; it may have been deleted."
                )


def check_photo_count(connection: sqlite3.Connection, test_id: int) -> None:
    """Raise `InputError` unless the test has room for another photo."""
    query = "SELECT count(*) FROM photos WHERE test_id = ? AND deleted_s IS NULL"
    if connection.execute(query, (test_id,)).fetchone()[0] >= MAX_PHOTO_COUNT:
        raise InputError(f"Test {test_id} has the maximum of {MAX_PHOTO_COUNT} photos; delete one first.")
