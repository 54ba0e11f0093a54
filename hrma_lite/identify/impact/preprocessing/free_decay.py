"""Reduction of a hit to the spectrum of its free decay.

After the last contact the response is a sum of damped sinusoids for any force, so an error in the measured
force cannot move a pole. The force only scales the amplitudes.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from hrma_lite.dsp.clipping import find_clipping_end
from hrma_lite.dsp.gaps import fill_gaps
from hrma_lite.dsp.pulse import Pulse
from hrma_lite.identify.impact.preprocessing.bounces import choose_fft_length, remove_late_bounces
from hrma_lite.identify.impact.preprocessing.disturbances import find_disturbances, trim_padding
from hrma_lite.identify.impact.preprocessing.excited_range import MIN_FORCE_RATIO, find_highest_excited_hz
from hrma_lite.identify.impact.preprocessing.frf_diagnostics import FrfDiagnostics, diagnose_frfs
from hrma_lite.identify.impact.preprocessing.scratch import Scratch, StoredArray
from hrma_lite.modal.directions import get_sensor_directions
from hrma_lite.model.arrays import Complexes, Reals
from hrma_lite.model.geometry import Roving, get_axis
from hrma_lite.model.hit import Hit

PADDING_FACTOR, PADDING_SAMPLES = 1.1, 64  # for the subband filter's transient, at both ends
GUARD_FACTOR = 1.3  # the spectrum is stored up to this multiple of the highest frequency of interest
MIN_BIN_COUNT = 1024
ALIAS_FREE_FRACTION = 0.47  # of the sample rate; the passband of a converter's own filter
PRE_TRIGGER_SAMPLES = 4096
FIRST_INTERVAL_WEIGHT = 100.0  # the measured force explains the response only before a disturbance
MAX_DIRECT_SAMPLES = 64
MAX_SINGLE_SETUP_CHANNELS = 6
MAX_DIAGNOSED_CHANNELS = 8
MIN_HANN_LOG_ODDS = 4.0
# The fractions of an FRF's impulse response that are fitted: its positive lags, or all but the pre-trigger.
LEAKY_FRF_FRACTION, TRANSIENT_FRF_FRACTION = 0.5, 0.85


@dataclass(frozen=True, eq=False, kw_only=True)
class FreeDecay:
    """The free decay of one hit."""

    spectra: StoredArray  # (channels, bins): its Laplace transform, zero-padded to `fft_length`
    pre_trigger: StoredArray  # (channels, samples) before the impact
    fft_length: int
    rate_hz: float
    duration_s: float
    usable_hz: tuple[float, float]
    excited_hz: float
    energies: Reals  # of each channel: the integral of its square
    is_disturbed: bool  # an unmeasured impact or lost samples shortened it
    is_simultaneous: bool  # its channels are known to be of one measurement, so they share their poles
    point: str
    source: str
    channels: tuple[str, ...]
    axes: tuple[tuple[str | None, ...], ...]  # of each channel: those of the hit, the force and the sensor
    roving: Roving | None
    pulse: Pulse | None
    origin_index: int  # the hit's sample at which it starts
    frf: FrfDiagnostics | None  # if the hit is an impulse response
    direct_response: Reals | None  # (channels, samples) of an impulse response before the decay starts
    has_leakage: bool = False
    hann_duration_s: float | None = None  # of the Hann window with which its FRF was estimated
    noise_limit_hz: float = math.inf  # above it the test's FRFs are noise

    @property
    def bin_hz(self) -> float:
        return self.rate_hz / self.fft_length

    def read_bins(self, start: int, stop: int) -> Complexes:
        """Return (channels, stop - start) bins. Below 0 Hz and above Nyquist they are mirror images."""
        stored_count = self.spectra.shape[1]
        if start >= 0 and stop <= stored_count:
            return self.spectra.read(start, stop)
        indices = np.arange(start, stop) % self.fft_length
        is_mirrored = indices > self.fft_length // 2
        indices = np.where(is_mirrored, self.fft_length - indices, indices)
        is_stored = indices < stored_count
        values = np.zeros((len(self.channels), len(indices)), np.complex64)
        if is_stored.any():
            low, high = int(indices[is_stored].min()), int(indices[is_stored].max())
            values[:, is_stored] = self.spectra.read(low, high + 1)[:, indices[is_stored] - low]
        return np.where(is_mirrored, values.conj(), values)

    def compute_excitation(self, poles_per_s: Complexes) -> Complexes:
        """Return the factor of each mode's residue at the start of the decay; 1 without a force."""
        if self.pulse is None:
            return np.ones(len(poles_per_s), complex)
        return self.pulse.compute_laplace_transform(poles_per_s, self.origin_index)


