"""The distribution of a count in M/G/1, from the transform of the time in which its customers arrive.

Where single Poisson customers leave in their order of arrival, those present are distributed as those who
arrive during one sojourn. So the level has the generating function T(λ (1 - z)), with T the sojourn's
Laplace transform, and its coefficients are a discrete Fourier transform on a circle inside |z| = 1.
"""

from functools import cache

import numpy as np

from ..distributions.statistics import Distribution
from ..fundamental.equation import EPS
from ..solver import Answer
from .mg1_times import TimeTransform

ALIASING = 1e-15
"""The radius to the power of the number of points: what later coefficients can add to an earlier one."""
OVERSAMPLING = 8
"""Points for each coefficient that is kept. Rounding then grows by at most 75 on its way to a coefficient."""
ROUNDINGS = 16


class PoissonCount(Distribution):
    """The number of those who arrive during the time that has this `transform`."""

    whole = True

    def __init__(self, transform: TimeTransform) -> None:
        self.transform, self._masses = transform, cache(self._inverted)

    def moments(self, order: int) -> Answer:
        raise NotImplementedError("the moment series give them")

    def masses(self, highest: int) -> Answer:
        """P(count = n), for n from 0 to at least `highest`."""
        return self._masses(2 ** max(highest.bit_length(), 3))

    def split(self, x: float) -> Answer:
        below, error = (part[: int(x) + 1].sum() for part in self.masses(int(x)))
        return Answer(np.array([below, 1 - below]), np.full(2, error))

    def _inverted(self, count: int) -> Answer:
        own, rates = self.transform.own, self.transform.rates
        points, rate = OVERSAMPLING * count, rates[own].sum()
        self.transform.budget.allocate(points)
        radius = ALIASING ** (1 / points)
        s = rate * (1 - radius * np.exp(-2j * np.pi * np.arange(points // 2 + 1) / points))
        found = [self.transform.at(s, rates.sum(), trial) for trial in (0, 1)]
        gain = radius ** -np.arange(count)
        fine, coarse = (np.fft.irfft(values, points)[:count] * gain for values in found)
        # The transform is a ratio of differences, which cancel the more the smaller s and the slack are.
        slack = max(1 - self.transform.loads[: max(own) + 1].sum(), EPS)
        noise = ROUNDINGS * EPS * np.mean(np.abs(found[0]) * (1 + rates.sum() / np.abs(s))) / slack
        return Answer(fine, 4 * np.abs(fine - coarse) + gain * noise + ALIASING)
