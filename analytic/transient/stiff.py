"""The resolvent of a Markov chain without subtraction, which keeps its digits however small s is.

The diagonal of sI - Q is s plus the rates out of a state, so a float holds few digits of a small s, and none
of a rate that is slower still. As in Grassmann, Taksar and Heyman's elimination, no diagonal is stored here.
Each state carries the rate at which it is killed, and a diagonal is that plus the rates to other states.
A run of equal levels is censored by doubling its length, as in stationary/segments.py, but for a whole batch
of complex s, and with a rate of killing for each phase.
"""

from collections.abc import Collection
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ...scenarios import ConvergenceError
from ..chain import Chain, Regime
from ..fundamental.equation import Stack, inverse
from .expectation import LevelElimination, Occupancy, Term
from .powers import affine_moments
from .tridiagonal import Tridiagonal

MOST_VISITS = 16
"""Plain elimination cancels about as many units in the last place as a state has visits."""
LARGEST_PLAIN = 128
"""The most states for plain elimination, which scales the last by 2^-128."""
NEGLIGIBLE = 1e-100
"""A share of the excursions that does not matter, even when weighted by the square of their height."""
HIGHEST = 2**200
"""A height whose square, times the time spent there, is still far from overflow."""


class _KilledBlocks(NamedTuple):
    """The transitions out of a level. The diagonal of `local` is never read."""

    down: Stack
    local: Stack
    up: Stack
    killing: Stack
    """The rate at which each phase is killed, as a column for each s."""


def _killed_blocks(regime: Regime, s: Stack, by_marking: bool) -> _KilledBlocks:
    """The blocks of Q - sI, or `by_marking` those of Q - sM, where M is the marked part of Q."""
    s = s[:, None, None]
    if not by_marking:
        return _KilledBlocks(regime.down, regime.local, regime.up, s * np.ones((regime.phases, 1)))
    marked = regime.marked
    return _KilledBlocks(
        regime.down - s * marked.down,
        regime.local - s * marked.local,
        regime.up - s * marked.up,
        s * marked.row_sums()[:, None],
    )


def row_sums(blocks: Stack) -> Stack:
    """As a column for each matrix."""
    return blocks.sum(axis=-1, keepdims=True)


