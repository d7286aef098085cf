"""The matrices G_m, U, R_m and N of Naumov, "A matrix-multiplicative solution for multi-dimensional QBD
processes", Mathematics 12 (2024) 444. Equation numbers are the paper's."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, gmres

from ...scenarios import Array, ConvergenceError, InputError
from ..fundamental.equation import EPS
from ..fundamental.iteration import MAX_NEWTON_STEPS, MAX_SUBSTITUTIONS

Method = Literal["newton", "g-iteration", "truncated-series", "u-iteration", "alternating"]

WORST_ERROR = 1e-6
"""Above this error in U a method has failed. A double root, as at zero drift, costs 1e-8."""


@dataclass(frozen=True, eq=False, kw_only=True)
class MultiplicativeMatrices:
    """The minimal nonnegative solutions of (2), (6) and (36), in the model's own unit of time.

    The equations are sound in any dimension. Only in one do the matrices have the meaning that the paper
    gives them.
    """

    G: Array
    """G_m = N Q_-m. Shape (dimensions, phases, phases)."""
    U: Array
    """U = Q_0 + Σ Q_m G_m."""
    R: Array
    """R_m = Q_m N. Shape (dimensions, phases, phases)."""
    N: Array
    """(I - U)⁻¹ in slots, and (-U)⁻¹ for rates."""
    iterations: int
    error: float
    """An estimate of the largest error in U, relative to the highest rate of leaving a state."""

    def sojourn(self, source: Sequence[int], target: Sequence[int]) -> Array:
        """The block N_kn of Corollary 1, with w = 1.

        The paper takes it for the mean time spent at n, from k, before any coordinate is 0. In two or more
        dimensions it is only a lower bound on that. Sum (29) over paths is V N W, with the recursions
        V_kr = Σ V_k,r+e_m G_m and N_kn = V_kn N + Σ N_k,n-e_m R_m.

        Args:
            source: The level k.
            target: The level n.

        Returns:
            The block, from the phases at k to those at n.

        Raises:
            InputError: A level has the wrong number of coordinates, or one below 1.
        """
        dimensions = len(self.G)
        if len(source) != dimensions or len(target) != dimensions or min(*source, *target) < 1:
            raise InputError(f"source and target must each have {dimensions} coordinates of at least 1")
        # Both tables are indexed by level, and keep a border of zeros.
        V = np.zeros((*(np.maximum(source, target) + 2), *self.N.shape))
        blocks, units = np.zeros(V.shape), np.eye(dimensions, dtype=int)
        V[tuple(source)] = np.eye(len(self.N))
        for level in (source - np.array(offset) for offset in np.ndindex(*source)):
            V[tuple(level)] += (V[tuple((level + units).T)] @ self.G).sum(axis=0)
        for level in (1 + np.array(offset) for offset in np.ndindex(*target)):
            below = blocks[tuple((level - units).T)]
            blocks[tuple(level)] = V[tuple(level)] @ self.N + (below @ self.R).sum(axis=0)
        return blocks[tuple(target)]


def multiplicative_matrices(
    *, down: ArrayLike, local: ArrayLike, up: ArrayLike, method: Method = "newton", discrete: bool = False
) -> MultiplicativeMatrices:
    """G_m, U, R_m and N of a QBD whose steps change one coordinate at a time.

    >>> found = multiplicative_matrices(
    ...     down=[[[0.30]], [[0.35]]], local=[[0.10]], up=[[[0.10]], [[0.15]]], discrete=True
    ... )
    >>> round(found.N.item(), 6)
    1.255634

    Args:
        down: The paper's Q_-m, one block for each coordinate.
        local: Q_0. For rates it holds the diagonal.
        up: The paper's Q_m.
        method: "newton" on (13), or one of the paper's, which converge linearly: "g-iteration" is (1),
            "truncated-series" is (7), "u-iteration" is (8), and "alternating" is (14) to (16).
        discrete: Whether the blocks hold probabilities and not rates.

    Returns:
        The matrices, with an estimate of the error in U.

    Raises:
        InputError: The blocks are not those of a QBD, or there is no such method.
        ConvergenceError: The method stalls.
    """
    if method not in get_args(Method):
        raise InputError(f"no method is named {method!r}; choose from {', '.join(get_args(Method))}")
    down, local, up = _checked(down, local, up, discrete)
    unit = np.eye(len(local))
    rate = 1.0 if discrete else float(-local.diagonal().min()) or 1.0
    blocks = down / rate, local if discrete else unit + local / rate, up / rate
    scale = float((1 - blocks[1].diagonal()).max()) or 1.0
    try:
        U, iterations = _limit(
            _SEQUENCES[method](*blocks), MAX_NEWTON_STEPS if method == "newton" else MAX_SUBSTITUTIONS
        )
        N = np.linalg.inv(unit - U) / rate
        # A small step proves little when convergence is slow. Newton's step is the distance to the root.
        error = 2 * float(np.abs(_newton_step(U, *blocks)).max() + 2 * EPS) / scale
    except np.linalg.LinAlgError:
        raise ConvergenceError("I - U is singular: from some phase the level never falls") from None
    if not error <= WORST_ERROR:
        advice = "" if method == "newton" else "; try newton"
        raise ConvergenceError(f"{method} left an error of {error:.1e} after {iterations} iterations{advice}")
    U = U if discrete else rate * (U - unit)
    return MultiplicativeMatrices(G=N @ down, U=U, R=up @ N, N=N, iterations=iterations, error=error)


def _checked(down: ArrayLike, local: ArrayLike, up: ArrayLike, discrete: bool) -> tuple[Array, Array, Array]:
    down, local, up = (np.asarray(block, dtype=float) for block in (down, local, up))
    if not (down.ndim == 3 and down.size and down.shape == up.shape == (len(down), *local.shape[:1] * 2)) or (
        local.shape != down.shape[1:]
    ):
        raise InputError(
            "down and up must have shape (dimensions, phases, phases) and local (phases, phases), but have"
            f" {down.shape}, {up.shape} and {local.shape}"
        )
    between = local if discrete else local - np.diag(local.diagonal())
    if not all(np.isfinite(block).all() and (block >= 0).all() for block in (down, between, up)):
        raise InputError("the blocks must be finite and nonnegative; only rates have a negative diagonal")
    excess = (down.sum(axis=0) + local + up.sum(axis=0)).sum(axis=1) - discrete
    if not excess.max() <= 1e-12 * max(np.abs(local).max(), discrete):
        hint = "" if discrete else "; for probabilities pass discrete=True"
        raise InputError(f"row {excess.argmax() + 1} of the blocks sums to more than {int(discrete)}{hint}")
    return down, local, up


def _limit(sequence: Iterator[Array], most: int) -> tuple[Array, int]:
    """Follow a rising sequence until it has twice failed to rise."""
    U, idle, iterations = next(sequence), 0, 0
    while idle < 2 and iterations < most:
        U, previous, iterations = next(sequence), U, iterations + 1
        idle = 0 if (U - previous).sum() > EPS * U.sum() / 4 else idle + 1
    return U, iterations


def _g_iteration(down: Array, local: Array, up: Array) -> Iterator[Array]:
    """(1). Equations (14) to (16) are the same recursion with U written out."""
    G = np.zeros(down.shape)
    while True:
        yield (U := local + (up @ G).sum(axis=0))
        G = down + U @ G


def _truncated_series(down: Array, local: Array, up: Array) -> Iterator[Array]:
    """(7). The sum of the first k + 1 powers of U is a corner of one power of [[U, I], [0, I]]."""
    U, unit = local, np.eye(len(local))
    for k in count(1):
        yield U
        power = np.linalg.matrix_power(np.block([[U, unit], [0 * unit, unit]]), k + 1)
        U = local + (up @ power[: len(U), len(U) :] @ down).sum(axis=0)


def _u_iteration(down: Array, local: Array, up: Array) -> Iterator[Array]:
    """(8), with the series summed as (I - U)⁻¹."""
    U = local
    while True:
        yield U
        U = local + (up @ np.linalg.inv(np.eye(len(U)) - U) @ down).sum(axis=0)


def _newton(down: Array, local: Array, up: Array) -> Iterator[Array]:
    U, previous = local, np.inf
    while True:
        yield U
        step = _newton_step(U, down, local, up)
        # Once rounding stops the steps from shrinking, they only wander.
        if not previous <= (size := np.abs(step).max()) < WORST_ERROR:
            U, previous = U + step, size


def _newton_step(U: Array, down: Array, local: Array, up: Array) -> Array:
    """H with H - Σ R_m H G_m = Q_0 + Σ Q_m G_m - U, the linearisation of (13)."""
    N = np.linalg.inv(np.eye(len(U)) - U)
    G, R = N @ down, up @ N

    def derivative(H: Array) -> Array:
        return H - (R @ H.reshape(U.shape) @ G).sum(axis=0).ravel()

    operator = LinearOperator((U.size, U.size), derivative, dtype=float)  # pyright: ignore[reportCallIssue]
    residual = (local + (up @ G).sum(axis=0) - U).ravel()
    return gmres(operator, residual, rtol=1e-10, restart=80, maxiter=5)[0].reshape(U.shape)


_SEQUENCES: dict[str, Callable[[Array, Array, Array], Iterator[Array]]] = {
    "newton": _newton,
    "g-iteration": _g_iteration,
    "truncated-series": _truncated_series,
    "u-iteration": _u_iteration,
    "alternating": _g_iteration,
}
