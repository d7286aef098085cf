"""A chain watched on a few of its levels only.

Every state is killed at a rate far below rounding. That changes no finite answer, and it spares us the cases
of transient states, unreachable targets and overflow: every matrix has an inverse, of bounded size.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ...scenarios import ConvergenceError
from ..chain import Chain
from ..fundamental.equation import Stack
from .occupation import occupation_times
from .segments import Excursions, HomogeneousLevels, Segment, adjacent

KILLING = 1e-250
"""The default rate of killing, per step."""
SMALL_IN_G = 1e-5
"""An entry of G below this has fewer than eleven digits."""
LONG_TAIL = 1e4
"""Where the sum of the powers of R exceeds this, the subtraction in I - R costs as many roundings."""
FEW_PHASES = 48
"""Up to this size, a tail by doubling takes a few milliseconds."""


class KilledChain:
    """A chain in which every state is killed at the rate `killing`. It makes segments, and keeps them.

    It counts time in steps of length `unit`, about the shortest holding time, so that no rate underflows.

    Args:
        chain: The chain without killing.
        killing: The rate per step. It is imaginary for a deviation.
        geometric: Whether an endless last regime is positive recurrent, so that G and R can give its tail.
        careful: Whether small probabilities in that tail must have their digits, however many the phases.
    """

    def __init__(
        self, chain: Chain, killing: complex = KILLING, *, geometric: bool = False, careful: bool = False
    ) -> None:
        self.careful = careful
        self.rough_tail = False
        """Whether the tail, once found, has only absolute accuracy."""
        self.unit = unit = 0.5 ** math.frexp(max(np.abs(one.local).max() for one in chain.regimes))[1]
        regimes = (
            replace(one, down=one.down * unit, local=one.local * unit, up=one.up * unit)
            for one in chain.regimes
        )
        self.chain, self.killing, self.geometric = replace(chain, regimes=tuple(regimes)), killing, geometric
        self._runs: dict[int, HomogeneousLevels] = {}

    def run(self, level: int) -> HomogeneousLevels:
        """The regime at `level`, which must have several levels."""
        regime = self.chain.regime(level)
        if regime.first not in self._runs:
            self._runs[regime.first] = HomogeneousLevels(regime, self.killing)
        return self._runs[regime.first]

    def segment(self, low: int, high: int) -> Segment:
        """The segment between two levels that are neighbours or in one regime."""
        if high == low + 1:
            return adjacent(down=self.chain.regime(high).down, up=self.chain.regime(low).up)
        return self.run(low).segment(high - low)

    @cached_property
    def tail(self) -> Excursions:
        """What lies above the top level, or above any level of an endless last regime."""
        last = self.chain.regimes[-1]
        if self.chain.top is not None:
            return adjacent(down=last.up.T, up=last.up).low
        run = self.run(last.first)
        if not self.geometric:
            return run.endless()
        if self.chain.signed:
            return run.geometric(signed=True)[0]
        # G and R are ten times as quick as doubling, but they subtract.
        with suppress(ConvergenceError, np.linalg.LinAlgError):
            tail, smallest = run.geometric(signed=False)
            rough, sums = smallest < SMALL_IN_G, tail.moments[0]
            affordable = self.careful or last.phases <= FEW_PHASES
            if np.abs(sums).sum(axis=1).max() < LONG_TAIL and not (rough and affordable):
                self.rough_tail = rough
                return tail
        return run.endless()


class CensoredChain:
    """The censored chain on the `wanted` levels and the two ends of every regime. Lists follow `levels`."""

    def __init__(self, killed: KilledChain, wanted: Iterable[int] = ()) -> None:
        chain = killed.chain
        levels = {*wanted, *chain.thresholds, *(first - 1 for first in chain.thresholds[1:])}
        self.levels = sorted(level for level in levels if chain.top is None or level <= chain.top)
        self.index = {level: index for index, level in enumerate(self.levels)}
        self.segments = [killed.segment(low, high) for low, high in pairwise(self.levels)]
        self.killed = killed

        self.rates: list[Stack] = []
        """The rates from each level to itself."""
        self.weights: list[Stack] = []
        """The time that passes in all, hidden levels included, while a unit passes in each phase."""
        above = [*(segment.low for segment in self.segments), killed.tail]
        for index, level in enumerate(self.levels):
            ends = [above[index], self.segments[index - 1].high] if index else above[:1]
            self.rates.append(chain.regime(level).local + sum(end.back for end in ends))
            self.weights.append(1 + np.sum([end.time for end in ends], axis=0))

    def place(self, starts: list[tuple[int, Stack]]) -> list[Stack]:
        """Sources for `occupancy`, one for each level and phase vector in `starts`."""
        sources = [np.zeros((len(starts), len(rates))) for rates in self.rates]
        for row, (level, phase) in enumerate(starts):
            sources[self.index[level]][row] = phase
        return sources

    def occupancy(
        self, sources: list[Stack], root: int = 0, stop: NDArray[np.bool_] | None = None
    ) -> list[Stack]:
        """The expected steps in each state until the chain is killed, from each row of `sources`.

        Levels are eliminated from both ends toward `root`. The chain also ends on entering one of the phases
        of `root` that `stop` marks.
        """
        rates, sources, centre = list(self.rates), list(sources), self.index[root]
        deaths = [self.killed.killing * weights for weights in self.weights]
        deaths[-1] = deaths[-1] + self.killed.tail.across.sum(axis=1)
        # Each step eliminates an outer level into its inner neighbour, over the segment between them.
        pairs = list(enumerate(self.segments))
        steps = [(k, k + 1, segment.low, segment.high) for k, segment in pairs[:centre]]
        steps += [(k + 1, k, segment.high, segment.low) for k, segment in reversed(pairs[centre:])]

        stays = {}
        for outer, inner, inward, outward in steps:
            stays[outer] = stay = occupation_times(rates[outer], inward.across.sum(axis=1) + deaths[outer])
            arrival = stay @ inward.across
            rates[inner] = rates[inner] + outward.across @ arrival
            deaths[inner] = deaths[inner] + outward.across @ (stay @ deaths[outer])
            sources[inner] = sources[inner] + sources[outer] @ arrival

        going = np.ones(len(rates[centre]), dtype=bool) if stop is None else ~stop
        times = {centre: np.zeros_like(sources[centre], dtype=deaths[centre].dtype)}
        if going.any():
            rows = rates[centre][going]
            stay = occupation_times(rows[:, going], deaths[centre][going] + rows[:, ~going].sum(axis=1))
            times[centre][:, going] = sources[centre][:, going] @ stay
        for outer, inner, _, outward in reversed(steps):
            times[outer] = (sources[outer] + times[inner] @ outward.across) @ stays[outer]
        return [times[index] for index in range(len(self.levels))]
