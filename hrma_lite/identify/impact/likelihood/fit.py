"""The marginal likelihood of a subband given its poles; docs/method.md has the equations.

Each column is a sum of Lorentzians, a smooth background and noise. Each pole also has Laguerre functions as
random effects, which span small, smooth modulations of its decay. All coefficients are Gaussian and are
integrated out; their variances are estimated from the data (MacKay 1992). The poles are integrated out by
Laplace's approximation.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hrma_lite.identify.impact.likelihood.background import make_background_basis
from hrma_lite.identify.impact.likelihood.linear_algebra import (
    compute_power,
    invert_cholesky,
    orthogonalise_rows,
    sum_row_powers,
)
from hrma_lite.identify.impact.likelihood.model import LORENTZIAN, MODULATION, SLOPE, Deviation, Model
from hrma_lite.identify.impact.likelihood.noise import (
    STEADY_COLOUR_TERM_COUNT,
    make_colour_basis,
    make_time_basis,
)
from hrma_lite.identify.impact.parameters import PRIORS
from hrma_lite.identify.impact.subbands.subband import Subband
from hrma_lite.model.arrays import Complexes, Indices, Mask, Reals

MODULATION_COUNT = 3
ROWS_PER_POLE = 2 + MODULATION_COUNT
MIN_MODULATION_NEPERS = 2.5  # per frame; a slower pole's modulations use this decay
MAX_TRUNCATED_NEPERS = 4.0  # per frame; a faster pole needs no truncation term


def sum_deviations(subband: Subband, deviations: Sequence[Deviation]) -> Complexes:
    """Return the (columns, bins) sum of `deviations`, with the subband's gains."""
    return np.asarray(sum(deviation.spectra for deviation in deviations) * subband.gains[:, None])


