"""The changes that the search makes to a model."""

import dataclasses
import logging
import math

import numpy as np

from hrma_lite.identify.impact.likelihood.background import make_background_basis
from hrma_lite.identify.impact.likelihood.fit import Fit, sum_deviations
from hrma_lite.identify.impact.likelihood.model import LORENTZIAN, Model
from hrma_lite.identify.impact.likelihood.noise import COLOUR_TERM_COUNT, KNOT_FRACTIONS, Noise
from hrma_lite.identify.impact.likelihood.optimisation import MAX_STEP_COUNT, optimise_fit, start_fit
from hrma_lite.identify.impact.parameters import PRIORS
from hrma_lite.identify.impact.subbands.subband import Subband
from hrma_lite.model.arrays import Complexes, Indices, Reals

# Initial values near those of real hits, which save steps:
INITIAL_ENERGY_RATIOS = (1, 1e-4, 1e-5)  # of a Lorentzian, its slope and its modulation
INITIAL_TRANSIENT_RATIO = 1e-6  # the variance just after the impact, over the response's energy
MAX_SPLIT_WIDTHS = 0.6  # to each side
MAX_SQUARED_CORRELATION = 0.2  # between poles that are pruned together
NEIGHBOUR_COUNT = 6
MAX_NEIGHBOUR_SEPARATION = 3.0  # over the sum of the half-widths

log = logging.getLogger(__name__)


def log_fit(step: str, fit: Fit) -> None:
    """Log one step of the search at level DEBUG: each pole's frequency, decay rate and prominence."""
    if log.isEnabledFor(logging.DEBUG):
        rows = sorted(
            zip(fit.poles_per_s.imag / math.tau, -fit.poles_per_s.real, fit.prominences, strict=True)
        )
        poles = " ".join(f"{hz:.2f}/{decay:.3g}({prominence:.0e})" for hz, decay, prominence in rows)
        log.debug(
            "%.0f-%.0f Hz, %s: %.1f %s", *fit.subband.frequencies_hz[[0, -1]], step, fit.log_evidence, poles
        )


def initialise_fit(
    subband: Subband, poles_per_s: Complexes, energies: Reals, shifts_per_s: Reals | None = None
) -> Fit:
    total_energy = float(subband.mean_power.sum()) + subband.min_noise_variance
    floor, count = max(1.0, 1e-9 * total_energy), len(poles_per_s)
    knots = np.arange(len(KNOT_FRACTIONS))
    transients: Reals = INITIAL_TRANSIENT_RATIO * total_energy / floor * np.exp(-knots)
    noise = Noise(
        log_time_knots=np.log1p(transients) * (knots < len(knots) / 2),
        colour_variances=floor * np.where(np.arange(COLOUR_TERM_COUNT) < 3, 1, 0.05),
        pole_variances=np.full(count, 0.05 * floor),
    )
    model = Model(
        poles_per_s=poles_per_s,
        pole_ids=np.arange(count),
        next_pole_id=count,
        variances=np.outer(energies, INITIAL_ENERGY_RATIOS) + 0.1 * floor,
        background_variances=np.full(len(make_background_basis(subband.bin_count)), total_energy),
        noise=noise,
        shifts_per_s=shifts_per_s,
        shift_std_per_s=0.0 if shifts_per_s is None else float(np.std(shifts_per_s)),
    )
    return Fit(subband, model)


def prune_fit(fit: Fit, target: float = -math.inf) -> Fit:
    """Return the optimised fit without the poles that noise explains."""
    is_converged = fit.pole_count == 0
    # Before the first step, one inaccurate pole makes all the others look like noise.
    fit = optimise_fit(fit, 1) if fit.pole_count else fit
    while True:
        log_odds = fit.log_odds_vs_noise
        # A pole whose random effects explain much is inaccurate rather than superfluous.
        rows = [
            row
            for row in np.argsort(log_odds).tolist()
            if log_odds[row] < 0 and fit.compute_removal_loss(row) < 3 * PRIORS.diffuse_prominence
        ]
        rows = _select_uncorrelated_poles(fit, rows)
        if is_converged and not rows:
            return fit
        if rows:
            fit = start_fit(fit.subband, fit.model.remove_poles(rows))
        is_converged = len(rows) <= 1 or not fit.pole_count
        fit = optimise_fit(fit, MAX_STEP_COUNT if is_converged and fit.pole_count else 1, target)


