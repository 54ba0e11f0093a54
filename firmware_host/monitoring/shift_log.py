"""The in-memory log of notices or alarms, which tracks its unsaved entries."""

import dataclasses
import math
from collections.abc import Callable, Collection

from hrma_lite.drift import DriftEvent
from web_ui.station.records.errors import NotFoundError
from web_ui.station.records.monitoring import LoggedShift


class ShiftLog:
    """`entries` is an immutable tuple, oldest first, so any thread can read it without a lock."""

    def __init__(self, entries: tuple[LoggedShift, ...]) -> None:
        self.entries = self._saved_entries = entries

    @property
    def unsaved_entries(self) -> list[LoggedShift]:
        saved_object_ids = set(map(id, self._saved_entries))
        return [entry for entry in self.entries if id(entry) not in saved_object_ids]

    def mark_saved(self) -> None:
        self._saved_entries = self.entries

    def add_entry(self, time_s: float, onset_time_s: float, event: DriftEvent) -> LoggedShift:
        entry = LoggedShift(
            id=self.entries[-1].id + 1 if self.entries else 1,
            time=time_s,
            since=onset_time_s,
            shifts_percent=event.shifts_percent,
            kind=event.kind,
            explanation=event.explanation,
        )
        self.entries = (*self.entries, entry)
        return entry

    def end_entries(
        self, time_s: float, *, raised_after_s: float = -math.inf, open_kinds: Collection[str] = ()
    ) -> None:
        """End each open entry that was raised after `raised_after_s`, unless its kind is in `open_kinds`."""
        self.entries = tuple(
            dataclasses.replace(entry, ended=time_s)
            if entry.is_open and entry.time > raised_after_s and entry.kind not in open_kinds
            else entry
            for entry in self.entries
        )

    def supersede_entries(self, time_s: float) -> None:
        """Mark each open entry as no longer evaluated, because its baseline was discarded at `time_s`."""
        self.entries = tuple(
            dataclasses.replace(entry, superseded=time_s) if entry.is_open else entry
            for entry in self.entries
        )

    def acknowledge_entry(self, entry_id: int, time_s: float) -> LoggedShift | None:
        """Return the acknowledged entry, or None if it was already acknowledged."""
        old_entry = next((entry for entry in self.entries if entry.id == entry_id), None)
        if old_entry is None:
            raise NotFoundError(f"There is no alarm {entry_id}; reload the list.")
        if old_entry.acknowledged is not None:
            return None
        new_entry = dataclasses.replace(old_entry, acknowledged=time_s)
        self.entries = tuple(new_entry if entry is old_entry else entry for entry in self.entries)
        return new_entry

    def correct_times(self, correct_time: Callable[[float], float]) -> None:
        """Apply `correct_time` to every timestamp."""
        self.entries = tuple(
            dataclasses.replace(
                entry,
                time=correct_time(entry.time),
                since=correct_time(entry.since),
                ended=correct_time(entry.ended) if entry.ended else entry.ended,
                superseded=correct_time(entry.superseded) if entry.superseded else entry.superseded,
                acknowledged=correct_time(entry.acknowledged) if entry.acknowledged else entry.acknowledged,
            )
            for entry in self.entries
        )
