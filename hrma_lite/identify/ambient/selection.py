"""Stepwise selection of spectral components: add candidate peaks, and remove those that are redundant."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hrma_lite.identify import evidence
from hrma_lite.identify.ambient import assumptions
from hrma_lite.identify.ambient.hypotheses import PRUNING_LOG_ODDS, ComponentEvaluation, evaluate_component
from hrma_lite.identify.ambient.neighbourhood import (
    SpectralComponent,
    compute_apparent_width_hz,
    compute_peak_ods,
)
from hrma_lite.identify.ambient.profiles import ComponentProfiles
from hrma_lite.identify.ambient.scan import CandidatePeak, scan_spectra
from hrma_lite.identify.ambient.spectra import CrossSpectra
from hrma_lite.identify.hypotheses import Alternative, find_strongest_alternative
from hrma_lite.model.arrays import Complexes
from hrma_lite.model.settings import Band

MAX_SWEEP_COUNT = 4
OVERLAP_DISTANCE = 2.5  # the distance between two components, over the sum of their half-widths
MAX_PEAK_COUNT = 400
PROVISIONAL_LOG_ODDS = -2.0  # above these a new component is kept until its neighbours are refitted
MIN_RESIDUAL_Z_SCORE = 2.0  # for a residual peak to be tried as another component


@dataclass(frozen=True, eq=False, kw_only=True)
class ComponentEstimate:
    """A component of one record. `reason` says why it is not a mode, and is None for a mode."""

    pole_per_s: complex
    std_per_s: complex  # the standard deviations of the real and the imaginary part
    shape: Complexes
    snr: float
    probability: float
    reason: Alternative | None

    @property
    def frequency_hz(self) -> float:
        return self.pole_per_s.imag / math.tau


def find_components(spectra: CrossSpectra, band: Band) -> list[ComponentEstimate]:
    """Return the modes, tones and marginal candidates in `band`."""
    selector = _ComponentSelector(spectra)
    peaks = scan_spectra(spectra, band)[:MAX_PEAK_COUNT]
    for _ in range(2):  # a peak masked by a strong component may be found in the second pass
        remaining_peaks = []
        for peak in peaks:
            if not selector.is_peak_explained(peak) and selector.try_peak(peak) < PRUNING_LOG_ODDS:
                continue
            remaining_peaks.append(peak)
        peaks = remaining_peaks
        selector.refit_components()
        for evaluation in selector.pop_split_queue():
            for component in _propose_splits(spectra, evaluation):
                selector.try_component(component)
        selector.refit_components()
    return [_build_estimate(evaluation) for evaluation in selector.evaluate_all_components()]


class _ComponentSelector:
    """The selected components, and the queues of those awaiting a refit or a split test."""

    def __init__(self, spectra: CrossSpectra) -> None:
        self._spectra = spectra
        self._selected: dict[SpectralComponent, ComponentEvaluation] = {}
        self._ods_by_component: dict[SpectralComponent, Complexes] = {}
        self._rejected_evaluations: list[ComponentEvaluation] = []
        self._refit_queue: list[SpectralComponent] = []
        self._split_queue: list[SpectralComponent] = []

    def is_peak_explained(self, peak: CandidatePeak) -> bool:
        """Return whether the selected components account for the power in the peak's weighted sum."""
        spectra = self._spectra
        bounds = [spectra.find_cell(peak.centre_hz + sign * 0.99 * peak.width_hz) for sign in (-1, 1)]
        cell = spectra.merge_cells(np.add(bounds, [0, 1]))
        components = list(self._selected)
        if not components:
            return False
        profiles = ComponentProfiles(
            cell,
            [component.centre_hz for component in components],
            [component.is_tone for component in components],
        )
        centres_hz, widths_hz = np.array(
            [(component.centre_hz, component.width_hz) for component in components]
        ).T
        heights = profiles.compute_values(centres_hz, widths_hz)[0].real
        ods_matrix = np.array([self._ods_by_component[component] for component in components])
        projected_areas = np.abs(ods_matrix @ peak.weights) ** 2
        return bool(heights @ projected_areas > 0.4 * (cell.power[0] @ peak.weights @ peak.weights))

    def try_peak(self, peak: CandidatePeak) -> float:
        """Try the peak as a component, and return its log odds against the null hypothesis."""
        component = SpectralComponent(centre_hz=peak.centre_hz, width_hz=peak.width_hz, weights=peak.weights)
        return self.try_component(component).log_odds_vs_null

    def try_component(self, component: SpectralComponent) -> ComponentEvaluation:
        """Evaluate the component, and select it if it is significant.

        A marginal component is selected provisionally if it overlaps others, whose refit may favour it.
        """
        evaluation = evaluate_component(self._spectra, component, self._ods_by_component, exhaustive=False)
        if _is_significant(evaluation) or (
            evaluation.log_odds_vs_null > PROVISIONAL_LOG_ODDS
            and self._find_overlapping_components(evaluation.component)
        ):
            self._refit_queue += self._find_overlapping_components(evaluation.component)
            self._select_component(evaluation)
            self._refit_queue.append(evaluation.component)
            self._split_queue.append(evaluation.component)
        else:
            self._rejected_evaluations.append(evaluation)
        return evaluation

    def refit_components(self) -> None:
        """Re-evaluate the components near a change: first from the oldest, then from the weakest."""
        for sweep in range(MAX_SWEEP_COUNT):
            pending_components = [component for component in self._selected if component in self._refit_queue]
            if sweep:
                pending_components.sort(key=lambda component: self._selected[component].log_odds_vs_null)
            for component in pending_components:
                previous_evaluation = self._selected.pop(component)
                del self._ods_by_component[component]
                evaluation = evaluate_component(
                    self._spectra, component, self._ods_by_component, exhaustive=False
                )
                refitted_component = evaluation.component
                change_hz = component.compute_change_hz(refitted_component)
                has_changed = (
                    change_hz > 0.25 * previous_evaluation.neighbourhood.width_hz
                    or refitted_component.is_tone != component.is_tone
                )
                if has_changed or not _is_significant(evaluation):
                    self._refit_queue += self._find_overlapping_components(component)
                if _is_significant(evaluation) or (
                    sweep == 0 and evaluation.log_odds_vs_null > PROVISIONAL_LOG_ODDS
                ):
                    self._select_component(evaluation)
                    if has_changed or component in self._split_queue:
                        self._split_queue.append(refitted_component)
                    if not _is_significant(evaluation):
                        self._refit_queue.append(refitted_component)
                else:
                    self._rejected_evaluations.append(evaluation)

    def pop_split_queue(self) -> list[ComponentEvaluation]:
        """Return the components that await a split test, and clear that queue."""
        evaluations = [
            evaluation for component, evaluation in self._selected.items() if component in self._split_queue
        ]
        self._split_queue.clear()
        return evaluations

    def evaluate_all_components(self) -> list[ComponentEvaluation]:
        """Return the exhaustive evaluation of each selected component, then the marginal candidates."""
        evaluations = [
            evaluate_component(
                self._spectra,
                component,
                {other: ods for other, ods in self._ods_by_component.items() if other is not component},
            )
            for component in self._selected
        ]
        return evaluations + self._list_marginal_candidates()

    def _list_marginal_candidates(self) -> list[ComponentEvaluation]:
        """Return the rejected candidates above `PROVISIONAL_LOG_ODDS`, without duplicates."""
        candidates: list[ComponentEvaluation] = []
        for evaluation in sorted(
            self._rejected_evaluations, key=lambda evaluation: -evaluation.log_odds_vs_null
        ):
            listed_components = (*self._selected, *(other.component for other in candidates))
            if evaluation.log_odds_vs_null > PROVISIONAL_LOG_ODDS and not any(
                self._compute_distance(evaluation.component, other) < 0.5 for other in listed_components
            ):
                candidates.append(evaluation)
        return candidates

    def _select_component(self, evaluation: ComponentEvaluation) -> None:
        self._selected[evaluation.component] = evaluation
        self._ods_by_component[evaluation.component] = compute_peak_ods(self._spectra, evaluation.component)

    def _find_overlapping_components(self, component: SpectralComponent) -> list[SpectralComponent]:
        return [
            other for other in self._selected if self._compute_distance(component, other) < OVERLAP_DISTANCE
        ]

    def _compute_distance(self, component_a: SpectralComponent, component_b: SpectralComponent) -> float:
        """Return the distance between two components, over the sum of their apparent half-widths."""
        widths_hz = compute_apparent_width_hz(self._spectra, component_a) + compute_apparent_width_hz(
            self._spectra, component_b
        )
        return abs(component_a.centre_hz - component_b.centre_hz) / widths_hz


