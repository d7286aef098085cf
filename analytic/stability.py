"""Refuse, before any long work, a measure that has no finite value."""

from contextlib import suppress
from typing import cast

import numpy as np

from ..scenarios import (
    Array,
    Banded,
    Feature,
    FirstPassage,
    Measure,
    Model,
    Moment,
    MultiQBD,
    Queue,
    Scenario,
    Serves,
    SolverError,
    Variance,
    questions,
)
from .banded.grouping import Grouped, why_not_grouped
from .blocks import chain_of, chain_starts, why_no_chain
from .cost import MEMORY, QUICK, SHORT, dense_cost
from .load import UNDECIDED, drift_of, require_stable
from .multi.stability import check_multi_stability
from .queues.loads import check_queue_stability, is_extended
from .scope import CLASSIC, EVERY_STATISTIC
from .solver import LONG_RUN_PRODUCTS
from .stationary.passage import passage_times, require_finite
from .truncation import TruncationSolver

_CHECKED = Serves(
    {*CLASSIC.features, Feature.GENERAL_LAW, Feature.BANDED, Feature.PER_LEVEL, Feature.FLUID},
    {*CLASSIC.questions, *EVERY_STATISTIC},
)


def check_stability(scenario: Scenario) -> None:
    """Check that each measure of a scenario has a finite value.

    A model or a measure that is new to this check is passed over untouched, as the solvers decline it.

    Args:
        scenario: What is asked.

    Raises:
        UnstableModelError: A long-run measure is asked of a model that is not positive recurrent.
        InputError: A mean passage time is infinite, or a customer whose wait is asked is never admitted.
    """
    model = scenario.model
    if is_extended(model):
        check_queue_stability(scenario)
        return
    if _CHECKED.why_not_model(model):
        return
    classic = [cast(Measure, measure.as_classic()) for measure in scenario.measures]
    measures = [measure for measure in classic if not _CHECKED.why_not_measure(measure)]
    if long_run := [measure.name for measure in measures if measure.long_run]:
        if isinstance(model, MultiQBD):
            check_multi_stability(model)
        else:
            require_stable(model, f"measure {long_run[0]!r}: the model")
    for measure in measures:
        if isinstance(measure, FirstPassage):
            require_finite(_passage_times(scenario, measure), scenario, measure)
        if isinstance(measure, Variance | Moment) and measure.to is not None:
            mean = FirstPassage(name=measure.name, levels=(measure.to,))
            require_finite(_passage_times(scenario, mean), scenario, mean)
        if measure.question in questions.OF_THE_WAIT and measure.from_starts and _may_shut_out(model):
            _require_admission(scenario, measure)


def _may_shut_out(model: Model) -> bool:
    """Only if some slot of a service is sure to have no departure can an arrival be sure to find no room."""
    if not (isinstance(model, Queue) and model.discrete and model.capacity and not model.signed):
        return False
    return not model.service.matrices(True)[1].any(axis=1).all()


def _require_admission(scenario: Scenario, measure: Measure) -> None:
    """The truncation keeps exact zeros, and raises `InputError` for a customer who is never admitted."""
    solver = TruncationSolver(scenario)
    solver.allowance = QUICK
    with suppress(SolverError):
        solver.evaluate(measure)


def _passage_times(scenario: Scenario, measure: FirstPassage) -> Array:
    """An array of starts by targets that is infinite where the mean passage time is."""
    model = scenario.model
    if isinstance(model, Queue) and not _needs_blocks(model, measure):
        starts, targets = np.array([[start.level] for start in scenario.starts]), np.array(measure.levels)
        if model.top is not None:
            return np.where(targets > model.top, np.inf, 0.0 * starts)
        return np.where((targets < starts) & (not drift_of(model).stable), np.inf, 0.0)
    if isinstance(model, Banded) and not why_not_grouped(model):
        return Grouped(scenario).passage_times(measure)
    if model.features & {Feature.BANDED, Feature.PER_LEVEL}:  # the truncation finds what is never reached
        below = np.array(measure.levels) < np.array([[start.level] for start in scenario.starts])
        return np.where(below & (model.top is None and drift_of(model).load > 1 + UNDECIDED), np.inf, 0.0)
    return passage_times(chain_of(model), chain_starts(scenario), measure)


def _needs_blocks(queue: Queue, measure: FirstPassage) -> bool:
    """In continuous time a queue reaches every level, so the drift decides. Large queues leave the rest
    to the solvers."""
    if why_no_chain(queue) or not (queue.discrete or measure.phase):
        return False
    seconds, memory = dense_cost(queue, LONG_RUN_PRODUCTS)
    return seconds <= SHORT and memory <= MEMORY
