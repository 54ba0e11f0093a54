"""Parser for points files, which map recordings to points and give the points' coordinates."""

import dataclasses
import itertools
import math
import re
import unicodedata
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PureWindowsPath

from hrma_lite.formats import limits
from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode, format_names
from hrma_lite.formats.error_context import prefix_errors, wrap_unexpected_errors
from hrma_lite.formats.options import DecimalMark
from hrma_lite.formats.readers.table import TextTable, parse_table
from hrma_lite.formats.readers.text import read_small_file
from hrma_lite.formats.units import parse_unit, split_heading
from hrma_lite.model.errors import InputError
from hrma_lite.model.geometry import Direction, Point, parse_directions

HEADER_KEYS = ("file", "point", "x_mm", "name", "node", "location", "position", "recording", "wav")
FILE_KEYS = ("file", "filename", "file_name", "recording", "wav", "path", "datei")
POINT_KEYS = ("point", "punkt", "node", "location", "position", "pos", "pt", "name", "label", "id")
ID_SUFFIX_PATTERN = re.compile(r"_?(name|id|no|nr|num|number|label)$")
AXIS_HEADING_PATTERN = re.compile(
    r"(?:(?:pos|position|coord|coordinate|loc|location|point)_?)?([xyz])(?:_|$|pos|coord)"
)
RECORDING_NAME_PATTERN = re.compile(
    r".+\.(wav|csv|tsv|txt|lvm|mat|np[yz]|uff|unv|tdms|xlsx|flac|mp3|ogg|h5)", re.I
)
DIRECTION_KEYS = ("direction", "directions", "dir", "axis", "dof")


@dataclass(frozen=True)
class PointsFile:
    """A parsed points file. Its mappings are keyed by the listed file names, without directories."""

    points: tuple[Point, ...] = ()
    point_by_file: dict[str, str] = field(default_factory=dict)
    # A single direction applies to the roving hammer or sensor; several, to a roving sensor's channels.
    directions_by_file: dict[str, tuple[Direction, ...]] = field(default_factory=dict)
    lines: tuple[tuple[str, ...], ...] = ()  # polylines, as point names
    diagnostics: tuple[Diagnostic, ...] = ()

    @property
    def diagnostic_statements(self) -> tuple[str, ...]:
        """The diagnostics' statements, for an interface that offers no reader options."""
        return tuple(diagnostic.statement for diagnostic in self.diagnostics)

    def find_entry(self, file_name: str) -> str | None:
        """Return the listed name that matches `file_name`, ignoring case and an omitted suffix, or None."""
        if file_name in self.point_by_file:
            return file_name
        return self._entry_by_normalised_name.get(
            _normalise_name(file_name)
        ) or self._entry_by_normalised_name.get(_normalise_name(Path(file_name).stem))

    @cached_property
    def _entry_by_normalised_name(self) -> dict[str, str]:
        return {_normalise_name(name): name for name in self.point_by_file}


