"""The columns of a drift table that hold a mode's damping, or its shape at a sensor."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hrma_lite.drift.series import FrequencySeries
from hrma_lite.formats.readers.table import TextTable

# history.csv names them f1_damping_ratio and f1_shape_<sensor>; other tables, zeta1 or damping 1.
DAMPING_WORD = r"(?:damp(?:ing)?(?:[ _]?ratio)?|zeta|xi|ζ|ξ)"
DAMPING_PATTERN = re.compile(
    rf"(?:f|mode)[ _]?(\d+)[ _]{DAMPING_WORD}(?:[ _]percent)?|{DAMPING_WORD}[ _]?(?:f|mode)?[ _]?(\d+)",
    re.IGNORECASE,
)
SHAPE_PATTERN = re.compile(r"f(\d+)_shape_(.+)", re.DOTALL)


@dataclass(frozen=True)
class PropertyColumn:
    mode_number: int
    sensor_name: str | None  # None for damping


def parse_property_column(name: str) -> PropertyColumn | None:
    """Return the meaning of the column `name`, or None if it is no damping or shape of a numbered mode."""
    if match := SHAPE_PATTERN.fullmatch(name):
        return PropertyColumn(int(match[1]), match[2])
    if match := DAMPING_PATTERN.fullmatch(re.split(r"[(\[%]", name)[0].strip(" _")):
        return PropertyColumn(int(match[1] or match[2]), None)
    return None


def find_property_columns(
    names: Sequence[str], mode_names: Sequence[str]
) -> dict[int, tuple[int, str | None]]:
    """Return the mode index and the sensor (None for damping) by column, matched by the mode's number."""
    mode_numbers = [int(match[0]) if (match := re.search(r"\d+", name)) else None for name in mode_names]
    return {
        column: (mode_numbers.index(meaning.mode_number), meaning.sensor_name)
        for column, meaning in enumerate(map(parse_property_column, names))
        if meaning and mode_numbers.count(meaning.mode_number) == 1
    }


def add_property_columns(series: FrequencySeries, table: TextTable) -> FrequencySeries:
    """Return `series` with the damping and shapes that `table` has for its modes."""
    columns = find_property_columns(table.names, series.mode_names)
    sensor_names = tuple(dict.fromkeys(name for _, name in columns.values() if name is not None))
    damping = np.full(series.frequencies_hz.shape, np.nan)
    shapes = np.full((*damping.shape, len(sensor_names)), np.nan)
    for column, (mode_index, sensor_name) in columns.items():
        if sensor_name is None:
            damping[:, mode_index] = table.parse_numbers(column)
        else:
            shapes[:, mode_index, sensor_names.index(sensor_name)] = table.parse_numbers(column)
    is_missed = np.isnan(series.log_frequencies)  # a logger may write a placeholder in the other columns too
    damping[is_missed], shapes[is_missed] = np.nan, np.nan
    return replace(series, damping=damping, shapes=shapes, sensor_names=sensor_names)
