"""A customer's wait and sojourn, from the wait V that it is offered. It leaves if its patience is shorter."""

from collections.abc import Callable, Sequence

import numpy as np

from ...scenarios import Array
from ..distributions.statistics import Distribution
from ..general.panels import atoms_of, sides
from ..solver import Answer
from .density import Density
from .mesh import Solutions, with_error


class Flows:
    """The customers of the classes `kinds` in a unit of time.

    Attributes:
        at_once: The rate of those with V = 0.
        offered: The density of V above 0.
        completed: That of the sojourns of the served.
    """

    def __init__(self, density: Density, kinds: Sequence[int]) -> None:
        self.panels, self.stays, self.leaves = density.panels, density.stays, density.leaves
        self.patience = density.modes.queue.patience
        self.at_once = sum(density.calls[kind][0] for kind in kinds)
        self.offered = np.sum([density.calls[kind][1] for kind in kinds], axis=0)
        self.completed = np.sum([density.completions[kind] for kind in kinds], axis=0)

    def throughput(self) -> float:
        return self.at_once + self.panels.integral(self.offered * self.stays)

    def abandonment_probability(self) -> float:
        abandoning = self.power_of_abandoned(0)
        return abandoning / (abandoning + self.throughput())

    def served(self, sojourn: bool) -> tuple[float, Array]:
        """The rate of the served whose wait or sojourn is 0, and its density above 0."""
        return (0.0, self.completed) if sojourn else (self.at_once, self.offered * self.stays)

    def power_of_abandoned(self, order: int) -> float:
        """The sum of the times of those who abandon, each to the power `order`."""
        ages, panels = self.panels.nodes, self.panels
        if not order:
            return panels.integral(self.offered * self.leaves)
        # E[patience^k; patience < x], by parts
        partial = ages**order * self.leaves - panels.running(order * ages ** (order - 1) * self.leaves)
        return panels.integral(self.offered * partial)

    def split_of_abandoned(self, x: float) -> Array:
        """The rates of those who abandon by the time x, and later."""
        assert self.patience
        left_by_x, still_at_x = (side.item() for side in sides(self.patience, np.array([x])))
        called_by_x = self.panels.split(self.offered * self.leaves, x)[0]
        called_later = self.panels.split(self.offered, x)[1]
        served_later = self.panels.split(self.offered * self.stays, x)[1]
        return np.array([called_by_x + left_by_x * called_later, still_at_x * called_later - served_later])


class CustomerTime(Distribution):
    """The wait or the `sojourn` of the classes `kinds`, among the admitted or only among the `served`."""

    def __init__(self, solutions: Solutions, kinds: Sequence[int], *, sojourn: bool, served: bool) -> None:
        self._flows = [Flows(density, kinds) for density in solutions.densities]
        self._neglected, self._sojourn = solutions.neglected, sojourn
        self._patience = None if served else self._flows[0].patience
        self.scale = 1 / solutions.densities[0].modes.pace

    def moments(self, order: int) -> Answer:
        def sums(flows: Flows) -> Array:
            (at_once, density), ages = flows.served(self._sojourn), flows.panels.nodes
            found = np.array([flows.panels.integral(density * ages**k) for k in range(order + 1)])
            found[0] += at_once
            if self._patience:
                found += [flows.power_of_abandoned(k) for k in range(order + 1)]
            return found / found[0]

        return self._answer(sums, self._flows[0].panels.edges[-1] ** np.arange(order + 1))

    def split(self, x: float) -> Answer:
        def shares(flows: Flows) -> Array:
            at_once, density = flows.served(self._sojourn)
            found = np.add(flows.panels.split(density, x), [at_once, 0])
            if self._patience:
                found += flows.split_of_abandoned(x)
            return found / found.sum()

        return self._answer(shares, 1.0)

    def atoms(self) -> Array:
        return atoms_of(self._patience) if self._patience else np.zeros(0)

    def _answer(self, function: Callable[[Flows], Array], largest: Array | float) -> Answer:
        values, errors = with_error([function(flows) for flows in self._flows])
        return Answer(values, errors + 2 * self._neglected * largest)
