"""The fit of a material's parameters to measured modes that are paired with theoretical ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hrma_lite.model.arrays import Indices, Reals
from hrma_lite.model.result import Mode
from hrma_lite.plate.parameters import LOWER_LIMITS, UPPER_LIMITS, GaussianMixture, build_prior
from hrma_lite.plate.regression import LinearPosterior, linearise, solve_linear_model
from hrma_lite.plate.specimen import Specimen
from hrma_lite.plate.spectrum import Spectrum

# The relative scatter of real frequencies about theory, and the prior probability of each level.
SCATTER_LEVELS = np.array([0.001, 0.0025, 0.006, 0.015, 0.035])
BAR_SCATTER_WEIGHTS = np.array([0.35, 0.35, 0.24, 0.05, 0.01])
ISOTROPIC_SCATTER_WEIGHTS = np.array([0.15, 0.2, 0.35, 0.25, 0.05])
ORTHOTROPIC_SCATTER_WEIGHTS = np.array([0.07, 0.08, 0.2, 0.45, 0.2])


@dataclass(frozen=True, eq=False)
class FrequencyFit:
    """The posterior for measured mode `measured_indices[k]` being mode `theory_indices[k]` of `spectrum`."""

    spectrum: Spectrum
    measured_indices: Indices
    theory_indices: Indices
    posterior: LinearPosterior
    parameters: Reals  # the posterior mean, within the limits
    log_hz: Reals  # of all modes of `spectrum`, at `parameters`
    jacobian: Reals  # of the paired log frequencies


class FrequencyFitter:
    """Fits the undamped frequencies of `modes`, without the sensor's mass where that is known."""

    def __init__(self, specimen: Specimen, modes: Sequence[Mode]) -> None:
        self.specimen, self.modes, self.prior = specimen, modes, build_prior(specimen)
        self.log_hz: Reals = np.log(
            [
                math.hypot(mode.unloaded_frequency_hz or mode.frequency_hz, mode.decay_per_s / math.tau)
                for mode in modes
            ]
        )
        stds = [
            (mode.unloaded_frequency_std_hz or mode.frequency_std_hz) / mode.frequency_hz for mode in modes
        ]
        self.measurement_stds: Reals = np.nan_to_num(stds, posinf=0.0)
        if specimen.is_orthotropic:
            self._scatter_weights = ORTHOTROPIC_SCATTER_WEIGHTS
        else:
            self._scatter_weights = BAR_SCATTER_WEIGHTS if specimen.bar else ISOTROPIC_SCATTER_WEIGHTS

    def fit_pairs(
        self,
        spectrum: Spectrum,
        measured_indices: Indices,
        theory_indices: Indices,
        parameters: Reals,
        prior: GaussianMixture | None = None,
    ) -> FrequencyFit:
        """Return the result of one Gauss-Newton step from `parameters`."""
        log_hz, full_jacobian = linearise(spectrum.compute_log_hz, parameters)
        jacobian = full_jacobian[theory_indices]
        observations: Reals = self.log_hz[measured_indices] - log_hz[theory_indices] + jacobian @ parameters
        variances = self.measurement_stds[measured_indices] ** 2 + spectrum.model_stds[theory_indices] ** 2
        posterior = solve_linear_model(
            jacobian,
            observations,
            prior or self.prior,
            SCATTER_LEVELS[:, None] ** 2 + variances,
            self._scatter_weights,
        )
        new_parameters: Reals = posterior.mean.clip(LOWER_LIMITS, UPPER_LIMITS)
        new_log_hz: Reals = log_hz + full_jacobian @ (new_parameters - parameters)
        return FrequencyFit(
            spectrum, measured_indices, theory_indices, posterior, new_parameters, new_log_hz, jacobian
        )
