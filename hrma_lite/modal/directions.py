"""Transformation of mode shapes from the measured directions to the positive global axes.

A residue is the product of the mode shape at the excitation degree of freedom (DOF) and at the response DOF.
One of the two is fixed, so the residues are proportional to the shape at the roving DOF; by reciprocity,
either can rove. An estimator identifies an FRF only by (hit.point, channel.name), so each direction at a
point is passed to it under a distinct point label.
"""

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from hrma_lite.modal.motion import group_reference_channels
from hrma_lite.modal.shapes import DERIVATIVE_ORDER, compute_modal_mass, normalise_modal_mass
from hrma_lite.model.frf_model import FrfModel
from hrma_lite.model.geometry import (
    AXES,
    Axis,
    Direction,
    Point,
    Roving,
    get_axis,
    get_sign,
    infer_channel_axes,
)
from hrma_lite.model.hit import Hit
from hrma_lite.model.result import Mode, Result, ShapeValue

MAX_RANK_ONE_RESIDUAL = 0.02  # of a mode's energy; noise alone gives far less in a reported mode
MIN_DIRECTION_COSINE = 1e-6  # a smaller direction cosine counts as orthogonal
ROVING_OPTIONS: tuple[Roving, ...] = ("hammer", "sensor")

type FrfKey = tuple[str, str]  # (point label, channel name), as passed to an estimator


@dataclass(frozen=True)
class FrfDirections:
    """The directions of the roving and the fixed transducer of one FRF."""

    roving_direction: Direction | None
    fixed_direction: Direction | None
    sensor_name: str  # the channel name, or "" for each axis of a roving multi-axis sensor


@dataclass(frozen=True)
class _FrfMetadata:
    """Metadata of one FRF: one channel of the hits that share a point and directions."""

    point: str
    channel: str
    directions_by_roving: dict[Roving, FrfDirections]
    calibrated_unit: str  # empty unless the force is in N too
    is_first_sensor: bool


def get_sensor_directions(hit: Hit) -> list[Direction | None]:
    """Return each response channel's direction, as specified or else as inferred from its name."""
    inferred_axes = infer_channel_axes([channel.name for channel in hit.channels])
    return [channel.direction or inferred_axes.get(channel.name) for channel in hit.channels]


def get_frf_directions(hit: Hit, roving: Roving) -> list[FrfDirections]:
    """Return the FRF directions of each response channel. `roving` is the default for `hit.roving`."""
    hammer_direction, sensor_directions = hit.force_channel.direction, get_sensor_directions(hit)
    names = [channel.name for channel in hit.channels]
    if (hit.roving or roving) == "hammer":
        return [
            FrfDirections(hit.direction or hammer_direction, direction, name)
            for direction, name in zip(sensor_directions, names, strict=True)
        ]
    channel_counts_by_axis = Counter(get_axis(direction) for direction in sensor_directions if direction)
    if len(channel_counts_by_axis) < 2:
        return [
            FrfDirections(hit.direction or direction, hammer_direction, name)
            for direction, name in zip(sensor_directions, names, strict=True)
        ]
    return [
        FrfDirections(
            direction,
            hammer_direction,
            "" if direction and channel_counts_by_axis[get_axis(direction)] == 1 else name,
        )
        for direction, name in zip(sensor_directions, names, strict=True)
    ]


def describe_frf(result: Result, dofs: Container[tuple[str, str, Axis]], hit: Hit, channel: str) -> FrfModel:
    """Return the directions and shape weights of the FRF of one channel of `hit`.

    `dofs` are the (point, channel, axis) of the result's shapes. The weights are empty if the shapes have no
    component in the FRF's direction.
    """
    names = [hit_channel.name for hit_channel in hit.channels]
    channel_directions = get_frf_directions(hit, result.roving)
    directions = channel_directions[names.index(channel)]
    channels = [
        name
        for name, other_directions in zip(names, channel_directions, strict=True)
        if other_directions.sensor_name == directions.sensor_name
    ]
    reoriented_channels = [_format_reference_name(name, directions.fixed_direction) for name in channels]
    if any((hit.point, name, axis) in dofs for name in reoriented_channels for axis in AXES):
        channels = reoriented_channels
    point = next((point for point in result.points if point.name == hit.point), Point(hit.point))
    cosines = zip(AXES, point.get_unit_vector(directions.roving_direction), strict=True)
    return FrfModel(
        point=hit.point,
        channel=channel,
        direction=directions.roving_direction,
        fixed_direction=directions.fixed_direction,
        weights=tuple(
            (name, axis, get_sign(directions.fixed_direction) * cosine)
            for axis, cosine in cosines
            for name in channels
            if abs(cosine) > MIN_DIRECTION_COSINE and (hit.point, name, axis) in dofs
        ),
    )


