"""What the embedded chain is asked for: stationary ratios, mean passage times and deviations."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....scenarios import Array
from ...experiments.ratios import StationaryRatios
from ...kernels import Booleans, Integers
from ...observers.tallies import TIME
from .embedded_chain import EmbeddedChain
from .yields import TimeToLeave


class Target(ABC):
    """Some points that the same frequencies of the strata decide."""

    points: Integers
    nodes: Booleans
    """The nodes whose excursions matter."""

    @abstractmethod
    def values(self, chain: EmbeddedChain) -> Array:
        """The value at each point."""

    @abstractmethod
    def frequencies(self, chain: EmbeddedChain, steps: Array) -> tuple[Array, Integers]:
        """How often a plain run meets each stratum, for each path or each event, and those it surely meets.

        `steps` are those of an excursion in each stratum.
        """


class DeviationPoint(NamedTuple):
    """The deviation of the function in `ratio` from the distribution `initial` on the nodes."""

    point: int
    ratio: int
    initial: Array
    delayed: int | None
    """For a deviation up to a time, the delayed stratum that begins then."""


class Stationary(Target):
    """The ratios of the long run, and the deviations from them."""

    def __init__(
        self,
        ratios: StationaryRatios,
        ratio_of: dict[int, int],
        deviations: Sequence[DeviationPoint],
        recurrent: Booleans,
        reachable: Booleans,
        heavy_tail: TimeToLeave | None,
    ) -> None:
        self._heavy_tail = heavy_tail
        self._ratios, self._asked, self.deviations = ratios, list(ratio_of.values()), deviations
        self._factors, self._denominators = ratios.tally_factors(), ratios.denominators()
        self._recurrent, self.nodes = recurrent, recurrent | reachable
        self.points = np.array([*ratio_of, *(one.point for one in deviations)], np.int64)
        self.ratio_of_point = np.array([*self._asked, *(one.ratio for one in deviations)], np.int64)
        self._time = len(ratios.ratios) + TIME

    def values(self, chain: EmbeddedChain) -> Array:
        frequencies = self._stationary(chain)
        sums = chain.occupancy(frequencies) @ chain.yields
        ratios = self.ratios(sums, self._factors)
        if not self.deviations:
            return ratios[self._asked]
        return np.append(ratios[self._asked], self._deviations(chain, frequencies, ratios, sums[self._time]))

    def frequencies(self, chain: EmbeddedChain, steps: Array) -> tuple[Array, Integers]:
        frequencies = self._stationary(chain)
        return frequencies / (frequencies @ steps), np.array([frequencies.argmax()])

    def ratios(self, sums: Array, factors: Array) -> Array:
        """The ratios, from the sums of the columns of the yields."""
        functions, tallies = np.split(sums, [len(self._ratios.ratios)])
        return (functions + tallies @ factors) / tallies[self._denominators]

    def relative_values(self, chain: EmbeddedChain, frequencies: Array, gains: Array) -> Array:
        """From each regeneration state, the mean `gains` until the commonest one: Poisson's equation."""
        moving = self.nodes[chain.strata.nodes]
        moving[frequencies.argmax()] = False
        return chain.stopped(moving).rewards(gains[: chain.strata.states])

    def gains(self, chain: EmbeddedChain, shares: Array, columns: Integers) -> Array:
        """For each stratum, an excursion's time at each target of a deviation, less its long-run share."""
        sums = chain.sums([*columns, self._time])
        return sums[:, :-1] - sums[:, -1:] * shares[columns]

    def _stationary(self, chain: EmbeddedChain) -> Array:
        return chain.stationary(self._recurrent[chain.strata.nodes])

    def _deviations(self, chain: EmbeddedChain, frequencies: Array, shares: Array, time: float) -> Array:
        """A deviation is the relative value of the start, less its mean at time t or in the long run.

        That couples the path with a stationary one at their regenerations, so its noise does not grow with t.
        """
        columns, place = np.unique([one.ratio for one in self.deviations], return_inverse=True)
        gains = self.gains(chain, shares, columns)
        relative = self.relative_values(chain, frequencies, gains)
        per_visit = (
            chain.yields[:, columns].toarray() - chain.yields[:, [self._time]].toarray() * shares[columns]
        )
        in_the_end = np.zeros(len(columns))
        if self._heavy_tail:
            frequencies, in_the_end = self._above_the_top(chain, frequencies, relative, shares[columns])
        in_the_end = (in_the_end + chain.aged_sums(frequencies, per_visit, relative)) / time
        later = (gains + chain.mean_at_ends(relative))[chain.strata.states :]
        return np.array(
            [
                one.initial[chain.strata.nodes] @ relative[:, k]
                - (in_the_end[k] if one.delayed is None else later[one.delayed, k])
                for one, k in zip(self.deviations, place, strict=True)
            ]
        )

    def _above_the_top(
        self, chain: EmbeddedChain, frequencies: Array, relative: Array, shares: Array
    ) -> tuple[Array, Array]:
        """The frequencies less the top level's, and the integral of the relative value over its excursions.

        So high up, the way down forgets where it began. The relative value of a state there is therefore a
        constant, less the stationary share times the state's time to leave.
        """
        assert self._heavy_tail is not None
        strata, graph = chain.strata, chain.strata.graph
        at_top = graph.level[strata.nodes] == graph.top
        nodes, weights = strata.nodes[at_top], frequencies[at_top]
        durations = chain.sums([self._time])[at_top, 0]
        own = self._heavy_tail.at_top[graph.place_in_level[graph.state[nodes]]]
        to_leave = chain.occupancy(frequencies * at_top) @ self._heavy_tail.integral
        further = to_leave - (weights * (durations - graph.mean_holding[nodes])) @ own
        return frequencies * ~at_top, (weights * durations) @ relative[at_top] - further * shares


class Passage(Target):
    """The mean time to one set of nodes, from each of the distributions `initial`."""

    def __init__(self, points: Integers, initial: Array, before: Booleans, time_column: int) -> None:
        self.points, self._initial, self.nodes, self._time = points, initial, before, time_column

    def values(self, chain: EmbeddedChain) -> Array:
        strata = chain.strata
        times = chain.stopped(self.nodes[strata.nodes]).rewards(chain.sums([self._time])[: strata.states, 0])
        return self._initial[:, strata.nodes] @ times

    def frequencies(self, chain: EmbeddedChain, steps: Array) -> tuple[Array, Integers]:
        initial = self._initial[:, chain.strata.nodes]
        visits = chain.stopped(self.nodes[chain.strata.nodes]).visits(initial.mean(axis=0))
        return chain.padded(visits), initial.argmax(axis=1)
