"""The equation down + local G + up G² = 0, and its linearisation."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs

Stack = NDArray[Any]
"""Real or complex matrices, with shape (..., rows, columns)."""

EPS = float(np.finfo(float).eps)
MAX_DOUBLINGS = 64
"""A method that doubles its range of levels has then passed any that rounding can tell apart."""
INVERT_FROM = 16
"""From this size on, triangular solves run at a fraction of a product's speed."""

_gesv, _getrf, _getri = get_lapack_funcs(("gesv", "getrf", "getri"), dtype=float)


def left_divide(matrix: Stack, right: Stack) -> Stack:
    """matrix⁻¹ right. One real system goes straight to LAPACK, which saves most of a small one's time."""
    if matrix.ndim > 2 or matrix.dtype.kind == "c":
        return np.linalg.solve(matrix, right)
    if right.shape[1] >= len(matrix) >= INVERT_FROM:
        return inverse(matrix) @ right
    *_, solution, failed = _gesv(matrix, right)
    if failed:
        raise np.linalg.LinAlgError("Singular matrix")
    return solution


def inverse(matrix: Stack) -> Stack:
    """matrix⁻¹, through the transpose. For an M-matrix that avoids pivoting, which would blur its zeros."""
    if matrix.ndim > 2 or matrix.dtype.kind == "c":
        return np.linalg.inv(matrix.mT).mT
    factors, pivots, failed = _getrf(matrix.T)
    if failed:
        raise np.linalg.LinAlgError("Singular matrix")
    return _getri(factors, pivots, 64 * len(matrix), True)[0].T  # its workspace, and leave to overwrite


def largest(stack: Stack) -> Stack:
    """The largest magnitude in each matrix."""
    return np.abs(stack).max(axis=(-2, -1))


class Equation(NamedTuple):
    """down + local G + up G² = 0, with blocks of one shape and type."""

    down: Stack
    local: Stack
    up: Stack

    def residual(self, G: Stack) -> Stack:
        """The left side at `G`."""
        return self.down + (self.local + self.up @ G) @ G

    def newton_step(self, G: Stack) -> Stack:
        """What Newton's method adds to `G`."""
        return self._response(G, self.residual(G)[None], linear=True)[0]

    def terms(self, G: Stack) -> Stack:
        """The sum of the magnitudes of the terms in the left side."""
        return Equation(*map(np.abs, self)).residual(np.abs(G))

    def error(self, G: Stack, doubt: Stack) -> Stack:
        """The largest error in G: the Newton step, and what rounding of either sign could hide from it.

        `doubt` is how far the errors of the blocks themselves can move the left side. The series diverges at
        every solution but the minimal one, so a wrong solution gets a large error.
        """
        rounding = EPS * self.terms(G) + doubt
        signs = np.random.default_rng(0).uniform(-1, 1, (2, *G.shape[-2:]))
        probes = np.array([2 * self.residual(G), rounding, rounding * signs[0], rounding * signs[1]])
        return largest(self._response(G, probes, linear=False)).sum(axis=0)

    def _response(self, G: Stack, residuals: Stack, *, linear: bool) -> Stack:
        """The change of G that each residual calls for: the sum of V^k (-U)⁻¹ residual G^k, V = (-U)⁻¹ up.

        At a double root the quadratic term takes over near 1 / k. Unless `linear`, the sum stops there.
        """
        stay = inverse(-self.local - self.up @ G)
        total, V = stay @ residuals, stay @ self.up
        for doubling in range(MAX_DOUBLINGS):
            active = largest(V) * largest(G) > EPS
            if not linear:
                active &= largest(total).max(axis=0) < 8 * 0.5**doubling
            if not active.any():
                break
            V, G = V * active[..., None, None], G * active[..., None, None]
            total = total + V @ total @ G
            V, G = V @ V, G @ G
        return total
