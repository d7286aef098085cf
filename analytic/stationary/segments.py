"""Censor the levels between two others, in log(length) steps if they all have the same blocks.

A *segment* is what lies strictly between two watched levels, its ends. The censored chain sees of it only the
excursions from each end: where they come out, and the time that they spend inside.
"""

from typing import NamedTuple

import numpy as np

from ...scenarios import Array
from ..chain import Blocks
from ..fundamental import fundamental_matrices
from ..fundamental.equation import EPS, Stack, inverse
from .occupation import occupation_times

UNDERFLOW = 1e-300
"""A smaller rate of crossing a segment counts as 0."""
FARTHEST = 2**52
"""An excursion that climbs this many levels counts as never coming back."""


class Excursions(NamedTuple):
    """The excursions into a segment from one of its ends, per unit of time in each phase of that end."""

    across: Stack
    """The rates of reaching the other end first."""
    back: Stack
    """The rates of coming back first."""
    moments: Stack
    """Shape (3, phases, phases): the time in each inner phase, weighted by height⁰, height¹ and height²."""

    @property
    def time(self) -> Stack:
        """The time spent inside."""
        return self.moments[0].sum(axis=1)


class Segment(NamedTuple):
    """The levels strictly between two ends. Heights count from the lower end."""

    low: Excursions
    high: Excursions
    middle: tuple[Stack, Stack] | None = None
    """The time on the level where the segment was joined, per unit of time at the lower and the upper end."""


def adjacent(*, down: Array, up: Array) -> Segment:
    """The segment between neighbouring levels: `up` leaves the lower one, and `down` the upper one."""
    below, above = up.shape
    return Segment(
        Excursions(up, np.zeros((below, below)), np.zeros((3, below, below))),
        Excursions(down, np.zeros((above, above)), np.zeros((3, above, below))),
    )


def shifted_moments(moments: Stack, height: float) -> Stack:
    """The same moments, with `height` added to every height."""
    zeroth, first, second = moments
    return np.array([zeroth, first + height * zeroth, second + height * (2 * first + height * zeroth)])


class HomogeneousLevels:
    """Any number of levels with the same `blocks`, in which every state is killed at rate `killing`."""

    def __init__(self, blocks: Blocks, killing: complex) -> None:
        self.blocks, self.killing = blocks, killing
        self._segments: dict[int, Segment] = {}

    def segment(self, distance: int) -> Segment:
        """The segment between two levels that lie `distance` apart."""
        if not self._segments:
            self._segments[1] = adjacent(down=self.blocks.down, up=self.blocks.up)
        if distance not in self._segments:
            height = distance - 1 if distance % 2 else distance // 2
            self._segments[distance] = self._join(
                self.segment(height), self.segment(distance - height), float(height)
            )
        return self._segments[distance]

    def fill(self, low: Stack, high: Stack, distance: int) -> Stack:
        """The time on each level from one end up to just below the other, given that at the ends.

        `low` and `high` have shape (pairs, phases), and the result (pairs, distance, phases).
        """
        middle = self.segment(distance).middle
        if middle is None:
            return low[:, None]
        joint = low @ middle[0] + high @ middle[1]
        if distance % 2:
            return np.concatenate([self.fill(low, joint, distance - 1), joint[:, None]], axis=1)
        halves = self.fill(np.vstack([low, joint]), np.vstack([joint, high]), distance // 2)
        return np.concatenate(np.split(halves, 2), axis=1)

    def endless(self) -> Excursions:
        """All levels above one, by doubling. What goes `across` never returns."""
        distance = 1
        while distance < FARTHEST and self.segment(distance).low.across.any():
            distance *= 2
        return self.segment(distance).low

    def geometric(self, signed: bool) -> tuple[Excursions, float]:
        """All levels above one, if they are positive recurrent: the sums of R^j, j R^j and j² R^j.

        With them comes the smallest entry of G that could matter. The error of G is absolute.
        """
        down, local, up = self.blocks.balanced().values()
        G = fundamental_matrices(down=down, local=local, up=up).G
        if not signed:
            G = np.where(G > 4 * EPS, G, 0)  # the shift leaves rounding where G is zero
        back = up @ G
        R = self.rate_matrix(back)
        total = inverse(np.eye(len(R)) - R)
        zeroth = R @ total
        first = zeroth @ total
        tail = Excursions(np.zeros_like(up), back, np.array([zeroth, first, first @ (total + zeroth)]))
        return tail, float(np.abs(G[:, down.any(axis=0)]).min(initial=1))

    def rate_matrix(self, back: Stack) -> Stack:
        """R, given the rates at which excursions above a level come `back` to it."""
        return self.blocks.up @ occupation_times(self.blocks.local + back, self.blocks.down.sum(axis=1))

    def _join(self, lower: Segment, upper: Segment, height: float) -> Segment:
        """Censor the level that two segments share, at `height` above the lowest end."""
        downward, upward = lower.high, upper.low
        exits = downward.across.sum(axis=1) + upward.across.sum(axis=1)
        exits = exits + self.killing * (1 + downward.time + upward.time)
        stay = occupation_times(self.blocks.local + downward.back + upward.back, exits)
        own = upward.moments.copy()
        own[0] += np.eye(len(stay))
        moments = downward.moments + shifted_moments(own, height)

        # An excursion now visits the shared level, and goes on from there or returns.
        def extended(
            end: Excursions, visits: Stack, inner: Stack, onward: Excursions, returning: Excursions
        ) -> Excursions:
            across = visits @ onward.across
            across[np.abs(across) < UNDERFLOW] = 0
            return Excursions(across, end.back + visits @ returning.across, inner + visits @ moments)

        from_low, from_high = lower.low.across @ stay, upper.high.across @ stay
        return Segment(
            extended(lower.low, from_low, lower.low.moments, upward, downward),
            extended(upper.high, from_high, shifted_moments(upper.high.moments, height), downward, upward),
            (from_low, from_high),
        )
