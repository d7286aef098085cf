"""Which measures of which M/G/1 queues have a formula in `mg1`."""

import math

from ...scenarios import Feature, Measure, Queue, questions

OF_MOMENTS = (questions.MEAN, questions.VARIANCE, questions.MOMENT)
TIME_BEHIND = {questions.LEVEL: questions.SOJOURN_TIME, questions.QUEUE_LENGTH: questions.WAITING_TIME}
"""The time of which Little's law makes each count."""
QUANTITIES = (*TIME_BEHIND, *questions.CUSTOMER_TIMES, questions.BUSY_PERIOD)


def highest_order(measure: Measure) -> int:
    """Of the moments that a mean, a variance or a moment needs."""
    assert measure.question
    return max(getattr(measure, "orders", [2 if measure.question.statistic == questions.VARIANCE else 1]))


def has_formula(queue: Queue, measure: Measure) -> bool:
    """For a long-run measure of a queue with one server and Poisson arrivals."""
    assert measure.question
    statistic, quantity = measure.question
    order = highest_order(measure) if statistic in OF_MOMENTS else math.inf
    discipline, batches = queue.discipline, Feature.BATCHES in queue.features
    single = not (batches or queue.classes)
    if measure.question == questions.MEAN_REWARD:  # for each arrival: that is the throughput
        return not any(getattr(measure, key) for key in ("per_level", "function"))
    if queue.retrial_rate:
        return order == 1 and quantity != questions.BUSY_PERIOD and single and not queue.vacation
    if quantity == questions.BUSY_PERIOD:
        return not (queue.vacation or measure.customer_class)
    if quantity not in QUANTITIES:
        return True
    if discipline in ("sjf", "srpt"):
        return order == 1 and single and not (queue.vacation and discipline == "srpt")
    if quantity in TIME_BEHIND and order > 1:
        return not batches and _leave_in_order(queue, measure)
    if order == math.inf:
        has_transform = discipline in ("fcfs", "priority", "preemptive") and not batches
        return has_transform and not (quantity == questions.SOJOURN_TIME and _may_have_atoms(queue, measure))
    if discipline == "random":
        return order <= 2 if single else order == 1 and not (queue.classes and batches)
    return True


def _leave_in_order(queue: Queue, measure: Measure) -> bool:
    """Whether those who are counted leave the count in their order of arrival, or are all alike."""
    assert measure.question
    if queue.discipline == "preemptive" and measure.question.quantity == questions.QUEUE_LENGTH:
        return False
    if queue.discipline in ("priority", "preemptive"):
        return measure.customer_class is not None
    return queue.discipline == "fcfs" or not queue.classes


def _may_have_atoms(queue: Queue, measure: Measure) -> bool:
    """A sojourn may if a service does, and can begin at once. An inversion would halve the jump."""
    index = queue.class_index(measure.customer_class)
    laws = queue.services if index is None else [queue.services[index]]
    always_waits = queue.vacation is not None and queue.discipline != "preemptive"
    return not always_waits and any(law.kind in ("deterministic", "empirical") for law in laws)
