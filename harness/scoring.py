"""Scoring of a result against expected modes, counting extra modes as well as missed ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from hrma_lite import Band, Mode, Result
from hrma_lite.modal.shapes import compute_mac
from hrma_lite.model.result import DroppedCandidate

ALL_FREQUENCIES = Band(0, 1e12)
MIN_MAC = 0.9
UNMATCHED_COST = 1e6


@dataclass(frozen=True)
class ExpectedMode:
    """A true mode. Its decay and shape are checked if they are given."""

    frequency_hz: float
    tolerance_hz: float
    decay_per_s: float | None = None
    shape: dict[tuple[str, str], complex] | None = None  # by (point, channel)
    is_required: bool = True  # if False, it is never missed, and its match is neither right nor extra
    decay_tolerance: float = 0.25

    def compute_cost(self, candidate: Mode | DroppedCandidate) -> float:
        """Return the largest error of `candidate` as a fraction of its tolerance; below 1 is a match."""
        errors = [abs(candidate.frequency_hz - self.frequency_hz) / self.tolerance_hz]
        if self.decay_per_s is not None:
            errors.append(abs(candidate.decay_per_s / self.decay_per_s - 1) / self.decay_tolerance)
        if self.shape is not None and isinstance(candidate, Mode) and max(errors) < 1:
            values = {(value.point, value.channel): complex(value.re, value.im) for value in candidate.shape}
            estimated_shape = np.array([values.get(key, 0) for key in self.shape])
            mac = compute_mac(estimated_shape, np.array(list(self.shape.values())))
            errors.append((1 - mac) / (1 - MIN_MAC))
        return max(errors)


@dataclass(frozen=True)
class GroundTruth:
    """The expected modes. An unmatched mode is extra inside `complete_bands`, and unscored elsewhere."""

    modes: tuple[ExpectedMode, ...]
    complete_bands: tuple[Band, ...] = (ALL_FREQUENCIES,)
    has_support_modes: bool = False  # unlisted modes of kind "support" are then unscored

    def is_complete_at(self, frequency_hz: float) -> bool:
        return any(band.contains_frequency(frequency_hz) for band in self.complete_bands)


@dataclass(frozen=True)
class Score:
    """The classification of a result's modes. Those with `is_resolved` False are only in `unresolved`."""

    right: tuple[tuple[Mode, ExpectedMode], ...]
    optional: tuple[tuple[Mode, ExpectedMode], ...]
    missed: tuple[ExpectedMode, ...]
    extra: tuple[Mode, ...]
    unresolved: tuple[Mode, ...]
    dropped: tuple[tuple[DroppedCandidate, bool], ...]  # with whether each is a true mode


def match_candidates(
    candidates: Sequence[Mode | DroppedCandidate], expected_modes: Sequence[ExpectedMode]
) -> dict[int, int]:
    """Return the index in `expected_modes` by candidate index, for the largest one-to-one matching."""
    costs = np.full((len(candidates), len(expected_modes)), UNMATCHED_COST)
    for row, column in np.ndindex(costs.shape):
        expected_mode = expected_modes[column]
        if (cost := expected_mode.compute_cost(candidates[row])) < 1:
            costs[row, column] = cost + (not expected_mode.is_required)
    rows, columns = linear_sum_assignment(costs)
    return {
        int(row): int(column)
        for row, column in zip(rows, columns, strict=True)
        if costs[row, column] < UNMATCHED_COST
    }


def score_result(result: Result, truth: GroundTruth) -> Score:
    """Return the score of `result`. An expected mode matches at most one mode, which must be elastic."""
    resolved_modes = [mode for mode in result.modes if mode.is_resolved]
    elastic_modes = [mode for mode in resolved_modes if mode.kind == "elastic"]
    matches = match_candidates(elastic_modes, truth.modes)
    pairs = [(elastic_modes[row], truth.modes[column]) for row, column in matches.items()]
    unmatched_modes = [mode for row, mode in enumerate(elastic_modes) if row not in matches]
    if not truth.has_support_modes:
        unmatched_modes += [mode for mode in resolved_modes if mode.kind != "elastic"]
    remaining = [mode for column, mode in enumerate(truth.modes) if column not in matches.values()]
    dropped_matches = match_candidates(result.dropped, remaining)
    return Score(
        right=tuple(pair for pair in pairs if pair[1].is_required),
        optional=tuple(pair for pair in pairs if not pair[1].is_required),
        missed=tuple(mode for mode in remaining if mode.is_required),
        extra=tuple(mode for mode in unmatched_modes if truth.is_complete_at(mode.frequency_hz)),
        unresolved=tuple(mode for mode in result.modes if not mode.is_resolved),
        dropped=tuple(
            (candidate, row in dropped_matches)
            for row, candidate in enumerate(result.dropped)
            if row in dropped_matches or truth.is_complete_at(candidate.frequency_hz)
        ),
    )


def compute_frequency_coverage(score: Score, truth: GroundTruth) -> list[bool]:
    """Return whether each scored mode's 95 % interval covers its match, or else the nearest true mode."""
    true_hz = np.array([mode.frequency_hz for mode in truth.modes], float)
    errors_hz = [
        (mode, abs(mode.frequency_hz - expected.frequency_hz))
        for mode, expected in (*score.right, *score.optional)
    ]
    errors_hz += [(mode, np.abs(true_hz - mode.frequency_hz).min(initial=math.inf)) for mode in score.extra]
    return [bool(error_hz < 1.96 * mode.frequency_std_hz) for mode, error_hz in errors_hz]
