"""G of a chain of M/G/1 type, and R of one of GI/M/1 type. The equation of Rᵀ has the form of that of G."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...scenarios import Array, ConvergenceError, InputError
from ..fundamental.equation import EPS
from ..phase_process import phase_classes
from .elimination import stationary_by_elimination
from .series import has_powers_that_vanish, horner, horner_partials, newton, response, substitute

WORST_ERROR = 1e-6
"""Above this error, relative to the solution, the method has failed."""
ROW_SUM_ROUNDING = 1e-13
"""A row whose sum is below this share of its entries is taken to sum to 0."""
ROUGH = 1e-4
"""The step at which Newton's method turns from the plain equation to the shifted one."""
HOPEFUL_STEPS = 16
"""How long Newton's method is tried from a start for which nothing is proved."""


@dataclass(frozen=True, eq=False)
class MinimalSolution:
    """The minimal nonnegative solution of a matrix equation. `residual` and `error` are found when read."""

    matrix: Array
    """G, or R."""
    iterations: int
    """The substitutions and Newton steps that it took."""
    _plain: Array = field(repr=False)
    _shifted: Array = field(repr=False)
    _root: Array = field(repr=False)
    """The solution of the shifted equation."""
    _offset: Array = field(repr=False)

    @cached_property
    def residual(self) -> float:
        """The largest entry of the equation's left side, relative to the largest of the local block."""
        left = horner(self._plain, self._root + self._offset)
        return float(np.abs(left).max() / np.abs(self._plain[1]).max())

    @cached_property
    def error(self) -> float:
        """An estimate of the largest absolute error: a Newton step, and what rounding could hide from it."""
        X, partials = self._root, horner_partials(self._shifted, self._root)
        rounding = 2 * EPS * horner(np.abs(self._plain), np.abs(X + self._offset))
        signs = np.random.default_rng(0).uniform(-1, 1, (2, *X.shape))
        probes = np.array([2 * partials[0], rounding, *(rounding * signs)])
        changes = np.abs(response(partials[1:], X, probes)).max(axis=(1, 2))
        return float(changes.sum() + 4 * EPS * np.abs(self.matrix).max())


def mg1_matrix(blocks: ArrayLike, *, discrete: bool = False) -> MinimalSolution:
    """G of a chain of M/G/1 type: the phase at the first visit to the level below, at any load.

    >>> round(mg1_matrix([[[1.0]], [[-2.0]], [[0.0]], [[1.0]]]).matrix.item(), 9)  # down 1, or up 2
    0.618033989

    Args:
        blocks: Those of the moves -1, 0, 1, 2, ... Rows may sum to less than they must, as for a transform.
        discrete: Whether they hold probabilities and not rates.

    Returns:
        The minimal nonnegative root of blocks[0] + blocks[1] G + blocks[2] G² + ... = 0, or = G in slots.

    Raises:
        InputError: The blocks are fewer than two, or not finite, square and of one size.
        ConvergenceError: The root was not found.
    """
    return _solve(_series(blocks, discrete), discrete, transposed=False)


def gim1_matrix(blocks: ArrayLike, *, discrete: bool = False) -> MinimalSolution:
    """R of a chain of GI/M/1 type, by which the stationary vector of a level gives that of the next.

    >>> round(gim1_matrix([[[1.0]], [[-2.0]], [[0.0]], [[1.0]]]).matrix.item(), 9)  # up 1, or down 2
    0.618033989

    Args:
        blocks: Those of the moves 1, 0, -1, -2, ...
        discrete: Whether they hold probabilities and not rates.

    Returns:
        The minimal nonnegative root of blocks[0] + R blocks[1] + R² blocks[2] + ... = 0, or = R in slots.

    Raises:
        InputError: The blocks are fewer than two, or not finite, square and of one size.
        ConvergenceError: The root was not found.
    """
    return _solve(_series(blocks, discrete), discrete, transposed=True)


