"""Bounds on the tail indices of queues with batches, patience, classes, a discipline and the like.

Few of these indices are known exactly, so there are two bounds. A moment from `sure_indices` on is infinite,
and is refused. One below `safe_index` is finite, and a simulation may rely on it. What is left of a time with
the tail index a, at a random instant, has the index a - 1.
"""

import math

from .. import questions
from ..features import BOTH_TIMES, MATRIX_QUEUES, Feature
from ..models.queue import Queue
from ..models.queue_rates import arrival_rates
from ..starts import Start
from .measure import BaseMeasure

_PLAIN = BOTH_TIMES | MATRIX_QUEUES | {Feature.SIGNED, Feature.GENERAL_LAW, Feature.UNSTATED}
_NUMBERS = (questions.LEVEL, questions.QUEUE_LENGTH, questions.STATE_FUNCTION, questions.REWARD)
_BOUND_THE_LEVEL = {Feature.CAPACITY, Feature.POPULATION, Feature.INFINITE_SERVERS}
_YIELD_TO_SHORT_JOBS = {Feature.SHARING, Feature.SRPT}


def has_own_rules(queue: Queue) -> bool:
    """Whether `queue` is more than single customers who are served in order of arrival."""
    return not queue.features <= _PLAIN


def _may_empty(queue: Queue) -> bool:
    """Whether the queue goes on emptying in the long run. With an overloaded class it never does again."""
    if queue.features & {*_BOUND_THE_LEVEL, Feature.PATIENCE} or not queue.classes:
        return True
    return sum(arrival_rates(queue) * [law.moment(1) for law in queue.services]) < queue.servers


def sure_indices(queue: Queue, measure: BaseMeasure, start: Start | None) -> dict[str, float]:
    """For some laws, by their keys, an order from which they make the measure's moments infinite."""
    quantity, features = measure.question and measure.question.quantity, queue.features
    services = [key for key in queue.laws if key.endswith("service")]
    index = queue.class_index(measure.customer_class)
    found = {}
    if start or (queue.patience and features & {Feature.SJF, Feature.SRPT}):
        return found  # a given customer may be of any class, and long jobs may be the ones that abandon
    if quantity == questions.SOJOURN_TIME or (quantity == questions.BUSY_PERIOD and index is None):
        own = services if index is None else [services[index]]
        found = {key: queue.laws[key].tail_index for key in own}
    piles_up = not features & {*_BOUND_THE_LEVEL, Feature.PATIENCE, Feature.SEVERAL_SERVERS}
    if piles_up and quantity in (*_NUMBERS, *questions.CUSTOMER_TIMES):
        blocking = [] if features & _YIELD_TO_SHORT_JOBS else services
        if Feature.PREEMPTIVE in features and index is not None:
            blocking = services[: index + 1]
        blocking = [*blocking, "vacation"] if queue.vacation and _may_empty(queue) else blocking
        found |= {key: queue.laws[key].tail_index - 1 for key in blocking}
    return found


def safe_index(queue: Queue, measure: BaseMeasure, start: Start | None) -> float:
    """An order below which the moments of the measure's quantity are finite, if the queue is stable."""
    quantity, features = measure.question and measure.question.quantity, queue.features
    service = min(law.tail_index for law in queue.services)
    arrival = min(law.tail_index for law in queue.arrivals)
    vacation = queue.vacation.tail_index if queue.vacation and (start or _may_empty(queue)) else math.inf
    # A customer waits for what is left of a service or vacation, and perhaps for others to arrive.
    blocked = min(math.inf if Feature.SHARING in features else service, vacation) - 1
    gathering = arrival if features & {Feature.BULK, Feature.N_POLICY} else math.inf
    if quantity in _NUMBERS:
        leaves = queue.patience is not None
        return math.inf if start or leaves or features & _BOUND_THE_LEVEL else blocked
    wait = math.inf if Feature.INFINITE_SERVERS in features else min(blocked, gathering)
    wait = max(wait, queue.patience.tail_index) if queue.patience else wait
    interrupted = service - 1 if features & {Feature.PREEMPTIVE, Feature.SRPT} else service
    return {
        questions.WAITING_TIME: wait,
        questions.SOJOURN_TIME: min(wait, interrupted),
        questions.BUSY_PERIOD: min(service, vacation),
        questions.PASSAGE_TIME: min(service, vacation, arrival),
    }.get(quantity, math.inf)  # pyright: ignore[reportArgumentType, reportCallIssue]
