"""The audits and the zeros of a scenario that is beyond the tables."""

from itertools import product
from typing import Any

import numpy as np

from ....scenarios import Model, Queue, Scenario, questions
from ...experiments.preparation import engine_for, steerable_engine
from ...experiments.scope import SERIES_QUESTIONS, watched_class
from ...experiments.statistics import is_surely_zero, never_queues, summands, value_range
from ...observers.state_cells import measure_terms
from ..experiment import Audit
from .effects import QueueAudit
from .probes import BlockAudit

_OF_WAITING = (questions.WAITING_TIME, questions.QUEUE_LENGTH, questions.ABANDONMENT)


def bounded_audits(scenario: Scenario, rng: np.random.Generator) -> tuple[list[Audit], int]:
    """An audit for each point, and the events that were spent on them."""
    if isinstance(scenario.model, Queue):
        auditor = QueueAudit(scenario, watched_class(scenario), engine_for(scenario, "compiled"), rng)
    else:
        auditor = BlockAudit(scenario, steerable_engine(scenario), rng)
    audits = []
    for measure in scenario.measures:
        starts = scenario.starts if measure.from_starts else [None]
        for start, at, column in product(starts, measure.ats, range(len(measure.xs))):
            audits.append(auditor.of(measure, start, at, column))
    return audits, auditor.events


def impossible_points(scenario: Scenario) -> list[int]:
    """The points that are 0 because the values that would add to them cannot occur."""
    zero = [
        np.broadcast_to(_vanishes(scenario.model, measure), scenario.shape(measure)).ravel()
        for measure in scenario.measures
    ]
    return np.flatnonzero(np.concatenate(zero)).tolist()


def _vanishes(model: Model, measure: Any) -> list[bool]:
    """For each x."""
    settles_empty = measure.long_run and isinstance(model, Queue) and never_queues(model)
    if measure.question in SERIES_QUESTIONS:
        none_waits = settles_empty and measure.question.quantity in _OF_WAITING
        return [
            is_surely_zero(model, one)
            or (none_waits and (one.above or (one.limit is None and not one.centre)))
            for one in summands(model, measure)
        ]
    if measure.question == questions.LOSS_PROBABILITY:
        assert isinstance(model, Queue)
        room = model.capacity or np.inf
        return [room >= (model.population or np.inf) or (settles_empty and room >= model.servers)]
    if measure.question in questions.OF_THE_STATE:
        top = value_range(model, questions.LEVEL)[1]
        return [all(term.low[0] > top for term in terms) for terms in measure_terms(model, measure)]
    return [False]
