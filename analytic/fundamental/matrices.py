"""The entry point: check the blocks, shift them, run a method, and vouch for the result."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from ...scenarios import ConvergenceError, DeclinedError, InputError
from ..phase_process import phase_classes
from .equation import EPS, Equation, Stack, largest, left_divide
from .iteration import functional_iteration, newton
from .low_rank import factorise, low_rank_reduction
from .reduction import Iterate, cyclic_reduction, logarithmic_reduction

Method = Literal["cyclic-reduction", "logarithmic-reduction", "newton", "functional-iteration", "rank-one"]
METHODS = get_args(Method)

WORST_ERROR = 1e-6
"""Above this error, relative to G, a method has failed. A double root that no shift removes costs 1e-8."""
ROW_SUM_ROUNDING = 16 * EPS
"""A row whose sum is below this share of its entries is taken to sum to 0."""


class _Problem(NamedTuple):
    """An equation in generator form, and the same with its roots at 1 shifted, which G - `offset` solves."""

    plain: Equation
    shifted: Equation
    offset: Stack | float
    discrete: bool


@dataclass(frozen=True, eq=False)
class FundamentalMatrices:
    """G, R and U, with the shape of the blocks. All but G are computed when first read."""

    G: Stack
    """The phase at the first visit to the level below: the minimal root of down + local G + up G² = 0."""
    method: Method
    """The one that found G."""
    iterations: int
    """How many it took."""
    _problem: _Problem = field(repr=False)
    _reversed_sojourn: Stack | None = field(repr=False)

    @cached_property
    def U(self) -> Stack:
        """local + up G: the level's own process, watched until it first goes down."""
        return self._generator + self._problem.discrete * np.eye(self.G.shape[-1])

    @cached_property
    def R(self) -> Stack:
        """The minimal root of up + R local + R² down = 0. It is up (-U)⁻¹, or up (I - U)⁻¹ in slots."""
        return left_divide(-self._generator.mT, self._problem.plain.up.mT).mT

    @cached_property
    def residual(self) -> float:
        """The largest entry of down + local G + up G², relative to the largest of local."""
        equation = self._problem.plain
        return float((largest(equation.residual(self.G)) / largest(equation.local)).max())

    @cached_property
    def error(self) -> float:
        """An estimate of the largest absolute error in G. Near load 1 it can far exceed the residual."""
        bound = self._problem.shifted.error(self.G - self._problem.offset)
        return float((bound + 4 * EPS * largest(self.G)).max())

    @cached_property
    def reversed(self) -> "FundamentalMatrices":
        """The same with down and up swapped, so that its G leads to the level above.

        Cyclic reduction of non-conservative blocks has already done the work.
        """
        down, local, up = self._problem.plain
        equation, discrete = Equation(up, local, down), self._problem.discrete
        if self._reversed_sojourn is None:
            return _solve(_shift(np.array(equation), discrete), "cyclic-reduction")
        G = left_divide(self._reversed_sojourn, up)
        problem = _Problem(equation, equation, 0.0, discrete)
        return FundamentalMatrices(G, self.method, self.iterations, problem, None)

    @cached_property
    def _generator(self) -> Stack:
        return self._problem.plain.local + self._problem.plain.up @ self.G


def fundamental_matrices(
    *,
    down: ArrayLike,
    local: ArrayLike,
    up: ArrayLike,
    method: Method = "cyclic-reduction",
    discrete: bool = False,
) -> FundamentalMatrices:
    """G, R and U of a QBD, whether positive recurrent, null recurrent or transient.

    The blocks have shape (..., m, m), and leading axes broadcast. They may be signed or complex, and need not
    be conservative: `local - s I` gives the transforms G(s), R(s) and U(s).

    >>> found = fundamental_matrices(down=[[4.0]], local=[[-7.0]], up=[[3.0]])
    >>> round(found.G.item(), 12), round(found.R.item(), 12)
    (1.0, 0.75)

    Args:
        down: The rates to the level below.
        local: Those within the level, with the diagonal.
        up: Those to the level above.
        method: "cyclic-reduction", which exploits a down block of low rank by itself,
            "logarithmic-reduction", "newton", "functional-iteration", or "rank-one": the closed form G = 1 β
            of a recurrent QBD with down = b β.
        discrete: Whether the blocks hold probabilities and not rates.

    Returns:
        The matrices, with an estimate of the error in G.

    Raises:
        InputError: The blocks are not finite, square and of one size, or there is no such method.
        ConvergenceError: The method does not reach the minimal solution.
        DeclinedError: "rank-one" does not apply.
    """
    if method not in METHODS:
        raise InputError(f"no method is named {method!r}; choose from {', '.join(METHODS)}")
    return _solve(_shift(_stacked(down, local, up, discrete), discrete), method)


