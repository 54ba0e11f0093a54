"""Reading of drift tables: classification of columns as time, temperature or modal frequency."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import numpy as np

from hrma_lite.drift.property_columns import (
    add_property_columns,
    find_property_columns,
    parse_property_column,
)
from hrma_lite.drift.series import FrequencySeries
from hrma_lite.formats.diagnostics import Diagnostic, DiagnosticCode, DiagnosticError, ReaderOption
from hrma_lite.formats.interpret.time.drift_table_times import (
    TIME_KEYS,
    DriftTimeUnit,
    is_time_column,
    read_times_h,
)
from hrma_lite.formats.options import DecimalMark
from hrma_lite.formats.readers.table import TextTable, read_table
from hrma_lite.formats.units import normalise_heading, parse_unit, split_heading, split_name_words
from hrma_lite.model.arrays import Mask, Reals
from hrma_lite.model.errors import InputError

FREQUENCY_WORD_PATTERN = re.compile(
    r"f[nd]?|freq\w*|fréq\w*|frec\w*|eigen\w*|modes?|modo|hz|khz|bending|torsion\w*"
)
TEMPERATURE_WORD_PATTERN = re.compile(r"temp(?!o$|s$)\w*|\w*temp|\w*temperatur\w*|celsius|deg[cf]|温度")
TEMPERATURE_UNIT_PATTERN = re.compile(r"(?:°|deg ?|º)[cf]\b|[℃℉]|[(\[][ck][)\]]", re.IGNORECASE)
OTHER_WORD_PATTERN = re.compile(
    r"damp\w*|zeta|xi|ζ|eta|q|decay|amp\w*|mac|mpc|std\w*|sd|sigma|err\w*|unc\w*|var|snr|rms|peak|prob\w*"
    r"|hum\w*|rh|wind\w*|rain\w*|press\w*|strain|load|tilt|bat\w*|volt\w*|rssi|index|row|id|count|order"
    r"|samp\w*|shift|percent|pct|traffic|solar|sun|moist\w*|lat\w*ude|long\w*ude"
)
# Columns that history.csv derives from a mode's column, such as f1_expected_hz from f1.
DETAIL_COLUMN_PATTERN = re.compile(
    r"(f\d+)_(?:frequency_std_hz|damping_ratio_std|expected_hz|low_hz|high_hz)"
)
# Range from the 10th to the 90th percentile, relative to the median. Frost shifts a frequency by about 10 %.
MAX_FREQUENCY_SPREAD = 0.25
MAX_FREQUENCY_RATIO = 3.0  # to the median; it would need nine times the stiffness
PLACEHOLDER_CODES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999)

type DriftColumnRole = Literal["time", "temperature", "mode", "unknown", "other", "detail"]


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """Overrides of automatic detection. A non-empty `modes` or `temperatures` lists all such columns."""

    modes: tuple[str, ...] = ()
    temperatures: tuple[str, ...] = ()
    time_unit: DriftTimeUnit | None = None
    day_first: bool | None = None
    encoding: str | None = None
    decimal_mark: DecimalMark | None = None


@dataclass(frozen=True)
class DriftTable:
    """The series read from a table, with diagnostics for ignored columns and assumptions."""

    series: FrequencySeries
    diagnostics: tuple[Diagnostic, ...]
    is_dated: bool  # `series.times_h` counts from the Unix epoch

    def get_unix_time_s(self, row: int) -> float | None:
        """Return the time of `row`, or None if the table gives only elapsed time."""
        return round(3600 * float(self.series.times_h[row]), 3) if self.is_dated else None

    def format_row_time(self, row: int) -> str:
        """Return the date and time of `row` or, in a table without dates, the days since the first row."""
        if (unix_s := self.get_unix_time_s(row)) is not None:
            return f"{datetime.fromtimestamp(unix_s, UTC):%Y-%m-%d %H:%M} UTC"
        return f"day {(self.series.times_h[row] - self.series.times_h[0]) / 24:.1f}"


def read_series(path: str | Path) -> FrequencySeries:
    return read_drift_table(path).series


def read_drift_table(path: str | Path, options: TableOptions | None = None) -> DriftTable:
    """Return the series of times, temperatures (°C) and modal frequencies (Hz) in a text table."""
    options = options or TableOptions()
    table = read_table(path, TIME_KEYS, options.encoding, options.decimal_mark)
    if not len(table):
        raise InputError(f"{table.source} has column names but no rows; give a table of measurements.")
    diagnostics = list(table.diagnostics)
    roles = _classify_columns(table, options, diagnostics)
    time_columns, temperature_columns, mode_columns = (
        [column for column, role in enumerate(roles) if role == requested_role]
        for requested_role in ("time", "temperature", "mode")
    )
    mode_names = tuple(table.names[column] for column in mode_columns)
    if not mode_columns:
        statement = f"{table.source} has no column of frequencies."
        raise DiagnosticError(Diagnostic(DiagnosticCode.MODE_MISSING, statement, ReaderOption.MODES))
    if len(set(mode_names)) < len(mode_columns):
        duplicate_name = next(name for name in mode_names if mode_names.count(name) > 1)
        raise InputError(
            f"{table.source} has two mode columns with the same name, {duplicate_name!r}; rename one."
        )
    times_h, is_dated = read_times_h(table, time_columns, options.time_unit, options.day_first, diagnostics)
    row_order = np.argsort(times_h, kind="stable")
    series = FrequencySeries(
        times_h=times_h[row_order],
        frequencies_hz=np.column_stack(
            [_read_frequencies_hz(table, column, diagnostics) for column in mode_columns]
        )[row_order],
        temperatures_c=np.array(
            [_read_temperatures_c(table, column, diagnostics) for column in temperature_columns]
        )
        .reshape(len(temperature_columns), len(table))
        .T[row_order],
        mode_names=mode_names,
    )
    return DriftTable(add_property_columns(series, table), tuple(diagnostics), is_dated)


def _classify_columns(
    table: TextTable, options: TableOptions, diagnostics: list[Diagnostic]
) -> list[DriftColumnRole]:
    """Return the role of each column, and append the assumptions to `diagnostics`.

    A column with an unrecognised name is a mode only if no column is named as a mode and its values are
    nearly constant.
    """
    roles = [_classify_column_by_name(table, column) for column in range(len(table.names))]
    explicit_names_by_role: tuple[tuple[DriftColumnRole, tuple[str, ...]], ...] = (
        ("temperature", options.temperatures),
        ("mode", options.modes),
    )
    for role, names in explicit_names_by_role:
        if names:
            roles = ["other" if detected_role == role else detected_role for detected_role in roles]
        for name in names:
            roles[_find_column_index(table, name)] = role
    mode_names = [name for name, role in zip(table.names, roles, strict=True) if role == "mode"]
    for column in find_property_columns(table.names, mode_names):
        roles[column] = "detail" if roles[column] == "other" else roles[column]
    has_named_mode = "mode" in roles
    for column, name in enumerate(table.names):
        if roles[column] == "unknown" and not has_named_mode and _has_frequency_like_values(table, column):
            roles[column] = "mode"
            statement = f"{name} is taken as a frequency."
            diagnostics.append(
                Diagnostic(DiagnosticCode.MODE_ASSUMED, statement, ReaderOption.MODES, assumed_value=name)
            )
        elif roles[column] in ("unknown", "other") and not options.modes:
            statement = f"{name} is left out: it is no frequency or temperature."
            diagnostics.append(Diagnostic(DiagnosticCode.COLUMN_UNCLASSIFIED, statement, ReaderOption.MODES))
    return roles


def _classify_column_by_name(table: TextTable, column: int) -> DriftColumnRole:
    name = table.names[column]
    if (match := DETAIL_COLUMN_PATTERN.fullmatch(name)) and match[1] in table.names:
        return "detail"
    if parse_property_column(name):
        return "other"
    heading = f"{name} ({table.units[column]})"
    words = split_name_words(heading)
    if is_time_column(table, column):
        return "time"
    has_frequency_unit = "hz" in words or "khz" in words
    if not has_frequency_unit and (
        TEMPERATURE_UNIT_PATTERN.search(heading) or any(map(TEMPERATURE_WORD_PATTERN.fullmatch, words))
    ):
        return "temperature"
    if "%" in heading or any(map(OTHER_WORD_PATTERN.fullmatch, words)):
        return "other"
    if any(map(FREQUENCY_WORD_PATTERN.fullmatch, words)):
        return "mode"
    return "temperature" if re.match(r"T(?![a-z]{4})|t(\d|_|$)", name) else "unknown"


def _find_column_index(table: TextTable, name: str) -> int:
    if name in table.names:
        return table.names.index(name)
    if table.keys.count(normalise_heading(name)) == 1:
        return table.keys.index(normalise_heading(name))
    raise InputError(f"{table.source} has no column {name!r}; choose from {', '.join(table.names[:12])}.")


def _has_frequency_like_values(table: TextTable, column: int) -> bool:
    """Return whether the non-zero values are nearly constant, and are neither dates nor a row counter."""
    if table.has_dates(column):
        return False
    values = table.parse_numbers(column)
    values = values[np.isfinite(values) & (values != 0)]
    if not len(values) or np.all(np.diff(values) == 1):
        return False
    percentile_10, median, percentile_90 = np.percentile(values, [10, 50, 90])
    return bool(percentile_90 - percentile_10 < MAX_FREQUENCY_SPREAD * median)


def _read_frequencies_hz(table: TextTable, column: int, diagnostics: list[Diagnostic]) -> Reals:
    """Return a (row_count,) array in Hz, with NaN for the codes that loggers write for a missing value."""
    unit, factor = parse_unit(table.units[column] or split_heading(table.names[column])[1])
    values = table.parse_numbers(column)
    is_placeholder = _detect_placeholders(values)
    if is_placeholder.any():
        statement = (
            f"{table.names[column]} is taken as missing in {is_placeholder.sum()} of {len(values)} rows: "
            f"values such as {values[is_placeholder][0]:g} are too far from its other frequencies."
        )
        diagnostics.append(Diagnostic(DiagnosticCode.PLACEHOLDER_IGNORED, statement))
    return np.where(is_placeholder, np.nan, values) * (factor if unit == "Hz" else 1)


def _detect_placeholders(values: Reals) -> Mask:
    """Return a (row_count,) mask of impossibly high values, and of all-nines codes far from the others."""
    distinct_values = np.unique(values[np.isfinite(values) & (values > 0)])  # a frequent code counts once
    if not len(distinct_values):
        return np.zeros(len(values), dtype=bool)
    ratios: Reals = values / np.quantile(distinct_values, 0.5, method="lower")
    is_distant_code = np.isin(values, PLACEHOLDER_CODES) & (np.abs(ratios - 1) > MAX_FREQUENCY_SPREAD)
    return np.asarray(is_distant_code | (ratios > MAX_FREQUENCY_RATIO))


def _read_temperatures_c(table: TextTable, column: int, diagnostics: list[Diagnostic]) -> Reals:
    """Return a (row_count,) array in °C, since the weather model needs the freezing point at 0.

    Fahrenheit is detected from the heading, and kelvin from a median between 220 and 330.
    """
    values, name = table.parse_numbers(column), table.names[column]
    heading = f"{name} {table.units[column]}".strip()
    # The suffix _f is ambiguous: it may label the sixth of several sensors (_a, _b, ...).
    if split_name_words(heading)[-1:] in (["f"], ["degf"], ["fahrenheit"]) and not heading.lower().endswith(
        "_f"
    ):
        return (values - 32) / 1.8
    finite_values = values[np.isfinite(values)]
    if not any(
        map(TEMPERATURE_WORD_PATTERN.fullmatch, split_name_words(name))
    ) and not TEMPERATURE_UNIT_PATTERN.search(heading):
        statement = f"{name} is taken as a temperature."
        diagnostics.append(
            Diagnostic(
                DiagnosticCode.TEMPERATURE_ASSUMED, statement, ReaderOption.TEMPERATURES, assumed_value=name
            )
        )
    return values - 273.15 if len(finite_values) and 220 < np.median(finite_values) < 330 else values
