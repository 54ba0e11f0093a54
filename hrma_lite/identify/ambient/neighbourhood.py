"""The local model of one spectral component among its neighbours, in a weighted sum of the channels.

Any such sum of a linear structure's responses has a spectrum of skewed Lorentzians on a smooth background,
for any correlation of the forces. The weights therefore set a component's SNR, but cannot create one.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hrma_lite.identify.ambient import assumptions
from hrma_lite.identify.ambient.profiles import ComponentProfiles
from hrma_lite.identify.ambient.scan import maximise_rayleigh_quotient
from hrma_lite.identify.ambient.spectra import (
    CrossSpectra,
    add_diagonal_loading,
    compute_weighted_cross_spectrum,
    unpack_real_part,
)
from hrma_lite.identify.ambient.whittle import AMPLITUDE, ComponentPrior, WhittleFit
from hrma_lite.model.arrays import Complexes, Reals

MAX_RANGE_RATIO = 1.6  # the fit range lies within this factor of the component's frequency
UNIFORM_CELL_COUNT = 24  # across that range, in addition to those concentrated at each component
CELLS_PER_NEPER = 2.5  # of distance from a component
MAX_NEIGHBOUR_COUNT = 8
NULL_WEIGHT = 10.0  # weight of a neighbour's power relative to noise, to separate close modes
# Diagonal loading of the interference. Under a single force all channels are coherent, and unloaded weights
# would cancel a mode's own flanks, leaving a peak that looks like a tone or a hump.
INTERFERENCE_LOADING = 0.2
MIN_LEVEL_QUANTILE = 0.3  # of the model's cells; lower levels get no more weight in the interference
INPUT_CHANNEL_RATIO = 4.0  # mirrored over direct residue, above which a channel is an input with shape 0
# Displacement and acceleration peaks are tilted by the powers -1 and 3 of frequency.
TILT_MEAN, TILT_STD = 2.0, 2.0


@dataclass(frozen=True, eq=False, kw_only=True)
class SpectralComponent:
    """A mode or a tone. `width_hz` is its half-width at half power: the decay rate over 2 pi."""

    centre_hz: float
    width_hz: float
    weights: Reals
    is_tone: bool = False
    snr: float = 1.0  # its height over that of the background and neighbours, in the weighted sum
    dispersion: float = 1.0
    fit_range: float = assumptions.MAX_FIT_RANGE  # half-widths on each side
    centre_std_hz: float = math.inf
    log_width_std: float = math.inf

    def compute_change_hz(self, refitted_component: SpectralComponent) -> float:
        """Return the sum of the absolute changes in centre and half-width."""
        centre_change_hz = abs(refitted_component.centre_hz - self.centre_hz)
        return centre_change_hz + abs(refitted_component.width_hz - self.width_hz)


def compute_apparent_width_hz(spectra: CrossSpectra, component: SpectralComponent) -> float:
    """Return the component's half-width in Hz, broadened by the cell width."""
    cell = spectra.find_cell(component.centre_hz)
    return math.hypot(component.width_hz, (spectra.edges_hz[cell + 1] - spectra.edges_hz[cell]) * 0.8)


def compute_peak_ods(spectra: CrossSpectra, component: SpectralComponent) -> Complexes:
    """Return the (channel_count,) operating deflection shape (ODS) at the component's peak.

    It is scaled so that its square is the area of a component with that peak height.
    """
    width_hz = compute_apparent_width_hz(spectra, component)
    first_cell, last_cell = (spectra.find_cell(component.centre_hz + sign * width_hz) for sign in (-1, 1))
    peak_cell = spectra.merge_cells(np.array([first_cell, last_cell + 1]))
    cross_spectrum = compute_weighted_cross_spectrum(peak_cell.power[0].astype(float), component.weights)
    profile = ComponentProfiles(peak_cell, [component.centre_hz], [component.is_tone])
    height = profile.compute_values(
        np.array([component.centre_hz]), np.array([component.width_hz])
    ).real.item()
    return np.asarray(
        cross_spectrum / math.sqrt(abs(cross_spectrum.real @ component.weights * height) + 1e-300)
    )


