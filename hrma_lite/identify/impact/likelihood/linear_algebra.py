"""Small array operations that the likelihood repeats."""

import numpy as np
from scipy.linalg import blas, lapack

from hrma_lite.model.arrays import Complexes, Reals


def compute_power(values: Complexes) -> Reals:
    return np.asarray((values * values.conj()).real)


def sum_row_powers(values: Complexes) -> Reals:
    """Return the squared magnitudes summed over the first axis."""
    parts = np.ascontiguousarray(values).view(values.real.dtype)
    squares = np.einsum("i...,i...->...", parts, parts).astype(float, copy=False)
    return np.asarray(squares[..., ::2] + squares[..., 1::2])


def invert_cholesky(gram: Complexes) -> tuple[Complexes, float]:
    """Return the inverse of L, where L L^H = I + `gram`, and that matrix's log determinant.

    Only the lower triangle of `gram` is read.
    """
    if len(gram) == 0:
        return gram, 0.0
    for ridge in (1e-14, 1e-10, 1e-5, 1.0):
        lower, error_code = lapack.zpotrf(gram + np.diag(1 + ridge * gram.diagonal().real), lower=True)
        if not error_code:
            break
    return lapack.ztrtri(lower, lower=True)[0], float(2 * np.log(lower.diagonal().real).sum())


def orthogonalise_rows(rows: Complexes) -> tuple[Complexes, Complexes, float]:
    """Return L^-1 `rows`, L^-1 and the log determinant, where L L^H = I + `rows` `rows`^H."""
    # The Hermitian and triangular BLAS products take half the time. They read transposed arrays.
    inverse_root, log_determinant = invert_cholesky(blas.zherk(1, rows.T, trans=2).T)
    return blas.ztrmm(1, inverse_root, rows.T, side=1, lower=True, trans_a=1).T, inverse_root, log_determinant


def to_real_matrix(matrix: Complexes) -> Reals:
    """Return the matrix that acts on stacked real and imaginary parts, over the last two axes."""
    upper, lower = (
        np.concatenate([matrix.real, -matrix.imag], -1),
        np.concatenate([matrix.imag, matrix.real], -1),
    )
    return np.concatenate([upper, lower], -2)
