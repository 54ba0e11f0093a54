"""Detection of aliases among the identified modes, from hits with different sample rates.

A mode at k * rate +- f appears at f. If the rate changes by d, it appears k * d away, whereas a mode that
really is at f does not move. Absence at the second rate proves nothing, since that hit may be at a node.
So a mode is an alias only if it is found at the predicted frequency instead.
"""

import dataclasses
import itertools
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hrma_lite.dsp.pulse import Pulse
from hrma_lite.model.arrays import Complexes, Reals
from hrma_lite.model.hit import Hit
from hrma_lite.model.result import DroppedCandidate, Mode, Result

MAX_HIT_COUNT, MAX_SAMPLE_COUNT = 64, 4096  # the latest hits are stored: 3 MiB for three channels
MIN_SAMPLE_COUNT = 16
MAX_COMPARED_HIT_COUNT = 8  # per mode
MAX_ALIAS_ORDER = 3  # the largest k
RATE_TOLERANCE = 5e-4  # relative error of a measured sample rate
MIN_RATE_SPREAD = 0.005  # relative; below it the rates differ only by a chip's clock noise and drift
MIN_SHIFT_FRACTION = 0.01  # of the frequency; a real mode can vary this much between hits
MIN_SNR = 10.0  # power ratio
MIN_CONTRAST = 5.0  # power ratio between the frequency that a peak moved to and the one that it left
MIN_RELATIVE_POWER = 1e-3  # of the reference hit's peak; a weaker peak may be an error of the fit
MAX_DECAY_RATIO = 1.5  # between the two appearances of one mode
WINDOW_TIME_CONSTANTS = 4.0
TRIAL_FREQUENCY_COUNT = 7
MEDIAN_DAMPING_RATIO, LOG_DAMPING_STD = 0.005, 1.3  # a log-normal prior: 95 % lie between 0.04 and 6 %


@dataclass(frozen=True)
class _PoleClassification:
    pole_per_s: complex
    is_checked: bool
    true_frequency_hz: float | None = None  # set for an alias


class AliasDetector:
    """Stores the decays of hits that may contain aliases, and removes the aliases from a result."""

    def __init__(self) -> None:
        self._decays: deque[tuple[float, Reals]] = deque(maxlen=MAX_HIT_COUNT)
        self._classifications: list[_PoleClassification] = []

    def add_hit(self, hit: Hit, pulse: Pulse | None) -> None:
        if not hit.may_alias:
            return
        offsets: Reals = np.nanmedian(hit.responses, axis=1, keepdims=True)
        deviations: Reals = np.nan_to_num(hit.responses - offsets)
        levels: Reals = np.abs(deviations).max(axis=0)
        start = int(np.argmax(levels >= 0.5 * levels.max()))
        if pulse is not None:
            start = max(start, pulse.contacts[-1].release_index)
        samples = hit.responses[:, start : start + MAX_SAMPLE_COUNT].astype(np.float32)
        if np.isfinite(samples).all(axis=0).sum() >= MIN_SAMPLE_COUNT:
            self._decays.append((hit.rate_hz, samples))

    def remove_aliases(self, result: Result, *, reuse_classifications: bool = False) -> Result:
        """Return `result` with its aliases in `dropped`, and its unchecked modes discounted and listed.

        With `reuse_classifications`, the decays are fitted again only if the modes have changed.
        """
        if not (self._decays and result.modes):
            return result
        if not (reuse_classifications and self._has_classifications(result.modes)):
            self._classifications = self._classify_poles([mode.pole_per_s for mode in result.modes])
        modes, dropped, unchecked_hz = [], list(result.dropped), []
        rate_hz = min(rate_hz for rate_hz, _ in self._decays)
        for mode, classification in zip(result.modes, self._classifications, strict=True):
            if classification.true_frequency_hz is None or mode.kept_by_user:
                modes.append(mode if classification.is_checked else discount_for_aliasing(mode, rate_hz))
                if not classification.is_checked:
                    unchecked_hz.append(mode.frequency_hz)
            else:
                dropped.append(_make_dropped_alias(mode, classification.true_frequency_hz))
        return dataclasses.replace(
            result,
            modes=tuple(modes),
            dropped=tuple(sorted(dropped, key=lambda candidate: candidate.frequency_hz)),
            warnings=result.warnings + format_unchecked_warnings(unchecked_hz),
        )

    def _classify_poles(self, poles_per_s: list[complex]) -> list[_PoleClassification]:
        rates_hz = [rate_hz for rate_hz, _ in self._decays]
        if max(rates_hz) < (1 + MIN_RATE_SPREAD) * min(rates_hz):  # the fits would take seconds on a Pi
            return [_PoleClassification(pole, is_checked=False) for pole in poles_per_s]
        fits = [_DecayFit(rate_hz, samples, np.array(poles_per_s)) for rate_hz, samples in self._decays]
        return [_classify_pole(pole, fits) for pole in poles_per_s]

    def _has_classifications(self, modes: Sequence[Mode]) -> bool:
        return len(modes) == len(self._classifications) and all(
            abs(mode.pole_per_s - classification.pole_per_s) < mode.decay_per_s
            for mode, classification in zip(modes, self._classifications, strict=True)
        )


