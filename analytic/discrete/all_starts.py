"""The level distribution at one slot or marking, from every initial state at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...scenarios import Array, InputError, Model
from ..blocks import chain_of
from ..chain import Chain
from ..fundamental.equation import Stack
from ..transient import Resolvent
from .contour import BATCH, fit_rule
from .epochs import Horizon, discounted, mark_every_slot
from .erlangization import ErlangizationSolver
from .recursion import LevelRecursion


@dataclass(frozen=True, eq=False)
class LevelDistributions:
    """One row for each initial state, by level and then by the phases of `chain_of(model)`."""

    probabilities: Array
    """Column x is P(level = x)."""
    start_levels: NDArray[np.intp]
    """The initial level of each row."""
    error: float
    """An estimate of the largest absolute error."""

    def from_level(self, level: int) -> Array:
        """The rows of one initial level. A phase vector, such as `start_vector`'s, mixes them."""
        return self.probabilities[self.start_levels == level]


def level_distributions(
    model: Model,
    *,
    highest_start: int,
    highest_level: int,
    at: int | None = None,
    marking: int | None = None,
    stages: int | None = None,
) -> LevelDistributions:
    """P(level = 0, ..., `highest_level`) from every state up to level `highest_start`.

    The epoch is after `at` slots, or that of the n-th `marking`, which for a queue is its n-th arrival. The
    generating function gives it exactly. With `stages` the epoch is random, as for a measure, and the level
    recursion of Van Velthoven, Van Houdt and Blondia gives it; the model must then have no highest level.
    """
    if (at is None) == (marking is None):
        raise InputError("give either at or marking")
    bounds = {"highest_start": (highest_start, 0), "highest_level": (highest_level, 0), "at": (at, 0)}
    for name, (value, least) in (bounds | {"marking": (marking, 1), "stages": (stages, 1)}).items():
        if value is not None and not (isinstance(value, int | np.integer) and value >= least):
            raise InputError(f"{name} must be a whole number of at least {least}, but is {value!r}")
    chain = chain_of(model)
    if chain.top is not None and highest_start > chain.top:
        raise InputError(f"highest_start is {highest_start}, but the model ends at level {chain.top}")
    if at is not None:
        if not chain.discrete:
            raise InputError("at counts slots, but the model's time is continuous")
        chain, marking = mark_every_slot(chain), at + 1
    elif not any(regime.marked.row_sums().any() for regime in chain.regimes):
        raise InputError("the model has no marked transitions")
    assert marking is not None

    if stages is None:
        found, error = _exact(chain, marking, highest_start, highest_level)
    else:
        found, error = _by_recursion(chain, Horizon.around(marking, stages), highest_start)
    probabilities = np.zeros((len(found), highest_level + 1))
    probabilities[:, : found.shape[1]] = found[:, : highest_level + 1]
    phases = [chain.regime(level).phases for level in range(highest_start + 1)]
    return LevelDistributions(probabilities, np.repeat(np.arange(len(phases)), phases), error)


def _by_recursion(chain: Chain, horizon: Horizon, highest_start: int) -> tuple[Array, float]:
    recursion = LevelRecursion(chain, *horizon, ErlangizationSolver.budget)
    starts = [(level, np.eye(chain.regime(level).phases)) for level in range(highest_start + 1)]
    occupancy = recursion.occupancy(starts)
    count = recursion.first + (occupancy.shape[1] - recursion.offsets[-1]) // recursion.phases
    rates = [_rate(chain, level) for level in range(count)]
    firsts = np.cumsum([0, *map(len, rates[:-1])])
    return np.add.reduceat(occupancy * np.concatenate(rates), firsts, axis=1), recursion.rounding(occupancy)