def time_before_exit(rates: Stack, exits: Stack) -> Stack:
    """The inverse of the matrix with off-diagonal entries -`rates` and the row sums in the column `exits`."""
    size = rates.shape[-1]
    if size == 1:
        if not exits.all():
            raise np.linalg.LinAlgError("a set of states is never left")
        return 1 / exits
    if size <= LARGEST_PLAIN and (times := _by_plain_elimination(rates, exits)) is not None:
        return times

    # Censor the first half of the states, and then the second.
    one, two = slice(size // 2), slice(size // 2, None)
    onward, back = rates[..., one, two], rates[..., two, one]
    first = time_before_exit(rates[..., one, one], exits[..., one, :] + row_sums(onward))
    entry, detour = first @ onward, back @ first
    second = time_before_exit(
        rates[..., two, two] + detour @ onward, exits[..., two, :] + detour @ exits[..., one, :]
    )
    returned = second @ detour
    return np.block([[first + entry @ returned, entry @ second], [returned, second]])


def _by_plain_elimination(rates: Stack, exits: Stack) -> Stack | None:
    """`time_before_exit` from LAPACK, or None if that loses digits."""
    identity = np.eye(rates.shape[-1])
    moves = rates * (1 - identity)
    outflow = exits + row_sums(moves)
    # An exchange of rows would blur the small entries. LAPACK ranks complex pivots by |Re| + |Im|, and so
    # can pass over a dominant diagonal, unless each later column is at most half as large.
    halvings = 0.5 ** np.arange(len(identity))
    try:
        times = halvings[:, None] * inverse((outflow * identity - moves) * halvings)
    except np.linalg.LinAlgError:
        return None  # the exits were lost in the rounding of the diagonal
    visits = np.abs(times.diagonal(axis1=-2, axis2=-1) * outflow[..., 0])
    return times if visits.max() <= MOST_VISITS else None


class _Excursions(NamedTuple):
    """The excursions into a run of levels from one of its ends, per unit of time in each phase there."""

    across: Stack
    """The rates of reaching the other end first."""
    back: Stack
    """The rates of coming back first."""
    killed: Stack
    """The rates of being killed first."""
    moments: Stack
    """Along axis 0: the time in each inner phase, weighted by powers of the height above the lower end."""

    @property
    def escaping(self) -> Stack:
        """For each phase, whether the excursions that get across still matter."""
        return row_sums(np.abs(self.across)) > NEGLIGIBLE * np.abs(self.killed)


class _Run:
    """Any number of levels with the same `blocks`, of whose height `moments` powers are wanted."""

    def __init__(self, blocks: _KilledBlocks, moments: int = 0) -> None:
        self.blocks = blocks
        unkilled, none = np.zeros_like(blocks.killing), np.zeros(blocks.local.shape[-2:])
        no_time = np.zeros((moments, len(unkilled), *none.shape))
        self._ends = {
            1: (
                _Excursions(blocks.up, none, unkilled, no_time),
                _Excursions(blocks.down, none, unkilled, no_time),
            )
        }

    def ends(self, distance: int) -> tuple[_Excursions, _Excursions]:
        """The excursions from the lower and the upper of two levels that lie `distance` apart."""
        if distance not in self._ends:
            height = distance - 1 if distance % 2 else distance // 2
            self._ends[distance] = self._joined(self.ends(height), self.ends(distance - height), height)
        return self._ends[distance]

    def endless(self) -> _Excursions:
        """The excursions into all levels above one. Those that never come back count as killed."""
        ends, height = self.ends(1), 1
        while ends[0].escaping.any() and height < HIGHEST:
            ends, height = self._joined(ends, ends, height), 2 * height
        upward = ends[0]
        # Where nothing is killed, as above the last marking, to escape is the true end of an excursion.
        if upward.killed[upward.escaping].any():
            raise ConvergenceError(f"the level can climb beyond {HIGHEST:.0e}")
        return upward._replace(killed=upward.killed + row_sums(upward.across))

    def _joined(
        self, lower: tuple[_Excursions, _Excursions], upper: tuple[_Excursions, _Excursions], height: int
    ) -> tuple[_Excursions, _Excursions]:
        """Censor the level that two runs share, which lies `height` above the lowest end."""
        (from_bottom, downward), (upward, from_top) = lower, upper
        killed = self.blocks.killing + downward.killed + upward.killed
        exits = killed + row_sums(downward.across) + row_sums(upward.across)
        stay = time_before_exit(self.blocks.local + downward.back + upward.back, exits)
        here_and_above = upward.moments.copy()
        here_and_above[:1] += np.eye(stay.shape[-1])
        moments = downward.moments + affine_moments(here_and_above, height)

        def extended(end: _Excursions, onward: _Excursions, returning: _Excursions) -> _Excursions:
            visits = end.across @ stay
            return _Excursions(
                visits @ onward.across,
                end.back + visits @ returning.across,
                end.killed + visits @ killed,
                end.moments + visits @ moments,
            )

        from_top = from_top._replace(moments=affine_moments(from_top.moments, height))
        return extended(from_bottom, upward, downward), extended(from_top, downward, upward)


class _Censored(NamedTuple):
    """The chain on its kept levels."""

    blocks: Tridiagonal
    killing: list[Stack]
    """The rates at which each kept level is killed, on it or on an excursion from it."""
    entering: dict[int, list[tuple[int, _Excursions]]]
    """By the index of a kept level: the excursions into the run above it, and the index of their origin."""


class StiffResolvent(LevelElimination):
    """(sI - Q)⁻¹ for a chain that is not signed, or `by_marking` (sM - Q)⁻¹, where M is Q's marked part."""

    _matrices_per_doubling = 20
    """Up to two runs, with two ends each of five matrices."""

    def __init__(self, chain: Chain, s: Stack, by_marking: bool = False) -> None:
        self.chain, self.s, self._by_marking = chain, s, by_marking

    def stays_before_falling(self, last: int) -> list[Stack]:
        """For each level up to `last`, the time on it before the first step below it."""
        censored, killing, _ = self._censored(range(last + 1), moments=0)
        levels, local, rising, falling = censored
        upside_down = Tridiagonal(levels[::-1], local[::-1], falling[::-1], rising[::-1])
        return _stays(upside_down, killing[::-1])[::-1][: last + 1]

    def _kept_levels(self, named: Collection[int]) -> list[int]:
        """Both ends of each regime are kept, so that a run has the same blocks throughout."""
        firsts = self.chain.thresholds
        return sorted({*map(int, named), *firsts, *(first - 1 for first in firsts[1:])})

    def _occupancy(self, named: set[int], origins: list[tuple[int, Stack]], terms: list[Term]) -> Occupancy:
        moments = max((len(term.coefficients) for term in terms if term.last != term.first), default=0)
        censored, killing, entering = self._censored(named, moments)
        times = censored.occupancy(origins, _stays(censored, killing))

        def moments_above(index: int) -> Stack | None:
            if index not in entering:
                return None
            heights = np.sum([times[origin] @ part.moments for origin, part in entering[index]], axis=0)
            return affine_moments(heights, censored.levels[index])

        return Occupancy(censored.levels, times, moments_above)

    def _censored(self, named: Collection[int], moments: int) -> _Censored:
        levels = self._kept_levels(named)
        runs = {
            first: _Run(_killed_blocks(self.chain.regime(first), self.s, self._by_marking), moments)
            for first in self.chain.thresholds
        }
        run_at = [runs[self.chain.regime(level).first] for level in levels]
        local, killing = [run.blocks.local for run in run_at], [run.blocks.killing for run in run_at]
        rising, falling = [run.blocks.up for run in run_at[:-1]], [run.blocks.down for run in run_at[1:]]

        entering: dict[int, list[tuple[int, _Excursions]]] = {}
        for index, (low, high) in enumerate(pairwise(levels)):
            if high > low + 1:
                from_low, from_high = run_at[index].ends(high - low)
                entering[index] = [(index, from_low), (index + 1, from_high)]
                rising[index], falling[index] = from_low.across, from_high.across
        if self.chain.top is None:
            entering[len(levels) - 1] = [(len(levels) - 1, run_at[-1].endless())]
        for excursions in entering.values():
            for origin, part in excursions:
                local[origin] = local[origin] + part.back
                killing[origin] = killing[origin] + part.killed
        return _Censored(Tridiagonal(levels, local, rising, falling), killing, entering)

    def _part(self, part: slice) -> Self:
        return type(self)(self.chain, self.s[part], self._by_marking)


def _stays(censored: Tridiagonal, killing: list[Stack]) -> list[Stack]:
    """`Tridiagonal.stays`, given the rates at which the kept levels are killed."""
    stays: list[Stack] = []
    killed = killing[0]
    for index, rates in enumerate(censored.local):
        if index:
            time_below = censored.falling[index - 1] @ stays[-1]
            rates = rates + time_below @ censored.rising[index - 1]
            killed = killing[index] + time_below @ killed
        rising = row_sums(censored.rising[index]) if index < len(censored.rising) else 0
        stays.append(time_before_exit(rates, killed + rising))
    return stays
