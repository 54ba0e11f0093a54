"""The Ritz method with polynomial trial functions.

Polynomials converge at a free edge, where beam functions overestimate the stiffness. Every mode is even or
odd about each centre line, so there are four small eigenproblems, and the degenerate modes of a square plate
stay separate.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from hrma_lite.model.arrays import Indices, Reals
from hrma_lite.plate.beam import evaluate_beam_shapes
from hrma_lite.plate.model import (
    Plate,
    PlateMode,
    SeriesExpansion,
    TrialIntegrals,
    compute_quadrature,
    list_energy_terms,
)

DEGREE_MARGIN = 14  # in addition to the pi/2 per half wavelength needed to approximate a sine
TIE_BREAK_WEIGHT = 1e-6
MIN_MIXED_FRACTION = 0.2  # of the kinetic energy


@dataclass(frozen=True, eq=False)
class _PolynomialBasis:
    """The trial polynomials of one parity along one side, with their basis conversion matrices."""

    orders: Indices
    legendre_transform: Reals
    beam_transform: Reals
    integrals: TrialIntegrals


def compute_ritz_modes(
    plate: Plate, max_m: int, max_n: int, highest_hz: float, degree_margin: int = DEGREE_MARGIN
) -> list[PlateMode]:
    """Return the modes below `highest_hz`, converged for up to `max_m` and `max_n` nodal lines."""
    x_bases = [_build_basis(_choose_degree(max_m, degree_margin), parity, plate.a_mm) for parity in (0, 1)]
    y_bases = [_build_basis(_choose_degree(max_n, degree_margin), parity, plate.b_mm) for parity in (0, 1)]
    return [
        mode
        for x_basis, y_basis in product(x_bases, y_bases)
        for mode in _solve_symmetry_class(plate, x_basis, y_basis, highest_hz)
    ]


def count_unknowns(max_m: int, max_n: int) -> int:
    """Return the dimension of the largest of the four eigenproblems."""
    return (_choose_degree(max_m) // 2 + 1) * (_choose_degree(max_n) // 2 + 1)


def _choose_degree(nodal_line_count: int, degree_margin: int = DEGREE_MARGIN) -> int:
    return math.ceil(nodal_line_count * math.pi / 2) + degree_margin


def _evaluate_legendre(orders: Indices, positions: Reals) -> Reals:
    """Return the (positions, orders) Legendre polynomials, mapped to [0, 1]."""
    return np.asarray(legendre.legvander(1 - 2 * positions, int(orders[-1]))[:, orders])


@lru_cache(maxsize=24)  # a material fit solves one geometry for many moduli
def _build_basis(degree: int, parity: int, side_mm: float) -> _PolynomialBasis:
    """Return the basis of 1, x and twice-integrated Legendre polynomials of one parity.

    This basis keeps the stiffness matrix well conditioned.
    """
    series = np.eye(degree + 1)
    series[:, 2:] = legendre.legint(np.eye(degree - 1), 2)
    series[:2, 2:] = 0
    orders = np.arange(parity, degree + 1, 2)
    nodes, weights = compute_quadrature(2 * degree)
    polynomials = _evaluate_legendre(np.arange(degree + 1), nodes)
    series = series[:, orders] / np.sqrt(weights @ (polynomials @ series[:, orders]) ** 2)
    derivatives = [polynomials[:, : degree + 1 - d] @ legendre.legder(series, d, scl=-2) for d in range(3)]
    beam_transform = (evaluate_beam_shapes(orders, nodes).T * weights) @ derivatives[0]
    return _PolynomialBasis(
        orders, series[orders], beam_transform, TrialIntegrals.from_derivatives(derivatives, weights, side_mm)
    )


def _solve_symmetry_class(
    plate: Plate, x_basis: _PolynomialBasis, y_basis: _PolynomialBasis, highest_hz: float
) -> list[PlateMode]:
    """Return the elastic modes of one symmetry class below `highest_hz`."""
    terms = list_energy_terms(x_basis.integrals, y_basis.integrals)
    rigidities = plate.rigidities_m4_s2
    # Solving for 1 / (omega^2 + shift) moves the rounding errors to the discarded high modes.
    max_eigenvalue = (math.tau * highest_hz) ** 2
    shift = max_eigenvalue / 100
    mass = np.kron(x_basis.integrals.mass, y_basis.integrals.mass)
    stiffness = shift * mass
    for rigidity_index, x_term, y_term in terms:
        stiffness += np.kron(rigidities[rigidity_index] * x_term, y_term)
    # The matrices are symmetric, and LAPACK takes their transposes without a copy.
    inverse_eigenvalues, eigenvectors = linalg.eigh(
        mass.T,
        stiffness.T,
        subset_by_value=(1 / (max_eigenvalue + shift), np.inf),
        overwrite_a=True,
        overwrite_b=True,
    )
    has_rigid_mode = x_basis.orders[0] + y_basis.orders[0] < 2
    elastic_vectors = (eigenvectors / np.sqrt(inverse_eigenvalues)).T[::-1][int(has_rigid_mode) :]
    shapes = elastic_vectors.reshape(len(elastic_vectors), len(x_basis.orders), len(y_basis.orders))
    curvatures = np.zeros((len(shapes), 4))
    for rigidity_index, x_term, y_term in terms:
        curvatures[:, rigidity_index] += np.sum(shapes * (x_term @ shapes @ y_term.T), axis=(1, 2))
    beam_coefficients = x_basis.beam_transform @ shapes @ y_basis.beam_transform.T
    if has_rigid_mode:
        beam_coefficients[:, 0, 0] = 0
    modes = []
    for index, (row, column) in enumerate(_assign_beam_products(beam_coefficients)):
        series = (
            np.copysign(1, beam_coefficients[index, row, column])
            * x_basis.legendre_transform
            @ shapes[index]
            @ y_basis.legendre_transform.T
        )
        energy_fractions = beam_coefficients[index] ** 2
        energy_fractions[row, column] = 0
        secondary_row, secondary_column = np.unravel_index(energy_fractions.argmax(), energy_fractions.shape)
        secondary_orders = (int(x_basis.orders[secondary_row]), int(y_basis.orders[secondary_column]))
        modes.append(
            PlateMode(
                m=int(x_basis.orders[row]),
                n=int(y_basis.orders[column]),
                frequency_hz=math.sqrt(curvatures[index] @ rigidities) / math.tau,
                mixed_with=secondary_orders if energy_fractions.max() >= MIN_MIXED_FRACTION else None,
                plate=plate,
                expansion=SeriesExpansion(_evaluate_legendre, x_basis.orders, y_basis.orders, series),
                curvatures_per_m4=curvatures[index],
            )
        )
    return modes


def _assign_beam_products(beam_coefficients: Reals) -> list[tuple[int, int]]:
    """Assign each mode a distinct (row, column) product of beam functions, largest coefficient first.

    `beam_coefficients` is (modes, x orders, y orders). A square plate has pairs such as (2, 0) - (0, 2) and
    (2, 0) + (0, 2); the one with the larger coefficient gets the larger m.
    """
    mode_count, row_count, _ = beam_coefficients.shape
    energy_fractions = beam_coefficients**2 * (1 + TIE_BREAK_WEIGHT * np.arange(row_count)[:, None])
    products = [(0, 0)] * mode_count
    for _ in range(mode_count):
        index, row, column = map(int, np.unravel_index(energy_fractions.argmax(), energy_fractions.shape))
        products[index] = (row, column)
        energy_fractions[index] = energy_fractions[:, row, column] = -1
    return products
