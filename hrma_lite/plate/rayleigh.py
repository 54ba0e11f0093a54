"""The three-term Rayleigh method of Ege et al. (2009), after Kim and Dickinson.

W = Xm Yn - c Xm Yn+2 - d Xm+2 Yn, where c and d minimise the strain energy. The integrals are evaluated by
quadrature, whereas the paper takes them from tables.
"""

import math
from functools import lru_cache

import numpy as np

from hrma_lite.model.arrays import Reals
from hrma_lite.plate.beam import evaluate_beam_shapes
from hrma_lite.plate.model import (
    Plate,
    PlateMode,
    SeriesExpansion,
    TrialIntegrals,
    compute_quadrature,
    list_energy_terms,
)

X_ORDER_OFFSETS = np.array([0, 0, 2])
Y_ORDER_OFFSETS = np.array([0, 2, 0])


def compute_rayleigh_frequencies_hz(plate: Plate, max_m: int, max_n: int) -> Reals:
    """Return frequencies indexed by [m, n], with infinity for the three rigid-body modes."""
    return _minimise_strain_energy(plate, max_m, max_n)[0]


def compute_rayleigh_modes(plate: Plate, max_m: int, max_n: int, count: int) -> list[PlateMode]:
    """Return the lowest `count` modes with m <= max_m and n <= max_n."""
    frequencies_hz, term_weights, curvatures = _minimise_strain_energy(plate, max_m, max_n)
    modes = []
    for flat_index in np.argsort(frequencies_hz, axis=None)[:count].tolist():
        m, n = divmod(flat_index, max_n + 1)
        coefficients = np.append(term_weights[m, n], 0.0).reshape(2, 2)
        modes.append(
            PlateMode(
                m=m,
                n=n,
                frequency_hz=float(frequencies_hz[m, n]),
                plate=plate,
                expansion=SeriesExpansion(
                    evaluate_beam_shapes, np.array([m, m + 2]), np.array([n, n + 2]), coefficients
                ),
                curvatures_per_m4=curvatures[m, n].copy(),
            )
        )
    return modes


def _minimise_strain_energy(plate: Plate, max_m: int, max_n: int) -> tuple[Reals, Reals, Reals]:
    """Return, indexed by [m, n], the frequency in Hz, the three term weights and the four curvatures."""
    x_orders = np.arange(max_m + 1)[:, None] + X_ORDER_OFFSETS
    y_orders = np.arange(max_n + 1)[:, None] + Y_ORDER_OFFSETS
    x_integrals = _compute_beam_integrals(max_m + 2, plate.a_mm)
    y_integrals = _compute_beam_integrals(max_n + 2, plate.b_mm)
    energies = np.zeros((4, max_m + 1, max_n + 1, 3, 3))
    for rigidity_index, x_term, y_term in list_energy_terms(x_integrals, y_integrals):
        x_blocks = x_term[x_orders[:, :, None], x_orders[:, None]]
        y_blocks = y_term[y_orders[:, :, None], y_orders[:, None]]
        energies[rigidity_index] += x_blocks[:, None] * y_blocks
    stiffness = np.tensordot(plate.rigidities_m4_s2, energies, 1)
    term_weights = np.ones((max_m + 1, max_n + 1, 3))
    correction_block: Reals = stiffness[..., 1:, 1:]
    coupling_block: Reals = stiffness[..., 1:, :1]
    corrections: Reals = np.linalg.solve(correction_block, coupling_block)
    term_weights[..., 1:] = -corrections[..., 0]
    term_weights /= np.linalg.norm(term_weights, axis=-1, keepdims=True)
    curvatures = np.einsum("mni,rmnij,mnj->mnr", term_weights, energies, term_weights)
    frequencies_hz = np.sqrt(np.abs(curvatures @ plate.rigidities_m4_s2)) / math.tau
    frequencies_hz[[0, 0, 1], [0, 1, 0]] = np.inf
    return frequencies_hz, term_weights, curvatures


@lru_cache(maxsize=12)
def _compute_beam_integrals(max_order: int, side_mm: float) -> TrialIntegrals:
    nodes, weights = compute_quadrature(2 * max_order + 24)
    orders = np.arange(max_order + 1)
    return TrialIntegrals.from_derivatives(
        [evaluate_beam_shapes(orders, nodes, d) for d in range(3)], weights, side_mm
    )
