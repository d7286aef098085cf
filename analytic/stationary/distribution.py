"""The stationary distribution of a chain."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...scenarios import Array, Function, InputError, Model, SolverError, UnstableModelError, proportional
from ..blocks import chain_of
from ..chain import Chain, Polynomial
from ..load import require_stable, top_drifts
from .censored import KILLING, CensoredChain, KilledChain
from .segments import shifted_moments

SMALLEST = 1e-200
"""Probabilities below this are reported as 0: the killing of the chain blurs them."""
SAME_LIMIT = 1e-7
"""The distance between the long runs from two starts, below which there is just one."""
WORST_IMBALANCE = 1e-7
"""The largest accepted gap between the flows up and down, as a share of their terms."""


class StationaryDistribution:
    """The long-run distribution of level and phase. No query costs more for a longer regime.

    For a signed chain the phase vector of a level is its probability times the mean orbit there.

    Args:
        chain: A positive recurrent chain. `stationary_distribution` takes a model, and checks that.
        killing: The rate, far below rounding, at which every state is killed: see `censored.py`.
        careful: Whether tiny probabilities must have their digits even with more than 48 phases, which can
            take ten times as long.

    Raises:
        UnstableModelError: The long run depends on the start.
    """

    def __init__(self, chain: Chain, killing: float = KILLING, *, careful: bool = False) -> None:
        self.chain = chain
        self._killed = KilledChain(chain, killing, geometric=len(top_drifts(chain)) == 1, careful=careful)
        self._base = _Profile(self._killed, ())

    def level(self, level: int) -> Array:
        """The stationary vector on one level.

        Args:
            level: From 0.

        Returns:
            The probability of each phase at `level`.

        Raises:
            InputError: The model has no such level.
        """
        if level < 0 or (self.chain.top is not None and level > self.chain.top):
            raise InputError(f"the model has no level {level}")
        return self._profile([level]).vectors[level].copy()

    def probabilities(self, count: int) -> Array:
        """The distribution of the level.

        Args:
            count: How many levels to give.

        Returns:
            P(level = n) for n from 0 to `count` - 1.
        """
        result = np.zeros(count)
        for first, vectors in self.stretches(0, count):
            result[first : first + len(vectors)] = vectors.sum(axis=1)
        return result

    @cached_property
    def mean(self) -> float:
        """E[level]."""
        return self.expectation(proportional())

    def expectation(self, function: Function) -> float:
        """The mean of a function of the state, in closed form.

        Args:
            function: Its pieces, each a quadratic in the level.

        Returns:
            E[function(level, phase)].
        """
        return float(self.integrals([self.chain.polynomial(function)])[0, 0])

    def integrals(self, polynomials: list[Polynomial]) -> Array:
        """The means of several functions at once.

        Args:
            polynomials: Functions on the chain's own phases, from `Chain.polynomial` or `Chain.constant`.

        Returns:
            Two rows: the expected value of each, and the sum of its terms' magnitudes.
        """
        profile = self._profile(level for polynomial in polynomials for level, _ in polynomial)
        return np.array([profile.integral(polynomial) for polynomial in polynomials]).T

    def stretches(self, first: int, stop: int) -> Iterator[tuple[int, Array]]:
        """The stationary vectors of a range of levels. Those that do not exist are left out.

        Args:
            first: The lowest level.
            stop: The level after the highest.

        Yields:
            A level, and the vectors from there on as rows. Each such stretch lies within one regime.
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

    @property
    def rough_tail(self) -> bool:
        """Whether tiny probabilities have only absolute accuracy, which `careful` would mend."""
        return self._killed.rough_tail

    def geometric_tail(self) -> tuple[Array, Array]:
        """R and the sum of its powers from the first on, for a chain without a top level."""
        tail = self._killed.tail
        return self._killed.run(self.chain.thresholds[-1]).rate_matrix(tail.back), tail.moments[0]

    def check_flow_balance(self) -> None:
        """Check that the level rises as often as it falls.

        Raises:
            SolverError: It does not, so rounding has spoilt the distribution.
        """
        chain = self.chain
        flows = [
            chain.constant(lambda one: one.up.sum(axis=1)),
            chain.constant(lambda one: one.down.sum(axis=1)),
        ]
        (rise, fall), terms = self.integrals(flows)
        if not abs(rise - fall) <= WORST_IMBALANCE * terms.sum() + np.sqrt(SMALLEST) / self._killed.unit:
            raise SolverError(f"the level rises at rate {rise:.9g} but falls at rate {fall:.9g}")

    def _profile(self, levels: Iterable[int]) -> "_Profile":
        wanted = set(levels)
        return self._base if wanted <= self._base.vectors.keys() else _Profile(self._killed, wanted)


