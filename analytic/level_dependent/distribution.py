"""The stationary distribution of a level-dependent QBD, up to a cut that a bound on the tail chooses."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ...scenarios import Array, DeclinedError, limits
from ..chain import Blocks
from ..cost import LONG
from ..fundamental import fundamental_matrices
from ..stationary.occupation import occupation_times
from ..stationary.trials import FINAL_ROUNDING, NUDGE, SAFETY
from ..truncation.budget import Budget
from ..truncation.matrices import Indices
from .reduction import Reduction
from .tail_bound import LinearGrowth, Lyapunov, lyapunov_above

FIRST_SPAN = 16
"""The levels that the first cut has beyond those that are asked for."""
FARTHEST = 2**24
"""The highest level at which a Lyapunov function is sought."""
MOST_STATES = 5e6
"""Of a geometric tail that is written out. Its users hold a dozen arrays of that length."""
CUT_MARGIN = 4
"""The bound needs the flow up from the cut, which the cut chain gives only nearly."""


class CutDistribution(NamedTuple):
    """The stationary probability of each state, level by level up to the cut.

    Attributes:
        probabilities: One for each state.
        errors: What rounding, and the phase in which the chain returns to the cut, can do to each.
        levels: The level of each state.
        beyond: A bound on the probability above the cut. It even bounds E[(level / cut)^k; level > cut], for
            every order k that a measure may ask for.
    """

    probabilities: Array
    errors: Array
    levels: Indices
    beyond: float

    @property
    def cut(self) -> int:
        """The highest level that was kept."""
        return int(self.levels[-1])


def level_dependent_distribution(
    blocks: Callable[[int], Blocks],
    *,
    top: int | None = None,
    growth: LinearGrowth | None = None,
    floor: float = 1e-20,
    budget: Budget | None = None,
) -> CutDistribution:
    """The stationary distribution of a QBD whose blocks depend on the level.

    >>> def infinite_servers(level):
    ...     down = np.full((1, min(level, 1)), float(level))
    ...     return Blocks(down=down, local=np.zeros((1, 1)), up=np.full((1, 1), 3.0))
    >>> one_more = Blocks(down=np.ones((1, 1)), local=np.zeros((1, 1)), up=np.zeros((1, 1)))
    >>> growth = LinearGrowth(1, infinite_servers(1), one_more)
    >>> found = level_dependent_distribution(infinite_servers, growth=growth)
    >>> round(float(found.probabilities @ found.levels), 12), found.beyond < 1e-20
    (3.0, True)

    Args:
        blocks: Gives the rates out of a level, or the probabilities of a slot. The diagonal is ignored.
        top: The highest level, if there is one.
        growth: How the blocks go on, from a level that has as many phases as the one below it. Close to `top`
            they may rise less than that. A chain with no `top` needs it, and a high `top` is cut with it.
        floor: The most that may lie `beyond` the cut.
        budget: It pays for the work.

    Returns:
        The probabilities up to the cut, their errors, and the bound on the rest.

    Raises:
        DeclinedError: No bound is found, the cut is too high, or there are several closed classes.
    """
    budget = budget or Budget(LONG)
    if top is None and growth and growth.is_constant:
        return _with_geometric_tail(blocks, growth, floor, budget)
    cut, beyond, vectors = _cut(Reduction(blocks, budget), top, growth, floor)

    def trial(direction: int) -> Array:
        # One trial has a higher cut, which shows whether the phase of a return matters.
        level = cut if direction < 0 or not beyond else cut + cut // 8 + 1
        level = top if top is not None and level + 1 >= top else level
        nudged = Reduction(_nudged(blocks, direction), budget)
        return np.concatenate(_closed_at(nudged, level)[: cut + 1])

    return _with_errors(np.concatenate(vectors), trial, list(map(len, vectors)), beyond)


def _cut(
    reduction: Reduction, top: int | None, growth: LinearGrowth | None, floor: float
) -> tuple[int, float, list[Array]]:
    """A cut above which at most `floor` lies, the bound on that, and the vectors up to it."""
    level = growth.first + FIRST_SPAN if growth else math.inf
    while growth and level + 1 < (top or math.inf):  # the top level may have fewer phases
        level = int(level)
        if lyapunov := lyapunov_above(growth, level):
            vectors = _closed_at(reduction, level)
            beyond = _beyond(vectors[-1] @ reduction.last.up, lyapunov, level)
            if beyond <= floor:
                return level, beyond, vectors
            level += min(math.log(beyond / floor) / lyapunov.decay, level / 2) + 1
        elif level < FARTHEST:
            level *= 1.5
        else:
            raise DeclinedError("no bound on the tail was found, so the chain may be unstable")
    if top is None:
        raise DeclinedError("a chain with no highest level needs blocks that grow linearly")
    return top, 0.0, _closed_at(reduction, top)


def _closed_at(reduction: Reduction, level: int) -> list[Array]:
    """The chain up to `level`, from which a step up changes only the phase."""
    reduction.extend(level)
    up = reduction.last.up
    return reduction.vectors(up if up.shape == reduction.last.local.shape else 0.0)


def _beyond(flow: Array, lyapunov: Lyapunov, cut: int) -> float:
    """The bound of `CutDistribution.beyond`, from the `flow` into each phase above the cut."""
    peak = max(limits.ORDER / lyapunov.decay, cut + 1)  # where level^ORDER exp(-decay × level) is largest
    logarithm = limits.ORDER * math.log(peak / cut) - lyapunov.decay * (peak - cut - 1)
    return CUT_MARGIN * max(float(flow @ lyapunov.vector), math.ulp(0)) * math.exp(logarithm)


def _with_geometric_tail(
    blocks: Callable[[int], Blocks], growth: LinearGrowth, floor: float, budget: Budget
) -> CutDistribution:
    """Where the blocks repeat, G closes the chain exactly and R writes out its tail."""
    first, phases = growth.first, len(growth.base.local)
    if not (lyapunov := lyapunov_above(growth, first)):
        raise DeclinedError("no bound on the tail was found, so the chain may be unstable")

    def solve(source: Callable[[int], Blocks], enough: Callable[[Array], bool]) -> tuple[list[Array], Array]:
        reduction = Reduction(source, budget)
        reduction.extend(first)
        last = reduction.last
        G = fundamental_matrices(down=last.down, local=last.balanced()["local"], up=last.up).G
        returns = last.up @ G.clip(0)
        *head, vector = reduction.vectors(returns)
        power = last.up @ occupation_times(last.local + returns, last.down.sum(axis=1))
        tail = vector[None]
        while not enough(tail):
            if 2 * tail.size > MOST_STATES:
                raise DeclinedError("the tail is too long to write out")
            budget.spend(2 * tail.size * phases)
            tail, power = np.vstack([tail, tail @ power]), power @ power
        total = sum(map(np.sum, head)) + tail.sum()
        return [one / total for one in head], tail / total

    def beyond(tail: Array) -> float:
        return _beyond(tail[-1] @ growth.base.up, lyapunov, first + len(tail) - 1)

    head, tail = solve(blocks, lambda rows: beyond(rows) <= floor * max(1, rows.sum()))

    def trial(direction: int) -> Array:
        vectors, rows = solve(_nudged(blocks, direction), lambda rows: len(rows) == len(tail))
        return np.concatenate([*vectors, rows.ravel()])

    sizes = [*map(len, head), *[phases] * len(tail)]
    return _with_errors(np.concatenate([*head, tail.ravel()]), trial, sizes, beyond(tail))


def _with_errors(
    found: Array, trial: Callable[[int], Array], sizes: list[int], beyond: float
) -> CutDistribution:
    change = np.maximum(np.abs(trial(1) - found), np.abs(trial(-1) - found))
    levels = np.repeat(np.arange(len(sizes)), sizes)
    return CutDistribution(found, SAFETY * change + FINAL_ROUNDING * found, levels, beyond)


def _nudged(blocks: Callable[[int], Blocks], direction: int) -> Callable[[int], Blocks]:
    """The chain with every rate changed by more than its rounding, and its load moved in `direction`."""
    rng = np.random.default_rng(1 + direction)

    @cache
    def factors(shape: tuple[int, ...], move: int) -> Array:
        return 1 + NUDGE * (direction * move + rng.uniform(-1, 1, shape) / 2)

    def nudged(level: int) -> Blocks:
        down, local, up = (found := blocks(level)).down, found.local, found.up
        return Blocks(
            down=down * factors(down.shape, -1),
            local=local * factors(local.shape, 0),
            up=up * factors(up.shape, 1),
        )

    return nudged
