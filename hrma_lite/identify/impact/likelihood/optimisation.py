"""Maximisation of the evidence: Gauss-Newton steps for poles and shifts, fixed points for variances."""

import dataclasses
import math

import numpy as np

from hrma_lite.identify.impact.likelihood.fit import ROWS_PER_POLE, Fit
from hrma_lite.identify.impact.likelihood.linear_algebra import sum_row_powers, to_real_matrix
from hrma_lite.identify.impact.likelihood.model import SLOPE, Model
from hrma_lite.identify.impact.likelihood.noise import (
    COLOUR_TERM_COUNT,
    Noise,
    fit_time_profile,
    fit_variance_terms,
    make_time_basis,
)
from hrma_lite.identify.impact.parameters import PRIORS
from hrma_lite.identify.impact.subbands.subband import Subband
from hrma_lite.model.arrays import Complexes, Reals

CAUTIOUS_DAMPING = 0.05  # Marquardt's parameter for an unchecked step, or after a poor one
MAX_STEP_COUNT = 25
MAX_STEP_WIDTHS = 0.7  # a Lorentzian is linear in its pole only over about its width
MIN_VARIANCE_FRACTION = 0.01  # of the noise; a variance stays this large, so that it can grow again


def compute_tolerance(fit: Fit) -> float:
    """Return a change of log evidence that is too small to affect a decision."""
    model_error = min(1.0, float(fit.model.noise.log_time_knots.max()) / 3 + 0.1)
    # Many columns are slower to fit and decide more clearly, so the tolerance per column is higher.
    column_term = 0.1 * math.pow(fit.subband.column_count, 1.5) * model_error
    return (0.4 + column_term) * (1 + model_error * fit.pole_count / 4)


def optimise_fit(
    fit: Fit,
    max_step_count: int = MAX_STEP_COUNT,
    target: float = -math.inf,
    tolerance_factor: float = 1.0,
    fix_variances: bool = False,
) -> Fit:
    """Return the improved fit. It stops early if its log evidence is not expected to reach `target`."""
    damping, tolerance = 1e-4, compute_tolerance(fit) * tolerance_factor
    model, previous_gain = None, 1e-300
    for step in range(max_step_count):
        model = model or (fit.model if fix_variances else update_variances(fit))
        trial = _step_poles(fit, model, damping, fit.subband)
        gain, gradient = trial.log_evidence - fit.log_evidence, fit.gradients.sum(axis=0)
        expected_gain = float(np.vdot(gradient, fit.pole_covariance @ gradient).real)
        # Gains fall geometrically, but a step that overshoots may gain little although much remains.
        remaining_gain = gain * min(max(gain / previous_gain, 1 / 3), 1) if gain > 0 else -gain
        is_converged = remaining_gain < tolerance and (expected_gain < tolerance or damping > 1)
        if gain > 0:
            fit, model, previous_gain = trial, None, gain
        if is_converged or (gain <= 0 and damping > 1):
            break
        if step > 0 and gain > 0 and fit.log_evidence + 6 * gain < target:
            break
        damping = damping / 8 if gain > expected_gain / 10 else max(30 * damping, CAUTIOUS_DAMPING)
    return fit


def step_fit(fit: Fit, subband: Subband) -> Fit:
    """Return the fit after one unchecked step, on a subband whose columns may have other gains."""
    return _step_poles(fit, update_variances(fit), CAUTIOUS_DAMPING, subband)


def start_fit(subband: Subband, model: Model) -> Fit:
    """Return the fit of a changed model, after one update of its variances."""
    return Fit(subband, update_variances(Fit(subband, model)))


def update_variances(fit: Fit) -> Model:
    """Return MacKay's update: a variance is its coefficients' energy over their determinacy."""
    model, count = fit.model, fit.pole_count
    power, determinacies = fit.standard_power, np.maximum(1 - fit.prior_fractions, 1e-12)

    def pool_modulations(values: Reals) -> Reals:
        rows = values[: ROWS_PER_POLE * count].reshape(ROWS_PER_POLE, count)
        return np.column_stack([rows[0], rows[1], rows[2:].sum(axis=0)])

    floor = MIN_VARIANCE_FRACTION * fit.scale * float(fit.frequency_profile.min())
    background: Reals = (
        model.background_variances * (power / determinacies)[-len(model.background_variances) :]
    )
    # Higher orders are smaller, and with few columns a single one may be small by chance.
    background = np.maximum.accumulate(background[::-1])[::-1]
    variances: Reals = model.variances * pool_modulations(power) / pool_modulations(determinacies)
    return dataclasses.replace(
        model,
        variances=np.maximum(variances, floor),
        background_variances=np.maximum(background, floor),
        noise=_update_noise(fit),
    )


