"""The modes of a test or a finite-element model as arrays, which is the form in which they are compared."""

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hrma_lite.modal.motion import (
    group_reference_channels,
    has_consistent_scaling,
    select_strongest_reference,
)
from hrma_lite.model.arrays import Complexes, Reals
from hrma_lite.model.display import Tabular
from hrma_lite.model.geometry import AXES, Point
from hrma_lite.model.result import Mode, Result, ShapeMatrix
from hrma_lite.model.settings import Band

SIMULATION_WARNING = "Its hits came from the simulator."


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ModeSet(Tabular):
    """Modes in ascending frequency, with their shapes along the global axes."""

    modes: tuple[Mode, ...]  # without shapes
    points: tuple[Point, ...]
    shapes: Complexes  # (modes, points, 3), NaN where unknown; (modes, channels, 3) if there are `channels`
    channels: tuple[str, ...] = ()  # set for a test at one point, whose channels are its DOFs
    bands: tuple[Band, ...] = ()  # the ranges in which modes were sought and resolved; empty if unknown
    removed_hz: tuple[float, ...] = ()  # modes that the user removed
    candidates_hz: tuple[float, ...] = ()  # poles that were seen, but not reported as modes
    weak_hz: tuple[float, ...] = ()  # modes with no peak of their own, which a repeat may not find
    warnings: tuple[str, ...] = ()
    is_model: bool = False  # computed on a mesh, so the shapes can be interpolated
    has_length_unit: bool = True

    @staticmethod
    def from_result(result: Result) -> ModeSet:
        """Return the modes of `result`, each with the shape from its strongest reference."""
        points_by_name = {point.name: point for point in result.points}
        names = dict.fromkeys(value.point for mode in result.modes for value in mode.shape)
        references = group_reference_channels(result.modes)
        channels = tuple(name for reference in references for name in reference) if len(names) == 1 else ()
        rows = {name: row for row, name in enumerate(channels or names)}
        shapes = np.full((len(result.modes), len(rows), 3), np.nan, np.complex64)
        for shape, mode in zip(shapes, result.modes, strict=True):
            if has_consistent_scaling(mode):
                reference = channels or select_strongest_reference(mode, references)
                values = [value for value in mode.shape if value.channel in reference]
                shape[
                    [rows[value.channel if channels else value.point] for value in values],
                    [AXES.index(value.direction) for value in values],
                ] = [complex(value.re, value.im) for value in values]
        max_hz = result.resolved_up_to_hz or np.inf
        return ModeSet(
            modes=tuple(dataclasses.replace(mode, shape=()) for mode in result.modes),
            points=tuple(points_by_name.get(name, Point(name)) for name in names),
            shapes=shapes,
            channels=channels,
            bands=tuple(
                Band(band.low_hz, min(band.high_hz, max_hz))
                for band in result.bands
                if band.low_hz < min(band.high_hz, max_hz)
            ),
            removed_hz=tuple(pole.frequency_hz for pole in result.dropped if pole.removed_by_user),
            weak_hz=_find_weak_frequencies(result.modes),
            warnings=(SIMULATION_WARNING,) * result.simulated + tuple(result.list_warnings()),
            candidates_hz=tuple(pole.frequency_hz for pole in result.dropped if not pole.removed_by_user),
        )

    @property
    def frequencies_hz(self) -> Reals:
        return np.array([mode.frequency_hz for mode in self.modes], float)

    def covers_frequency(self, frequency_hz: float) -> bool:
        return not self.bands or any(band.contains_frequency(frequency_hz) for band in self.bands)

    def select_modes(self, indices: Sequence[int]) -> ModeSet:
        modes = tuple(self.modes[index] for index in indices)
        return dataclasses.replace(self, modes=modes, shapes=self.shapes[list(indices)])

    def select_bands(self, bands: Sequence[Band]) -> ModeSet:
        """Return the modes within `bands`, with the ranges in which they were sought limited likewise."""
        limits_hz = [
            (max(band.low_hz, own_band.low_hz), min(band.high_hz, own_band.high_hz))
            for band in bands
            for own_band in self.bands or bands
        ]
        indices = [
            index
            for index, mode in enumerate(self.modes)
            if any(band.contains_frequency(mode.frequency_hz) for band in bands)
        ]
        shared_bands = tuple(Band(low_hz, high_hz) for low_hz, high_hz in limits_hz if low_hz < high_hz)
        return dataclasses.replace(self.select_modes(indices), bands=shared_bands)

    def _list_rows(self) -> list[dict[str, Any]]:
        return [
            {"mode": number, "frequency_hz": mode.frequency_hz, "damping_ratio": mode.damping_ratio}
            for number, mode in enumerate(self.modes, 1)
        ]

    def _list_caption_lines(self) -> Sequence[str]:
        return [f"ModeSet: {len(self.modes)} modes at {len(self.points)} points"]


def _find_weak_frequencies(modes: Sequence[Mode]) -> tuple[float, ...]:
    """Return the frequencies of the modes whose response at resonance is less than that of the others."""
    shapes = ShapeMatrix(modes)
    residues: Complexes = np.nan_to_num(shapes.values * shapes.residue_factors[:, None])
    gains: Complexes = 1 / (1j * shapes.poles_per_s.imag[:, None] + 1e-9 - shapes.poles_per_s)
    own_levels: Reals = np.abs(gains.diagonal()) * np.linalg.norm(residues, axis=1)
    np.fill_diagonal(gains, 0)
    is_weak = own_levels < np.linalg.norm(gains @ residues, axis=1)
    return tuple(mode.frequency_hz for mode in itertools.compress(modes, is_weak))


def to_mode_set(source: Result | ModeSet) -> ModeSet:
    return ModeSet.from_result(source) if isinstance(source, Result) else source