def extract_free_decay(hit: Hit, hit_pulse: Pulse | None, requested_hz: float, scratch: Scratch) -> FreeDecay:
    """Return the free decay's spectrum over the excited range, and at least up to `requested_hz`."""
    responses, pulse, frf = hit.responses, hit_pulse, _diagnose_impulse_response(hit, hit_pulse)
    is_finite = np.asarray(np.isfinite(responses).all(axis=0))
    first_finite = int(is_finite.argmax())
    if has_gaps := not is_finite[first_finite:].all():
        responses = np.array([fill_gaps(response) for response in responses])
    clipping_end = find_clipping_end(hit)
    if pulse is not None and first_finite <= pulse.start and not clipping_end:
        responses, pulse = remove_late_bounces(responses, pulse)
    impact, origin = (
        _find_contact(responses) if pulse is None else (pulse.start, pulse.contacts[-1].release_index)
    )
    origin = min(max(first_finite, origin, clipping_end), responses.shape[1] - 1)
    decay = trim_padding(np.nan_to_num(responses[:, origin:]) if has_gaps else responses[:, origin:])
    decay = decay - decay[:, decay.shape[1] // 2 :].mean(axis=1, keepdims=True)
    decay[np.ptp(decay, axis=1) == 0] = 0  # a dead channel
    spectra, fft_length = _transform_decay(decay, hit.rate_hz)
    excited_hz = min(find_highest_excited_hz(hit, hit_pulse), ALIAS_FREE_FRACTION * hit.rate_hz)
    start, stop = 0, decay.shape[1]
    if frf is None:
        rate_fraction = max(GUARD_FACTOR * excited_hz / hit.rate_hz, MIN_BIN_COUNT / fft_length)
        first_weight = FIRST_INTERVAL_WEIGHT if pulse else 1.0
        start, stop = _find_free_interval(spectra, fft_length, stop, rate_fraction, first_weight)
        impact = max(first_finite, impact)
        pre_trigger = responses[:, max(first_finite, impact - PRE_TRIGGER_SAMPLES) : impact]
    else:  # the response is circular
        pre_trigger = responses[:, -min(PRE_TRIGGER_SAMPLES, responses.shape[1] // 16 + 1) :]
    if is_disturbed := stop - start < decay.shape[1]:
        decay = decay[:, start:stop]
        spectra, fft_length = _transform_decay(decay, hit.rate_hz)
    force_hz = hit.rate_hz if pulse is None else pulse.compute_bandwidth_hz(MIN_FORCE_RATIO)
    bin_count = max(
        MIN_BIN_COUNT, int(GUARD_FACTOR**2 * max(requested_hz, force_hz) * fft_length / hit.rate_hz)
    )
    stored_hz = (
        bin_count / fft_length * hit.rate_hz / GUARD_FACTOR if bin_count < fft_length // 2 else math.inf
    )
    low_hz, high_hz = hit.usable_hz or (0.0, hit.rate_hz / 2)
    return FreeDecay(
        spectra=scratch.store_array(spectra[:, :bin_count]),
        pre_trigger=scratch.store_array(np.nan_to_num(pre_trigger).astype(np.float32)),
        fft_length=fft_length,
        rate_hz=hit.rate_hz,
        duration_s=decay.shape[1] / hit.rate_hz,
        usable_hz=(low_hz, min(high_hz, stored_hz)),
        excited_hz=min(excited_hz, high_hz),
        energies=np.einsum("ij,ij->i", decay, decay).astype(float) / hit.rate_hz,
        is_disturbed=is_disturbed,
        # A file with FRFs, or with many channels and no force, may combine several set-ups.
        is_simultaneous=frf is None and (pulse is not None or len(responses) <= MAX_SINGLE_SETUP_CHANNELS),
        point=hit.point,
        source=hit.source,
        channels=tuple(channel.name for channel in hit.channels),
        axes=tuple(
            tuple(each and get_axis(each) for each in (hit.direction, hit.force_channel.direction, direction))
            for direction in get_sensor_directions(hit)
        ),
        roving=hit.roving,
        pulse=pulse,
        origin_index=origin + start,
        frf=frf,
        direct_response=np.nan_to_num(responses[:, :origin][:, -MAX_DIRECT_SAMPLES:]) if frf else None,
    )


def apply_frf_corrections(decays: Sequence[FreeDecay]) -> list[FreeDecay]:
    """Return `decays` with the window, length and bandwidth that their FRFs jointly indicate."""
    frfs = [decay.frf for decay in decays if decay.frf]
    if not frfs:
        return list(decays)
    is_windowed = math.fsum(frf.hann_log_odds for frf in frfs) > MIN_HANN_LOG_ODDS
    has_leakage = is_windowed or math.fsum(frf.leakage_score for frf in frfs) > 0
    fraction = LEAKY_FRF_FRACTION if has_leakage else TRANSIENT_FRF_FRACTION
    limit_hz = sorted(frf.causal_limit_hz for frf in frfs)[(len(frfs) - 1) // 4]
    if limit_hz <= max(decay.usable_hz[0] for decay in decays):  # the FRFs have different spans
        limit_hz = math.inf
    return [
        dataclasses.replace(
            decay,
            duration_s=min(decay.duration_s, fraction * decay.frf.block_duration_s),
            has_leakage=has_leakage,
            hann_duration_s=decay.frf.block_duration_s if is_windowed else None,
            usable_hz=(decay.usable_hz[0], min(decay.usable_hz[1], limit_hz)),
            noise_limit_hz=limit_hz,
        )
        if decay.frf
        else decay
        for decay in decays
    ]


def _diagnose_impulse_response(hit: Hit, pulse: Pulse | None) -> FrfDiagnostics | None:
    """Return None unless `hit` was computed from an FRF or a sweep."""
    if hit.usable_hz is None or pulse is None or np.count_nonzero(pulse.samples) != 1:
        return None
    start, stop = (round(frequency_hz * hit.duration_s) for frequency_hz in hit.usable_hz)
    responses = hit.responses[:: math.ceil(len(hit.responses) / MAX_DIAGNOSED_CHANNELS)]
    spectra = [fft.rfft(np.roll(np.nan_to_num(row), -pulse.peak_index))[start:stop] for row in responses]
    values = np.array(
        [spectrum / (np.abs(spectrum).max(initial=0) or 1) for spectrum in spectra], np.complex64
    )
    return diagnose_frfs(values, start, 1 / hit.duration_s)


def _transform_decay(decay: Reals, rate_hz: float) -> tuple[Complexes, int]:
    fft_length = choose_fft_length(int(PADDING_FACTOR * decay.shape[1]) + PADDING_SAMPLES)
    spectra = np.empty((len(decay), fft_length // 2 + 1), np.complex64)
    for spectrum, row in zip(spectra, decay, strict=True):
        padded = np.zeros(fft_length, np.float32)
        padded[: len(row)] = row
        np.multiply(fft.rfft(padded), np.float32(1 / rate_hz), out=spectrum)
    return spectra, fft_length


def _find_free_interval(
    spectra: Complexes, fft_length: int, sample_count: int, rate_fraction: float, first_weight: float
) -> tuple[int, int]:
    """Return the undisturbed interval with the most information on frequency: energy times length squared.

    Linear prediction needs a signal that fills its bandwidth, so it is decimated to `rate_fraction`.
    """
    strongest = spectra[int(np.argmax([np.vdot(row, row).real for row in spectra]))]
    decimated_length = min(fft_length, choose_fft_length(int(2 * rate_fraction * fft_length)))
    spectrum = strongest[: decimated_length // 2 + 1].copy()
    factor = fft_length / decimated_length
    if factor > 1:
        taper_length = len(spectrum) // 5
        spectrum[-taper_length:] *= np.cos(np.linspace(0, np.pi / 2, taper_length, dtype=np.float32)) ** 2
    decimated_count = int(sample_count / factor) - PADDING_SAMPLES // 2 * (factor > 1)
    samples = fft.irfft(spectrum, decimated_length)[:decimated_count]
    disturbances = find_disturbances(samples)
    if not disturbances:
        return 0, sample_count
    starts = [0, *(stop for _, stop in disturbances)]
    stops = [*(start for start, _ in disturbances), len(samples)]
    scores = [
        np.sum(samples[start:stop] ** 2.0) * (stop - start) ** 2
        for start, stop in zip(starts, stops, strict=True)
    ]
    scores[0] *= first_weight
    best = int(np.argmax(scores))
    return round(starts[best] * factor), round(stops[best] * factor)


def _find_contact(responses: Reals) -> tuple[int, int]:
    """Return the indices at which an unmeasured contact starts and ends, from the response's rise."""
    levels = np.abs(np.nan_to_num(responses - np.nanmedian(responses[:, ::7], axis=1, keepdims=True)))
    levels = (levels / np.maximum(levels.max(axis=1, keepdims=True), 1e-300)).max(axis=0)
    rise, peak = int((levels > 0.15).argmax()), int((levels > 0.7).argmax())
    has_pre_trigger = rise > 8 and np.mean(levels[: rise - 4] ** 2) < 0.1 * np.mean(
        levels[rise : rise + 64] ** 2
    )
    if has_pre_trigger and peak - rise < len(levels) // 50:
        return max(0, 2 * rise - peak - 4), 2 * peak - rise + 2
    return max(0, rise - 4) * has_pre_trigger, rise
