"""Which moments of a queue's quantities are infinite, because a law has a tail like a power.

A quantity's *tail index* is the order from which its moments are infinite. If a service time outlasts x with
probability x^-a, then in the long run a given server is stuck for x more with probability x^-(a - 1). A long
wait needs so many stuck servers that the others are overloaded (Foss and Korshunov, 2012, "On large delays in
multi-server queues with heavy tails"). Where they would be loaded exactly to 1 the index is not known, and an
upper bound is taken. So what is called infinite here surely is.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...errors import ScenarioError
from .. import questions
from ..models.model import LevelModel
from ..models.queue import Queue
from ..starts import Start
from .heavy_tails import has_own_rules, safe_index, sure_indices
from .measure import BaseMeasure

Indices = dict[str, float]
"""The tail index that each law, by its key, forces on a quantity."""

_ROUNDING = 1e-12
"""A shape of 2.2 and a load of 2 are not exact in floats."""


def tail_index(model: LevelModel, measure: BaseMeasure, start: Start | None = None) -> float:
    """The order from which the moments of a measure's quantity are infinite.

    Args:
        model: The scenario's model.
        measure: One of its measures. For a function of the state or a reward, the quantity is the level.
        start: One of its starts, if the measure is reported for each.

    Returns:
        That order, which need not be whole. It is infinite unless a law has a tail like a power.
        Where that order is not known, as for most disciplines, this is a lower bound on it.

    >>> from qbdlab.scenarios import Mean, Pareto, Poisson
    >>> queue = Queue(arrival=Poisson(rate=0.5), service=Pareto(shape=3, minimum=1))
    >>> tail_index(queue, Mean(name="wait", of="waiting_time"))
    2.0
    """
    if isinstance(model, Queue) and has_own_rules(model):
        return safe_index(model, measure, start)
    return min(_indices(model, measure, start).values(), default=math.inf)


def require_finite(model: LevelModel, measure: BaseMeasure, starts: Sequence[Start]) -> None:
    """Refuse a measure that asks for an infinite moment, and say which law is the cause."""
    for start in starts if measure.from_starts else [None]:
        for key, index in _indices(model, measure, start).items():
            if (order := _highest_order(measure)) >= index * (1 - _ROUNDING):
                assert isinstance(model, Queue)
                assert measure.question
                quantity = measure.question.quantity
                name = "level" if quantity in _FUNCTIONS_OF_LEVEL else quantity.name
                raise ScenarioError(
                    f"is infinite: it needs moment {order} of the {name}, which here has only those below "
                    f"order {index:.6g}, since the {key} law has only those below order "
                    f"{model.laws[key].tail_index:g}; ask for a quantile or a tail"
                )


def _indices(model: LevelModel, measure: BaseMeasure, start: Start | None) -> Indices:
    if not isinstance(model, Queue) or all(law.tail_index == math.inf for law in model.laws.values()):
        return {}
    if has_own_rules(model):
        return sure_indices(model, measure, start)
    rule = _RULES.get(measure.question.quantity) if measure.question else None
    return rule(model, measure.as_classic(), start) if rule else {}


def _highest_order(measure: Any) -> int:
    """The highest moment that the measure needs, or 0."""
    if measure.question.quantity in _FUNCTIONS_OF_LEVEL:
        measure = measure.as_classic()
        functions = measure.rates() if measure.question == questions.MEAN_REWARD else measure.functions()
        last_pieces = [function[-1] for function in functions if function]
        return max(
            (2 if np.any(one.quadratic) else int(np.any(one.linear)) for one in last_pieces), default=0
        )
    if measure.question.statistic == questions.MOMENT:
        return max(measure.orders)
    return {questions.MEAN: 1, questions.VARIANCE: 2}.get(measure.question.statistic, 0)


def _level(queue: Queue, measure: Any, start: Start | None) -> Indices:
    if start or queue.capacity:
        return {}
    offered = queue.service.moment(1) / queue.arrival.moment(1)
    if offered >= queue.servers:
        return {}  # the check of stability gives the better reason
    stuck = queue.servers - math.ceil(offered * (1 - _ROUNDING)) + 1
    return {"service": stuck * (queue.service.tail_index - 1)}


def _wait(queue: Queue, measure: Any, start: Start | None) -> Indices:
    servers, index = queue.servers, queue.service.tail_index
    has_room = queue.capacity is None or queue.capacity > servers
    if start:
        ahead = int(np.sum(start.level)) + max(measure.customers) - 1
        return {"service": servers * index} if has_room and ahead >= servers else {}
    found = _level(queue, measure, start)
    if queue.capacity and has_room:  # only those who come early in the last of the long services get in
        found = {"service": (servers - 1) * (index - 1) + index}
    return found | ({"arrival": queue.arrival.tail_index} if queue.n_policy > 1 else {})


def _sojourn(queue: Queue, measure: Any, start: Start | None) -> Indices:
    found = _wait(queue, measure, start)
    return found | {"service": min(found.get("service", math.inf), queue.service.tail_index)}


def _busy_period(queue: Queue, measure: Any, start: Start | None) -> Indices:
    return {"service": queue.service.tail_index}


def _passage(queue: Queue, measure: Any, start: Start | None) -> Indices:
    level = int(np.sum(start.level)) if start else 0
    targets = measure.levels if measure.question == questions.MEAN_PASSAGE_TIME else (measure.to,)
    found = {"arrival": queue.arrival.tail_index} if max(targets) > level else {}
    if min(targets) < level:
        found["service"] = min(min(targets) + 1, queue.servers) * queue.service.tail_index
    return found


_FUNCTIONS_OF_LEVEL = (questions.STATE_FUNCTION, questions.REWARD)
_RULES: dict[questions.Quantity, Callable[[Queue, Any, Start | None], Indices]] = {
    **dict.fromkeys((questions.LEVEL, questions.QUEUE_LENGTH, *_FUNCTIONS_OF_LEVEL), _level),
    questions.WAITING_TIME: _wait,
    questions.SOJOURN_TIME: _sojourn,
    questions.BUSY_PERIOD: _busy_period,
    questions.PASSAGE_TIME: _passage,
}
