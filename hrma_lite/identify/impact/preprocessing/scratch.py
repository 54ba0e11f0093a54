"""Arrays that stay in memory within a budget, and are written to an anonymous file beyond it.

Every hit therefore enters the fit, and the budget changes the speed but never the result.
"""

import os
import weakref
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from hrma_lite.model.errors import InputError
from hrma_lite.model.scratch_file import open_scratch_file


@dataclass(frozen=True, eq=False)
class StoredArray:
    """A matrix in column-major order, so that a range of columns is one read."""

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    scratch: Scratch
    location: NDArray[Any] | int  # the transposed array, or its offset in the file

    def read(self, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        row_count, stop = self.shape[0], self.shape[1] if stop is None else stop
        if not isinstance(self.location, int):
            return self.location[start:stop].T
        column_bytes = row_count * self.dtype.itemsize
        data = self.scratch.read(self.location + start * column_bytes, (stop - start) * column_bytes)
        return np.frombuffer(data, self.dtype).reshape(-1, row_count).T


class Scratch:
    def __init__(self, memory_bytes: float) -> None:
        self._free_bytes = memory_bytes
        self._file: IO[bytes] | None = None

    def store_array(self, matrix: NDArray[Any]) -> StoredArray:
        row_count, column_count = matrix.shape
        if matrix.nbytes <= self._free_bytes:
            self._free_bytes -= matrix.nbytes
            return StoredArray((row_count, column_count), matrix.dtype, self, matrix.T.copy())
        try:
            file = self._get_file()
            offset = file.seek(0, os.SEEK_END)
            file.write(np.ascontiguousarray(matrix.T).data)
            file.flush()
        except OSError as error:
            raise InputError(
                f"The hits exceed the memory budget, and the scratch file cannot take the rest "
                f"({error.strerror}); free some disk space, set TMPDIR, or raise the budget."
            ) from None
        return StoredArray((row_count, column_count), matrix.dtype, self, offset)

    def read(self, offset: int, byte_count: int) -> bytes:
        file = self._get_file()
        file.seek(offset)
        return file.read(byte_count)

    def _get_file(self) -> IO[bytes]:
        if self._file is None:
            self._file = open_scratch_file()
            weakref.finalize(self, self._file.close)
        return self._file
