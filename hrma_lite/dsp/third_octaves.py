"""Third-octave bands, and the energy envelope of a signal in each.

Time is counted in cells of one over the bandwidth, the interval between independent values of an envelope.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len

from hrma_lite.model.arrays import Complexes, Indices, Reals

EDGE_RATIO = 10**0.05  # of a band's upper edge to its centre
# A Gaussian filter rings for the shortest time. This width, in bandwidths, has one value per cell.
FILTER_STD, FILTER_HALF_WIDTH = 0.4, 2.0
GUARD_CELLS = 1.5  # at each end of a record; the filter's ringing has then fallen by 60 dB
MIN_BLOCK_COUNT = 6


def _build_block_edges() -> Reals:
    edges = [GUARD_CELLS]
    while edges[-1] < 1e5:
        edges.append(edges[-1] + max(1.0, 0.15 * edges[-1]))
    return np.array(edges)


BLOCK_EDGES_CELLS = _build_block_edges()


@dataclass(frozen=True, order=True)
class ThirdOctave:
    """The base-10 band of IEC 61260 whose centre is 10^(number / 10) Hz."""

    number: int

    @property
    def low_hz(self) -> float:
        return float(10 ** ((2 * self.number - 1) / 20))

    @property
    def high_hz(self) -> float:
        return ThirdOctave(self.number + 1).low_hz

    @property
    def width_hz(self) -> float:
        return self.high_hz - self.low_hz


def list_third_octaves(low_hz: float, high_hz: float, duration_s: float) -> list[ThirdOctave]:
    """Return the bands within the range for which a decay of `duration_s` gives enough blocks."""
    min_width_hz = (BLOCK_EDGES_CELLS[MIN_BLOCK_COUNT] + GUARD_CELLS) / duration_s
    min_centre_hz = max(low_hz * EDGE_RATIO, min_width_hz / (EDGE_RATIO - 1 / EDGE_RATIO))
    first, last = math.ceil(10 * math.log10(min_centre_hz)), math.floor(10 * math.log10(high_hz / EDGE_RATIO))
    return [ThirdOctave(number) for number in range(first, last + 1)]


def compute_band_envelope(
    spectrum: Complexes, step_hz: float, band: ThirdOctave, span_s: tuple[float, float]
) -> tuple[Reals, Reals]:
    """Return the mean energy in each block of the free decay in `span_s`, and three moments of its spectrum.

    The moments are the energy, that times the mean frequency in Hz, and the energy weighted by a cosine that
    is positive inside the band and negative in its neighbours.

    `spectrum` is the one-sided Fourier transform of the record. Only complete blocks are returned.
    """
    width_hz, middle_hz = band.width_hz, (band.low_hz + band.high_hz) / 2
    first_bin = math.ceil((middle_hz - FILTER_HALF_WIDTH * width_hz) / step_hz)
    bins = spectrum[first_bin : math.ceil((middle_hz + FILTER_HALF_WIDTH * width_hz) / step_hz)]
    offsets: Reals = (step_hz * (first_bin + np.arange(len(bins))) - middle_hz) / (FILTER_STD * width_hz)
    gains: Reals = np.exp(-(offsets**2) / 2, dtype=np.float32)
    length = next_fast_len(math.ceil(2 * FILTER_HALF_WIDTH * width_hz / step_hz))
    rate_hz = length * step_hz
    signal: Complexes = np.fft.ifft(bins * gains, length)
    edges_s: Reals = span_s[0] + BLOCK_EDGES_CELLS / width_hz
    edges: Indices = np.rint(rate_hz * edges_s[edges_s <= span_s[1] - GUARD_CELLS / width_hz]).astype(int)
    decay: Complexes = signal[edges[0] : edges[-1]].astype(complex)
    energies: Reals = np.add.reduceat(decay.real**2 + decay.imag**2, edges[:-1] - edges[0]) / np.diff(edges)
    # The autocorrelation at a lag is the energy spectrum's cosine moment; two samples are half a cell.
    phase_step = math.tau * (middle_hz - first_bin * step_hz) / rate_hz
    correlations = [
        np.vdot(decay[: len(decay) - lag], decay[lag:]) * cmath.exp(-1j * lag * phase_step) * rate_hz
        for lag in range(3)
    ]
    mean_hz = middle_hz + rate_hz * cmath.phase(correlations[1]) / math.tau
    return energies * rate_hz**2, np.real([correlations[0], correlations[0] * mean_hz, correlations[2]])