def _normalise_name(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def read_points(
    path: str | Path, encoding: str | None = None, decimal_mark: DecimalMark | None = None
) -> PointsFile:
    return parse_points(read_small_file(Path(path)), Path(path).name, encoding, decimal_mark)


def parse_points(
    data: bytes,
    name: str = "points.csv",
    encoding: str | None = None,
    decimal_mark: DecimalMark | None = None,
) -> PointsFile:
    """Parse a table with the columns file, point, x_mm, y_mm, z_mm and direction, or a UFF file's nodes."""
    if re.match(rb"\s*-1\s", data):
        from hrma_lite.formats.readers.uff_geometry import parse_geometry

        with prefix_errors(name):
            geometry = parse_geometry(data)
            return PointsFile(tuple(geometry.build_points()), lines=tuple(geometry.lines))
    table = parse_table(
        data,
        name,
        HEADER_KEYS,
        encoding=encoding,
        decimal_mark=decimal_mark,
        max_row_count=limits.MAX_HIT_COUNT,
    )
    columns = _find_columns(table)
    coordinate_columns = [_read_coordinates_mm(table, columns.get(axis), axis) for axis in "xyz"]
    with prefix_errors(name), wrap_unexpected_errors():
        points_file = _read_rows(table, columns, coordinate_columns)
    diagnostics = list(table.diagnostics)
    if unused_names := [
        heading for column, heading in enumerate(table.names) if column not in columns.values()
    ]:
        statement = (
            f"{format_names(unused_names)}: not used; "
            "the columns are file, point, x_mm, y_mm, z_mm and direction."
        )
        diagnostics.append(Diagnostic(DiagnosticCode.CONTENT_IGNORED, statement))
    return dataclasses.replace(points_file, diagnostics=(*diagnostics, *points_file.diagnostics))


def _find_columns(table: TextTable) -> dict[str, int]:
    """Return the column index of each role. The file column is also detected by its values' suffixes."""
    keys = table.keys
    columns: dict[str, int] = {}
    for column, key in enumerate(keys):
        if axis_match := AXIS_HEADING_PATTERN.match(key):
            columns.setdefault(axis_match[1], column)
    file_name_columns = (
        index for index in range(len(keys)) if RECORDING_NAME_PATTERN.fullmatch(table.get_first_value(index))
    )
    for role, role_keys in (("file", FILE_KEYS), ("point", POINT_KEYS), ("direction", DIRECTION_KEYS)):
        named_columns = (
            index
            for role_key in role_keys
            for index, key in enumerate(keys)
            if role_key in (key, ID_SUFFIX_PATTERN.sub("", key))
        )
        candidate_columns = itertools.chain(named_columns, file_name_columns if role == "file" else ())
        if (
            unassigned_column := next(
                (index for index in candidate_columns if index not in columns.values()), None
            )
        ) is not None:
            columns[role] = unassigned_column
    return columns


def _read_rows(
    table: TextTable, columns: dict[str, int], coordinate_columns: list[list[float | None]]
) -> PointsFile:
    if "file" not in columns and "point" not in columns:
        raise InputError("there is no column 'point'; name the columns file,point,x_mm,y_mm.")
    text_columns = [
        table.iter_cells(columns[role]) if role in columns else [""] * len(table)
        for role in ("file", "point", "direction")
    ]
    points: dict[str, Point] = {}
    first_spellings: dict[str, str] = {}
    points_file, diagnostics = PointsFile(), []
    for line_number, path, point_name, direction_cell, *coordinates in zip(
        table.line_numbers, *text_columns, *coordinate_columns, strict=True
    ):
        file_name = PureWindowsPath(path).name
        point_name = unicodedata.normalize("NFC", point_name or Path(file_name).stem)
        if not point_name:
            raise InputError(f"line {line_number} has no point name; add one.")
        if (
            coordinates[0] is None
            and coordinates[1] is not None
            and any(x is not None for x in coordinate_columns[0])
        ):
            raise InputError(f"line {line_number} gives y and no x; give both, or neither.")
        point = Point(point_name, *coordinates, directions=_parse_direction_cell(direction_cell, line_number))
        first_spelling = first_spellings.setdefault(_normalise_name(point_name), point_name)
        if (
            point_name not in points
            and first_spelling != point_name
            and point.position_mm in (None, points[first_spelling].position_mm)
        ):
            statement = (
                f"{first_spelling!r} and {point_name!r} are merged into one point; "
                "if they are distinct, rename one."
            )
            diagnostics.append(
                Diagnostic(DiagnosticCode.POINTS_MERGED, statement, assumed_value=first_spelling)
            )
            point = dataclasses.replace(point, name=first_spelling)
        _merge_point(points, point, line_number)
        limits.check_count(len(points), limits.MAX_POINT_COUNT, "or more points", "split the test")
        if file_name and points_file.point_by_file.setdefault(file_name, point.name) != point.name:
            raise InputError(f"line {line_number} gives {file_name} a second point; list each file once.")
        if (
            file_name
            and points_file.directions_by_file.setdefault(file_name, point.directions) != point.directions
        ):
            raise InputError(f"line {line_number} gives {file_name} a second direction; list each file once.")
    if not points:
        raise InputError("no point is listed below the header.")
    return dataclasses.replace(
        points_file, points=tuple(points.values()), diagnostics=tuple(dict.fromkeys(diagnostics))[:5]
    )


def _parse_direction_cell(cell: str, line_number: int) -> tuple[Direction, ...]:
    try:
        return parse_directions(cell)
    except InputError as error:
        raise InputError(f"line {line_number}: {error}") from None


def _merge_point(points: dict[str, Point], point: Point, line_number: int) -> None:
    """Add `point` to `points`. A later row may omit a point's coordinates, but not change them."""
    existing_point = points.get(point.name, point)
    if existing_point.position_mm and point.position_mm and existing_point.position_mm != point.position_mm:
        raise InputError(f"line {line_number} moves point {point.name!r}; give each position a unique name.")
    all_directions = (existing_point.directions or ("Z",)) + (
        point.directions or ("Z",)
    )  # among others, blank means Z
    directions = tuple(dict.fromkeys(all_directions)) if existing_point.directions or point.directions else ()
    points[point.name] = dataclasses.replace(
        existing_point if existing_point.position_mm else point, directions=directions
    )


def _read_coordinates_mm(table: TextTable, column: int | None, axis: str) -> list[float | None]:
    if column is None:
        return [None] * len(table)
    heading = table.names[column]
    unit, factor = parse_unit(split_heading(heading)[1] or table.units[column] or "mm")
    if unit != "m":
        raise InputError(
            f"{table.source}: the unit of {heading!r} is not a length; name the column {axis}_mm."
        )
    values = table.parse_numbers(column) * (factor * 1e3)
    return [None if math.isnan(value) else round(value, 9) for value in values.tolist()]
