"""The stationary distribution of a chain."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...scenarios import Array, Function, InputError, Model, UnstableModelError, proportional
from ..blocks import chain_of
from ..chain import Chain, Polynomial
from ..load import require_stable, top_classes
from .links import raised
from .skeleton import KILLING, Censor, Skeleton

SMALLEST = 1e-200
"""Probabilities below this are reported as 0: the killing of the chain blurs them."""


class StationaryDistribution:
    """The long-run distribution of level and phase. No query costs more for a longer regime.

    For a signed chain the phase vector of a level is its probability times the mean orbit there.
    """

    def __init__(self, chain: Chain, killing: float = KILLING) -> None:
        self.chain = chain
        self._censor = Censor(chain, killing, geometric=len(top_classes(chain)) == 1)
        self._base = _Profile(self._censor, ())

    def level(self, level: int) -> Array:
        """The probability of each phase at `level`."""
        if level < 0 or (self.chain.top is not None and level > self.chain.top):
            raise InputError(f"the model has no level {level}")
        return self._profile([level]).vectors[level].copy()

    def probabilities(self, count: int) -> Array:
        """P(level = n) for n from 0 to `count` - 1."""
        result = np.zeros(count)
        for first, vectors in self.stretches(0, count):
            result[first : first + len(vectors)] = vectors.sum(axis=1)
        return result

    @cached_property
    def mean(self) -> float:
        """E[level]."""
        return self.expectation(proportional())

    def expectation(self, function: Function) -> float:
        """E[function(level, phase)], in closed form."""
        return float(self.integrals([self.chain.polynomial(function)])[0, 0])

    def integrals(self, polynomials: list[Polynomial]) -> Array:
        """Two rows: the expected value of each polynomial, and the sum of its terms' magnitudes."""
        profile = self._profile(level for polynomial in polynomials for level, _ in polynomial)
        return np.array([profile.integral(polynomial) for polynomial in polynomials]).T

    def stretches(self, first: int, stop: int) -> Iterator[tuple[int, Array]]:
        """The levels from `first` to `stop` - 1, as pairs of a level and the vectors from there on.

        Each pair lies within one regime, and levels that do not exist are left out.
        """
        vectors = self._profile([first, max(first, stop - 1)]).vectors
        levels = [level for level in vectors if first <= level < stop]
        for low, high in pairwise(levels + [last + 1 for last in levels[-1:]]):
            if high == low + 1:
                yield low, vectors[low][None]
            else:
                yield low, self._censor.run(low).fill(vectors[low][None], vectors[high][None], high - low)[0]

    @property
    def busiest_level(self) -> int:
        """The most probable among the ends of the regimes."""
        vectors = self._base.vectors
        return max(vectors, key=lambda level: abs(vectors[level].sum()))

    def _profile(self, levels: Iterable[int]) -> "_Profile":
        wanted = set(levels)
        return self._base if wanted <= self._base.vectors.keys() else _Profile(self._censor, wanted)


def stationary_distribution(model: Model) -> StationaryDistribution:
    """The stationary distribution of a queue or block model. Without one: `UnstableModelError`."""
    chain = chain_of(model)
    require_stable(model)
    return StationaryDistribution(chain)


class _Profile:
    """The vectors on the levels of one skeleton, and the moments of the cell from each up to the next."""

    def __init__(self, censor: Censor, wanted: Iterable[int]) -> None:
        self._skeleton = skeleton = Skeleton(censor, wanted)
        # Two unrelated starts end in the same distribution only if there is just one.
        rng = np.random.default_rng(0)
        sources = [rng.random((2, len(rates))) for rates in skeleton.rates]
        bounds = np.cumsum([len(rates) for rates in skeleton.rates])[:-1]
        times, weights = np.hstack(skeleton.occupancy(sources)), np.hstack(skeleton.weights)
        first, second = times / (times @ weights)[:, None]
        if np.abs((first - second) * weights).sum() > 1e-7 * np.abs(first * weights).sum():
            raise UnstableModelError(
                "the long run depends on the start: the states fall into several closed classes, "
                "or into parts that take more than 1e240 steps to reach one another"
            )
        first[np.abs(first) < SMALLEST] = 0
        self.vectors = dict(zip(skeleton.levels, np.split(first, bounds), strict=True))

    def integral(self, polynomial: Polynomial) -> tuple[float, float]:
        levels, value, magnitude = self._skeleton.levels, 0.0, 0.0
        cuts = [*(bisect_left(levels, level) for level, _ in polynomial), len(levels)]
        for (_, coefficients), (first, stop) in zip(polynomial, pairwise(cuts), strict=True):
            if coefficients.any():
                terms = coefficients * np.array(self._moments[first:stop])
                value, magnitude = value + terms.sum(), magnitude + np.abs(terms).sum()
        return value, magnitude

    @cached_property
    def _moments(self) -> list[Array]:
        """For each cell, with shape (3, phases), the sums of level^k times the level's vector."""
        skeleton, vectors = self._skeleton, list(self.vectors.values())
        pairs = zip(skeleton.links, pairwise(vectors), strict=True)
        cells = [low @ link.low.moments + high @ link.high.moments for link, (low, high) in pairs]
        cells.append(vectors[-1] @ skeleton.censor.tail.moments)
        for cell, vector in zip(cells, vectors, strict=True):
            cell[0] += vector
        return [raised(cell, float(level)) for cell, level in zip(cells, skeleton.levels, strict=True)]
