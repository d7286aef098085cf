"""Reference values of a finite chain, by dense linear algebra in 150 digits. Nothing here comes from qbdlab.

The matrices are FLINT's, which multiplies them a hundred times as fast as mpmath. A discrete chain is held as
P - I. Every chain starts in phase 0 of a given level.
"""

import math
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
from flint import arb, arb_mat

from .models import Drawn, Move

BITS = 512
DOUBT = 1e-100
"""A bound on the absolute error of a reference value."""

OfLevel = Callable[[int], float]


def identity(size: int) -> arb_mat:
    return arb_mat(np.eye(size).tolist())


def solved(matrix: arb_mat, right: arb_mat) -> arb_mat:
    """matrix⁻¹ right. FLINT's error bounds are far too wide for an ill-conditioned matrix, so it has none."""
    return matrix.solve(right, algorithm="approx")


def evolved(generator: arb_mat, time: float, discrete: bool) -> arb_mat:
    """The transition matrix over `time`."""
    if discrete:
        return ((generator + identity(generator.nrows())) ** int(time)).mid()
    return (generator * arb(time)).exp().mid()


class FiniteChain:
    """A drawn model, cut at level `top` and started at level `start`."""

    def __init__(self, drawn: Drawn, top: int, start: int) -> None:
        self.drawn, self.discrete, self.moves = drawn, drawn.model.discrete, list(drawn.moves(top))
        self.levels = [level for level in range(top + 1) for _ in range(drawn.phases)]
        self.size = len(self.levels)
        self.start = arb_mat([np.eye(self.size)[start * drawn.phases].tolist()])
        self.Q = self._matrix(self.moves)
        for state, total in enumerate((self.Q * self.column(lambda _: 1)).entries()):
            self.Q[state, state] -= total

    def column(self, function: OfLevel) -> arb_mat:
        return arb_mat([[float(function(level))] for level in self.levels])

    @cached_property
    def stationary(self) -> arb_mat:
        """The row π, from π (Q + 1 start) = start."""
        matrix = self.Q + self.column(lambda _: 1) * self.start
        return solved(matrix.transpose(), self.start.transpose()).transpose()

    def at(self, time: float) -> arb_mat:
        """The distribution at `time`."""
        return self.start * evolved(self.Q, time, self.discrete)

    def deviation(self, time: float | None) -> arb_mat:
        """The start's row of D(t), which is (I - P(t)) D, or of D = (1π - Q)⁻¹ - 1π."""
        change = self.start - (self.stationary if time is None else self.at(time))
        matrix = self.column(lambda _: 1) * self.stationary - self.Q
        return solved(matrix.transpose(), change.transpose()).transpose()

    def occupation(self, time: float) -> arb_mat:
        """The time spent in each state up to `time`."""
        return self.deviation(time) + self.stationary * arb(time)

    def passage_time(self, target: int) -> arb:
        """The mean time until the level is `target`."""
        matrix = -self.Q
        for state, other in np.ndindex(self.size, self.size):
            if self.levels[state] == target:
                matrix[state, other] = int(state == other)
        return (self.start * solved(matrix, self.column(lambda level: level != target)))[0, 0]

    def before_arrival(self, number: int | None) -> arb_mat:
        """The time in each state between an arrival and the one before, or without a number π."""
        if number is None:
            return self.stationary
        arrivals = self._matrix(move for move in self.moves if move.arrival)
        between = solved(arrivals - self.Q, identity(self.size))
        return self.start * (between * arrivals) ** (number - 1) * between

    def loss_probability(self) -> arb:
        arrivals = [move for move in self.moves if move.arrival]
        lost = [move for move in arrivals if move.ahead is None]
        return self._flow(self.stationary, lost) / self._flow(self.stationary, arrivals)

    def wait(self, customer: int | None, x: float | None) -> arb:
        """P(wait ≤ x) of an admitted customer, or without x its mean wait."""
        assert self.drawn.service is not None
        admitted = [move for move in self.moves if move.ahead is not None]
        phases = len(self.drawn.service[0])
        line = self._line(1 + max(move.ahead or 0 for move in admitted))
        served = arb_mat([[int(state < phases)] for state in range(line.nrows())])
        if x is None:
            for state in range(phases):
                line[state, state] = -1
            waits = solved(-line, arb_mat([[1 - entry] for entry in served.entries()]))
        else:
            waits = evolved(line, x, self.discrete) * served
        before = self.before_arrival(customer)
        total = sum(
            self._flow(before, [move]) * waits[(move.ahead or 0) * phases + move.target[1] % phases, 0]
            for move in admitted
        )
        return total / self._flow(before, admitted)

    def _line(self, places: int) -> arb_mat:
        """The generator of (departures still to wait for, service phase), which stops at 0 departures."""
        assert self.drawn.service is not None
        phases = len(self.drawn.service[0])
        line = arb_mat(places * phases, places * phases)
        for ahead in range(1, places):
            for departures, rates in enumerate(self.drawn.service):
                for i, j in np.argwhere(rates):
                    source, target = int(ahead * phases + i), int((ahead - departures) * phases + j)
                    line[source, target] += arb(rates[i, j])
                    line[source, source] -= arb(rates[i, j])
        return line

    def _flow(self, row: arb_mat, moves: list[Move]) -> arb:
        return sum((row[0, self._index(move.source)] * _weight(move) for move in moves), arb(0))

    def _matrix(self, moves: Iterable[Move]) -> arb_mat:
        matrix = arb_mat(self.size, self.size)
        for move in moves:
            matrix[self._index(move.source), self._index(move.target)] += _weight(move)
        return matrix

    def _index(self, state: tuple[int, int]) -> int:
        return int(state[0] * self.drawn.phases + state[1])


def _weight(move: Move) -> arb:
    return math.prod(map(arb, map(float, move.factors)), start=arb(1))