def _is_significant(evaluation: ComponentEvaluation) -> bool:
    return evidence.is_accepted_probability(
        evidence.compute_posterior_probability(evaluation.log_odds_vs_null)
    )


def _propose_splits(spectra: CrossSpectra, evaluation: ComponentEvaluation) -> Iterator[SpectralComponent]:
    """Yield candidates for a second component: in the residual, or at the same peak with other weights."""
    component, neighbourhood, fit = evaluation.component, evaluation.neighbourhood, evaluation.fit
    cells = neighbourhood.cells
    offsets = (cells.centres_hz[:, None] - cells.centres_hz) / neighbourhood.width_hz
    best_candidate = (MIN_RESIDUAL_Z_SCORE, 0, 0.0)  # z-score, cell index, width ratio
    for width_ratio in (0.3, 1.0):
        kernels = 1 / (1 + (offsets / width_ratio) ** 2) ** 2
        z_scores = (
            kernels @ (cells.counts * (evaluation.power / fit.model - 1)) / np.sqrt(kernels**2 @ cells.counts)
        )
        best_candidate = max(best_candidate, (z_scores.max(), int(z_scores.argmax()), width_ratio))
    _, cell_index, best_width_ratio = best_candidate
    if best_width_ratio:
        width_hz = best_width_ratio * neighbourhood.width_hz
        yield SpectralComponent(
            centre_hz=cells.centres_hz[cell_index], width_hz=width_hz, weights=component.weights
        )
    if len(component.weights) > 1:
        weights = neighbourhood.compute_nulling_weights(fit, compute_peak_ods(spectra, component))
        yield SpectralComponent(
            centre_hz=component.centre_hz, width_hz=neighbourhood.width_hz, weights=weights
        )


