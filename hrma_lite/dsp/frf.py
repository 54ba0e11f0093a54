"""The measured frequency response function (FRF) of a point: the H1 estimate and its coherence."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hrma_lite.dsp.clipping import find_clipped_samples
from hrma_lite.dsp.pulse import Pulse, find_hit_pulse
from hrma_lite.dsp.spectrum import (
    ChirpZ,
    estimate_baseline,
    fill_gaps_blockwise,
    find_response_onset,
    make_frequency_grid,
    select_extrema,
)
from hrma_lite.model.arrays import Complexes, Indices, Reals
from hrma_lite.model.errors import InputError
from hrma_lite.model.hit import Hit

MAX_BIN_COUNT = 1 << 16  # the resolution of the largest FFT analysers
MAX_PLOT_BIN_COUNT = 1 << 15  # before decimation for a plot
FORCE_FLOOR_RATIO = 1e-4  # of the force spectrum's peak; prevents division by zero at a notch

type Interval = tuple[float, float]


@dataclass(frozen=True, eq=False)
class FittedBand:
    """The FRF synthesised from the modes within one band."""

    frequency_hz: Reals
    values: Complexes


@dataclass(frozen=True, eq=False, kw_only=True)
class PointFrf:
    """The H1 estimate of one point and channel; without a force, the spectrum of its strongest hit."""

    point: str
    channel: str
    unit: str
    force_scaled: bool
    hit_count: int
    frequency_hz: Reals
    measured: Complexes
    coherence: Reals | None  # requires a force and two hits, or a hit with its own
    span_s: Interval  # the measured interval of the response, relative to the impact
    template_hit: Hit  # one hit truncated to one sample, for its channels and directions
    fitted: tuple[FittedBand, ...] = ()

    def select_bins(self, bin_indices: Indices) -> PointFrf:
        return dataclasses.replace(
            self,
            frequency_hz=self.frequency_hz[bin_indices],
            measured=self.measured[bin_indices],
            coherence=None if self.coherence is None else self.coherence[bin_indices],
        )


def compute_point_frf(
    hits: Iterable[Hit],
    *,
    channel: str | None = None,
    range_hz: Interval | None = None,
    max_points: int | None = 1500,
) -> PointFrf:
    """Return the FRF of the hits at one point, which are read one at a time.

    The curve is decimated to `max_points` bins; with None its bins are uniformly spaced.
    """
    max_bin_count = MAX_PLOT_BIN_COUNT if max_points else MAX_BIN_COUNT
    frf = FrfEstimator(range_hz, min_bin_count=max_points or 0, max_bin_count=max_bin_count).estimate_channel(
        hits, channel
    )
    return frf.select_bins(select_plot_bins(frf.frequency_hz, np.abs(frf.measured), max_points))


def compute_frf(
    hits: Iterable[Hit], *, channel: str | None = None, range_hz: Interval | None = None
) -> PointFrf:
    """Return the H1 estimate and the coherence of hits at one point, on a uniform frequency grid."""
    dofs = set()

    def check_dof(hit: Hit) -> Hit:
        dofs.add((hit.point, hit.direction))
        if len(dofs) > 1:
            names = " and ".join(sorted(f"{point} {direction or ''}".strip() for point, direction in dofs))
            raise InputError(f"The hits are at {names}; give the hits of one point and direction.")
        return hit

    return compute_point_frf(map(check_dof, hits), channel=channel, range_hz=range_hz, max_points=None)


def compute_h1(cross_spectrum: Complexes, force_power: Reals) -> Complexes:
    """Return the (bins,) H1 estimate from the summed spectra."""
    return np.asarray(cross_spectrum / np.maximum(force_power, FORCE_FLOOR_RATIO**2 * force_power.max()))


def get_measured_range(hit: Hit) -> Interval:
    """Return the range in Hz that holds data. Outside it, a hit computed from an FRF holds padding."""
    low_hz, high_hz = hit.usable_hz or (0.0, np.inf)
    return low_hz, min(high_hz, hit.rate_hz / 2)


def select_plot_bins(
    frequency_hz: Reals, magnitude: Reals, max_points: int | None, required_hz: Sequence[float] = ()
) -> Indices:
    """Return the indices of at most `max_points` bins to plot, on a linear or logarithmic axis.

    They include every peak and trough of `magnitude`, and the bins nearest to `required_hz`.
    """
    step_hz = frequency_hz[1] - frequency_hz[0]
    required_bins = np.round((np.asarray(required_hz) - frequency_hz[0]) / step_hz).astype(int)
    required_bins = required_bins[(required_bins >= 0) & (required_bins < len(magnitude))]
    remaining_count = None
    if max_points is not None:
        required_bins = required_bins[: max_points // 2]
        remaining_count = max_points - len(required_bins)
    return np.union1d(
        required_bins, select_extrema(magnitude, remaining_count, log_axis_offset=frequency_hz[0] / step_hz)
    )


class FrfEstimator:
    """Estimates FRFs on one frequency grid, chosen from the first hit's duration and measured range."""

    def __init__(self, range_hz: Interval | None, *, min_bin_count: int, max_bin_count: int) -> None:
        self._range_hz = range_hz
        self._min_bin_count, self._max_bin_count = min_bin_count, max_bin_count
        self._frequency_hz: Reals = np.zeros(0)
        self._transform: ChirpZ | None = None

    def estimate_channel(self, hits: Iterable[Hit], channel: str | None) -> PointFrf:
        """Return the FRF of `channel`, or of the first channel if it is None."""
        frfs = self.estimate_channels(hits, 1 if channel is None else [channel])
        if not frfs and channel:
            raise InputError(f"No hit has a channel {channel!r}; check the channel name.")
        if not frfs:
            raise InputError("No hit was given; an FRF requires at least one hit.")
        return frfs[0]

    def estimate_channels(self, hits: Iterable[Hit], channels: Sequence[str] | int) -> list[PointFrf]:
        """Return one FRF for each of `channels` that the hits have.

        An integer selects at most that many channels, evenly spaced.
        """
        accumulators: dict[str, _H1Accumulator] = {}
        for hit in hits:
            channel_names = [channel.name for channel in hit.channels]
            channels = (
                channel_names[:: math.ceil(len(channel_names) / channels)]
                if isinstance(channels, int)
                else channels
            )
            pulse = find_hit_pulse(hit)
            transform = self._get_transform(hit, pulse)
            force_spectrum = transform(pulse.samples) if pulse else None
            for name in filter(channel_names.__contains__, channels):
                accumulator = accumulators.setdefault(name, _H1Accumulator(name, self._frequency_hz))
                accumulator.add_hit(hit, pulse, channel_names.index(name), transform, force_spectrum)
            del hit  # free it before the next hit is loaded
        return [accumulator.compute_frf() for accumulator in accumulators.values()]

    def iter_spectra(self, hit: Hit, pulse: Pulse) -> Iterator[tuple[PointFrf, Complexes]]:
        """Yield each channel's record, whose `measured` is the response spectrum, and the force spectrum."""
        transform = self._get_transform(hit, pulse)
        force_spectrum, template_hit = transform(pulse.samples), _truncate_hit(hit)
        for index, channel in enumerate(hit.channels):
            response, span_s = _compute_response_spectrum(hit, pulse, index, transform)
            frf = PointFrf(
                point=hit.point,
                channel=channel.name,
                unit=_format_ratio_unit(channel.unit, hit.force_channel.unit),
                force_scaled=True,
                hit_count=1,
                frequency_hz=self._frequency_hz,
                measured=response,
                coherence=None,
                span_s=span_s,
                template_hit=template_hit,
            )
            yield frf, force_spectrum

    def _get_transform(self, hit: Hit, pulse: Pulse | None) -> ChirpZ:
        if self._transform is None:
            low_hz, high_hz = self._choose_range(hit, pulse)
            self._frequency_hz = make_frequency_grid(
                low_hz, high_hz, hit.duration_s, min_count=self._min_bin_count, max_count=self._max_bin_count
            )
        if self._transform is None or self._transform.rate_hz != hit.rate_hz:
            self._transform = ChirpZ(self._frequency_hz, hit.rate_hz)
        return self._transform

    def _choose_range(self, hit: Hit, pulse: Pulse | None) -> Interval:
        measured_low_hz, measured_high_hz = get_measured_range(hit)
        low_hz, high_hz = self._range_hz or (min(1 / hit.duration_s, measured_high_hz / 2), measured_high_hz)
        if self._range_hz is None and pulse:
            high_hz = max(pulse.compute_bandwidth_hz(), 2 * max(low_hz, measured_low_hz))
        if not max(low_hz, measured_low_hz) * (1 + 1e-9) < min(high_hz, measured_high_hz):
            raise InputError(
                f"Cannot show the FRF from {low_hz:g} to {high_hz:g} Hz; choose a range within the "
                f"measured range of {measured_low_hz:g} to {measured_high_hz:g} Hz."
            )
        return max(low_hz, measured_low_hz), min(high_hz, measured_high_hz)


