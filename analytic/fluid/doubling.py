"""Ψ of a fluid queue, by the alternating-directional doubling of Wang, Wang and Li (2012), with a shift.

Phases with a net rate of 0 are censored, and time is rescaled so that the level moves at speed 1. That gives
the generator T, with the rising phases first. Ψ is the minimal root of T₊₋ + T₊₊ Ψ + Ψ T₋₋ + Ψ T₋₊ Ψ = 0.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...scenarios import Array, ConvergenceError, InputError
from ..fundamental.equation import EPS, MAX_DOUBLINGS, inverse, left_divide
from ..fundamental.extended import MOST_DIRECT
from ..skip_free.elimination import stationary_by_elimination
from ..stationary.occupation import occupation_times

ROW_SUM_ROUNDING = 1e-12
CLEAR_DRIFT = 1e-6
"""A drift that is further below 0, at speed 1, needs no careful elimination to show its sign."""
MOST_FOR_NEWTON = 16
"""The entries of Ψ for which a step of Newton's method costs no more than one of Jacobi's."""
LAST_BITS = 8 * EPS
"""Near load 1 Newton's step magnifies the rounding of the row sums. It is then larger than this."""
TINY = float(np.finfo(float).tiny)


@dataclass(frozen=True, eq=False)
class FluidMatrices:
    """Ψ, K and U. Their rows and columns are the rising or the falling phases, in the order given."""

    Psi: Array
    """From each rising phase, the falling one in which the level first comes back to where it was."""
    iterations: int
    """The doublings that it took."""
    _T: Array = field(repr=False)

    @cached_property
    def K(self) -> Array:
        """T₊₊ + Ψ T₋₊. Entry (i, j) of exp(K x) counts the crossings of the height x before that return."""
        rising = len(self.Psi)
        return self._T[:rising, :rising] + self.Psi @ self._T[rising:, :rising]

    @cached_property
    def U(self) -> Array:
        """T₋₋ + T₋₊ Ψ: the generator of the phase at each new low, as a function of its depth."""
        rising = len(self.Psi)
        return self._T[rising:, rising:] + self._T[rising:, :rising] @ self.Psi

    @cached_property
    def residual(self) -> float:
        """The largest entry of the equation's left side, relative to the largest of T."""
        rising = len(self.Psi)
        left = self._T[:rising, rising:] + self._T[:rising, :rising] @ self.Psi + self.Psi @ self.U
        return float(np.abs(left).max() / np.abs(self._T).max())


def fluid_matrices(generator: ArrayLike, rates: ArrayLike) -> FluidMatrices:
    """Ψ, K and U of a fluid queue, at any load.

    >>> found = fluid_matrices([[-2, 2], [1, -1]], [1, -1])
    >>> round(found.Psi.item(), 12), round(found.K.item(), 12)
    (1.0, -1.0)

    Args:
        generator: The rates between the phases, with the diagonal. They form one closed class.
        rates: The net rate of the level in each phase. Some are positive, some negative, and any may be 0.

    Returns:
        The matrices, for a level that moves at speed 1. To that end each row of the generator is divided by
        the size of its rate.

    Raises:
        InputError: The arguments are not as stated.
        ConvergenceError: The doubling does not converge.
    """
    Q, net = np.asarray(generator, float), np.asarray(rates, float)
    if net.ndim != 1 or Q.shape != net.shape * 2 or not np.isfinite(Q.sum() + net.sum()):
        raise InputError(
            f"generator and rates must be finite and fit, but have shapes {Q.shape} and {net.shape}"
        )
    if (np.abs(Q.sum(axis=1)) > -ROW_SUM_ROUNDING * Q.diagonal()).any():
        raise InputError("the rows of generator must sum to 0")
    if not net.min(initial=0) < 0 < net.max(initial=0):
        raise InputError("rates must have a positive and a negative entry")
    (up,), (down,) = np.nonzero(net > 0), np.nonzero(net < 0)
    order = np.concatenate([up, down])
    T = Q.take(order, 0).take(order, 1) if len(order) == len(Q) else censored(Q, order)[0]
    T /= np.abs(net[order, None])
    with np.errstate(over="ignore", invalid="ignore"):
        return FluidMatrices(*_doubled(T, len(up)), T)


