"""The mode table and the summary document of a test."""

import dataclasses
import math
from functools import cached_property
from typing import Any

from hrma_lite.formats.export.mode_text import (
    format_damping,
    format_decay,
    format_frequency,
    format_probability,
    format_scatter,
    format_unloaded_frequency,
)
from hrma_lite.modal.shapes import compute_modal_overlap
from hrma_lite.model.plan import Plan
from hrma_lite.model.result import DroppedCandidate, Mode, Result
from web_ui.presentation.mode_annotations import build_mode_annotations
from web_ui.presentation.plate_theory import PlateTheory
from web_ui.presentation.shape_plots import ShapePlotter

MAX_LISTED_HITS = 50  # in each of the summary's `rejected` and `flagged` lists


class ResultPresenter:
    """Derives the tables, shape plots and plate-theory comparison of one result."""

    def __init__(self, result: Result, plan: Plan) -> None:
        self.result = dataclasses.replace(result, points=result.points or plan.points)
        self.plan = plan
        self.theory = PlateTheory(self.result, plan)
        self.shape_plotter = ShapePlotter(self.result, plan, self.theory)

    @cached_property
    def analysed_ranges_hz(self) -> list[tuple[float, float]]:
        """The (low, high) band limits in ascending order, with adjacent or overlapping bands merged."""
        ranges_hz: list[tuple[float, float]] = []
        for band in sorted(self.result.bands, key=lambda band: band.low_hz):
            if ranges_hz and band.low_hz <= ranges_hz[-1][1] * (1 + 1e-9):
                ranges_hz[-1] = (ranges_hz[-1][0], max(ranges_hz[-1][1], band.high_hz))
            else:
                ranges_hz.append((band.low_hz, band.high_hz))
        return ranges_hz

    def compute_overlap(self, mode_index: int) -> float | None:
        """Return the modal overlap with the nearest mode in the same analysed range, or None without one.

        It is also None where modes are missing or merged, since the spacing of those found is too wide.
        """
        modes, limit_hz = self.result.modes, self.result.resolved_up_to_hz
        frequency_hz = modes[mode_index].frequency_hz
        if not modes[mode_index].is_resolved or (limit_hz is not None and frequency_hz > limit_hz):
            return None
        low_hz, high_hz = next(
            (
                limits_hz
                for limits_hz in self.analysed_ranges_hz
                if limits_hz[0] <= frequency_hz <= limits_hz[1]
            ),
            (0, math.inf),
        )
        neighbours = [*modes[max(0, mode_index - 1) : mode_index], *modes[mode_index + 1 : mode_index + 2]]
        neighbours = [mode for mode in neighbours if low_hz <= mode.frequency_hz <= high_hz]
        neighbours.sort(key=lambda mode: abs(mode.frequency_hz - frequency_hz))
        return compute_modal_overlap([modes[mode_index], *neighbours[:1]])

    def build_mode_rows(self) -> list[dict[str, Any]]:
        """Return one table row per mode: its fields except the shape, plus formatted and derived values."""
        return [
            {
                **_get_row_fields(mode),
                "number": mode_index + 1,
                "frequency_text": format_frequency(mode),
                "unloaded_frequency_text": format_unloaded_frequency(mode),
                "scatter_text": format_scatter(mode),
                "decay_text": format_decay(mode),
                "damping_text": format_damping(mode),
                "damping_std": mode.decay_std_per_s / abs(mode.pole_per_s),
                "probability_text": format_probability(mode.probability),
                "remarks": build_mode_annotations(mode),
                "overlap": self.compute_overlap(mode_index),
                "label": self.theory.serialize_label(mode_index),
            }
            for mode_index, mode in enumerate(self.result.modes)
        ]

    def build_summary(self) -> dict[str, Any]:
        """Return the JSON document of GET /tests/{id}/summary."""
        result, mode_rows = self.result, self.build_mode_rows()
        for mode_index, row in enumerate(mode_rows):
            row["thumbnail"] = self.shape_plotter.build_thumbnail(mode_index)
        accepted_hits = [hit for hit in result.hits if hit.accepted]
        dofs = dict.fromkeys((hit.point, hit.direction) for hit in accepted_hits)
        mac_matrix = self.shape_plotter.mac_matrix
        return {
            "modes": mode_rows,
            "candidates": self._build_candidate_rows(),
            "mac": None if mac_matrix is None else mac_matrix.round(2),
            "bands": result.bands,
            "dropped": result.dropped,
            "tones": result.tones,
            "warnings": result.list_warnings(),
            "resolved_up_to_hz": result.resolved_up_to_hz,
            "simulated": result.simulated,
            "method": result.settings.method,
            "channels": self.shape_plotter.channels,
            "points": list(dict.fromkeys(hit.point for hit in accepted_hits)),
            "places": [{"point": point, "direction": direction} for point, direction in dofs],
            "accepted_hits": len(accepted_hits),
            "rejected_hits": len(result.hits) - len(accepted_hits),
            "rejected": [hit for hit in result.hits if not hit.accepted][-MAX_LISTED_HITS:],
            "flagged": [hit for hit in accepted_hits if hit.advice][-MAX_LISTED_HITS:],
            "theory": self.theory.to_document(),
        }

    def _build_candidate_rows(self) -> list[dict[str, Any]]:
        """Return one table row per dropped pole or steady tone, in ascending frequency."""
        tone_poles = [
            DroppedCandidate(
                frequency_hz=tone.frequency_hz, decay_per_s=0.0, reason="a steady tone, such as mains hum"
            )
            for tone in self.result.tones
        ]
        return [
            {**_get_row_fields(pole), "probability_text": format_probability(pole.probability)}
            for pole in sorted([*self.result.dropped, *tone_poles], key=lambda pole: pole.frequency_hz)
        ]


def _get_row_fields(pole: Mode | DroppedCandidate) -> dict[str, Any]:
    """Return all dataclass fields except `shape`. `vars` would omit those that a stored result lacks."""
    return {
        field.name: getattr(pole, field.name) for field in dataclasses.fields(pole) if field.name != "shape"
    }
