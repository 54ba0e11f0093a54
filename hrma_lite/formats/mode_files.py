"""Readers of saved modes: result documents, archives, and finite-element modes as UFF or CSV."""

import csv
import dataclasses
import itertools
import math
import re
from array import array
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from hrma_lite.formats import limits
from hrma_lite.formats.error_context import prefix_errors, wrap_parse_errors
from hrma_lite.formats.native.archive import is_archive, read_archive
from hrma_lite.formats.readers.uff_datasets import UNITS_DATASET, read_uff_datasets
from hrma_lite.formats.readers.uff_geometry import UffGeometry
from hrma_lite.modal.mode_set import ModeSet
from hrma_lite.modal.shared_shapes import MILLIMETRES_PER_UNIT
from hrma_lite.model.arrays import Complexes
from hrma_lite.model.errors import InputError
from hrma_lite.model.geometry import AXES, Point, get_axis, get_sign, parse_direction
from hrma_lite.model.result import SCHEMA_VERSION, Mode, Result
from hrma_lite.model.settings import Band

MIN_BYTES_PER_NODE = 100  # in dataset 2411
MIN_FREQUENCY_RATIO = 1e-4  # of the highest frequency; a solver returns rigid-body modes below it
MODE_DATASETS = (55, 2414)
GEOMETRY_DATASETS = (UNITS_DATASET, 15, 2411, 18, 2420)
HEADER_DATASET = 151
NORMAL_MODE_ANALYSIS, COMPLEX_MODE_ANALYSES = 2, (3, 7)
VECTOR_CHARACTERISTICS = (2, 3)  # three translations, without or with three rotations
DISPLACEMENT_RESULT = 8
UFF_SIGNATURE = re.compile(rb"\s*-1\s+\d+")
COLUMN_PATTERNS = {
    "mode": r"mode(_?(no|number|id))?",
    "frequency": r"freq(uency)?(_?hz)?",
    "node": r"(node|point)(_?(no|number|id|label))?",
    **{axis: rf"{axis}(_?(mm|cm|in|m))?" for axis in "xyz"},
    **{f"u{axis}": rf"[ud]_?{axis}|[ut]{number}" for number, axis in enumerate("xyz", 1)},
    **{name: name for name in ("direction", "re", "im", "damping_ratio", "shape_scaling", "version")},
}


@dataclasses.dataclass(frozen=True)
class ModeFileLimits:
    max_dataset_bytes: int = limits.MAX_LOADED_BYTES  # of one UFF dataset
    max_vector_count: int = 20_000_000  # modes times nodes
    max_document_bytes: int = 4 * limits.MAX_LOADED_BYTES


DEFAULT_LIMITS = ModeFileLimits()


class _DocumentHeader(msgspec.Struct):
    schema: int
    modes: msgspec.Raw


def load_result(path: str | Path) -> Result:
    """Return the result in a JSON result document or an .hrma archive."""
    path = Path(path)
    if is_archive(path):
        if (result := read_archive(path).result) is None:
            raise InputError(f"{path.name}: the archive holds no result; analyse it.")
        return result
    return _read_document(path, DEFAULT_LIMITS.max_document_bytes)


def _read_document(path: Path, max_bytes: int) -> Result:
    with prefix_errors(path.name):
        limits.check_size(path.stat().st_size, max_bytes, "the file", "analyse fewer modes")
        document = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
        try:
            if (schema := msgspec.json.decode(document, type=_DocumentHeader).schema) > SCHEMA_VERSION:
                raise InputError(f"the document has schema {schema}; update hrma-lite to read it.")
            result = msgspec.json.decode(document, type=Result)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise InputError(
                f"this is not a result document ({error}); export a test as JSON to get one."
            ) from None
        if not all(mode.frequency_hz > 0 for mode in result.modes):
            raise InputError("a mode's frequency_hz is not positive; export the result again.")
        return result


def load_modes(path: str | Path) -> ModeSet:
    """Return the modes in a result document, an archive, a UFF (dataset 55 or 2414) or a CSV file."""
    return load_modes_within(Path(path), DEFAULT_LIMITS)


