"""The theoretical frequencies of a specimen as a function of the parameters of its material."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from hrma_lite.model.arrays import Mask, Reals
from hrma_lite.plate.bar import Bar
from hrma_lite.plate.model import PlateMode
from hrma_lite.plate.modes import compute_coarse_modes
from hrma_lite.plate.parameters import (
    CORRECTION_ERROR,
    LOG_SPECIFIC_MODULUS,
    POISSON,
    compute_specific_moduli,
    to_material,
)
from hrma_lite.plate.regression import FINITE_DIFFERENCE_STEP
from hrma_lite.plate.specimen import Specimen
from hrma_lite.plate.validity import estimate_thick_plate_shift

PLATE_MODE_COUNT = 48  # a tap at the centre excites only a quarter of them
BAR_ORDER_COUNT = 10
# How the frequency depends on a plate's sides and thickness, through each of its four rigidities.
SIZE_EXPONENTS = np.array([(-2, 0, 1), (0, -2, 1), (-1, -1, 1), (-1, -1, 1)])
# Relative errors of the thickness correction: common to all modes (it needs the unknown transverse shear
# moduli), and of each mode.
COMMON_CORRECTION_STD, MODE_CORRECTION_STD = 0.5, 0.1
# Relative errors of bar theory against three-dimensional elasticity.
BAR_STD_PER_OVERTONE, BAR_CORRECTION_STD = 0.002, 0.03
# The probability that a test can show each group of a bar's modes.
BAR_VISIBILITIES = {
    "flexure": 0.95,
    "edgewise flexure": 0.4,
    "torsion": 0.55,
    "longitudinal": 0.3,
    "even": 0.8,
}


class Spectrum(Protocol):
    """The modes of a specimen, with the groups of them that a tap or sensor position can hide."""

    names: list[str]
    hidden_masks: Mask  # (scenarios, modes)
    scenario_weights: Reals
    model_stds: Reals  # of each log frequency

    def compute_log_hz(self, parameters: Reals) -> Reals:
        """Return the (rows, modes) log frequencies for the (rows, PARAMETER_COUNT) `parameters`."""

    def compute_size_jacobian(self, parameters: Reals) -> Reals:
        """Return the (modes, dimensions) derivatives of log frequency by the log of each dimension."""


class PlateSpectrum:
    """Rayleigh quotients of fixed shapes, whose error is of second order in a change of the material."""

    def __init__(self, modes: Sequence[PlateMode]) -> None:
        self.modes, plate = modes, modes[0].plate
        self.names = [f"({mode.m}, {mode.n})" for mode in modes]
        is_odd_x, is_odd_y = np.array([(mode.m % 2, mode.n % 2) for mode in modes], bool).T
        # On a centre line, the modes that are antisymmetric about it have a node.
        self.hidden_masks: Mask = np.array([is_odd_x & False, is_odd_x, is_odd_y, is_odd_x | is_odd_y])
        self.scenario_weights: Reals = np.array([0.7, 0.1, 0.14, 0.06])
        self._is_orthotropic = plate.material.is_orthotropic
        gyration_m2 = (plate.thickness_mm * 1e-3) ** 2 / 12
        self._curvatures_per_m2 = gyration_m2 * np.array([mode.curvatures_per_m4 for mode in modes])
        self._corrections = np.log1p([2 * estimate_thick_plate_shift(mode) for mode in modes]) / 2
        self.model_stds: Reals = MODE_CORRECTION_STD * self._corrections

    def compute_log_hz(self, parameters: Reals) -> Reals:
        squared_omegas: Reals = self._compute_stiffnesses(parameters) @ self._curvatures_per_m2.T
        corrections = np.outer(1 + COMMON_CORRECTION_STD * parameters[:, CORRECTION_ERROR], self._corrections)
        return np.asarray(np.log(squared_omegas) / 2 - math.log(math.tau) - corrections)

    def compute_size_jacobian(self, parameters: Reals) -> Reals:
        energies: Reals = self._compute_stiffnesses(parameters[None]) * self._curvatures_per_m2
        return np.asarray(energies / energies.sum(axis=1, keepdims=True) @ SIZE_EXPONENTS)

    def _compute_stiffnesses(self, parameters: Reals) -> Reals:
        """Return the (rows, 4) Q11, Q22, Q12 and Q66 over the density."""
        young, young_y, shear = compute_specific_moduli(parameters, self._is_orthotropic).T
        poisson = parameters[:, POISSON]
        q11, q22 = young / (1 - poisson**2), young_y / (1 - poisson**2)
        return np.column_stack([q11, q22, poisson * np.sqrt(q11 * q22), shear])


class BarSpectrum:
    """The first modes of each kind of `bar`, which is that of `specimen`."""

    def __init__(self, specimen: Specimen, bar: Bar, parameters: Reals) -> None:
        self._specimen, self._bar = specimen, bar
        self._modes = modes = bar.list_modes(BAR_ORDER_COUNT)
        self.names = [mode.name for mode in modes]
        # Even orders of flexure have a node at the middle.
        memberships = np.array(
            [
                [
                    mode.kind == group or (group == "even" and "flexure" in mode.kind and mode.order % 2 == 0)
                    for mode in modes
                ]
                for group in BAR_VISIBILITIES
            ]
        )
        is_hidden = np.array(list(itertools.product((False, True), repeat=len(BAR_VISIBILITIES))))
        visibilities = np.array(list(BAR_VISIBILITIES.values()))
        self.hidden_masks: Mask = is_hidden @ memberships
        self.scenario_weights: Reals = np.where(is_hidden, 1 - visibilities, visibilities).prod(axis=1)
        corrections: Reals = np.abs(self._compute_frequencies_hz(bar, parameters[None])[1, 0])
        # The standard's torsion formula holds for the fundamental only.
        factors = [1.0 if mode.kind == "torsion" and mode.order > 1 else BAR_CORRECTION_STD for mode in modes]
        self.model_stds: Reals = factors * corrections + [
            BAR_STD_PER_OVERTONE * (mode.order - 1) for mode in modes
        ]

    def compute_log_hz(self, parameters: Reals) -> Reals:
        return np.asarray(np.log(self._compute_frequencies_hz(self._bar, parameters)[0]))

    def compute_size_jacobian(self, parameters: Reals) -> Reals:
        size_mm = self._specimen.size_mm
        names = ["length_mm", "thickness_mm"]
        if len(size_mm) == 3:
            names.insert(1 if size_mm[1] >= size_mm[2] else 2, "width_mm")
        bars = [
            dataclasses.replace(self._bar, **{name: value_mm * math.exp(FINITE_DIFFERENCE_STEP)})
            for name, value_mm in zip(names, size_mm, strict=True)
        ]
        log_hz: Reals = np.log([self._compute_frequencies_hz(bar, parameters[None])[0, 0] for bar in bars])
        return (log_hz - self.compute_log_hz(parameters[None])).T / FINITE_DIFFERENCE_STEP

    def _compute_frequencies_hz(self, bar: Bar, parameters: Reals) -> Reals:
        """Return the frequencies and their corrections, with shape (2, rows, modes)."""
        is_orthotropic = self._specimen.is_orthotropic
        young, _, shear = compute_specific_moduli(parameters, is_orthotropic).T
        columns = [
            bar.compute_frequencies_hz(mode, young, shear, is_isotropic=not is_orthotropic)
            for mode in self._modes
        ]
        return np.stack(columns, axis=-1)


def build_spectrum(specimen: Specimen, parameters: Reals) -> Spectrum:
    """Return the spectrum of the specimen's lowest modes, which is most accurate near `parameters`."""
    if bar := specimen.bar:
        return BarSpectrum(specimen, bar, parameters)
    # Shapes depend only on the ratios of the moduli, so any valid modulus and density serve.
    shape_parameters = parameters.copy()
    shape_parameters[LOG_SPECIFIC_MODULUS] = 16.0
    plate = specimen.make_plate(to_material(shape_parameters, specimen.is_orthotropic, 1000.0))
    return PlateSpectrum(compute_coarse_modes(plate, PLATE_MODE_COUNT))
