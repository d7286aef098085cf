"""Faults in queues with batches, patience, retrials, vacations, a population, classes or a discipline."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ....scenarios import BMAP, MAP, Array, Exponential, Feature, Measure, Poisson, Queue, Scenario, questions
from ...external.problem import Problem


def _misread(
    scenario: Scenario, feature: Feature, changes: Callable[[Any], dict[str, Any]]
) -> Scenario | None:
    model = scenario.model
    return scenario.replace(model=model.replace(**changes(model))) if feature in model.features else None


def _with_among(scenario: Scenario, among: str | None) -> Scenario | None:
    measures = [
        one.replace(among=among)
        if one.question and one.question.quantity in questions.CUSTOMER_TIMES
        else one
        for one in scenario.measures
    ]
    return scenario.replace(measures=measures) if Feature.PATIENCE in scenario.model.features else None


def wait_of_all_for_served(scenario: Scenario) -> Scenario | None:
    """The times of those who abandon are averaged in, where only the served were asked about."""
    return _with_among(scenario, None)


def wait_of_served_for_all(scenario: Scenario) -> Scenario | None:
    """Times are averaged over the served only, as a log of calls that were answered would have it."""
    return _with_among(scenario, "served")


def exponential_patience(scenario: Scenario) -> Scenario | None:
    """Erlang A is used whatever the law of patience, with the same mean."""
    return _misread(scenario, Feature.PATIENCE, lambda queue: {"patience": _memoryless(queue.patience)})


def batch_as_one(scenario: Scenario) -> Scenario | None:
    """A batch is counted as one customer."""

    def single(queue: Queue) -> dict[str, Any]:
        if not isinstance(queue.arrival, BMAP):
            return {"batch": None}
        D0, D1 = queue.arrival.matrices(queue.discrete)
        return {"arrival": MAP(D0=D0, D1=D1)}

    return _misread(scenario, Feature.BATCHES, single)


def bulk_without_quorum(scenario: Scenario) -> Scenario | None:
    """A bulk server begins with a single customer, and does not wait for a."""
    return _misread(scenario, Feature.BULK, lambda queue: {"bulk": (1, queue.bulk[1])})


def orbit_as_line(scenario: Scenario) -> Scenario | None:
    """A free server fetches the next customer from the orbit at once."""
    return _misread(scenario, Feature.RETRIALS, lambda _: {"retrial_rate": None})


def whole_vacation_left(scenario: Scenario) -> Scenario | None:
    """What is left of a vacation is taken to have the mean of a whole one."""
    return _misread(scenario, Feature.VACATIONS, lambda queue: {"vacation": _memoryless(queue.vacation)})


def sources_never_pause(scenario: Scenario) -> Scenario | None:
    """The sources of a finite population go on sending while they are in the system."""

    def endless(queue: Queue) -> dict[str, Any]:
        rate = (queue.population or 1) / queue.arrival.moment(1)
        return {"population": None, "capacity": queue.top, "arrival": Poisson(rate=rate)}

    return (
        None
        if Feature.CLASSES in scenario.model.features
        else _misread(scenario, Feature.POPULATION, endless)
    )


def priorities_reversed(scenario: Scenario) -> Scenario | None:
    """The last class is taken to have the highest priority."""
    own_streams = isinstance(scenario.model, Queue) and "arrival" not in scenario.model.laws
    return (
        _misread(scenario, Feature.PRIORITY, lambda queue: {"classes": queue.classes[::-1]})
        if own_streams
        else None
    )


def ignored_discipline(scenario: Scenario) -> Scenario | None:
    """Customers are served in order of arrival, whatever the discipline."""
    return _misread(scenario, Feature.QUEUE, lambda _: {"discipline": None})


def _memoryless(law: Any) -> Exponential:
    return Exponential(rate=1 / law.moment(1))


class CompletionTime:
    """The mean sojourn of the second of two Poisson classes under preemption, by Gaver's completion time.

    That is the time from the first start of a service to its end, with the first class's busy periods in it.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def resumed(self, alpha: Array) -> Array:
        """The phase in which a service goes on, by that in which it was preempted."""
        return np.eye(len(alpha))

    def answer(self, measure: Measure) -> float | None:
        """The value, or None if the formula does not apply."""
        plain = {Feature.QUEUE, Feature.CONTINUOUS_TIME, Feature.CLASSES, Feature.PREEMPTIVE}
        asked = measure.question == (questions.MEAN, questions.SOJOURN_TIME) and measure.long_run
        if self.problem.model.features != plain or not asked or self.problem.class_of(measure) != 1:
            return None
        high, low = self.problem.classes[:2]
        if len(high.arrival.D0) > 1 or len(low.arrival.D0) > 1:
            return None
        busy, busy_square = high.service.mean / (1 - high.load), high.service.moment(2) / (1 - high.load) ** 3
        T, alpha = low.service.D0, low.service.initial
        onward = self.resumed(alpha)
        times = np.linalg.inv(high.rate * (np.eye(len(T)) - onward) - T)
        means = times.sum(axis=1) * (1 + high.rate * busy)
        squares = times @ (2 * means + high.rate * (busy_square + 2 * busy * onward @ means))
        behind_own = low.rate * (alpha @ squares) / (2 * (1 - low.rate * (alpha @ means)))
        return behind_own + high.rate * busy_square / (2 * (1 + high.rate * busy)) + alpha @ means


class PreemptedJobRestarts(CompletionTime):
    """A preempted service begins anew, and does not resume."""

    def resumed(self, alpha: Array) -> Array:
        return np.tile(alpha, (len(alpha), 1))


FAULTY = (PreemptedJobRestarts,)
MISREADINGS = (
    wait_of_all_for_served,
    wait_of_served_for_all,
    exponential_patience,
    batch_as_one,
    bulk_without_quorum,
    orbit_as_line,
    whole_vacation_left,
    sources_never_pause,
    priorities_reversed,
    ignored_discipline,
)
