"""The user's overrides: candidates to keep or remove, after which their neighbours are refitted."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from hrma_lite.identify.impact.likelihood.fit import Fit
from hrma_lite.identify.impact.likelihood.optimisation import optimise_fit, start_fit
from hrma_lite.identify.impact.parameters import PRIORS
from hrma_lite.identify.impact.results.candidates import Candidate
from hrma_lite.identify.impact.results.subband_result import Detection, SubbandResult, build_subband_result
from hrma_lite.identify.impact.results.subband_solver import SubbandSolver
from hrma_lite.identify.impact.search.moves import merge_pole
from hrma_lite.identify.impact.search.pole_search import SearchResult, search_poles
from hrma_lite.identify.impact.search.scan import find_strongest_pole
from hrma_lite.identify.overrides import FREQUENCY_TOLERANCE, find_nearest_pole, format_unmatched_removal
from hrma_lite.model.settings import Band


class UserOverrides:
    """Applies overrides one by one. `detections` and `warnings` are the outcome."""

    def __init__(self, detections: Sequence[Detection], solver: SubbandSolver, spans: Sequence[Band]) -> None:
        self.detections = list(detections)
        self.warnings: list[str] = []
        self._solver, self._spans = solver, spans
        self._fits: dict[SubbandResult, Fit] = {}

    def remove_mode(self, frequency_hz: float) -> None:
        """An isolated mode stays in the fit, because it would otherwise be noise for the others."""
        modes = [each for each in self.detections if each.candidate.is_mode]
        if (detection := _find_nearest(modes, frequency_hz)) is None:
            self.warnings.append(format_unmatched_removal(frequency_hz))
            return
        subband, pole, row = detection.subband, detection.candidate.pole_per_s, detection.candidate.row
        others = [
            each.candidate.pole_per_s for each in modes if each.subband is subband and each is not detection
        ]
        removed = dataclasses.replace(detection.candidate, removed_by_user=True)
        if row is not None and any(
            abs(other.imag - pole.imag) < -(other.real + pole.real) for other in others
        ):
            self._replace_candidate(detection, dataclasses.replace(removed, row=None))
            self._refit_subband(subband, merge_pole(self._get_fit(subband), row))
        else:
            self._replace_candidate(detection, removed)

    def keep_mode(self, frequency_hz: float) -> None:
        detection = _find_nearest(
            [each for each in self.detections if not each.candidate.removed_by_user], frequency_hz
        )
        if detection and detection.candidate.row is not None:
            self._replace_candidate(detection, dataclasses.replace(detection.candidate, kept_by_user=True))
        elif not detection and _find_nearest(self.detections, frequency_hz):
            self._warn_not_added(frequency_hz, "the mode there is removed; restore it instead")
        elif detection:
            self._add_pole(detection.subband, frequency_hz, detection)
        elif any(span.contains_frequency(frequency_hz) for span in self._spans) and (
            subband := self._solver.solve_leaf_at(frequency_hz)
        ):
            self._add_pole(subband, frequency_hz, None)
        else:
            self._warn_not_added(frequency_hz, "it lies outside the range searched")

    def _add_pole(self, subband: SubbandResult, frequency_hz: float, dropped: Detection | None) -> None:
        fit = self._get_fit(subband)
        pole = (
            dropped.candidate.pole_per_s
            if dropped
            else find_strongest_pole(fit, math.tau * frequency_hz, FREQUENCY_TOLERANCE)
        )
        model = fit.model.add_poles(np.array([pole]), np.array([fit.subband.mean_power.sum()]))
        trial = optimise_fit(start_fit(fit.subband, model))
        is_significant = trial.log_odds_vs_noise[-1] + trial.position_costs[-1] >= PRIORS.pole_cost
        if not is_significant or find_nearest_pole([trial.poles_per_s[-1]], frequency_hz) is None:
            self._warn_not_added(frequency_hz, "nothing rings there")
            return
        self.detections = [each for each in self.detections if each is not dropped]
        refitted = self._refit_subband(subband, trial)
        added = next(each for each in refitted.candidates if each.row == fit.pole_count)
        log_odds = added.log_odds | (dropped.candidate.log_odds if dropped else {})
        self.detections.append(
            Detection(refitted, dataclasses.replace(added, log_odds=log_odds, kept_by_user=True))
        )

    def _warn_not_added(self, frequency_hz: float, cause: str) -> None:
        self.warnings.append(f"No mode was added near {frequency_hz:g} Hz: {cause}.")

    def _replace_candidate(self, detection: Detection, candidate: Candidate) -> None:
        self.detections[self.detections.index(detection)] = Detection(detection.subband, candidate)

    def _get_fit(self, subband: SubbandResult) -> Fit:
        if subband not in self._fits:
            self._fits[subband] = search_poles(subband.load_subband()).fit
        return self._fits[subband]

    def _refit_subband(self, subband: SubbandResult, start: Fit) -> SubbandResult:
        """Return the new result. The subband's other candidates keep their odds, and get new estimates."""
        fit, pole_ids = optimise_fit(start, tolerance_factor=0.2), self._get_fit(subband).model.pole_ids
        search = SearchResult(fit, subband.subspace, subband.column_variances)
        refitted = build_subband_result(search, subband.load_subband, subband.subtracted_poles_per_s)
        self._fits[refitted] = fit
        candidates_by_row = {each.row: each for each in refitted.candidates}

        def update_candidate(old: Candidate) -> Candidate:
            if old.row is None:
                return old
            new = candidates_by_row[fit.model.get_row(pole_ids[old.row])]
            return dataclasses.replace(old, row=new.row, pole_per_s=new.pole_per_s, std_per_s=new.std_per_s)

        self.detections = [
            Detection(refitted, update_candidate(each.candidate)) if each.subband is subband else each
            for each in self.detections
        ]
        return refitted


def _find_nearest(detections: Sequence[Detection], frequency_hz: float) -> Detection | None:
    index = find_nearest_pole([each.candidate.pole_per_s for each in detections], frequency_hz)
    return None if index is None else detections[index]
