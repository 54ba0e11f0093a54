"""Reader for small tables with named columns, such as a points file or a frequency history."""

import array
import csv
import dataclasses
import io
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hrma_lite.formats import limits
from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode, DiagnosticError, ReaderOption
from hrma_lite.formats.error_context import prefix_errors
from hrma_lite.formats.options import DecimalMark
from hrma_lite.formats.readers import cells, timestamps
from hrma_lite.formats.readers.decimal_mark import resolve_decimal_mark
from hrma_lite.formats.readers.text import (
    HEAD_BYTES,
    check_table_size,
    detect_encoding,
    read_small_file,
    report_assumed_encoding,
    stream_lines,
)
from hrma_lite.formats.readers.workbook import ZIP_MAGIC, read_sheets
from hrma_lite.formats.units import normalise_heading
from hrma_lite.model.arrays import Reals
from hrma_lite.model.errors import InputError

HEADER_SEARCH_ROWS = 100
SUMMARY_ROW_KEYS = ("total", "totals", "sum", "mean", "average")
CELLS_PER_CHUNK = 16_384
MAX_COLUMN_COUNT = 1024

type NumberedRow = tuple[int, list[str]]


@dataclass(frozen=True, kw_only=True)
class TextTable:
    """Columns of stripped text cells. `units` is the row below the header, or empty strings."""

    source: str
    names: tuple[str, ...]
    units: tuple[str, ...]
    # Each column is stored as newline-joined chunks, which take a tenth of the memory of separate strings.
    column_chunks: tuple[tuple[str, ...], ...]
    line_numbers: Sequence[int]
    decimal_mark: str
    diagnostics: tuple[Diagnostic, ...] = ()

    def __len__(self) -> int:
        return len(self.line_numbers)

    def iter_cells(self, column: int) -> Iterator[str]:
        return itertools.chain.from_iterable(chunk.split("\n") for chunk in self.column_chunks[column])

    @property
    def keys(self) -> tuple[str, ...]:
        """The normalised column names."""
        return tuple(map(normalise_heading, self.names))

    def parse_numbers(self, column: int) -> Reals:
        """Return the column as a (row_count,) array, with NaN for empty and missing cells."""
        values = (cells.parse_number(cell, self.decimal_mark) for cell in self.iter_cells(column))
        return self._collect_values(column, values, "a number")

    def get_first_value(self, column: int) -> str:
        """Return the column's first cell that is not missing, or ""."""
        return next(
            (cell for cell in self.iter_cells(column) if cell.lower() not in cells.MISSING_VALUE_MARKERS), ""
        )

    def has_dates(self, column: int) -> bool:
        """Return whether the column's first value is non-numeric, and so is taken as a date or clock time."""
        return cells.parse_number(self.get_first_value(column), self.decimal_mark) is None

    def parse_hours(self, column: int, day_first: bool | None = None) -> Reals:
        """Return the column as a (row_count,) array of hours.

        Numbers are unchanged, dates count from the Unix epoch, and clock times count from midnight.
        """
        if not self.has_dates(column):
            return self.parse_numbers(column)
        day_first = timestamps.detect_day_first(self.iter_cells(column)) if day_first is None else day_first
        if day_first is None:
            statement = f"{self.get_first_value(column)!r} may put the day or the month first."
            raise DiagnosticError(
                Diagnostic(
                    DiagnosticCode.DATE_ORDER_AMBIGUOUS,
                    statement,
                    ReaderOption.DAY_FIRST,
                    sources=(self.source,),
                )
            )
        timestamps_s = (
            math.nan
            if text.lower() in cells.MISSING_VALUE_MARKERS
            else timestamps.parse_timestamp(text, day_first)
            for text in self.iter_cells(column)
        )
        return self._collect_values(column, timestamps_s, "a time such as 2024-12-31T23:00") / 3600

    def _collect_values(self, column: int, values: Iterable[float | None], expected_format: str) -> Reals:
        """Return `values` as an array; raise `InputError` with the line number for the first None."""
        column_values = np.empty(len(self))
        for row, (value, cell) in enumerate(zip(values, self.iter_cells(column), strict=True)):
            if value is None:
                raise InputError(
                    f"{self.source}: line {self.line_numbers[row]} has {cell[:40]!r} under "
                    f"{self.names[column]!r}; write {expected_format} there, or leave it empty."
                )
            column_values[row] = value
        return column_values


def read_table(
    path: str | Path,
    key_columns: Sequence[str],
    encoding: str | None = None,
    decimal_mark: DecimalMark | None = None,
) -> TextTable:
    data = read_small_file(Path(path))
    return parse_table(data, Path(path).name, key_columns, encoding=encoding, decimal_mark=decimal_mark)


