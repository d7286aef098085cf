"""The level distribution at one slot or marking, from every initial state at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ...scenarios import Array, DeclinedError, InputError, Model
from ..blocks import chain_of
from ..chain import Chain
from ..fundamental.equation import Stack
from ..transient.resolvent import Resolvent
from ..transient.stiff import StiffResolvent
from .contour import BATCH, fit_rule, uneven_weights
from .epochs import Horizon, discounted, mark_every_slot
from .erlangization import ErlangizationSolver
from .recursion import MOST_ENTRIES, LevelRecursion


@dataclass(frozen=True, eq=False)
class LevelDistributions:
    """The result of `level_distributions`.

    It has one row for each initial state, by level and then by the phases of `chain_of(model)`.
    """

    probabilities: Array
    """Column x is P(level = x)."""
    start_levels: NDArray[np.intp]
    """The initial level of each row."""
    error: float
    """An estimate of the largest absolute error."""

    def from_level(self, level: int) -> Array:
        """The distributions from one initial level.

        Args:
            level: The level at time 0.

        Returns:
            One row for each of its phases. A phase vector, such as `start_vector`'s, mixes them.
        """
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

    The generating function gives a fixed epoch, and the level recursion of Van Velthoven, Van Houdt and
    Blondia a random one.

    Args:
        model: A queue or a block model of one dimension.
        highest_start: The highest initial level.
        highest_level: The highest level whose probability is wanted.
        at: The epoch is after this many slots.
        marking: In place of `at`, the epoch is that of this marking. A queue marks its arrivals.
        stages: Makes the epoch random, as for a measure. The model must then have no highest level.

    Returns:
        The distributions, and the largest absolute error.

    Raises:
        InputError: A number is out of range, or the model has no such epoch.
        DeclinedError: The model is no QBD, or the job is too large.

    Examples:
        >>> from qbdlab.scenarios import Geometric, Queue
        >>> queue = Queue(arrival=Geometric(p=0.2), service=Geometric(p=0.5), time="discrete")
        >>> level_distributions(queue, at=1, highest_start=1, highest_level=2).probabilities.round(9)
        array([[0.8, 0.2, 0. ],
               [0.4, 0.5, 0.1]])
    """
    if (at is None) == (marking is None):
        raise InputError("give either at or marking")
    _require_whole(0, highest_start=highest_start, highest_level=highest_level, at=at)
    _require_whole(1, marking=marking, stages=stages)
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
    entries = (highest_start + 1) * max(one.phases for one in chain.regimes) * (highest_level + 1)
    if entries > MOST_ENTRIES:
        raise DeclinedError(f"{entries:.1e} probabilities are more than the limit of {MOST_ENTRIES:.0e}")

    if stages is None:
        found, error = _by_generating_function(chain, marking, highest_start, highest_level)
    else:
        found, error = _by_recursion(chain, Horizon.around(marking, stages), highest_start)
    probabilities = np.zeros((len(found), highest_level + 1))
    probabilities[:, : found.shape[1]] = found[:, : highest_level + 1]
    if not chain.signed:
        probabilities.clip(0, 1, out=probabilities)
    phases = [chain.regime(level).phases for level in range(highest_start + 1)]
    return LevelDistributions(probabilities, np.repeat(np.arange(len(phases)), phases), error)


def _require_whole(least: int, **numbers: int | None) -> None:
    for name, value in numbers.items():
        if value is not None and not (isinstance(value, int | np.integer) and value >= least):
            raise InputError(f"{name} must be a whole number of at least {least}, but is {value!r}")


def _by_recursion(chain: Chain, horizon: Horizon, highest_start: int) -> tuple[Array, float]:
    recursion = LevelRecursion(chain, *horizon, ErlangizationSolver.budget)
    starts = [(level, np.eye(chain.regime(level).phases)) for level in range(highest_start + 1)]
    occupancy = recursion.occupancy(starts)
    count = recursion.first + (occupancy.shape[1] - recursion.offsets[-1]) // recursion.phases
    rates = [_marking_rate(chain, level) for level in range(count)]
    firsts = np.cumsum([0, *map(len, rates[:-1])])
    return np.add.reduceat(occupancy * np.concatenate(rates), firsts, axis=1), recursion.rounding(occupancy)


def _by_generating_function(
    chain: Chain, marking: int, highest_start: int, highest_level: int
) -> tuple[Array, float]:
    last = max(highest_start, highest_level if chain.top is None else min(highest_level, chain.top))
    phases = [chain.regime(level).phases for level in range(last + 1)]
    rows, widest = sum(phases[: highest_start + 1]), max(phases)
    entries = rows * (highest_start + widest) + last * widest * (1 if chain.top is None else widest)
    step = max(1, 2 * BATCH // entries)
    # Two mixtures of all levels need the same nodes as the levels themselves, and share their errors.
    mixtures = np.column_stack([uneven_weights(last + 1, speed) for speed in (1, 2)])

    def batches(gaps: Stack) -> Iterator[tuple[slice, Stack, Stack, Stack]]:
        """The markings below `highest_start`, the time on that level, and the markings from there on."""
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

    rule = fit_rule(sketch, [marking - 1], subtracts=chain.signed)
    found = np.zeros((rows, last + 1), complex)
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
        # N is the time on each level before the first step below it.
        if chain.signed:
            self.N = self._signed_stays()
        else:
            self.N = StiffResolvent(chain, gaps, by_marking=True).stays_before_falling(self.closed)
        above = self.N[1:] + self.N[-1:] * (chain.top is None)
        self.R: list[Stack] = [one.up @ N for one, N in zip(blocks, above, strict=False)]

    def _signed_stays(self) -> list[Stack]:
        blocks = [self.weighted.regime(level) for level in range(self.closed + 1)]
        finite = self.closed == self.chain.top
        back = 0 if finite else blocks[-1].up @ Resolvent(self.weighted, 0).Y(self.closed)
        stays: list[Stack] = [np.linalg.inv(-blocks[-1].local - back)]
        for high, low in pairwise(reversed(blocks)):
            stays.append(np.linalg.inv(-low.local - low.up @ stays[-1] @ high.down))
        return stays[::-1]

    def below(self, split: int) -> tuple[Stack, Stack]:
        """From all states up to level `split`: the markings on each lower level, and the time on `split`."""
        # What is gathered from each level before the chain first falls below it, but for the factor N.
        rising = [np.pad(self._unit(split), ((0, 0), (0, 0), (split, 0)))]
        for level in reversed(range(split)):
            rising.append(self.R[min(level, self.closed)] @ rising[-1])
            rising[-1][..., level] = _marking_rate(self.chain, level)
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
            columns.append(product @ _marking_rate(self.chain, level)[:, None])
            product, level = product @ self.R[level], level + 1
        # From here on R repeats, and each squaring doubles the number of columns.
        repeating, power = self._unit(level) @ _marking_rate(self.chain, level)[:, None], None
        while repeating.shape[-1] <= last - level:
            power = self.R[-1] if power is None else power @ power
            repeating = np.dstack([repeating, power @ repeating])
        return np.dstack([*columns, product @ repeating[..., : last - level + 1]])

    def _unit(self, level: int) -> Stack:
        return np.tile(np.eye(self.chain.regime(level).phases, dtype=complex), (len(self.N[0]), 1, 1))


def _marking_rate(chain: Chain, level: int) -> Array:
    return chain.regime(level).marked.row_sums()
