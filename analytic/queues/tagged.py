"""The time of one tagged customer, as a chain that ends when the customer is served or abandons."""

from typing import NamedTuple

import numpy as np

from ...scenarios import Array, InputError, Measure
from ..distributions.observation import Observed, Weights
from ..distributions.statistics import statistic
from ..distributions.variables import AbsorptionTime
from ..solver import Answer
from ..truncation.budget import Budget
from ..truncation.inverse import inverse_of
from ..truncation.matrices import Sparse, diagonal, reachable

CONDITIONING = 64
"""How many times the rounding of the chances to be served may show in a time among the served."""


class TaggedChain(NamedTuple):
    """What happens to an admitted customer.

    Attributes:
        at_once: In each state of the queue, the rate of customers whose time is 0.
        entering: The rates at which the others begin in each state of this chain.
        transitions: Among its states.
        served: The rate at which the time ends with the customer served, from each of them.
        abandons: The rate at which the customer abandons.
        overflow: The rate of the arrivals that a cut holds back.
        discrete: Whether the rates are the probabilities of a slot.
        rounding: The relative error that the rates have beyond their own rounding.
        top_down: As for `SparseLU`.
    """

    at_once: Array
    entering: Sparse
    transitions: Sparse
    served: Array
    abandons: Array
    overflow: Array | None = None
    discrete: bool = False
    rounding: float = 0.0
    top_down: bool = False

    def given_served(self, budget: Budget) -> "TaggedChain":
        """The chain of those who are served in the end, by Doob's transform with that chance."""
        if not self.abandons.any():
            return self
        inverse = inverse_of(self.transitions, self.served + self.abandons, budget, accuracy=1e-12)
        chances = inverse.times(self.served) * reachable(Sparse(self.transitions.T), self.served > 0)
        scales = np.divide(1, chances, out=np.zeros(len(chances)), where=chances > 0)
        return self._replace(
            entering=Sparse(self.entering @ diagonal(chances)),
            transitions=Sparse(diagonal(scales) @ self.transitions @ diagonal(chances)),
            served=self.served * scales,
            abandons=0 * self.abandons,
            rounding=CONDITIONING * inverse.rounding,
        )

    def answers(self, measure: Measure, weights: list[Weights], budget: Budget, floor: float) -> Answer:
        """The measure's statistic of the time, under each of the `weights` on the states of the queue."""
        time = AbsorptionTime(
            at_once=self.at_once,
            entering=self.entering,
            transitions=self.transitions,
            exits=self.served + self.abandons,
            overflow=self.overflow,
            discrete=self.discrete,
            budget=budget,
            floor=floor,
            top_down=self.top_down,
        )
        if not all(one.vector @ time.weight for one in weights):
            raise InputError(
                f"measure {measure.name!r}: it asks about a customer who is never admitted or served"
            )
        values, errors = np.hstack([statistic(Observed(time, one, floor), measure) for one in weights])
        return Answer(values, errors + self.rounding * np.abs(values))
