"""The modes of a batch of nominally equal parts, paired across the parts, with the outliers among them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hrma_lite.modal.comparison import compare_modes
from hrma_lite.modal.mode_set import ModeSet, to_mode_set
from hrma_lite.model.arrays import Reals
from hrma_lite.model.display import Tabular
from hrma_lite.model.result import Result

MIN_PART_COUNT = 5  # with fewer, the scatter between parts is unknown
FALSE_OUTLIER_PROBABILITY = 0.05  # for a whole batch with normal scatter
MAX_OUTLIER_FRACTION = 0.25
MIN_EXPECTED_MODE_FRACTION = 0.8  # of the parts; a mode that is seen less often is too weak to be missed
MAX_ABSENT_MODE_SHIFT = 0.05  # relative; a removed or unresolved mode this near explains an absence
MAX_PAIRING_PASSES = 3


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Batch(Tabular):
    """One row per part, and one column per mode that at least half of the parts have."""

    sources: tuple[str, ...]
    frequencies_hz: Reals  # (parts, modes), NaN where a part lacks the mode
    outliers: dict[str, str]  # the reason, by source

    @property
    def medians_hz(self) -> Reals:
        return _compute_medians(self.frequencies_hz)

    def format_verdict(self) -> str:
        if self.outliers:
            return f"Outliers: {', '.join(self.outliers)}."
        if len(self.sources) < MIN_PART_COUNT:
            return f"Outliers in frequency are sought among {MIN_PART_COUNT} or more parts."
        return "No outlier."

    def to_document(self) -> dict[str, Any]:
        """Return the keys that `analyse --each --json` has beside `results`."""
        return {
            "median_frequencies_hz": self.medians_hz.tolist(),
            "parts": [
                {"source": source, "frequencies_hz": self._list_frequencies(row)}
                for row, source in enumerate(self.sources)
            ],
            "outliers": [{"source": source, "reason": reason} for source, reason in self.outliers.items()],
        }

    def list_parts(self) -> list[dict[str, Any]]:
        """Return one table row per part."""
        return [
            {"source": source}
            | {f"f{number}_hz": value for number, value in enumerate(self._list_frequencies(row), 1)}
            | {"outlier": self.outliers.get(source, "")}
            for row, source in enumerate(self.sources)
        ]

    def _list_frequencies(self, row: int) -> list[float | None]:
        return [None if math.isnan(value) else value for value in self.frequencies_hz[row].tolist()]

    def _list_rows(self) -> list[dict[str, Any]]:
        return self.list_parts()

    def _list_caption_lines(self) -> Sequence[str]:
        return [self.format_verdict()]


def compare_parts(parts: Mapping[str, Result | ModeSet]) -> Batch:
    """Pair the modes of `parts`, which are keyed by name, and find the parts that differ from the rest."""
    mode_sets = list(map(to_mode_set, parts.values()))
    frequencies_hz, stds_hz = _pair_across_parts(mode_sets)
    medians_hz = _compute_medians(frequencies_hz)
    reasons: list[list[str]] = [[] if modes.modes else ["no mode was found"] for modes in mode_sets]
    measured_rows = [row for row, modes in enumerate(mode_sets) if modes.modes]
    probability = FALSE_OUTLIER_PROBABILITY / max(1, len(medians_hz))
    for column, median_hz in enumerate(medians_hz.tolist()):
        rows = np.flatnonzero(np.isfinite(frequencies_hz[:, column]))
        for index in _find_outliers(frequencies_hz[rows, column], stds_hz[rows, column], probability):
            shift_percent = 100 * (frequencies_hz[rows[index], column] / median_hz - 1)
            reasons[rows[index]].append(f"f{column + 1} {shift_percent:+.2f} %")
        if len(rows) >= MIN_EXPECTED_MODE_FRACTION * len(measured_rows):
            for row in set(measured_rows).difference(rows.tolist()):
                modes = mode_sets[row]
                unresolved_hz = [mode.frequency_hz for mode in modes.modes if not mode.is_resolved]
                if np.isclose(unresolved_hz, median_hz, rtol=MAX_ABSENT_MODE_SHIFT).any():
                    reasons[row].append(f"f{column + 1} not resolved")
                elif not np.isclose(modes.removed_hz, median_hz, rtol=MAX_ABSENT_MODE_SHIFT).any():
                    reasons[row].append(f"f{column + 1} missing")
    outliers = {source: ", ".join(texts) for source, texts in zip(parts, reasons, strict=True) if texts}
    return Batch(sources=tuple(parts), frequencies_hz=frequencies_hz, outliers=outliers)


def _compute_medians(frequencies_hz: Reals) -> Reals:
    return np.array([np.median(column[np.isfinite(column)]) for column in frequencies_hz.T], float)


def _pair_across_parts(mode_sets: Sequence[ModeSet]) -> tuple[Reals, Reals]:
    """Return the (parts, modes) frequencies and their standard deviations.

    Each pass pairs the modes that are left with those of a typical part, which may itself lack a mode.
    """
    remaining = [
        modes.select_modes(
            [index for index, mode in enumerate(modes.modes) if mode.kind == "elastic" and mode.is_resolved]
        )
        for modes in mode_sets
    ]
    min_part_count = sum(bool(modes.modes) for modes in remaining) / 2
    columns: list[Reals] = []
    for _ in range(MAX_PAIRING_PASSES):
        if not (candidates := [modes for modes in remaining if modes.modes]):
            break
        anchor = _select_typical_part(candidates)
        values = np.full((len(anchor.modes), len(mode_sets), 2), np.nan)
        for row, modes in enumerate(remaining):
            unpaired_modes = dict(enumerate(modes.modes, 1))
            for pair in compare_modes(anchor, modes).pairs:
                mode = unpaired_modes.pop(pair.test_number or 0)
                values[(pair.reference_number or 0) - 1, row] = mode.frequency_hz, mode.frequency_std_hz
            remaining[row] = modes.select_modes([number - 1 for number in unpaired_modes])
        columns += [column for column in values if np.isfinite(column[:, 0]).sum() >= min_part_count]
    columns.sort(key=lambda column: float(np.nanmedian(column[:, 0])))
    table = np.array(columns).reshape(len(columns), len(mode_sets), 2)
    return table[..., 0].T, table[..., 1].T


def _select_typical_part(mode_sets: Sequence[ModeSet]) -> ModeSet:
    """Return the part of median frequency among those with the median number of modes."""
    mode_count = sorted(len(modes.modes) for modes in mode_sets)[len(mode_sets) // 2]
    candidates = [modes for modes in mode_sets if len(modes.modes) == mode_count]
    candidates.sort(key=lambda modes: float(np.log(modes.frequencies_hz).mean()))
    return candidates[len(candidates) // 2]


def _find_outliers(values: Reals, stds: Reals, probability: float) -> list[int]:
    """Return the indices of the outliers, by the generalised extreme Studentised deviate test.

    See Rosner (1983), doi:10.1080/00401706.1983.10487848. The scatter is at least the measurement's.
    """
    from scipy.special import stdtrit

    if len(values) < MIN_PART_COUNT:
        return []
    inliers, extremes, outlier_count = list(range(len(values))), [], 0
    for _ in range(int(MAX_OUTLIER_FRACTION * len(values))):
        count = len(inliers)
        deviations: Reals = np.abs(values[inliers] - values[inliers].mean())
        extremes.append(index := inliers.pop(int(deviations.argmax())))
        scatter = max(float(values[inliers].std(ddof=1)), float(np.nan_to_num(stds[index])))
        standard_error = scatter * math.sqrt(count / (count - 1))
        critical_ratio = -float(stdtrit(count - 2, probability / (2 * count)))
        if abs(values[index] - values[inliers].mean()) > critical_ratio * standard_error:
            outlier_count = len(extremes)
    return extremes[:outlier_count]
