"""The times of a customer who never waits: a wait of 0, and a sojourn that is its own service."""

from collections.abc import Sequence

import numpy as np

from ...scenarios import Array, Law, Measure, Queue, questions
from ..distributions.statistics import Distribution, statistic
from ..fundamental.equation import EPS
from ..general.panels import atoms_of, sides
from ..queues.loads import arrival_rates
from ..solver import Answer

ROUNDINGS = 256
"""Of a law's moments and distribution function."""


class _Mixture(Distribution):
    """One of `laws`, chosen with these `chances`. With no laws it is 0."""

    def __init__(self, laws: Sequence[Law], chances: Array) -> None:
        self.parts = list(zip(chances, laws, strict=True))
        self.scale = max((law.moment(1) for law in laws), default=1)
        self.most = np.inf if laws else 0

    def moments(self, order: int) -> Answer:
        found = np.array([1, *(sum(p * law.moment(k) for p, law in self.parts) for k in range(1, order + 1))])
        return Answer(found, ROUNDINGS * EPS * np.arange(order + 1) * found)

    def split(self, x: float) -> Answer:
        found = np.sum([p * np.ravel(sides(law, np.array([x]))) for p, law in self.parts], axis=0)
        return Answer(
            found, ROUNDINGS * EPS * found * (1 - np.log(found.clip(1e-300))) + 4 * EPS * (found > 0)
        )

    def atoms(self) -> Array:
        return np.concatenate([[], *(atoms_of(law) for _, law in self.parts)])


def own_service_answer(queue: Queue, measure: Measure) -> Answer:
    """A statistic of the wait or the sojourn, where every class is admitted with the same chance."""
    assert measure.question
    index, rates = queue.class_index(measure.customer_class), arrival_rates(queue)
    own = list(range(len(rates))) if index is None else [index]
    own = own if measure.question.quantity == questions.SOJOURN_TIME else []
    return statistic(
        _Mixture([queue.services[k] for k in own], rates[own] / (rates[own].sum() or 1)), measure
    )
