"""Disk-backed sample arrays, read on demand so that memory use is independent of recording length."""

import dataclasses
import weakref
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hrma_lite.formats.limits import VALUES_PER_BLOCK
from hrma_lite.model.errors import InputError
from hrma_lite.model.scratch_file import open_scratch_file

MAX_MAGNITUDE = 1e30


class Spool:
    """An anonymous, append-only temporary file for parsed or decompressed samples."""

    def __init__(self) -> None:
        self._file = open_scratch_file(buffering=0)
        self.close = weakref.finalize(self, self._file.close)
        self.size_bytes = 0

    def append(self, data: bytes) -> None:
        self._file.seek(self.size_bytes)
        try:
            while data:
                written_bytes = self._file.write(data)
                self.size_bytes += written_bytes
                data = data[written_bytes:]
        except OSError as error:
            raise InputError(
                f"cannot write its temporary file ({error.strerror}); set TMPDIR to a disk with free space."
            ) from None

    def read(self, offset: int, size_bytes: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(size_bytes)

    def store_blocks(self, blocks: Iterable[NDArray[Any]], dtype: DTypeLike = np.float64) -> list[DiskSeries]:
        """Append blocks of shape (frame_count, column_count) and return one series per column."""
        offset, frame_count, column_count = self.size_bytes, 0, 0
        for block in blocks:
            self.append(block.astype(dtype, copy=False).tobytes())
            frame_count, column_count = frame_count + len(block), block.shape[1]
        layout = FrameLayout(self, offset, np.dtype(dtype), column_count)
        return [DiskSeries(layout, column, frame_count) for column in range(column_count)]

    def store_array(self, values: NDArray[Any]) -> DiskSeries:
        """Append a 1-D array as floating point and return its series."""
        return self.store_blocks([values[:, None]], np.result_type(values, np.float32))[0]


@dataclass(frozen=True)
class FrameLayout:
    """Consecutive frames of `column_count` values, from byte `offset`. The dtype "V3" is a 24-bit integer."""

    file: Path | Spool
    offset: int
    dtype: np.dtype[Any]
    column_count: int
    is_big_endian_int24: bool = False

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """Return the stored values of frames `start` to `stop`, with shape (stop - start, column_count)."""
        frame_bytes = self.column_count * self.dtype.itemsize
        offset, size_bytes = self.offset + start * frame_bytes, (stop - start) * frame_bytes
        if isinstance(self.file, Spool):
            data = self.file.read(offset, size_bytes)
        else:
            with self.file.open("rb") as file:
                file.seek(offset)
                data = file.read(size_bytes)
        if len(data) < size_bytes:
            raise InputError("the file is truncated; save or copy it again.")
        if self.dtype.kind != "V":
            return np.frombuffer(data, self.dtype).reshape(-1, self.column_count)
        sample_bytes = np.frombuffer(data, np.uint8).reshape(-1, 3)
        padded_bytes = np.zeros((len(sample_bytes), 4), np.uint8)
        padded_bytes[:, 1:] = sample_bytes[:, ::-1] if self.is_big_endian_int24 else sample_bytes
        return np.asarray(padded_bytes.view("<i4") >> 8).reshape(-1, self.column_count)


@dataclass(frozen=True)
class DiskSeries:
    """One column of a `FrameLayout`, from `first_frame` on. Each value is (stored - zero_level) * scale."""

    layout: FrameLayout
    column: int
    frame_count: int
    first_frame: int = 0
    zero_level: float = 0.0
    scale: float = 1.0
    corrections: tuple[tuple[int, float], ...] = ()  # (layout frame index, value to subtract)

    @property
    def is_complex(self) -> bool:
        return self.layout.dtype.kind == "c"

    def slice_frames(self, start: int, stop: int) -> DiskSeries:
        """Return a view of frames `start` to `stop`."""
        return dataclasses.replace(
            self, first_frame=self.first_frame + start, frame_count=min(stop, self.frame_count) - start
        )

    def scale_by(self, factor: float) -> DiskSeries:
        """Return a view whose values are multiplied by `factor`."""
        return dataclasses.replace(self, scale=self.scale * factor)

    def read(self, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        values: NDArray[Any] = read_series([self], start, self.frame_count if stop is None else stop)[0]
        return values


@dataclass(frozen=True)
class Signal:
    """One column of a file. `unit` is as written in the file, and `clip_levels` are in that unit."""

    name: str
    series: DiskSeries
    unit: str = ""
    clip_levels: tuple[float, float] | None = None
    coherence: DiskSeries | None = None  # of an FRF, at the same frequencies


def read_series(
    series: Sequence[DiskSeries], start: int, stop: int, dtype: DTypeLike = np.float64
) -> NDArray[Any]:
    """Return frames `start` to `stop` with shape (len(series), frame_count), reading each layout once.

    A value that is infinite, or whose magnitude is `MAX_MAGNITUDE` or more, becomes NaN.
    """
    start, stop = max(0, start), min(stop, *(column_series.frame_count for column_series in series))
    values = np.empty((len(series), max(0, stop - start)), complex if series[0].is_complex else dtype)
    rows_by_source: dict[tuple[FrameLayout, int], list[int]] = {}
    for row, column_series in enumerate(series):
        rows_by_source.setdefault((column_series.layout, column_series.first_frame), []).append(row)
    for (layout, first_frame), rows in rows_by_source.items():
        frames_per_block = max(1, VALUES_PER_BLOCK // layout.column_count)
        for block_start in range(start, stop, frames_per_block):
            block = layout.read(
                first_frame + block_start, first_frame + min(stop, block_start + frames_per_block)
            )
            for row in rows:
                target = values[row, block_start - start : block_start - start + len(block)]
                _decode_column(series[row], block, first_frame + block_start, target)
    return values


def _decode_column(series: DiskSeries, block: NDArray[Any], first_frame: int, target: NDArray[Any]) -> None:
    """Write the corrected and scaled values of the series' column in `block` to `target`."""
    with np.errstate(all="ignore"):
        target[:] = block[:, series.column]
        for frame, correction in series.corrections:
            if 0 <= frame - first_frame < len(target):
                target[frame - first_frame] -= correction
        if series.zero_level:
            target -= series.zero_level
        if series.scale != 1:
            target *= series.scale
        if series.is_complex or not -MAX_MAGNITUDE < target.min() <= target.max() < MAX_MAGNITUDE:
            target[~(np.abs(target) < MAX_MAGNITUDE)] = np.nan


def iter_blocks(series: Sequence[DiskSeries], multiple_of: int = 1) -> Iterator[NDArray[Any]]:
    """Yield consecutive blocks of shape (len(series), frame_count), up to the end of the shortest series.

    `frame_count` is a multiple of `multiple_of`, except in the last block.
    """
    frames_per_block = max(1, VALUES_PER_BLOCK // len(series) // multiple_of) * multiple_of
    for start in range(0, min(column_series.frame_count for column_series in series), frames_per_block):
        yield read_series(series, start, start + frames_per_block)
