"""Universal File (UFF) export: units (dataset 164), settings (151), geometry, modes (55) and FRFs (58)."""

import itertools
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hrma_lite.dsp.frf import PointFrf, compute_point_frf
from hrma_lite.dsp.pulse import find_hit_pulse
from hrma_lite.formats.export.tables import list_settings
from hrma_lite.formats.export.uff_modes import ExportedShape, FixedNodes, ShapeExporter, get_driving_direction
from hrma_lite.formats.native.hit_file import read_hit, write_hit
from hrma_lite.modal.directions import FrfDirections, get_frf_directions
from hrma_lite.modal.wireframe import build_wireframe
from hrma_lite.model.geometry import (
    AXES,
    GLOBAL_AXES,
    Direction,
    Point,
    get_axis,
    get_sign,
)
from hrma_lite.model.hit import Hit
from hrma_lite.model.result import Mode, Result
from hrma_lite.model.scratch_file import get_scratch_directory

type Dataset = dict[str, Any]
type PointSequences = Sequence[Sequence[str]]

MAX_RECORD_BYTES = 80
CONTINUATION_MARK = " / more in 151"
MAX_TRACE_NODES = 250
MAX_EXCITED_BANDWIDTH_RATIO = 1.5  # above this multiple of the excited bandwidth, an FRF is only noise
QUANTITY_CODES = {"m": 8, "m/s": 11, "m/s2": 12}
SHELL_ELEMENTS = {3: 91, 4: 94}  # FE descriptor by corner count


def write_uff(
    path: str | Path,
    result: Result,
    hits: Iterable[Hit] = (),
    lines: PointSequences = (),
    faces: PointSequences = (),
    *,
    scratch_directory: Path | None = None,
) -> None:
    """Write `result` to `path` as a Universal File.

    `hits` are the accepted hits, grouped by point; without them no FRFs are written. `lines` and `faces` are
    sequences of point names; by default, neighbouring points are connected. One point's hits at a time are
    buffered in `scratch_directory`, by default the temporary directory.
    """
    import pyuff

    points_by_name = {point.name: point for point in result.points}
    names = [
        *points_by_name,
        *(report.point for report in result.hits),
        *(value.point for mode in result.modes for value in mode.shape),
    ]
    points = [points_by_name.get(name, Point(name)) for name in dict.fromkeys(names)]
    node_numbers = _assign_node_numbers([point.name for point in points])
    fixed_nodes = FixedNodes(result, node_numbers)
    shape_exporter = ShapeExporter(result, node_numbers, fixed_nodes)
    Path(path).write_bytes(b"")
    file = pyuff.UFF(str(path))
    header_datasets = [
        _build_units_dataset(),
        *_build_settings_datasets(result),
        *_build_node_datasets(points, node_numbers, fixed_nodes),
        *_build_wireframe_datasets(points, node_numbers, lines, faces),
    ]
    for dataset in itertools.chain(
        header_datasets,
        (_build_mode_dataset(result, shape) for shape in shape_exporter.iter_shapes()),
        _build_frf_datasets(result, hits, node_numbers, fixed_nodes, scratch_directory),
    ):
        _append_dataset(file, dataset)


def _append_dataset(file: Any, dataset: Dataset) -> None:
    file.refresh = lambda: True  # pyuff would read the whole file again after each dataset
    file.write_datasets(dataset, mode="add")


def _assign_node_numbers(names: Sequence[str]) -> dict[str, int]:
    """Return each point's node number: its name if all names are numbers, else its 1-based index."""
    if all(name.isascii() and name.isdecimal() and name[0] != "0" and len(name) < 9 for name in names):
        return {name: int(name) for name in names}
    return {name: number for number, name in enumerate(names, 1)}


def _format_record(text: str) -> str:
    """Return `text` as one record of at most 80 UTF-8 bytes, truncated at a character boundary."""
    printable_text = "".join(character if character.isprintable() else " " for character in text)
    return " ".join(printable_text.split()).encode()[:MAX_RECORD_BYTES].decode(errors="ignore") or "NONE"