def stationary_distribution(model: Model) -> StationaryDistribution:
    """The stationary distribution of a model.

    >>> from qbdlab.scenarios import Exponential, Poisson, Queue
    >>> found = stationary_distribution(Queue(arrival=Poisson(rate=1), service=Exponential(rate=2)))
    >>> found.probabilities(3).round(12).tolist(), round(found.mean, 12)
    ([0.5, 0.25, 0.125], 1.0)

    Args:
        model: A queue, or a block model of one dimension.

    Returns:
        The distribution, which answers for any level or function.

    Raises:
        UnstableModelError: The model has no stationary distribution, or several.
        DeclinedError: The model is no QBD, or its blocks would not fit in memory.
    """
    chain = chain_of(model)
    require_stable(model)
    return StationaryDistribution(chain)


class _Profile:
    """The vectors on the levels of one censored chain. A *cell* is such a level with the segment above it."""

    def __init__(self, killed: KilledChain, wanted: Iterable[int]) -> None:
        self._censored = censored = CensoredChain(killed, wanted)
        # Two unrelated starts end in the same distribution only if there is just one.
        rng = np.random.default_rng(0)
        sources = [rng.random((2, len(rates))) for rates in censored.rates]
        bounds = np.cumsum([len(rates) for rates in censored.rates])[:-1]
        times, weights = np.hstack(censored.occupancy(sources)), np.hstack(censored.weights)
        first, second = times / (times @ weights)[:, None]
        if np.abs((first - second) * weights).sum() > SAME_LIMIT * np.abs(first * weights).sum():
            raise UnstableModelError(
                "the long run depends on the start: the states fall into several closed classes, "
                "or into parts that take more than 1e240 steps to reach one another"
            )
        first[np.abs(first) < SMALLEST] = 0
        self.vectors = dict(zip(censored.levels, np.split(first, bounds), strict=True))

    def integral(self, polynomial: Polynomial) -> tuple[float, float]:
        levels, value, magnitude = self._censored.levels, 0.0, 0.0
        cuts = [*(bisect_left(levels, level) for level, _ in polynomial), len(levels)]
        for (_, coefficients), (first, stop) in zip(polynomial, pairwise(cuts), strict=True):
            if coefficients.any():
                terms = coefficients * np.array(self._moments[first:stop])
                value, magnitude = value + terms.sum(), magnitude + np.abs(terms).sum()
        return value, magnitude

    @cached_property
    def _moments(self) -> list[Array]:
        """For each cell, with shape (3, phases), the sums of level^k times the level's vector."""
        censored, vectors = self._censored, list(self.vectors.values())
        pairs = zip(censored.segments, pairwise(vectors), strict=True)
        cells = [low @ segment.low.moments + high @ segment.high.moments for segment, (low, high) in pairs]
        cells.append(vectors[-1] @ censored.killed.tail.moments)
        for cell, vector in zip(cells, vectors, strict=True):
            cell[0] += vector
        return [
            shifted_moments(cell, float(level)) for cell, level in zip(cells, censored.levels, strict=True)
        ]