class Fit:
    """The posterior of a model. The basis rows are Lorentzians, slopes, modulations, mirrors, background."""

    def __init__(self, subband: Subband, model: Model) -> None:
        self.subband, self.model = subband, model
        self.poles_per_s = model.poles_per_s
        count = self.pole_count = len(model.poles_per_s)
        self.spectra = subband.spectra
        if model.deviations:
            self.spectra = subband.spectra - sum_deviations(subband, model.deviations)
        basis, noise = self._build_basis(), model.noise
        colour_basis = make_colour_basis(subband.bin_count, subband.first_bin)
        self.noise_basis: Reals = np.vstack([colour_basis, self._pole_profiles])
        self.frequency_profile: Reals = (
            np.concatenate([noise.colour_variances, noise.pole_variances]) @ self.noise_basis
        )
        self.time_profile: Reals = np.exp(noise.log_time_knots @ make_time_basis(subband.bin_count))
        whitened = self.whiten(np.concatenate([basis, self.spectra]))
        self._basis, data = whitened[: len(basis)], whitened[len(basis) :]
        self._prior_stds: Reals = np.sqrt(self.prior_variances)
        self.span, self._inverse_root, log_determinant = orthogonalise_rows(self.scaled_basis)
        self._adjoint_span: Complexes = self.span.conj().T
        projected = data @ self._adjoint_span
        self.residual: Complexes = data - projected @ self.span
        self.standard_coefficients: Complexes = projected @ self._inverse_root  # over their prior stds
        self.prior_fractions: Reals = sum_row_powers(self._inverse_root)  # posterior / prior variance
        self.standard_power: Reals = sum_row_powers(self.standard_coefficients) / subband.column_count
        amplitude_stds: Reals = self._prior_stds[:count] / self.lorentzian_norms
        self.amplitudes: Complexes = self.standard_coefficients[:, :count] * amplitude_stds
        self.residual_power: Reals = sum_row_powers(self.residual) / subband.column_count
        energy = float(self.residual_power.sum() + self.standard_power.sum())
        self.scale = max(
            energy / subband.bin_count, subband.min_noise_variance / float(self.frequency_profile.min())
        )
        log_determinant += float(np.log(self.frequency_profile).sum() + np.log(self.time_profile).sum())
        self.log_likelihood = -subband.column_count * (
            energy / self.scale + subband.bin_count * math.log(self.scale) + log_determinant
        )

    def whiten(self, spectra: Complexes) -> Complexes:
        """Return time-domain samples in which the noise has variance `scale`."""
        samples = np.fft.ifft(spectra * self.frequency_profile**-0.5, norm="ortho")
        samples *= self.time_profile**-0.5
        return np.asarray(samples)

    def unwhiten(self, samples: Complexes) -> Complexes:
        spectra: Complexes = np.fft.fft(samples * self.time_profile**0.5, norm="ortho")
        return np.asarray(spectra * self.frequency_profile**0.5)

    def _build_basis(self) -> Complexes:
        subband, poles = self.subband, self.poles_per_s
        lorentzians = subband.compute_lorentzians(poles)
        power = compute_power(lorentzians)
        self.lorentzian_norms: Reals = np.sqrt(power.sum(axis=1))
        centroids: Complexes = np.sum(power * lorentzians, axis=1) / self.lorentzian_norms**2
        slopes: Complexes = lorentzians * (lorentzians - centroids[:, None])
        self.slope_norms: Reals = np.sqrt(compute_power(slopes).sum(axis=1))
        is_truncated = poles.real.max(initial=-np.inf) * subband.duration_s > -MAX_TRUNCATED_NEPERS
        if is_truncated:
            lorentzians = lorentzians + subband.compute_truncation_terms(poles, lorentzians)
        rows = [lorentzians / self.lorentzian_norms[:, None], slopes / self.slope_norms[:, None]]
        decays: Reals = np.maximum(-poles.real, MIN_MODULATION_NEPERS / subband.duration_s)[:, None]
        offsets: Reals = math.tau * subband.frequencies_hz - poles.imag[:, None]
        widened: Complexes = 1 / (decays + 1j * offsets)
        self._pole_profiles: Reals = compute_power(widened) * decays**2
        all_pass: Complexes = 1 - 2 * decays * widened
        norms: Reals = np.sqrt(self._pole_profiles.sum(axis=1, keepdims=True)) / decays
        laguerre: Complexes = widened * all_pass * (1 / norms)
        for _ in range(MODULATION_COUNT):
            laguerre = laguerre * all_pass
            rows.append(laguerre)
        if subband.has_mirror_poles:
            compute = subband.compute_framed_lorentzians if is_truncated else subband.compute_lorentzians
            rows.append(compute(poles.conj()) / self.lorentzian_norms[:, None])
        return np.concatenate([*rows, make_background_basis(subband.bin_count)])

    @property
    def energies(self) -> Reals:
        """The mean energy of each pole's Lorentzian."""
        return self.model.variances[:, LORENTZIAN]

    @property
    def scaled_basis(self) -> Complexes:
        """The whitened basis, each row multiplied by its prior standard deviation."""
        return np.asarray(self._basis * self._prior_stds[:, None])

    def get_basis_rows(self, rows: Indices) -> Indices:
        """Return the basis rows of the Lorentzians and random effects of the poles in `rows`."""
        return np.ravel(np.arange(ROWS_PER_POLE)[:, None] * self.pole_count + rows)

    @cached_property
    def prior_variances(self) -> Reals:
        lorentzian, slope, modulation = self.model.variances.T
        modulations = [modulation * PRIORS.modulation_power_ratio**order for order in range(MODULATION_COUNT)]
        mirror = [lorentzian] if self.subband.has_mirror_poles else []
        return np.concatenate([lorentzian, slope, *modulations, *mirror, self.model.background_variances])

    @cached_property
    def coefficients(self) -> Complexes:
        """(columns, basis rows), for rows of unit energy."""
        return np.asarray(self.standard_coefficients * self._prior_stds)

    @cached_property
    def determinacies(self) -> Reals:
        """Like `Model.variances`: the fraction by which the data reduce each coefficient's prior variance."""
        return np.asarray(1 - self.prior_fractions[: 3 * self.pole_count].reshape(3, -1).T)

    @cached_property
    def error_variances(self) -> Reals:
        """Like `Model.variances`: each coefficient's error variance in one column, without a prior."""
        determinacies: Reals = np.maximum(self.determinacies, 1e-12)
        prior_fractions: Reals = self.prior_fractions[: 3 * self.pole_count].reshape(3, -1).T
        return np.asarray(self.scale * self.model.variances * prior_fractions / determinacies)

    def has_effect(self, effect: int, amplitude_ratio: float) -> Mask:
        """Return the poles whose slope or modulation exceeds the noise and `amplitude_ratio` of the mode."""
        is_large = self.model.variances[:, effect] > amplitude_ratio**2 * self.energies
        return np.asarray((self.determinacies[:, effect] > 1 / 2) & is_large)

    @cached_property
    def dof_fractions(self) -> Reals:
        """The residual degree of freedom of each sample."""
        return np.asarray(np.maximum(1 - sum_row_powers(self.span), 1e-6))

    @cached_property
    def slopes(self) -> Complexes:
        """The derivative of each whitened Lorentzian with respect to its pole."""
        unit_slopes: Complexes = self._basis[self.pole_count : 2 * self.pole_count]
        return np.asarray(unit_slopes * self.slope_norms[:, None])

    @cached_property
    def slope_gram(self) -> Complexes:
        return self.compute_gram(self.slopes)

    def compute_gram(self, whitened: Complexes) -> Complexes:
        """Return the Gram matrix under the marginal covariance, as a sum of squares to avoid cancellation."""
        projected = whitened @ self._adjoint_span
        remainder = np.concatenate([whitened - projected @ self.span, projected @ self._inverse_root], axis=1)
        return np.asarray(remainder.conj() @ remainder.T / self.scale)

    @cached_property
    def information(self) -> Complexes:
        """The Fisher information on the complex poles."""
        return np.asarray(self.slope_gram * (self.amplitudes.conj().T @ self.amplitudes))

    @cached_property
    def gradients(self) -> Complexes:
        """(columns, poles): each column's contribution to the gradient of the log-likelihood."""
        return np.asarray(self.amplitudes.conj() * (self.residual @ self.slopes.conj().T) / self.scale)

    def compute_unbiased_poles(self) -> Complexes:
        """Return the poles corrected for the log determinant's gradient, which the optimisation omits."""
        stds: Reals = self._prior_stds[: self.pole_count] / self.lorentzian_norms
        gradient: Complexes = (
            self.subband.column_count * np.sum(self.duals * self.slopes.conj(), axis=1) * stds
        )
        # The gradient also omits that the random effects move with their pole.
        weights: Reals = 1 - self.determinacies[:, SLOPE:].max(axis=1)
        return np.asarray(self.poles_per_s - weights * (self.pole_covariance @ gradient))

    @cached_property
    def widths_per_s(self) -> Reals:
        return self.subband.compute_widths_per_s(self.poles_per_s)

    @cached_property
    def _pole_posterior(self) -> tuple[Complexes, float]:
        return invert_cholesky(self.information * np.outer(self.widths_per_s, self.widths_per_s))

    @cached_property
    def pole_covariance(self) -> Complexes:
        """With a prior standard deviation of each pole's width."""
        root = self._pole_posterior[0] * self.widths_per_s
        return np.asarray(root.conj().T @ root)

    @cached_property
    def shift_information(self) -> tuple[Reals, Complexes]:
        """The information on each hit's shift, (hits,), and its cross term with the poles, (hits, poles)."""
        cross = self.subband.hits.sum_columns(self.amplitudes.conj() * (self.amplitudes @ self.slope_gram.T))
        return 2 * cross.sum(axis=1).real, cross

    @cached_property
    def position_costs(self) -> Reals:
        """The prior cost of each pole, located to within its width."""
        span_per_s = self.subband.bin_count * self.subband.bin_per_s / max(1, self.pole_count)
        return np.asarray(PRIORS.pole_cost + np.log(np.maximum(span_per_s / self.widths_per_s, 1)))

    @cached_property
    def hit_powers(self) -> Reals:
        """(hits, poles): the squared amplitudes, summed over each hit's channels."""
        return np.asarray(self.subband.hits.sum_columns(compute_power(self.amplitudes)))

    @cached_property
    def log_evidence(self) -> float:
        model = self.model
        cost = (
            sum(each.cost for each in model.deviations) + self._pole_posterior[1] + self.position_costs.sum()
        )
        # A pole that moves by d between hits has a slope of d / (2 widths).
        slope_scales: Reals = PRIORS.jitter_scale * np.abs(self.poles_per_s) / (2 * self.widths_per_s)
        for effect, effect_scales in ((SLOPE, slope_scales), (MODULATION, PRIORS.modulation_scale)):
            excess: Reals = model.variances[:, effect] / self.energies / effect_scales**2
            cost += self.determinacies[:, effect] @ (PRIORS.model_error_cost + np.log1p(excess))
        if model.shifts_per_s is not None:
            variance = model.shift_std_per_s**2
            shift_costs: Reals = model.shifts_per_s**2 / variance + np.log1p(
                variance * self.shift_information[0]
            )
            cost += shift_costs.sum() / 2 + PRIORS.model_error_cost
        return self.log_likelihood - float(cost)

    @cached_property
    def log_odds_vs_noise(self) -> Reals:
        """Of each pole, with the other poles and the noise model fixed."""
        fractions = self.prior_fractions[: self.pole_count]
        gains: Reals = self.standard_power[: self.pole_count] / self.scale / fractions + np.log(fractions)
        return np.asarray(self.subband.column_count * gains - np.log(self.sharpnesses) - self.position_costs)

    def compute_removal_loss(self, row: int) -> float:
        """Return the loss of log-likelihood without this pole's Lorentzian and random effects."""
        rows = self.get_basis_rows(np.array([row]))
        root: Complexes = np.asarray(np.linalg.qr(self._inverse_root[:, rows], mode="r"))
        energy = (
            np.linalg.norm(np.linalg.solve(root.T, self.standard_coefficients[:, rows].T)) ** 2 / self.scale
        )
        return float(energy + self.subband.column_count * np.log(compute_power(root.diagonal())).sum())

    @cached_property
    def amplitude_covariance(self) -> Complexes:
        """Of the Lorentzians' standard coefficients."""
        root = self._inverse_root[:, : self.pole_count]
        return np.asarray(root.conj().T @ root)

    @cached_property
    def duals(self) -> Complexes:
        """(poles, samples): a Lorentzian's standard coefficient is the whitened data times the conjugate."""
        return np.asarray(self._inverse_root[:, : self.pole_count].conj().T @ self.span)

    @cached_property
    def steady_noise(self) -> Reals:
        variances: Reals = self.model.noise.colour_variances[:STEADY_COLOUR_TERM_COUNT]
        basis: Reals = self.noise_basis[:STEADY_COLOUR_TERM_COUNT]
        return np.asarray(variances @ basis)

    @cached_property
    def power_fractions(self) -> Reals:
        return self.subband.compute_power_fractions(self.poles_per_s, self.energies)

    @cached_property
    def sharpnesses(self) -> Reals:
        """The squared ratio of each pole's width to its standard deviation."""
        return np.asarray(self.widths_per_s**2 / self.pole_covariance.diagonal().real)

    @cached_property
    def prominences(self) -> Reals:
        """Each pole's energy over that of the residual which could imitate it. Steady noise averages out."""
        fractions, subband = self.prior_fractions[: self.pole_count], self.subband
        power: Reals = compute_power(np.fft.fft(self.duals * self.time_profile**-0.5, norm="ortho"))
        power /= self.frequency_profile
        steady: Reals = power @ self.steady_noise
        # Noise that is proportional to the pole's response confirms the resonance.
        proportional: Reals = self.model.noise.pole_variances * np.sum(power * self._pole_profiles, axis=1)
        transient: Reals = np.maximum(fractions * (1 - fractions) - steady - proportional, 0)
        residual: Reals = transient + steady / (1 if subband.min_decay_per_s else len(subband.decays))
        return np.asarray(self.standard_power[: self.pole_count] / self.scale / (residual + 1e-300))

    @cached_property
    def model_error_ratios(self) -> Reals:
        """Each pole's energy over that of all model error which exceeds the steady noise."""
        subband, margin = self.subband, self.subband.bin_count // 20
        steady = float(self.steady_noise.sum())
        noise = steady + float(np.sum(self.model.noise.pole_variances @ self._pole_profiles))
        error = noise * float(self.time_profile[margin : -subband.bin_count // 20].mean()) - steady
        effects: Reals = self.model.variances[:, SLOPE:] * self.determinacies[:, SLOPE:] ** 4
        # A pole outside the core also represents the modes beyond it, which is no model error.
        error += float(effects[subband.is_in_core(self.poles_per_s)].sum())
        if subband.subtracted_spectra is not None:
            error += PRIORS.modulation_scale**2 * float(subband.mean_power.sum())
        error = max(error - steady / math.sqrt(subband.column_count), steady / subband.bin_count)
        weak: Reals = self.energies * (self.energies < PRIORS.clean_energy_ratio * steady / subband.bin_count)
        return np.asarray(self.energies / (error + weak.sum() - weak))

    def synthesise_poles(self, rows: Indices) -> Complexes:
        """Return the (columns, bins) spectra of these poles' Lorentzians and random effects."""
        basis_rows = self.get_basis_rows(rows)
        return self.unwhiten(self.coefficients[:, basis_rows] @ self._basis[basis_rows])

    @cached_property
    def lorentzian_residual_power(self) -> Reals:
        """The mean power in each bin that the Lorentzians and the background leave."""
        effects = slice(self.pole_count, ROWS_PER_POLE * self.pole_count)
        spectra = self.unwhiten(self.residual + self.coefficients[:, effects] @ self._basis[effects])
        return np.asarray(sum_row_powers(spectra) / self.subband.column_count)
