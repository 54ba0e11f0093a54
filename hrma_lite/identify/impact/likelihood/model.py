"""The parameters of one subband's model. All records are immutable."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hrma_lite.identify.hypotheses import Alternative
from hrma_lite.identify.impact.likelihood.noise import Noise
from hrma_lite.model.arrays import Complexes, Indices, Mask, Reals

LORENTZIAN, SLOPE, MODULATION = range(3)  # the columns of `Model.variances`


@dataclass(frozen=True, eq=False, kw_only=True)
class PoleDistribution:
    """The hierarchical parameters of one mode; `scatter` defines its three terms."""

    reference_per_s: complex
    rate_per_s: float  # at which the amplitude-dependent terms decay
    coefficients: Complexes  # (measurements, terms)
    mean: Complexes  # (terms,)
    variances: Complexes  # (terms,): of the real parts, plus j times those of the imaginary parts
    initial_values: Complexes  # (columns,), before the gains


@dataclass(frozen=True, eq=False, kw_only=True)
class Deviation:
    """The difference between a mode and the Lorentzian of its mean pole, which the fit subtracts."""

    pole_id: int
    pole_per_s: complex
    spectra: Complexes  # (columns, bins), before the gains
    offsets_per_s: Complexes  # (measurements,): each one's pole minus `pole_per_s`
    std_per_s: complex  # of the decay rate, plus j times that of the angular frequency
    cost: float  # in nats, of its free parameters
    high_amplitude_shift_per_s: complex = 0j  # 0 where it is not significant
    distribution: PoleDistribution | None = None  # None if the deviation follows no parametric model
    is_plausible: bool = True  # False if it softens far more than is usual, or its damping rises as it decays


@dataclass(frozen=True)
class Decision:
    """The log odds of a pole against an alternative, from a comparison of two fits."""

    pole_id: int
    pole_per_s: complex
    alternative: Alternative
    log_odds: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    poles_per_s: Complexes
    pole_ids: Indices  # stable while the search moves, adds and removes poles
    next_pole_id: int
    variances: Reals  # (poles, 3): the mean energy of each Lorentzian, its slope and its first modulation
    background_variances: Reals
    noise: Noise
    shifts_per_s: Reals | None = None  # of all frequencies of each hit; None if the hits are not aligned
    shift_std_per_s: float = 0.0
    deviations: tuple[Deviation, ...] = ()
    decisions: tuple[Decision, ...] = ()

    @property
    def has_deviation(self) -> Mask:
        return np.isin(self.pole_ids, [deviation.pole_id for deviation in self.deviations])

    def get_row(self, pole_id: int) -> int:
        return int(np.flatnonzero(self.pole_ids == pole_id)[0])

    def select_poles(self, rows: Indices) -> Model:
        return dataclasses.replace(
            self,
            poles_per_s=self.poles_per_s[rows],
            pole_ids=self.pole_ids[rows],
            variances=self.variances[rows],
            noise=dataclasses.replace(self.noise, pole_variances=self.noise.pole_variances[rows]),
            deviations=tuple(each for each in self.deviations if each.pole_id in self.pole_ids[rows]),
        )

    def remove_poles(self, rows: Indices | Sequence[int]) -> Model:
        return self.select_poles(np.delete(np.arange(len(self.pole_ids)), rows))

    def add_poles(self, poles_per_s: Complexes, energies: Reals) -> Model:
        count, floor = len(energies), float(self.noise.colour_variances[:3].mean())
        added = dataclasses.replace(
            self,
            poles_per_s=poles_per_s,
            pole_ids=self.next_pole_id + np.arange(count),
            next_pole_id=self.next_pole_id + count,
            variances=np.column_stack([energies, np.full((count, 2), 0.1 * floor)]),
            noise=dataclasses.replace(self.noise, pole_variances=np.full(count, 0.05 * floor)),
            deviations=(),
        )
        return self.append_poles(added)

    def append_poles(self, other: Model) -> Model:
        """Return this model with the poles, deviations and decisions of `other`, which derives from it."""
        pole_variances = np.concatenate([self.noise.pole_variances, other.noise.pole_variances])
        return dataclasses.replace(
            self,
            poles_per_s=np.concatenate([self.poles_per_s, other.poles_per_s]),
            pole_ids=np.concatenate([self.pole_ids, other.pole_ids]),
            next_pole_id=other.next_pole_id,
            variances=np.vstack([self.variances, other.variances]),
            noise=dataclasses.replace(self.noise, pole_variances=pole_variances),
            deviations=self.deviations + other.deviations,
            decisions=other.decisions,
        )

    def set_deviations(self, deviations: Sequence[Deviation]) -> Model:
        """Return the model with `deviations` and their poles in place of those with the same ids."""
        poles_per_s, pole_ids = self.poles_per_s.copy(), {deviation.pole_id for deviation in deviations}
        for deviation in deviations:
            poles_per_s[self.get_row(deviation.pole_id)] = deviation.pole_per_s
        others = [deviation for deviation in self.deviations if deviation.pole_id not in pole_ids]
        return dataclasses.replace(self, poles_per_s=poles_per_s, deviations=(*others, *deviations))

    def add_decisions(self, decisions: Sequence[Decision]) -> Model:
        return dataclasses.replace(self, decisions=(*self.decisions, *decisions))
