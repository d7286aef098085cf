"""The sparse chain of a queue, on its configurations and its arrival phases."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from ...scenarios import Array
from ..queues.arrivals import Arrivals, Batch
from ..truncation.budget import Budget
from ..truncation.matrices import Indices, Mask, Sparse, diagonal, identity, kron
from .configurations import Configuration
from .cuts import Cut
from .listing import Listing, Simplifier
from .rules import Rules
from .stretching import Patterns, Stretched, is_stretchable


class Graph:
    """The chain on the configurations of a `listing`.

    Attributes:
        size: The number of configurations.
        levels: In each, the numbers of customers that the cut limits.
        moves: How many moves there are among them.
        top_down_fill: As for a `Space`.
    """

    top_down_fill = 0.0

    def __init__(self, listing: Listing, budget: Budget) -> None:
        self.listing, self.rules, self.arrivals = listing, listing.rules, listing.arrivals
        self.levels: Indices = self._levels()
        self.size = len(self.levels)
        self._matrices = {batch: self._matrix(batch) for batch in (None, *self.arrivals.batches)}
        self.moves = sum(matrix.nnz for matrix in self._matrices.values())
        budget.allocate(self.moves * self.arrivals.phases / 2)

    def number(self, configuration: Configuration) -> int:
        """The place of a configuration that has been listed."""
        return self.listing.number(configuration)

    def admitted(self, batch: Batch) -> Array:
        """How many of `batch` each configuration admits. It is nan where the cut holds the batch back."""
        return self.listing.admitted(batch)

    def spread(self, listed: Array) -> Array:
        """What is given for each listed configuration, for each one that it stands for."""
        return listed

    def unlisted(self, kind: int | None) -> Array:
        """The waiting customers of a class, or of all, that each has beyond those of its listed one."""
        return np.zeros(self.size)

    def joining(self, listed: Sparse, batch: Batch, other: "Graph") -> Sparse:
        """The moves into another graph that `batch` causes, from those between the two listings."""
        return listed

    def _levels(self) -> Indices:
        return np.array(self.listing.levels)

    def _matrix(self, batch: Batch | None) -> Sparse:
        return self.listing.matrix(batch)

    @cached_property
    def customers(self) -> Array:
        """All that each configuration holds."""
        listed = np.array([one.level() for one in self.listing.configurations])
        return self.spread(listed) + self.unlisted(None)

    @cached_property
    def meeting(self) -> Sparse:
        """From each configuration to the one that an arrival meets, times the number of sources outside."""
        queue = self.rules.queue
        if queue.discrete:
            return self._matrices[None]
        return diagonal(queue.population - self.customers if queue.population else np.ones(self.size))

    @cached_property
    def quiet(self) -> Sparse:
        """The transitions without an arrival. A state is a configuration ⊗ an arrival phase."""
        if self.rules.queue.discrete:
            return kron(self.meeting, self.arrivals.quiet)
        same_phase = identity(self.arrivals.phases)
        return kron(self._matrices[None], same_phase) + kron(identity(self.size), self.arrivals.quiet)

    @cached_property
    def arriving(self) -> dict[Batch, Sparse]:
        """The transitions with each batch, whether it is admitted, lost or held back."""
        return {key: kron(self.meeting @ self._matrices[key], D) for key, D in self.arrivals.batches.items()}

    @cached_property
    def transitions(self) -> Sparse:
        """Rates, whose diagonal means nothing, or the probabilities of a slot."""
        return sum(self.arriving.values(), self.quiet)

    def flow(self, kind: int | None, counted: Callable[[Array, int], Array]) -> Array:
        """In each state, the rate of what is `counted` of a class's batches, by `admitted` and size."""
        total = np.zeros(self.size * self.arrivals.phases)
        for batch, block in self.arrivals.batches.items():
            if kind in (None, batch[0]):
                total += np.kron(self.meeting @ counted(self.admitted(batch), batch[1]), block.sum(axis=1))
        return total

    def overflow(self) -> Array:
        """The rate of the batches that the cut holds back."""
        return self.flow(None, lambda admitted, _: 1.0 * np.isnan(admitted))


class StretchedGraph(Graph):
    """The chain on all the configurations that some `patterns` stand for."""

    def __init__(self, patterns: Patterns, budget: Budget) -> None:
        self._stretched = Stretched(patterns, budget)
        super().__init__(patterns, budget)
        # A class is served only once those before it are gone, so every way down leads through few states.
        # The factors are fitted to SuperLU's sizes, with up to three classes and ten servers.
        way_down = 4 + sum(patterns.cut.limits[:-1]) / 3
        self.top_down_fill = way_down * math.sqrt(self._stretched.with_same_line) * self.arrivals.phases

    def number(self, configuration: Configuration) -> int:
        return int(self._stretched.numbers(np.array(self.listing.number(configuration)), 0))

    def admitted(self, batch: Batch) -> Array:
        return np.where(self._is_held(batch), np.nan, self.spread(self.listing.admitted(batch)))

    def spread(self, listed: Array) -> Array:
        return listed[self._stretched.rows]

    def unlisted(self, kind: int | None) -> Array:
        return self._stretched.extra @ [float(kind in (None, own)) for own in self.listing.cut.kinds]

    def joining(self, listed: Sparse, batch: Batch, other: Graph) -> Sparse:
        assert isinstance(other, StretchedGraph)
        return self._stretched.moves(listed, other._stretched, ~self._is_held(batch))

    def _levels(self) -> Indices:
        return super()._levels()[self._stretched.rows] + self._stretched.extra

    def _matrix(self, batch: Batch | None) -> Sparse:
        held = self._is_held(batch) if batch else np.zeros(self.size, bool)
        return self._stretched.moves(self.listing.matrix(batch), self._stretched, ~held) + diagonal(held)

    def _is_held(self, batch: Batch) -> Mask:
        cut, joining = self.listing.cut, self.spread(self.listing.admitted(batch))
        of_its_class = [kind == batch[0] for kind in cut.kinds]
        return ~cut.allows((self.levels + np.outer(joining, of_its_class)).T)


def graph_of(
    rules: Rules,
    arrivals: Arrivals,
    cut: Cut,
    sources: Iterable[Configuration],
    budget: Budget,
    simplified: Simplifier = lambda configuration: configuration,
) -> Graph:
    """The chain on the configurations that `sources` lead to. The arguments are those of a `Listing`."""
    if is_stretchable(rules.queue):
        return StretchedGraph(Patterns(rules, arrivals, cut, sources, budget, simplified), budget)
    return Graph(Listing(rules, arrivals, cut, sources, budget, simplified), budget)
