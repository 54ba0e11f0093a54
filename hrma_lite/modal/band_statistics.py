"""Loss factor, mean mobility, modal density and modal overlap by third octave, without identifying modes."""

import dataclasses
import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from hrma_lite.dsp.energy_decay import fit_energy_decays
from hrma_lite.dsp.frf import get_measured_range
from hrma_lite.dsp.pulse import Pulse
from hrma_lite.dsp.spectrum import estimate_baseline, fill_gaps_blockwise, find_response_onset
from hrma_lite.dsp.third_octaves import ThirdOctave, compute_band_envelope, list_third_octaves
from hrma_lite.modal.directions import get_frf_directions
from hrma_lite.modal.shapes import DERIVATIVE_ORDER
from hrma_lite.model.arrays import Complexes, Reals
from hrma_lite.model.band_statistics import BandStatistics
from hrma_lite.model.geometry import get_axis
from hrma_lite.model.hit import Hit

MAX_SAMPLE_COUNT = 1 << 17  # of each hit; bounds the time and the memory
MIN_SIGNAL_TO_NOISE = 30.0
# Of the strongest band. Noise that an analyser's window has shaped, and distortion, decay as modes do.
MIN_ENERGY_RATIO = 1e-5
MAX_RELATIVE_STD = 0.5
MAX_RATE_PER_CELL = 2.5  # a loss factor of 0.09; the filter would blur a faster decay
# The mean of phi^4 over the squared mean of phi^2: 2.25 for a rectangle, 3 for an irregular panel.
SHAPE_KURTOSIS = 2.6
# The relative variance of the modal mass: for any number of modes, and that of one mode's phi^4.
MODAL_MASS_VARIANCE, FOURTH_POWER_VARIANCE = 0.04, 4.0
FORCE_FLOOR_RATIO = 0.01  # of the force spectrum's peak; limits the noise at a notch


@dataclass
class _HitGroup:
    """Hits whose durations are within a factor of two, so that a short one does not cut the others' decay."""

    total_duration_s: float = 0.0
    points: set[str] = field(default_factory=set)
    decay_sums: dict[ThirdOctave, tuple[Reals, Reals]] = field(default_factory=dict)

    def add_decay(self, band: ThirdOctave, envelope: Reals, moments: Reals) -> None:
        envelope_sum, moment_sums = self.decay_sums.get(band, (0 * envelope, 0 * moments))
        self.decay_sums[band] = (
            envelope_sum[: len(envelope)] + envelope[: len(envelope_sum)],
            moment_sums + moments,
        )


