"""The basis for the skirts of modes outside a subband."""

import functools

import numpy as np

from hrma_lite.model.arrays import Complexes

POLYNOMIAL_TERM_COUNT = 4
EDGE_POLE_DISTANCES_BINS = (18.0, 5.0, 1.5)
BINS_PER_TERM = 6  # limits the basis of a short subband


@functools.lru_cache(maxsize=8)
def make_background_basis(bin_count: int) -> Complexes:
    """Return orthonormal rows, smoothest first: a polynomial, then Lorentzians beyond each edge.

    Lorentzians at geometrically spaced distances represent any other one outside to about 0.1 %.
    """
    bins = np.arange(bin_count)
    rows = list(
        np.vander(np.linspace(-1, 1, bin_count), POLYNOMIAL_TERM_COUNT, increasing=True).T.astype(complex)
    )
    for distance in EDGE_POLE_DISTANCES_BINS:
        rows += [
            np.reciprocal(0.7 * distance + 1j * (bins - centre), dtype=complex)
            for centre in (-distance, bin_count - 1 + distance)
        ]
    row_count = max(POLYNOMIAL_TERM_COUNT + 2, bin_count // BINS_PER_TERM)
    return np.ascontiguousarray(np.linalg.qr(np.transpose(rows[:row_count]))[0].T)
