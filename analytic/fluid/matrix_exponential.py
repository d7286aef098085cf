"""The stationary level from Ψ (da Silva Soares and Latouche, 2006).

The flow through the level x is a exp(K x) [I Ψ] + b exp(K' (B - x)) [Ψ' I], by rising and falling
phase. The primes are for the queue turned upside down, and b is 0 without a capacity B.
"""

import math
from typing import NamedTuple

import numpy as np

from ...scenarios import Array
from ..distributions.levels import shifted
from ..skip_free.elimination import stationary_by_elimination
from ..solver import Answer
from .content import Content
from .doubling import censored, fluid_matrices

TAYLOR_TERMS = 20
SINGULAR = 1e-14
FAINT = 1e-3
"""If less than this of the flow from one end gets to the other, what lies there is found anew from it."""


class _End(NamedTuple):
    """What one end of the buffer sends towards the other."""

    K: Array
    flows: Array
    """[I Ψ], in the order of all moving phases."""
    leaving: np.ndarray
    """Which of those phases leave this end. In the others the level can rest there."""


class MatrixExponentialContent(Content):
    """An atom at each end, and a matrix-exponential density between them."""

    def __init__(self, generator: Array, rates: Array, capacity: float) -> None:
        super().__init__(generator, rates, capacity)
        moving = np.flatnonzero(rates)
        self.watched, times = censored(generator, moving)
        self.net, self.times = rates[moving], times.sum(axis=1)
        self.ends = [self._end(self.net), *([self._end(-self.net)] if capacity < math.inf else [])]
        self.densities = [end.flows @ (self.times / np.abs(self.net)) for end in self.ends]
        self.sent, self.resting = self._without_capacity() if len(self.ends) == 1 else self._with_capacity()
        self.masses = [
            rest @ self.times[~end.leaving] for rest, end in zip(self.resting, self.ends, strict=True)
        ]
        self.total = 1.0
        self.total = self.moments(0).values[0]
        if len(self.ends) == 2:
            overflow = float(self.resting[1] @ self.net[self.net > 0] / self.total)
            self.overflow = overflow, self.rounding * abs(overflow)

    def _end(self, net: Array) -> _End:
        found, leaving = fluid_matrices(self.watched, net), net > 0
        flows = np.zeros((len(found.K), len(net)))
        flows[:, leaving], flows[:, ~leaving] = np.eye(len(found.K)), found.Psi
        return _End(found.K, flows, leaving)

    def _without_capacity(self) -> tuple[list[Array], list[Array]]:
        _, flows, leaving = self.ends[0]
        departures = self.watched[~leaving][:, leaving]
        resting = stationary_by_elimination(
            self.watched[~leaving][:, ~leaving] + departures @ flows[:, ~leaving]
        )
        return [resting @ departures], [resting]

    def _with_capacity(self) -> tuple[list[Array], list[Array]]:
        """At each end the flows balance what rests there. At load 1 the two exponentials share a mode, so the
        equations are singular. Their least solution is then as good as any."""
        size, unit = len(self.net), np.abs(self.watched).max()
        spans = [
            integrals(end.K, one, self.most, 0) for end, one in zip(self.ends, self.densities, strict=True)
        ]
        own, arriving = [], []
        for end, (across, _) in zip(self.ends, spans, strict=True):
            outward = np.where(end.leaving, 1, -1)
            own.append(np.vstack([end.flows * outward, -self.watched[~end.leaving] / unit]))
            arriving.append(np.pad(-across @ end.flows * outward, ((0, size - len(across)), (0, 0))))
        masses = [
            np.append(within[0] * unit, self.times[~end.leaving])
            for end, (_, within) in zip(self.ends, spans, strict=True)
        ]
        totals = np.concatenate(masses)
        system = np.column_stack(
            [np.block([[own[0], arriving[0]], [arriving[1], own[1]]]), totals / totals.max()]
        )
        solution, wanted = np.zeros(2 * size), np.eye(2 * size + 1)[-1]
        for _ in range(2):  # the second pass gives small unknowns their digits
            solution += np.linalg.lstsq(system.T, wanted - solution @ system, rcond=SINGULAR)[0]
        unknowns = np.split(solution, 2)
        for near, (across, _) in enumerate(spans):
            if np.abs(across).sum(axis=1).max() < FAINT:  # so that a tiny loss keeps its digits
                unknowns[1 - near] = np.linalg.solve(own[1 - near].T, -unknowns[near] @ arriving[near])
        parts = [np.split(one, [len(end.K)]) for one, end in zip(unknowns, self.ends, strict=True)]
        return [sent for sent, _ in parts], [resting / unit for _, resting in parts]

    def moments(self, order: int) -> Answer:
        first, *second = (
            integrals(end.K, density, self.most, order)[1] @ sent + mass * np.eye(order + 1)[0]
            for end, density, sent, mass in zip(
                self.ends, self.densities, self.sent, self.masses, strict=True
            )
        )
        values, sizes = first, np.abs(first)
        for from_the_top in second:
            values = values + shifted(from_the_top * (-1.0) ** np.arange(order + 1), self.most)
            sizes = sizes + shifted(np.abs(from_the_top), self.most)
        return Answer(values / self.total, self.rounding * sizes / abs(self.total))

    def split(self, x: float) -> Answer:
        terms = []
        for side, (end, distance) in enumerate(zip(self.ends, (x, self.most - x), strict=False)):
            across, near = integrals(end.K, self.densities[side], distance, 0)
            far = across @ integrals(end.K, self.densities[side], self.most - distance, 0)[1][0]
            terms.append(
                [self.masses[side] + self.sent[side] @ near[0], self.sent[side] @ far][:: 1 - 2 * side]
            )
        return Answer(
            np.sum(terms, axis=0) / self.total, self.rounding * np.abs(terms).sum(axis=0) / abs(self.total)
        )


def integrals(K: Array, column: Array, length: float, order: int) -> tuple[Array, Array]:
    """exp(K length), and for k up to `order` the integral of x^k exp(K x) `column` up to `length`.

    K may be singular. The range is doubled from a short one, on which Taylor's series converges at once.
    """
    if length == math.inf:
        sums = [np.linalg.solve(-K, column)]
        for k in range(1, order + 1):
            sums.append(np.linalg.solve(-K, k * sums[-1]))
        return 0 * K, np.array(sums)
    doublings = max(math.frexp(2 * np.abs(K).sum(axis=1).max() * length)[1], 0)
    step, orders = length / 2.0**doublings, np.arange(order + 1)
    term, power, sums = np.eye(len(K)), np.zeros(K.shape), np.zeros((order + 1, len(K)))
    for n in range(TAYLOR_TERMS):
        power += term
        sums += np.outer(step ** (orders + 1.0) / (orders + n + 1), term @ column)
        term = term @ K * (step / (n + 1))
    binomials = np.array([[math.comb(k, j) for j in orders] for k in orders], float)
    for _ in range(doublings):
        sums = sums + binomials * step ** np.maximum(orders[:, None] - orders, 0.0) @ sums @ power.T
        power, step = power @ power, 2 * step
    return power, sums