class DirectionMap:
    """Direction handling around an estimator: call `label_hit` before it and `restore_result` after."""

    def __init__(self, points: Iterable[Point] = (), driving_point: str | None = None) -> None:
        self.driving_key: FrfKey | None = None  # of the latest restored result
        self._points = {point.name: point for point in points}
        self._driving_point = driving_point
        self._labels: dict[tuple[object, ...], str] = {}
        self._frf_metadata: dict[FrfKey, _FrfMetadata] = {}
        self._specified_roving: Roving | None = None
        self._fixed_axes: dict[str, Axis] = {}

    def label_hit(self, hit: Hit) -> Hit:
        """Return `hit` with a point label that is unique to its point and directions.

        Its `roving` is "sensor" whenever the ratios between channels may vary from point to point.
        """
        specified_roving = hit.roving or ("hammer" if hit.direction else None)
        self._specified_roving = self._specified_roving or specified_roving
        sensor_directions = get_sensor_directions(hit)
        label = self._get_point_label(hit, sensor_directions)
        directions_by_roving = {roving: get_frf_directions(hit, roving) for roving in ROVING_OPTIONS}
        first_channel_name = hit.channels[0].name
        for row, channel in enumerate(hit.channels):
            is_calibrated = hit.force_channel.unit == "N" and channel.unit in DERIVATIVE_ORDER
            self._frf_metadata[label, channel.name] = _FrfMetadata(
                point=hit.point,
                channel=self._resolve_channel_name(
                    channel.name,
                    directions_by_roving[specified_roving][row].fixed_direction if specified_roving else None,
                ),
                directions_by_roving={
                    roving: directions[row] for roving, directions in directions_by_roving.items()
                },
                calibrated_unit=channel.unit if is_calibrated else "",
                is_first_sensor=row == 0 or bool(infer_channel_axes([first_channel_name, channel.name])),
            )
        is_multi_axis = len({get_axis(direction) for direction in sensor_directions if direction}) > 1
        return dataclasses.replace(
            hit, point=label, roving=specified_roving or ("sensor" if is_multi_axis else None)
        )

    def restore_result(self, result: Result) -> Result:
        """Return `result` with the original point names and with shapes along the global axes.

        Shapes are mass-normalised if there is a calibrated driving-point measurement.
        """
        roving, roving_warning = self._infer_roving(result.modes)
        modes = list(result.modes)
        driving_key, axis_warning = self._find_driving_point_frf(modes, roving)
        if driving_key:
            modes = [
                normalise_modal_mass(mode, driving_key, self._frf_metadata[driving_key].calibrated_unit)
                for mode in modes
            ]
        warnings = [*result.warnings, *filter(None, [roving_warning, axis_warning])]
        if self._driving_point is not None:
            warnings += _list_normalisation_warnings(modes, self._driving_point, bool(driving_key))
        if not all(self._is_identity_mapping(frf_key, roving) for frf_key in self._frf_metadata):
            modes = [self._transform_to_global_axes(mode, roving) for mode in modes]
        if driving_key:
            modes = _set_modal_masses(modes, self._frf_metadata[driving_key].channel)
        self.driving_key = driving_key
        return dataclasses.replace(result, modes=tuple(modes), warnings=tuple(warnings), roving=roving)

    def _get_point_label(self, hit: Hit, sensor_directions: Sequence[Direction | None]) -> str:
        key = (hit.point, hit.direction, hit.force_channel.direction, *filter(None, sensor_directions))
        if key not in self._labels:
            label = f"{hit.point} {hit.direction}" if hit.direction else hit.point
            while label in self._labels.values():
                label += "'"
            self._labels[key] = label
        return self._labels[key]

    def _resolve_channel_name(self, name: str, fixed_direction: Direction | None) -> str:
        """Return the channel name to report. A fixed transducer on a new axis is a separate reference."""
        if fixed_direction is None:
            return name
        axis = get_axis(fixed_direction)
        is_reoriented = self._fixed_axes.setdefault(name, axis) != axis
        return _format_reference_name(name, fixed_direction) if is_reoriented else name

    def _infer_roving(self, modes: Sequence[Mode]) -> tuple[Roving, str]:
        """Return the roving transducer, and a warning if it is inferred and affects the shapes."""
        frf_directions = [metadata.directions_by_roving["hammer"] for metadata in self._frf_metadata.values()]
        sensor_axes = {
            get_axis(directions.fixed_direction)
            for directions in frf_directions
            if directions.fixed_direction
        }
        if self._specified_roving or not sensor_axes:
            return self._specified_roving or "hammer", ""
        if len({get_axis(directions.roving_direction) for directions in frf_directions}) > 1:
            return "hammer", ""
        sensor_dofs = {
            (directions.sensor_name, get_axis(directions.fixed_direction)) for directions in frf_directions
        }
        if len(sensor_dofs) > len({directions.sensor_name for directions in frf_directions}):
            return "sensor", ""  # a channel was reoriented
        if len(sensor_axes) == 1:  # equivalent by reciprocity, so choose the known direction
            return "hammer" if any(
                directions.roving_direction for directions in frf_directions
            ) else "sensor", ""
        if len({metadata.point for metadata in self._frf_metadata.values()}) == 1 or not modes:
            return "sensor", ""
        if np.median([_compute_rank_one_residual(mode) for mode in modes]) > MAX_RANK_ONE_RESIDUAL:
            return "sensor", (
                "The sensor's axes change their proportions from point to point, so it is taken to have "
                "roved; if the hammer did, say so with --roving hammer."
            )
        return "hammer", (
            "The sensor's axes keep their proportions from point to point, so the hammer is taken to have "
            "roved; if the sensor did, say so with --roving sensor."
        )

    def _find_driving_point_frf(self, modes: Sequence[Mode], roving: Roving) -> tuple[FrfKey | None, str]:
        """Return the key of the driving-point FRF or None, and a warning if its axis is inferred."""
        candidates = {
            frf_key: metadata.directions_by_roving[roving]
            for frf_key, metadata in self._frf_metadata.items()
            if metadata.point == self._driving_point
            and metadata.calibrated_unit
            and (metadata.is_first_sensor or not metadata.directions_by_roving[roving].sensor_name)
        }
        axes = {frf_key: get_axis(directions.roving_direction) for frf_key, directions in candidates.items()}
        if any(directions.fixed_direction for directions in candidates.values()):
            collinear_keys = (
                key for key in candidates if axes[key] == get_axis(candidates[key].fixed_direction)
            )
            return next(collinear_keys, None), ""
        if len(set(axes.values())) < 2 or not modes:
            return next(iter(candidates), None), ""
        frf_key = max(
            candidates,
            key=lambda frf_key: (round(_compute_phase_consistency(modes, frf_key), 1), axes[frf_key]),
        )
        return frf_key, (
            f"Nothing gives the direction of what stayed at {self._driving_point!r}. For mass normalisation "
            f"it is taken to be {axes[frf_key]}, along which the residues there agree best in sign."
        )

    def _is_identity_mapping(self, frf_key: FrfKey, roving: Roving) -> bool:
        """Return whether the FRF is already along +Z under its original point and channel names."""
        metadata = self._frf_metadata[frf_key]
        directions = metadata.directions_by_roving[roving]
        point = self._points.get(metadata.point, Point(metadata.point))
        is_along_z = point.get_unit_vector(directions.roving_direction) == (0, 0, 1)
        return (
            frf_key == (metadata.point, metadata.channel)
            and is_along_z
            and get_sign(directions.fixed_direction) == 1
        )

    def _transform_to_global_axes(self, mode: Mode, roving: Roving) -> Mode:
        """Return `mode` with its shape projected onto the global axes and renormalised."""
        # Hits in opposite directions at one point measure the same DOF, so they are averaged.
        measurements_by_dof: dict[tuple[str, str, Axis], list[tuple[complex, str]]] = defaultdict(list)
        for value in mode.shape:
            metadata = self._frf_metadata[value.point, value.channel]
            directions = metadata.directions_by_roving[roving]
            signed_value = (
                get_sign(directions.roving_direction)
                * get_sign(directions.fixed_direction)
                * complex(value.re, value.im)
            )
            reference = _format_reference_name(directions.sensor_name, directions.fixed_direction)
            measurements_by_dof[metadata.point, reference, get_axis(directions.roving_direction)].append(
                (signed_value, metadata.channel)
            )
        components: dict[tuple[str, str, Axis], list[tuple[float, str, complex]]] = defaultdict(list)
        for (name, sensor, local_axis), measurements in measurements_by_dof.items():
            mean = sum(signed_value for signed_value, _ in measurements) / len(measurements)
            cosines = self._points.get(name, Point(name)).get_unit_vector(local_axis)
            for axis, cosine in zip(AXES, cosines, strict=True):
                if abs(cosine) > MIN_DIRECTION_COSINE:
                    components[name, sensor, axis].append((abs(cosine), measurements[0][1], cosine * mean))
        if not components:
            return mode
        values = np.array(
            [sum(component for *_, component in contributions) for contributions in components.values()]
        )
        peak_value = values[np.nan_to_num(np.abs(values)).argmax()]
        scale = 1.0 if mode.shape_scaling == "mass" else float(abs(peak_value)) or 1.0
        sign = -1 if peak_value.real < 0 else 1
        shape = [
            ShapeValue(
                name, max(contributions, key=lambda component: component[0])[1], value.real, value.imag, axis
            )
            for ((name, _, axis), contributions), value in zip(
                components.items(), (values * sign / scale).tolist(), strict=True
            )
        ]
        return dataclasses.replace(
            mode,
            shape=tuple(shape),
            amplitude=mode.amplitude * scale,
            phase_rad=float(np.angle(sign * np.exp(1j * mode.phase_rad))),
        )


