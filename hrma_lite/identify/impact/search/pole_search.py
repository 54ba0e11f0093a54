"""The search for the poles of one subband: from ESPRIT, each change that raises the evidence is kept."""

from dataclasses import dataclass

import numpy as np

from hrma_lite.identify.evidence import MIN_MODE_LOG_ODDS
from hrma_lite.identify.hypotheses import Alternative
from hrma_lite.identify.impact.classification import log_odds, pairs
from hrma_lite.identify.impact.likelihood.fit import Fit
from hrma_lite.identify.impact.likelihood.model import MODULATION, SLOPE, Decision
from hrma_lite.identify.impact.likelihood.optimisation import (
    compute_tolerance,
    optimise_fit,
    remove_insignificant_effects,
    start_fit,
    step_fit,
)
from hrma_lite.identify.impact.likelihood.weights import equalise_noise, estimate_column_variances
from hrma_lite.identify.impact.parameters import PRIORS
from hrma_lite.identify.impact.search import moves
from hrma_lite.identify.impact.search.alignment import align_hits, may_need_alignment
from hrma_lite.identify.impact.search.close_modes import (
    merge_model_errors,
    merge_scattered_poles,
    refit_deviations,
)
from hrma_lite.identify.impact.search.proposal import MAX_POLE_COUNT, Subspace
from hrma_lite.identify.impact.search.scan import find_missing_poles
from hrma_lite.identify.impact.subbands.subband import Subband
from hrma_lite.model.arrays import Reals

# Limits on the search effort
MAX_ROUND_COUNT = 8
SPLIT_STEP_COUNT = 4
MIN_SPLIT_SLOPE_RATIO = 0.05  # two modes that give less are too close or too unequal to be found
MAX_LOG_WEIGHT_STD = 0.4  # above it the column weights are estimated again
MAX_LEAKAGE_NEPERS = 5.0  # per frame; an FRF's leakage distorts a slower pole
CERTAIN_LOG_ODDS = 3 * MIN_MODE_LOG_ODDS


@dataclass(frozen=True, eq=False)
class SearchResult:
    fit: Fit
    subspace: Subspace
    column_variances: Reals  # of the residual, in the recording's unit


def search_poles(subband: Subband) -> SearchResult:
    proposed, subspace = _fit_proposal(subband)
    # Large scatter is merged first, because it would pass for a diffuse field.
    fit = merge_scattered_poles(proposed, is_converged=False)
    if may_need_alignment(fit) and (aligned := align_hits(proposed)):
        fit = max(
            fit,
            merge_scattered_poles(aligned, is_converged=False),
            key=lambda each: each.log_evidence,
        )
    fit = _add_missing_poles(_remove_diffuse_peaks(fit), MAX_ROUND_COUNT)
    if not fit.subband.is_in_core(fit.poles_per_s).any():
        return SearchResult(fit, subspace, fit.subband.gains**-2.0)
    fit = merge_model_errors(merge_scattered_poles(_split_distorted_poles(fit)))
    if len(fit.model.deviations) > 1:
        fit = refit_deviations(fit)
    variances = estimate_column_variances(fit)
    if np.std(np.log(variances)) > MAX_LOG_WEIGHT_STD:
        # The first weights came from a rough fit, whose errors penalised the strong hits.
        fit = optimise_fit(step_fit(fit, fit.subband.scale_columns(variances**-0.5)), 1)
        variances = estimate_column_variances(fit)
    fit = remove_insignificant_effects(fit)
    moves.log_fit("final", fit)
    return SearchResult(fit, subspace, variances / fit.subband.gains**2)


def fit_obvious_poles(subband: Subband) -> Fit:
    """Return a quick fit, without the decisions about close modes."""
    return _add_missing_poles(_fit_proposal(subband)[0], round_count=1)


def _fit_proposal(subband: Subband) -> tuple[Fit, Subspace]:
    subband = equalise_noise(subband)
    subspace = Subspace(subband)
    fit = moves.initialise_fit(subband, *subspace.propose_poles(subband))
    if subband.column_count > 1 and fit.pole_count:
        subband = subband.scale_columns(estimate_column_variances(fit) ** -0.5)
    fit = moves.prune_fit(step_fit(fit, subband))
    moves.log_fit("proposed", fit)
    return fit, subspace


