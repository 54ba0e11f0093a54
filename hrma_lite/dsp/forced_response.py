"""The H1 estimate for a sustained force: random, burst random, periodic or a swept sine.

H1 minimises the response's power that the force does not explain. Here that least-squares problem is solved
in the time domain, for the taps of an impulse response. Averaged spectra need a window, whose leakage adds
damping; this needs none. The start of the response, which depends on the force before the record, is left out
of the fit unless the force is a sweep, which needs every sample and starts from rest.

The normal equations need only correlations and both ends of the force, so the record is read in blocks.
"""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hrma_lite.dsp.gaps import fill_gaps, find_runs
from hrma_lite.dsp.impulse_response import (
    LEAD_IN_FRAMES,
    find_coherent_range_hz,
    make_impulse_response_hit,
)
from hrma_lite.model.arrays import Complexes, Mask, Reals
from hrma_lite.model.hit import Channel, Hit

MIN_TAP_COUNT, MAX_TAP_COUNT = 128, 1 << 17
MAX_TOTAL_TAP_COUNT = 1 << 21  # over all channels
FRAMES_PER_TAP = 3  # longer impulse responses leave too few degrees of freedom to measure the noise
MIN_BLOCK_FRAMES = 1 << 15
MIN_COVERED_POWER_RATIO = 0.25  # a part of the force covers a bin if it has this much of the whole's power
MIN_COVERED_ENERGY_FRACTION = 0.98
MIN_HALF_HEIGHT_EXCURSIONS = 3  # of each sign; a hammer's undershoot stays below half of its peak
MIN_TIME_BANDWIDTH_PRODUCT = 30.0  # about 1 for a pulse, a steady sine, or each mode of a free decay
MIN_PERIODIC_CORRELATION = 0.8
EXCITED_POWER_RATIO = 1e-3  # of the force spectrum's peak; an exponential sweep over three decades spans it
REGULARISATION = 1e-7  # of the force spectrum's peak power
SMOOTHING_BINS = 17
MIN_MEAN_COHERENCE = 0.2  # over the excited bins; noise gives 0.15 in a short record, and hum few bins
SOLVER_TOLERANCE, MAX_SOLVER_ITERATIONS = 1e-6, 300

type SampleReader = Callable[[int, int], Reals]  # (start, stop) frames to samples; NaN if not measured


@dataclass(frozen=True)
class _CentredSignal:
    """A signal without its mean, with its gaps filled, and zero outside `first_frame:frame_count`."""

    reader: SampleReader
    frame_count: int
    mean: float = 0.0
    first_frame: int = 0
    fade_frames: int = 0  # at both ends

    def read(self, start: int, stop: int) -> Reals:
        samples = np.zeros(stop - start)
        first, last = max(self.first_frame, start), min(stop, self.frame_count)
        if first < last:
            measured_samples = fill_gaps(self.reader(first, last))
            samples[first - start : last - start] = np.nan_to_num(measured_samples - self.mean)
        if self.fade_frames:
            frames = np.arange(start, stop)
            edge_distances = np.minimum(frames - self.first_frame, self.frame_count - frames)
            samples *= np.sin(np.pi / 2 * (edge_distances / self.fade_frames).clip(0, 1)) ** 2
        return samples

    def iter_blocks(self, block_frames: int) -> Iterator[Reals]:
        for start in range(0, self.frame_count, block_frames):
            yield self.read(start, start + block_frames)


def _centre_signal(reader: SampleReader, frame_count: int) -> _CentredSignal:
    total = sum(block.sum() for block in _CentredSignal(reader, frame_count).iter_blocks(MIN_BLOCK_FRAMES))
    return _CentredSignal(reader, frame_count, float(total) / frame_count)


def is_oscillating(samples: Reals) -> bool:
    """Return whether `samples` repeatedly pass half of their peak with both signs, unlike a hammer force."""
    samples = samples[np.isfinite(samples)]
    if not len(samples):
        return False
    samples = samples - samples.mean()
    half_height = np.abs(samples).max() / 2
    return all(
        len(find_runs(sign * samples > half_height)[0]) >= MIN_HALF_HEIGHT_EXCURSIONS for sign in (1, -1)
    )


