"""Block triangular block Toeplitz matrices, held as their first block column (Van Velthoven et al., (12)).

Such a column, of shape (k, rows, columns), is a matrix power series cut after k terms.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...scenarios import Array, ConvergenceError
from ..fundamental import fundamental_matrices
from ..fundamental.equation import inverse

MOST_DOUBLINGS = 60
"""A sum that needs more than 2^60 terms has a ratio that rounds to 1."""


def last_block_row(series: Array) -> Array:
    """Shape (..., rows, k × columns). Times `first_block_column` it gives a product's last term."""
    return np.moveaxis(series[..., ::-1, :, :], -3, -2).reshape(*series.shape[:-3], series.shape[-2], -1)


def first_block_column(series: Array) -> Array:
    """Shape (..., k × rows, columns)."""
    return series.reshape(*series.shape[:-3], -1, series.shape[-1])


def multiply(left: Array, right: Array) -> Array:
    """The product. Its terms read overlapping windows of one padded column, so memory stays O(h² k)."""
    terms, rows, _ = right.shape
    padded = first_block_column(np.concatenate([np.zeros_like(right[1:]), right]))
    return last_block_row(left) @ sliding_window_view(padded, terms * rows, axis=0)[::rows].mT


def invert(series: Array) -> Array:
    """The inverse, by forward substitution."""
    result = np.zeros_like(series)
    result[0] = inverse(series[0])
    for term in range(1, len(series)):
        result[term] = -result[0] @ _term(series, result, term)
    return result


def rate_matrix(*, down: Array, local: Array, up: Array) -> Array:
    """R with up + R local + R² down = 0, for series of blocks in generator form (equation (11)).

    Term 0 solves a quadratic equation of order h. With U = local + R down, each later term X solves the
    Sylvester equation X (-U₀) - R₀ X down₀ = C, where C holds earlier terms only.
    """
    R, U = np.zeros_like(up), local.copy()
    R[0] = fundamental_matrices(down=down[0], local=local[0], up=up[0]).R
    U[0] += R[0] @ down[0]
    sojourn = inverse(-U[0])
    powers = _squared_powers(R[0], down[0] @ sojourn)
    for term in range(1, len(R)):
        U[term] += _term(R, down, term)
        X = (up[term] + _term(R, U, term)) @ sojourn
        for left, right in powers:
            X = X + left @ X @ right
        R[term] = X
        U[term] += X @ down[0]
    return R


def _term(left: Array, right: Array, term: int) -> Array:
    """One term of the product."""
    return last_block_row(left[: term + 1]) @ first_block_column(right[: term + 1])


def _squared_powers(left: Array, right: Array) -> list[tuple[Array, Array]]:
    """The factors that sum left^i C right^i over all i by doubling (Smith's method).

    SciPy's Sylvester solver would factorise anew for each term, and give the zeros of R a sign.
    """
    powers = []
    while np.abs(left).sum() * np.abs(right).sum() > np.finfo(float).eps / 16:
        if len(powers) == MOST_DOUBLINGS:
            raise ConvergenceError("the Sylvester equations are singular: markings may cease")
        powers.append((left, right))
        left, right = left @ left, right @ right
    return powers