def discount_for_aliasing(mode: Mode, rate_hz: float) -> Mode:
    """Return the unchecked `mode` with its probability multiplied by that of not being an alias.

    Modes are assumed to be uniform in log frequency, and those beside `rate_hz` to be excited and passed as
    well as any. An alias keeps its decay rate, so its true damping ratio is lower than it appears.
    """
    if mode.probability is None:
        return mode
    frequencies_hz = np.array([mode.frequency_hz, rate_hz - mode.frequency_hz, rate_hz + mode.frequency_hz])
    frequencies_hz = frequencies_hz.clip(mode.frequency_hz)
    damping_ratios: Reals = max(mode.decay_per_s, 1e-9) / (math.tau * frequencies_hz)
    z_scores: Reals = np.log(damping_ratios / MEDIAN_DAMPING_RATIO) / LOG_DAMPING_STD
    densities: Reals = np.exp(-(z_scores**2) / 2) / frequencies_hz
    return dataclasses.replace(mode, probability=mode.probability * float(densities[0] / densities.sum()))


def format_unchecked_warnings(frequencies_hz: Sequence[float]) -> tuple[str, ...]:
    """Return one warning that the modes at `frequencies_hz` may be aliases, or none if there is no mode."""
    if not frequencies_hz:
        return ()
    frequencies_text = ", ".join(f"{frequency_hz:.4g}" for frequency_hz in frequencies_hz)
    return (
        f"Not checked for aliasing: {frequencies_text} Hz. A mode above half the sample rate appears at a "
        "false lower frequency, and these were not seen at two rates that would reveal that. To confirm "
        "them, repeat the test with a softer tip, which weakens an alias much more than a mode.",
    )


def _make_dropped_alias(mode: Mode, true_frequency_hz: float) -> DroppedCandidate:
    return DroppedCandidate(
        frequency_hz=mode.frequency_hz,
        decay_per_s=mode.decay_per_s,
        reason=f"an alias of a mode near {true_frequency_hz:.0f} Hz: it moves when the sample rate changes",
    )


class _DecayFit:
    """A least-squares fit of all poles to one decay, so that a peak is measured without the other modes."""

    def __init__(self, rate_hz: float, samples: Reals, poles_per_s: Complexes) -> None:
        self.rate_hz, self._poles_per_s = rate_hz, poles_per_s
        self._apparent_hz = np.array([self.fold_frequency(pole.imag / math.tau) for pole in poles_per_s])
        is_measured = np.isfinite(samples).all(axis=0)
        self._times_s: Reals = (np.flatnonzero(is_measured) - is_measured.argmax()) / rate_hz
        exponentials: Complexes = np.exp(np.outer(self._times_s, poles_per_s))
        basis: Reals = np.column_stack([exponentials.real, -exponentials.imag, np.ones(len(self._times_s))])
        coefficients: Reals = np.linalg.lstsq(basis, samples[:, is_measured].T, rcond=1e-3)[0]
        self._amplitudes: Complexes = (
            coefficients[: len(poles_per_s)] + 1j * coefficients[len(poles_per_s) : -1]
        )
        self._residual: Reals = (samples[:, is_measured].T - basis @ coefficients).astype(np.float32)

    @property
    def duration_s(self) -> float:
        return float(self._times_s[-1])

    def fold_frequency(self, frequency_hz: float) -> float:
        """Return the frequency, from 0 to Nyquist, at which `frequency_hz` appears in this decay."""
        return abs(math.remainder(frequency_hz, self.rate_hz))

    def measure_peak(self, frequency_hz: float, decay_per_s: float, tolerance_hz: float) -> _Peak:
        """Return the strongest decay within `tolerance_hz` of `frequency_hz`, which may exceed Nyquist."""
        sample_count = int(np.searchsorted(self._times_s, WINDOW_TIME_CONSTANTS / decay_per_s))
        times_s, signal = self._times_s[:sample_count], self._residual[:sample_count]
        distances_hz = np.abs(self._apparent_hz - self.fold_frequency(frequency_hz))
        fitted_decay_per_s = None
        if distances_hz[index := distances_hz.argmin()] < tolerance_hz:
            fitted_decay_per_s = float(-self._poles_per_s[index].real)
            exponential: Complexes = np.exp(self._poles_per_s[index] * times_s)
            signal = signal + np.outer(exponential, self._amplitudes[index]).real
        # A matched filter, tapered at the onset so that unfitted modes leak in less.
        window: Reals = times_s * np.exp(-2 * decay_per_s * times_s)
        trial_hz: Reals = frequency_hz + np.linspace(-tolerance_hz, tolerance_hz, TRIAL_FREQUENCY_COUNT)
        phases_rad: Reals = math.tau * np.outer(trial_hz, times_s)
        kernels: Complexes = np.exp(-1j * phases_rad) * window
        projections: Complexes = kernels @ signal
        powers: Reals = (np.abs(projections) ** 2).sum(axis=1)
        gain = float(window @ np.exp(-decay_per_s * times_s)) ** 2 + 1e-300
        is_local_maximum = 0 < powers.argmax() < TRIAL_FREQUENCY_COUNT - 1
        # Timing jitter and filled gaps add noise that decays with the signal, so use the same window.
        windowed_residual: Reals = window[:, None] * self._residual[:sample_count]
        spectrum: Complexes = np.fft.rfft(windowed_residual, axis=0)
        periodogram: Reals = np.abs(spectrum) ** 2
        is_above_noise = powers.max() > MIN_SNR * np.median(periodogram, axis=0).sum() / math.log(2)
        return _Peak(
            frequency_hz=float(trial_hz[powers.argmax()]),
            power=float(powers.max()) / gain,
            fitted_decay_per_s=fitted_decay_per_s,
            is_distinct=bool(is_local_maximum and is_above_noise),
        )