def _stacked(down: ArrayLike, local: ArrayLike, up: ArrayLike, discrete: bool) -> Stack:
    """The three blocks in generator form, as one array."""
    down, local, up = np.asarray(down), np.asarray(local), np.asarray(up)
    square = local.shape[-1:] * 2
    if not (local.ndim and local.size and down.shape[-2:] == local.shape[-2:] == up.shape[-2:] == square):
        shapes = f"{down.shape}, {local.shape} and {up.shape}"
        raise InputError(f"down, local and up must be square and of one size, but have shapes {shapes}")
    if not down.shape == local.shape == up.shape:
        down, local, up = np.broadcast_arrays(down, local, up)
    stack = np.array((down, local, up), dtype=np.result_type(down, local, up, float))
    if not np.isfinite(stack).all():
        raise InputError("down, local and up must be finite")
    if discrete:
        stack[1] -= np.eye(square[0])
    return stack


def _shift(blocks: Stack, discrete: bool) -> _Problem:
    """He, Meini and Rhee's shift of the roots at 1, in each set of blocks that is real and conservative."""
    equation = Equation(blocks[0], blocks[1], blocks[2])
    rounding = ROW_SUM_ROUNDING * (np.abs(equation.local).sum(axis=-1) + discrete)
    conservative = (np.abs(blocks.sum(axis=(0, -1))) <= rounding).all(axis=-1)
    if blocks.dtype.kind == "c":
        conservative &= ~np.imag(blocks).any(axis=(0, -2, -1))
    if not conservative.any():
        return _Problem(equation, equation, 0.0, discrete)
    shifted, offset = blocks.copy(), np.zeros(blocks.shape[1:])
    for index in map(tuple, np.argwhere(conservative)) if conservative.ndim else [()]:
        down, local, up = shifted[0, *index], shifted[1, *index], shifted[2, *index]
        for left, right, rise, fall in phase_classes(down=down.real, local=local.real, up=up.real):
            column = right[:, None]
            if rise > fall:  # left R = left: the root moves to infinity, and G stays
                local += column * (left @ down)
                up -= column * (left @ up)
            else:  # G right = right: the root moves to 0, and G loses this part
                local += (up @ column) * left
                down -= (down @ column) * left
                offset[index] += column * left
    return _Problem(equation, Equation(shifted[0], shifted[1], shifted[2]), offset, discrete)


def _solve(problem: _Problem, method: Method) -> FundamentalMatrices:
    advice = "check that the blocks are those of a QBD whose level can move"
    if method != "cyclic-reduction":
        advice = "try cyclic-reduction"
    with np.errstate(over="ignore", invalid="ignore"):
        try:
            G, iterations, certain, reversed_minus_U = _run(problem, method)
            result = FundamentalMatrices(G + problem.offset, method, iterations, problem, reversed_minus_U)
            if certain or result.error <= WORST_ERROR * largest(result.G).max() < np.inf:
                return result
        except np.linalg.LinAlgError as error:
            raise ConvergenceError(f"{method} met a singular matrix; {advice}") from error
    raise ConvergenceError(
        f"{method} left an error of {result.error:.1e} in G after {iterations} iterations; {advice}"
    )


def _run(problem: _Problem, method: Method) -> Iterate:
    """Solve the shifted equation."""
    plain, shifted, offset, _ = problem
    zero = np.zeros_like(plain.local)
    match method:
        case "cyclic-reduction":
            if factors := factorise(shifted.down):
                return low_rank_reduction(shifted, *factors)
            return cyclic_reduction(shifted, both_ways=shifted is plain)
        case "logarithmic-reduction":
            return logarithmic_reduction(shifted)
        case "newton":
            # Only the plain equation is sure to converge from 0, and only the shifted one to all digits.
            rough = newton(plain, zero)
            polished = newton(shifted, rough.G - offset)
            return Iterate(polished.G, rough.iterations + polished.iterations)
        case "functional-iteration":
            found = functional_iteration(plain, zero + offset)
            return Iterate(found.G - offset, found.iterations)
        case "rank-one":
            return Iterate(_rank_one(plain, zero + offset) - offset, 0)


def _rank_one(equation: Equation, falling: Stack) -> Stack:
    """G = 1 β: every step down lands in β, and one is sure to come."""
    down = equation.down
    if (np.linalg.matrix_rank(down) != 1).any():
        raise DeclinedError("rank-one needs a down block of rank one; try cyclic-reduction")
    if not np.allclose(falling.sum(axis=-1), 1):
        raise DeclinedError("rank-one needs conservative blocks with load at most 1; try cyclic-reduction")
    landing = down.sum(axis=-1)[..., None, :].conj() @ down
    return np.broadcast_to(landing / landing.sum(axis=-1, keepdims=True), down.shape)