def parse_table(
    data: bytes,
    name: str,
    key_columns: Sequence[str],
    *,
    encoding: str | None = None,
    decimal_mark: DecimalMark | None = None,
    max_row_count: int = limits.MAX_TABLE_CELLS,
) -> TextTable:
    """Parse text or xlsx `data`.

    The header is the row with a column whose normalised name begins with one of `key_columns`.
    """
    with prefix_errors(name):
        check_table_size(len(data))
        if data.startswith(ZIP_MAGIC):
            table = _parse_workbook(data, name, key_columns, max_row_count)
        else:
            table = _parse_text(data, name, key_columns, encoding, max_row_count, decimal_mark)
        if table is None:
            expected_names = " or ".join(repr(key) for key in key_columns[:2])
            raise InputError(
                f"no row names a column {expected_names}; put a row of column names above the values."
            )
        return table


def _parse_workbook(
    data: bytes, name: str, key_columns: Sequence[str], max_row_count: int
) -> TextTable | None:
    for _, sheet in read_sheets(io.BytesIO(data)):
        rows = enumerate(sheet, 1)
        head = list(itertools.islice(rows, 2 * HEADER_SEARCH_ROWS))
        if header := _find_header(head, key_columns):
            return _build_table(name, itertools.chain(head[header[1] :], rows), ",", max_row_count)
    return None


def _parse_text(
    data: bytes,
    name: str,
    key_columns: Sequence[str],
    explicit_encoding: str | None,
    max_row_count: int,
    decimal_mark: DecimalMark | None,
) -> TextTable | None:
    encoding = explicit_encoding or detect_encoding(data, "a table: CSV, other delimited text or xlsx")
    if not any(line.strip() for line in stream_lines(io.BytesIO(data), encoding)):
        raise InputError("the file is empty.")
    best_candidate: tuple[tuple[float, ...], int, str] | None = None
    for separator in cells.SEPARATORS:
        rows = _split_rows(stream_lines(io.BytesIO(data), encoding), separator)
        header = _find_header(list(itertools.islice(rows, 2 * HEADER_SEARCH_ROWS)), key_columns)
        # Whitespace also splits names and dates, so it is used only if no other separator fits.
        has_better_separator = (
            separator == cells.WHITESPACE and best_candidate is not None and best_candidate[0][0]
        )
        if header and not has_better_separator and (best_candidate is None or header[0] > best_candidate[0]):
            best_candidate = (*header, separator)
    if best_candidate is None:
        return None
    _, header_index, separator = best_candidate
    rows = _split_rows(stream_lines(io.BytesIO(data), encoding), separator)
    table = _build_table(name, itertools.islice(rows, header_index, None), separator, max_row_count)
    diagnostics = (
        ()
        if explicit_encoding
        else report_assumed_encoding(data[:HEAD_BYTES].decode(encoding, "replace"), encoding)
    )
    mark, mark_diagnostics = resolve_decimal_mark(
        [table.iter_cells(column) for column in range(len(table.names))], separator, decimal_mark
    )
    return dataclasses.replace(
        table,
        decimal_mark=mark or table.decimal_mark,
        diagnostics=(*table.diagnostics, *diagnostics, *mark_diagnostics),
    )


def _split_rows(lines: Iterable[str], separator: str) -> Iterator[NumberedRow]:
    if separator == cells.WHITESPACE:
        for line_number, line in enumerate(lines, 1):
            yield line_number, cells.split_cells(line, separator)[:MAX_COLUMN_COUNT]
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, [cells.clean_cell(cell) for cell in row[:MAX_COLUMN_COUNT]]
    except csv.Error:
        raise InputError(f"a quotation mark before line {reader.line_num} is never closed.") from None


def _find_header(rows: list[NumberedRow], key_columns: Sequence[str]) -> tuple[tuple[float, ...], int] | None:
    """Return (score, index) of the best header row, or None.

    A title may contain a key word too, but its width does not match the rows below it.
    """
    candidates = []
    for index, (_, row) in enumerate(rows[:HEADER_SEARCH_ROWS]):
        keys = [normalise_heading(cell) for cell in _name_date_index(row, rows[index + 1 : index + 2])]
        if not any(key.startswith(tuple(key_columns)) for key in keys):
            continue
        following_rows = [other_row for _, other_row in rows[index + 1 : index + 30] if any(other_row)]
        width = _count_cells(row)
        fitting_count = sum(
            len(other_row) > 1 and _count_cells(other_row) <= width for other_row in following_rows
        )
        fits_majority = fitting_count > len(following_rows) / 2
        has_matching_width = width in map(_count_cells, following_rows)
        exact_match_count = sum(key in key_columns for key in keys)
        text_cell_count = sum(bool(key) and not key[0].isdigit() for key in keys)
        score = (fits_majority, exact_match_count > 0, has_matching_width, text_cell_count, -index)
        candidates.append((score, index))
    return max(candidates, default=None)


def _name_date_index(header: list[str], next_rows: Sequence[NumberedRow]) -> list[str]:
    """Return `header` with "date" above a first column of dates that has no name, as pandas writes it."""
    first_cell = next((row[0] for _, row in next_rows if row), "")
    is_unnamed = len(header) > 1 and not header[0] and any(header)
    is_date = (
        is_unnamed
        and cells.parse_number(first_cell) is None
        and timestamps.parse_timestamp(first_cell, True) is not None
    )
    return ["date", *header[1:]] if is_date else header


