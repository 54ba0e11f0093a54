"""Simulated results of plates that were tapped at one point."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from hrma_lite import Mode, Result
from hrma_lite.plate import MATERIALS, Material, Plate, Specimen, compute_plate_modes

MODE_COUNT = 15
UNSEEN_COUNT = 3
MEAN_EXTRA_COUNT = 1.0
PRESET_ERROR = 0.25


def make_point_result(frequencies_hz: Sequence[float], decays_per_s: Sequence[float] | None = None) -> Result:
    """Return a result without shapes. The default decay rate is 1/s."""
    decays_per_s = [1.0] * len(frequencies_hz) if decays_per_s is None else decays_per_s
    modes = (
        Mode(
            frequency_hz=float(frequency_hz),
            frequency_std_hz=0.01,
            decay_per_s=float(decay_per_s),
            decay_std_per_s=0.01,
            damping_ratio=decay_per_s / (math.tau * frequency_hz),
        )
        for frequency_hz, decay_per_s in sorted(zip(frequencies_hz, decays_per_s, strict=True))
    )
    return Result(modes=tuple(modes))


def draw_plate_case(
    material_name: str, scatter: float, rng: np.random.Generator
) -> tuple[Result, Specimen, Material]:
    """Return a result, its specimen with the catalogue's material as the preset, and the true material."""
    preset = MATERIALS[material_name]
    material = preset.scale_moduli(1 + PRESET_ERROR * rng.choice([-1, 1], len(preset.moduli_pa)))
    material = dataclasses.replace(material, poisson=material.poisson + rng.normal(0, 0.03))
    a_mm = rng.uniform(250, 600)
    plate = Plate(a_mm, a_mm * rng.uniform(0.3, 1.1), rng.uniform(2, 5), material)
    frequencies_hz = np.array([mode.frequency_hz for mode in compute_plate_modes(plate, MODE_COUNT)])
    seen_hz = rng.choice(
        frequencies_hz * rng.lognormal(0, scatter, MODE_COUNT), MODE_COUNT - UNSEEN_COUNT, replace=False
    )
    extra_hz = rng.uniform(frequencies_hz[0] / 2, frequencies_hz[-1], rng.poisson(MEAN_EXTRA_COUNT))
    support_hz = frequencies_hz[0] * rng.uniform(0.05, 0.3)  # not marked as such
    specimen = dataclasses.replace(
        Specimen.from_plate(plate), material=preset, orthotropic=preset.is_orthotropic
    )
    return make_point_result([support_hz, *seen_hz, *extra_hz]), specimen, material
