"""A chain censored to a few levels is block tridiagonal: Theorems 3 to 6 of Almousa, Horváth and Telek.

To *censor* a chain is to watch it only while it is on those levels, which are then called *kept*. A Laplace
transform at s is the mean time spent before the chain is *killed*, which happens at rate s.
"""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from ..fundamental.equation import Stack


class Tridiagonal(NamedTuple):
    """A killed chain, censored to `levels`. Its blocks have a leading axis over s."""

    levels: list[int]
    local: list[Stack]
    """Each kept level's rates to itself. They include the excursions that meet no other kept level."""
    rising: list[Stack]
    """The rates from each kept level to the next."""
    falling: list[Stack]
    """The rates back from the next."""

    def between(self, lowest: int, highest: int) -> "Tridiagonal":
        """The same chain, censored to the kept levels from `lowest` to `highest`."""
        first, last = bisect_left(self.levels, lowest), bisect_left(self.levels, highest)
        local = self.local[first : last + 1]
        if first:
            local[0] = local[0] + self.falling[first - 1] @ self.ascent_to(lowest)
        if last < len(self.rising):
            local[-1] = local[-1] + self.rising[last] @ self.descent_to(highest)
        levels = self.levels[first : last + 1]
        return Tridiagonal(levels, local, self.rising[first:last], self.falling[first:last])

    def descent_to(self, level: int) -> Stack:
        """(32): the first passage to `level` from the kept level above."""
        return _passage(self.local[: self.levels.index(level) : -1], self.falling[::-1], self.rising[::-1])

    def ascent_to(self, level: int) -> Stack:
        """(33): the first passage to `level` from the kept level below."""
        return _passage(self.local[: self.levels.index(level)], self.rising, self.falling)

    def stays(self) -> list[Stack]:
        """(35): the time on each kept level before the next one is reached."""
        stays: list[Stack] = [np.linalg.inv(-self.local[0])]
        for local, rising, falling in zip(self.local[1:], self.rising, self.falling, strict=True):
            stays.append(np.linalg.inv(-local - falling @ stays[-1] @ rising))
        return stays

    def occupancy(self, starts: list[tuple[int, Stack]], stays: list[Stack]) -> list[Stack]:
        """The time on each kept level, with shape (s, rows, phases), from each row of each start in turn."""
        ends = np.cumsum([len(rows) for _, rows in starts])
        sources = [np.zeros((ends[-1], block.shape[-1])) for block in self.local]
        for (level, rows), end in zip(starts, ends, strict=True):
            sources[bisect_left(self.levels, level)][end - len(rows) : end] = rows
        # First the time on each level before any higher one is met, then what comes back down.
        times = [sources[0] @ stays[0]]
        for source, rising, stay in zip(sources[1:], self.rising, stays[1:], strict=True):
            times.append((source + times[-1] @ rising) @ stay)
        for index in reversed(range(len(times) - 1)):
            times[index] = times[index] + times[index + 1] @ self.falling[index] @ stays[index]
        return times


def _passage(local: list[Stack], onward: list[Stack], backward: list[Stack]) -> Stack:
    """From the last of the levels in `local` to the one beyond."""
    passage = np.linalg.solve(local[0], -onward[0])
    for block, ahead, behind in zip(local[1:], onward[1:], backward, strict=False):
        passage = np.linalg.solve(block + behind @ passage, -ahead)
    return passage
