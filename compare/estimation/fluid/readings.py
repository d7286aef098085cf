"""The sums that are kept of a fluid queue's observations at one time, and the intervals that they give.

The clusters are independent and bounded, so the empirical Bernstein inequality of Maurer and Pontil (2009)
applies at any sample size. Its second term is the range over the sample size: what a run that has never met
some rare phase may have missed.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ....scenarios import Array, BaseMeasure, Fluid, Moment, Start, questions
from ....simulate.fluid.sampling import Sample, Sampler

RARITY, RARITY_AN_ORDER = 18, 2
"""The level leaves its range with a chance of exp(-these), less for a high moment."""
BIAS = 4
"""What that can add to a mean, in multiples of that chance times the range."""
QUANTILE_GRID = np.exp(np.linspace(-16, 0, 2**15))
"""Shares of the range, 0.05% apart. A quantile is placed between two of them."""
ROUNDING = 1e-13
"""A level that is this little above x, relative to it, has got there by rounding."""

Interval = tuple[float, float, float]
"""An estimate, and the lower and the upper bound."""


class Sums(NamedTuple):
    """Over the clusters, the sums of their means and of the squares of those."""

    clusters: int
    columns: Array
    """Shape (2, columns)."""
    below: Array
    """Shape (2, edges): of the share of a cluster that is at or below each edge."""

    def plus(self, other: "Sums") -> "Sums":
        """Of both."""
        return Sums(self.clusters + other.clusters, self.columns + other.columns, self.below + other.below)

    def grown(self, factor: float) -> "Sums":
        """As a run would have them that is so many times as long, and sees the same."""
        return Sums(int(factor * self.clusters), factor * self.columns, factor * self.below)


class Readings:
    """All that the `measures` ask of the queue at `time` after `start`, or in the long run.

    The columns are the powers of the level, its squared distance from `centre`, the loss, and the phases.
    """

    def __init__(self, model: Fluid, measures: list[Any], start: Start | None, time: float | None) -> None:
        self.order = max((max(one.orders) for one in measures if isinstance(one, Moment)), default=1)
        self.rarity = RARITY + RARITY_AN_ORDER * max(self.order, 2)
        self.model, self.sampler = model, Sampler(model, start, time, self.rarity)
        self.lowest, self.highest = self.sampler.lowest, self.sampler.highest
        statistics = [one.question.statistic for one in measures]
        asked = [
            x
            for one in measures
            if one.question.quantity == questions.LEVEL and one.probability
            for x in one.xs
        ]
        grid = self.highest * QUANTILE_GRID if questions.QUANTILE in statistics else []
        self.edges = np.unique(np.concatenate([asked, grid, [self.lowest, self.highest]]))
        self.phases = sorted({x for one in measures if one.question == questions.PHASE_MASS for x in one.xs})
        self.losses = np.zeros(model.phases(0))
        """In each phase, the share of the mean inflow that is lost while the buffer is full."""
        if start is None and model.capacity:
            self.losses = model.net_rates.clip(min=0) / (model.settled_phases() @ model.inflow or 1)

    def sums(self, sample: Sample, centre: float) -> Sums:
        """Those of a sample."""
        levels, (clusters, size) = sample.levels.clip(self.lowest, self.highest), sample.levels.shape
        columns = [levels**k for k in range(1, self.order + 1)]
        columns += [
            (levels - centre) ** 2,
            self.losses[sample.phases] * (sample.levels == self.sampler.capacity),
        ]
        means = np.array(
            [one.mean(axis=1) for one in (*columns, *(sample.phases == x - 1 for x in self.phases))]
        )
        # The j-th lowest of a cluster raises the square of the count at or above it by 2 j - 1.
        places = np.searchsorted(self.edges, np.sort(levels * (1 - ROUNDING)).ravel().clip(min=self.lowest))
        raises = np.tile(2 * np.arange(size) + 1.0, clusters)
        counts = np.bincount(places, minlength=len(self.edges)), np.bincount(places, raises, len(self.edges))
        below = np.cumsum(counts, axis=1) / [[size], [size**2]]
        return Sums(clusters, np.array([means.sum(axis=1), (means**2).sum(axis=1)]), below)

    def interval(self, measure: BaseMeasure, x: Any, sums: Sums, centre: float, alpha: float) -> Interval:
        """That of one point, which misses with a chance of at most `alpha`."""
        assert measure.question
        if measure.question == questions.PHASE_MASS:
            return self._mean(sums, sums.columns[:, self.order + 2 + self.phases.index(x)], 0, 1, alpha)
        if measure.question == questions.LOSS_PROBABILITY:
            value, low, high = self._mean(sums, sums.columns[:, self.order + 1], 0, self.losses.max(), alpha)
            return min(value, 1), min(low, 1), min(high, 1)
        of_level: dict[Any, Callable[[], Interval]] = {
            questions.MEAN: lambda: self._moment(1, sums, alpha),
            questions.MOMENT: lambda: self._moment(x, sums, alpha),
            questions.VARIANCE: lambda: self._variance(sums, centre, alpha),
            questions.DISTRIBUTION: lambda: self._below(x, sums, alpha),
            questions.TAIL: lambda: _complement(self._below(x, sums, alpha)),
            questions.QUANTILE: lambda: self._quantile(x, sums, alpha),
        }
        return of_level[measure.question.statistic]()

    def _mean(self, sums: Sums, pair: Array, low: float, high: float, alpha: float) -> Any:
        """Of what lies from `low` to `high`. The sums in `pair` may be arrays."""
        count, logarithm = sums.clusters, math.log(4 / alpha)
        mean = pair[0] / count
        variance = np.maximum(pair[1] - count * mean**2, 0) / (count - 1)
        unseen = (high - low) * (7 * logarithm / (3 * (count - 1)) + BIAS * math.exp(-self.rarity))
        width = np.sqrt(2 * variance * logarithm / count) + unseen if high > low else 0
        return tuple(np.clip(one, low, high) for one in (mean, mean - width, mean + width))

    def _moment(self, order: int, sums: Sums, alpha: float) -> Interval:
        return self._mean(sums, sums.columns[:, order - 1], self.lowest**order, self.highest**order, alpha)

    def _variance(self, sums: Sums, centre: float, alpha: float) -> Interval:
        if self.lowest == self.highest:
            return 0.0, 0.0, 0.0
        farthest = max(centre - self.lowest, self.highest - centre)
        square, low, high = self._mean(sums, sums.columns[:, self.order], 0, farthest**2, alpha / 2)
        mean, least, most = np.array(self._moment(1, sums, alpha / 2)) - centre
        return (
            max(square - mean**2, 0),
            max(low - max(least**2, most**2), 0),
            high - np.clip(0, least, most) ** 2,
        )

    def _below(self, x: float, sums: Sums, alpha: float) -> Interval:
        if x < self.lowest or x >= self.sampler.capacity or self.lowest == self.highest:
            certain = float(x >= self.lowest)
            return certain, certain, certain
        return self._mean(sums, sums.below[:, np.searchsorted(self.edges, x)], 0, 1, alpha)

    def _quantile(self, p: float, sums: Sums, alpha: float) -> Interval:
        """It is wrong only if the interval at one of the two edges beside the true quantile is."""
        share, low, high = self._mean(sums, sums.below, 0, 1, alpha)
        at_most = self.sampler.capacity if self.lowest < self.highest else self.highest
        possible, unsure = np.argmax(high >= p), np.flatnonzero(low < p)
        upper = np.append(self.edges, at_most)[unsure[-1] + 1 if len(unsure) else 0]
        lower = max(self.edges[max(possible - 1, 0)], self.lowest)
        return float(np.clip(self.edges[np.argmax(share >= p)], lower, upper)), lower, upper


def _complement(interval: Interval) -> Interval:
    value, low, high = interval
    return 1 - value, 1 - high, 1 - low
