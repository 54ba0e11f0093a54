"""Mode shapes by UFF node, with the modal A from which other programs synthesise FRFs.

Their receptance between DOFs i and k is shape[i] shape[k] / (A (s - pole)) plus the conjugate term.
So the fixed transducers must be part of the shape, and each mode must be written once.
"""

import cmath
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hrma_lite.modal.motion import (
    ReferenceChannels,
    get_displacements,
    group_reference_channels,
    has_consistent_scaling,
    select_strongest_reference,
)
from hrma_lite.modal.shapes import DERIVATIVE_ORDER
from hrma_lite.model.geometry import AXES, Direction, get_axis, infer_channel_axes
from hrma_lite.model.result import Mode, Result

DEFAULT_DERIVATIVE_ORDER = DERIVATIVE_ORDER["m/s2"]  # of an uncalibrated response
MIN_DIRECTION_COSINE = 1e-6

type NodeDof = tuple[int, int]  # node number, and index of its local axis
type NodeShape = dict[NodeDof, complex]


@dataclass(frozen=True)
class ExportedShape:
    mode_number: int
    load_case: int
    channels: ReferenceChannels
    values: NodeShape  # empty if the shape is unknown
    modal_a: complex = 0j  # 0 without a force
    is_scale_arbitrary: bool = False  # no driving point relates the fixed transducers to the other nodes


class FixedNodes:
    """The nodes of the fixed transducers: the driving point's for the first, and new nodes for the others."""

    def __init__(self, result: Result, node_numbers: dict[str, int]) -> None:
        self.nodes_by_name: dict[str, int] = {}
        self._is_sensor_roving = result.roving == "sensor"
        self._driving_node = node_numbers.get(result.settings.driving_point or "")
        self._unused_nodes = itertools.count(max(node_numbers.values(), default=0) + 1)

    def get_node(self, channel: str) -> int:
        """Return the node of the fixed transducer of the FRFs of `channel`."""
        name = "" if self._is_sensor_roving else channel
        if name not in self.nodes_by_name:
            same_sensor_nodes = (
                node for other, node in self.nodes_by_name.items() if infer_channel_axes([name, other])
            )
            node = next(same_sensor_nodes, None) if self.nodes_by_name else self._driving_node
            self.nodes_by_name[name] = node or next(self._unused_nodes)
        return self.nodes_by_name[name]


