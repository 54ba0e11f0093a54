"""The output of a reader: a file's arrays and headings, before interpretation."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hrma_lite.formats import limits
from hrma_lite.formats.diagnostics import Diagnostic
from hrma_lite.formats.series import DiskSeries, FrameLayout, Signal
from hrma_lite.formats.units import split_heading
from hrma_lite.model.errors import InputError

type SignalGrid = list[list[Signal]]


@dataclass(frozen=True, kw_only=True)
class SignalTable:
    """Columns of equal length: a table, a sheet, a TDMS group or the channels of an audio file."""

    signals: tuple[Signal, ...]
    rate_hz: float | None = None  # from the file's metadata, not from a time column
    label: str = ""  # distinguishes it from the file's other tables
    has_only_signals: bool = False  # the format cannot have a time column
    is_audio: bool = False
    preamble: tuple[str, ...] = ()  # the lines of text above the columns


@dataclass(frozen=True)
class ArrayVariable:
    """A named array, stored in C order. `layout` gives its file, offset and dtype."""

    name: str
    shape: tuple[int, ...]
    layout: FrameLayout
    is_transposed: bool = False  # written in Fortran order

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def length(self) -> int:
        """The size of the longest axis."""
        return max(self.shape, default=1)

    def flatten(self) -> DiskSeries:
        """Return all values as one series, in storage order."""
        return DiskSeries(self.layout, 0, self.size)

    def split_signals(self, length: int | None = None) -> SignalGrid:
        """Return the signals along the axis of size `length`, as nested lists indexed by the other two axes.

        `length` defaults to the longest axis. Axes of size 1 are ignored.
        """
        shape = [size for size in self.shape if size != 1] or [1]
        if len(shape) > 3:
            raise InputError(f"{self.name} has {len(shape)} axes; give at most (hits, channels, samples).")
        sample_axis = len(shape) - 1 - shape[::-1].index(length or self.length)
        limits.check_count(
            self.size // shape[sample_axis], limits.MAX_HIT_COUNT, f"rows in {self.name}", "save fewer rows"
        )
        inner_size, outer_size = math.prod(shape[sample_axis + 1 :]), math.prod(shape[:sample_axis])
        stride_bytes = inner_size * shape[sample_axis] * self.layout.dtype.itemsize
        series = np.empty(outer_size * inner_size, object)
        for outer_index in range(outer_size):
            layout = dataclasses.replace(
                self.layout, offset=self.layout.offset + outer_index * stride_bytes, column_count=inner_size
            )
            for column in range(inner_size):
                series[outer_index * inner_size + column] = DiskSeries(layout, column, shape[sample_axis])
        series_grid = series.reshape(shape[:sample_axis] + shape[sample_axis + 1 :] or [1])
        series_grid = series_grid.T if self.is_transposed else series_grid
        name, unit = split_heading(self.name)
        return [
            [Signal(name, row_series, unit) for row_series in row]
            for row in series_grid.reshape(len(series_grid), -1)
        ]


@dataclass(frozen=True, kw_only=True)
class RawData:
    """A file's tables, or its named arrays and string variables, with the reader's diagnostics."""

    tables: tuple[SignalTable, ...] = ()
    variables: tuple[ArrayVariable, ...] = ()
    texts: Mapping[str, list[str]] = field(default_factory=dict)
    diagnostics: tuple[Diagnostic, ...] = ()