def _update_noise(fit: Fit) -> Noise:
    noise, subband = fit.model.noise, fit.subband
    min_variance = subband.min_noise_variance / float(fit.frequency_profile.min())
    power: Reals = np.maximum(fit.residual_power * fit.time_profile, min_variance * fit.dof_fractions)
    knots, steady = fit_time_profile(noise.log_time_knots, power, fit.dof_fractions, subband.column_count)
    # The residual is whitened again, or both profiles would absorb the same excess.
    factors: Reals = np.sqrt(fit.time_profile) * np.exp(-0.5 * knots @ make_time_basis(subband.bin_count))
    spectra = np.fft.fft(np.concatenate([fit.span, fit.residual * factors]), norm="ortho")
    dof_fractions: Reals = np.maximum(1 - sum_row_powers(spectra[: len(fit.span)]), 1e-6)
    power = sum_row_powers(spectra[len(fit.span) :]) / subband.column_count * fit.frequency_profile
    power = np.maximum(power, subband.min_noise_variance * dof_fractions)
    variances: Reals = steady * np.concatenate([noise.colour_variances, noise.pole_variances])
    variances = fit_variance_terms(fit.noise_basis, variances, power, dof_fractions)
    return Noise(knots, variances[:COLOUR_TERM_COUNT], variances[COLOUR_TERM_COUNT:])


def _step_poles(fit: Fit, model: Model, damping: float, subband: Subband) -> Fit:
    if not fit.pole_count:
        return Fit(subband, model)
    ridge: Complexes = damping * fit.information.diagonal() + 0.3 / fit.widths_per_s**2
    curvature, gradient = fit.information + np.diag(ridge), fit.gradients.sum(axis=0)
    if model.shifts_per_s is None or model.deviations:  # a deviation holds for the shifts it was fitted with
        steps = np.linalg.solve(curvature, gradient)
    else:
        steps, shifts, shift_std = _solve_with_shifts(fit, model.shifts_per_s, curvature, gradient, damping)
        model = dataclasses.replace(model, shifts_per_s=shifts, shift_std_per_s=shift_std)
        subband = subband.shift_hits(shifts)
    limits: Reals = MAX_STEP_WIDTHS * fit.widths_per_s
    poles = subband.clamp_poles(fit.poles_per_s + steps * (limits / np.maximum(np.abs(steps), limits)))
    return Fit(subband, dataclasses.replace(model, poles_per_s=poles))


def _solve_with_shifts(
    fit: Fit, shifts: Reals, curvature: Complexes, gradient: Complexes, damping: float
) -> tuple[Complexes, Reals, float]:
    """Return the pole steps, the new shifts and their std. The Schur complement eliminates the shifts."""
    information, cross = fit.shift_information
    precision = 1 / fit.model.shift_std_per_s**2
    diagonal: Reals = information * (1 + damping) + precision
    shift_gradient: Reals = (
        2 * fit.subband.hits.sum_columns(fit.gradients).sum(axis=1).imag - precision * shifts
    )
    coupling: Reals = 2 * np.hstack([-cross.imag, cross.real])
    matrix: Reals = 2 * to_real_matrix(curvature) - coupling.T @ (coupling / diagonal[:, None])
    real_gradient: Reals = 2 * np.concatenate([gradient.real, gradient.imag])
    steps = np.linalg.solve(matrix, real_gradient - coupling.T @ (shift_gradient / diagonal))
    limit = float(fit.widths_per_s[fit.energies.argmax()])
    shifts = shifts + np.clip((shift_gradient - coupling @ steps) / diagonal, -limit, limit)
    dof = float(np.sum(information / (information + precision)))
    shift_std = math.sqrt(shifts @ shifts / max(dof - 1, dof / 2, 1e-9)) + 1e-9 * limit
    return steps[: fit.pole_count] + 1j * steps[fit.pole_count :], shifts, shift_std


def remove_insignificant_effects(fit: Fit) -> Fit:
    """Return the fit without variances that are positive only by chance, which would cost precision."""
    model, column_count = fit.model, fit.subband.column_count
    max_loss = PRIORS.model_error_cost + len(model.noise.log_time_knots) * 0.75 + fit.pole_count / 2
    mean_variance = float(fit.dof_fractions @ fit.time_profile / fit.dof_fractions.sum())
    if column_count * float(np.log(mean_variance / fit.time_profile) @ fit.dof_fractions) > 5 * max_loss:
        return fit  # the noise is clearly not steady
    determinacies = fit.determinacies[:, SLOPE:]
    excess: Reals = determinacies / np.maximum(1 - determinacies, 1e-12)
    variances = model.variances.copy()
    is_insignificant = column_count * (excess - np.log1p(excess)) < PRIORS.model_error_cost
    variances[:, SLOPE:][is_insignificant] = 1e-4 * fit.frequency_profile.min()
    reduced = dataclasses.replace(model, variances=variances)
    steady_noise = Noise(
        0 * model.noise.log_time_knots, model.noise.colour_variances, 0 * model.noise.pole_variances
    )
    trials = (Fit(fit.subband, each) for each in (dataclasses.replace(reduced, noise=steady_noise), reduced))
    best = next((trial for trial in trials if trial.log_evidence > fit.log_evidence - max_loss), fit)
    return optimise_fit(best, 4, tolerance_factor=0.05, fix_variances=True)
