"""Each measure as functions of the state."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...scenarios import (
    Array,
    Deviation,
    Function,
    InputError,
    LossProbability,
    Measure,
    Reward,
    SolverError,
    StateMeasure,
    WaitMeasure,
    questions,
)
from ..solver import Answer
from .budget import Budget
from .matrices import ROUNDING
from .space import Space
from .waits import TaggedCustomer

NEVER = 1e-200
"""A customer whose chance of admission is below this is never admitted."""


class Integrand(NamedTuple):
    """One column for each x. A ratio adds its denominator as the last."""

    columns: Array
    bounds: Callable[[float], Array]
    """For each column, a bound on its size above the cut and up to a given level."""
    rounding: float = 0.0
    """The relative error of the columns."""
    neglected: Array | float = 0.0
    """Their absolute error."""


def integrand(space: Space, measure: Measure, budget: Budget, floor: float) -> Integrand:
    """The functions whose expected values `finish` turns into `measure`."""
    budget.allocate(len(space.levels) * len(measure.xs) * len(measure.ats) / 10)  # these are dense
    return _INTEGRANDS[measure.question](space, measure, budget, floor)


def finish(measure: Measure, expected: Answer) -> Answer:
    """The values of `measure`, from the expected values of its integrand along the last axis."""
    if measure.question not in RATIOS:
        return expected
    values, errors = expected
    total, total_error = values[..., -1:], errors[..., -1:]
    if (np.abs(total) + total_error < NEVER).any():
        raise InputError(f"measure {measure.name!r}: the customer in question is never admitted")
    if not (total > 2 * total_error).all():
        raise SolverError("the customer in question is all but never admitted")
    ratio = values[..., :-1] / total
    error = (errors[..., :-1] + np.abs(ratio) * total_error) / (total - total_error)
    return Answer(ratio, error + ROUNDING * np.abs(ratio))


def _of_the_state(space: Space, measure: StateMeasure | Deviation, *_: object) -> Integrand:
    functions = measure.functions()
    columns = np.column_stack([space.tabulate(function) for function in functions])
    return Integrand(columns, lambda level: np.array([_largest(one, level) for one in functions]))


def _reward(space: Space, measure: Reward, *_: object) -> Integrand:
    events = measure.per_arrival * space.admitted + measure.per_loss * space.lost
    most_events = (abs(measure.per_arrival) + abs(measure.per_loss)) * _arrival_rate(space)
    return Integrand(
        sum(map(space.tabulate, measure.rates()), events)[:, None],
        lambda level: np.array([most_events + sum(_largest(one, level) for one in measure.rates())]),
    )


def _loss(space: Space, measure: LossProbability, *_: object) -> Integrand:
    assert space.service
    bounds = _arrival_rate(space) * np.array([space.service.queue.capacity is not None, 1])
    return Integrand(np.column_stack([space.lost, space.lost + space.admitted]), lambda level: bounds)


def _wait_distribution(space: Space, measure: WaitMeasure, budget: Budget, floor: float) -> Integrand:
    assert space.service
    columns, rounding, neglected = TaggedCustomer(space.service, budget).served_by(measure.xs, floor)
    rate, columns = _arrival_rate(space), np.column_stack([columns, space.admitted])
    # A customer who comes above the cut waits no less than one who comes just below it.
    bounds = np.abs(columns[space.levels >= space.levels[-1] - 1]).max(axis=0)
    return Integrand(columns, lambda level: bounds, rounding, rate * np.append(neglected, 0))


def _mean_wait(space: Space, measure: WaitMeasure, budget: Budget, floor: float) -> Integrand:
    assert space.service
    customer = TaggedCustomer(space.service, budget)
    (means, rounding), rate = customer.mean_wait(), _arrival_rate(space)
    return Integrand(
        np.column_stack([means, space.admitted]),
        lambda level: np.array([np.abs(means).max() + rate * level * customer.longest_service, rate]),
        rounding,
    )


def _arrival_rate(space: Space) -> float:
    """The highest, over the states."""
    return float(np.abs(space.admitted + space.lost + space.overflow).max())


def _largest(function: Function, level: float) -> float:
    """A bound on the size of `function` up to `level`."""
    sizes = (
        sum(np.abs(row).max() * level**power for power, row in enumerate(rows))
        for rows in ((one.constant, one.linear, one.quadratic) for one in function if one.first <= level)
    )
    return float(max(sizes, default=0))


_INTEGRANDS: dict[object, Callable[[Space, Any, Budget, float], Integrand]] = {
    **dict.fromkeys(questions.OF_THE_STATE, _of_the_state),
    questions.LEVEL_DEVIATION: _of_the_state,
    questions.MEAN_REWARD: _reward,
    questions.LOSS_PROBABILITY: _loss,
    questions.WAIT_DISTRIBUTION: _wait_distribution,
    questions.MEAN_WAIT: _mean_wait,
}
RATIOS = questions.OF_THE_WAIT | {questions.LOSS_PROBABILITY}
"""The questions about customers. Their columns are rates of arrivals."""