class BandStatisticsAccumulator:
    """Stores a few hundred numbers for each band, for any number of hits."""

    def __init__(self, driving_point: str | None = None) -> None:
        self._driving_point = driving_point
        self._groups: dict[int, _HitGroup] = defaultdict(_HitGroup)
        # Sums over hits of 1, the mean real part of the mobility, its variance, and the duration in s.
        self._mobility_sums: dict[ThirdOctave, Reals] = defaultdict(lambda: np.zeros(4))
        self._statistics: tuple[BandStatistics, ...] = ()

    def add_hit(self, hit: Hit, pulse: Pulse | None) -> None:
        """Add the first response along the force's axis, or else the first one."""
        if hit.may_alias:  # a band could hold the energy of much higher modes
            return
        is_collinear = [
            get_axis(frf.roving_direction) == get_axis(frf.fixed_direction)
            for frf in get_frf_directions(hit, "hammer")
        ]
        row = int(np.argmax(is_collinear))
        response = _extract_response(hit.responses[row], pulse)
        span_s = (len(pulse.samples) / hit.rate_hz if pulse else 0.0, len(response) / hit.rate_hz)
        duration_s = span_s[1] - span_s[0]
        low_hz, high_hz = get_measured_range(hit)
        if pulse:
            high_hz = min(high_hz, pulse.compute_bandwidth_hz())
        if duration_s <= 0 or high_hz <= 0 or not (bands := list_third_octaves(low_hz, high_hz, duration_s)):
            return
        fft_length = 1 << (len(response) - 1).bit_length()
        step_hz = hit.rate_hz / fft_length
        spectrum: Complexes = np.fft.rfft(response, fft_length) / hit.rate_hz
        group = self._groups[round(math.log2(duration_s) - 0.25)]
        group.total_duration_s += duration_s
        group.points.add(hit.point)
        for band in bands:
            group.add_decay(band, *compute_band_envelope(spectrum, step_hz, band, span_s))
        unit = hit.channels[row].unit
        is_calibrated = hit.force_channel.unit == "N" and unit in DERIVATIVE_ORDER
        if pulse and is_calibrated and hit.point == self._driving_point and is_collinear[row]:
            force: Complexes = np.fft.rfft(pulse.samples, fft_length) / hit.rate_hz
            force_power: Reals = np.abs(force) ** 2
            frf: Complexes = (
                spectrum * force.conj() / np.maximum(force_power, FORCE_FLOOR_RATIO**2 * force_power.max())
            )
            self._add_mobility(frf, step_hz, DERIVATIVE_ORDER[unit], bands, duration_s)

    def compute_statistics(self, *, reuse_previous: bool = False) -> tuple[BandStatistics, ...]:
        """Return the bands whose decay is measurable, in ascending frequency, or else the previous answer."""
        if not reuse_previous and self._groups:
            self._statistics = self._fit_group(
                max(self._groups.values(), key=lambda group: group.total_duration_s)
            )
        return self._statistics

    def _add_mobility(
        self,
        frf: Complexes,
        step_hz: float,
        derivative_order: int,
        bands: list[ThirdOctave],
        duration_s: float,
    ) -> None:
        moments = []
        for band in bands:
            bins = np.arange(math.ceil(band.low_hz / step_hz), math.ceil(band.high_hz / step_hz))
            mobility: Complexes = frf[bins] * (1j * math.tau * step_hz * bins) ** (1 - derivative_order)
            moments.append(np.array([1.0, mobility.real.mean(), mobility.var(), duration_s]))
        # A structure absorbs power, so a negative mean shows a sensor that points against the force.
        polarity = math.copysign(1, sum(np.sign(moment[1]) for moment in moments))
        for band, moment in zip(bands, moments, strict=True):
            self._mobility_sums[band] += moment * [1, polarity, 1, 1]

    def _fit_group(self, group: _HitGroup) -> tuple[BandStatistics, ...]:
        min_energy = MIN_ENERGY_RATIO * max(moments[0] for _, moments in group.decay_sums.values())
        decays = [
            (band, envelope, float(frequency_moment / energy))
            for band, (envelope, (energy, frequency_moment, cosine_moment)) in sorted(
                group.decay_sums.items()
            )
            # With a negative cosine moment, the band holds only its neighbours' modes.
            if cosine_moment > 0 and energy > min_energy
        ]
        if not decays:
            return ()
        fits = fit_energy_decays([envelope for _, envelope, _ in decays], len(group.points))
        statistics, shape_sums = [], []
        for (band, _, mean_hz), rate_per_cell, relative_std, signal_to_noise in zip(
            decays,
            fits.rates_per_cell.tolist(),
            fits.relative_stds.tolist(),
            fits.signal_to_noise.tolist(),
            strict=True,
        ):
            if (
                relative_std < MAX_RELATIVE_STD
                and signal_to_noise > MIN_SIGNAL_TO_NOISE
                and rate_per_cell < MAX_RATE_PER_CELL
            ):
                loss_factor = rate_per_cell * band.width_hz / (math.tau * mean_hz)
                statistics.append(
                    BandStatistics(
                        low_hz=band.low_hz,
                        high_hz=band.high_hz,
                        loss_factor=loss_factor,
                        loss_factor_std=loss_factor * relative_std,
                    )
                )
                shape_sums.append(self._compute_shape_sums(band, rate_per_cell, signal_to_noise))
        return _add_modal_densities(statistics, np.reshape(shape_sums, (-1, 2)))

    def _compute_shape_sums(
        self, band: ThirdOctave, rate_per_cell: float, signal_to_noise: float
    ) -> tuple[float, float]:
        """Return the sums of phi^2 and phi^4 over the band's modes at the driving point, or zeros.

        A mode of unit modal mass adds phi^2 / 4 to the integral of the mobility's real part over frequency,
        and phi^4 / (4 r) to that of its squared magnitude, for an energy decay rate r.
        """
        sums = self._mobility_sums.get(band)
        if sums is None or sums[1] <= 0:
            return 0.0, 0.0
        mean, variance, duration_s = (sums[1:] / sums[0]).tolist()
        rate_per_s = rate_per_cell * band.width_hz
        # The variance lacks the decay's first cell and its end, and includes the noise.
        recorded_fraction = -math.expm1(-rate_per_s * duration_s) / (1 + rate_per_cell / 2)
        variance /= recorded_fraction + rate_per_s * duration_s / signal_to_noise
        return 4 * band.width_hz * mean, 4 * band.width_hz * rate_per_s * variance


def _extract_response(samples: Reals, pulse: Pulse | None) -> Reals:
    """Return the response from the impact to the end or to the first long gap, without its offset."""
    if pulse:
        start = pulse.start
    elif np.isfinite(samples).any():
        start = find_response_onset(samples, estimate_baseline(samples))
    else:
        start = len(samples)
    response = fill_gaps_blockwise(samples[start : start + MAX_SAMPLE_COUNT])
    is_finite = np.isfinite(response)
    response = response if is_finite.all() else response[: is_finite.argmin()]
    return np.asarray(response - response.mean() if len(response) else response, np.float32)


def _add_modal_densities(statistics: list[BandStatistics], shape_sums: Reals) -> tuple[BandStatistics, ...]:
    """Return `statistics` with the values that follow from the (bands, 2) sums of phi^2 and phi^4.

    The modal density is 4 M times the mean mobility (Skudrzyk). M is the mean modal mass at that point,
    which is the structure's mass only far from its edges, so it is estimated from the sums of all bands.
    """
    square_total, fourth_power_total = shape_sums.sum(axis=0).tolist()
    if not fourth_power_total > 0:
        return tuple(statistics)
    modal_mass_kg = SHAPE_KURTOSIS * square_total / fourth_power_total
    mass_variance = MODAL_MASS_VARIANCE + FOURTH_POWER_VARIANCE / (modal_mass_kg * square_total)
    for index, (band, square_sum) in enumerate(zip(statistics, shape_sums[:, 0].tolist(), strict=True)):
        if square_sum > 0:
            mobility = square_sum / (4 * (band.high_hz - band.low_hz))
            density_per_hz = 4 * modal_mass_kg * mobility
            sampling_variance = SHAPE_KURTOSIS / (modal_mass_kg * square_sum)
            statistics[index] = dataclasses.replace(
                band,
                mean_mobility_m_per_n_s=mobility,
                mean_mobility_std_m_per_n_s=mobility * math.sqrt(sampling_variance),
                modal_density_per_hz=density_per_hz,
                modal_density_std_per_hz=density_per_hz * math.sqrt(sampling_variance + mass_variance),
                modal_overlap=density_per_hz * band.loss_factor * band.centre_hz,
            )
    return tuple(statistics)
