"""Removal of the duplicates that overlapping subbands report."""

import math
from collections.abc import Sequence

import numpy as np

from hrma_lite.identify.evidence import MIN_MODE_PROBABILITY
from hrma_lite.identify.impact.results.subband_result import Detection, SubbandResult
from hrma_lite.model.arrays import Complexes, Reals

MAX_DUPLICATE_DISTANCE = 0.55  # pseudo-hyperbolic


def remove_duplicates(detections: Sequence[Detection]) -> list[Detection]:
    """Return each pole from the narrowest subband that accepts it in its core."""

    def get_rank(each: Detection) -> tuple[float, bool, float]:
        return min(each.candidate.probability, MIN_MODE_PROBABILITY), each.is_central, each.subband.duration_s

    kept: dict[SubbandResult, list[Detection]] = {}
    for detection in sorted(detections, key=get_rank, reverse=True):
        others = (group for subband, group in kept.items() if subband is not detection.subband)
        if not any(_contains_pole(group, detection.candidate.pole_per_s) for group in others):
            kept.setdefault(detection.subband, []).append(detection)
    return [detection for group in kept.values() for detection in group]


def _contains_pole(group: Sequence[Detection], pole_per_s: complex) -> bool:
    """Return whether the nearest candidate of the group's subband is this pole, and is in the group."""
    subband, members = group[0].subband, [each.candidate for each in group]
    offset_bins = pole_per_s.imag / math.tau * subband.duration_s - subband.first_bin - subband.bin_count / 2
    if abs(offset_bins) > subband.bin_count:
        return False
    candidates = [each for each in subband.candidates if each.row is not None or each in members]
    poles = np.array([each.pole_per_s for each in candidates])
    distances: Reals = np.abs(poles - pole_per_s) / (
        np.abs(poles + pole_per_s.conjugate()) + 1 / subband.duration_s
    )
    return bool(distances.min() < MAX_DUPLICATE_DISTANCE) and candidates[int(distances.argmin())] in members


def is_near_any(pole_per_s: complex, poles_per_s: Complexes, max_distance: float) -> bool:
    """Return whether a pole is within a pseudo-hyperbolic distance: 0 if equal, and 1 without overlap."""
    return bool(
        np.any(np.abs(poles_per_s - pole_per_s) < max_distance * np.abs(poles_per_s + pole_per_s.conjugate()))
    )