def _build_provenance_fields(result: Result) -> Dataset:
    """Return the ID lines that give the program version and the settings."""
    simulation_suffix = ", from simulated hits" if result.simulated else ""
    settings_lines = _wrap_settings(result)
    return {
        "id4": _format_record(f"hrma-lite {result.version}{simulation_suffix}"),
        "id5": settings_lines[0] + (CONTINUATION_MARK if len(settings_lines) > 1 else ""),
    }


def _wrap_settings(result: Result) -> list[str]:
    """Return the settings and the resolution limit as records with room for `CONTINUATION_MARK`, unsplit."""
    lines, options = [""], list(list_settings(result))
    if result.resolved_up_to_hz is not None:
        options.append(f"modes resolved up to {result.resolved_up_to_hz:.6g} Hz")
    for option in map(_format_record, options):
        joined_line = f"{lines[-1]} / {option}" if lines[-1] else option
        if len((joined_line + CONTINUATION_MARK).encode()) <= MAX_RECORD_BYTES:
            lines[-1] = joined_line
        else:
            lines.append(option)
    return lines


def _build_settings_datasets(result: Result) -> Iterator[Dataset]:
    """Yield a header (151) per line of settings, such as removed modes, if they exceed one ID line."""
    lines, program = _wrap_settings(result), _format_record(f"hrma-lite {result.version}")
    for line in lines if len(lines) > 1 else ():
        yield {
            "type": 151,
            "model_name": "Settings",
            "description": line,
            "db_app": program,
            "program": program,
        }


def _build_units_dataset() -> Dataset:
    factors = {"length": 1.0, "force": 1.0, "temp": 1.0, "temp_offset": 273.15}
    return {
        "type": 164,
        "units_code": 1,
        "units_description": "SI, from hrma-lite",
        "temp_mode": 1,
        **factors,
    }


def _build_node_datasets(
    points: Sequence[Point], node_numbers: dict[str, int], fixed_nodes: FixedNodes
) -> Iterator[Dataset]:
    """Yield the coordinate system (2420) and node (2411) datasets.

    System 1 is global. A point with local axes has a system whose number is its node number plus 1.
    A fixed transducer that is not at one of `points` has no known position, and is put at the origin.
    """
    if not points:
        return
    # Other programs need a position for every node. If no point has one, they are spaced 10 mm along X.
    has_positions = any(point.position_mm for point in points)
    positions_m = (
        np.array(
            [
                point.position_mm or (0 if has_positions else 10 * index, 0, 0)
                for index, point in enumerate(points)
            ]
        )
        / 1e3
    )
    systems = {1: np.vstack([GLOBAL_AXES, np.zeros(3)])}
    systems |= {
        node_numbers[point.name] + 1: np.vstack([point.axes, position_m])
        for point, position_m in zip(points, positions_m, strict=True)
        if point.axes
    }
    yield {
        "type": 2420,
        "CS_sys_labels": list(systems),
        "CS_types": [0] * len(systems),
        "CS_colors": [8] * len(systems),
        "CS_names": [f"CS{number}" for number in systems],
        "CS_matrices": list(systems.values()),
    }
    extra_nodes = sorted(set(fixed_nodes.nodes_by_name.values()).difference(node_numbers.values()))
    positions_m = np.vstack([positions_m, np.zeros((len(extra_nodes), 3))])
    displacement_systems = [node_numbers[point.name] + 1 if point.axes else 1 for point in points]
    yield {
        "type": 2411,
        "node_nums": [*(node_numbers[point.name] for point in points), *extra_nodes],
        "def_cs": [1] * len(positions_m),
        "disp_cs": displacement_systems + [1] * len(extra_nodes),
        "color": [1] * len(positions_m),
        **dict(zip("xyz", positions_m.T.tolist(), strict=True)),
    }


