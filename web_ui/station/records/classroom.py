"""Records that describe the classroom's workspaces."""

from dataclasses import dataclass

from hrma_lite.model.errors import InputError
from hrma_lite.model.material import Material
from web_ui.station.records.modal_test import ModalTestSummary

WORKSPACE_TOKEN_PREFIX = "workspace."  # no operator's or viewer's token contains a full stop


class ClassroomFullError(InputError):
    """The maximum number of workspaces exists."""


@dataclass(frozen=True, kw_only=True)
class MaterialAnswer:
    """A pupil's latest identification of the specimen."""

    material: str
    young_pa: float
    is_correct: bool
    attempt_count: int


@dataclass(frozen=True, kw_only=True)
class SpecimenTask:
    """What a pupil may know of the specimen."""

    size_mm: tuple[float, float]
    thickness_mm: float
    mass_g: int
    candidates: tuple[Material, ...]
    answer: MaterialAnswer | None


@dataclass(frozen=True, kw_only=True)
class WorkspaceSummary:
    """One row of the teacher's table."""

    id: int
    name: str
    test: ModalTestSummary | None  # the current test
    frequencies_hz: tuple[float, ...]  # its lowest modes
    material: Material  # of the specimen
    answer: MaterialAnswer | None
    bridge_condition: str | None  # None until the pupil has opened the bridge
    has_hammer: bool
