"""Elastic constants from a frequency fit, each with its uncertainty budget."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from hrma_lite.model.arrays import Mask, Reals
from hrma_lite.model.material_fit import MaterialConstant
from hrma_lite.plate.frequency_fit import FrequencyFit, FrequencyFitter
from hrma_lite.plate.parameters import (
    CORRECTION_ERROR,
    LOG_SPECIFIC_MODULUS,
    POISSON,
    GaussianMixture,
    compute_specific_moduli,
)
from hrma_lite.plate.radiation import AIR_DENSITY_KG_M3
from hrma_lite.plate.regression import linearise
from hrma_lite.plate.specimen import Specimen

# By key: the exponents of the density and of the thickness, and the mode that determines the constant.
DEPENDENCIES = {
    "young_pa": (1, 0, "bending along A"),
    "young_y_pa": (1, 0, "bending along B"),
    "shear_pa": (1, 0, "twisting"),
    "poisson": (0, 0, ""),
    "density_kg_m3": (1, 0, ""),
    "sound_speed_m_s": (0, 0, "bending along A"),
    "radiation_ratio_m4_kg_s": (-1, 0, "bending along A"),
    "b_m4_s2": (0, 2, "bending along A"),
}
KEYS = list(DEPENDENCIES)
PAIRING_CONFIDENCE = 0.95
UNRELATED_DISTANCE = 1.0  # the assumed error of a log modulus if no pairing is right
# A constant counts as measured if it stays this certain under a much wider prior.
PRIOR_INFLATION, MAX_LOG_STD, MAX_POISSON_STD = 5.0, 0.2, 0.06


def list_constant_keys(specimen: Specimen) -> list[str]:
    """Return those of KEYS that apply to `specimen`."""
    is_bar, is_orthotropic = specimen.bar is not None, specimen.is_orthotropic
    is_excluded = {
        "young_y_pa": is_bar or not is_orthotropic,
        "poisson": is_bar and is_orthotropic,
        "radiation_ratio_m4_kg_s": not is_orthotropic,
        "b_m4_s2": is_bar,
    }
    return [key for key in KEYS if not is_excluded.get(key)]


def compute_coordinates(specimen: Specimen, parameters: Reals) -> Reals:
    """Return (rows, KEYS) of Poisson's ratio and the logarithms of the other constants."""
    young, young_y, shear = np.log(compute_specific_moduli(parameters, specimen.is_orthotropic)).T
    mean_poisson = parameters[:, POISSON]
    poisson: Reals = mean_poisson * np.exp((young - young_y) / 2)
    rigidity: Reals = young - np.log(12 - 12 * mean_poisson**2)
    coordinates = np.column_stack([young, young_y, shear, poisson, 0 * young, young / 2, young / 2, rigidity])
    log_inputs: Reals = np.log([specimen.density_kg_m3, specimen.size_mm[-1] * 1e-3])
    return np.asarray(coordinates + _get_exponents() @ log_inputs)


def compute_pairing_stds(specimen: Specimen, pairings: Sequence[tuple[float, FrequencyFit]]) -> Reals:
    """Return the (KEYS,) uncertainty due to the pairings other than the first.

    It is half of the distance that includes PAIRING_CONFIDENCE of the probability. A variance would be
    dominated by improbable, distant pairings.
    """
    coordinates = compute_coordinates(specimen, np.array([fit.parameters for _, fit in pairings]))
    probabilities = [probability for probability, _ in pairings]
    unrelated_distances = [0 if key == "density_kg_m3" else UNRELATED_DISTANCE for key in KEYS]
    distances: Reals = np.vstack([np.abs(coordinates - coordinates[0]), unrelated_distances])
    weights = [*probabilities, max(0.0, 1 - sum(probabilities))]
    return np.asarray(
        np.quantile(distances, PAIRING_CONFIDENCE, axis=0, weights=weights, method="inverted_cdf") / 2
    )


