"""A specimen's material from its size, its mass and its measured modes."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from hrma_lite.model.arrays import Mask, Reals
from hrma_lite.model.material_fit import MODULUS_KEYS, MaterialConstant, MaterialFit, ModePair
from hrma_lite.model.result import Mode, Result
from hrma_lite.plate.alternatives import group_pairings, list_alternatives
from hrma_lite.plate.elastic_constants import (
    KEYS,
    PAIRING_CONFIDENCE,
    compute_pairing_stds,
    estimate_density,
    estimate_elastic_constants,
    list_constant_keys,
)
from hrma_lite.plate.frequency_fit import FrequencyFit, FrequencyFitter
from hrma_lite.plate.labels import MAX_CANDIDATE_COUNT, ModeLabel, label_modes
from hrma_lite.plate.loss_factors import estimate_loss_factors, list_loss_factor_keys
from hrma_lite.plate.model import PlateMode
from hrma_lite.plate.modes import compute_modes_up_to
from hrma_lite.plate.pairing import MAX_MODE_COUNT, FrequencyPairer
from hrma_lite.plate.parameters import LOG_SPECIFIC_MODULUS, build_prior, to_material, to_parameters
from hrma_lite.plate.specimen import Specimen
from hrma_lite.plate.spectrum import PlateSpectrum
from hrma_lite.plate.tap_advice import suggest_next_tap

MIN_LABEL_COUNT = 4  # fewer labelled shapes are used only if the frequencies are inconclusive
ITERATION_COUNT = 4
MAX_PAIRING_STD = 0.05  # of a log modulus; above it the pairing is ambiguous
POOR_FIT_RMS_ERROR = 0.05

type MaterialStudy = tuple[Specimen, MaterialFit]


def fit_material(result: Result, specimen: Specimen) -> MaterialFit:
    """Return the material that explains the modes of `result`, or the reason why there is none.

    Modes are paired with theory by their shapes where those identify them, and otherwise by frequency.
    """
    modes = sorted(filter(_is_usable, result.modes), key=lambda mode: mode.frequency_hz)[:MAX_MODE_COUNT]
    if not modes:
        return _build_empty_fit(
            specimen, "no resolved elastic mode was found", suggest_next_tap(specimen, [])
        )
    frequency_fit = _fit_by_frequency(FrequencyFitter(specimen, modes), result)
    if specimen.bar is None:
        is_conclusive = frequency_fit.material is not None and not frequency_fit.is_ambiguous
        catalogue_material = to_material(
            _get_typical_parameters(specimen), specimen.is_orthotropic, specimen.density_kg_m3
        )
        for material in filter(None, [frequency_fit.material, catalogue_material]):
            labels = label_modes(result, specimen.make_plate(material))
            shape_fit = fit_labelled_modes(result, specimen, labels)
            if shape_fit and (len(shape_fit.modes) >= MIN_LABEL_COUNT or not is_conclusive):
                return shape_fit
    return frequency_fit


def fit_labelled_modes(
    result: Result, specimen: Specimen, labels: Sequence[ModeLabel | None]
) -> MaterialFit | None:
    """Return the material of a plate from the modes that have a label, or None if none has."""
    pairs = [
        (mode, label) for mode, label in zip(result.modes, labels, strict=True) if label and _is_usable(mode)
    ]
    if not pairs:
        return None
    return fit_plate_modes(specimen, [mode for mode, _ in pairs], [label.theory_mode for _, label in pairs])


def fit_plate_modes(
    specimen: Specimen, modes: Sequence[Mode], theory_modes: Sequence[PlateMode]
) -> MaterialFit:
    """Return the material of a plate whose `modes` are known to be `theory_modes`."""
    fitter, indices = FrequencyFitter(specimen, modes), np.arange(len(modes))
    parameters = to_parameters(theory_modes[0].plate.material, specimen.is_orthotropic)
    for iteration in range(ITERATION_COUNT):
        if iteration and specimen.is_orthotropic:  # the ratios of the moduli change the shapes
            plate = specimen.make_plate(to_material(parameters, True, specimen.density_kg_m3))
            new_modes = compute_modes_up_to(plate, math.exp(fitter.log_hz.max()), MAX_CANDIDATE_COUNT)
            modes_by_orders = {(mode.m, mode.n): mode for mode in new_modes}
            theory_modes = [modes_by_orders.get((mode.m, mode.n), mode) for mode in theory_modes]
        fit = fitter.fit_pairs(PlateSpectrum(theory_modes), indices, indices, parameters)
        parameters = fit.parameters
    return _build_fit(fitter, [(1.0, fit)], np.zeros(len(modes), bool), "shape")


def _is_usable(mode: Mode) -> bool:
    return mode.kind == "elastic" and mode.is_resolved


def _get_typical_parameters(specimen: Specimen) -> Reals:
    prior = build_prior(specimen)
    return np.asarray(prior.means[prior.weights.argmax()])


def _fit_by_frequency(fitter: FrequencyFitter, result: Result) -> MaterialFit:
    specimen, pairer = fitter.specimen, FrequencyPairer(fitter, result.bands)
    pairings = pairer.find_pairings()
    total_probability = sum(probability for probability, _ in pairings)
    if total_probability < 0.5:
        return _build_empty_fit(
            specimen, "the frequencies do not follow the theory", _describe_checks(specimen)
        )
    # The most probable value leads, which need not be that of the most probable pairing.
    young_probability, best_fit = group_pairings(pairings, [LOG_SPECIFIC_MODULUS])[0]
    pairings.sort(key=lambda pairing: pairing[1] is not best_fit)
    material_fit = _build_fit(fitter, pairings, pairer.find_missed_modes(best_fit), "frequency")
    if not material_fit.is_ambiguous:
        return material_fit
    alternatives, advice = list_alternatives(fitter, pairings)
    reason = "the pairing of the modes with theory is ambiguous"
    if total_probability < PAIRING_CONFIDENCE:
        advice += f" {_describe_checks(specimen)}"
    if young_probability < 0.5:
        material_fit = _build_empty_fit(specimen, reason, advice)
    return dataclasses.replace(
        material_fit, is_ambiguous=True, alternatives=alternatives, advice=f"{reason.capitalize()}. {advice}"
    )


def _build_fit(
    fitter: FrequencyFitter,
    pairings: Sequence[tuple[float, FrequencyFit]],
    is_missed: Mask,
    paired_by: Literal["frequency", "shape"],
) -> MaterialFit:
    """Return the result for the first of `pairings`. The others add to its uncertainties."""
    specimen, fit = fitter.specimen, pairings[0][1]
    pairing_stds = compute_pairing_stds(specimen, pairings)
    constants = estimate_elastic_constants(fitter, fit, pairing_stds) | estimate_loss_factors(fitter, fit)
    measured_hz = {
        int(theory_index): math.exp(fitter.log_hz[index])
        for index, theory_index in zip(fit.measured_indices, fit.theory_indices, strict=True)
    }
    pairs = tuple(
        ModePair(
            name=fit.spectrum.names[index],
            theory_hz=math.exp(fit.log_hz[index]),
            measured_hz=measured_hz.get(index),
        )
        for index in np.argsort(fit.log_hz).tolist()
        if index in measured_hz or is_missed[index]
    )
    residuals = fitter.log_hz[fit.measured_indices] - fit.log_hz[fit.theory_indices]
    rms_error = math.sqrt(np.mean(residuals**2))
    modulus_keys = [key for key in MODULUS_KEYS if key in constants]
    reported_keys = [key for key in modulus_keys if constants[key].value is not None]
    material = to_material(fit.parameters, specimen.is_orthotropic, specimen.density_kg_m3)
    if loss_factors := [value for key in list_loss_factor_keys(specimen) if (value := constants[key].value)]:
        material = dataclasses.replace(material, loss_factor=min(1.0, sum(loss_factors) / len(loss_factors)))
    advice = ""
    if rms_error > POOR_FIT_RMS_ERROR:
        advice = f"Theory fits poorly. {_describe_checks(specimen)}"
    elif reported_keys != modulus_keys:
        advice = f"More modes would give the missing moduli. {suggest_next_tap(specimen, [fit])}"
    return MaterialFit(
        theory=_get_theory_name(specimen),
        is_orthotropic=specimen.is_orthotropic,
        constants=constants,
        paired_by=paired_by,
        modes=pairs,
        unpaired_hz=tuple(
            mode.frequency_hz for index, mode in enumerate(fitter.modes) if index not in fit.measured_indices
        ),
        rms_error_percent=100 * rms_error,
        is_ambiguous=any(pairing_stds[KEYS.index(key)] > MAX_PAIRING_STD for key in reported_keys),
        advice=advice,
        material=material,
    )


def _build_empty_fit(specimen: Specimen, reason: str, advice: str) -> MaterialFit:
    keys = [*list_constant_keys(specimen), *list_loss_factor_keys(specimen)]
    return MaterialFit(
        theory=_get_theory_name(specimen),
        is_orthotropic=specimen.is_orthotropic,
        constants=dict.fromkeys(keys, MaterialConstant(reason=reason))
        | {"density_kg_m3": estimate_density(specimen)},
        advice=f"{reason.capitalize()}. {advice}",
    )


def _get_theory_name(specimen: Specimen) -> Literal["plate", "bar", "rod"]:
    if specimen.bar is None:
        return "plate"
    return "rod" if len(specimen.size_mm) == 2 else "bar"


def _describe_checks(specimen: Specimen) -> str:
    grain_check = (
        "that the grain is along A" if specimen.is_orthotropic else "whether it is orthotropic, as wood is"
    )
    return (
        f"Check the size, that the {_get_theory_name(specimen)} is uniform and hangs freely, that the sensor "
        f"is light, and {grain_check}."
    )