def _select_uncorrelated_poles(fit: Fit, rows: list[int]) -> list[int]:
    """Two poles that can replace each other both look superfluous, so only the first is returned."""
    covariance = np.abs(fit.amplitude_covariance) if rows else np.empty((0, 0))
    selected: list[int] = []
    for row in rows:
        limit = MAX_SQUARED_CORRELATION * covariance[row, row]
        if all(covariance[row, other] ** 2 < limit * covariance[other, other] for other in selected):
            selected.append(row)
    return selected


class Neighbourhood:
    """Some poles and their neighbours, with the other poles subtracted, so that a trial is cheap."""

    def __init__(self, whole: Fit, rows: Indices) -> None:
        poles, widths, subband = whole.poles_per_s, whole.widths_per_s, whole.subband
        separations: Reals = np.abs(poles - poles[rows, None]) / (widths + widths[rows, None])
        separations = separations.min(axis=0)
        limit = min(MAX_NEIGHBOUR_SEPARATION, np.sort(separations)[:NEIGHBOUR_COUNT][-1])
        far_rows = np.flatnonzero(separations > limit)
        self.fit, self._whole = whole, whole
        self._far_model: Model | None = None
        # A trial must not be charged again for shifts that it cannot change.
        if len(far_rows) > 2 or whole.model.shifts_per_s is not None:
            self._far_model = whole.model.select_poles(far_rows)
            far_spectra = whole.synthesise_poles(far_rows) + sum_deviations(
                subband, self._far_model.deviations
            )
            model = dataclasses.replace(whole.model.remove_poles(far_rows), shifts_per_s=None)
            self.fit = optimise_fit(Fit(subband.replace_spectra(subband.spectra - far_spectra), model))
        self.rows: Indices = np.array(
            [self.fit.model.get_row(pole_id) for pole_id in whole.model.pole_ids[rows]]
        )

    def restore_whole_fit(self, trial: Fit) -> Fit:
        if self._far_model is None:
            return trial
        return optimise_fit(Fit(self._whole.subband, self._far_model.append_poles(trial.model)), 2)


def split_poles(fit: Fit, rows: Indices) -> Fit:
    """Two poles a gap g apart give their mean a slope of g / (4 widths), and its square as a modulation."""
    variances = fit.model.variances[rows]
    slopes, modulations = (variances[:, 1:] / variances[:, :1]).T
    half_gaps: Reals = fit.widths_per_s[rows] * np.minimum(
        2 * (slopes**0.5 + modulations**0.25), MAX_SPLIT_WIDTHS
    )
    poles = np.concatenate([fit.poles_per_s[rows] - 1j * half_gaps, fit.poles_per_s[rows] + 1j * half_gaps])
    energies = np.tile(variances[:, LORENTZIAN], 2)
    return Fit(fit.subband, fit.model.remove_poles(rows).add_poles(fit.subband.clamp_poles(poles), energies))


def merge_pole(fit: Fit, row: int) -> Fit:
    """Return the fit without this pole, whose nearest neighbour moves towards it and absorbs its energy."""
    poles, variances = fit.poles_per_s.copy(), fit.model.variances.copy()
    distances: Reals = np.abs(poles - poles[row]) / np.abs(poles + poles[row].conjugate())
    distances[row] = np.inf
    other = int(distances.argmin())
    poles[other] += (
        fit.energies[row] / (fit.energies[row] + fit.energies[other]) * (poles[row] - poles[other])
    )
    # At distance d, a Lorentzian has (1 - d^2) d^2n of its energy in the nth Laguerre function.
    variances[other] += (
        fit.energies[row] * (1 - distances[other] ** 2) * distances[other] ** np.array([0, 2, 4])
    )
    model = dataclasses.replace(fit.model, poles_per_s=poles, variances=variances)
    return start_fit(fit.subband, model.remove_poles([row]))
