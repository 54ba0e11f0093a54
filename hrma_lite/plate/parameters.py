"""The parameter vector of a material fit, and its prior.

The parameters are log(E_x / rho), log(E_y / E_x), log(G / E_x), sqrt(nu_xy nu_yx), and the standardised
error of the thickness correction. An isotropic material does not use the second and the third.
"""

import math
from dataclasses import dataclass

import numpy as np

from hrma_lite.model.arrays import Reals
from hrma_lite.model.material import MATERIALS, Material
from hrma_lite.plate.specimen import Specimen

LOG_SPECIFIC_MODULUS, LOG_Y_RATIO, LOG_SHEAR_RATIO, POISSON, CORRECTION_ERROR = range(5)
PARAMETER_COUNT = 5
# Sound speeds from 150 m/s to 30 km/s.
LOWER_LIMITS = np.array([10.0, -6.0, -6.0, -0.5, -10.0])
UPPER_LIMITS = np.array([20.6, 4.0, 2.0, 0.499, 10.0])
# By whether the material is orthotropic: any such material, and the spread about a typical one.
BROAD_MEANS = {False: (16.6, 0, 0, 0.3, 0), True: (16.8, -1.7, -2.5, 0.12, 0)}
BROAD_STDS = {False: (1.1, 0, 0, 0.08, 1), True: (0.9, 1.2, 0.7, 0.08, 1)}
TYPICAL_STDS = {False: (0.2, 0, 0, 0.06, 1), True: (0.3, 0.45, 0.35, 0.05, 1)}
TYPICAL_WEIGHT = 4.0  # of typical materials of the specimen's density, against 1 for any material
TYPICAL_LOG_DENSITY_STD = 0.15


@dataclass(frozen=True, eq=False)
class GaussianMixture:
    """A mixture of Gaussians with diagonal covariances. A standard deviation of 0 fixes a parameter."""

    weights: Reals  # (components,)
    means: Reals  # (components, parameters)
    stds: Reals

    def compute_log_density(self, values: Reals) -> Reals:
        """Return the log density at each row of `values`, up to a constant."""
        stds = np.where(self.stds > 0, self.stds, 1.0)
        scores: Reals = (values[:, None] - self.means) / stds
        exponents: Reals = np.log(self.weights) - np.sum(scores**2 / 2 + np.log(stds), axis=-1)
        return np.asarray(np.logaddexp.reduce(exponents, axis=1))


def build_prior(specimen: Specimen) -> GaussianMixture:
    """Return the broad prior first, then the specimen's `material` or the catalogue's of like density."""
    is_orthotropic = specimen.is_orthotropic
    if specimen.material:
        weights_by_material = {specimen.material: 1.0}
    else:
        log_density_errors = {
            material: math.log(material.density_kg_m3 / specimen.density_kg_m3) / TYPICAL_LOG_DENSITY_STD
            for material in MATERIALS.values()
            if material.is_orthotropic == is_orthotropic
        }
        weights_by_material = {
            material: math.exp(-(error**2) / 2)
            for material, error in log_density_errors.items()
            if abs(error) < 3
        }
    weights = np.array(list(weights_by_material.values()))
    weights = np.append(1.0, TYPICAL_WEIGHT * weights / max(1.0, weights.sum()))
    means = [to_parameters(material, is_orthotropic) for material in weights_by_material]
    return GaussianMixture(
        weights / weights.sum(),
        np.array([BROAD_MEANS[is_orthotropic], *means]),
        np.array([BROAD_STDS[is_orthotropic]] + [TYPICAL_STDS[is_orthotropic]] * len(means)),
    )


def to_parameters(material: Material, is_orthotropic: bool) -> Reals:
    q11_pa, q22_pa, q12_pa, q66_pa = material.stiffnesses_pa.tolist()
    log_ratios = np.log([q22_pa / q11_pa, q66_pa / material.young_pa]) * is_orthotropic
    log_specific_modulus = math.log(material.young_pa / material.density_kg_m3)
    return np.array([log_specific_modulus, *log_ratios, q12_pa / math.sqrt(q11_pa * q22_pa), 0.0])


def compute_specific_moduli(parameters: Reals, is_orthotropic: bool) -> Reals:
    """Return E_x, E_y and G over the density, in m2/s2, along the last axis."""
    young: Reals = np.exp(parameters[..., LOG_SPECIFIC_MODULUS])
    young_y: Reals = young * np.exp(parameters[..., LOG_Y_RATIO])
    if is_orthotropic:
        shear: Reals = young * np.exp(parameters[..., LOG_SHEAR_RATIO])
    else:
        shear = young / (2 + 2 * parameters[..., POISSON])
    return np.stack([young, young_y, shear], axis=-1)


def to_material(parameters: Reals, is_orthotropic: bool, density_kg_m3: float) -> Material:
    young_pa, young_y_pa, shear_pa = (
        density_kg_m3 * compute_specific_moduli(parameters, is_orthotropic)
    ).tolist()
    return Material(
        density_kg_m3=density_kg_m3,
        young_pa=young_pa,
        poisson=float(parameters[POISSON]) * math.sqrt(young_pa / young_y_pa),
        young_y_pa=young_y_pa if is_orthotropic else None,
        shear_pa=shear_pa if is_orthotropic else None,
    )
