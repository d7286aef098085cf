"""The chain that the regeneration states form, as the excursions show it, and what follows from it."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ....scenarios import Array
from ...kernels import Booleans, Integers, sum_by
from ...kernels.elimination import AbsorbingChain
from .strata import Strata


class EmbeddedChain:
    """A semi-Markov chain, from the mean `counts` and `aged` tallies of an excursion in each slot."""

    def __init__(
        self, strata: Strata, yields: Any, counts: Array, aged: Array, home: int | None = None
    ) -> None:
        self._home = home
        """A regeneration state that is known to be a common one."""
        self.strata, self.yields, self.counts, self.aged = strata, yields, counts, aged
        self._ends = np.flatnonzero(strata.slot_ends)
        self.source = strata.stratum_of_slot[self._ends]
        """`source`, `target` and `chance` have an entry for each way in which an excursion can end."""
        self.target = strata.number_of_node[strata.counter_of_slot[self._ends]]
        self.chance = counts[self._ends]

    @cached_property
    def _visits(self) -> Array:
        return self.counts * ~self.strata.slot_ends

    def sums(self, columns: Any) -> Array:
        """Shape (strata, columns): what an excursion adds to these columns of the yields."""
        per_slot = self.yields[:, columns].toarray()[self.strata.counter_of_slot] * self._visits[:, None]
        return np.add.reduceat(per_slot, self.strata.first_slot[:-1])

    def occupancy(self, frequencies: Array) -> Array:
        """Each counter's tally, if the strata come with these frequencies."""
        strata = self.strata
        weighted = frequencies[strata.stratum_of_slot] * self._visits
        return sum_by(strata.counter_of_slot, weighted, strata.counters.end)

    def stopped(self, moving: Booleans) -> AbsorbingChain:
        """The chain until it leaves the `moving` regeneration states."""
        regular = self.source < self.strata.states
        return AbsorbingChain(self.source[regular], self.target[regular], self.chance[regular], ~moving)

    def padded(self, of_states: np.ndarray) -> np.ndarray:
        """A number for each stratum: these for the regeneration states, and 0 for the delayed strata."""
        return np.pad(of_states, (0, self.strata.count - self.strata.states))

    def stationary(self, recurrent: Booleans) -> Array:
        """How often each stratum comes in the long run, with the commonest at 1: NaN if it cannot be told."""
        frequencies = np.full(self.strata.states, np.nan)
        homes = np.flatnonzero(recurrent)[[0, -1]] if self._home is None else [self._home]
        for home in homes:  # from an unlikely home, the visits overflow
            at_home = np.arange(self.strata.states) == home
            first_step = sum_by(self.target, self.chance * (self.source == home), self.strata.states)
            cycle = self.stopped(recurrent & ~at_home).visits(first_step) + at_home
            if np.isfinite(cycle).all():
                frequencies = cycle / cycle.max()
                break
        return self.padded(frequencies)

    def aged_sums(self, frequencies: Array, per_visit: Array, at_ends: Array) -> Array:
        """The integral over time of what an excursion has yet to gather, `at_ends` included.

        `per_visit` has a row for each counter, and `at_ends` one for each regeneration state.
        """
        strata, graph = self.strata, self.strata.graph
        # Within a holding time H the age adds up to H²/2, or in slots H(H - 1)/2.
        within = np.pad(
            graph.mean_holding - graph.engine.rules.discrete, (0, strata.counters.end - graph.size)
        )
        ages = (self.aged + self.counts * within[strata.counter_of_slot]) * ~strata.slot_ends
        weights = frequencies[strata.stratum_of_slot]
        gathered = sum_by(strata.counter_of_slot, weights * ages, strata.counters.end) @ per_visit
        return gathered + (weights * self.aged)[self._ends] @ at_ends[self.target]

    def mean_at_ends(self, values: Array) -> Array:
        """For each stratum, the mean of `values` at the regeneration state where its excursions end."""
        shape = self.strata.count, self.strata.states
        return sparse.csr_array((self.chance, (self.source, self.target)), shape=shape) @ values

    def connected(self, flows: Array, least: float, roots: Integers) -> Booleans:
        """The regeneration states that ends of excursions with a flow of at least `least` join to `roots`."""
        kept, states = (flows >= least) & (self.source < self.strata.states), self.strata.states
        edges = sparse.csr_array(
            (flows[kept], (self.source[kept], self.target[kept])), shape=(states, states)
        )
        _, component = csgraph.connected_components(edges, directed=False)
        return np.isin(component, component[roots])

    def confined(self, seen: Booleans, home: int) -> "EmbeddedChain":
        """The chain as a run would know it that never got out of the `seen` regeneration states."""
        counts = self.counts.copy()
        counts[self._ends[self.padded(seen)[self.source] & ~seen[self.target]]] = 0
        return EmbeddedChain(self.strata, self.yields, counts, self.aged, home)
