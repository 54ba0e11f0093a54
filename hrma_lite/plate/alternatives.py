"""The distinct materials among the pairings of an ambiguous fit."""

from collections.abc import Sequence

import numpy as np

from hrma_lite.model.material_fit import AlternativePairing
from hrma_lite.plate.frequency_fit import FrequencyFit, FrequencyFitter
from hrma_lite.plate.parameters import (
    LOG_SHEAR_RATIO,
    LOG_SPECIFIC_MODULUS,
    LOG_Y_RATIO,
    compute_specific_moduli,
)
from hrma_lite.plate.tap_advice import suggest_deciding_tap, suggest_next_tap

MAX_AGREEING_DISTANCE = 0.1  # between the log moduli of two pairings that count as one alternative
MAX_ALTERNATIVE_COUNT, MIN_ALTERNATIVE_PROBABILITY = 4, 0.01

type Pairing = tuple[float, FrequencyFit]  # the probability first


def group_pairings(pairings: Sequence[Pairing], parameter_indices: list[int]) -> list[Pairing]:
    """Return the total probability and the first fit of each group that agrees in those parameters.

    The most probable group is first.
    """
    probabilities: dict[FrequencyFit, float] = {}
    for probability, fit in pairings:
        agreeing_fits = (
            other
            for other in probabilities
            if np.abs(other.parameters - fit.parameters)[parameter_indices].max() < MAX_AGREEING_DISTANCE
        )
        first_fit = next(agreeing_fits, fit)
        probabilities[first_fit] = probabilities.get(first_fit, 0.0) + probability
    return sorted(
        ((probability, fit) for fit, probability in probabilities.items()), key=lambda group: -group[0]
    )


def list_alternatives(
    fitter: FrequencyFitter, pairings: Sequence[Pairing]
) -> tuple[tuple[AlternativePairing, ...], str]:
    """Return the probable materials, and an instruction for a tap that decides between them."""
    specimen = fitter.specimen
    if not specimen.is_orthotropic:
        indices = [LOG_SPECIFIC_MODULUS]
    else:  # a modulus has the index of its parameter
        indices = [LOG_SPECIFIC_MODULUS, *([] if specimen.bar else [LOG_Y_RATIO]), LOG_SHEAR_RATIO]
    first_group, *groups = group_pairings(pairings, indices)[:MAX_ALTERNATIVE_COUNT]
    groups = [first_group, *(group for group in groups if group[0] >= MIN_ALTERNATIVE_PROBABILITY)]
    fits = [fit for _, fit in groups]
    names = [
        dict(
            zip(
                fit.measured_indices.tolist(),
                (fit.spectrum.names[index] for index in fit.theory_indices),
                strict=True,
            )
        )
        for fit in fits
    ]
    first_names, second_names = names[0], names[:2][-1]
    disputed_indices = [index for index, name in first_names.items() if second_names.get(index, name) != name]
    mode_index = min(disputed_indices or first_names)
    frequency_hz = fitter.modes[mode_index].frequency_hz
    alternatives = tuple(
        AlternativePairing(
            probability=probability,
            moduli_pa=tuple(
                (
                    specimen.density_kg_m3
                    * compute_specific_moduli(fit.parameters, specimen.is_orthotropic)[indices]
                ).tolist()
            ),
            frequency_hz=frequency_hz,
            mode_name=fit_names.get(mode_index),
        )
        for (probability, fit), fit_names in zip(groups, names, strict=True)
    )
    if disputed_indices and specimen.bar is None:
        return alternatives, suggest_deciding_tap(specimen, fits[:2], mode_index, frequency_hz)
    return alternatives, suggest_next_tap(specimen, fits)
