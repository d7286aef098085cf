"""MAP/D/c. All who are in service now, and no others, are gone a service time later (Crommelin, 1932).

So the level, watched at that spacing, is a chain that falls by at most c. Taken c levels at a time, it is of
M/G/1 type, and its stationary distribution is that over time.
"""

import math
from functools import cached_property

import numpy as np

from ...scenarios import Array, Queue
from ..distributions.levels import LevelCount, RecursiveLevels, shifted
from ..distributions.statistics import Distribution
from ..skip_free import skip_free_stationary
from ..solver import Answer
from .long_run import LongRun, as_series
from .quadrature import WithAtoms
from .uniformization import event_counts

NEGLIGIBLE = 1e-60
"""The chance of more arrivals in a service time than are counted, and of a longer wait than moments see."""
FEWEST_COUNTS = 32
FEWEST_NODES = 24


class FixedService(LongRun):
    """The queue with `servers` that each take the time `duration`."""

    def __init__(self, queue: Queue, trial: int) -> None:
        super().__init__(queue, trial)
        self.servers, self.duration = queue.servers, queue.service.moment(1)
        self.D0, self.D1 = self.matrices(queue.arrival)
        self.rates, self.most = self.D1.sum(axis=1), FEWEST_COUNTS
        while (counts := self.counts(self.duration))[-1].max() > NEGLIGIBLE:
            self.most *= 2
        count, size = self.servers, len(self.D0)
        padded = np.zeros((len(counts) // count + 3, count, size, size)).reshape(-1, size, size)
        series = np.zeros((len(padded) // count, count, size, count, size))
        for place in range(count):
            padded[:] = 0
            padded[place : place + len(counts)] = counts
            series[:, place] = padded.reshape(-1, count, size, size).swapaxes(1, 2)
        from_low = np.repeat(series[:, :1], count, axis=1).reshape(len(series), count * size, -1)
        from_low[0] -= np.eye(count * size)
        moves = dict(enumerate(as_series(series.reshape(from_low.shape)), -1))
        lowest = dict(enumerate(from_low))
        recursion = skip_free_stationary(lambda level: moves if level else lowest, 1)
        self.levels = self.recursive = RecursiveLevels(recursion, size, count)
        self.admitted = float(self.levels.excess(0, 0, self.rates).values[0])
        self.busy_periods = float(self.levels.head(1)[0] @ self.rates)

    def counts(self, time: float) -> Array:
        """The matrices of 0, 1, 2, ... arrivals within `time`."""
        return event_counts(WithAtoms(np.array([time])), self.D0, self.D1, self.most, self.trial).end

    def wait(self) -> Distribution:
        return _Delay(self, 0.0)

    def sojourn(self) -> Distribution:
        return _Delay(self, self.duration)


class _Delay(Distribution):
    """The wait, plus the time `extra`.

    A customer waits at most k D - u, for u up to D, if fewer than k c others were in the line u before it
    came, or have come since (Franx, 2001).
    """

    def __init__(self, run: FixedService, extra: float) -> None:
        self.run, self.extra, self.least, self.scale = run, extra, extra, run.duration

    def atoms(self) -> Array:
        return np.array([self.extra])

    def split(self, x: float) -> Answer:
        run = self.run
        turns, rest = divmod(x - self.extra, run.duration)
        needed = (int(turns) + 1) * run.servers
        arriving, tails = self._arriving(run.duration - rest), self._line_tails(needed)
        late = (tails[np.maximum(needed - np.arange(len(arriving)), 0)] * arriving).sum()
        return Answer(np.array([1 - late, late]), np.array([8 * math.ulp(1), 0]) + NEGLIGIBLE)

    def moments(self, order: int) -> Answer:
        run = self.run
        line = LevelCount(run.levels, run.servers).moments(1).values[1]
        moments = np.array([1, line / run.admitted, *self._higher_moments(order)])
        return Answer(shifted(moments, self.extra), NEGLIGIBLE * run.duration ** np.arange(order + 1))

    def _higher_moments(self, order: int) -> Array:
        """From the second on, as integrals of the tail. Between multiples of D that is smooth."""
        run, orders = self.run, np.arange(2, order + 1)[:, None]
        if order < 2:
            return np.zeros(0)
        tails, total = self._whole_line, np.zeros(order - 1)
        steps = np.abs(run.D0).max() * run.duration
        nodes, weights = np.polynomial.legendre.leggauss(FEWEST_NODES + int(4 * steps**0.5) - 2 * run.trial)
        for rest, weight in zip(run.duration * (1 + nodes) / 2, run.duration * weights / 2, strict=True):
            arriving = self._arriving(run.duration - rest)
            padded = np.pad(tails, ((len(arriving) - 1, 0), (0, 0)), "edge")
            late = sum(np.convolve(*pair, "valid") for pair in zip(padded.T, arriving.T, strict=True))
            late = np.asarray(late)[run.servers :: run.servers]
            total += weight * orders * (rest + run.duration * np.arange(len(late))) ** (orders - 1) @ late
        return total

    @cached_property
    def _whole_line(self) -> Array:
        longest = self.run.most + self.run.servers
        while (tails := self._line_tails(longest))[longest - self.run.most].sum() > NEGLIGIBLE:
            longest *= 2
        return tails

    def _arriving(self, time: float) -> Array:
        """By the number of arrivals in `time` and the phase before it, the share of arrivals at its end."""
        return self.run.counts(time) @ self.run.rates / self.run.admitted

    def _line_tails(self, longest: int) -> Array:
        """P(at least q wait, and the phase), for q from 0 to `longest`."""
        levels, count = self.run.recursive, self.run.servers
        end = longest // count + 3
        beyond = levels.recursion.sums_from(end, 0).reshape(count, -1).sum(axis=0)
        tails = np.cumsum(levels.head(end * count)[::-1], axis=0)[::-1] + beyond
        return np.vstack([tails[0], tails[count + 1 : count + longest + 1]])