def _list_normalisation_warnings(
    modes: Sequence[Mode], driving_point: str, has_driving_frf: bool
) -> list[str]:
    """Return a warning that names the modes that are not mass-normalised, if there are any."""
    frequencies = ", ".join(f"{mode.frequency_hz:.5g}" for mode in modes if mode.shape_scaling != "mass")
    if not frequencies:
        return []
    if has_driving_frf:
        return [
            f"The shapes at {frequencies} Hz are not mass-normalised and have no modal mass: the driving "
            f"point {driving_point!r} barely moves in them. Measure again with another driving point."
        ]
    return [
        f"The shapes are not mass-normalised: that needs a hit at the driving point "
        f"{driving_point!r} along the sensor's axis, a force in N and a calibrated response."
    ]


def _set_modal_masses(modes: Sequence[Mode], driving_channel: str) -> list[Mode]:
    """Return `modes` with their modal masses. Only the driving channel's reference has unit modal mass."""
    references = (channels for channels in group_reference_channels(modes) if driving_channel in channels)
    channels = next(references, ())
    return [
        dataclasses.replace(
            mode, modal_mass_kg=compute_modal_mass(value for value in mode.shape if value.channel in channels)
        )
        if mode.shape_scaling == "mass"
        else mode
        for mode in modes
    ]


