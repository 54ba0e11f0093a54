"""Parsing of a drift table's time columns: dates, date and time of day, Unix time, or hours."""

import itertools
from collections.abc import Sequence
from typing import Literal

import numpy as np

from hrma_lite.formats.ambiguity import Ambiguity, Evidence, resolve_ambiguity
from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode, DiagnosticError, ReaderOption
from hrma_lite.formats.readers.table import TextTable
from hrma_lite.formats.units import split_name_words
from hrma_lite.model.arrays import Reals
from hrma_lite.model.errors import InputError

DriftTimeUnit = Literal["ms", "s", "min", "h", "d"]

TIME_KEYS = (
    "time",
    "date",
    "hour",
    "day",
    "zeit",
    "datum",
    "uhrzeit",
    "fecha",
    "unix",
    "epoch",
    "created_at",
)
TIME_WORDS = frozenset({"time", "date", "timestamp", "datetime", "utc"})
HOURS_PER_UNIT = {"ms": 1 / 3.6e6, "s": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0}
UNIT_ALIASES = {
    "sec": "s",
    "seconds": "s",
    "minutes": "min",
    "hour": "h",
    "hours": "h",
    "day": "d",
    "days": "d",
}
MAX_SPAN_H = 200 * 8766
MIN_RESTART_ROW_COUNT = 10
SPREADSHEET_DATE_RANGE = (30_000, 70_000)  # days from 1900: 1982 to 2091
SPREADSHEET_UNIX_EPOCH_DAYS = 25569
UNIX_TIME_RANGE_S = (3e8, 5e9)  # 1979 to 2128


def is_time_column(table: TextTable, column: int) -> bool:
    """Return whether the heading of `column` denotes a date or time, and not a temperature or frequency."""
    words = split_name_words(table.names[column])
    is_other_quantity = any(word.startswith(("temp", "freq")) for word in words)
    return (
        table.keys[column].startswith(TIME_KEYS) or not TIME_WORDS.isdisjoint(words)
    ) and not is_other_quantity


def read_times_h(
    table: TextTable,
    columns: Sequence[int],
    unit: DriftTimeUnit | None,
    day_first: bool | None,
    diagnostics: list[Diagnostic],
) -> tuple[Reals, bool]:
    """Return the (row_count,) times in hours, and whether they count from the Unix epoch.

    Of several `columns`, use the one, or the date with its time of day, that has the most distinct values.
    """
    if not columns:
        raise InputError(f"{table.source} has no column 'time'; add one, with ISO 8601 times or hours.")
    numeric_columns = [column for column in columns if not table.has_dates(column)]
    time_of_day_columns = [column for column in columns if table.get_first_value(column).find(":") in (1, 2)]
    date_columns = [
        column
        for column in columns
        if column not in time_of_day_columns and _contains_datetimes(table, column)
    ]
    if time_of_day_columns and not date_columns and not numeric_columns:
        raise InputError(f"{table.source} gives times of day and no dates; add a column 'date'.")
    time_of_day_columns += [
        column
        for column in numeric_columns
        if table.keys[column] in ("hour", "time") and table.parse_numbers(column).max() <= 24
    ]
    hours_by_columns: dict[tuple[int, ...], Reals] = {
        (column,): table.parse_hours(column, day_first) for column in date_columns
    }
    for date_column in date_columns:
        if time_of_day_columns and not np.nan_to_num(hours_by_columns[date_column,] % 24).any():
            hours_by_columns[date_column, time_of_day_columns[0]] = hours_by_columns[
                date_column,
            ] + table.parse_hours(time_of_day_columns[0])
    # Without date or numeric columns, parsing the first column reports the invalid cell.
    fallback_columns = [] if date_columns else columns[:1]
    hours_by_columns |= {
        (column,): table.parse_hours(column) for column in numeric_columns or fallback_columns
    }
    selected_columns = max(
        hours_by_columns, key=lambda key: (len(np.unique(hours_by_columns[key])), len(key))
    )
    if selected_columns[0] in date_columns:
        hours, is_dated = hours_by_columns[selected_columns], True
    else:
        hours, is_dated = _convert_to_hours(table, selected_columns[0], unit, diagnostics)
    selected_names = " and ".join(table.names[column] for column in selected_columns)
    diagnostics += [
        Diagnostic(
            DiagnosticCode.CONTENT_IGNORED,
            f"{table.names[column]} is ignored, because {selected_names} gives the time.",
        )
        for column in columns
        if column not in selected_columns
    ]
    _check_order(table, hours, is_dated, diagnostics)
    return hours, is_dated


