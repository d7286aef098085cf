"""Each measure in the spelling that the fastest experiment takes, and the parts of a scenario."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from ....scenarios import BaseMeasure, Function, Model, Piece, Quantity, Queue, questions
from ....scenarios.spec.measures.state import StateFunctions
from ....simulate.engines.choice import is_steerable
from ....simulate.engines.events.hazard_queue import HazardQueueEngine
from ....simulate.experiments.scope import SERIES_QUESTIONS, fits_tables, needs_customers
from ....simulate.experiments.statistics import summands
from ....simulate.observers.series import Summand

_Line = tuple[int, float, float]
"""From a level on: a constant, and the factor of the level."""


class LevelChances(StateFunctions):
    """The expected values of indicators of the level."""

    probability = True


def respelled(model: Model, measure: BaseMeasure) -> BaseMeasure:
    """The measure with the same points, in a spelling that the tables take, if it has one."""
    classic: Any = measure.as_classic()
    if classic.question not in SERIES_QUESTIONS:
        return classic
    if not (is_steerable(model) or (classic.probability and HazardQueueEngine.suits(model))):
        return classic
    lines, terms = _in_terms_of_level(model, classic.question.quantity), summands(model, classic)
    if lines is None or max(one.order for one in terms) > 2:
        return classic
    kind = LevelChances if classic.probability else StateFunctions
    columns = tuple(_power(lines, one) if one.limit is None else _indicator(lines, one) for one in terms)
    return kind.model_construct(
        name=classic.name, atol=classic.atol, rtol=classic.rtol, at=classic.at, columns=columns
    )


def parts(model: Model, measures: Iterable[BaseMeasure]) -> list[list[BaseMeasure]]:
    """Measures that one simulation can serve together.

    A run watches one class. Busy periods go alone, since they may be too long for runs that suit the rest.
    """
    groups = defaultdict(list)
    for measure in measures:
        of_busy_periods = measure.question is not None and measure.question.quantity == questions.BUSY_PERIOD
        on_tables = fits_tables(model, measure)
        engine = on_tables, not on_tables and needs_customers(model, measure)
        groups[engine, measure.customer_class, of_busy_periods].append(measure)
    return list(groups.values())


def _in_terms_of_level(model: Model, quantity: Quantity) -> list[_Line] | None:
    """A count as a rising function of the level, if the level decides it."""
    if quantity == questions.LEVEL:
        return [(0, 0.0, 1.0)]
    if not isinstance(model, Queue) or model.n_policy > 1:
        return None
    return {
        questions.QUEUE_LENGTH: [(0, 0.0, 0.0), (model.servers, -model.servers, 1.0)],
        questions.BUSY_SERVERS: [(0, 0.0, 1.0), (model.servers, model.servers, 0.0)],
    }.get(quantity)


def _piece(first: int, constant: float = 0.0, linear: float = 0.0, quadratic: float = 0.0) -> Piece:
    return Piece(
        first=first, constant=np.array([constant]), linear=np.array([linear]), quadratic=np.array([quadratic])
    )


def _power(lines: list[_Line], summand: Summand) -> Function:
    centred = [(first, constant - summand.centre, slope) for first, constant, slope in lines]
    if summand.order == 1:
        return tuple(_piece(*line) for line in centred)
    return tuple(_piece(first, a * a, 2 * a * b, b * b) for first, a, b in centred)


def _indicator(lines: list[_Line], summand: Summand) -> Function:
    assert summand.limit is not None
    ends = [first for first, _, _ in lines[1:]] + [math.inf]
    passing = [
        (math.floor(summand.limit - constant) + 1, end)
        for (_, constant, slope), end in zip(lines, ends, strict=True)
        if slope
    ]
    below, beyond = (0.0, 1.0) if summand.above else (1.0, 0.0)
    return (_piece(0, below), *(_piece(level, beyond) for level, end in passing if level <= end))
