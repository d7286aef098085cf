"""Draw the one question that is put to a hostile model."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ....scenarios import (
    Deviation,
    Feature,
    FirstPassage,
    LevelDistribution,
    LossProbability,
    MeanLevel,
    MeanWaitingTime,
    Model,
    Reward,
    Scenario,
    Start,
    WaitingTime,
)
from .drawing import Drawn, log_uniform

_HORIZONS = 10, 300
"""The range of a transient question's time, in services."""
_FEW_SERVERS = 3


class _Setting(NamedTuple):
    """What a question may depend on."""

    edge: Any
    time: float
    customer: int
    service: float


class _Question(NamedTuple):
    weight: int
    measure: Callable[[_Setting], Any]
    start: int | None = None
    """The level that it is asked from, unless it is of the long run."""
    suits: Callable[[Model], bool] = lambda model: model.dimensions == 1


def _any(model: Model) -> bool:
    return True


def _queue(model: Model) -> bool:
    return Feature.QUEUE in model.features


def _finite_queue(model: Model) -> bool:
    return _queue(model) and model.top is not None


def _often_empty(model: Any) -> bool:
    """A call centre is not empty once in 1e20 services."""
    return model.dimensions == 1 and not (_queue(model) and model.servers > _FEW_SERVERS)


_QUESTIONS = {
    "mean": _Question(6, lambda _: MeanLevel(name="mean"), suits=_any),
    "edge": _Question(2, lambda of: LevelDistribution(name="edge", levels=(of.edge,)), suits=_any),
    "loss": _Question(4, lambda _: LossProbability(name="loss"), suits=_finite_queue),
    "mean wait": _Question(2, lambda _: MeanWaitingTime(name="wait"), suits=_queue),
    "wait": _Question(1, lambda of: WaitingTime(name="wait", x=(2 * of.service,)), suits=_queue),
    "busy period": _Question(2, lambda _: FirstPassage(name="empty", levels=(0,)), 1, _often_empty),
    "climb": _Question(1, lambda of: FirstPassage(name="edge", levels=(of.edge,)), 0),
    "deviation": _Question(1, lambda _: Deviation(name="deviation", levels=(0,)), 0),
    "mean later": _Question(1, lambda of: MeanLevel(name="mean", at=(of.time,)), 0, _any),
    "edge later": _Question(
        1, lambda of: LevelDistribution(name="edge", levels=(of.edge,), at=(of.time,)), 0
    ),
    "cost": _Question(1, lambda of: Reward(name="cost", per_level=1, at=(of.time,)), 0),
    "customer": _Question(1, lambda of: MeanWaitingTime(name="wait", customers=(of.customer,)), 0, _queue),
}


class Asked(NamedTuple):
    """The name of a question, and that question of the hostile model and of the tame one."""

    question: str
    scenario: Scenario
    tame: Scenario | None


def ask(rng: Generator, drawn: Drawn) -> Asked:
    """Draw a question that suits the model."""
    model, horizon = drawn.model, log_uniform(rng, *_HORIZONS)
    names = [name for name, question in _QUESTIONS.items() if question.suits(model)]
    weights = np.array([_QUESTIONS[name].weight for name in names])
    name = names[rng.choice(len(names), p=weights / weights.sum())]
    question = _QUESTIONS[name]
    time, service = (round(length * drawn.time_unit) for length in (horizon, 1))
    measure = question.measure(_Setting(_level(model, drawn.edge), time, round(horizon), service))

    def scenario(of: Model) -> Scenario:
        starts = [] if question.start is None else [start_at(of, question.start)]
        return Scenario(model=of, measures=(measure,), starts=tuple(starts))

    return Asked(name, scenario(model), drawn.tame and scenario(drawn.tame))


def _level(model: Model, first_coordinate: int) -> Any:
    return first_coordinate if model.dimensions == 1 else (first_coordinate, *[0] * (model.dimensions - 1))


def start_at(model: Any, level: int) -> Start:
    """A queue starts in its laws' own phases. A block model starts in its first, which is an ordinary one."""
    if _queue(model):
        return Start(name="start", level=level)
    phases = model.phases(level)
    weights = np.full(phases, 1 / phases) if model.signed else np.eye(phases)[0]
    return Start(name="start", level=_level(model, level), phase=weights)
