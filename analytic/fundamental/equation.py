"""The equation down + local G + up G² = 0, its shift, and its linearisation."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

Stack = NDArray[Any]
"""Real or complex matrices, with shape (..., rows, columns)."""

EPS = float(np.finfo(float).eps)
MAX_DOUBLINGS = 64


def left_divide(matrix: Stack, right: Stack) -> Stack:
    """matrix⁻¹ right. One real system goes straight to LAPACK, which saves most of a small one's time."""
    if matrix.ndim > 2 or matrix.dtype.kind == "c":
        return np.linalg.solve(matrix, right)
    *_, solution, failed = lapack.dgesv(matrix, right)
    if failed:
        raise np.linalg.LinAlgError("Singular matrix")
    return solution


def largest(stack: Stack) -> Stack:
    """The largest magnitude in each matrix."""
    return np.abs(stack).max(axis=(-2, -1))


class Equation(NamedTuple):
    """down + local G + up G² = 0, with blocks of one shape and type."""

    down: Stack
    local: Stack
    up: Stack

    def residual(self, G: Stack) -> Stack:
        return self.down + (self.local + self.up @ G) @ G

    def shifted(self, falling: Stack | None, rising: Stack | None) -> "Equation":
        """The equation of G - `falling`, in which the roots at 1 have moved to 0 and to infinity.

        The projectors satisfy G falling = falling and rising R = rising (He, Meini and Rhee's shift).
        """
        down, local, up = self
        if falling is not None:
            down, local = down - down @ falling, local + up @ falling
        if rising is not None:
            local, up = local + rising @ down, up - rising @ up
        return Equation(down, local, up)

    def newton_step(self, G: Stack) -> Stack:
        """The solution of E = F + V E G, with F = (-U)⁻¹ residual and V = (-U)⁻¹ up, summed by doubling."""
        sojourn = np.linalg.inv(-self.local - self.up @ G)
        step, V = sojourn @ self.residual(G), sojourn @ self.up
        for _ in range(MAX_DOUBLINGS):
            step = step + V @ step @ G
            V, G = V @ V, G @ G
            if not (largest(V) * largest(G) > EPS).any():
                break
        return step

    def error(self, G: Stack) -> Stack:
        """A first-order bound on the largest error in G: the Newton step in magnitudes, with rounding.

        The series diverges at every solution but the minimal one, so a wrong solution gets a large bound.
        """
        sojourn = np.linalg.inv(-self.local - self.up @ G)
        size = np.abs(G)
        rounding = EPS * (np.abs(self.down) + (np.abs(self.local) + np.abs(self.up) @ size) @ size)
        bound, V = np.abs(sojourn) @ (np.abs(self.residual(G)) + rounding), sojourn @ self.up
        for doubling in range(MAX_DOUBLINGS):
            # At a double root the quadratic term takes over once the bound reaches 1 / terms.
            active = (largest(V) * largest(G) > EPS) & (largest(bound) < 0.5**doubling)
            if not active.any():
                break
            V, G = V * active[..., None, None], G * active[..., None, None]
            bound = bound + np.abs(V) @ bound @ np.abs(G)
            V, G = V @ V, G @ G
        return largest(bound)