def _series(blocks: ArrayLike, discrete: bool) -> Array:
    """The blocks in generator form."""
    try:
        series = np.array(blocks, dtype=float)
    except (TypeError, ValueError):
        raise InputError("blocks must be real matrices of one size") from None
    if series.ndim != 3 or len(series) < 2 or not 0 < series.shape[1] == series.shape[2]:
        raise InputError(f"blocks must be two or more square matrices, but have the shape {series.shape}")
    if not np.isfinite(series).all():
        raise InputError("blocks must be finite")
    if discrete:
        series[1] -= np.eye(series.shape[1])
    return series


def _shift(series: Array, discrete: bool, transposed: bool) -> tuple[Array, Array]:
    """The series with its roots at 1 moved away, and what that takes from the solution (Bini, Latouche and
    Meini, 2005, section 8.2). Near load 1 the plain equation has a double root, and keeps half the digits."""
    total, offset = series.sum(axis=0), np.zeros_like(series[0])
    shifted = np.array(series.mT if transposed else series, order="C")
    if (np.abs(total.sum(axis=1)) > ROW_SUM_ROUNDING * (np.abs(series[1]).sum(axis=1) + discrete)).any():
        return shifted, offset
    against = np.tensordot(np.arange(1.0, len(series) - 1), series[2:], axes=1)
    local = total - series[0] - against
    classes = phase_classes(down=series[0], local=local, up=against)
    for left, right, rise, fall in classes:
        if len(classes) == 1 and (rise > fall) != transposed and np.count_nonzero(total < 0) <= len(total):
            left = stationary_by_elimination(total)  # here the solution depends on all its digits
        left, right = (right, left) if transposed else (left, right)
        column = right[:, None]
        if rise > fall:  # the root moves to infinity, and the solution stays
            shifted[1:] -= column * np.cumsum((left @ shifted)[:0:-1], axis=0)[::-1, None]
        else:  # the solution has the root: it moves to 0
            sums = shifted @ column
            shifted[0] -= sums[0] * left
            shifted[1:-1] += np.cumsum(sums[:1:-1], axis=0)[::-1] * left
            offset += column * left
    return shifted, offset


def _shifted_root(plain: Array, shifted: Array, offset: Array) -> tuple[Array, int, bool]:
    """The root, the steps that it took, and whether it is sure to be the minimal one."""
    steps = 0
    with suppress(ValueError):  # a start that is too far off may overflow, or meet a singular matrix
        root, steps, converged = substitute(shifted)
        if not converged:
            root, more, converged = newton(shifted, root, most_steps=HOPEFUL_STEPS)
            steps += more
        # The equation has just m roots inside the unit circle, and they are those of the minimal solution.
        if converged and has_powers_that_vanish(root):
            return root, steps, True
    # Only the plain equation is sure to converge from 0, and only the shifted one to all digits.
    rough, first, _ = newton(plain, 0 * offset, ROUGH)
    root, second, _ = newton(shifted, rough - offset)
    return root, steps + first + second, False


def _solve(series: Array, discrete: bool, transposed: bool) -> MinimalSolution:
    advice = "check that the blocks are those of a chain whose level can move"
    plain = series.mT if transposed else series
    with np.errstate(over="ignore", invalid="ignore"):
        try:
            shifted, offset = _shift(series, discrete, transposed)
            root, iterations, certain = _shifted_root(plain, shifted, offset)
            matrix = (root + offset).T if transposed else root + offset
            found = MinimalSolution(matrix, iterations, plain, shifted, root, offset)
            if certain or found.error <= WORST_ERROR * np.abs(matrix).max() < np.inf:
                return found
        except np.linalg.LinAlgError as error:
            raise ConvergenceError(f"the iteration met a singular matrix; {advice}") from error
    raise ConvergenceError(f"an error of {found.error:.1e} is left after {iterations} iterations; {advice}")
