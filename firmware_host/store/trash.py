"""Storage of deleted tests and photos, which are kept until they are purged or their space is required."""

import time

from firmware_host.store.modal_tests import ModalTestStore
from firmware_host.store.photos import check_photo_count
from web_ui.station.records.errors import NotFoundError
from web_ui.station.records.trash import TrashItem, TrashKind

TEST_NAME_SQL = "coalesce(iif(json_valid(sheet), json_extract(sheet, '$.plan.name'), NULL), 'Damaged test')"


class TrashStore:
    """An item's `kind` is the name of its table. It reaches SQL only after it has matched an item."""

    def __init__(self, store: ModalTestStore) -> None:
        self._store, self._database = store, store.database

    def list_items(self) -> list[TrashItem]:
        """Return the items, the most recently deleted first. A deleted test includes its photos."""
        query = f"""SELECT 'tests', id, deleted_s, {TEST_NAME_SQL}, '' FROM tests WHERE deleted_s IS NOT NULL
            UNION ALL SELECT 'photos', photos.id, photos.deleted_s, {TEST_NAME_SQL}, caption
            FROM photos JOIN tests ON tests.id = test_id
            WHERE photos.deleted_s IS NOT NULL AND tests.deleted_s IS NULL ORDER BY 3 DESC"""
        with self._database.lock_read_connection() as connection:
            return [TrashItem(*row) for row in connection.execute(query)]

    def add_test(self, test_id: int) -> None:
        with self._database.open_transaction() as connection:
            connection.execute("UPDATE tests SET deleted_s = ? WHERE id = ?", (time.time(), test_id))

    def restore_item(self, kind: TrashKind, item_id: int) -> None:
        self._check_item(kind, item_id)
        with self._database.open_transaction() as connection:
            if kind == "photos":
                (test_id,) = connection.execute(
                    "SELECT test_id FROM photos WHERE id = ?", (item_id,)
                ).fetchone()
                check_photo_count(connection, test_id)
            connection.execute(f"UPDATE {kind} SET deleted_s = NULL WHERE id = ?", (item_id,))

    def purge_item(self, kind: TrashKind, item_id: int) -> None:
        self._check_item(kind, item_id)
        if kind == "tests":
            self._store.delete_test(item_id)
            return
        with self._database.open_transaction() as connection:
            connection.execute("DELETE FROM photos WHERE id = ?", (item_id,))

    def purge_oldest_item(self) -> bool:
        """Delete the oldest item permanently, and return whether there was one."""
        if items := self.list_items():
            self.purge_item(items[-1].kind, items[-1].id)
        return bool(items)

    def _check_item(self, kind: TrashKind, item_id: int) -> None:
        if not any((item.kind, item.id) == (kind, item_id) for item in self.list_items()):
            raise NotFoundError(
                f"There is no {kind.removesuffix('s')} {item_id} in the trash; reload the list."
            )
