"""A block tridiagonal system on a few levels of a chain: Theorems 3 to 6 of Almousa, Horváth and Telek."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from ..fundamental.equation import Stack


class Knots(NamedTuple):
    """A chain, killed at rate s, that is watched only on `levels`. Its blocks have a leading axis over s."""

    levels: list[int]
    local: list[Stack]
    """Each knot's rates to itself, less sI. They include the excursions that meet no other knot."""
    rising: list[Stack]
    """The rates from each knot to the next."""
    falling: list[Stack]
    """The rates back from the next."""

    def between(self, lowest: int, highest: int) -> "Knots":
        """The same chain, watched only on the knots from level `lowest` to level `highest`."""
        first, last = bisect_left(self.levels, lowest), bisect_left(self.levels, highest)
        local = self.local[first : last + 1]
        if first:
            local[0] = local[0] + self.falling[first - 1] @ self.ascent_to(lowest)
        if last < len(self.rising):
            local[-1] = local[-1] + self.rising[last] @ self.descent_to(highest)
        return Knots(self.levels[first : last + 1], local, self.rising[first:last], self.falling[first:last])

    def descent_to(self, level: int) -> Stack:
        """(32): the first passage to `level` from the knot above."""
        return _passage(self.local[: self.levels.index(level) : -1], self.falling[::-1], self.rising[::-1])

    def ascent_to(self, level: int) -> Stack:
        """(33): the first passage to `level` from the knot below."""
        return _passage(self.local[: self.levels.index(level)], self.rising, self.falling)

    def occupancy(self, starts: list[tuple[int, Stack]]) -> list[Stack]:
        """The time on each knot, with shape (s, rows, phases), from each row of each start in turn."""
        # (35): the time on each knot before the next one is reached.
        sojourns: list[Stack] = [np.linalg.inv(-self.local[0])]
        for local, rising, falling in zip(self.local[1:], self.rising, self.falling, strict=True):
            sojourns.append(np.linalg.inv(-local - falling @ sojourns[-1] @ rising))
        ends = np.cumsum([len(rows) for _, rows in starts])
        sources = [np.zeros((ends[-1], block.shape[-1])) for block in self.local]
        for (level, rows), end in zip(starts, ends, strict=True):
            sources[bisect_left(self.levels, level)][end - len(rows) : end] = rows
        # First the time on each knot before any higher one is met, then what comes back down.
        times = [sources[0] @ sojourns[0]]
        for source, rising, sojourn in zip(sources[1:], self.rising, sojourns[1:], strict=True):
            times.append((source + times[-1] @ rising) @ sojourn)
        for knot in reversed(range(len(times) - 1)):
            times[knot] = times[knot] + times[knot + 1] @ self.falling[knot] @ sojourns[knot]
        return times


def _passage(local: list[Stack], onward: list[Stack], backward: list[Stack]) -> Stack:
    """From the last of the knots in `local` to the one beyond."""
    passage = np.linalg.solve(local[0], -onward[0])
    for block, ahead, behind in zip(local[1:], onward[1:], backward, strict=False):
        passage = np.linalg.solve(block + behind @ passage, -ahead)
    return passage