class _H1Accumulator:
    """Accumulates the cross- and auto-spectra of H1.

    A hit that is clipped or has no force is used only until a hit of higher quality is added.
    """

    def __init__(self, channel: str, frequency_hz: Reals) -> None:
        self._channel, self._frequency_hz = channel, frequency_hz
        self._quality: tuple[bool, ...] = ()

    def _reset_sums(self, hit: Hit, channel_index: int, quality: tuple[bool, ...]) -> None:
        self._quality, self._hit_count, self._unit = quality, 0, hit.channels[channel_index].unit
        self._template_hit = _truncate_hit(hit)
        self._span_s: Interval = (0.0, hit.duration_s)
        self._cross_spectrum: Complexes = np.zeros(len(self._frequency_hz), complex)
        self._force_power, self._response_power = np.zeros((2, len(self._frequency_hz)))

    def add_hit(
        self,
        hit: Hit,
        pulse: Pulse | None,
        channel_index: int,
        transform: ChirpZ,
        force_spectrum: Complexes | None,
    ) -> None:
        samples, rails = hit.responses[channel_index], hit.channels[channel_index].clip_levels
        is_clipped = any(
            len(find_clipped_samples(samples, rails, is_upper=upward)) for upward in (True, False)
        )
        quality = (force_spectrum is not None, not is_clipped)
        if quality < self._quality:
            return
        if quality > self._quality:
            self._reset_sums(hit, channel_index, quality)
        response, span_s = _compute_response_spectrum(hit, pulse, channel_index, transform)
        if force_spectrum is not None:
            self._hit_count += 1
            self._cross_spectrum += response * force_spectrum.conj()
            self._force_power += np.abs(force_spectrum) ** 2
            self._response_power += np.abs(response) ** 2
            self._span_s = span_s
        elif np.linalg.norm(response) >= np.linalg.norm(self._cross_spectrum):
            self._cross_spectrum, self._span_s = response, span_s

    def compute_frf(self) -> PointFrf:
        frf_values, coherence = self._cross_spectrum, None
        if self._hit_count:
            frf_values = compute_h1(self._cross_spectrum, self._force_power)
        if self._hit_count > 1:
            power_product = np.maximum(self._force_power * self._response_power, np.finfo(float).tiny)
            coherence = np.minimum(np.abs(self._cross_spectrum) ** 2 / power_product, 1.0)
        elif len(measured_coherence := self._template_hit.coherence.get(self._channel, np.zeros(0))):
            measured_hz = np.linspace(*get_measured_range(self._template_hit), len(measured_coherence))
            coherence = np.interp(self._frequency_hz, measured_hz, measured_coherence)
        denominator_unit = self._template_hit.force_channel.unit if self._hit_count else "Hz"
        return PointFrf(
            point=self._template_hit.point,
            channel=self._channel,
            unit=_format_ratio_unit(self._unit, denominator_unit),
            force_scaled=self._hit_count > 0,
            hit_count=max(1, self._hit_count),
            frequency_hz=self._frequency_hz,
            measured=frf_values,
            coherence=coherence,
            span_s=self._span_s,
            template_hit=self._template_hit,
        )


def _truncate_hit(hit: Hit) -> Hit:
    return dataclasses.replace(hit, responses=hit.responses[:, :1].copy(), force=None)


def _format_ratio_unit(numerator_unit: str, denominator_unit: str) -> str:
    return f"{numerator_unit}/{denominator_unit}" if numerator_unit and denominator_unit else ""


def _compute_response_spectrum(
    hit: Hit, pulse: Pulse | None, channel_index: int, transform: ChirpZ
) -> tuple[Complexes, Interval]:
    """Return the spectrum of one response, and its measured time span in s after the impact."""
    response = fill_gaps_blockwise(hit.responses[channel_index])
    first_finite_index = int(np.isfinite(response).argmax())
    baseline = estimate_baseline(response[first_finite_index:])
    impact_index = pulse.peak_index if pulse else find_response_onset(response, baseline)
    span_s = (
        max(0, first_finite_index - impact_index) / hit.rate_hz,
        (len(response) - impact_index) / hit.rate_hz,
    )
    # Samples before the impact are noise or the ring-down of the previous hit.
    return transform(response[pulse.start if pulse else impact_index :], baseline), span_s
