"""Each statistic of a quantity as summands, and what the model alone says of the values that it can take."""

import math
import sys
from typing import Any

from ...scenarios import Feature, Model, Moment, Quantity, Queue, Start, questions
from ..engines.draws import support
from ..engines.events.traffic import largest_batch, rounding
from ..observers.series import BUSY_AGE, Series, Summand
from .mixing import slowest_time

_TIMES = questions.CUSTOMER_TIMES | {questions.BUSY_PERIOD, questions.PASSAGE_TIME, BUSY_AGE}


class CentredMoment(Moment):
    """E[(quantity − `centre`) ** x]. A variance is worked out from one of these."""

    centre: float = 0.0


def summands(model: Model, measure: Any) -> list[Summand]:
    """One for each x of a measure that is read from a series."""
    statistic, quantity = measure.question
    series = Series(quantity, getattr(measure, "among", None) == "served")
    slack = rounding(model) if quantity in _TIMES else 0.0
    by_statistic = {
        questions.MEAN: lambda _: Summand(series),
        questions.MOMENT: lambda order: Summand(series, order, getattr(measure, "centre", 0.0)),
        questions.DISTRIBUTION: lambda x: Summand(series, limit=x + slack),
        questions.TAIL: lambda x: Summand(series, limit=x + slack, above=True),
    }
    return [by_statistic[statistic](x) for x in measure.xs]


def plausible_change(model: Model, summand: Summand) -> float:
    """How far from the rest one more value could plausibly put the summand; 0 if it cannot vary."""
    quantity = summand.series.quantity
    least, most = value_range(model, quantity)
    if summand.limit is not None:
        return float(least <= summand.limit < most)
    return min(most - least, slowest_time(model) if quantity in _TIMES else 1.0) ** summand.order


def is_surely_zero(model: Model, summand: Summand) -> bool:
    """Whether the summand is 0 for every value that its quantity can take."""
    least, most = value_range(model, summand.series.quantity)
    if summand.limit is None:
        return least == most == summand.centre
    return most <= summand.limit if summand.above else summand.limit < least


def value_range(model: Model, quantity: Quantity) -> tuple[float, float]:
    """Bounds on the values of a quantity, from any start."""
    top = math.inf if model.top is None else model.top
    if not isinstance(model, Queue):
        return 0.0, top if quantity == questions.LEVEL else math.inf
    wait, may_leave = longest_wait(model), model.patience is not None
    shortest, longest = (
        min(support(law)[0] for law in model.services),
        max(support(law)[1] for law in model.services),
    )
    slowed = model.features & {Feature.SHARING, Feature.SRPT, Feature.PREEMPTIVE}
    may_be_cut = model.features & {Feature.SRPT, Feature.PREEMPTIVE} and model.classes
    return {
        questions.LEVEL: (0.0, top),
        questions.QUEUE_LENGTH: (0.0, top if wait else 0.0),
        questions.BUSY_SERVERS: (0.0, min(top, model.servers)),
        questions.WAITING_TIME: (0.0, wait),
        questions.SOJOURN_TIME: (0.0 if may_leave else shortest, math.inf if slowed else wait + longest),
        questions.BUSY_PERIOD: (0.0 if may_be_cut else shortest, math.inf),
        questions.ABANDONMENT: (0.0, float(wait > 0)),
    }.get(quantity, (0.0, math.inf))


def longest_wait(queue: Queue) -> float:
    """A bound on every wait. It is 0 if a server is always at hand."""
    enough_servers = queue.discipline == "sharing" or (queue.top or math.inf) <= queue.servers
    if enough_servers and not _servers_wait(queue):
        return 0.0
    return support(queue.patience)[1] if queue.patience else math.inf


def never_queues(queue: Queue) -> bool:
    """Whether, in the long run, each service ends before the server is next needed, as in D/D/1."""
    if _servers_wait(queue) or queue.classes or queue.population or queue.bulk:
        return False
    batches = min(queue.servers, sys.maxsize) // largest_batch(queue)
    return support(queue.service)[1] <= batches * support(queue.arrival)[0] + rounding(queue)


def is_certain(model: Model, measure: Any, start: Start, at: float) -> bool:
    """Whether every path from `start` gives the measure's quantity the same value at `at`."""
    quantity = measure.question.quantity
    if quantity == questions.PASSAGE_TIME:
        return measure.to == start.level and measure.customer_class is None
    if quantity in questions.COUNTS:
        return at == 0 and measure.customer_class is None
    assert isinstance(model, Queue)
    assert isinstance(start.level, int)
    in_turn = model.discipline == "fcfs" and not model.classes and not getattr(measure, "stages", None)
    finds_a_server = in_turn and not _servers_wait(model) and start.level + at <= model.servers
    return quantity == questions.WAITING_TIME and finds_a_server


def _servers_wait(queue: Queue) -> bool:
    """Whether a server may stay idle while a customer waits."""
    return queue.n_policy > 1 or queue.vacation is not None or (queue.bulk or (1,))[0] > 1