class ShapeExporter:
    """Converts the shapes of one result. Construction assigns the fixed transducers' nodes."""

    def __init__(self, result: Result, node_numbers: dict[str, int], fixed_nodes: FixedNodes) -> None:
        self._modes, self._node_numbers = result.modes, node_numbers
        self._local_axes = {point.name: np.array(point.axes) for point in result.points if point.axes}
        self._references = group_reference_channels(result.modes)
        self._fixed_dofs: dict[str, NodeDof] = {}  # by shape channel
        self._derivative_orders: dict[str, int] = {}
        if any(mode.shape_scaling in ("force", "mass") for mode in result.modes):
            self._find_fixed_dofs(result, fixed_nodes)
        driving_frf = next((frf for frf in result.frfs if frf.is_driving_point), None)
        driving_channels = {channel for channel, *_ in driving_frf.weights} if driving_frf else set()
        self._driving_reference = next(
            (reference for reference in self._references if driving_channels.intersection(reference)),
            self._references[0] if self._references else (),
        )

    def _find_fixed_dofs(self, result: Result, fixed_nodes: FixedNodes) -> None:
        frfs_by_channel = {channel: frf for frf in reversed(result.frfs) for channel, *_ in frf.weights}
        for channel in itertools.chain.from_iterable(self._references):
            frf = frfs_by_channel.get(channel)
            # A fixed transducer of unknown direction is along the hammer's at the driving point.
            axis = get_axis((frf.fixed_direction if frf else None) or get_driving_direction(result))
            self._fixed_dofs[channel] = (
                fixed_nodes.get_node(frf.channel if frf else channel),
                AXES.index(axis),
            )
            response_unit = frf.unit.rpartition("/")[0] if frf else ""
            self._derivative_orders[channel] = DERIVATIVE_ORDER.get(response_unit, DEFAULT_DERIVATIVE_ORDER)

    def iter_shapes(self) -> Iterator[ExportedShape]:
        """Yield each mode once, or once per load case if the references cannot be merged."""
        distinct_dofs = {self._fixed_dofs.get(reference[0]) for reference in self._references}
        has_shapes = bool(self._references) and all(map(has_consistent_scaling, self._modes))
        is_mergeable = not has_shapes or len(distinct_dofs) == len(self._references)
        load_cases = [self._references] if is_mergeable else [[reference] for reference in self._references]
        for load_case, references in enumerate(load_cases, 1):
            channels = tuple(itertools.chain.from_iterable(references))
            for number, mode in enumerate(self._modes, 1):
                if not has_shapes:
                    yield ExportedShape(number, load_case, channels, {})
                elif not self._fixed_dofs:
                    yield ExportedShape(number, load_case, channels, self._get_shape(mode, channels))
                else:
                    yield ExportedShape(number, load_case, channels, *self._merge_shapes(mode, references))

    def _get_shape(self, mode: Mode, reference: ReferenceChannels) -> NodeShape:
        """Return the measured components of the reference's shape, along each node's local axes."""
        shape: NodeShape = {}
        for name, displacement in get_displacements(mode, reference).items():
            values = displacement.tolist()
            if (axes := self._local_axes.get(name)) is not None:
                local_values = axes @ np.nan_to_num(displacement)
                is_measured = np.abs(local_values) > MIN_DIRECTION_COSINE * np.abs(local_values).max()
                values = np.where(is_measured, local_values, np.nan).tolist()
            node = self._node_numbers[name]
            shape |= {(node, axis): value for axis, value in enumerate(values) if value == value}
        return shape

    def _merge_shapes(
        self, mode: Mode, references: Sequence[ReferenceChannels]
    ) -> tuple[NodeShape, complex, bool]:
        """Return the shape with its fixed DOFs, modal A, and whether their scale is arbitrary."""
        is_normalised = mode.shape_scaling == "mass" and self._driving_reference in references
        base = self._driving_reference if is_normalised else select_strongest_reference(mode, references)
        shape = self._get_shape(mode, base)
        participations: dict[NodeDof, complex] = {}  # receptance residue per unit shape value
        for reference in sorted(references, key=lambda reference: reference != base):
            values = self._get_shape(mode, reference)
            shared_dofs = [dof for dof in values if dof in shape]
            energy = sum(abs(shape[dof]) ** 2 for dof in shared_dofs)
            ratio = sum(shape[dof].conjugate() * values[dof] for dof in shared_dofs) / (energy or 1)
            shape |= {dof: value / ratio for dof, value in values.items() if ratio and dof not in shape}
            for channel in reference:
                derivative_gain = mode.pole_per_s ** self._derivative_orders[channel]
                participation = mode.residue_factor * ratio / derivative_gain / 2
                participations.setdefault(self._fixed_dofs[channel], participation)
        driving_dof = next((dof for dof, value in participations.items() if value and shape.get(dof)), None)
        if driving_dof:
            modal_a = shape[driving_dof] / participations[driving_dof]
        else:
            modal_a = 1 / (max(map(abs, participations.values())) or 1)
        shape |= {dof: modal_a * value for dof, value in participations.items() if not shape.get(dof)}
        # SDynPy does not conjugate A in the conjugate term, which is right only for a real A.
        sign = 1 if modal_a.real > -abs(modal_a.imag) else -1
        rotation = cmath.sqrt(sign * abs(modal_a) / modal_a)
        return (
            {dof: rotation * value for dof, value in shape.items()},
            sign * abs(modal_a),
            driving_dof is None,
        )


def get_driving_direction(result: Result) -> Direction | None:
    """Return the axis of the mass-normalising FRF, which is the default for the fixed transducers."""
    return next((get_axis(frf.direction) for frf in result.frfs if frf.is_driving_point), None)
