"""Modes of a free bar or rod, by ASTM E1876 and Timoshenko's beam theory."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hrma_lite.model.arrays import Reals
from hrma_lite.model.material import Material
from hrma_lite.plate.beam import compute_beam_wavenumber
from hrma_lite.plate.modes import check_mode_count
from hrma_lite.plate.validity import SHEAR_COEFFICIENT

BarModeKind = Literal["flexure", "edgewise flexure", "torsion", "longitudinal"]

ROD_SHEAR_COEFFICIENT = 0.89


@dataclass(frozen=True)
class BarMode:
    """A mode of a bar. `order` is 1 for the fundamental of each `kind`."""

    kind: BarModeKind
    order: int

    @property
    def name(self) -> str:
        return f"{self.kind} {self.order}"

    @property
    def nodal_line_counts(self) -> tuple[int, int] | tuple[None, None]:
        """The (m, n) of the same mode of a plate. Plate theory has no motion in the plane."""
        if self.kind == "flexure":
            return self.order + 1, 0
        return (self.order, 1) if self.kind == "torsion" else (None, None)


@dataclass(frozen=True)
class Bar:
    """A rectangular bar, whose "flexure" is across its thickness; or a rod, if `width_mm` is None."""

    length_mm: float
    width_mm: float | None
    thickness_mm: float  # a rod's diameter

    @property
    def volume_m3(self) -> float:
        mean_width_mm = self.width_mm or math.pi / 4 * self.thickness_mm
        return 1e-9 * self.length_mm * mean_width_mm * self.thickness_mm

    def compute_frequencies_hz(
        self, mode: BarMode, young_m2_s2: Reals, shear_m2_s2: Reals, *, is_isotropic: bool
    ) -> tuple[Reals, Reals]:
        """Return the frequencies of `mode` for moduli over density, and their relative correction.

        The correction is the fraction by which the frequency is below that of a slender bar.
        """
        length_m = self.length_mm * 1e-3
        modulus_ratio = young_m2_s2 / shear_m2_s2
        if mode.kind == "torsion":
            shape_factor = self._compute_torsion_factor(0)
            factor = np.full_like(modulus_ratio, self._compute_torsion_factor(mode.order) / shape_factor)
            slender_hz = mode.order * np.sqrt(shear_m2_s2 / shape_factor) / (2 * length_m)
        elif mode.kind == "longitudinal":
            poisson = modulus_ratio / 2 - 1 if is_isotropic else np.full_like(modulus_ratio, 0.3)
            polar_slenderness = self._get_slenderness("flexure") + self._get_slenderness("edgewise flexure")
            factor = 1 + (mode.order * math.pi * poisson) ** 2 * polar_slenderness  # Rayleigh-Love
            slender_hz = mode.order * np.sqrt(young_m2_s2) / (2 * length_m)
        else:
            slenderness = self._get_slenderness(mode.kind)
            wavenumber = compute_beam_wavenumber(mode.order + 1)
            if is_isotropic and mode.order == 1:
                factor = _compute_astm_flexure_factor(12 * slenderness, modulus_ratio / 2 - 1)
            else:
                coefficient = SHEAR_COEFFICIENT if self.width_mm else ROD_SHEAR_COEFFICIENT
                factor = _compute_timoshenko_factor(mode.order, slenderness, modulus_ratio / coefficient)
            slender_hz = wavenumber**2 * np.sqrt(slenderness * young_m2_s2) / (math.tau * length_m)
        frequency_ratio: Reals = 1 / np.sqrt(factor)
        return slender_hz * frequency_ratio, 1 - frequency_ratio

    def list_modes(self, order_count: int) -> list[BarMode]:
        """Return the first `order_count` modes of each kind."""
        kinds: list[BarModeKind] = ["flexure", "torsion", "longitudinal"]
        if self.width_mm is not None:
            kinds.append("edgewise flexure")
        return [BarMode(kind, order) for kind in kinds for order in range(1, order_count + 1)]

    def _get_slenderness(self, kind: BarModeKind) -> float:
        """Return the square of the section's radius of gyration over the length."""
        if self.width_mm is None:
            return (self.thickness_mm / self.length_mm) ** 2 / 16
        return ((self.thickness_mm if kind == "flexure" else self.width_mm) / self.length_mm) ** 2 / 12

    def _compute_torsion_factor(self, order: int) -> float:
        """Return R in G = 4 rho L^2 (f / order)^2 R of ASTM E1876. Order 0 is the slender limit."""
        if self.width_mm is None:
            return 1.0
        short_mm, long_mm = sorted((self.width_mm, self.thickness_mm))
        aspect = long_mm / short_mm
        section_factor = (1 + aspect**2) / (
            4 - 2.521 / aspect * (1 - 1.991 / (math.exp(math.pi * aspect) + 1))
        )
        # The warping term is empirical, and would turn R negative far outside the range of its data.
        width_ratio = min(order * long_mm / self.length_mm, 1.0)
        return float(
            section_factor * (1 + 0.00851 * width_ratio**2) - 0.060 * width_ratio**1.5 * (aspect - 1) ** 2
        )


def compute_bar_modes(bar: Bar, material: Material, count: int) -> list[tuple[BarMode, float]]:
    """Return the lowest `count` modes with their frequencies in Hz. The grain is along the bar."""
    check_mode_count(count)
    young, shear = np.array([[material.young_pa], [material.stiffnesses_pa[3]]]) / material.density_kg_m3
    modes = [
        (
            mode,
            bar.compute_frequencies_hz(mode, young, shear, is_isotropic=not material.is_orthotropic)[
                0
            ].item(),
        )
        for mode in bar.list_modes(count)
    ]
    return sorted(modes, key=lambda pair: pair[1])[:count]


def _compute_astm_flexure_factor(squared_ratio: float, poisson: Reals) -> Reals:
    """Return T1 of ASTM E1876 for `squared_ratio`, (thickness / length)^2. A rod's T1' is the same."""
    first_order_term = 6.585 * (1 + 0.0752 * poisson + 0.8109 * poisson**2) * squared_ratio
    numerator = 8.340 * (1 + 0.2023 * poisson + 2.173 * poisson**2) * squared_ratio**2
    denominator = 1 + 6.338 * (1 + 0.1408 * poisson + 1.536 * poisson**2) * squared_ratio
    return np.asarray(1 + first_order_term - 0.868 * squared_ratio**2 - numerator / denominator)


def _compute_timoshenko_factor(order: int, slenderness: float, shear_flexibility: Reals) -> Reals:
    """Return the squared ratio of the slender to the true frequency, for E / (kappa G).

    Goens' first-order terms for free ends are combined as in Timoshenko's frequency equation.
    """
    wavenumber = compute_beam_wavenumber(order + 1)
    end_slope = wavenumber * math.tanh(wavenumber / 2) ** (1 if order % 2 else -1)
    rotary_term = slenderness * end_slope * (end_slope + 6)
    shear_term = slenderness * end_slope * (end_slope - 2) * shear_flexibility
    total = 1 + rotary_term + shear_term
    return np.asarray((total + np.sqrt(total**2 - 4 * rotary_term * shear_term)) / 2)
