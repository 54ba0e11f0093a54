"""Merging of the components of several set-ups, with their shapes scaled at the reference sensors."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hrma_lite.identify.ambient.assumptions import SETUP_DRIFT
from hrma_lite.identify.ambient.recording import AmbientRecord, RecordResult
from hrma_lite.identify.ambient.references import check_references, infer_references, make_negative_aliases
from hrma_lite.identify.ambient.selection import ComponentEstimate
from hrma_lite.identify.hypotheses import Alternative
from hrma_lite.modal.pairing import pair_modes
from hrma_lite.modal.shapes import compute_mac, compute_phase_collinearity, make_mode
from hrma_lite.model.arrays import Reals
from hrma_lite.model.geometry import get_axis, get_sign, infer_channel_axes
from hrma_lite.model.result import Mode
from hrma_lite.model.settings import Band

MIN_REFERENCE_RATIO = 0.03  # of a set-up's largest value; smaller references give no reliable scale
MAX_Z_SCORE = 3.0  # between two observations of one component


@dataclass(frozen=True)
class MergedComponent:
    """A component merged over all set-ups. `reason` says why it is not a mode, and is None for a mode."""

    mode: Mode
    reason: Alternative | None


@dataclass(frozen=True, eq=False)
class _Observation:
    """A component as estimated in one record."""

    record: AmbientRecord
    estimate: ComponentEstimate

    def get_sensor_values(self, references: Sequence[str]) -> dict[tuple[str, str], complex]:
        """Return the shape by (point, channel). A reference has the point "", so it is common to records."""
        names = _get_channel_names(self.record)
        sensors = [
            next((("", alias) for alias in aliases if alias in references), (self.record.point, aliases[0]))
            for aliases in zip(names, make_negative_aliases(names), strict=True)
        ]
        return dict(zip(sensors, self.estimate.shape.tolist(), strict=True))


def _get_channel_names(record: AmbientRecord) -> list[str]:
    return [channel.name for channel in record.channels]


def _infer_setup_references(record_results: Sequence[RecordResult]) -> list[str]:
    groups = _group_observations(record_results, ())
    complete_groups = [
        group
        for group in groups
        if sum(not observation.estimate.reason for observation in group) == len(record_results)
    ]
    shapes = [[observation.estimate.shape for observation in group] for group in complete_groups]
    return infer_references(
        [_get_channel_names(record_result.record) for record_result in record_results], shapes
    )


def merge_setups(
    record_results: Sequence[RecordResult], bands: Sequence[Band], references: Sequence[str]
) -> tuple[list[MergedComponent], list[str]]:
    """Return the components within `bands` in ascending frequency, and warnings about their shapes."""
    check_references(
        references, [_get_channel_names(record_result.record) for record_result in record_results]
    )
    accepted_results = [record_result for record_result in record_results if record_result.report.accepted]
    points = {record_result.record.point for record_result in accepted_results}
    warnings = []
    if len(points) > 1 and not references:
        references = _infer_setup_references(accepted_results)
        warnings.append(
            f"The set-ups are scaled at channels {', '.join(references)}, which seem to have stayed in place."
            if references
            else "No sensors were seen to stay in place, so each set-up's shape has a scale and sign of its "
            "own. If some did, name them with --reference."
        )
    components, unscaled_hz, incomplete_hz = [], [], []
    for group in _group_observations(accepted_results, references):
        component, is_scaled = _merge_observations(group, references)
        if any(band.contains_frequency(component.mode.frequency_hz) for band in bands):
            components.append(component)
            if not component.reason:
                if references and not is_scaled:
                    unscaled_hz.append(component.mode.frequency_hz)
                if len({observation.record.point for observation in group}) < len(points):
                    incomplete_hz.append(component.mode.frequency_hz)
    for frequencies_hz, template in (
        (unscaled_hz, "At {} Hz the references hardly move, so the scale between the set-ups is unsure."),
        (incomplete_hz, "The modes at {} Hz do not show in every set-up, so their shapes have gaps."),
    ):
        if frequencies_hz:
            warnings.append(template.format(", ".join(f"{value:.4g}" for value in sorted(frequencies_hz))))
    return sorted(components, key=lambda component: component.mode.frequency_hz), warnings


def _group_observations(
    record_results: Sequence[RecordResult], references: Sequence[str]
) -> list[list[_Observation]]:
    """Return the observations of each component, at most one a record. Accepted modes are assigned first."""
    groups: list[list[_Observation]] = []
    for is_mode in (True, False):
        for record_result in record_results:
            observations = [
                _Observation(record_result.record, estimate)
                for estimate in record_result.estimates
                if (not estimate.reason) == is_mode
            ]
            costs = np.array(
                [
                    [_compute_pairing_cost(observation, group, references) for group in groups]
                    for observation in observations
                ]
            )
            pairs = pair_modes(costs.reshape(len(observations), len(groups)))
            for row, column in pairs.items():
                groups[column].append(observations[row])
            groups += [[observation] for row, observation in enumerate(observations) if row not in pairs]
    return groups


def _compute_pairing_cost(
    candidate: _Observation, group: Sequence[_Observation], references: Sequence[str]
) -> float:
    """Return the cost of adding `candidate` to `group`; negative if they may be the same component."""
    if any(observation.record is candidate.record for observation in group):
        return 1.0
    representative = min(
        group,
        key=lambda observation: (bool(observation.estimate.reason), observation.estimate.std_per_s.imag),
    )
    estimate_a, estimate_b = candidate.estimate, representative.estimate
    combined_std = math.hypot(
        estimate_a.std_per_s.imag, estimate_b.std_per_s.imag, SETUP_DRIFT * estimate_a.pole_per_s.imag
    )
    cost = ((estimate_a.pole_per_s - estimate_b.pole_per_s).imag / combined_std / MAX_Z_SCORE) ** 2 - 1
    if cost >= 0:
        return 1.0
    cost += (math.log(estimate_a.pole_per_s.real / estimate_b.pole_per_s.real) / MAX_Z_SCORE) ** 2
    values_a, values_b = candidate.get_sensor_values(references), representative.get_sensor_values(references)
    if len(common_sensors := [sensor for sensor in values_a if sensor in values_b]) > 1:
        cost += 0.8 * (
            1 - compute_mac(*np.array([(values_a[key], values_b[key]) for key in common_sensors]).T)
        )
    return cost


def _merge_observations(
    group: Sequence[_Observation], references: Sequence[str]
) -> tuple[MergedComponent, bool]:
    """Return the merged component, and whether all its set-ups could be scaled to one another."""
    best_estimate = max(group, key=lambda observation: observation.estimate.probability).estimate
    reason, probability = best_estimate.reason, best_estimate.probability
    if sum(observation.estimate.reason is Alternative.CONFIRMED_TONE for observation in group) >= max(
        1, sum(not observation.estimate.reason for observation in group)
    ):
        reason, probability = (
            Alternative.CONFIRMED_TONE,
            min(observation.estimate.probability for observation in group),
        )
    estimates = [observation.estimate for observation in group if observation.estimate.reason == reason]
    poles = np.array([estimate.pole_per_s for estimate in estimates])
    stds = np.array([estimate.std_per_s for estimate in estimates])
    # The error of a decay rate is proportional to it, so a linear mean would favour small values.
    log_decay, relative_std = _compute_weighted_mean(np.log(-poles.real), stds.real / -poles.real)
    angular_frequency, angular_frequency_std = _compute_weighted_mean(poles.imag, stds.imag)
    values, is_scaled = _merge_shapes(group, references)
    values_by_dof = {}
    for observation in sorted(group, key=lambda observation: observation.record.point):
        axes_by_name = infer_channel_axes([channel.name for channel in observation.record.channels])
        for channel, sensor in zip(
            observation.record.channels, observation.get_sensor_values(references), strict=True
        ):
            values_by_dof[observation.record.point, channel.name] = (
                values[sensor],
                channel.direction or axes_by_name.get(channel.name),
            )
    mode = make_mode(
        complex(-math.exp(log_decay), angular_frequency),
        frequency_std_hz=angular_frequency_std / math.tau,
        decay_std_per_s=relative_std * math.exp(log_decay),
        frf_keys=list(values_by_dof),
        residues=np.array([value * get_sign(direction) for value, direction in values_by_dof.values()]),
        force_scaled=False,
        snr_db=10 * math.log10(best_estimate.snr),
    )
    shape = [
        dataclasses.replace(value, direction=get_axis(direction))
        for value, (_, direction) in zip(mode.shape, values_by_dof.values(), strict=True)
    ]
    mode = dataclasses.replace(mode, shape=tuple(shape), probability=probability)
    if is_scaled and len({point for point, _ in values_by_dof}) > 1:
        collinearity = compute_phase_collinearity(mode.shape_vector)
        mode = dataclasses.replace(mode, shape_scaling="reference", phase_collinearity=collinearity)
    return MergedComponent(mode, reason), is_scaled


def _merge_shapes(
    group: Sequence[_Observation], references: Sequence[str]
) -> tuple[dict[tuple[str, str], complex], bool]:
    """Return each sensor's SNR-weighted mean value, and whether all set-ups could be scaled.

    A set-up with no sensor in common with the others is normalised to a maximum of 1.
    """
    pending_observations = sorted(group, key=lambda observation: -observation.estimate.snr)
    sums: dict[tuple[str, str], complex] = {}
    weights: dict[tuple[str, str], float] = {}
    is_scaled = True
    while pending_observations:
        observation = next(
            (
                observation
                for observation in pending_observations
                if sums.keys() & observation.get_sensor_values(references).keys()
            ),
            pending_observations[0],
        )
        pending_observations.remove(observation)
        shape = observation.get_sensor_values(references)
        scale = 1 / max(shape.values(), key=abs)
        common_sensors = [sensor for sensor in shape if sensor in sums]
        setup_values = np.array([scale * shape[sensor] for sensor in common_sensors])
        merged_values = np.array([sums[sensor] / weights[sensor] for sensor in common_sensors])
        # Scale by the ratio of norms, since least squares would shrink a noisy set-up.
        if inner_product := np.vdot(setup_values, merged_values):
            scale *= (
                inner_product
                / abs(inner_product)
                * np.linalg.norm(merged_values)
                / np.linalg.norm(setup_values)
            )
        is_scaled &= not sums or bool(np.linalg.norm(setup_values) > MIN_REFERENCE_RATIO)
        for sensor, value in shape.items():
            sums[sensor] = sums.get(sensor, 0) + observation.estimate.snr * scale * value
            weights[sensor] = weights.get(sensor, 0) + observation.estimate.snr
    return {sensor: sums[sensor] / weights[sensor] for sensor in sums}, is_scaled


def _compute_weighted_mean(values: Reals, stds: Reals) -> tuple[float, float]:
    """Return the inverse-variance mean and its standard error, inflated if chi-squared is excessive."""
    weights = np.maximum(stds, 1e-12) ** -2.0
    mean = float(np.average(values, weights=weights))
    reduced_chi_squared = float(weights @ (values - mean) ** 2) / max(1, len(values) - 1)
    return mean, math.sqrt(max(1.0, reduced_chi_squared) / weights.sum())