def convert_forced_record(hit: Hit) -> Hit:
    """Return the impulse response of `hit` if a sustained force drives its responses, else `hit` itself."""
    if hit.force is None or not is_oscillating(hit.force):
        return hit

    def make_reader(samples: Reals) -> SampleReader:
        return lambda start, stop: samples[start:stop].astype(float)

    impulse_response = estimate_impulse_response(
        make_reader(hit.force),
        [make_reader(response) for response in hit.responses],
        hit.channels,
        frame_count=len(hit.force),
        rate_hz=hit.rate_hz,
        usable_hz=hit.usable_hz,
    )
    if impulse_response is None:
        return hit  # the hit checks reject it
    return dataclasses.replace(
        impulse_response,
        point=hit.point,
        source=hit.source,
        force_channel=dataclasses.replace(hit.force_channel, clip_levels=None),
        direction=hit.direction,
        roving=hit.roving,
    )


def estimate_impulse_response(
    force_reader: SampleReader,
    response_readers: Sequence[SampleReader],
    channels: Sequence[Channel],
    *,
    frame_count: int,
    rate_hz: float,
    usable_hz: tuple[float, float] | None = None,
) -> Hit | None:
    """Return a hit with a unit-impulse force, its coherence, and `usable_hz` set to the excited range.

    Return None if the force is too short or narrowband, or is coherent with no response.
    """
    force = _centre_signal(force_reader, frame_count)
    max_tap_count = min(frame_count // FRAMES_PER_TAP, MAX_TAP_COUNT, MAX_TOTAL_TAP_COUNT // len(channels))
    if max_tap_count < MIN_TAP_COUNT:
        return None
    autocorrelation = _correlate(force, force, max_tap_count, 0)
    if not _compute_time_bandwidth_product(force, autocorrelation) >= MIN_TIME_BANDWIDTH_PRODUCT:
        return None
    period_frames = _find_period(autocorrelation, frame_count)
    tap_count, first_frame, is_excited = _plan_fit(force, period_frames)
    equations = _NormalEquations(force, autocorrelation[:tap_count], first_frame)
    frequency_hz = np.fft.rfftfreq(tap_count, 1 / rate_hz)
    low_hz, high_hz = usable_hz or (0.0, rate_hz / 2)
    is_excited &= (frequency_hz >= low_hz) & (frequency_hz <= high_hz)
    if not is_excited.any():
        return None
    frfs, coherences, coherent_ranges_hz = [], [], []
    for reader in response_readers:
        frf, coherence = equations.estimate_frf(_centre_signal(reader, frame_count))
        frfs.append(frf)
        coherences.append(coherence)
        is_driven = coherence[is_excited].mean() > MIN_MEAN_COHERENCE
        if is_driven and (range_hz := find_coherent_range_hz(coherence * is_excited, frequency_hz)):
            coherent_ranges_hz.append(range_hz)
    if not coherent_ranges_hz:
        return None
    is_excited &= frequency_hz <= max(range_hz[1] for range_hz in coherent_ranges_hz)
    first_bin, last_bin = np.flatnonzero(is_excited)[[0, -1]].tolist()
    hit = make_impulse_response_hit(
        (frf[first_bin : last_bin + 1] for frf in frfs),
        range(first_bin, last_bin + 1),
        float(frequency_hz[1]),
        tuple(dataclasses.replace(channel, clip_levels=None) for channel in channels),
    )
    coherence_by_channel = {
        channel.name: coherence[max(2, first_bin) : last_bin + 1].astype(np.float32)
        for channel, coherence in zip(channels, coherences, strict=True)
    }
    return dataclasses.replace(hit, coherence=coherence_by_channel)


def _plan_fit(force: _CentredSignal, max_tap_count: int) -> tuple[int, int, Mask]:
    """Return the tap count, the first frame to fit, and a (tap_count // 2 + 1,) mask of the excited bins.

    A frequency counts as excited only if the record continues for the whole impulse response after it.
    """

    def compute_power(start: int, stop: int) -> Reals:
        # An abrupt end would leak into bins that the force does not excite.
        part = dataclasses.replace(
            force, first_frame=start, frame_count=stop, fade_frames=max_tap_count // 16
        )
        return _compute_power_spectrum(part.iter_blocks(max_tap_count))

    total_power = compute_power(0, force.frame_count)

    def is_covering(power: Reals) -> bool:
        covered_power = total_power[power > MIN_COVERED_POWER_RATIO * total_power]
        return bool(covered_power.sum() > MIN_COVERED_ENERGY_FRACTION * total_power.sum())

    for divisor in (1, 2, 4):
        tap_count = max(MIN_TAP_COUNT, max_tap_count // divisor)
        if is_covering(power := compute_power(0, force.frame_count - tap_count)):
            break
    is_excited = power > np.maximum(MIN_COVERED_POWER_RATIO * total_power, EXCITED_POWER_RATIO * power.max())
    # Smoothing has widened each edge of the band, and beyond a sharp edge the estimate is only noise.
    is_excited &= np.convolve(~is_excited, np.ones(SMOOTHING_BINS + 4), "same") == 0
    bin_indices = np.arange(tap_count // 2 + 1) * max_tap_count // tap_count
    is_stationary = is_covering(compute_power(tap_count, force.frame_count - tap_count // 2))
    return tap_count, tap_count if is_stationary else 0, is_excited[bin_indices]


class _NormalEquations:
    """The least-squares problem for one force. Tap k is at a lag of k - `lead_frames` samples."""

    def __init__(self, force: _CentredSignal, autocorrelation: Reals, first_frame: int) -> None:
        self.tap_count = len(autocorrelation)
        self._force, self._first_frame = force, first_frame
        self._lead_frames = min(LEAD_IN_FRAMES, self.tap_count // 16)
        self._fft_length = 1 << (2 * self.tap_count - 1).bit_length()
        self._toeplitz_spectrum = self._transform_symmetric(autocorrelation)
        # The Bartlett window keeps this approximation of the force's power spectrum positive.
        power = self._transform_symmetric(autocorrelation * (1 - np.arange(self.tap_count) / self.tap_count))
        self._ridge = REGULARISATION * float(power.max())
        self._preconditioner_spectrum = 1 / (power + self._ridge)
        self._head_spectrum = self._transform(force.read(0, first_frame))
        self._tail_spectrum = self._transform(
            force.read(force.frame_count - self.tap_count, force.frame_count)
        )

    def estimate_frf(self, response: _CentredSignal) -> tuple[Complexes, Reals]:
        """Return the FRF and the coherence at the `tap_count // 2 + 1` bins of the impulse response."""
        response = dataclasses.replace(response, first_frame=max(0, self._first_frame - self._lead_frames))
        taps = self._solve(_correlate(self._force, response, self.tap_count, self._lead_frames))
        residual_power = _compute_power_spectrum(self._iter_residual_blocks(response, taps))
        response_power = _compute_power_spectrum(response.iter_blocks(self.tap_count))
        # The fit absorbs one degree of freedom of the noise for each tap.
        residual_power /= 1 - self.tap_count / (response.frame_count - self._first_frame)
        with np.errstate(all="ignore"):
            coherence = np.nan_to_num(1 - residual_power / response_power).clip(0, 1)
        return np.fft.rfft(np.roll(taps, -self._lead_frames)), coherence

    def _transform(self, samples: Reals) -> Complexes:
        return np.fft.rfft(samples, self._fft_length)

    def _transform_symmetric(self, nonnegative_lags: Reals) -> Reals:
        return np.asarray(2 * self._transform(nonnegative_lags).real - nonnegative_lags[0])

    def _multiply(self, taps: Reals) -> Reals:
        """Return the normal matrix times `taps`: the Toeplitz part, less the frames that are not fitted."""
        tap_spectrum = self._transform(taps)
        spectrum = tap_spectrum * (self._toeplitz_spectrum + self._ridge)
        for force_spectrum, fitted_frames in (
            (self._head_spectrum, slice(self._first_frame, None)),
            (self._tail_spectrum, slice(self.tap_count)),
        ):
            unfitted_response = np.fft.irfft(tap_spectrum * force_spectrum)
            unfitted_response[fitted_frames] = 0
            spectrum -= self._transform(unfitted_response) * force_spectrum.conj()
        return np.fft.irfft(spectrum)[: self.tap_count]

    def _precondition(self, residual: Reals) -> Reals:
        return np.fft.irfft(self._transform(residual) * self._preconditioner_spectrum)[: self.tap_count]

    def _solve(self, cross_correlation: Reals) -> Reals:
        """Return the taps by preconditioned conjugate gradients; scipy's solver loads scipy.sparse."""
        taps, residual = np.zeros(self.tap_count), cross_correlation.copy()
        direction = self._precondition(residual)
        initial_norm = norm = float(residual @ direction)
        for _ in range(MAX_SOLVER_ITERATIONS):
            if norm <= SOLVER_TOLERANCE**2 * initial_norm:
                break
            product = self._multiply(direction)
            step = norm / float(direction @ product)
            taps += step * direction
            residual -= step * product
            preconditioned_residual = self._precondition(residual)
            previous_norm, norm = norm, float(residual @ preconditioned_residual)
            direction = preconditioned_residual + norm / previous_norm * direction
        return taps

    def _iter_residual_blocks(self, response: _CentredSignal, taps: Reals) -> Iterator[Reals]:
        tap_spectrum, block_frames = self._transform(taps), self.tap_count
        for start in range(0, response.frame_count, block_frames):
            force_spectrum = self._transform(self._force.read(start - block_frames, start + block_frames))
            prediction = np.fft.irfft(force_spectrum * tap_spectrum)[block_frames : 2 * block_frames]
            response_start = start - self._lead_frames
            residual = response.read(response_start, response_start + block_frames) - prediction
            residual[: max(0, self._first_frame - start)] = residual[response.frame_count - start :] = 0
            yield residual


def _correlate(force: _CentredSignal, response: _CentredSignal, lag_count: int, lead_frames: int) -> Reals:
    """Return the sum over the recorded frames n of force[n - k] * response[n - `lead_frames`], for each k."""
    fft_length = 1 << (2 * lag_count - 1).bit_length()
    block_frames, cross_spectrum = fft_length - lag_count, np.zeros(fft_length // 2 + 1, complex)
    for start in range(0, force.frame_count, block_frames):
        stop = min(start + block_frames, force.frame_count)
        response_block = np.pad(response.read(start - lead_frames, stop - lead_frames), (lag_count, 0))
        force_spectrum = np.fft.rfft(force.read(start - lag_count, stop), fft_length)
        cross_spectrum += np.fft.rfft(response_block, fft_length) * force_spectrum.conj()
    return np.fft.irfft(cross_spectrum)[:lag_count].copy()


def _compute_time_bandwidth_product(force: _CentredSignal, autocorrelation: Reals) -> float:
    """Return the equivalent duration times the equivalent bandwidth; NaN for a constant force."""
    fourth_moment = sum(np.sum(block**4) for block in force.iter_blocks(MIN_BLOCK_FRAMES))
    with np.errstate(all="ignore"):
        duration_frames = autocorrelation[0] ** 2 / fourth_moment
        return float(duration_frames * autocorrelation[0] ** 2 / (2 * autocorrelation @ autocorrelation))


def _find_period(autocorrelation: Reals, frame_count: int) -> int:
    """Return the lag at which the force repeats with either sign, or else `len(autocorrelation)`.

    A periodic force determines no more taps than its period has frames.
    """
    lag_count = len(autocorrelation)
    coefficients = np.abs(autocorrelation) / autocorrelation[0] / (1 - np.arange(lag_count) / frame_count)
    # A narrowband force also correlates after each cycle, until its envelope has fallen.
    run_starts, run_stops = find_runs(coefficients < MIN_PERIODIC_CORRELATION / 2)
    for run_start, run_stop in zip(run_starts, run_stops, strict=True):
        if run_stop >= max(2 * run_start, MIN_TAP_COUNT) and run_stop < lag_count:
            period = int(run_stop + coefficients[run_stop : run_stop + run_stop // 2].argmax())
            if coefficients[period] > MIN_PERIODIC_CORRELATION:
                return period
    return lag_count


def _compute_power_spectrum(blocks: Iterator[Reals]) -> Reals:
    """Return the smoothed sum of periodograms. Half-overlapping sine windows weight all frames equally."""
    first_block = next(blocks)
    block_frames, silence = len(first_block), np.zeros(len(first_block))
    window = np.sin(np.pi * np.arange(block_frames) / block_frames)
    power = np.zeros(block_frames // 2 + 1)
    for pair in map(
        np.concatenate, itertools.pairwise(itertools.chain([silence, first_block], blocks, [silence]))
    ):
        for start in (0, block_frames // 2):
            power += np.abs(np.fft.rfft(pair[start : start + block_frames] * window)) ** 2
    return np.convolve(power, np.ones(SMOOTHING_BINS), "same")
