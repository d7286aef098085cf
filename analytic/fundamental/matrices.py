"""The entry point: check the blocks, shift them, run a method, and vouch for the result."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ...scenarios import ConvergenceError, DeclinedError, InputError
from .equation import EPS, Equation, Stack, largest, left_divide
from .iteration import functional_iteration, newton
from .low_rank import factorise, low_rank_reduction
from .reduction import Iterate, Passages, cyclic_reduction, descent, logarithmic_reduction
from .shift import Problem, shift

Method = Literal["cyclic-reduction", "logarithmic-reduction", "newton", "functional-iteration", "rank-one"]
METHODS = get_args(Method)

WORST_ERROR = 1e-6
"""Above this error, relative to G, a method has failed. A double root that no shift removes costs 1e-8."""


@dataclass(frozen=True, eq=False)
class FundamentalMatrices:
    """G, R and U, with the shape of the blocks. All but G are computed when first read."""

    G: Stack
    """The phase at the first visit to the level below: the minimal root of down + local G + up G² = 0."""
    method: Method
    """The one that found G."""
    iterations: int
    """How many it took."""
    _problem: Problem = field(repr=False)
    _reversed_sojourn: Passages | None = field(repr=False)
    """The passages of a reduction, from which `reversed` follows. Released programs may use this name."""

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
        plain, shifted, offset, _, doubt = self._problem
        bound = shifted.error(self.G - offset, (EPS + doubt) * plain.terms(self.G))
        return float((bound + 4 * EPS * largest(self.G)).max())

    @cached_property
    def reversed(self) -> "FundamentalMatrices":
        """The same with down and up swapped, so that its G leads to the level above.

        Cyclic reduction of non-conservative blocks has already done the work.
        """
        down, local, up = self._problem.plain
        equation, discrete = Equation(up, local, down), self._problem.discrete
        if self._reversed_sojourn is None or self._problem.shifted is not self._problem.plain:
            return _solve(shift(equation, discrete), "cyclic-reduction")
        passages = [(rise, fall, rising, falling) for fall, rise, falling, rising in self._reversed_sojourn]
        problem = Problem(equation, equation, 0.0, discrete)
        return FundamentalMatrices(descent(passages), self.method, self.iterations, problem, passages)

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
    return _solve(shift(_equation(down, local, up, discrete), discrete), method)


def _equation(down: ArrayLike, local: ArrayLike, up: ArrayLike, discrete: bool) -> Equation:
    """Copies of the three blocks, in generator form."""
    down, local, up = np.asarray(down), np.asarray(local), np.asarray(up)
    square = local.shape[-1:] * 2
    if not (local.ndim and local.size and down.shape[-2:] == local.shape[-2:] == up.shape[-2:] == square):
        shapes = f"{down.shape}, {local.shape} and {up.shape}"
        raise InputError(f"down, local and up must be square and of one size, but have shapes {shapes}")
    if not down.shape == local.shape == up.shape:
        down, local, up = np.broadcast_arrays(down, local, up)
    stack = np.array((down, local, up), dtype=np.result_type(down, local, up, float))
    if np.count_nonzero(np.isfinite(stack)) < stack.size:
        raise InputError("down, local and up must be finite")
    if discrete:
        stack[1] -= np.eye(square[0])
    return Equation(stack[0], stack[1], stack[2])


@np.errstate(over="ignore", invalid="ignore")
def _solve(problem: Problem, method: Method) -> FundamentalMatrices:
    advice = "check that the blocks are those of a QBD whose level can move"
    if method != "cyclic-reduction":
        advice = "try cyclic-reduction"
    try:
        G, iterations, certain, passages = _run(problem, method)
        result = FundamentalMatrices(G + problem.offset, method, iterations, problem, passages)
        if certain or result.error <= WORST_ERROR * largest(result.G).max() < np.inf:
            return result
    except np.linalg.LinAlgError as error:
        raise ConvergenceError(f"{method} met a singular matrix; {advice}") from error
    raise ConvergenceError(
        f"{method} left an error of {result.error:.1e} in G after {iterations} iterations; {advice}"
    )


def _run(problem: Problem, method: Method) -> Iterate:
    """Solve the shifted equation."""
    plain, shifted, offset, *_ = problem
    match method:
        case "cyclic-reduction":
            if factors := factorise(shifted.down):
                return low_rank_reduction(shifted, *factors)
            return cyclic_reduction(shifted)
        case "logarithmic-reduction":
            return logarithmic_reduction(shifted)
        case "newton":
            # Only the plain equation is sure to converge from 0, and only the shifted one to all digits.
            rough = newton(plain, 0 * plain.local)
            polished = newton(shifted, rough.G - offset)
            return Iterate(polished.G, rough.iterations + polished.iterations)
        case "functional-iteration":
            found = functional_iteration(plain, 0 * plain.local + offset)
            return Iterate(found.G - offset, found.iterations)
        case "rank-one":
            return Iterate(_rank_one(plain, 0 * plain.local + offset) - offset, 0)


def _rank_one(equation: Equation, falling: Stack) -> Stack:
    """G = 1 β: every step down lands in β, and one is sure to come."""
    down = equation.down
    if (np.linalg.matrix_rank(down) != 1).any():
        raise DeclinedError("rank-one needs a down block of rank one; try cyclic-reduction")
    if not np.allclose(falling.sum(axis=-1), 1):
        raise DeclinedError("rank-one needs conservative blocks with load at most 1; try cyclic-reduction")
    landing = down.sum(axis=-1)[..., None, :].conj() @ down
    return np.broadcast_to(landing / landing.sum(axis=-1, keepdims=True), down.shape)
