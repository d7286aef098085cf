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
from .censored import KILLING, CensoredChain, KilledChain
from .segments import shifted_moments

SMALLEST = 1e-200
"""Probabilities below this are reported as 0: the killing of the chain blurs them."""


class StationaryDistribution:
    """The long-run distribution of level and phase. No query costs more for a longer regime.

    For a signed chain the phase vector of a level is its probability times the mean orbit there.
    """

    def __init__(self, chain: Chain, killing: float = KILLING) -> None:
        self.chain = chain
        self._killed = KilledChain(chain, killing, geometric=len(top_classes(chain)) == 1)
        self._base = _Profile(self._killed, ())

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
                yield low, self._killed.run(low).fill(vectors[low][None], vectors[high][None], high - low)[0]

    @property
    def busiest_level(self) -> int:
        """The most probable among the ends of the regimes."""
        vectors = self._base.vectors
        return max(vectors, key=lambda level: abs(vectors[level].sum()))

    def _profile(self, levels: Iterable[int]) -> "_Profile":
        wanted = set(levels)
        return self._base if wanted <= self._base.vectors.keys() else _Profile(self._killed, wanted)


def stationary_distribution(model: Model) -> StationaryDistribution:
    """The stationary distribution of a queue or block model. Without one: `UnstableModelError`."""
    chain = chain_of(model)
    require_stable(model)
    return StationaryDistribution(chain)


class _Profile:
    """The vectors on the levels of one censored, and the moments of the cell from each up to the next."""

    def __init__(self, killed: KilledChain, wanted: Iterable[int]) -> None:
        self._skeleton = censored = CensoredChain(killed, wanted)
        # Two unrelated starts end in the same distribution only if there is just one.
        rng = np.random.default_rng(0)
        sources = [rng.random((2, len(rates))) for rates in censored.rates]
        bounds = np.cumsum([len(rates) for rates in censored.rates])[:-1]
        times, weights = np.hstack(censored.occupancy(sources)), np.hstack(censored.weights)
        first, second = times / (times @ weights)[:, None]
        if np.abs((first - second) * weights).sum() > 1e-7 * np.abs(first * weights).sum():
            raise UnstableModelError(
                "the long run depends on the start: the states fall into several closed classes, "
                "or into parts that take more than 1e240 steps to reach one another"
            )
        first[np.abs(first) < SMALLEST] = 0
        self.vectors = dict(zip(censored.levels, np.split(first, bounds), strict=True))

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
        censored, vectors = self._skeleton, list(self.vectors.values())
        pairs = zip(censored.segments, pairwise(vectors), strict=True)
        cells = [low @ segment.low.moments + high @ segment.high.moments for segment, (low, high) in pairs]
        cells.append(vectors[-1] @ censored.killed.tail.moments)
        for cell, vector in zip(cells, vectors, strict=True):
            cell[0] += vector
        return [
            shifted_moments(cell, float(level)) for cell, level in zip(cells, censored.levels, strict=True)
        ]