def _exact(chain: Chain, marking: int, highest_start: int, highest_level: int) -> tuple[Array, float]:
    last = max(highest_start, highest_level if chain.top is None else min(highest_level, chain.top))
    phases = [chain.regime(level).phases for level in range(last + 1)]
    rows, widest = sum(phases[: highest_start + 1]), max(phases)
    entries = rows * (highest_start + widest) + last * widest * (1 if chain.top is None else widest)
    step = max(1, 2 * BATCH // entries)
    # Two mixtures of all levels need the same nodes as the levels themselves, and share their errors.
    mixtures = np.sin(np.outer(1.0 + np.arange(last + 1) ** 2, [1, 2]))

    def batches(gaps: Stack) -> Iterator[tuple[slice, Stack, Stack, Stack]]:
        for first in range(0, len(gaps), step):
            part = slice(first, first + step)
            factors = _Factors(chain, gaps[part], last)
            yield part, *factors.below(highest_start), factors.above(highest_start, last)

    def sketch(gaps: Stack) -> Stack:
        low, high = np.split(mixtures, [highest_start])
        parts = [
            np.dstack([near @ low + entry @ (far @ high), entry]) for _, near, entry, far in batches(gaps)
        ]
        return np.concatenate(parts)

    rule, found = fit_rule(sketch, [marking - 1]), np.zeros((rows, last + 1), complex)
    for part, near, entry, far in batches(rule.gaps):
        weights = rule.weights[0, part]
        found[:, :highest_start] += np.tensordot(weights, near, 1)
        found[:, highest_start:] += np.tensordot(weights[:, None, None] * entry, far, ([0, 2], [0, 1]))
    return np.real(found), float(2 * rule.answer.errors[..., :2].max())


class _Factors:
    """The generating function as (I - G)⁻¹ N (I - R)⁻¹, with block bidiagonal G and R, up to level `last`.

    From a state up to any level, that of a higher level is a product: `below`'s second part times `above`.
    """

    def __init__(self, chain: Chain, gaps: Stack, last: int) -> None:
        self.chain, self.weighted = chain, discounted(chain, gaps)
        self.closed = chain.thresholds[-1] if chain.top is None else last
        """The last level with an N and an R of its own."""
        blocks = [self.weighted.regime(level) for level in range(self.closed + 1)]
        back = 0 if self.closed == chain.top else blocks[-1].up @ Resolvent(self.weighted, 0).Y(self.closed)
        self.N: list[Stack] = [np.linalg.inv(-blocks[-1].local - back)]
        for low, high in zip(blocks[-2::-1], blocks[:0:-1], strict=True):
            self.N.append(np.linalg.inv(-low.local - low.up @ self.N[-1] @ high.down))
        self.N.reverse()
        above = self.N[1:] + self.N[-1:] * (chain.top is None)
        self.R: list[Stack] = [one.up @ N for one, N in zip(blocks, above, strict=False)]

    def below(self, split: int) -> tuple[Stack, Stack]:
        """From all states up to level `split`: the markings on each lower level, and the time on `split`."""
        # What is gathered from each level before the chain first falls below it, but for the factor N.
        rising = [np.pad(self._unit(split), ((0, 0), (0, 0), (split, 0)))]
        for level in reversed(range(split)):
            rising.append(self.R[min(level, self.closed)] @ rising[-1])
            rising[-1][..., level] = _rate(self.chain, level)
        totals = [self.N[0] @ rising.pop()]
        for level in range(1, split + 1):
            falling = self.weighted.regime(level).down @ totals[-1]
            totals.append(self.N[min(level, self.closed)] @ (rising.pop() + falling))
        total = np.concatenate(totals, axis=1)
        return total[..., :split], total[..., split:]

    def above(self, split: int, last: int) -> Stack:
        """The markings on the levels from `split` to `last`, for each unit of time on `split`."""
        columns, product, level = [], self._unit(split), split
        while level < min(self.closed, last):
            columns.append(product @ _rate(self.chain, level)[:, None])
            product, level = product @ self.R[level], level + 1
        repeating, power = self._unit(level) @ _rate(self.chain, level)[:, None], None
        while repeating.shape[-1] <= last - level:
            power = self.R[-1] if power is None else power @ power
            repeating = np.dstack([repeating, power @ repeating])
        return np.dstack([*columns, product @ repeating[..., : last - level + 1]])

    def _unit(self, level: int) -> Stack:
        return np.tile(np.eye(self.chain.regime(level).phases, dtype=complex), (len(self.N[0]), 1, 1))


def _rate(chain: Chain, level: int) -> Array:
    return chain.regime(level).marked.row_sums()