def _count_cells(row: Sequence[str]) -> int:
    """Return the cell count of `row`, without trailing empty cells."""
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def _build_table(source: str, rows: Iterator[NumberedRow], separator: str, max_row_count: int) -> TextTable:
    """Build a table from `rows`, of which the first is the header."""
    (_, header), *next_rows = itertools.islice(rows, 2)
    header, rows = _name_date_index(header, next_rows), itertools.chain(next_rows, rows)
    limits.check_count(
        _count_cells(header), MAX_COLUMN_COUNT - 1, "or more columns", "keep one measurement a row"
    )
    has_comment_prefix = header[0] in cells.COMMENT_PREFIXES and separator == cells.WHITESPACE
    header = header[1:] if has_comment_prefix else header
    columns = [index for index, name in enumerate(header) if name]
    data_rows = _iter_data_rows(rows, header, min(max_row_count, limits.MAX_TABLE_CELLS // (len(header) + 1)))
    first_rows = list(itertools.islice(data_rows, 4))
    is_unit_like = [_is_units_row([row[index] for index in columns]) for _, row in first_rows]
    units = (
        first_rows.pop(0)[1] if any(is_unit_like[:1]) and not all(is_unit_like[1:]) else [""] * len(header)
    )
    data_rows = itertools.chain(first_rows, data_rows)
    line_numbers, unnamed_columns = array.array("i"), set()
    sample_cells: list[str] = []
    column_chunks: list[list[str]] = [[] for _ in columns]
    while chunk := list(itertools.islice(data_rows, max(1, CELLS_PER_CHUNK // len(header)))):
        line_numbers.extend(line_number for line_number, _ in chunk)
        cells_by_column = list(zip(*(row for _, row in chunk), strict=True))
        unnamed_columns |= {
            index + 1 for index, name in enumerate(header) if not name and any(cells_by_column[index])
        }
        for index, chunks in zip(columns, column_chunks, strict=True):
            chunks.append("\n".join(cells_by_column[index]))
            sample_cells += cells_by_column[index][:: 1 + len(line_numbers) // 200]
    return TextTable(
        source=source,
        names=tuple(header[index].lstrip("#% ") or header[index] for index in columns),
        units=tuple(units[index] for index in columns),
        column_chunks=tuple(map(tuple, column_chunks)),
        line_numbers=line_numbers,
        decimal_mark=cells.detect_decimal_mark(sample_cells, separator),
        diagnostics=tuple(
            Diagnostic(DiagnosticCode.CONTENT_IGNORED, f"column {column_number} has no name and is ignored.")
            for column_number in sorted(unnamed_columns)[:3]
        ),
    )


def _iter_data_rows(
    rows: Iterator[NumberedRow], header: list[str], max_row_count: int
) -> Iterator[NumberedRow]:
    """Yield the data rows, padded to the header's length. Footer-like rows are dropped if no data follows."""
    pending_rows: list[NumberedRow] = []
    may_have_footer, row_count = sum(map(bool, header)) > 1, 0
    for line_number, row in rows:
        if not any(row) or row == header or _is_comment_or_rule(row):
            continue
        row_count += 1
        if row_count > max_row_count:
            raise InputError(f"it has more than the limit of {max_row_count:,} rows; shorten the table.")
        pending_rows.append((line_number, row))
        if may_have_footer and len(pending_rows) < HEADER_SEARCH_ROWS and _is_footer(row):
            continue
        for pending_line_number, values in pending_rows:
            if any(values[len(header) :]):
                raise InputError(
                    f"line {pending_line_number} has {_count_cells(values)} cells under {len(header)} "
                    "column names; name every column, and quote any cell that contains the separator."
                )
            yield pending_line_number, values[: len(header)] + [""] * (len(header) - len(values))
        pending_rows = []


def _is_comment_or_rule(row: Sequence[str]) -> bool:
    """Return whether `row` is a comment or a horizontal rule.

    "#1" may be a point name, so such a row is a comment only if it has no numeric cell.
    """
    if row[0].startswith("```") or all(set(cell) <= set("-=:+") for cell in row):
        return True
    has_number = any(cell and cells.parse_number(cell) is not None for cell in row[1:])
    return cells.is_comment(row[0]) and (row[0][1:2] in " /" or not has_number)


def _is_footer(row: Sequence[str]) -> bool:
    """Return whether `row` is a summary row or a single cell of prose."""
    if row[0][:1].isdigit():
        return False
    if normalise_heading(row[0]) in SUMMARY_ROW_KEYS:
        return True
    return _count_cells(row) == 1 and row[0][0].isalpha() and " " in row[0] and "." not in row[0][-5:-1]


def _is_units_row(row: Sequence[str]) -> bool:
    return not any(cell.lstrip("+-−.,")[:1].isdigit() for cell in row) and all(len(cell) < 24 for cell in row)
