"""The tags and explanations that the page shows next to a mode."""

from dataclasses import dataclass

from hrma_lite.formats.export.mode_text import (
    format_scatter,
    format_significant,
    has_significant_scatter,
)
from hrma_lite.model.result import AmplitudeDependence, Mode


@dataclass(frozen=True)
class ModeAnnotation:
    """One entry of a mode's `list_mode_annotations` in the summary. Field names are the JSON keys."""

    tag: str  # fits in a table cell
    text: str


def build_mode_annotations(mode: Mode) -> list[ModeAnnotation]:
    annotations = []
    if not mode.is_resolved:
        annotations.append(
            ModeAnnotation(
                "unresolved",
                "It may stand for several modes, so its frequency, damping and shape may be a blend.",
            )
        )
    if mode.kept_by_user:
        annotations.append(ModeAnnotation("user’s", "Kept by the user, whatever the evidence for it."))
    if mode.kind == "support":
        annotations.append(
            ModeAnnotation("support", "The structure bounces on its cords or foam here; it does not bend.")
        )
    if mode.amplitude_dependence:
        annotations.append(
            ModeAnnotation("nonlinear", _format_amplitude_dependence(mode.amplitude_dependence))
        )
    if mode.decay_upper_bound_per_s is not None:
        annotations.append(
            ModeAnnotation(
                "rings on",
                "It hardly fades within the record, so only an upper bound on its damping is known. "
                "Record for longer to measure it.",
            )
        )
    if has_significant_scatter(mode):
        annotations.append(
            ModeAnnotation(
                "varies",
                f"Its frequency varies between hits, with a standard deviation of {format_scatter(mode)} Hz.",
            )
        )
    return annotations


def _format_amplitude_dependence(dependence: AmplitudeDependence) -> str:
    shift_hz, shift_per_s = dependence.frequency_shift_hz, dependence.decay_shift_per_s
    return (
        f"It depends on amplitude: at high amplitude it is {format_significant(abs(shift_hz), 2)} Hz "
        f"{'higher' if shift_hz > 0 else 'lower'} and decays {format_significant(abs(shift_per_s), 2)} /s "
        f"{'faster' if shift_per_s > 0 else 'slower'} than at low amplitude."
    )
