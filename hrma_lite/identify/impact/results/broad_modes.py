"""Modes too broad for their leaf are fitted in a wider subband, with the narrow modes subtracted."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from hrma_lite.identify.hypotheses import Alternative
from hrma_lite.identify.impact.classification import log_odds
from hrma_lite.identify.impact.results.candidates import Candidate
from hrma_lite.identify.impact.results.overlaps import is_near_any
from hrma_lite.identify.impact.results.subband_result import (
    Detection,
    SubbandResult,
    build_subband_result,
    gather_estimates,
)
from hrma_lite.identify.impact.search.pole_search import fit_obvious_poles, search_poles
from hrma_lite.identify.impact.subbands.subband import Subband
from hrma_lite.model.arrays import Complexes

# Decay rates, as fractions of the lowest one that the narrower subbands cannot fit
BROAD_FRACTION, INTERMEDIATE_FRACTION, MIN_FITTED_FRACTION = 0.7, 0.3, 0.2
# Pseudo-hyperbolic distances
MAX_EQUAL_DISTANCE, MAX_OVERLAP_DISTANCE = 0.35, 0.85


def is_broad_mode(candidate: Candidate, min_decay_per_s: float) -> bool:
    is_probable = candidate.is_favoured_over(Alternative.PARASITIC, Alternative.DIFFUSE_FIELD)
    return is_probable and -candidate.pole_per_s.real > BROAD_FRACTION * min_decay_per_s


class BroadSubband:
    def __init__(
        self,
        subband: Subband,
        load_subband: Callable[[], Subband],
        narrow: Sequence[Detection],
        min_decay_per_s: float,
    ) -> None:
        # Diffuse peaks are not subtracted: they are the residual above which a broad pole must stand.
        narrow = [each for each in narrow if each.candidate.is_favoured_over(Alternative.DIFFUSE_FIELD)]
        self._poles_per_s = np.array([each.candidate.pole_per_s for each in narrow], complex)
        self._values: Complexes = np.zeros((subband.column_count, 0), complex)
        if narrow:
            self._values = gather_estimates(narrow, subband.decays).values
        self._min_decay_per_s, self._load_subband = min_decay_per_s, load_subband
        self._unused_subband: Subband | None = subband

    def find_broad_frequencies_hz(self) -> list[float]:
        """Return the frequencies of the broad poles of a quick fit."""
        fit = fit_obvious_poles(self._subtract_narrow_modes(INTERMEDIATE_FRACTION))
        is_probable = log_odds.select_significant_poles(fit) & (
            log_odds.compute_log_odds_vs_diffuse_field(fit) > 0
        )
        poles = fit.poles_per_s[
            is_probable & (-fit.poles_per_s.real > BROAD_FRACTION * self._min_decay_per_s)
        ]
        return [
            pole.imag / math.tau
            for pole in poles.tolist()
            if not is_near_any(pole, self._poles_per_s, MAX_EQUAL_DISTANCE)
        ]

    def solve(self) -> tuple[SubbandResult, list[Candidate]]:
        """Return the result, with its broad candidates and the intermediate ones that overlap them."""
        search = search_poles(self._subtract_narrow_modes())
        result = build_subband_result(search, self._subtract_narrow_modes, self._poles_per_s)
        candidates = [
            each
            for each in result.candidates
            if -each.pole_per_s.real > INTERMEDIATE_FRACTION * self._min_decay_per_s
            and not self._is_remnant(each, result)
        ]
        broad = np.array(
            [each.pole_per_s for each in candidates if is_broad_mode(each, self._min_decay_per_s)], complex
        )
        return result, [
            each for each in candidates if is_near_any(each.pole_per_s, broad, MAX_OVERLAP_DISTANCE)
        ]

    def _subtract_narrow_modes(self, min_fraction: float = MIN_FITTED_FRACTION) -> Subband:
        subband, self._unused_subband = self._unused_subband or self._load_subband(), None
        poles = self._poles_per_s
        amplitudes: Complexes = self._values * subband.compute_frame_factors(poles) / 2
        spectra = amplitudes @ subband.compute_lorentzians(
            poles
        ) + amplitudes.conj() @ subband.compute_lorentzians(poles.conj())
        return dataclasses.replace(
            subband,
            spectra=subband.spectra - spectra,
            subtracted_spectra=spectra,
            min_decay_per_s=min_fraction * self._min_decay_per_s,
        )

    def _is_remnant(self, candidate: Candidate, result: SubbandResult) -> bool:
        """The subtraction of a mode with model error leaves a weaker, broader pole."""
        pole, poles, precisions = candidate.pole_per_s, self._poles_per_s, 1 / result.column_variances
        power = (
            0 if candidate.row is None else precisions @ np.abs(result.fitted.values[:, candidate.row]) ** 2
        )
        is_stronger = precisions @ np.abs(self._values) ** 2 / -poles.real > power / -pole.real
        return is_near_any(pole, poles, MAX_EQUAL_DISTANCE) or is_near_any(
            pole, poles[is_stronger], MAX_OVERLAP_DISTANCE
        )