def _contains_datetimes(table: TextTable, column: int) -> bool:
    """Return whether `column` contains dates or times, rather than numbers or words such as weekdays."""
    return table.has_dates(column) and any(map(str.isdigit, table.get_first_value(column)))


def _convert_to_hours(
    table: TextTable, column: int, requested_unit: DriftTimeUnit | None, diagnostics: list[Diagnostic]
) -> tuple[Reals, bool]:
    """Return a numeric column in hours, and whether it is Unix time."""
    values, name = table.parse_numbers(column), table.names[column]
    words = [UNIT_ALIASES.get(word, word) for word in split_name_words(f"{name} {table.units[column]}")]
    unit: str | None = requested_unit or next(
        (word for word in reversed(words) if word in HOURS_PER_UNIT), None
    )
    finite_values = values[np.isfinite(values)]
    if unit is None and len(finite_values):
        for candidate_unit, units_per_second in (("s", 1), ("ms", 1000)):
            if UNIX_TIME_RANGE_S[0] < finite_values[0] / units_per_second < UNIX_TIME_RANGE_S[1]:
                statement = f"{name} is assumed to be Unix time in {candidate_unit}."
                diagnostics.append(
                    Diagnostic(
                        DiagnosticCode.UNIX_TIME_ASSUMED,
                        statement,
                        ReaderOption.TIME_UNIT,
                        assumed_value=candidate_unit,
                    )
                )
                unit = candidate_unit
    if (
        unit is None
        and len(finite_values) > 1
        and SPREADSHEET_DATE_RANGE[0] < finite_values.min() <= finite_values.max() < SPREADSHEET_DATE_RANGE[1]
    ):
        has_fractions = not np.array_equal(finite_values, finite_values.round())
        has_date_name = not {"date", "datum", "fecha", "datetime"}.isdisjoint(words)
        _, unit_diagnostics = resolve_ambiguity(
            Ambiguity(
                f"the time in {name!r}",
                DiagnosticCode.SPREADSHEET_DATES_ASSUMED,
                DiagnosticCode.TIME_NOT_HOURS,
                ReaderOption.TIME_UNIT,
            ),
            {"d": "a spreadsheet's dates", "h": "hours"},
            [
                Evidence("of its name", lambda unit: unit == "d" and has_date_name),
                Evidence("it counts fractions of days from 1900", lambda unit: unit == "d" and has_fractions),
            ],
        )
        diagnostics += unit_diagnostics
        # A spreadsheet rounds to about ten digits, so restore whole seconds.
        return np.round((values - SPREADSHEET_UNIX_EPOCH_DAYS) * 86400) / 3600, True
    hours = values * HOURS_PER_UNIT[unit or "h"]
    if np.abs(np.nan_to_num(hours)).max() > MAX_SPAN_H:
        statement = f"the times in {name!r} are not hours."
        raise DiagnosticError(
            Diagnostic(
                DiagnosticCode.TIME_NOT_HOURS, statement, ReaderOption.TIME_UNIT, sources=(table.source,)
            )
        )
    return hours, unit in ("s", "ms") and UNIX_TIME_RANGE_S[0] < 3600 * hours[0] < UNIX_TIME_RANGE_S[1]


def _check_order(table: TextTable, hours: Reals, is_dated: bool, diagnostics: list[Diagnostic]) -> None:
    if not np.isfinite(hours).all():
        line_number = table.line_numbers[int(np.argmin(np.isfinite(hours)))]
        raise InputError(f"{table.source}: line {line_number} has no time; add one or remove the line.")
    backward_indices = np.flatnonzero(np.diff(hours) < 0)
    # Sorting would interleave the rows from before and after a restart of the logger's clock.
    runs = [] if is_dated else np.split(hours, backward_indices + 1)
    for index, (earlier_run, later_run) in zip(backward_indices, itertools.pairwise(runs), strict=False):
        overlap_counts = (
            np.count_nonzero((run >= other_run[0]) & (run <= other_run[-1]))
            for run, other_run in ((earlier_run, later_run), (later_run, earlier_run))
        )
        if min(overlap_counts) >= MIN_RESTART_ROW_COUNT:
            raise InputError(
                f"{table.source}: the time restarts at line {table.line_numbers[int(index) + 1]}; "
                "continue it from the rows before, or write dates."
            )
    if len(backward_indices):
        diagnostics.append(
            Diagnostic(
                DiagnosticCode.ROWS_OUT_OF_ORDER,
                f"Rows are out of order: time goes back {len(backward_indices)} time(s), first at line "
                f"{table.line_numbers[int(backward_indices[0]) + 1]}. They are sorted by time, "
                "and row numbers refer to that order.",
            )
        )
