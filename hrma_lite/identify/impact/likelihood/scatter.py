"""The hierarchical model of a mode: each measurement has its own pole, drawn from one distribution.

In measurement g the mode is b exp(p t + c0 r t + c1 (u - 1) + c2 (u^2 - 1)), with u = exp(-r t). c0 moves the
pole, and c1 and c2 are the first terms of any smooth dependence on amplitude. The coefficients are Gaussian
over the measurements. The model is exact in them, so a pole may move by many bandwidths.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from hrma_lite.identify.impact.likelihood.fit import Fit, sum_deviations
from hrma_lite.identify.impact.likelihood.linear_algebra import (
    compute_power,
    orthogonalise_rows,
    to_real_matrix,
)
from hrma_lite.identify.impact.likelihood.model import Deviation, PoleDistribution
from hrma_lite.identify.impact.likelihood.pooling import PooledEstimate, pool_measurements
from hrma_lite.identify.impact.parameters import PRIORS
from hrma_lite.identify.impact.subbands.subband import Subband
from hrma_lite.model.arrays import Complexes, Indices, Mask, Reals

TERM_COUNT = 3
TAIL_AMPLITUDE = 0.08  # of the initial one; the low-amplitude pole is evaluated here
MAX_STEP_COUNT = 10
INITIAL_VARIANCE = 0.003
MIN_SHIFT_Z_SQUARED = 6.0  # for a significant dependence on amplitude
MIN_SHIFT_WIDTHS = 0.5  # a smaller change of the pole with amplitude does not matter
NODE_POWER_RATIO = 0.1  # of the mean; a weaker measurement has less weight in the mean pole
BATCH_BASIS_SIZE = 1 << 16  # complex values; bounds the memory for many measurements


def initialise_distribution(
    subband: Subband,
    pole_per_s: complex,
    measurement_poles_per_s: Complexes,
    decay_per_s: float,
    energy: float,
) -> PoleDistribution:
    """Return a mode with no amplitude dependence. `decay_per_s` is that of its tail."""
    envelope_power: Reals = np.exp(-2 * decay_per_s * subband.times_s)
    rate_per_s = float(envelope_power.sum() / (2 * envelope_power @ subband.times_s))
    coefficients = np.zeros((len(measurement_poles_per_s), TERM_COUNT), complex)
    coefficients[:, 0] = (measurement_poles_per_s - pole_per_s) / rate_per_s
    variances = np.full(TERM_COUNT, INITIAL_VARIANCE * (1 + 1j))
    variances[0] += complex(np.var(coefficients[:, 0].real), np.var(coefficients[:, 0].imag))
    initial_value = math.sqrt(energy) / float(
        np.linalg.norm(_compute_exponential_spectrum(subband, pole_per_s))
    )
    return PoleDistribution(
        reference_per_s=pole_per_s,
        rate_per_s=rate_per_s,
        coefficients=coefficients,
        mean=coefficients.mean(axis=0),
        variances=variances,
        initial_values=(initial_value / subband.gains).astype(complex),
    )


def fit_distributions(
    fit: Fit, distributions: dict[int, PoleDistribution], scale: float, max_step_count: int = MAX_STEP_COUNT
) -> list[Deviation]:
    """Return the deviations of the modes in `distributions`, by pole id, after a joint fit.

    The noise model and the other poles are those of `fit`, with noise variance `scale`.
    """
    subband, modes = fit.subband, list(distributions.values())
    objective, groups = _Objective(fit, list(distributions), scale), subband.measurements
    coefficients = _to_reals(np.stack([mode.coefficients for mode in modes], axis=1))
    mean = _to_reals(np.array([mode.mean for mode in modes]))
    variances: Reals = _to_reals(np.array([mode.variances for mode in modes])) * (groups.count > 1)
    values: Complexes = np.column_stack([mode.initial_values for mode in modes]) * subband.gains[:, None]
    point = objective.linearise(modes, coefficients, values)
    step_divisors: Reals = np.ones(groups.count)
    for step in range(max_step_count + 1):
        pooled = pool_measurements(
            point.information, point.gradient, point.coefficients, variances, _compute_mean_precisions(mean)
        )
        mean, variances, steps = pooled.mean, pooled.variances, pooled.estimates - point.coefficients
        gain = float(np.einsum("gi,gij,gj->", steps, point.information, steps))
        if step == max_step_count or (step > 1 and gain < 0.2 * groups.count):
            break
        coefficients = point.coefficients + _limit_steps(steps, point) / step_divisors[:, None]
        trial = objective.linearise(modes, coefficients, point.values)
        losses = [each.residuals + pooled.compute_penalties(each.coefficients) for each in (trial, point)]
        is_worse = losses[0] > losses[1] + 1
        step_divisors = np.where(is_worse, 3 * step_divisors, np.maximum(1, step_divisors / 2))
        point = trial.revert_measurements(is_worse, point, groups.indices)
    return [
        _build_deviation(subband, pole_id, mode, index, point, pooled)
        for index, (pole_id, mode) in enumerate(distributions.items())
    ]


@dataclass(frozen=True, eq=False, kw_only=True)
class _Linearisation:
    """The likelihood around `coefficients`. Parameters are real: all real parts, then all imaginary parts."""

    coefficients: Reals  # (measurements, parameters)
    residuals: Reals  # (measurements,): the negative log-likelihood
    gradient: Reals
    information: Reals
    energies: Reals  # (measurements, modes), over the noise
    values: Complexes  # (columns, modes): the initial values

    def revert_measurements(
        self, is_reverted: Mask, other: _Linearisation, group_indices: Indices
    ) -> _Linearisation:
        arrays = {name: values.copy() for name, values in vars(self).items()}
        for name, values in arrays.items():
            mask = is_reverted[group_indices] if name == "values" else is_reverted
            values[mask] = vars(other)[name][mask]
        return _Linearisation(**arrays)


class _Objective:
    """The likelihood of some modes, with the other poles and the background of a fit integrated out."""

    def __init__(self, fit: Fit, pole_ids: Sequence[int], scale: float) -> None:
        self._fit, self._scale = fit, scale
        rows = np.array([fit.model.get_row(pole_id) for pole_id in pole_ids])
        others = np.delete(fit.scaled_basis, fit.get_basis_rows(rows), axis=0)
        span = orthogonalise_rows(others)[0]
        self._adjoint_span: Complexes = span.conj().T
        own_deviations = [each for each in fit.model.deviations if each.pole_id in pole_ids]
        data = fit.whiten(fit.spectra + sum_deviations(fit.subband, own_deviations))
        self._weighted_data: Complexes = (data - data @ self._adjoint_span @ span) / scale
        self._data_energies: Reals = np.sum(data.conj() * self._weighted_data, axis=1).real

    def linearise(
        self, modes: Sequence[PoleDistribution], coefficients: Reals, values: Complexes
    ) -> _Linearisation:
        """Return the Gauss-Newton terms, with the initial values eliminated. `values` sets their prior."""
        groups, count = self._fit.subband.measurements, len(modes)
        gram, products = self._project_basis(modes, _to_complexes(coefficients))
        ridge = np.diag(1 / (compute_power(values).mean(axis=0) + 1e-300))
        right_sides = np.concatenate([products[:, :count, None], gram[:, :count, count:]], axis=2)
        solved = np.linalg.solve(gram[:, :count, :count] + ridge, right_sides)
        values, reductions = solved[:, :, 0], gram[:, count:, :count] @ solved
        factors: Complexes = np.repeat(values, TERM_COUNT, axis=1)
        gradient = groups.sum_columns(factors.conj() * (products[:, count:] - reductions[:, :, 0]))
        curvature: Complexes = gram[:, count:, count:] - reductions[:, :, 1:]
        curvature *= factors.conj()[:, :, None] * factors[:, None]
        explained: Reals = np.sum(products[:, :count].conj() * values, axis=1).real
        return _Linearisation(
            coefficients=coefficients,
            residuals=groups.sum_columns(self._data_energies - explained),
            gradient=2 * np.concatenate([gradient.real, gradient.imag], axis=1),
            information=2 * to_real_matrix(groups.sum_columns(curvature)),
            energies=groups.sum_columns(
                compute_power(values) * np.einsum("cii->ci", gram[:, :count, :count]).real
            ),
            values=values,
        )

    def _project_basis(
        self, modes: Sequence[PoleDistribution], coefficients: Complexes
    ) -> tuple[Complexes, Complexes]:
        """Return each column's Gram matrix and data products, for the modes and then their derivatives."""
        subband, grams, products = self._fit.subband, [], []
        indices, row_count = subband.measurements.indices, (TERM_COUNT + 1) * len(modes)
        batch_size = max(1, BATCH_BASIS_SIZE // (row_count * subband.bin_count))
        for start in range(0, len(coefficients), batch_size):
            batch = coefficients[start : start + batch_size]
            spectra = [
                _compute_mode_spectra(subband, mode, batch[:, index]) for index, mode in enumerate(modes)
            ]
            basis = self._fit.whiten(
                np.concatenate([each[:, :1] for each in spectra] + [each[:, 1:] for each in spectra], axis=1)
            )
            projected = (basis.reshape(-1, subband.bin_count) @ self._adjoint_span).reshape(
                len(batch), row_count, -1
            )
            conjugate = basis.conj()
            gram = (conjugate @ basis.mT - projected.conj() @ projected.mT) / self._scale
            columns = slice(*np.searchsorted(indices, [start, start + batch_size]))
            members = indices[columns] - start
            grams.append(gram[members])
            products.append(np.matvec(conjugate[members], self._weighted_data[columns]))
        return np.concatenate(grams), np.concatenate(products)


def _to_reals(values: Complexes) -> Reals:
    """Return (..., parameters) for (..., modes, terms)."""
    flat = values.reshape(*values.shape[:-2], -1)
    return np.concatenate([flat.real, flat.imag], axis=-1)


def _to_complexes(values: Reals) -> Complexes:
    half = values.shape[-1] // 2
    flat: Complexes = values[..., :half] + 1j * values[..., half:]
    return flat.reshape(*values.shape[:-1], -1, TERM_COUNT)


def _compute_mean_precisions(mean: Reals) -> Reals:
    """Return the prior precisions of the mean: 0 for the pole, and empirical Bayes for the other terms."""
    power = compute_power(_to_complexes(mean))
    precisions = 1 / np.maximum(power / 2, 1e-4) if power[:, 1:].any() else np.full(power.shape, 10.0)
    precisions[:, 0] = 0
    return np.tile(precisions.ravel(), 2)


def _limit_steps(steps: Reals, point: _Linearisation) -> Reals:
    """Return `steps`, reduced so that no mode's waveform changes by more than half of itself."""
    mode_count = point.energies.shape[1]
    masks: Reals = np.tile(np.repeat(np.eye(mode_count), TERM_COUNT, axis=1), 2)
    mode_steps: Reals = steps[:, None] * masks
    changes: Reals = np.abs(np.sum(mode_steps @ point.information * mode_steps, axis=2)) / 2
    divisors: Reals = np.maximum(1, 2 * np.sqrt(changes / (point.energies + 1e-300)))
    return np.asarray(steps / (divisors @ masks))


def _compute_terms(subband: Subband, rate_per_s: float) -> Reals:
    amplitudes: Reals = np.exp(-rate_per_s * subband.times_s)
    return np.array([rate_per_s * subband.times_s, amplitudes - 1, amplitudes * amplitudes - 1])


def _compute_exponential_spectrum(subband: Subband, pole_per_s: complex) -> Complexes:
    poles = np.array([pole_per_s])
    return np.asarray(subband.compute_frame_factors(poles) * subband.compute_framed_lorentzians(poles)[0])


def _compute_mode_spectra(subband: Subband, mode: PoleDistribution, coefficients: Complexes) -> Complexes:
    """Return (measurements, 1 + terms, bins): the mode for an initial value of 1, and its derivatives.

    Only the difference from the reference pole is sampled: it starts at 0, so it hardly aliases.
    """
    terms = _compute_terms(subband, mode.rate_per_s)
    baseband_per_s = mode.reference_per_s - 1j * subband.edges_per_s[0]
    exponents: Complexes = np.minimum(coefficients.real @ terms, 30) + 1j * (coefficients.imag @ terms)
    carrier: Complexes = np.exp(baseband_per_s * subband.times_s) * (subband.duration_s / subband.bin_count)
    waveforms: Complexes = np.exp(exponents) * carrier
    samples = waveforms[:, None] * np.vstack([np.ones(subband.bin_count), terms])
    samples[:, 0] -= carrier
    spectra: Complexes = fft.fft(samples, overwrite_x=True)
    spectra[:, 0] += _compute_exponential_spectrum(subband, mode.reference_per_s)
    return spectra


def _compute_pole_gradients(subband: Subband, mode: PoleDistribution) -> tuple[Reals, Reals, Reals]:
    """Return the pole's change per unit coefficient: at the start, in least squares, and in the tail."""
    tail = max(TAIL_AMPLITUDE, math.exp(-mode.rate_per_s * subband.duration_s))
    at_start, in_tail = (mode.rate_per_s * np.array([1, -u, -2 * u * u]) for u in (1.0, tail))
    terms, times_s = _compute_terms(subband, mode.rate_per_s), subband.times_s
    log_envelope: Reals = mode.reference_per_s.real * times_s + mode.mean.real @ terms
    weights: Reals = np.exp(2 * (log_envelope - log_envelope.max())) + 1e-12
    centred: Reals = weights * (times_s - weights @ times_s / weights.sum())
    return at_start, terms @ centred / (times_s @ centred), in_tail


def _build_deviation(
    subband: Subband,
    pole_id: int,
    mode: PoleDistribution,
    index: int,
    point: _Linearisation,
    pooled: PooledEstimate,
) -> Deviation:
    """Return the deviation from the low-amplitude pole if that differs, else the least-squares pole."""
    mode_count = point.values.shape[1]
    mode = dataclasses.replace(
        mode,
        coefficients=_to_complexes(point.coefficients)[:, index],
        mean=_to_complexes(pooled.mean)[index],
        variances=_to_complexes(pooled.variances)[index],
        initial_values=point.values[:, index] / subband.gains,
    )
    at_start, fitted, in_tail = _compute_pole_gradients(subband, mode)
    shift = complex((at_start - in_tail) @ mode.mean)
    width = float(subband.compute_widths_per_s(np.array([mode.reference_per_s + fitted @ mode.mean]))[0])
    softening = abs(shift.imag) / (PRIORS.softening_scale * mode.reference_per_s.imag + subband.bin_per_s)
    softening_cost = math.log1p(softening**PRIORS.tail_exponent)
    is_trusted = not any(decay.has_leakage for decay in subband.decays)  # leakage distorts the envelope
    # Near a node, a measurement's pole may be that of a weak neighbour.
    powers: Reals = subband.measurements.sum_columns(compute_power(mode.initial_values))
    weights: Reals = np.minimum(powers, NODE_POWER_RATIO * powers.mean()) + 1e-300
    pole, std, reported_shift = mode.reference_per_s, 0j, 0j
    offsets = np.zeros(subband.measurements.count, complex)
    for part, (unit, min_shift) in enumerate(((1 + 0j, 0.0), (1j, MIN_SHIFT_WIDTHS * width))):
        start = TERM_COUNT * (index + part * mode_count)
        covariance = pooled.covariance[start : start + TERM_COUNT, start : start + TERM_COUNT]
        part_shift, shift_variance = (
            (shift / unit).real,
            abs((at_start - in_tail) @ covariance @ (at_start - in_tail)),
        )
        # Amplitude dependence has the same sign in all measurements; beats with weak neighbours do not.
        spread = float(np.var((mode.coefficients / unit).real @ (at_start - in_tail)))
        is_shifted = is_trusted and part_shift**2 > max(
            MIN_SHIFT_Z_SQUARED * shift_variance, spread, min_shift**2
        )
        gradient, bias_fraction = (in_tail, TAIL_AMPLITUDE) if is_shifted else (fitted, 0.25)
        changes: Reals = (mode.coefficients / unit).real @ gradient
        mean_change = float(np.average(changes, weights=weights))
        pole += unit * mean_change
        offsets += unit * (changes - mean_change)
        std += unit * math.hypot(abs(gradient @ covariance @ gradient) ** 0.5, bias_fraction * part_shift)
        reported_shift += unit * part_shift * is_shifted
    if mode.rate_per_s * subband.duration_s > -math.log(TAIL_AMPLITUDE):  # the tail is known to decay
        pole = complex(min(pole.real, -mode.rate_per_s / 3), pole.imag)
    pole = complex(subband.clamp_poles(np.array([pole]))[0])
    spectra = _compute_mode_spectra(subband, mode, mode.coefficients)[:, 0] - _compute_exponential_spectrum(
        subband, pole
    )
    return Deviation(
        pole_id=pole_id,
        pole_per_s=pole,
        spectra=mode.initial_values[:, None] * spectra[subband.measurements.indices],
        offsets_per_s=offsets,
        std_per_s=std,
        cost=pooled.cost / mode_count + PRIORS.model_error_cost + softening_cost,
        high_amplitude_shift_per_s=reported_shift,
        distribution=mode,
        is_plausible=softening_cost < PRIORS.model_error_cost and shift.real < MIN_SHIFT_WIDTHS * width,
    )
