"""From each hit's estimates to modes, with their residues per unit force at each location."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hrma_lite.identify.impact.likelihood.linear_algebra import compute_power
from hrma_lite.identify.impact.likelihood.scatter import MIN_SHIFT_WIDTHS
from hrma_lite.identify.impact.preprocessing.free_decay import FreeDecay
from hrma_lite.identify.impact.results.frequency_scatter import (
    PoleOffsets,
    compute_setup_stds,
    estimate_scatter,
    pool_offsets,
)
from hrma_lite.identify.impact.results.mass_loading import MIN_POINT_COUNT, remove_mass_loading
from hrma_lite.identify.impact.results.sensor_consistency import (
    has_fixed_sensors,
    repair_sensor_faults,
    separate_repeated_modes,
)
from hrma_lite.identify.impact.results.subband_result import ColumnEstimates, Detection, gather_estimates
from hrma_lite.identify.impact.subbands.subband import group_by_hit, group_by_measurement
from hrma_lite.modal.shapes import make_mode
from hrma_lite.model.arrays import Complexes, Reals
from hrma_lite.model.result import AmplitudeDependence, Mode

type Location = tuple[str, str]  # point, channel
ONE_SIDED_95_PERCENT = 1.645


@dataclass(frozen=True)
class ModeSet:
    modes: Sequence[Mode] = ()
    faulty_locations: Sequence[Location] = ()


def build_modes(
    detections: Sequence[Detection], decays: Sequence[FreeDecay], locations: Sequence[Location]
) -> ModeSet:
    """Return the modes of accepted `detections`, which are in ascending frequency."""
    if not detections:
        return ModeSet()
    estimates = gather_estimates(detections, decays)
    poles = np.array([each.candidate.pole_per_s for each in detections], complex)
    hits, measurements = group_by_hit(decays), group_by_measurement(decays)
    hit_offsets = pool_offsets(estimates, hits)
    forces = np.array(
        [
            decay.compute_excitation(poles + offsets)
            for decay, offsets in zip(decays, hit_offsets.values_per_s, strict=True)
        ]
    )
    is_force_scaled = all(decay.pulse is not None for decay in decays)
    values, unloaded = estimates.values, None
    may_be_loaded = is_force_scaled and all(decay.roving != "hammer" for decay in decays)
    if may_be_loaded and len({decay.point for decay in decays}) >= MIN_POINT_COUNT:
        column_forces: Complexes = forces[hits.indices] + 1e-300
        is_softening = np.array([each.candidate.high_amplitude_shift_per_s.imag != 0 for each in detections])
        # Softening also lowers the frequency where the mode is strong.
        linear_offsets = PoleOffsets(hit_offsets.values_per_s, hit_offsets.precisions * ~is_softening)
        if unloaded := remove_mass_loading(poles, linear_offsets, values / column_forces, hits):
            values = unloaded.residues * column_forces
    residues, weights = _average_residues(values, estimates.precisions, forces, decays, locations)
    variances = np.array([each.subband.value_variances[each.candidate.row] for each in detections]) / (
        weights + 1e-6 * weights.max(axis=0) + 1e-300
    )
    shapes: list[list[Complexes]] = [[residue] for residue in residues.T]
    faulty_locations: list[Location] = []
    if all(decay.roving != "sensor" for decay in decays) and weights.any(axis=0).all():
        shapes, faulty_locations = _check_fixed_sensors(residues, variances, locations)
    offsets = pool_offsets(estimates, measurements)
    scatter_per_s = estimate_scatter(offsets)
    setup_stds_per_s = compute_setup_stds(offsets, scatter_per_s)
    poles += _compute_quick_updates(detections, estimates, poles)
    modes = []
    for index, detection in enumerate(detections):
        for shape in shapes[index]:
            mode = _make_mode(detection, complex(poles[index]), locations, shape, is_force_scaled)
            if measurements.count > 1:
                # In few measurements, peaks that do not overlap may be different modes.
                is_ambiguous = (
                    measurements.count < MIN_POINT_COUNT and scatter_per_s[index] > 2 * mode.decay_per_s
                )
                mode = dataclasses.replace(
                    mode,
                    frequency_scatter_hz=float(scatter_per_s[index]) / math.tau,
                    is_resolved=mode.is_resolved and not is_ambiguous,
                )
            if unloaded and unloaded.is_loaded[index]:
                mode = dataclasses.replace(
                    mode,
                    unloaded_frequency_hz=float(unloaded.poles_per_s[index].imag) / math.tau,
                    unloaded_frequency_std_hz=float(unloaded.stds_per_s[index]) / math.tau,
                )
            else:
                std_hz = max(mode.frequency_std_hz, float(setup_stds_per_s[index]) / math.tau)
                mode = dataclasses.replace(mode, frequency_std_hz=std_hz)
            modes.append(mode)
    return ModeSet(modes, faulty_locations)


def _make_mode(
    detection: Detection,
    pole: complex,
    locations: Sequence[Location],
    residues: Complexes,
    is_force_scaled: bool,
) -> Mode:
    candidate = detection.candidate
    decay_per_s, decay_std_per_s, shift = (
        -pole.real,
        candidate.std_per_s.real,
        candidate.high_amplitude_shift_per_s,
    )
    mode = make_mode(
        pole,
        frequency_std_hz=candidate.std_per_s.imag / math.tau,
        decay_std_per_s=decay_std_per_s,
        frf_keys=locations,
        residues=residues,
        force_scaled=is_force_scaled,
        snr_db=candidate.snr_db,
    )
    dependence = AmplitudeDependence(frequency_shift_hz=shift.imag / math.tau, decay_shift_per_s=-shift.real)
    is_too_slow = (
        decay_per_s < ONE_SIDED_95_PERCENT * decay_std_per_s
        and decay_per_s * detection.subband.duration_s < 1
    )
    return dataclasses.replace(
        mode,
        probability=candidate.probability,
        amplitude_dependence=dependence if abs(shift) > MIN_SHIFT_WIDTHS * decay_per_s else None,
        decay_upper_bound_per_s=decay_per_s + ONE_SIDED_95_PERCENT * decay_std_per_s if is_too_slow else None,
        is_resolved=candidate.is_resolved,
        kept_by_user=candidate.kept_by_user,
    )


def _compute_quick_updates(
    detections: Sequence[Detection], estimates: ColumnEstimates, poles: Complexes
) -> Complexes:
    """Return the first-order effect of the hits that were not fitted, within 3 stds and half a width."""
    information: Reals = np.sum(compute_power(estimates.values) * estimates.precisions, axis=0) + 1e-300
    steps: Complexes = estimates.pole_steps.sum(axis=0) / information
    limits: Reals = np.minimum([3 * abs(each.candidate.std_per_s) for each in detections], -poles.real / 2)
    return np.asarray(steps * np.minimum(1, limits / (np.abs(steps) + 1e-300)))


def _average_residues(
    values: Complexes,
    precisions: Reals,
    forces: Complexes,
    decays: Sequence[FreeDecay],
    locations: Sequence[Location],
) -> tuple[Complexes, Reals]:
    """Return (locations, modes) least-squares residues and weights; a weak or noisy hit has little effect."""
    rows_by_location = {location: row for row, location in enumerate(locations)}
    shape = (len(locations), values.shape[1])
    products, weights = np.zeros(shape, complex), np.zeros(shape)
    stops = np.cumsum([len(decay.channels) for decay in decays])[:-1]
    for decay, force, value, precision in zip(
        decays, forces, np.split(values, stops), np.split(precisions, stops), strict=True
    ):
        rows = [rows_by_location[decay.point, channel] for channel in decay.channels]
        if decay.pulse is None and weights[rows].any():
            # Without a force, a hit's level and phase are measured against the earlier hits at its point.
            earlier: Complexes = products[rows] / (weights[rows] + 1e-300)
            energies: Reals = np.sum(compute_power(earlier) * precision, axis=0)
            relative: Complexes = np.sum(earlier.conj() * value * precision, axis=0) / (energies + 1e-300)
            force = np.where(energies > 0, relative, 1)
        products[rows] += force.conj() * value * precision
        weights[rows] += compute_power(force) * precision
    return np.asarray(products / (weights + 1e-300)), weights


def _check_fixed_sensors(
    residues: Complexes, variances: Reals, locations: Sequence[Location]
) -> tuple[list[list[Complexes]], list[Location]]:
    """Return the residues of the one or more modes at each pole, and the locations with a sensor fault."""
    points, sensors = (np.unique(names, return_inverse=True)[1] for names in zip(*locations, strict=True))
    shape = (residues.shape[1], points.max() + 1, sensors.max() + 1)
    if min(shape[1:]) < 2 or len(locations) < shape[1] * shape[2]:
        return [[residue] for residue in residues.T], []
    matrices, noise = np.zeros(shape, complex), np.zeros(shape)
    matrices[:, points, sensors], noise[:, points, sensors] = residues.T, variances.T
    repaired = repair_sensor_faults(matrices, noise)
    if not has_fixed_sensors(repaired.values, noise):
        return [[residue] for residue in residues.T], []
    shapes = [
        [each[points, sensors] for each in separate_repeated_modes(*pair)]
        for pair in zip(repaired.values, noise, strict=True)
    ]
    return shapes, [locations[row] for row in np.flatnonzero(repaired.is_faulty[points, sensors]).tolist()]