def estimate_elastic_constants(
    fitter: FrequencyFitter, fit: FrequencyFit, pairing_stds: Reals
) -> dict[str, MaterialConstant]:
    """Return the constants that apply to the specimen, by key."""
    specimen = fitter.specimen
    coordinates, jacobian = linearise(partial(compute_coordinates, specimen), fit.parameters)
    gain: Reals = jacobian @ fit.posterior.gain
    budget = {
        "the scatter about theory": _propagate_covariance(jacobian, fit.posterior.covariance),
        "the pairing of the modes": pairing_stds,
        "the mass of the surrounding air": gain @ _estimate_air_shifts(fitter, fit),
        **_compute_input_budget(
            specimen, -gain @ fit.spectrum.compute_size_jacobian(fit.parameters)[fit.theory_indices]
        ),
    }
    is_determined = _find_determined_constants(fitter, fit, jacobian)
    is_determined[KEYS.index("poisson")] &= pairing_stds[KEYS.index("poisson")] < MAX_POISSON_STD
    constants = {}
    for key in list_constant_keys(specimen):
        index = KEYS.index(key)
        if is_determined[index]:
            constants[key] = _make_constant(key, float(coordinates[index]), budget)
        elif mode_kind := DEPENDENCIES[key][2]:
            constants[key] = MaterialConstant(reason=f"no paired mode is mainly {mode_kind}")
        else:
            constants[key] = MaterialConstant(reason="the paired modes depend too little on it")
    return constants


def estimate_density(specimen: Specimen) -> MaterialConstant:
    budget = _compute_input_budget(specimen, np.zeros((len(KEYS), len(specimen.size_mm))))
    return _make_constant("density_kg_m3", math.log(specimen.density_kg_m3), budget)


def _get_exponents() -> Reals:
    return np.array([dependency[:2] for dependency in DEPENDENCIES.values()], float)


def _make_constant(key: str, coordinate: float, budget: dict[str, Reals]) -> MaterialConstant:
    stds = {source: abs(float(values[KEYS.index(key)])) for source, values in budget.items()}
    value, scale = (coordinate, 1.0) if key == "poisson" else (math.exp(coordinate),) * 2
    return MaterialConstant(value, scale * math.hypot(*stds.values()), max(stds, key=stds.__getitem__))


def _propagate_covariance(jacobian: Reals, covariance: Reals) -> Reals:
    variances: Reals = np.sum(jacobian @ covariance * jacobian, axis=1)
    return np.sqrt(np.abs(variances))


def _compute_input_budget(specimen: Specimen, size_jacobian: Reals) -> dict[str, Reals]:
    """Return the (KEYS,) errors due to the mass and to each dimension.

    `size_jacobian` has the derivatives by each log dimension that act through the fitted parameters.
    """
    density_exponents, thickness_exponents = _get_exponents().T
    is_rod = len(specimen.size_mm) == 2
    derivatives: Reals = size_jacobian - np.outer(density_exponents, (1, 2) if is_rod else (1, 1, 1))
    derivatives[:, -1] += thickness_exponents
    errors: Reals = derivatives * specimen.size_stds_mm / specimen.size_mm
    names = ("the length", "the diameter") if is_rod else ("side A", "side B", "the thickness")
    mass_errors: Reals = density_exponents * specimen.mass_std_g / specimen.mass_g
    return {"the mass": mass_errors, **dict(zip(names, errors.T, strict=True))}


def _estimate_air_shifts(fitter: FrequencyFitter, fit: FrequencyFit) -> Reals:
    """Return the rough fraction by which the air lowers each paired frequency.

    A layer of air about one inverse wavenumber thick moves with the specimen.
    """
    specimen = fitter.specimen
    a_m, b_m, thickness_m = (specimen.size_mm[index] * 1e-3 for index in (0, 1, -1))
    sqrt_rigidity = thickness_m * math.exp(fit.parameters[LOG_SPECIFIC_MODULUS] / 2) / math.sqrt(12)
    omegas: Reals = math.tau * np.exp(fitter.log_hz[fit.measured_indices])
    wavenumbers: Reals = np.sqrt(omegas / sqrt_rigidity + (math.pi / a_m) ** 2 + (math.pi / b_m) ** 2)
    return AIR_DENSITY_KG_M3 / (2 * wavenumbers * specimen.density_kg_m3 * thickness_m)


def _find_determined_constants(fitter: FrequencyFitter, fit: FrequencyFit, jacobian: Reals) -> Mask:
    stds = PRIOR_INFLATION * fitter.prior.stds[:1]
    stds[0, CORRECTION_ERROR] = 1
    wide_prior = GaussianMixture(np.ones(1), fitter.prior.means[:1], stds)
    wide_fit = fitter.fit_pairs(
        fit.spectrum, fit.measured_indices, fit.theory_indices, fit.parameters, wide_prior
    )
    max_stds = [MAX_POISSON_STD if key == "poisson" else MAX_LOG_STD for key in KEYS]
    is_determined: Mask = _propagate_covariance(jacobian, wide_fit.posterior.covariance) < max_stds
    if not fitter.specimen.is_orthotropic:  # Poisson's ratio varies too little to hide Young's modulus
        is_determined |= [key not in ("shear_pa", "poisson") for key in KEYS]
    return is_determined
