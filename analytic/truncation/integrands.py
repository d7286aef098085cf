"""Each measure as functions of the state."""

from typing import NamedTuple

import numpy as np

from ...scenarios import (
    Array,
    Deviation,
    LossProbability,
    Measure,
    Reward,
    SolverError,
    StateMeasure,
    WaitingTime,
    WaitMeasure,
)
from ..solver import Answer
from .space import Space
from .waits import wait_columns
from .work import Budget


class Integrand(NamedTuple):
    """One column for each x, with its relative rounding error. A ratio adds its denominator as the last."""

    columns: Array
    rounding: float = 0.0


def integrand(space: Space, measure: Measure, budget: Budget) -> Integrand:
    """The functions whose expected values `finish` turns into `measure`."""
    budget.allocate(len(space.levels) * len(measure.xs) * len(measure.ats) / 10)
    if isinstance(measure, WaitMeasure):
        assert space.service
        columns, rounding = wait_columns(space.service, measure, budget)
        return Integrand(np.column_stack([columns, space.admitted]), rounding)
    if isinstance(measure, LossProbability):
        return Integrand(np.column_stack([space.lost, space.lost + space.admitted]))
    if isinstance(measure, Reward):
        events = measure.per_arrival * space.admitted + measure.per_loss * space.lost
        return Integrand(sum(map(space.tabulate, measure.rates()), events)[:, None])
    assert isinstance(measure, StateMeasure | Deviation)
    return Integrand(np.column_stack([space.tabulate(function) for function in measure.functions()]))


def finish(measure: Measure, expected: Answer) -> Answer:
    """The values of `measure`, from the expected values of its integrand along the last axis."""
    if not isinstance(measure, WaitMeasure | LossProbability):
        return expected
    values, errors = expected
    total, total_error = values[..., -1:], errors[..., -1:]
    if not (total > total_error).all():
        raise SolverError("the customer in question is all but never admitted")
    ratio = values[..., :-1] / total
    error = (errors[..., :-1] + np.abs(ratio) * total_error) / (total - total_error)
    return Answer(1 - ratio if isinstance(measure, WaitingTime) else ratio, error + np.finfo(float).eps)
