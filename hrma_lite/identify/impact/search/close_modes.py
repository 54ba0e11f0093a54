"""The decision whether close poles are several modes, or one mode that varies between hits or with amplitude.

Two screens propose clusters: poles that are a single pole in each measurement, and weak poles that resemble
a model error of a stronger one. `_decide_cluster` compares each with one hierarchical mode.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hrma_lite.identify.evidence import MIN_MODE_LOG_ODDS
from hrma_lite.identify.hypotheses import Alternative
from hrma_lite.identify.impact.classification import log_odds, pairs
from hrma_lite.identify.impact.likelihood.fit import Fit
from hrma_lite.identify.impact.likelihood.linear_algebra import compute_power
from hrma_lite.identify.impact.likelihood.model import MODULATION, SLOPE, Decision, Deviation, Model
from hrma_lite.identify.impact.likelihood.optimisation import optimise_fit, start_fit
from hrma_lite.identify.impact.likelihood.scatter import fit_distributions, initialise_distribution
from hrma_lite.identify.impact.parameters import PRIORS
from hrma_lite.identify.impact.search import moves
from hrma_lite.identify.impact.search.clusters import Cluster, find_clusters, measure_model_error
from hrma_lite.identify.impact.search.pole_reduction import reduce_poles
from hrma_lite.model.arrays import Complexes, Indices, Reals

# Limits on the search effort
MAX_FAILURE_COUNT = 4
MAX_PRIOR_LOG_ODDS = 6.0  # of a second mode; above them one mode is not tried
MIN_MODULATION_RATIO = 0.03  # of the amplitude; the linear random effects suffice below these two
MIN_SLOPE_RATIO = 0.15
MAX_REFIT_GAIN = 10.0  # per column: the most that a second pass is expected to gain, in nats
FIRST_PASS_STEP_COUNT = 6
LORENTZIAN_STEP_COUNT = 8
# The fraction of a cluster's energy that one common pole leaves, if the pole moves by about
MIN_SCATTERED_FRACTION = 0.04  # 0.4 half-widths
MIN_EARLY_FRACTION = 0.12  # 0.7 half-widths
MIN_RESOLVED_FRACTION = 0.25  # more than one
MAX_OVERRULED_LOG_ODDS = 150.0  # higher ones come from close modes that each vary between hits


def merge_scattered_poles(fit: Fit, is_converged: bool = True) -> Fit:
    """Return the fit with one or two modes for each cluster whose poles single measurements do not need.

    Until the common poles have converged, small scatter may be a missing pole, and is not merged.
    """
    tried: set[frozenset[int]] = set()
    failure_count = 0
    while fit.subband.measurements.count > 1 and failure_count < MAX_FAILURE_COUNT:
        clusters = find_clusters(fit, 2 if is_converged else 1, tried)
        if not (
            clusters := [
                each
                for each in clusters
                if is_converged or each.is_exclusive or each.common_fraction > MIN_EARLY_FRACTION
            ]
        ):
            break
        # Two modes come first, because a part of their poles could pass for one mode.
        cluster = max(
            clusters,
            key=lambda each: (
                each.mode_count,
                (each.common_fraction - 3 * each.individual_fraction) * each.energy,
            ),
        )
        tried.add(frozenset(fit.model.pole_ids[cluster.rows].tolist()))
        pole_count, fit = (
            fit.pole_count,
            _decide_cluster(
                fit,
                cluster.rows,
                cluster.mode_count,
                partial(_is_one_peak, cluster, is_converged=is_converged),
            ),
        )
        failure_count += fit.pole_count == pole_count
    return fit


def _is_one_peak(cluster: Cluster, trial: Fit, is_converged: bool) -> bool:
    """Return whether the hierarchical mode of `trial` fits about as well as all the common poles.

    Then no measurement needs two modes, even if the common poles have fewer parameters.
    """
    limit = cluster.model_error_fraction
    if cluster.is_exclusive and cluster.common_fraction > MIN_RESOLVED_FRACTION:
        limit += 3 * cluster.noise_fraction
    else:
        # Unless its poles are exclusive, a hit must not need them even without amplitude dependence.
        is_scattered = (
            cluster.common_fraction > MIN_SCATTERED_FRACTION and cluster.individual_fraction < limit
        )
        if not (is_converged and (cluster.is_exclusive or is_scattered)):
            return False
    return cluster.mode_count == 1 and measure_model_error(trial, cluster.bin_weights) < limit


def merge_model_errors(fit: Fit) -> Fit:
    """Return the fit in which each mode, strongest first, has absorbed the poles of its model error."""
    tried: list[int] = []
    while fit.pole_count:
        is_significant = log_odds.select_significant_poles(fit)
        is_untried = (
            is_significant
            & ~np.isin(fit.model.pole_ids, tried)
            & (fit.prominences > PRIORS.diffuse_prominence)
        )
        if not is_untried.any():
            break
        row = int(np.argmax(fit.energies * is_untried))
        tried.append(int(fit.model.pole_ids[row]))
        prior_log_odds = log_odds.compute_log_odds_vs_model_error(fit)[:, row]
        max_log_odds = np.where(pairs.find_close_pairs(fit)[:, row], MAX_PRIOR_LOG_ODDS, MIN_MODE_LOG_ODDS)
        is_member = prior_log_odds < max_log_odds
        is_distorted = fit.has_effect(MODULATION, MIN_MODULATION_RATIO) | fit.has_effect(
            SLOPE, MIN_SLOPE_RATIO
        )
        is_strong = log_odds.compute_log_odds_vs_parasitic(fit) > 0
        if np.any(is_member & is_strong) or (is_distorted[row] and not fit.model.has_deviation[row]):
            rows = np.array([row, *np.flatnonzero(is_member)])
            pole_count, fit = fit.pole_count, _decide_cluster(fit, rows, prior_log_odds=prior_log_odds[rows])
            if fit.pole_count < pole_count:  # the changed mode may absorb further poles
                tried.pop()
                fit = merge_scattered_poles(fit)
    return fit


def refit_deviations(fit: Fit, pole_ids: Sequence[int] | None = None) -> Fit:
    """Return the fit after a joint update of the hierarchical modes, or of those in `pole_ids`."""
    distributions = {
        each.pole_id: each.distribution
        for each in fit.model.deviations
        if each.distribution and (pole_ids is None or each.pole_id in pole_ids)
    }
    if not distributions:
        return fit
    model = fit.model.set_deviations(fit_distributions(fit, distributions, fit.scale))
    return optimise_fit(Fit(fit.subband, model), 2)


def _decide_cluster(
    fit: Fit,
    rows: Indices,
    mode_count: int = 1,
    is_one_peak: Callable[[Fit], bool] | None = None,
    prior_log_odds: Reals | None = None,
) -> Fit:
    """Return the fit with `rows` as `mode_count` modes, unless the odds of more reach the threshold.

    `prior_log_odds` are those of each pole against a model error of any form. With them, the decision is
    recorded for the user, because single measurements may contain those poles.
    """
    near = moves.Neighbourhood(fit, rows)
    strongest, weakest = (rows[select(fit.log_odds_vs_noise[rows])] for select in (np.argmax, np.argmin))
    if prior_log_odds is None:  # scatter and its model error are common to all measurements
        design_effect = float(log_odds.compute_design_effects(fit, 1)[strongest])
    else:
        design_effect = float(log_odds.compute_design_effects(fit, fit.subband.location_count)[weakest])
    threshold = MIN_MODE_LOG_ODDS * (len(rows) > 1)
    trial = _fit_hierarchical_modes(
        near.fit, near.rows, mode_count, near.fit.log_evidence - threshold * design_effect
    )
    deviation, odds = trial.model.deviations[-1], (near.fit.log_evidence - trial.log_evidence) / design_effect
    moves.log_fit(
        f"{len(rows)} poles near {deviation.pole_per_s.imag / math.tau:.1f} Hz, log odds {odds:.1f}", trial
    )
    # A large change of frequency can imitate any beat, so it must win clearly.
    is_plausible = all(each.is_plausible for each in trial.model.deviations[-mode_count:])
    is_valid = is_plausible or odds < -MIN_MODE_LOG_ODDS
    if (is_valid and odds < threshold) or (
        is_one_peak and odds < MAX_OVERRULED_LOG_ODDS and is_one_peak(trial)
    ):
        absorbed = [] if prior_log_odds is None else [_make_decision(fit, row, odds) for row in rows[1:]]
        return _add_decisions(near.restore_whole_fit(trial), absorbed)
    if prior_log_odds is None or len(rows) == 1:
        return fit
    is_absorbed = prior_log_odds < 0
    if not np.any(is_absorbed & (log_odds.compute_log_odds_vs_parasitic(fit)[rows] > 0)):
        return _add_decisions(fit, [_make_decision(fit, weakest, odds)] if is_valid else [])
    absorbed = [
        _make_decision(fit, *each)
        for each in zip(rows[is_absorbed], prior_log_odds[is_absorbed], strict=True)
    ]
    merged_rows = np.array([near.rows[0], *near.rows[is_absorbed]])
    merged = _fit_nearest_lorentzian(near.fit, merged_rows)
    explains_cluster = len(merged_rows) == len(rows) and trial.energies[-1] > merged.energies[-1] / 2
    is_amplitude_dependent = is_valid and explains_cluster and deviation.high_amplitude_shift_per_s
    return _add_decisions(near.restore_whole_fit(trial if is_amplitude_dependent else merged), absorbed)


def _make_decision(fit: Fit, row: int, odds: float) -> Decision:
    return Decision(
        int(fit.model.pole_ids[row]), complex(fit.poles_per_s[row]), Alternative.MODEL_ERROR, float(odds)
    )


def _add_decisions(fit: Fit, decisions: Sequence[Decision]) -> Fit:
    return Fit(fit.subband, fit.model.add_decisions(decisions)) if decisions else fit


def _replace_poles(fit: Fit, rows: Indices, poles_per_s: Complexes, energies: Reals) -> Model:
    """Return the model with these last poles instead of `rows`, with the ids and noise of the strongest."""
    strongest = fit.model.select_poles(rows[np.argsort(-fit.energies[rows])[: len(energies)]])
    added = strongest.select_poles(rows[:0]).add_poles(poles_per_s, energies)
    return fit.model.remove_poles(rows).append_poles(
        dataclasses.replace(added, pole_ids=strongest.pole_ids, noise=strongest.noise)
    )


def _sum_lorentzians(fit: Fit, rows: Indices) -> Complexes:
    return np.asarray(fit.amplitudes[:, rows] @ fit.subband.compute_framed_lorentzians(fit.poles_per_s[rows]))


def _fit_hierarchical_modes(fit: Fit, rows: Indices, mode_count: int, target: float) -> Fit:
    """Return the fit with hierarchical last poles instead of `rows`. It stops early below `target`."""
    subband, reduction = fit.subband, reduce_poles(fit, rows, fit.subband.measurements, mode_count)
    old_poles, old_energies, means = fit.poles_per_s[rows], fit.energies[rows], reduction.compute_mean_poles()
    poles, strongest = means, old_poles[old_energies.argmax()]
    if -strongest.real < subband.bin_per_s / 3:  # the reduction widens a pole that outlasts the frame
        poles = strongest.real + 1j * means.imag
    slowest_per_s = -float(old_poles.real[old_energies > 0.1 * old_energies.max()].max())
    energy = float(compute_power(_sum_lorentzians(fit, rows)).sum(axis=1).mean())
    energies: Reals = energy * reduction.energies.sum(axis=0) / reduction.energies.sum()
    base = Fit(subband, _replace_poles(fit, rows, poles, energies))
    distributions = {}
    for index, pole_id in enumerate(base.model.pole_ids[-mode_count:].tolist()):
        pole = complex(poles[index])
        tail_decay_per_s = max(min(slowest_per_s, -pole.real), -pole.real / 2)
        measurement_poles = reduction.poles_per_s[:, index] + (pole - means[index])
        distributions[pole_id] = initialise_distribution(
            subband, pole, measurement_poles, tail_decay_per_s, energies[index]
        )
    deviations = fit_distributions(base, distributions, fit.scale, FIRST_PASS_STEP_COUNT * mode_count)
    trial = optimise_fit(Fit(subband, base.model.set_deviations(deviations)), 3)
    if trial.log_evidence < target - MAX_REFIT_GAIN * mode_count * (subband.column_count + 5):
        return trial
    return refit_deviations(trial, list(distributions))  # their cost must be that under the updated noise


def _fit_nearest_lorentzian(fit: Fit, rows: Indices) -> Fit:
    """Return the fit with one last pole instead of `rows`, whose sum may deviate from it in any way."""
    subband, spectra = fit.subband, _sum_lorentzians(fit, rows)
    poles = fit.poles_per_s[rows[:1]]
    for step in range(LORENTZIAN_STEP_COUNT + 1):
        (lorentzian,) = subband.compute_framed_lorentzians(poles)
        norm = float(np.vdot(lorentzian, lorentzian).real)
        amplitudes: Complexes = spectra @ lorentzian.conj() / norm
        if step == LORENTZIAN_STEP_COUNT:
            break
        slope: Complexes = lorentzian**2 - np.vdot(lorentzian, lorentzian**2) / norm * lorentzian
        change = (
            np.vdot(amplitudes, spectra @ slope.conj())
            / (np.linalg.norm(amplitudes) * np.linalg.norm(slope)) ** 2
        )
        poles = subband.clamp_poles(
            poles + change / np.maximum(1, 2 * abs(change) / subband.compute_widths_per_s(poles))
        )
    difference: Complexes = spectra - np.outer(amplitudes, lorentzian)
    pole, energy = complex(poles[0]), float(compute_power(amplitudes).mean()) * norm
    # A deviation of some fraction can move the peak by that fraction of its width.
    std = math.sqrt(compute_power(difference).sum(axis=1).mean() / energy) * float(
        subband.compute_widths_per_s(poles)[0]
    )
    shift = (pole - complex(fit.poles_per_s[rows[0]])) / 2
    model, previous = (
        _replace_poles(fit, rows, poles, np.array([energy])),
        fit.model.select_poles(rows).deviations,
    )
    deviation = Deviation(
        pole_id=int(model.pole_ids[-1]),
        pole_per_s=pole,
        spectra=difference / subband.gains[:, None] + sum(each.spectra for each in previous),
        offsets_per_s=previous[0].offsets_per_s
        if previous
        else np.zeros(subband.measurements.count, complex),
        std_per_s=complex(math.hypot(std, shift.real), math.hypot(std, shift.imag)),
        cost=PRIORS.model_error_cost,
    )
    return start_fit(subband, model.set_deviations([deviation]))
