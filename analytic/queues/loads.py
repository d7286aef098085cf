"""The load of a queue with batches, classes and the like, and whether it is stable."""

import math
from itertools import accumulate

import numpy as np

from ...scenarios import (
    Array,
    BaseMeasure,
    Feature,
    InputError,
    Queue,
    Scenario,
    UnstableModelError,
    features,
    questions,
)
from ...scenarios.spec.models.queue_rates import arrival_rates
from ..load import Drift

EXTENSIONS = frozenset(
    {
        *(Feature.BATCHES, Feature.BULK, Feature.PATIENCE, Feature.RETRIALS, Feature.VACATIONS),
        *(Feature.POPULATION, Feature.INFINITE_SERVERS, Feature.CLASSES, Feature.LCFS, Feature.RANDOM),
        *(Feature.SJF, Feature.PRIORITY, Feature.SHARING, Feature.SRPT, Feature.PREEMPTIVE),
    }
)
"""The features that take a queue beyond single customers who are served in order of arrival."""
_KNOWN = EXTENSIONS | features.BOTH_TIMES | features.MATRIX_QUEUES | {Feature.SIGNED, Feature.GENERAL_LAW}
_RANKED = {Feature.PRIORITY, Feature.PREEMPTIVE}
_MEANS = (questions.MEAN, questions.VARIANCE, questions.MOMENT)


def is_extended(model: object) -> bool:
    """Whether `model` is a queue with some of the `EXTENSIONS`, and with nothing that is unknown here."""
    return isinstance(model, Queue) and bool(model.features & EXTENSIONS) and model.features <= _KNOWN


def batch_chances(queue: Queue) -> Array:
    """The chances of the sizes 1, 2, ... by the key `batch`. Those of a `bmap` are in its matrices."""
    return np.ones(1) if queue.batch is None else queue.batch


def class_drifts(queue: Queue) -> list[Drift]:
    """For each class, the work that it competes with in a unit of time, and the work that the servers can do.

    Under priorities a class competes with those before it, and otherwise with all. A long line makes every
    bulk full, and a large orbit keeps no server waiting, so neither that nor a vacation costs capacity.
    """
    means = [law.moment(1, queue.discrete) for law in queue.services]
    work = list(accumulate(map(float, arrival_rates(queue) * means)))
    capacity = queue.servers * (queue.bulk[1] if queue.bulk else 1)
    return [Drift(own if queue.features & _RANKED else work[-1], capacity) for own in work]


def is_stable(queue: Queue, index: int | None = None) -> bool | None:
    """Whether the number of customers of one class, or by default of all, stays finite.

    Args:
        queue: Any queue.
        index: The class's place in `queue.classes`.

    Returns:
        True or False, or None where no condition is known.
    """
    if queue.top is not None or queue.servers == math.inf:
        return True
    if queue.patience and queue.discipline not in ("sharing", "srpt"):
        return True  # those who wait are fewer than in a queue with infinitely many servers
    if class_drifts(queue)[-1 if index is None else index].stable:
        return True
    # A customer who has been in service never abandons. Under sharing that is everybody, and under srpt some.
    return None if queue.patience and queue.discipline == "srpt" else False


def stability_note(scenario: Scenario) -> str | None:
    """What to say of a scenario whose long run may or may not exist.

    Args:
        scenario: What is asked.

    Returns:
        A sentence, or None if the scenario's stability is decided or does not matter.
    """
    queue = scenario.model
    if not (
        isinstance(queue, Queue) and is_extended(queue) and any(one.long_run for one in scenario.measures)
    ):
        return None
    if is_stable(queue) is not None:
        return None
    return (
        f"No stability condition is known for srpt with patience at load {class_drifts(queue)[-1].load:.3g}, "
        "since preempted customers never abandon; only the simulation's own checks speak for a long run."
    )


def check_queue_stability(scenario: Scenario) -> None:
    """`check_stability` for a queue that `is_extended`."""
    queue = scenario.model
    assert isinstance(queue, Queue)
    for measure in scenario.measures:
        index = queue.class_index(measure.customer_class)
        if (
            not (measure.long_run or _asks_mean_descent(scenario, measure))
            or is_stable(queue, index) is not False
        ):
            continue
        found = class_drifts(queue)[-1 if index is None else index].describe()
        subject = "the model"
        if index is not None and queue.features & _RANKED:
            subject = f"class {measure.customer_class!r}, together with those before it,"
        fault = f"measure {measure.name!r}: {subject} is {found}"
        if not measure.long_run:
            raise InputError(f"{fault}, so a mean time down is infinite")
        raise UnstableModelError(f"{fault}, so it has no stationary distribution{_hint(queue)}")


def _asks_mean_descent(scenario: Scenario, measure: BaseMeasure) -> bool:
    """Whether the measure is a moment of the passage time to a level below some start's."""
    queue, question = scenario.model, measure.question
    assert isinstance(queue, Queue)
    if not question or question.quantity != questions.PASSAGE_TIME or question.statistic not in _MEANS:
        return False
    target = min(getattr(measure, "levels", None) or [getattr(measure, "to", 0)])
    index = queue.class_index(measure.customer_class)
    counts = [start.class_levels(queue) for start in scenario.starts]
    return any(target < (sum(levels) if index is None else levels[index]) for levels in counts)


def _hint(queue: Queue) -> str:
    stable = [one.name for index, one in enumerate(queue.classes or ()) if is_stable(queue, index)]
    return f"; the key class can ask about those that are stable: {', '.join(stable)}" if stable else ""
