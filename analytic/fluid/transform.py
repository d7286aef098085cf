"""The level of a fluid queue at a time t, from its Laplace transform in time.

For each s the transform of the density is a sum of exponentials in the level. They decay away from the start,
and away from each end of the buffer. Paths that have never changed their net rate are atoms that travel, and
make P(level ≤ x) jump with t. They are taken out before the inversion, and added afterwards.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ...scenarios import Array, DeclinedError
from ..distributions.statistics import Distribution
from ..fundamental.equation import EPS, Stack
from ..solver import Answer

PERIOD, DAMPING = 6, 30
"""The Fourier series has this period, in units of t. What wraps around has shrunk by exp(-DAMPING)."""
FIRST_TERMS, MOST_TERMS = 128, 2**15
MOST_ENTRIES = 2**22
"""Terms times the square of the phases, unless that leaves too few terms for an error."""
ACCURACY = 1e-10
FILTER_ORDER = 10
"""The series is cut off smoothly, so that a kink at another time hardly shows."""
NODES, WEIGHTS = np.polynomial.legendre.leggauss(48)
LONG_RANGE = 40
"""Over more decay lengths than this, the integral of a power times an exponential has a stable recursion."""


class _Modes(NamedTuple):
    """For each s: the density is the sum of weight × exp(decay × distance from the anchor)."""

    s: Stack
    decays: Stack
    upward: np.ndarray
    """Which modes decay with the level. They begin at 0 or at the start, the others at the top or there."""
    from_start: Stack
    from_end: Stack
    masses: Stack
    """The atoms at 0, at the start and at the capacity."""
    noise: Array
    """The relative error that the eigenvectors may cause."""


class ContentAt(Distribution):
    """The level at `time`, from `level` and the vector `phase`."""

    def __init__(
        self, generator: Array, rates: Array, capacity: float, level: float, phase: Array, time: float
    ) -> None:
        self.Q, self.rates, self.capacity = generator, rates, capacity
        self.level, self.phase, self.time = level, phase, time
        self.least, self.most = self._position(min(rates.min(), 0)), self._position(max(rates.max(), 0))
        self.scale, self._modes = self.most or 1.0, []

    def _position(self, rate: float) -> float:
        return float(np.clip(self.level + rate * self.time, 0, self.capacity))

    def atoms(self) -> Array:
        return np.array([self.level, self.most, *map(self._position, self.rates)])

    def moments(self, order: int) -> Answer:
        if self.least == self.most:
            return Answer(self.most ** np.arange(order + 1.0), np.zeros(order + 1))
        found = [
            self._inverted(lambda modes, k=k: self._sum(modes, k, self.capacity), k)
            for k in range(1, order + 1)
        ]
        return Answer(*np.array([(1.0, 0.0), *found]).T)

    def split(self, x: float) -> Answer:
        classes = [(rate, self.rates == rate) for rate in np.unique(self.rates[self.phase > 0]) if rate]

        def without_atoms(modes: _Modes) -> tuple[Stack, Array]:
            total, sizes = self._sum(modes, 0, x)
            for rate, alike in classes:
                # The atom lies at or below x until it has passed there, or from then on.
                Q, passing = self.Q[alike][:, alike], max((x - self.level) / rate, 0)
                lasting = np.linalg.inv(modes.s[:, None, None] * np.eye(len(Q)) - Q).sum(axis=2)
                later = np.exp(-modes.s * passing) * (lasting @ (self.phase[alike] @ expm(Q * passing)))
                total = total - (lasting @ self.phase[alike] - later if rate > 0 else later)
            return total, sizes

        below, error = self._inverted(without_atoms, 0)
        for rate, alike in classes:
            mass = (self.phase[alike] @ expm(self.Q[alike][:, alike] * self.time)).sum()
            below += mass * (self._position(rate) <= x)
            if 0 < self._position(rate) < self.capacity:  # rounding may decide on which side of x it lies
                error += mass * (0 < abs(self._position(rate) - x) <= 4 * EPS * self.most)
        return Answer(np.array([below, 1 - below]), np.full(2, error))

    def _inverted(
        self, transform: Callable[[_Modes], tuple[Stack, Array]], order: int
    ) -> tuple[float, float]:
        """The terms double until two steps in a row are small. At a kink the steps only halve."""
        terms, rounding, estimates, error = np.zeros(0, complex), 0.0, [], math.inf
        factor = 2 * math.exp(DAMPING / PERIOD) / (PERIOD * self.time)
        most = np.clip(MOST_ENTRIES // self.Q.size, 8 * FIRST_TERMS, MOST_TERMS)
        while len(terms) < most and error > ACCURACY * (abs(estimates[-1]) if order and estimates else 1):
            if len(self._modes) == len(estimates):
                counts = np.arange(len(terms), 2 * len(terms) or FIRST_TERMS)
                self._modes.append(self._solve((DAMPING + 2j * np.pi * counts) / (PERIOD * self.time)))
            values, sizes = transform(modes := self._modes[len(estimates)])
            terms, rounding = np.append(terms, values), rounding + factor * modes.noise @ sizes
            counts = np.arange(len(terms))
            weights = np.exp(2j * np.pi * counts / PERIOD - 36 * (counts / len(terms)) ** FILTER_ORDER)
            estimates.append(factor * (weights @ terms - terms[0] / 2).real)
            if len(estimates) >= 3:
                earlier, last = np.abs(np.diff(estimates[-3:]))
                error = max(3 * last, earlier)
        farthest = min(self.level + max(self.rates.max(), 0) * (PERIOD + 1) * self.time, self.capacity)
        growth = min(farthest**order, abs(estimates[-1]) * (PERIOD + 1) ** (2 * order) + self.level**order)
        return estimates[-1], error + rounding + 2 * math.exp(-DAMPING) * (growth if order else 1)

    def _solve(self, s: Stack) -> _Modes:
        moving, still = self.rates != 0, self.rates == 0
        net, shifted = self.rates[moving], self.Q - s[:, None, None] * np.eye(len(self.Q))
        resting = np.linalg.inv(-shifted[:, still][:, :, still])
        detours = self.Q[moving][:, still] @ resting
        Q = shifted[:, moving][:, :, moving] + detours @ self.Q[still][:, moving]
        times, unmoved = 1 + detours.sum(axis=2), self.phase[still] @ resting
        source = self.phase[moving] + unmoved @ self.Q[still][:, moving]

        roots, right = np.linalg.eig(Q / net[:, None])
        order, upward = np.argsort(np.real(roots), axis=1), np.arange(len(net)) < np.count_nonzero(net > 0)
        roots, right = np.take_along_axis(roots, order, 1), np.take_along_axis(right, order[:, None], 2)
        flows, signs = np.linalg.inv(right), np.where(upward, 1, -1)
        decays, from_start = signs * roots, signs * (source[:, None] @ right)[:, 0]

        # At each end, the flow is what the atom there sends out. The unknowns are modes, and then atoms.
        def faded(length: float) -> Stack:
            return np.exp(decays * length) if length < math.inf else 0 * decays

        rows, rights = [], []
        for own, sign, rests, distance in (
            (upward, 1, net < 0, self.level),
            (~upward, -1, net > 0, self.capacity - self.level),
        ):
            reaching = np.where(own, 1, faded(self.capacity))[:, :, None] * flows
            rows.append(np.concatenate([reaching, -sign * Q * rests[:, None]], axis=1))
            rights.append(-((from_start * faded(distance) * ~own)[:, None] @ flows)[:, 0])
        system = np.concatenate(rows, axis=2).mT
        try:
            unknowns = np.linalg.solve(system, np.concatenate(rights, axis=1)[..., None])[..., 0]
        except np.linalg.LinAlgError:
            raise DeclinedError("the modes of the transform are not independent") from None
        from_end, atoms = np.split(unknowns, 2, axis=1)
        densities = (flows @ (times / net)[..., None])[..., 0]
        masses = [
            (atoms * times)[:, net < 0].sum(axis=1),
            unmoved.sum(axis=1),
            (atoms * times)[:, net > 0].sum(axis=1),
        ]
        # Rounding s into the diagonal costs as many digits as there are steps by then.
        noise = 4 * EPS * (np.abs(flows).sum(axis=2).max(axis=1) + np.abs(self.Q).max() / np.abs(s))
        return _Modes(
            s, decays, upward, from_start * densities, from_end * densities, np.array(masses), noise
        )

    def _sum(self, modes: _Modes, order: int, x: float) -> tuple[Stack, Array]:
        """The transform of E[level^order; level ≤ x], and the size of its terms."""
        places = (0.0, self.level, self.capacity)
        terms = [
            mass[:, None] * place**order
            for mass, place in zip(modes.masses, places, strict=True)
            if place <= x and place < math.inf
        ]
        for weights, upward, anchor in (
            (modes.from_end, True, 0.0),
            (modes.from_start, True, self.level),
            (modes.from_start, False, self.level),
            (modes.from_end, False, self.capacity),
        ):
            chosen, nearest = modes.upward == upward, anchor if upward else min(anchor, x)
            length, decays = x - anchor if upward else nearest, modes.decays[:, modes.upward == upward]
            if length > 0 and anchor < math.inf:
                sums, sign = _integrals(decays, length, order), 1 if upward else -1
                factor = weights[:, chosen] * np.exp(decays * abs(anchor - nearest))
                terms += [
                    factor * math.comb(order, j) * nearest ** (order - j) * sign**j * sums[j]
                    for j in range(order + 1)
                ]
        every = np.hstack(terms)
        return every.sum(axis=1), np.abs(every).sum(axis=1)


def _integrals(decays: Stack, length: float, order: int) -> list[Stack]:
    """For k up to `order`, the integral of y^k exp(decay y) up to `length`."""
    if length == math.inf:
        return [math.factorial(k) / (-decays) ** (k + 1) for k in range(order + 1)]
    sums, short = [np.expm1(decays * length) / decays], np.abs(decays) * length < LONG_RANGE
    nodes = length * (1 + NODES) / 2
    for k in range(1, order + 1):
        sums.append((length**k * np.exp(decays * length) - k * sums[-1]) / decays)
        sums[-1][short] = np.exp(decays[short][:, None] * nodes) @ (nodes**k * WEIGHTS * length / 2)
    return sums
