"""Which modes may stand for several, and the frequency above which modes are missing or merged.

A second mode at a gap g leaves a residual of about (g / bandwidth)^3 of a mode's energy, so it is hidden
within a gap of bandwidth / prominence^(1/3). The expected number of hidden modes is the modal overlap times
that fraction.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from hrma_lite.identify.hypotheses import Alternative
from hrma_lite.identify.impact.parameters import PRIORS
from hrma_lite.identify.impact.results.candidates import Candidate
from hrma_lite.identify.impact.results.subband_result import Detection
from hrma_lite.model.arrays import Reals
from hrma_lite.model.settings import Band

DENSITY_KERNEL_WIDTHS = 4.0  # the standard deviation of the kernel, in half-widths
MIN_DENSITY_MODE_COUNT = 6
NOISE_TRANSITION_RATIO = 0.7  # of the noise limit
MAX_NOISE_GAP_WIDTHS = 12.0  # in half-widths
MIN_UNRESOLVED_EXCESS = 3  # of uncertain over resolved peaks, above the limit


@dataclasses.dataclass(frozen=True)
class Resolution:
    detections: list[Detection]  # with `is_resolved` set
    limit_hz: float | None


def assess_resolution(detections: Sequence[Detection], span: Band) -> Resolution:
    """Return the resolution of the candidates of one contiguous `span`."""
    peaks = sorted(
        (each for each in detections if _is_peak(each.candidate)),
        key=lambda each: each.candidate.frequency_hz,
    )
    unresolved, scores = set(), []
    for index, detection in enumerate(peaks):
        candidate = detection.candidate
        overlap = _compute_local_overlap(detection)
        if index >= MIN_DENSITY_MODE_COUNT:  # the density found here is too low if modes are missing
            overlap = max(
                overlap, index / (candidate.frequency_hz - span.low_hz) * -candidate.pole_per_s.real / math.pi
            )
        hidden_count = overlap / max(1.0, candidate.prominence) ** (1 / 3)
        if hidden_count > PRIORS.max_hidden_mode_count or _has_probable_twin(detection):
            unresolved.add(detection)
        is_uncertain = hidden_count > PRIORS.max_hidden_mode_count / 2
        scores.append(1 if is_uncertain else -1 if candidate.is_mode else 0)
    excesses = np.cumsum(scores[::-1])[::-1]
    limit_hz = None
    if excesses.max(initial=0) >= MIN_UNRESOLVED_EXCESS:
        first = peaks[int(np.argmax((excesses == excesses.max()) & (np.array(scores) > 0)))].candidate
        limit_hz = max(span.low_hz, first.frequency_hz + first.pole_per_s.real / math.tau)
    return Resolution(
        [
            dataclasses.replace(each, candidate=dataclasses.replace(each.candidate, is_resolved=False))
            if each in unresolved
            else each
            for each in detections
        ],
        limit_hz,
    )


def reject_noise_peaks(detections: Sequence[Detection], noise_limit_hz: float) -> list[Detection]:
    """Return `detections` with even odds against noise for dense peaks just below an FRF's noise limit.

    As the force falls towards its noise, the zeros of its spectrum give stable poles before unstable ones.
    """
    peaks = [each.candidate for each in detections if _is_peak(each.candidate)]

    def add_odds(candidate: Candidate) -> Candidate:
        if candidate.row is None or candidate.frequency_hz < NOISE_TRANSITION_RATIO * noise_limit_hz:
            return candidate
        pole = candidate.pole_per_s
        gaps = (
            abs(each.pole_per_s.imag - pole.imag) / -min(each.pole_per_s.real, pole.real)
            for each in peaks
            if each is not candidate
        )
        is_dense = (
            min(gaps, default=math.inf) < MAX_NOISE_GAP_WIDTHS
            or candidate.frequency_hz > 0.95 * noise_limit_hz
        )
        return (
            dataclasses.replace(candidate, log_odds=candidate.log_odds | {Alternative.NOISE: 0.0})
            if is_dense
            else candidate
        )

    return [dataclasses.replace(each, candidate=add_odds(each.candidate)) for each in detections]


def _is_peak(candidate: Candidate) -> bool:
    """Return whether the candidate is a mode, or a strong peak that may consist of unresolved ones."""
    is_diffuse = candidate.strongest_alternative is Alternative.DIFFUSE_FIELD
    return candidate.is_mode or (is_diffuse and candidate.log_odds.get(Alternative.PARASITIC, 1.0) > 0)


def _compute_local_overlap(detection: Detection) -> float:
    """Return the modal overlap from the other peaks of the subband, which extends beyond any band."""
    pole = detection.candidate.pole_per_s
    poles = np.array([each.pole_per_s for each in detection.subband.candidates if _is_peak(each)], complex)
    std_per_s = -DENSITY_KERNEL_WIDTHS * pole.real
    weights: Reals = np.exp(-(((poles.imag - pole.imag) / std_per_s) ** 2) / 2) * (poles != pole)
    return float(weights @ (-2 * poles.real)) / (std_per_s * math.sqrt(math.tau))


def _has_probable_twin(detection: Detection) -> bool:
    """Return whether an overlapping pole was taken as its model error, but is more probably a mode."""
    pole = detection.candidate.pole_per_s
    return any(
        not each.is_mode
        and each.strongest_alternative is Alternative.MODEL_ERROR
        and each.probability > 1 / 2
        and abs(each.pole_per_s.imag - pole.imag) < -(each.pole_per_s.real + pole.real)
        for each in detection.subband.candidates
    )