def load_modes_within(path: Path, file_limits: ModeFileLimits) -> ModeSet:
    if (modes := read_mode_file(path, file_limits)) is None:
        raise InputError(
            f"{path.name} holds no modes; give a result document, an archive, a UFF file with dataset "
            "55 or 2414, or a CSV file with the columns mode and frequency_hz."
        )
    return modes


def read_mode_file(path: Path, file_limits: ModeFileLimits = DEFAULT_LIMITS) -> ModeSet | None:
    """Return the modes that `path` holds, or None if it is another kind of file, such as a recording."""
    if path.is_dir():
        return None
    if is_archive(path):
        result = read_archive(path).result
        return None if result is None else ModeSet.from_result(result)
    if path.suffix.lower() == ".json":
        return ModeSet.from_result(_read_document(path, file_limits.max_document_bytes))
    with prefix_errors(path.name):
        with path.open("rb") as file:
            first_bytes = file.read(limits.MAX_LINE_CHARACTERS)
        if UFF_SIGNATURE.match(first_bytes):
            return _read_uff_modes(path, file_limits.max_dataset_bytes, file_limits.max_vector_count)
        return _read_csv_modes(path, first_bytes.decode("utf-8-sig", "replace"), file_limits.max_vector_count)


def _make_mode(pole_per_s: complex) -> Mode:
    return Mode(
        frequency_hz=abs(pole_per_s.imag) / math.tau,
        frequency_std_hz=0.0,
        decay_per_s=0.0 - pole_per_s.real,
        decay_std_per_s=0.0,
        damping_ratio=(0.0 - pole_per_s.real) / (abs(pole_per_s) or 1),
    )


def _compute_pole(frequency_hz: float, damping_ratio: float) -> complex:
    return math.tau * max(frequency_hz, 0.0) * complex(-damping_ratio, 1)


def _check_vector_count(count: int, limit: int) -> None:
    limits.check_count(count, limit, "modes times nodes", "export fewer modes, or only the surface nodes")


def _build_mode_set(
    poles_per_s: Sequence[complex],
    points: Sequence[Point],
    shapes: Complexes,
    *,
    is_model: bool,
    has_unit: bool,
) -> ModeSet:
    """Return the elastic modes in ascending frequency, at the points for which they have values."""
    if not np.isfinite(poles_per_s).all() or np.isinf(shapes).any():
        raise InputError("a frequency or a shape value is not finite; export the modes again.")
    modes = list(map(_make_mode, poles_per_s))
    max_hz = max(mode.frequency_hz for mode in modes)
    indices = [index for index, mode in enumerate(modes) if mode.frequency_hz > MIN_FREQUENCY_RATIO * max_hz]
    if not indices:
        raise InputError("no mode has a positive frequency; export the elastic modes.")
    indices.sort(key=lambda index: modes[index].frequency_hz)
    rows = np.flatnonzero(np.isfinite(shapes).any(axis=(0, 2)))
    return ModeSet(
        modes=tuple(modes[index] for index in indices),
        points=tuple(points[row] for row in rows.tolist()),
        shapes=shapes[np.ix_(indices, rows)],
        bands=(Band(0, max_hz),) if is_model else (),  # a solver stops after a number of modes
        is_model=is_model,
        has_length_unit=has_unit,
    )


