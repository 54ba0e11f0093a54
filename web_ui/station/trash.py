"""The protocol of the deleted tests and photos."""

from collections.abc import Sequence
from typing import Protocol

from web_ui.station.records.trash import TrashItem, TrashKind


class TrashProtocol(Protocol):
    """A method raises NotFoundError for an item that is not in the trash."""

    def list_items(self) -> Sequence[TrashItem]: ...

    def add_test(self, test_id: int) -> None: ...

    def restore_item(self, kind: TrashKind, item_id: int) -> None: ...

    def purge_item(self, kind: TrashKind, item_id: int) -> None: ...
