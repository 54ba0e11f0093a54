"""A common frequency shift for all modes of each hit, which resolves close modes that move together."""

import dataclasses

import numpy as np
from scipy import fft

from hrma_lite.identify.impact.classification import pairs
from hrma_lite.identify.impact.likelihood.fit import Fit
from hrma_lite.identify.impact.likelihood.model import SLOPE
from hrma_lite.identify.impact.likelihood.optimisation import optimise_fit, step_fit
from hrma_lite.identify.impact.search import moves
from hrma_lite.identify.impact.search.proposal import Subspace, compute_tapered_samples
from hrma_lite.identify.impact.subbands.subband import Subband
from hrma_lite.model.arrays import Complexes, Mask, Reals

STEPS_PER_BIN = 8
MAX_SHIFT_BINS, MAX_RELATIVE_SHIFT = 16, 0.01
SCAN_RESIDUAL_FLOOR = 0.005  # of a hit's energy; due to the scan's step size
MIN_ENERGY_RATIO = 0.01  # of the strongest pole; a weaker one cannot show a shift
MIN_SLOPE_RATIO = 0.05  # of the amplitude; the random slopes suffice for less jitter
MIN_RESTART_WIDTHS = 0.08  # shifts with a larger standard deviation may have misled the proposal
MAX_RESTART_POLE_COUNT = 20  # a denser spectrum fits under any shift


def _select_strong_poles(fit: Fit) -> Mask:
    is_strong = fit.energies > MIN_ENERGY_RATIO * fit.energies.max(initial=0)
    return np.asarray(is_strong & fit.subband.is_in_core(fit.poles_per_s))


def _has_jitter(fit: Fit) -> bool:
    return bool(np.any(_select_strong_poles(fit) & fit.has_effect(SLOPE, MIN_SLOPE_RATIO)))


def may_need_alignment(fit: Fit) -> bool:
    # Subtracted modes would not move with the hits.
    if len(fit.subband.decays) == 1 or fit.subband.subtracted_spectra is not None:
        return False
    is_strong = _select_strong_poles(fit)
    return _has_jitter(fit) or bool(pairs.find_close_pairs(fit)[is_strong][:, is_strong].any())


def align_hits(fit: Fit) -> Fit | None:
    """Return a fit with shifted hits, or None if none has a higher evidence."""
    subband, is_strong = fit.subband, _select_strong_poles(fit)
    shifts = scan_shifts(subband)
    min_width_per_s = fit.widths_per_s[is_strong].min(initial=np.inf)
    if np.std(shifts) > MIN_RESTART_WIDTHS * min_width_per_s and fit.pole_count < MAX_RESTART_POLE_COUNT:
        trial = _restart_with_shifts(subband, shifts, fit.log_evidence)
        if trial.log_evidence > fit.log_evidence:
            return _correct_cycle_slips(subband, trial, shifts)
    if not _has_jitter(fit):
        return None
    shift_std = float(fit.widths_per_s[fit.energies.argmax()]) / 3
    model = dataclasses.replace(
        fit.model, shifts_per_s=np.zeros(len(subband.decays)), shift_std_per_s=shift_std
    )
    trial = optimise_fit(Fit(subband, model), target=fit.log_evidence, tolerance_factor=1 / 3)
    return moves.prune_fit(trial) if trial.log_evidence > fit.log_evidence else None


def _restart_with_shifts(subband: Subband, shifts_per_s: Reals, target: float) -> Fit:
    shifted = subband.shift_hits(shifts_per_s)
    initial = moves.initialise_fit(shifted, *Subspace(shifted).propose_poles(shifted), shifts_per_s)
    fit = moves.prune_fit(step_fit(initial, shifted), target)
    moves.log_fit("shifted", fit)
    return fit


def _correct_cycle_slips(subband: Subband, fit: Fit, shifts_per_s: Reals) -> Fit:
    """A hit that was matched one peak off has poles of its own, so it is matched again to the shared ones."""
    is_shared = fit.hit_powers.max(axis=0) < fit.hit_powers.sum(axis=0) / 2
    if is_shared.all() or not is_shared.any():
        return fit
    corrected = scan_shifts(subband, fit.poles_per_s[is_shared])
    if not corrected.any() or np.ptp(corrected - shifts_per_s) < fit.widths_per_s[is_shared].min():
        return fit
    return max(
        fit, _restart_with_shifts(subband, corrected, fit.log_evidence), key=lambda each: each.log_evidence
    )


def scan_shifts(subband: Subband, poles: Complexes | None = None) -> Reals:
    """Return the shift in rad/s at which each hit best matches `poles`, or those of the richest hit."""
    samples, hits = compute_tapered_samples(subband), subband.hits
    if poles is None:
        # A sum of magnitudes favours many peaks over a single high one.
        template_index = int(hits.sum_columns(np.abs(fft.fft(samples)).sum(axis=1)).argmax())
        template = subband.select_columns(hits.indices == template_index)
        poles = Subspace(template).propose_poles(template)[0]
    max_step = int(
        STEPS_PER_BIN * min(MAX_SHIFT_BINS, MAX_RELATIVE_SHIFT * subband.centre_per_s / subband.bin_per_s)
    )
    if len(poles) == 0 or max_step == 0:
        return np.zeros(hits.count)
    exponents: Complexes = np.outer(subband.times_s[: samples.shape[1]], poles - 1j * subband.edges_per_s[0])
    steps = np.arange(-max_step, max_step + 1)
    explained = np.zeros((subband.column_count, len(steps)))
    for vector in np.linalg.qr(np.exp(exponents))[0].T:
        spectra = fft.fft((samples * vector.conj()).astype(np.complex64), STEPS_PER_BIN * subband.bin_count)
        explained += np.abs(spectra[:, steps]) ** 2
    energies: Reals = hits.sum_columns(np.sum(np.abs(samples) ** 2, axis=1)) + 1e-300
    residuals: Reals = np.maximum(1 - hits.sum_columns(explained) / energies[:, None], 0)
    losses: Reals = np.log(residuals + SCAN_RESIDUAL_FLOOR)
    # A hit with one strong peak matches any of the poles, so a prior keeps it near the other hits.
    best = steps[losses.argmin(axis=1)]
    median = float(np.median(best))
    spread = 2 * float(np.median(np.abs(best - median))) + 1
    best = steps[(losses + 0.3 * np.log1p(((steps - median) / spread) ** 2)).argmin(axis=1)]
    return np.asarray((best - best.mean()) * subband.bin_per_s / STEPS_PER_BIN)
