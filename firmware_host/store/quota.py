"""Enforcement of the storage quota. It evicts raw records behind no alarm, then the trash, oldest first."""

import shutil
from contextlib import suppress
from pathlib import Path

from firmware_host.store.database import Database
from firmware_host.store.files import MIB, get_available_bytes
from firmware_host.store.modal_tests import ModalTestStore
from firmware_host.store.raw_records import RawRecordStore
from firmware_host.store.records import ModalTestMetadata
from firmware_host.store.trash import TrashStore
from hrma_lite.model.hit import Hit
from hrma_lite.model.result import HitReport
from web_ui.station.records.errors import InsufficientStorageError

BALLAST_BYTES = MIB // 2


def update_ballast(data_directory: Path) -> None:
    """Create the `ballast` file, or delete it on a full disk to free the space that opening SQLite needs."""
    ballast_path = data_directory / "ballast"
    with suppress(OSError):
        free_bytes = shutil.disk_usage(data_directory).free
        if free_bytes < BALLAST_BYTES:
            ballast_path.unlink(missing_ok=True)
        elif free_bytes > 4 * BALLAST_BYTES and not ballast_path.exists():
            ballast_path.write_bytes(bytes(BALLAST_BYTES))


class StorageQuota:
    def __init__(self, database: Database, store: ModalTestStore, limit_mib: float) -> None:
        self.limit_mib = limit_mib
        self._database = database
        self._store = store

    def get_used_mib(self) -> float:
        return self._database.get_used_and_free_bytes()[0] / MIB

    def add_hit(
        self, test_id: int | None, hit: Hit, report: HitReport, metadata: ModalTestMetadata | None = None
    ) -> int:
        """Free enough space for `hit`, then call `ModalTestStore.add_hit` and return the hit's id."""
        self.ensure_space(hit.responses.nbytes + (0 if hit.force is None else hit.force.nbytes))
        return self._store.add_hit(test_id, hit, report, metadata)

    def ensure_space(self, required_bytes: int) -> None:
        """Evict data until `required_bytes` fit the quota and the disk, or raise if they cannot."""
        while error_message := self._check_space(required_bytes):
            is_evicted = RawRecordStore(self._database).evict_oldest_record()
            if not (is_evicted or TrashStore(self._store).purge_oldest_item()):
                raise InsufficientStorageError(error_message)

    def _check_space(self, required_bytes: int) -> str:
        """Return an error message if `required_bytes` do not fit, otherwise ""."""
        used_bytes, free_page_bytes = self._database.get_used_and_free_bytes()
        if used_bytes + required_bytes > self.limit_mib * MIB:
            return (
                f"The storage quota of {self.limit_mib:g} MiB is used up; export and delete old tests, "
                "or raise quota_mib in [storage]."
            )
        if required_bytes > free_page_bytes + get_available_bytes(self._database.path.parent):
            return "The disk is full; export and delete old tests, or free some space on it."
        return ""
