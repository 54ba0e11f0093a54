"""The record of a deleted test or photo. Field names are JSON keys."""

from dataclasses import dataclass
from typing import Literal

type TrashKind = Literal["tests", "photos"]


@dataclass(frozen=True)
class TrashItem:
    kind: TrashKind
    id: int
    deleted_unix_s: float
    test_name: str
    caption: str  # of a photo
