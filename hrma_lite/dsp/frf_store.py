"""The running H1 estimates of all FRFs of a test, which are kept on disk beyond a small size."""

import dataclasses
import io
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from hrma_lite.dsp.frf import FrfEstimator, Interval, PointFrf, compute_h1, get_measured_range
from hrma_lite.dsp.pulse import Pulse
from hrma_lite.model.arrays import Complexes, Reals
from hrma_lite.model.errors import InputError
from hrma_lite.model.hit import Hit
from hrma_lite.model.scratch_file import get_scratch_directory

MIN_BIN_COUNT = 500
MAX_BIN_COUNT = 10_000
MAX_MEMORY_BYTES = 2**20
BANDWIDTH_RATIO = 2.0  # of the first hit's excited bandwidth, if no range is given
SUMS_DTYPE = np.dtype([("cross_spectrum", np.complex64), ("force_power", np.float32)])


class FrfStore:
    """Averages the hits of each (point, channel) on one frequency grid, in any order of hits.

    If the disk is full or `range_hz` was not measured, it sets `problem` and yields no FRF.
    """

    def __init__(self, range_hz: Interval | None) -> None:
        self.problem = ""
        self._range_hz = range_hz
        self._estimator: FrfEstimator | None = None
        self._entries: dict[tuple[str, str], tuple[int, PointFrf]] = {}  # file offset, and FRF without values
        self._file = tempfile.SpooledTemporaryFile(MAX_MEMORY_BYTES, dir=get_scratch_directory())  # noqa: SIM115
        weakref.finalize(self, _close_file, self._file)

    def add_hit(self, label: str, hit: Hit, pulse: Pulse) -> None:
        """Add `hit` to the FRFs of the point and directions that `label` identifies."""
        if self.problem:
            return
        if self._estimator is None:
            high_hz = BANDWIDTH_RATIO * pulse.compute_bandwidth_hz() or get_measured_range(hit)[1]
            self._estimator = FrfEstimator(
                self._range_hz or (0.0, high_hz), min_bin_count=MIN_BIN_COUNT, max_bin_count=MAX_BIN_COUNT
            )
        try:
            for frf, force_spectrum in self._estimator.iter_spectra(hit, pulse):
                self._add_spectra((label, frf.channel), frf, force_spectrum)
        except (OSError, InputError) as error:
            self.problem = str(error)

    def iter_frfs(self) -> Iterator[tuple[str, PointFrf]]:
        """Yield each FRF with its label, without coherence."""
        for (label, _), (offset, frf) in () if self.problem else self._entries.items():
            sums = self._read_sums(offset, len(frf.frequency_hz))
            cross_spectrum: Complexes = sums["cross_spectrum"].astype(complex)
            force_power: Reals = sums["force_power"].astype(float)
            with np.errstate(all="ignore"):  # non-finite bins are not fitted
                measured = compute_h1(cross_spectrum, force_power)
            yield label, dataclasses.replace(frf, measured=measured)

    @np.errstate(over="ignore", invalid="ignore")
    def _add_spectra(self, key: tuple[str, str], frf: PointFrf, force_spectrum: Complexes) -> None:
        if key in self._entries:
            offset = self._entries[key][0]
            sums = self._read_sums(offset, len(force_spectrum)).copy()
        else:
            offset, sums = self._file.seek(0, io.SEEK_END), np.zeros(len(force_spectrum), SUMS_DTYPE)
        sums["cross_spectrum"] += frf.measured * force_spectrum.conj()
        sums["force_power"] += np.abs(force_spectrum) ** 2
        self._file.seek(offset)
        self._file.write(sums.tobytes())
        self._file.flush()
        self._entries[key] = offset, dataclasses.replace(frf, measured=np.zeros(0, complex))

    def _read_sums(self, offset: int, bin_count: int) -> np.typing.NDArray[np.void]:
        self._file.seek(offset)
        return np.frombuffer(self._file.read(bin_count * SUMS_DTYPE.itemsize), SUMS_DTYPE)


def _close_file(file: io.IOBase) -> None:
    with suppress(OSError):  # closing flushes again
        file.close()