def censored(generator: Array, kept: np.ndarray) -> tuple[Array, Array]:
    """The generator on the `kept` phases, and the time in each phase for a unit of time in each of those."""
    times, watched = np.eye(len(generator))[kept], generator[kept][:, kept]
    if len(kept) < len(generator):
        others = np.setdiff1d(np.arange(len(generator)), kept)
        back = generator[others][:, kept]
        stay = occupation_times(generator[others][:, others], back.sum(axis=1))
        times[:, others] = generator[kept][:, others] @ stay
        watched += times[:, others] @ back
        np.fill_diagonal(watched, 0)
        np.fill_diagonal(watched, -watched.sum(axis=1))
    return watched, times


def _shifted(T: Array, rising: int, fastest_up: float, fastest_down: float) -> Array:
    """T with the eigenvalue 0 moved away. Near load 1 that would slow the doubling, and cost half the digits
    (Guo, Iannazzo and Meini, 2007)."""
    signs = np.ones(len(T))
    signs[rising:] = -1
    drift = np.inf
    with suppress(np.linalg.LinAlgError):
        spread = fastest_down / len(T)
        drift = spread * signs.dot(left_divide(spread - T.T, np.ones((len(T), 1)))).item()
    if not drift < -CLEAR_DRIFT and (settled := stationary_by_elimination(T)) @ signs > 0:
        return T - fastest_up * settled * signs
    shifted = T.copy()
    shifted[:, rising:] += signs[:, None] * (fastest_down / (len(T) - rising))
    return shifted


def _doubled(T: Array, rising: int) -> tuple[Array, int]:
    up, down, diagonal = slice(rising), slice(rising, None), T.diagonal()
    fastest_up, fastest_down = -diagonal[up].min(), -diagonal[down].min()
    across = np.full(len(T), fastest_up)
    across[up] = fastest_down
    # The Cayley transform of the shifted T, as a multiple of one inverse less the identity.
    start = (fastest_up + fastest_down) * inverse(
        np.diag(across) - _shifted(T, rising, fastest_up, fastest_down)
    )
    start.flat[:: len(T) + 1] -= 1
    F, X, Y, E = start[up, up], start[up, down], start[down, up], start[down, down]
    identity = np.eye(len(E))
    for iteration in range(1, MAX_DOUBLINGS + 1):
        # With (I - X Y)⁻¹ = I + X (I - Y X)⁻¹ Y, one inverse serves both halves.
        stay, size_E, size_F = inverse(identity - Y.dot(X)), np.vdot(E, E), np.vdot(F, F)
        gain = F.dot(X).dot(stay)
        X = X + gain.dot(E)
        if size_E * size_F * (1 + np.vdot(stay, stay) / len(E)) ** 2 <= EPS:  # the next gain is its square
            return _polished(T, X), iteration
        back, onward, balance = E.dot(stay), Y.dot(F), (size_F / size_E) ** 0.5  # only E times F falls
        Y, E, F = Y + back.dot(onward), back.dot(E) * balance, (F.dot(F) + gain.dot(onward)) / balance
    raise ConvergenceError("the doubling for Ψ does not converge; check that the phases form one class")


def _polished(T: Array, Psi: Array) -> Array:
    """One step of Newton's or Jacobi's iteration takes the rounding of the doubling out of the residual."""
    rising, leaving = len(Psi), -T.diagonal()
    wide = Psi.astype(np.longdouble) if len(T) * Psi.size <= MOST_DIRECT else Psi
    returned = T[:, :rising].dot(wide) + T[:, rising:]
    residual = (returned[:rising] + wide.dot(returned[rising:])).astype(float)
    if Psi.size <= MOST_FOR_NEWTON:
        K, U = T[:rising, :rising] + Psi.dot(T[rising:, :rising]), returned[rising:].astype(float)
        jacobian = (
            K[:, None, :, None] * np.eye(len(U))[:, None] + np.eye(rising)[:, None, :, None] * U.T[:, None]
        )
        with suppress(np.linalg.LinAlgError):
            step = left_divide(jacobian.reshape(Psi.size, -1), residual.reshape(-1, 1))
            if np.vdot(step, step) <= LAST_BITS**2:
                return Psi - step.reshape(Psi.shape)
    return Psi + residual / (leaving[:rising, None] + leaving[rising:] + TINY)