def _read_uff_modes(path: Path, max_dataset_bytes: int, max_vector_count: int) -> ModeSet | None:
    geometry = UffGeometry(max_node_count=max_dataset_bytes // MIN_BYTES_PER_NODE)
    entries: dict[tuple[int, complex], tuple[Any, Complexes]] = {}  # node numbers and vectors, by mode
    has_unit, is_model, removed_hz, vector_count = False, True, set(), 0
    dataset_types = (*MODE_DATASETS, *GEOMETRY_DATASETS, HEADER_DATASET)
    with path.open("rb") as file, wrap_parse_errors("UFF file"):
        for dataset in read_uff_datasets(file, dataset_types, max_dataset_bytes):
            has_unit |= dataset["type"] == UNITS_DATASET
            if dataset["type"] in GEOMETRY_DATASETS:
                geometry.add_dataset(dataset)
            if str(dataset.get("id4", dataset.get("program"))).startswith("hrma-lite"):
                settings = str(dataset.get("id5", dataset.get("description")))
                removed_hz |= set(map(float, re.findall(r"(?:^|/ )remove ([\d.e+]+)", settings)))
                is_model = False
            if dataset["type"] in MODE_DATASETS and (entry := _parse_mode_dataset(dataset)):
                entries.setdefault(entry[0], (dataset["node_nums"], entry[1]))  # the first load case
                vector_count += len(entry[1])
                _check_vector_count(vector_count, max_vector_count)
    if not entries:
        return None
    points = geometry.build_points()
    if not points:
        points = [
            Point(str(node)) for node in np.unique(np.concatenate([nodes for nodes, _ in entries.values()]))
        ]
    elif not has_unit:  # the reader has assumed metres
        points = [_scale_position(point, 1e-3) for point in points]
    _check_vector_count(len(entries) * len(points), max_vector_count)
    shapes = _assemble_uff_shapes(entries.values(), points)
    if not is_model:  # our export writes 0 for an axis that was not measured
        shapes[:, np.abs(shapes).max(axis=0, initial=0) == 0] = np.nan
    modes = _build_mode_set(
        [pole for _, pole in entries], points, shapes, is_model=is_model, has_unit=has_unit
    )
    return dataclasses.replace(modes, removed_hz=tuple(removed_hz))


def _scale_position(point: Point, scale: float) -> Point:
    x, y, z = point.position_mm or (0, 0, 0)
    return dataclasses.replace(point, x_mm=scale * x, y_mm=scale * y, z_mm=scale * z)


def _parse_mode_dataset(dataset: dict[str, Any]) -> tuple[tuple[int, complex], Complexes] | None:
    """Return ((mode number, pole), (nodes, 3) translations), or None if the dataset is not a mode shape."""
    is_complex_mode = dataset["analysis_type"] in COMPLEX_MODE_ANALYSES
    characteristic = dataset.get("data_ch", dataset.get("data_characteristic"))
    if characteristic not in VECTOR_CHARACTERISTICS or not (
        is_complex_mode or dataset["analysis_type"] == NORMAL_MODE_ANALYSIS
    ):
        return None
    if dataset["type"] == 55:
        if dataset["spec_data_type"] not in (0, 1, DISPLACEMENT_RESULT, 11, 12):  # a force, for example
            return None
        pole = (
            dataset["eig"] if is_complex_mode else _compute_pole(dataset["freq"], dataset["modal_damp_vis"])
        )
        vectors = np.column_stack([dataset[key] for key in ("r1", "r2", "r3")])
        return (dataset["mode_n"], complex(pole)), vectors.astype(np.complex64)
    if dataset["dataset_location"] != 1 or dataset["result_type"] != DISPLACEMENT_RESULT:
        return None
    pole = _compute_pole(dataset["record12_field2"], dataset["record12_field5"])
    if is_complex_mode:
        pole = complex(dataset["record13_field1"], dataset["record13_field2"])
    values = np.array(dataset["data_at_node"])
    vectors = values[:, 0:6:2] + 1j * values[:, 1:6:2] if dataset["data_type"] in (5, 6) else values[:, :3]
    return (dataset["analysis_dataset_label"], pole), vectors.astype(np.complex64)


def _assemble_uff_shapes(entries: Iterable[tuple[Any, Complexes]], points: Sequence[Point]) -> Complexes:
    """Return the (modes, points, 3) shapes along the global axes."""
    entries, rows_by_node = list(entries), {int(point.name): row for row, point in enumerate(points)}
    shapes = np.full((len(entries), len(points), 3), np.nan, np.complex64)
    for shape, (nodes, vectors) in zip(shapes, entries, strict=True):
        rows = np.array([rows_by_node.get(node, -1) for node in nodes.tolist()], int)
        shape[rows[rows >= 0]] = vectors[rows >= 0]
    for row, point in enumerate(points):
        if point.axes:
            shapes[:, row] = shapes[:, row] @ np.array(point.axes)
    return shapes


def _read_csv_modes(path: Path, first_text: str, max_vector_count: int) -> ModeSet | None:
    """Read a table with one row per mode, or per mode and node. Return None if it has other headings."""
    header = re.split(r"[\r\n]", first_text, maxsplit=1)[0]
    delimiter = max(",;\t", key=header.count)
    headings = [re.sub(r"\W+", "_", text.lower()).strip("_") for text in header.split(delimiter)]
    columns = {
        name: index
        for name, pattern in COLUMN_PATTERNS.items()
        for index, heading in enumerate(headings)
        if re.fullmatch(pattern, heading)
    }
    if not {"mode", "frequency"} <= columns.keys():
        return None
    units = [headings[columns[axis]][1:].strip("_") for axis in "xyz" if axis in columns]
    table = _ModeTable(MILLIMETRES_PER_UNIT.get(next(iter(units), ""), 1.0))
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        reader = csv.reader(file, delimiter=delimiter)
        try:
            for cells in itertools.islice(filter(any, reader), 1, None):
                table.add_row({name: cells[index].strip() for name, index in columns.items()})
                _check_vector_count(len(table.poles) * len(table.points), max_vector_count)
        except (ValueError, IndexError, csv.Error) as error:
            raise InputError(f"line {reader.line_num} cannot be used ({error}); correct it.") from None
    if not table.poles:
        raise InputError("the table has no rows; give one per mode and node.")
    poles_per_s, points = [pole for _, pole in table.poles], [point for _, point in table.points.values()]
    is_model = "version" not in columns
    return _build_mode_set(poles_per_s, points, table.build_shapes(), is_model=is_model, has_unit=all(units))


class _ModeTable:
    """Accumulates the rows of a CSV file of modes."""

    def __init__(self, millimetres_per_unit: float) -> None:
        self.poles: dict[tuple[str, complex], int] = {}  # index by (mode name, pole)
        self.points: dict[object, tuple[int, Point]] = {}
        self._scale = millimetres_per_unit
        self._indices, self._values = array("i"), array("f")  # (mode, point, axis) and (re, im) of each value

    def add_row(self, cells: dict[str, str]) -> None:
        pole = _compute_pole(
            _parse_number(cells["frequency"]), _parse_number(cells.get("damping_ratio") or "0")
        )
        mode_index = self.poles.setdefault((cells["mode"], pole), len(self.poles))
        values = {
            axis: complex(_parse_number(cells[key]))
            for axis, key in enumerate(("ux", "uy", "uz"))
            if cells.get(key)
        }
        if cells.get("re") and cells.get("shape_scaling") != "none":
            direction = parse_direction(cells.get("direction") or "Z")
            value = complex(_parse_number(cells["re"]), _parse_number(cells.get("im") or "0"))
            values = {AXES.index(get_axis(direction)): get_sign(direction) * value}
        coordinates = tuple(cells.get(axis) for axis in "xyz")
        key = cells.get("node") or coordinates
        if values and key not in self.points:
            x_mm, y_mm, z_mm = (self._scale * _parse_number(text) if text else None for text in coordinates)
            point = Point(cells.get("node") or str(len(self.points) + 1), x_mm, y_mm, z_mm)
            self.points[key] = len(self.points), point
        for axis, value in values.items():
            self._indices.extend((mode_index, self.points[key][0], axis))
            self._values.extend((value.real, value.imag))

    def build_shapes(self) -> Complexes:
        """Return the (modes, points, 3) shapes. Of two sensors' values, the first is used."""
        shapes = np.full((len(self.poles), len(self.points), 3), np.nan, np.complex64)
        indices = np.array(self._indices, np.int32).reshape(-1, 3)[::-1]
        shapes[tuple(indices.T)] = np.array(self._values, np.float32).view(np.complex64)[::-1]
        return shapes


def _parse_number(text: str) -> float:
    """Return the finite number in `text`, which may have a decimal comma."""
    if not math.isfinite(number := float(text.replace(",", "."))):
        raise ValueError(f"{text!r} is not finite")
    return number
