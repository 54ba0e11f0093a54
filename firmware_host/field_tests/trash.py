"""Reversible deletion of tests and photos."""

from firmware_host.field_tests.registry import FieldTestRegistry
from firmware_host.store.errors import translate_storage_errors
from firmware_host.store.trash import TrashStore
from web_ui.station.records.trash import TrashItem, TrashKind


class Trash:
    """Implements `TrashProtocol`."""

    def __init__(self, tests: FieldTestRegistry) -> None:
        self._tests, self._store = tests, TrashStore(tests.store)

    @translate_storage_errors()
    def list_items(self) -> list[TrashItem]:
        return self._store.list_items()

    def add_test(self, test_id: int) -> None:
        with self._tests.modify_store():
            if self._tests.current_id == test_id:  # otherwise it would be current again after a restore
                self._tests.select_test(None)
            self._tests.delete_test(test_id, self._store.add_test)

    def restore_item(self, kind: TrashKind, item_id: int) -> None:
        with self._tests.modify_store():
            self._store.restore_item(kind, item_id)
            if kind == "tests":
                self._tests.worker.request_analysis(item_id)

    def purge_item(self, kind: TrashKind, item_id: int) -> None:
        with self._tests.modify_store():
            self._store.purge_item(kind, item_id)