def _build_wireframe_datasets(
    points: Sequence[Point], node_numbers: dict[str, int], lines: PointSequences, faces: PointSequences
) -> Iterator[Dataset]:
    """Yield the trace line (82) and element (2412) datasets of the wireframe."""
    positioned_points = [point for point in points if point.position_mm]
    mesh = build_wireframe(positioned_points, lines, faces)
    mesh_node_numbers = [node_numbers[point.name] for point in positioned_points]
    traces: list[list[int]] = []
    for start, end in (
        (mesh_node_numbers[start_index], mesh_node_numbers[end_index])
        for start_index, end_index in mesh.edges
    ):
        if not traces or len(traces[-1]) + 3 > MAX_TRACE_NODES:
            traces.append([start, end])
        else:  # node 0 starts a new polyline
            traces[-1] += [end] if traces[-1][-1] == start else [0, start, end]
    for number, trace in enumerate(traces, 1):
        yield {"type": 82, "trace_num": number, "nodes": np.array(trace)}
    elements: dict[Any, Any] = {}
    for number, face in enumerate(mesh.faces if faces else (), 1):
        if descriptor := SHELL_ELEMENTS.get(len(face)):
            element = {"element_nums": number, "fe_descriptor": descriptor, "phys_table": 1, "mat_table": 1}
            connectivity = {
                "color": 7,
                "num_nodes": len(face),
                "nodes_nums": [mesh_node_numbers[index] for index in face],
            }
            elements.setdefault(descriptor, []).append(element | connectivity)
    if elements:
        yield {"type": 2412, **elements}


def _build_mode_dataset(result: Result, shape: ExportedShape) -> Dataset:
    """Return a dataset 55. That of an unknown shape has no nodes."""
    mode = result.modes[shape.mode_number - 1]
    rows_by_node = {node: row for row, node in enumerate(sorted({node for node, _ in shape.values}))}
    vectors = np.zeros((len(rows_by_node), 3), complex)
    for (node, axis), value in shape.values.items():
        vectors[rows_by_node[node], axis] = value
    scaling = f"Shape scaling: {mode.shape_scaling}" if shape.values else "No shape"
    title = f"Mode {shape.mode_number}: {mode.frequency_hz:.9g} Hz, damping {mode.damping_ratio:.5g}"
    validity = "; transfer FRFs only" if shape.is_scale_arbitrary else ""
    return {
        "type": 55,
        "id1": _format_record(f"{title}{validity}"),
        "id2": _format_record(f"Channel {', '.join(shape.channels)}"),
        "id3": _format_record("; ".join([scaling, *_list_mode_flags(mode)])),
        **_build_provenance_fields(result),
        "analysis_type": 3,  # complex eigenvalue
        "data_ch": 2,  # three translations
        "spec_data_type": QUANTITY_CODES["m"],
        "load_case": shape.load_case,
        "mode_n": shape.mode_number,
        "eig": mode.pole_per_s,
        "modal_a": shape.modal_a,
        "modal_b": -mode.pole_per_s * shape.modal_a,
        "node_nums": list(rows_by_node),
        **dict(zip(("r1", "r2", "r3"), vectors.T, strict=True)),
    }


def _list_mode_flags(mode: Mode) -> list[str]:
    flags = {
        "not resolved": not mode.is_resolved,
        "kept by the user": mode.kept_by_user,
        "support mode": mode.kind == "support",
        "decay is an upper bound": mode.decay_upper_bound_per_s is not None,
    }
    return [label for label, is_set in flags.items() if is_set]