class ComponentNeighbourhood:
    """The cells around a central component, merged where the spectrum is smooth. Fits list it first."""

    def __init__(
        self,
        spectra: CrossSpectra,
        component: SpectralComponent,
        ods_by_component: dict[SpectralComponent, Complexes],
    ) -> None:
        """Select the fit range and neighbours. `ods_by_component` holds all other components."""
        self.width_hz = compute_apparent_width_hz(spectra, component)
        half_range_hz = component.fit_range * self.width_hz
        low_hz = max(component.centre_hz - half_range_hz, component.centre_hz / MAX_RANGE_RATIO)
        high_hz = min(component.centre_hz + half_range_hz, component.centre_hz * MAX_RANGE_RATIO)

        def affects_range(neighbour: SpectralComponent) -> bool:
            """Return whether `neighbour` matters; a distant tail is as smooth as the background."""
            distance_hz = max(low_hz - neighbour.centre_hz, neighbour.centre_hz - high_hz, 0.0)
            height = neighbour.snr / (1 + (distance_hz / compute_apparent_width_hz(spectra, neighbour)) ** 2)
            return distance_hz < (high_hz - low_hz) / 3 and height > 0.1

        candidates = sorted(
            filter(affects_range, ods_by_component),
            key=lambda neighbour: abs(neighbour.centre_hz - component.centre_hz),
        )
        if len(candidates) > MAX_NEIGHBOUR_COUNT:
            max_half_range_hz = max(
                0.8 * abs(candidates[MAX_NEIGHBOUR_COUNT].centre_hz - component.centre_hz), half_range_hz / 4
            )
            low_hz = max(low_hz, component.centre_hz - max_half_range_hz)
            high_hz = min(high_hz, component.centre_hz + max_half_range_hz)
        self.neighbours = list(filter(affects_range, candidates))[: 2 * MAX_NEIGHBOUR_COUNT]
        self.fit_range = (high_hz - low_hz) / 2 / self.width_hz
        self._neighbour_ods = np.reshape(
            [ods_by_component[neighbour] for neighbour in self.neighbours], (-1, len(component.weights))
        )
        self._widths_hz = np.array(
            [compute_apparent_width_hz(spectra, neighbour) for neighbour in self.neighbours]
        )
        first_cell, last_cell = spectra.find_cell(low_hz), spectra.find_cell(high_hz)
        first_cell, last_cell = (
            max(0, min(first_cell, last_cell - 8)),
            min(len(spectra.counts) - 1, max(last_cell, first_cell + 8)),
        )
        edges_hz = spectra.edges_hz[first_cell : last_cell + 2]
        offsets_hz = edges_hz[:, None] - [member.centre_hz for member in (component, *self.neighbours)]
        density = 1 / np.hypot(offsets_hz, [self.width_hz, *self._widths_hz]).min(axis=1)
        cumulative_cell_counts = np.cumsum(
            (CELLS_PER_NEPER * density + UNIFORM_CELL_COUNT / np.ptp(edges_hz)) * np.gradient(edges_hz)
        )
        bounds = np.union1d(
            np.unique(cumulative_cell_counts.astype(int), return_index=True)[1], [len(edges_hz) - 1]
        )
        cells = spectra.merge_cells(first_cell + bounds)
        self.cells = replace(
            cells, power=add_diagonal_loading(cells.power.astype(float), assumptions.SENSOR_ERROR_FRACTION)
        )

    @property
    def counts_per_width(self) -> float:
        return float(self.cells.counts.sum() / np.ptp(self.cells.edges_hz) * self.width_hz)

    def compute_weighted_spectrum(self, weights: Reals) -> tuple[Reals, Reals]:
        """Return `weights` rescaled to give a spectrum of order 1, and that (cell_count,) spectrum."""
        power = self.cells.power @ weights @ weights
        scale = math.exp(np.log(power).mean())
        return weights / math.sqrt(scale), power / scale

    def build_component_prior(self, component: SpectralComponent, power: Reals) -> ComponentPrior:
        """Return the component's prior; that of its width is common to all modes, or all tones."""
        is_in_peak = np.abs(self.cells.centres_hz - component.centre_hz) <= self.width_hz
        is_in_peak[self.cells.find_cell(component.centre_hz)] = True
        amplitude = math.sqrt(
            power[is_in_peak].mean() * math.pi * self.width_hz * component.snr / (1 + component.snr)
        )
        median_width_ratio, log_width_std = (
            (assumptions.MEDIAN_TONE_JITTER, assumptions.LOG_TONE_JITTER_STD)
            if component.is_tone
            else (assumptions.MEDIAN_DAMPING_RATIO, assumptions.LOG_DAMPING_STD)
        )
        return ComponentPrior(
            initial_values=np.array([amplitude, 0, component.centre_hz, math.log(component.width_hz)]),
            mean=np.array(
                [
                    amplitude,
                    amplitude**2 * _compute_skew_mean(component),
                    component.centre_hz,
                    math.log(median_width_ratio * component.centre_hz),
                ]
            ),
            std=np.array(
                [
                    amplitude,
                    amplitude**2 * _compute_skew_std(component, component.snr),
                    2 * self.width_hz,
                    log_width_std,
                ]
            ),
            is_tone=component.is_tone,
        )

    def build_neighbour_priors(
        self, weights: Reals, power: Reals, *, allow_pole_shift: bool = True
    ) -> list[ComponentPrior]:
        """Return each neighbour's prior, with an amplitude from its ODS projected on `weights`.

        This separates two modes at one frequency: weights that cancel the first still leave a peak.
        `allow_pole_shift` widens the priors, since the central component may have biased the neighbours'
        poles.
        """
        priors = []
        for neighbour, ods, width_hz in zip(
            self.neighbours, self._neighbour_ods, self._widths_hz, strict=True
        ):
            projected_amplitude = abs(ods @ weights) * math.sqrt(neighbour.snr / (1 + neighbour.snr))
            leakage_amplitude = math.sqrt(3 * assumptions.SENSOR_ERROR_FRACTION) * np.linalg.norm(
                ods * weights
            )
            area = projected_amplitude**2 + leakage_amplitude**2 + 1e-30
            observed_area = power[self.cells.find_cell(neighbour.centre_hz)] * math.pi * width_hz
            mean = np.array([0.75 * math.sqrt(area), 0, neighbour.centre_hz, math.log(neighbour.width_hz)])
            skew_std = area * _compute_skew_std(
                neighbour, area / max(observed_area - area, observed_area / (1 + neighbour.snr))
            )
            similarity = 0.0  # of this weighted sum to the neighbour's own
            if allow_pole_shift:
                similarity = min(1.0, abs(ods @ weights) ** 2 / observed_area) ** 2
            centre_std_hz = min(width_hz, math.hypot(neighbour.centre_std_hz, similarity * width_hz))
            log_width_std = min(0.7, math.hypot(neighbour.log_width_std, similarity))
            std = np.array(
                [
                    math.hypot(0.35 * projected_amplitude, leakage_amplitude, 1e-15),
                    skew_std,
                    centre_std_hz,
                    log_width_std,
                ]
            )
            priors.append(ComponentPrior(mean, mean, std, neighbour.is_tone))
        return priors

    def estimate_shape(self, weights: Reals, fit: WhittleFit) -> Complexes:
        """Return the (channel_count,) residues of the central pole in the cross-spectra with the sum.

        The mirrored pole absorbs a channel that only excites the mode, such as a shaker's signal.
        """
        design_matrix = np.hstack(
            [fit.profiles, fit.profiles.conj(), np.vander(np.linspace(-1, 1, len(fit.model)), 2)]
        )
        scale = np.sqrt(self.cells.counts / fit.model)
        design_matrix = design_matrix * scale[:, None]
        norms = np.linalg.norm(design_matrix, axis=0)
        design_matrix /= norms
        normal_matrix = design_matrix.conj().T @ design_matrix + 0.02 * np.eye(len(norms))
        cross_spectrum = compute_weighted_cross_spectrum(self.cells.power, weights) * scale[:, None]
        residues = np.linalg.solve(normal_matrix, design_matrix.conj().T @ cross_spectrum) / norms[:, None]
        direct_residues, mirrored_residues = residues[0], residues[len(fit.parameters)]
        return np.asarray(
            np.where(
                np.abs(mirrored_residues) > INPUT_CHANNEL_RATIO * np.abs(direct_residues), 0, direct_residues
            )
        )

    def compute_optimal_weights(self, weights: Reals, fit: WhittleFit) -> Reals:
        """Return the weights that maximise the central component's signal-to-interference ratio."""
        shape = self.estimate_shape(weights, fit)
        signal_matrix = np.outer(shape, shape.conj()).real
        return maximise_rayleigh_quotient(signal_matrix, self._estimate_interference(fit))[1]

    def compute_nulling_weights(self, fit: WhittleFit, ods: Complexes) -> Reals:
        """Return the weights that maximise the power at the central peak while cancelling `ods`."""
        profile = fit.profiles[:, 0].real
        peak_matrix = np.tensordot(
            self.cells.counts * profile / fit.model, unpack_real_part(self.cells.power), 1
        )
        noise_matrix = self._estimate_interference(fit)
        ods_matrix = np.outer(ods, ods.conj()).real
        noise_matrix = noise_matrix + 1e3 * ods_matrix / np.trace(np.linalg.solve(noise_matrix, ods_matrix))
        return maximise_rayleigh_quotient(peak_matrix, add_diagonal_loading(noise_matrix, 1e-8))[1]

    def _estimate_interference(self, fit: WhittleFit) -> Reals:
        """Return the mean cross-spectral matrix, weighted as in the likelihood, plus neighbour terms."""
        # An antiresonance would dominate the mean, and the next weights would deepen it until the background
        # explains the peak. So a cell's level excludes the skew, and has a floor.
        levels = np.maximum(fit.model, fit.background + fit.profiles.real @ fit.parameters[:, AMPLITUDE] ** 2)
        levels = np.maximum(levels, np.quantile(levels, MIN_LEVEL_QUANTILE))
        cell_weights = self.cells.counts / levels
        noise_matrix = np.tensordot(cell_weights, unpack_real_part(self.cells.power), 1)
        power_fractions = fit.parameters[0, AMPLITUDE] ** 2 * fit.profiles[:, 0].real / levels
        signal_fractions = np.array([neighbour.snr / (1 + neighbour.snr) for neighbour in self.neighbours])
        neighbour_weights = (
            NULL_WEIGHT
            * signal_fractions
            * np.maximum((cell_weights * power_fractions**2) @ fit.profiles[:, 1:].real, 0)
        )
        neighbour_matrix = ((self._neighbour_ods.T * neighbour_weights) @ self._neighbour_ods.conj()).real
        noise_matrix = add_diagonal_loading(noise_matrix, INTERFERENCE_LOADING)
        return add_diagonal_loading(noise_matrix + neighbour_matrix, 1e-8)


def _compute_skew_mean(component: SpectralComponent) -> float:
    """Return the prior mean of a component's skew, relative to its area."""
    return 0.0 if component.is_tone else -TILT_MEAN * component.width_hz / component.centre_hz


def _compute_skew_std(component: SpectralComponent, snr: float) -> float:
    """Return the prior standard deviation of the relative skew, from correlated forces and spectral tilt."""
    if component.is_tone:
        return 1e-9
    return math.hypot(
        2 * assumptions.FORCE_COHERENCY / math.sqrt(snr), TILT_STD * component.width_hz / component.centre_hz
    )
