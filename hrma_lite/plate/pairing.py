"""Bayesian pairing of measured with theoretical modes by frequency alone.

Each theoretical mode is detected with an unknown probability, and extra modes form a Poisson process. The
odds of a pairing are against the hypothesis that the frequencies have nothing to do with the theory, with
the material, the scatter about theory and both rates marginalised.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import betaln

from hrma_lite.model.arrays import Indices, Mask, Reals
from hrma_lite.model.result import BandReport
from hrma_lite.plate.frequency_fit import FrequencyFit, FrequencyFitter
from hrma_lite.plate.grid_search import SEARCH_STD, find_starts
from hrma_lite.plate.loss_factors import compute_grain_log_odds
from hrma_lite.plate.parameters import CORRECTION_ERROR, LOG_Y_RATIO, LOWER_LIMITS, UPPER_LIMITS
from hrma_lite.plate.specimen import Specimen
from hrma_lite.plate.spectrum import Spectrum, build_spectrum

MAX_MODE_COUNT = 26  # higher modes are too dense, and too far from theory, to pair by frequency
SEARCH_MODE_COUNT = 16  # with more, chance matches outscore those of a tap that hides most modes
DETECTION_BETA = (4.0, 1.3)  # the prior of the detection probability
HIDDEN_DETECTION_PROBABILITY = 0.03
EXTRA_FRACTION = 0.12  # the mean of its exponential prior
# For each measured mode: many modes of a specimen that does obey the theory leave no doubt.
UNRELATED_PRIOR_ODDS = 0.01
# Narrowing the gate drops an extra mode that lies close to a missed one.
GATE_STDS = (0.025, 0.02, 0.01, 0.005, 0.002)
RESOLVED_PAIRING_COUNT, MIRRORED_PAIRING_COUNT = 6, 4
MIN_RESOLVE_DISTANCE = 0.02  # between the parameters of two pairings that share one solution

type Pairings = dict[frozenset[tuple[int, str]], tuple[float, FrequencyFit]]


class FrequencyPairer:
    """Pairs the modes of `fitter`, which were searched for in `bands` (anywhere, if there are none)."""

    def __init__(self, fitter: FrequencyFitter, bands: Sequence[BandReport]) -> None:
        self._fitter, self._log_hz = fitter, fitter.log_hz
        limits_hz = [(band.low_hz, band.high_hz) for band in bands] or [(0.0, math.inf)]
        self._low_hz, self._high_hz = np.array(limits_hz).T[..., None]
        # Unrelated modes, per unit log frequency: half are uniform in frequency and half in its logarithm.
        low, high = self._log_hz.min() - 0.4, self._log_hz.max() + 0.05
        linear_densities: Reals = np.exp(self._log_hz) / (math.exp(high) - math.exp(low))
        self._log_densities: Reals = np.log(len(self._log_hz) / 2 * (linear_densities + 1 / (high - low)))
        self._log_match_odds: Reals = -self._log_densities - math.log(EXTRA_FRACTION * math.sqrt(math.tau))

    def find_pairings(self) -> list[tuple[float, FrequencyFit]]:
        """Return (probability, fit), most probable first. The rest is the probability that none is right."""
        fitter = self._fitter
        pairings: Pairings = {}
        order = np.argsort(self._log_hz)[:SEARCH_MODE_COUNT]
        rewards: Reals = self._log_match_odds[order] - math.log(SEARCH_STD)
        for spectrum, parameters in find_starts(fitter.specimen, fitter.prior, self._log_hz[order], rewards):
            self._refine_pairing(spectrum, parameters, pairings)
        # The search's shapes are those of a nearby material, which matters where two modes couple.
        specimen, resolved_parameters = fitter.specimen, list[Reals]()
        has_mirror = specimen.is_orthotropic and specimen.bar is None
        for _, fit in sorted(pairings.values(), key=lambda pairing: -pairing[0]):
            if all(
                np.abs(fit.parameters - other)[:CORRECTION_ERROR].max() > MIN_RESOLVE_DISTANCE
                for other in resolved_parameters
            ):
                resolved_parameters.append(fit.parameters)
                self._refine_pairing(build_spectrum(specimen, fit.parameters), fit.parameters, pairings)
            if len(resolved_parameters) == RESOLVED_PAIRING_COUNT:
                break
        if has_mirror:
            for _, fit in sorted(pairings.values(), key=lambda pairing: -pairing[0])[:MIRRORED_PAIRING_COUNT]:
                parameters = _mirror_parameters(specimen, fit.parameters)
                self._refine_pairing(build_spectrum(specimen, parameters), parameters, pairings)
            pairings = {
                key: (log_odds + compute_grain_log_odds(fitter, fit), fit)
                for key, (log_odds, fit) in pairings.items()
            }
        ranked_pairings = sorted(pairings.values(), key=lambda pairing: -pairing[0])
        all_log_odds = [
            math.log(UNRELATED_PRIOR_ODDS * len(self._log_hz)),
            *(log_odds for log_odds, _ in ranked_pairings),
        ]
        log_total = float(np.logaddexp.reduce(all_log_odds))
        return [(math.exp(log_odds - log_total), fit) for log_odds, fit in ranked_pairings]

    def find_missed_modes(self, fit: FrequencyFit) -> Mask:
        """Return a mask of the unpaired theoretical modes in the bands, below the highest measured mode."""
        theory_hz: Reals = np.exp(fit.log_hz)
        is_missed = np.any((theory_hz >= self._low_hz) & (theory_hz <= self._high_hz), axis=0)
        is_missed &= fit.log_hz < self._log_hz.max()
        is_missed[fit.theory_indices] = False
        return np.asarray(is_missed)

    def _refine_pairing(self, spectrum: Spectrum, parameters: Reals, pairings: Pairings) -> None:
        """Alternate between assignment and fit from `parameters`, and add each pairing to `pairings`."""
        log_hz = spectrum.compute_log_hz(parameters[None])[0]
        for gate_std in GATE_STDS:
            measured_indices, theory_indices = self._assign_modes(spectrum, log_hz, gate_std)
            if len(measured_indices) == 0:
                return
            fit = self._fitter.fit_pairs(spectrum, measured_indices, theory_indices, parameters)
            parameters, log_hz = fit.parameters, fit.log_hz
            names = [spectrum.names[index] for index in theory_indices]
            pairings[frozenset(zip(measured_indices.tolist(), names, strict=True))] = (
                self._compute_log_odds(fit),
                fit,
            )

    def _assign_modes(self, spectrum: Spectrum, log_hz: Reals, gate_std: float) -> tuple[Indices, Indices]:
        """Return the measured and the theoretical indices of a greedy assignment, best pair first."""
        variances: Reals = gate_std**2 + self._fitter.measurement_stds[:, None] ** 2 + spectrum.model_stds**2
        errors: Reals = self._log_hz[:, None] - log_hz
        visibilities: Reals = spectrum.scenario_weights @ ~spectrum.hidden_masks
        gains: Reals = self._log_match_odds[:, None] + np.log(2 * visibilities)
        gains -= (errors**2 / variances + np.log(variances)) / 2
        pairs = []
        while gains.flat[flat_index := int(gains.argmax())] > 0:
            pairs.append(pair := divmod(flat_index, len(log_hz)))
            gains[pair[0]] = gains[:, pair[1]] = 0
        measured_indices, theory_indices = np.array(sorted(pairs), int).reshape(-1, 2).T
        return measured_indices, theory_indices

    def _compute_log_odds(self, fit: FrequencyFit) -> float:
        is_hidden, is_missed = fit.spectrum.hidden_masks, self.find_missed_modes(fit)
        hidden_paired_counts = is_hidden[:, fit.theory_indices].sum(axis=1)
        hidden_missed_counts = is_hidden[:, is_missed].sum(axis=1)
        paired_count = len(fit.theory_indices)
        # Above the last computed mode of theory, a measured one is no evidence either way.
        mode_count = max(paired_count, int(np.count_nonzero(self._log_hz <= fit.log_hz.max())))
        log_detections: Reals = betaln(
            DETECTION_BETA[0] + paired_count - hidden_paired_counts,
            DETECTION_BETA[1] + is_missed.sum() - hidden_missed_counts,
        ) - betaln(*DETECTION_BETA)
        log_detections += hidden_paired_counts * math.log(HIDDEN_DETECTION_PROBABILITY)
        log_detections += hidden_missed_counts * math.log(1 - HIDDEN_DETECTION_PROBABILITY)
        log_detection = float(np.logaddexp.reduce(log_detections + np.log(fit.spectrum.scenario_weights)))
        extra_count, rate = mode_count - paired_count, 1 / EXTRA_FRACTION
        log_extras = (
            math.log(rate) + math.lgamma(extra_count + 1) - (extra_count + 1) * math.log(rate + mode_count)
        )
        log_unrelated = float(self._log_densities[fit.measured_indices].sum()) - mode_count
        return fit.posterior.log_evidence + log_detection + log_extras - log_unrelated


def _mirror_parameters(specimen: Specimen, parameters: Reals) -> Reals:
    """Return the material that swaps E_x / a^4 and E_y / b^4. A thin plate of it has the same frequencies."""
    log_factor = parameters[LOG_Y_RATIO] + 4 * math.log(specimen.size_mm[0] / specimen.size_mm[1])
    return np.asarray(
        np.clip(parameters + log_factor * np.array([1, -2, -1, 0, 0]), LOWER_LIMITS, UPPER_LIMITS)
    )