def _remove_diffuse_peaks(fit: Fit) -> Fit:
    """Return the fit without its uncertain poles if a diffuse field explains them.

    They are removed together, because each makes the others more prominent. The real ones are added again.
    """
    poles, subband = fit.poles_per_s, fit.subband
    # A diffuse field has many peaks; a few broad ones are a damped structure.
    is_narrow = -poles.real < PRIORS.diffuse_damping_per_pole * fit.pole_count * poles.imag
    is_uncertain = is_narrow & (log_odds.compute_log_odds_vs_diffuse_field(fit) < CERTAIN_LOG_ODDS)
    is_listed = is_uncertain & log_odds.select_significant_poles(fit)
    # A pole that is close to a certain one is no sign of a diffuse field.
    if np.sum(is_listed & ~np.any(pairs.find_close_pairs(fit) & ~is_uncertain, axis=1)) < 2:
        return fit
    # Hits at one point repeat their random peaks.
    cost = (PRIORS.diffuse_prominence + PRIORS.pole_cost) * subband.column_count / subband.location_count
    target = fit.log_evidence - cost * int(is_uncertain.sum())
    trial = optimise_fit(
        start_fit(subband, fit.model.remove_poles(np.flatnonzero(is_uncertain))), target=target
    )
    moves.log_fit("diffuse", trial)
    if trial.log_evidence <= target:
        return fit
    odds = (target - trial.log_evidence) / int(is_uncertain.sum())
    removed = zip(fit.model.pole_ids[is_listed].tolist(), poles[is_listed].tolist(), strict=True)
    decisions = [Decision(pole_id, pole, Alternative.DIFFUSE_FIELD, odds) for pole_id, pole in removed]
    return moves.prune_fit(Fit(trial.subband, trial.model.add_decisions(decisions)))


def _add_missing_poles(fit: Fit, round_count: int) -> Fit:
    for _ in range(round_count):
        poles, energies = find_missing_poles(fit)
        has_core_pole = fit.subband.is_in_core(np.concatenate([poles, fit.poles_per_s])).any()
        if fit.pole_count > MAX_POLE_COUNT or not has_core_pole or not len(poles):
            break
        trial = moves.prune_fit(Fit(fit.subband, fit.model.add_poles(poles, energies)), fit.log_evidence)
        moves.log_fit("added", trial)
        if trial.pole_count <= fit.pole_count or trial.log_evidence < fit.log_evidence + compute_tolerance(
            fit
        ):
            return max(fit, trial, key=lambda each: each.log_evidence)
        fit = trial
    return fit


def _split_distorted_poles(fit: Fit) -> Fit:
    """Split all poles whose random effects may be a second pole; among many, no single split succeeds."""
    for _ in range(MAX_ROUND_COUNT):
        is_split = fit.has_effect(SLOPE, MIN_SPLIT_SLOPE_RATIO) | fit.has_effect(
            MODULATION, PRIORS.modulation_scale
        )
        is_split &= log_odds.select_significant_poles(fit) & ~fit.model.has_deviation
        is_split &= fit.log_odds_vs_noise > 3 * PRIORS.diffuse_prominence
        if any(decay.has_leakage for decay in fit.subband.decays):
            is_split &= -fit.poles_per_s.real * fit.subband.duration_s > MAX_LEAKAGE_NEPERS
        if not is_split.any() or fit.pole_count + is_split.sum() > MAX_POLE_COUNT:
            break
        trial = optimise_fit(
            moves.split_poles(fit, np.flatnonzero(is_split)), SPLIT_STEP_COUNT, fix_variances=True
        )
        trial, tolerance = moves.prune_fit(trial, fit.log_evidence), compute_tolerance(fit)
        if trial.log_evidence > fit.log_evidence - tolerance:
            # The noise variance that masked the new poles needs several steps to fall.
            trial = moves.prune_fit(optimise_fit(trial, tolerance_factor=0.2))
        moves.log_fit("split", trial)
        if trial.log_evidence < fit.log_evidence + tolerance * (trial.pole_count <= fit.pole_count):
            break
        fit = trial
    return fit
