"""The policy for a file that can be read in several ways.

Use all the evidence in the file. If it leaves one reading, state that reading and the reason. If it leaves
several, refuse the file and name the option that selects one.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode, DiagnosticError, ReaderOption


@dataclass(frozen=True)
class Ambiguity:
    """A property that a file leaves open. `subject` and a reading's description form a sentence."""

    subject: str
    assumed_code: DiagnosticCode
    undecided_code: DiagnosticCode
    option: ReaderOption | None = None


@dataclass(frozen=True)
class Evidence[Reading: str]:
    """A test of readings. `reason` is a clause that holds for those that pass."""

    reason: str
    supports: Callable[[Reading], object]


def resolve_ambiguity[Reading: str](
    ambiguity: Ambiguity, descriptions: Mapping[Reading, str], evidence: Iterable[Evidence[Reading]]
) -> tuple[Reading, list[Diagnostic]]:
    """Return the key of `descriptions` that `evidence` selects, and its diagnostic if there was a choice.

    `evidence` is in descending order of strength; an item that supports no remaining reading is skipped.
    Raises `DiagnosticError` if several readings remain.
    """
    readings = list(descriptions)
    if len(readings) == 1:
        return readings[0], []
    for item in evidence:
        readings = list(filter(item.supports, readings)) or readings
        if len(readings) == 1:
            statement = (
                f"{ambiguity.subject} is assumed to be {descriptions[readings[0]]}, because {item.reason}."
            )
            return readings[0], [
                Diagnostic(ambiguity.assumed_code, statement, ambiguity.option, assumed_value=readings[0])
            ]
    statement = f"{ambiguity.subject} may be {' or '.join(descriptions[reading] for reading in readings)}."
    raise DiagnosticError(Diagnostic(ambiguity.undecided_code, statement, ambiguity.option))
