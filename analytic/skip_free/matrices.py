"""G of a chain of M/G/1 type, and R of one of GI/M/1 type. The equation of Rᵀ has the form of that of G."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...scenarios import Array, ConvergenceError, InputError
from ..fundamental.equation import EPS, left_divide
from ..fundamental.extended import extended_product
from ..phase_process import phase_classes, with_all_digits
from .series import has_powers_that_vanish, horner, horner_partials, newton, response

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
    """The steps of Newton's method that it took."""
    _equation: "_Shifted" = field(repr=False)

    @cached_property
    def residual(self) -> float:
        """The largest entry of the equation's left side, relative to the largest of the local block."""
        plain = self._equation.plain
        return float(np.abs(horner(plain, self._solution)).max() / np.abs(plain[1]).max())

    @cached_property
    def error(self) -> float:
        """An estimate of the largest absolute error: a Newton step, and what rounding could hide from it."""
        plain, shifted, offset, _, doubt = self._equation
        X = self._solution - offset
        partials = horner_partials(shifted, X)
        rounding = (2 * EPS + doubt) * horner(np.abs(plain), np.abs(self._solution))
        signs = np.random.default_rng(0).uniform(-1, 1, (2, *X.shape))
        probes = np.array([2 * partials[0], rounding, *(rounding * signs)])
        changes = np.abs(response(partials[1:], X, probes)).max(axis=(1, 2))
        return float(changes.sum() + 4 * EPS * np.abs(self.matrix).max())

    @property
    def _solution(self) -> Array:
        return self.matrix.T if self._equation.transposed else self.matrix


class _Shifted(NamedTuple):
    """The series of G or of Rᵀ in generator form, and the same with its roots at 1 moved away."""

    plain: Array
    shifted: Array
    offset: Array
    """What the shift takes from the solution."""
    transposed: bool
    doubt: float = 0.0
    """The relative error of the shift, as far as it changes the solution."""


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
    return _solve(_checked(blocks), discrete, transposed=False)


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
    return _solve(_checked(blocks), discrete, transposed=True)


def _checked(blocks: ArrayLike) -> Array:
    try:
        series = np.array(blocks, dtype=float)
    except (TypeError, ValueError):
        raise InputError("blocks must be real matrices of one size") from None
    if series.ndim != 3 or len(series) < 2 or not 0 < series.shape[1] == series.shape[2]:
        raise InputError(f"blocks must be two or more square matrices, but have the shape {series.shape}")
    if not np.isfinite(series).all():
        raise InputError("blocks must be finite")
    return series


def _shift(blocks: Array, discrete: bool, transposed: bool) -> _Shifted:
    """Near load 1 the plain equation has a double root, and keeps half the digits (Bini, Latouche and Meini,
    2005, section 8.2)."""
    series = blocks.copy()
    if discrete:
        series[1] -= np.eye(series.shape[1])
    total, offset = series.sum(axis=0), np.zeros(series.shape[1:])
    plain = series.mT if transposed else series
    shifted = np.array(plain, order="C")
    if (np.abs(total.sum(axis=1)) > ROW_SUM_ROUNDING * (np.abs(series[1]).sum(axis=1) + discrete)).any():
        return _Shifted(plain, shifted, offset, transposed)
    against = (np.arange(1.0, len(series) - 1) @ series[2:].reshape(-1, total.size)).reshape(total.shape)
    classes, doubt = phase_classes(down=series[0], local=total - series[0] - against, up=against), 0.0
    if len(classes) > 1 or (classes[0].rise > classes[0].fall) != transposed:
        classes = with_all_digits(classes, total)  # here the solution depends on all of them
        doubt = EPS * classes[0].condition
    for left, right, rise, fall, _ in classes:
        left, right = (right, left) if transposed else (left, right)
        column = right[:, None]
        if rise > fall:  # the root moves to infinity, and the solution stays
            shifted[1:] -= column * np.cumsum((left @ shifted)[:0:-1], axis=0)[::-1, None]
        else:  # the solution has the root: it moves to 0
            sums = shifted @ column
            shifted[0] -= sums[0] * left
            shifted[1:-1] += np.cumsum(sums[:1:-1], axis=0)[::-1] * left
            offset += column * left
    return _Shifted(plain, shifted, offset, transposed, doubt)


def _shifted_root(equation: _Shifted) -> tuple[Array, int, bool]:
    """The root, the steps that it took, and whether it is sure to be the minimal one."""
    (plain, shifted, offset, *_), steps = equation, 0
    with suppress(ValueError):  # a start that is too far off may overflow, or meet a singular matrix
        root, steps, converged = newton(shifted, 0 * offset, most_steps=HOPEFUL_STEPS)
        # The equation has just m roots inside the unit circle, and they are those of the minimal solution.
        if converged and has_powers_that_vanish(root):
            return root, steps, True
    # Only the plain equation is sure to converge from 0, and only the shifted one to all digits.
    rough, first, _ = newton(plain, 0 * offset, ROUGH)
    root, second, _ = newton(shifted, rough - offset)
    return root, steps + first + second, False


def _polished(blocks: Array, X: Array, discrete: bool) -> Array:
    """One step of X ← (-A₁ - A₂ X - ...)⁻¹ A₀ on the blocks as given undoes the rounding of the shift."""
    local = residual = blocks[-1]
    for block in blocks[-2::-1]:
        local, residual = residual, block + extended_product(residual, X)
    residual -= discrete * X
    return X + left_divide(discrete * np.eye(len(X)) - local.astype(float), residual.astype(float))


def _solve(blocks: Array, discrete: bool, transposed: bool) -> MinimalSolution:
    advice = "check that the blocks are those of a chain whose level can move"
    with np.errstate(over="ignore", invalid="ignore"):
        try:
            equation = _shift(blocks, discrete, transposed)
            root, iterations, certain = _shifted_root(equation)
            matrix = root + equation.offset
            with suppress(np.linalg.LinAlgError):  # a phase from which the level never moves
                matrix = _polished(blocks.mT if transposed else blocks, matrix, discrete)
            found = MinimalSolution(matrix.T if transposed else matrix, iterations, equation)
            if certain or found.error <= WORST_ERROR * np.abs(matrix).max() < np.inf:
                return found
        except np.linalg.LinAlgError as error:
            raise ConvergenceError(f"the iteration met a singular matrix; {advice}") from error
    raise ConvergenceError(f"an error of {found.error:.1e} is left after {iterations} iterations; {advice}")