def _build_frf_datasets(
    result: Result,
    hits: Iterable[Hit],
    node_numbers: dict[str, int],
    fixed_nodes: FixedNodes,
    scratch_directory: Path | None,
) -> Iterator[Dataset]:
    """Yield a dataset 58 per FRF."""
    default_fixed_direction = get_driving_direction(result)
    roving_prefix, fixed_prefix = ("rsp", "ref") if result.roving == "sensor" else ("ref", "rsp")
    force_hits = filter(lambda hit: hit.force is not None, hits)
    for frf, directions in _compute_frfs(force_hits, result, scratch_directory):
        motion_unit, _, force_unit = frf.unit.rpartition("/")
        yield {
            "type": 58,
            "id1": _format_record(f"Point {frf.point}"),
            "id2": _format_record(f"Channel {frf.channel}"),
            **_build_provenance_fields(result),
            "func_type": 4,
            f"{fixed_prefix}_node": fixed_nodes.get_node(frf.channel),
            f"{fixed_prefix}_dir": _encode_direction(directions.fixed_direction or default_fixed_direction),
            f"{roving_prefix}_node": node_numbers.get(frf.point, 0),
            f"{roving_prefix}_dir": _encode_direction(directions.roving_direction),
            "abscissa_spacing": 1,
            "abscissa_spec_data_type": 18,
            "abscissa_axis_units_lab": "Hz",
            "ordinate_spec_data_type": QUANTITY_CODES.get(motion_unit, 0),
            "ordinate_axis_units_lab": motion_unit or "NONE",
            "orddenom_spec_data_type": 13,
            "orddenom_axis_units_lab": force_unit or "NONE",
            "x": frf.frequency_hz,
            "data": frf.measured,
        }


def _encode_direction(direction: Direction | None) -> int:
    """Return the UFF direction code: 1, 2 or 3 for X, Y or Z, negated for the opposite direction."""
    return get_sign(direction) * (AXES.index(get_axis(direction)) + 1)


def _compute_frfs(
    hits: Iterable[Hit], result: Result, scratch_directory: Path | None
) -> Iterator[tuple[PointFrf, FrfDirections]]:
    """Yield the averaged FRF and its directions for each point, channel and direction.

    A point's hits are buffered on disk, because each channel and direction needs a pass over them.
    """
    with tempfile.TemporaryDirectory(dir=scratch_directory or get_scratch_directory()) as directory:
        # Unlike a loop, map keeps no hit in memory after it has been stored.
        paths = (Path(directory, str(number)) for number in itertools.count())
        buffered_hits = map(_buffer_hit, hits, paths, itertools.repeat(result))
        for _, group in itertools.groupby(buffered_hits, key=lambda hit: hit.point):
            point_hits = list(group)
            for channel, directions in dict.fromkeys(
                frf_key for hit in point_hits for frf_key in hit.frf_keys
            ):
                matching_hits = [hit for hit in point_hits if (channel, directions) in hit.frf_keys]
                files, range_hz = [hit.file for hit in matching_hits], (0.0, matching_hits[0].high_hz)
                yield (
                    compute_point_frf(
                        map(read_hit, files), channel=channel, range_hz=range_hz, max_points=None
                    ),
                    directions,
                )
            for hit in point_hits:
                hit.file.unlink()


@dataclass(frozen=True)
class _BufferedHit:
    file: Path
    point: str
    frf_keys: list[tuple[str, FrfDirections]]
    high_hz: float


def _buffer_hit(hit: Hit, file: Path, result: Result) -> _BufferedHit:
    """Write `hit` to `file` and return its point, FRF keys and upper frequency limit."""
    write_hit(file, hit)
    pulse = find_hit_pulse(hit)
    high_hz = hit.usable_hz[1] if hit.usable_hz else hit.rate_hz / 2
    high_hz = (
        min(high_hz, MAX_EXCITED_BANDWIDTH_RATIO * pulse.compute_bandwidth_hz() or high_hz)
        if pulse
        else high_hz
    )
    channel_names = [channel.name for channel in hit.channels]
    return _BufferedHit(
        file,
        hit.point,
        list(zip(channel_names, get_frf_directions(hit, result.roving), strict=True)),
        high_hz,
    )