@dataclass(frozen=True, kw_only=True)
class _Peak:
    frequency_hz: float
    power: float  # proportional to the squared initial amplitude, summed over the channels
    fitted_decay_per_s: float | None  # set if the peak is one of the fitted poles
    is_distinct: bool  # neither noise nor the flank of another peak

    def is_significant(self, reference: _Peak) -> bool:
        return self.is_distinct and self.power > MIN_RELATIVE_POWER * reference.power

    def is_absent(self, reference: _Peak) -> bool:
        """Return whether there is no peak, and nothing strong enough to mask one like `reference`."""
        return not self.is_significant(reference) and MIN_CONTRAST * self.power < reference.power


def _classify_pole(pole_per_s: complex, fits: Sequence[_DecayFit]) -> _PoleClassification:
    """Compare the hit in which the pole is strongest with the hits whose rate would move an alias."""
    pole_hz = pole_per_s.imag / math.tau
    decay_per_s = max(-pole_per_s.real, 2 / max(fit.duration_s for fit in fits))
    half_width_hz = decay_per_s / math.tau
    peaks = {fit: fit.measure_peak(pole_hz, decay_per_s, half_width_hz) for fit in fits}
    reference = max(fits, key=lambda fit: peaks[fit].power)
    reference_peak = peaks[reference]
    tolerance_hz = half_width_hz + RATE_TOLERANCE * reference.rate_hz
    min_shift_hz = max(tolerance_hz + half_width_hz, MIN_SHIFT_FRACTION * pole_hz)
    is_checked, moved_peaks = True, []
    for order, sign in itertools.product(range(1, MAX_ALIAS_ORDER + 1), (-1, 1)):
        candidate_hz = order * reference.rate_hz + sign * reference_peak.frequency_hz
        compared_fits = [
            fit
            for fit in fits
            if abs(fit.fold_frequency(candidate_hz) - fit.fold_frequency(pole_hz)) > min_shift_hz
        ]
        if order == 1:  # at a rate ratio of 3 / 2 the third order does not move, but it is far weaker
            is_checked &= any(peaks[fit].is_significant(reference_peak) for fit in compared_fits)
        if not all(peaks[fit].is_absent(reference_peak) for fit in compared_fits):
            continue
        for fit in compared_fits[-MAX_COMPARED_HIT_COUNT:]:
            moved_peak = fit.measure_peak(candidate_hz, decay_per_s, tolerance_hz)
            if fitted_decay_per_s := moved_peak.fitted_decay_per_s:
                decays_per_s = (fitted_decay_per_s, -pole_per_s.real)
                if max(decays_per_s) > MAX_DECAY_RATIO * min(decays_per_s):
                    continue
            # Another real mode at the predicted frequency would be in the reference hit too.
            apparent_hz = fit.fold_frequency(moved_peak.frequency_hz)
            resident_peak = reference.measure_peak(apparent_hz, decay_per_s, half_width_hz)
            if moved_peak.is_significant(reference_peak) and resident_peak.is_absent(moved_peak):
                moved_peaks.append(moved_peak)
    if moved_peaks and not is_checked:
        return _PoleClassification(
            pole_per_s, False, max(moved_peaks, key=lambda peak: peak.power).frequency_hz
        )
    return _PoleClassification(pole_per_s, is_checked)
