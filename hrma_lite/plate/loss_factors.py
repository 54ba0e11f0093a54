"""A material's loss factors from those of its modes, by energy weighting.

A mode's loss factor is the mean of the moduli's, weighted by the strain energy that each stores (McIntyre
and Woodhouse, Acta Metall. 36, 1988), plus the support's, whose decay rate is taken as constant.
"""

import math

import numpy as np

from hrma_lite.model.arrays import Reals
from hrma_lite.model.material_fit import MaterialConstant
from hrma_lite.plate.frequency_fit import FrequencyFit, FrequencyFitter
from hrma_lite.plate.parameters import LOG_SHEAR_RATIO, LOG_Y_RATIO, GaussianMixture
from hrma_lite.plate.regression import LinearPosterior, solve_linear_model
from hrma_lite.plate.specimen import Specimen

SCATTER_LEVELS = np.array([0.02, 0.08, 0.2, 0.5])
SCATTER_WEIGHTS = np.array([0.15, 0.3, 0.4, 0.15])
PRIOR_STD_RATIO = 5.0  # of the median loss factor
MAX_STD_RATIO = 0.3  # of the prior's; above it the modes say too little
SUPPORT_STD_RATIO = 0.7  # of the lowest decay rate, which bounds the support's
GRAIN_RULE_STRENGTH = 0.98  # odds of 99 to 1 that the stiffer axis has the lower loss factor
MIN_CONTRAST_RATIO = 0.2  # a smaller relative difference between the axes is little evidence


def list_loss_factor_keys(specimen: Specimen) -> list[str]:
    if not specimen.is_orthotropic:
        return ["loss_factor"]
    return ["loss_factor", *([] if specimen.bar else ["loss_factor_y"]), "loss_factor_shear"]


def estimate_loss_factors(fitter: FrequencyFitter, fit: FrequencyFit) -> dict[str, MaterialConstant]:
    """Return the loss factors that apply to the specimen, by key."""
    keys = list_loss_factor_keys(fitter.specimen)
    solution = _solve_loss_factors(fitter, fit)
    if solution is None:
        return dict.fromkeys(keys, MaterialConstant(reason="the record is too short to show a decay"))
    posterior, prior_std = solution
    stds: Reals = np.sqrt(np.diag(posterior.covariance))
    support_stds: Reals = np.abs(posterior.covariance[-1]) / stds[-1]
    constants = {}
    for key, value, std, support_std in zip(
        keys, posterior.mean.tolist(), stds.tolist(), support_stds, strict=False
    ):
        if std > MAX_STD_RATIO * prior_std:
            constants[key] = MaterialConstant(reason="the paired modes depend too little on it")
        elif value < std:
            reason = f"below {100 * (max(value, 0) + 2 * std):.2g} %, and hidden by other losses"
            constants[key] = MaterialConstant(reason=reason)
        else:
            source = "the support’s loss" if 2 * support_std**2 > std**2 else "the scatter between modes"
            constants[key] = MaterialConstant(value, std, source)
    return constants


def compute_grain_log_odds(fitter: FrequencyFitter, fit: FrequencyFit) -> float:
    """Return the log evidence of an orthotropic plate's damping for `fit`.

    Wood and composites lose less along their stiffer axis, which tells apart two pairings whose frequencies
    are the same.
    """
    solution = _solve_loss_factors(fitter, fit)
    if solution is None:
        return 0.0
    posterior, _ = solution
    contrast = np.array([-1, 1, 0, 0])
    variance = (
        contrast @ posterior.covariance @ contrast + (MIN_CONTRAST_RATIO * posterior.mean[:2].mean()) ** 2
    )
    agreement = math.erf(contrast @ posterior.mean / math.sqrt(2 * variance))
    return math.log1p(GRAIN_RULE_STRENGTH * agreement * math.tanh(-fit.parameters[LOG_Y_RATIO]))


def _solve_loss_factors(fitter: FrequencyFitter, fit: FrequencyFit) -> tuple[LinearPosterior, float] | None:
    """Return the posterior of the loss factors and the support's decay rate, and the former's prior std."""
    keys = list_loss_factor_keys(fitter.specimen)
    paired_modes = [fitter.modes[index] for index in fit.measured_indices]
    rows = [
        row
        for row, mode in enumerate(paired_modes)
        if mode.decay_upper_bound_per_s is None and mode.decay_per_s > 0
    ]
    if not rows:
        return None
    decays_per_s = np.array([paired_modes[row].decay_per_s for row in rows])
    decay_stds_per_s = np.nan_to_num([paired_modes[row].decay_std_per_s for row in rows], posinf=0.0)
    loss_per_decay_s: Reals = np.exp(-fitter.log_hz[fit.measured_indices[rows]]) / math.pi
    # An energy fraction is twice the derivative of the log frequency by the log modulus.
    y_fractions, shear_fractions = (
        2 * fit.jacobian[rows][:, [LOG_Y_RATIO, LOG_SHEAR_RATIO]].T * fitter.specimen.is_orthotropic
    )
    fractions = {
        "loss_factor": 1 - y_fractions - shear_fractions,
        "loss_factor_y": y_fractions,
        "loss_factor_shear": shear_fractions,
    }
    design = np.column_stack([*(fractions[key] for key in keys), loss_per_decay_s])
    loss_factors: Reals = decays_per_s * loss_per_decay_s
    median = float(np.median(loss_factors))
    prior = GaussianMixture(
        np.ones(1),
        np.array([[median] * len(keys) + [0.0]]),
        np.array([[PRIOR_STD_RATIO * median] * len(keys) + [SUPPORT_STD_RATIO * decays_per_s.min()]]),
    )
    variances: Reals = (
        np.outer(SCATTER_LEVELS, loss_factors) ** 2 + (decay_stds_per_s * loss_per_decay_s) ** 2
    )
    return solve_linear_model(
        design, loss_factors, prior, variances, SCATTER_WEIGHTS
    ), PRIOR_STD_RATIO * median