def _format_reference_name(channel: str, fixed_direction: Direction | None) -> str:
    return f"{channel} ({get_axis(fixed_direction)})"


def _compute_phase_consistency(modes: Sequence[Mode], frf_key: FrfKey) -> float:
    """Return |sum r| / sum |r| over the residues r of all modes in one FRF.

    It is 1 if all have the same phase, as at a driving point, where each is a squared shape value.
    """
    residues = [
        np.exp(1j * mode.phase_rad) * complex(value.re, value.im)
        for mode in modes
        for value in mode.shape
        if (value.point, value.channel) == frf_key
    ]
    return float(abs(sum(residues)) / (sum(map(abs, residues)) or 1))


def _compute_rank_one_residual(mode: Mode) -> float:
    """Return the energy fraction of the (points, channels) residue matrix beyond its rank-one part.

    With a fixed sensor the matrix has rank one.
    """
    rows = {name: row for row, name in enumerate(dict.fromkeys(value.point for value in mode.shape))}
    columns = {
        name: column_index
        for column_index, name in enumerate(dict.fromkeys(value.channel for value in mode.shape))
    }
    residues = np.zeros((len(rows), len(columns)), complex)
    for value in mode.shape:
        residues[rows[value.point], columns[value.channel]] = complex(value.re, value.im)
    energies = np.linalg.svd(np.nan_to_num(residues), compute_uv=False) ** 2
    return float(1 - energies[0] / energies.sum()) if energies.any() else 0.0
