"""The log odds of a mode against a tone, such as mains hum or a running machine."""

import math

import numpy as np
from scipy import fft

from hrma_lite.identify.impact.likelihood.fit import MIN_MODULATION_NEPERS, Fit
from hrma_lite.identify.impact.likelihood.model import LORENTZIAN, MODULATION
from hrma_lite.identify.impact.parameters import PRIORS
from hrma_lite.identify.impact.subbands.subband import transform_samples
from hrma_lite.model.arrays import Reals

ENVELOPE_HALF_WIDTH_BINS = 6.0  # contains a drifting tone
MAX_ENVELOPE_RIPPLE = 0.25  # in nepers
PRE_TRIGGER_RESIDUAL_RATIO = 0.25  # the amplitude that a mode may retain from the previous hit
EXAMINED_HIT_COUNT = 3  # the strongest; more would only repeat them
MIN_PRE_TRIGGER_SAMPLES = 16
MAINS_HARMONICS_HZ = np.outer([50, 60], np.arange(1, 11))
MAINS_TOLERANCE = 0.005


def compute_log_odds_vs_tone(fit: Fit, row: int) -> float:
    """Return the odds from the decay, and from the signal before the impact."""
    duration_s, pole = fit.subband.duration_s, complex(fit.poles_per_s[row])
    nepers = -pole.real * duration_s
    # The standard deviation is that of an undamped pole with the same energy.
    std = math.sqrt(fit.pole_covariance[row, row].real / 2) * duration_s / max(1.0, nepers)
    envelope_nepers, ripple = _measure_envelope_decay(fit, row)
    if ripple < MAX_ENVELOPE_RIPPLE and envelope_nepers + 3 * ripple < nepers:
        nepers, std = envelope_nepers, ripple
    tone_nepers = PRIORS.tone_decay_nepers * math.sqrt(min(1.0, duration_s))
    if np.abs(pole.imag / math.tau / MAINS_HARMONICS_HZ - 1).min() > MAINS_TOLERANCE:
        # A machine's level wanders, so a tone that loses amplitude does not do so exponentially.
        fluctuation = fit.model.variances[row, MODULATION] + fit.error_variances[row, LORENTZIAN]
        fluctuation += fit.model.noise.pole_variances[row]
        tone_nepers = min(tone_nepers, 10 * math.sqrt(fluctuation / fit.energies[row]) + tone_nepers / 10)
    scale = math.hypot(tone_nepers, std)
    # The decay of a tone is Gaussian with a heavy tail, and that of a mode is log-uniform.
    tone_density = math.exp(-((nepers / scale) ** 2) / 2) / (math.sqrt(math.tau) * scale)
    tone_density += tone_nepers**2 / math.hypot(nepers, scale) ** 3
    log_odds = -math.log(PRIORS.log_decay_range * (nepers + scale) * tone_density)
    return log_odds if nepers > MIN_MODULATION_NEPERS else log_odds + _compute_pre_trigger_log_odds(fit, row)


def _measure_envelope_decay(fit: Fit, row: int) -> tuple[float, float]:
    """Return the decay in nepers and the ripple of the envelope around a pole; infinite if it is irrelevant.

    A drifting tone is fitted by a cluster of damped poles, and only their sum has a flat envelope.
    """
    subband, pole = fit.subband, fit.poles_per_s[row]
    half_width_per_s = ENVELOPE_HALF_WIDTH_BINS * subband.bin_per_s
    is_slow = -fit.poles_per_s.real * subband.duration_s < 2 * MIN_MODULATION_NEPERS
    is_near = np.abs(fit.poles_per_s.imag - pole.imag) < half_width_per_s - pole.real
    if not np.any(is_slow & is_near) or any(decay.has_leakage for decay in subband.decays):
        return math.inf, 0.0
    columns = np.argsort(-np.abs(fit.amplitudes[:, row]))[:EXAMINED_HIT_COUNT]
    gains: Reals = np.exp(-(((math.tau * subband.frequencies_hz - pole.imag) / (2 * half_width_per_s)) ** 4))
    spectra = transform_samples(subband.samples[columns], subband.duration_s) * subband.gains[columns, None]
    own_spectra = fit.amplitudes[columns, row, None] * subband.compute_lorentzians(np.array([pole]))
    transient = int(subband.bin_count / (2 * ENVELOPE_HALF_WIDTH_BINS))
    with_pole, without_pole = (
        np.abs(fft.ifft(each * gains))[:, transient:-transient] for each in (spectra, spectra - own_spectra)
    )
    if _compute_relative_variance(with_pole) > _compute_relative_variance(without_pole):
        return math.inf, 0.0
    logs: Reals = np.log(np.sum(with_pole**2, axis=0) + 1e-300) / 2
    times: Reals = (np.arange(len(logs)) - (len(logs) - 1) / 2) / subband.bin_count
    slope = float(times @ logs / (times @ times))
    return max(0.0, -slope), float(np.std(logs - slope * times))


def _compute_relative_variance(envelopes: Reals) -> float:
    return float(np.sum(np.var(envelopes, axis=1)) / (np.sum(np.mean(envelopes**2, axis=1)) + 1e-300))


def _compute_pre_trigger_log_odds(fit: Fit, row: int) -> float:
    """Return the log odds that the component is absent before the impact, rather than equally strong."""
    subband, pole = fit.subband, fit.poles_per_s[row]
    initial_values = fit.amplitudes[:, row] / subband.compute_frame_factors(fit.poles_per_s)[row]
    magnitudes: Reals = np.abs(initial_values) / subband.gains
    total = 0.0
    for hit_index in np.argsort(-fit.hit_powers[:, row])[:EXAMINED_HIT_COUNT].tolist():
        decay = subband.decays[hit_index]
        samples = decay.pre_trigger.read()
        sample_count = samples.shape[1]
        cycle_count = sample_count * pole.imag / (math.tau * decay.rate_hz)
        if sample_count < MIN_PRE_TRIGGER_SAMPLES or cycle_count < 1 / 2:
            continue
        taper = np.hanning(sample_count + 2)[1:-1]
        kernel = taper / taper.sum() * np.exp(-1j * pole.imag * np.arange(sample_count) / decay.rate_hz)
        spectrum: Reals = np.abs(fft.fft((samples - samples.mean(axis=1, keepdims=True)) * kernel))
        noise: Reals = np.median(spectrum[:, np.r_[2:8, -7:-1]] ** 2, axis=1) / math.log(2)
        expected: Reals = magnitudes[subband.hits.indices == hit_index]
        mode_variance: Reals = noise + (PRE_TRIGGER_RESIDUAL_RATIO * expected) ** 2 + 1e-300
        # In a short segment, neighbours or other harmonics can cancel a tone.
        neighbours: Reals = np.maximum(
            spectrum[:, [1, -1]].max(axis=1), expected * PRIORS.min_cycle_count / cycle_count
        )
        tone_variance: Reals = np.maximum(mode_variance, neighbours**2)
        log_odds = float(
            np.sum((spectrum[:, 0] - expected) ** 2 / tone_variance - spectrum[:, 0] ** 2 / mode_variance)
        )
        # The impulse response of an FRF is circular, so a slow mode may be present at negative lags.
        total += max(0.0, log_odds) if decay.frf else log_odds
    return min(max(total, -PRIORS.model_error_cost), PRIORS.max_pre_trigger_log_odds)
