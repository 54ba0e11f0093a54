"""A frequency range that is fitted as one unit: the decimated signal of every hit and channel."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from hrma_lite.identify.impact.preprocessing.free_decay import FreeDecay
from hrma_lite.model.arrays import Complexes, Indices, Mask, Reals

LEAD_IN_SAMPLES = 26  # by which the subband filter's response precedes a step


@dataclass(frozen=True, eq=False)
class ColumnGroups:
    """A partition of the columns into consecutive groups."""

    indices: Indices  # (columns,): the group of each

    @property
    def count(self) -> int:
        return int(self.indices[-1]) + 1

    @cached_property
    def starts(self) -> Indices:
        return np.flatnonzero(np.diff(self.indices, prepend=-1))

    def sum_columns(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return (groups, ...) sums of (columns, ...) `values`."""
        return values if self.count == len(self.indices) else np.add.reduceat(values, self.starts)


def group_by_hit(decays: Sequence[FreeDecay]) -> ColumnGroups:
    return ColumnGroups(np.repeat(np.arange(len(decays)), [len(decay.channels) for decay in decays]))


def group_by_measurement(decays: Sequence[FreeDecay]) -> ColumnGroups:
    """Return the groups of columns that were recorded simultaneously, and therefore share their poles."""
    is_first = [not (row and decay.is_simultaneous) for decay in decays for row in range(len(decay.channels))]
    return ColumnGroups(np.cumsum(is_first) - 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Subband:
    """A column is one channel of one hit. A pole p adds a Lorentzian 1 / (s - p) to its spectrum."""

    samples: Complexes  # (columns, LEAD_IN_SAMPLES + 2 bins): demodulated, at twice the subband's width
    spectra: Complexes  # (columns, bins), multiplied by `gains`
    gains: Reals
    rounding_variances: Reals  # of each column, before its gain
    first_bin: int
    duration_s: float  # of the frame
    step_s: float  # of the recording
    decays: Sequence[FreeDecay]
    hits: ColumnGroups
    measurements: ColumnGroups
    channels: tuple[str, ...]  # of each column
    direct_spectra: Complexes | None  # of the FRFs before their decays start, before the gains
    core_per_s: tuple[float, float] = (0.0, math.inf)  # poles outside it only serve to fit those inside
    relative_levels: Reals | None = None  # of each bin, to the highest peak nearby
    min_decay_per_s: float = 0.0
    subtracted_spectra: Complexes | None = None  # of known modes, before the gains

    @property
    def column_count(self) -> int:
        return len(self.spectra)

    @property
    def bin_count(self) -> int:
        return int(self.spectra.shape[1])

    @property
    def bin_per_s(self) -> float:
        return math.tau / self.duration_s

    @property
    def edges_per_s(self) -> tuple[float, float]:
        return self.first_bin * self.bin_per_s, (self.first_bin + self.bin_count - 1) * self.bin_per_s

    @property
    def centre_per_s(self) -> float:
        return (self.first_bin + self.bin_count // 2) * self.bin_per_s

    @cached_property
    def frequencies_hz(self) -> Reals:
        return (self.first_bin + np.arange(self.bin_count)) / self.duration_s

    @cached_property
    def times_s(self) -> Reals:
        """The times of the inverse DFT of `spectra`."""
        return np.arange(self.bin_count) * (self.duration_s / self.bin_count)

    @cached_property
    def mean_power(self) -> Reals:
        """Of each bin, including the subtracted modes."""
        spectra = self.spectra
        if self.subtracted_spectra is not None:
            spectra = spectra + self.subtracted_spectra * self.gains[:, None]
        return np.asarray(np.mean(spectra.real**2 + spectra.imag**2, axis=0))

    @cached_property
    def measured_power(self) -> Reals:
        """The lower of `mean_power` and that of the whole FRFs, in which distant modes partly cancel."""
        if self.direct_spectra is None:
            return self.mean_power
        omitted = self.direct_spectra + (0 if self.subtracted_spectra is None else self.subtracted_spectra)
        spectra: Complexes = self.spectra + omitted * self.gains[:, None]
        return np.asarray(np.minimum(self.mean_power, np.mean(spectra.real**2 + spectra.imag**2, axis=0)))

    @cached_property
    def location_count(self) -> int:
        """The number of distinct pairs of point and channel."""
        return len({(decay.point, channel) for decay in self.decays for channel in decay.channels})

    @property
    def has_mirror_poles(self) -> bool:
        """Near 0 Hz and Nyquist, conjugate poles are too close for the background to represent them."""
        bins_to_nyquist = self.duration_s / self.step_s / 2 - self.first_bin - self.bin_count
        return min(self.first_bin, bins_to_nyquist) < self.bin_count / 3

    @cached_property
    def min_noise_variance(self) -> float:
        return float(np.mean(self.rounding_variances * self.gains**2)) + 1e-300

    @cached_property
    def _unit_delays(self) -> Complexes:
        return np.asarray(np.exp(-1j * math.tau * self.frequencies_hz * self.step_s) / self.step_s)

    def is_in_core(self, poles_per_s: Complexes) -> Mask:
        return np.asarray((poles_per_s.imag > self.core_per_s[0]) & (poles_per_s.imag < self.core_per_s[1]))

    def interpolate_at_poles(self, values: Reals, poles_per_s: Complexes) -> Reals:
        return np.asarray(np.interp(poles_per_s.imag / math.tau, self.frequencies_hz, values))

    def compute_lorentzians(self, poles_per_s: Complexes) -> Complexes:
        """Return the (poles, bins) transform of the sampled exp(pole t).

        A constant, which the background absorbs, is subtracted so that the derivative with respect to the
        pole is the square.
        """
        delayed = np.exp(poles_per_s * self.step_s)[:, None] * self._unit_delays
        return np.asarray(1 / (1 / self.step_s - delayed) - self.step_s / 2)

    def compute_truncation_terms(self, poles_per_s: Complexes, lorentzians: Complexes) -> Complexes:
        """Return the correction of `lorentzians` for poles that outlast the frame.

        The frame is cut after the subband filter, so the final step has the filter's gain and aliases.
        """
        step_s = self.duration_s / (2 * self.bin_count)
        final_values: Complexes = np.exp(poles_per_s * self.duration_s)[:, None]
        gains = compute_filter_gains(
            (poles_per_s.imag - self.centre_per_s) / (self.bin_count * self.bin_per_s)
        )
        delays: Complexes = np.exp(-1j * math.tau * step_s * self.frequencies_hz)
        aliased: Complexes = step_s / (1 - np.exp(poles_per_s * step_s)[:, None] * delays) - step_s / 2
        return np.asarray(final_values / (1 - final_values) * (lorentzians - gains[:, None] * aliased))

    def compute_framed_lorentzians(self, poles_per_s: Complexes) -> Complexes:
        lorentzians = self.compute_lorentzians(poles_per_s)
        return lorentzians + self.compute_truncation_terms(poles_per_s, lorentzians)

    def compute_frame_factors(self, poles_per_s: Complexes) -> Complexes:
        """Return the Lorentzian's amplitude for an exponential that starts at 1 and ends with the frame."""
        return np.asarray(1 - np.exp(poles_per_s * self.duration_s))

    def compute_power_fractions(self, poles_per_s: Complexes, energies: Reals) -> Reals:
        """Return each pole's power at its peak over the largest term there: a pole, or the remainder."""
        profiles: Reals = np.abs(self.compute_lorentzians(poles_per_s)) ** 2
        profiles /= profiles.sum(axis=1, keepdims=True)
        weights: Reals = profiles**2
        terms: Reals = weights @ profiles.T * energies
        totals: Reals = weights @ self.measured_power
        largest: Reals = np.maximum(terms.max(axis=1, initial=0), totals - terms.sum(axis=1))
        return np.asarray(terms.diagonal() / (np.minimum(totals, largest) + 1e-300))

    def compute_widths_per_s(self, poles_per_s: Complexes) -> Reals:
        """Return the half-power half-widths, which the frame's resolution bounds from below."""
        return np.asarray(np.maximum(-poles_per_s.real, self.bin_per_s / 3))

    def compute_distances(self, poles_per_s: Complexes) -> Reals:
        """Return (poles, poles) pseudo-hyperbolic distances: 0 if equal, and 1 without overlap."""
        poles: Complexes = 1j * poles_per_s.imag - self.compute_widths_per_s(poles_per_s)
        return np.asarray(np.abs(poles[:, None] - poles) / np.abs(poles[:, None] + poles.conj()))

    def clamp_poles(self, poles_per_s: Complexes) -> Complexes:
        """Return stable poles that are near enough to the subband to differ from its background."""
        low, high = self.edges_per_s
        margin, min_decay = (high - low) / 2, max(self.min_decay_per_s, 1e-4 / self.duration_s)
        decays: Reals = np.minimum(np.maximum(-poles_per_s.real, min_decay), margin)
        frequencies: Reals = np.minimum(np.maximum(poles_per_s.imag, max(0, low - margin)), high + margin)
        return np.asarray(1j * frequencies - decays)

    def shift_hits(self, shifts_per_s: Reals) -> Subband:
        """Return the subband with all frequencies of each hit lowered by its shift."""
        angles = np.outer(-shifts_per_s, get_sample_times_s(self.bin_count, self.duration_s)).astype(
            np.float32
        )
        rotations: Complexes = np.cos(angles) + 1j * np.sin(angles)
        spectra = transform_samples(self.samples * rotations[self.hits.indices], self.duration_s)
        return self.replace_spectra(spectra * self.gains[:, None])

    def select_columns(self, is_selected: Mask) -> Subband:
        """Return the subband with only these columns' spectra, for a proposal."""
        return dataclasses.replace(self, spectra=self.spectra[is_selected], direct_spectra=None)

    def replace_spectra(self, spectra: Complexes) -> Subband:
        return dataclasses.replace(self, spectra=spectra)

    def scale_columns(self, factors: Reals) -> Subband:
        return dataclasses.replace(self, spectra=self.spectra * factors[:, None], gains=self.gains * factors)


def get_sample_times_s(bin_count: int, duration_s: float) -> Reals:
    return np.arange(-LEAD_IN_SAMPLES, 2 * bin_count) * (duration_s / (2 * bin_count))


def transform_samples(samples: Complexes, duration_s: float) -> Complexes:
    """Return the central half of the DFT. The lead-in is part of the frame, so it wraps to the end."""
    frames = samples[:, LEAD_IN_SAMPLES:].copy()
    count = frames.shape[1] // 2
    frames[:, -LEAD_IN_SAMPLES:] += samples[:, :LEAD_IN_SAMPLES]
    spectra = fft.fft(frames, overwrite_x=True)
    central = np.concatenate(
        [spectra[:, -(count // 2) :], spectra[:, : count - count // 2]], 1, dtype=complex
    )
    central *= duration_s / (2 * count)
    return central


def compute_filter_gains(offsets: Reals) -> Reals:
    """Return the gain at `offsets` in subband widths. A Gaussian edge has the shortest transient."""
    return np.asarray(special.erfc((np.abs(offsets) - 0.75) * 13) / 2)
