"""Records of an inspection, in which part after part is measured and compared with a reference test."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class InspectedPart:
    """One part, which is stored as a test. `passed` is None until it is measured and analysed."""

    number: int
    test_id: int
    passed: bool | None = None
    verdict: str = ""


@dataclass(frozen=True, kw_only=True)
class InspectionState:
    reference_id: int
    reference_name: str
    tolerance_percent: float
    min_mac: float | None
    parts: tuple[InspectedPart, ...]  # oldest first; the last awaits its hits