def _build_estimate(evaluation: ComponentEvaluation) -> ComponentEstimate:
    component = evaluation.component
    pole_per_s = math.tau * complex(-component.width_hz, component.centre_hz)
    log_odds_by_reason = {
        Alternative.NOISE: evaluation.log_odds_vs_null,
        Alternative.UNEVEN_BACKGROUND: evaluation.log_odds_vs_uneven,
        Alternative.TONE: evaluation.log_odds_vs_other_kind,
    }
    probability = evidence.compute_posterior_probability(*log_odds_by_reason.values())
    reason = (
        None
        if evidence.is_accepted_probability(probability)
        else find_strongest_alternative(log_odds_by_reason)
    )
    if component.is_tone:
        reason = Alternative.CONFIRMED_TONE if _is_significant(evaluation) else Alternative.NOISE
        probability *= math.exp(-evaluation.log_odds_vs_other_kind)
    elif -pole_per_s.real > assumptions.MAX_DAMPING_RATIO * abs(pole_per_s):
        probability, reason = 0.0, Alternative.NO_RESONANCE
    return ComponentEstimate(
        pole_per_s=pole_per_s,
        std_per_s=math.tau * complex(component.log_width_std * component.width_hz, component.centre_std_hz),
        shape=evaluation.shape,
        snr=component.snr,
        probability=probability,
        reason=reason,
    )
