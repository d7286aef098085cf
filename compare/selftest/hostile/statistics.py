"""Draw a question that is a statistic of a quantity."""

from typing import Any

from numpy.random import Generator

from ....analytic import applicable_solvers
from ....scenarios import Feature, InputError, Model, Scenario
from .drawing import Drawn
from .questions import Asked, start_at

_STATISTICS = {
    "mean": (6, {}),
    "variance": (2, {}),
    "moment": (1, {"orders": [3]}),
    "tail": (2, {"x": [3]}),
    "quantile": (2, {"p": [0.9]}),
}
"""The weight of each, and its keys."""
_QUANTITIES = {"level": 3, "waiting_time": 3, "sojourn_time": 3, "busy_period": 2, "passage_time": 1}
_ORDINARY_RTOL = 0.05
"""Of variances, higher moments and quantiles. At the default, few could be decided within the budget."""


def ask_statistic(rng: Generator, drawn: Drawn) -> Asked:
    """Draw until the question has a meaning for the model, a finite value, and an exact solver."""
    while True:
        kind = _weighted(rng, {name: weight for name, (weight, _) in _STATISTICS.items()})
        measure: dict[str, Any] = {"name": kind, "kind": kind, "of": _weighted(rng, _QUANTITIES)}
        measure |= _STATISTICS[kind][1] | ({} if kind in ("mean", "tail") else {"rtol": _ORDINARY_RTOL})
        if measure["of"] == "passage_time":
            measure["to"] = 0
        if Feature.CLASSES in drawn.model.features:
            measure["class"] = _weighted(rng, {"high": 1, "low": 1})
        try:
            scenario = _scenario(drawn.model, measure)
        except InputError:
            continue
        if applicable_solvers(scenario):
            return Asked(
                f"{kind} of {measure['of']}", scenario, drawn.tame and _scenario(drawn.tame, measure)
            )


def _scenario(model: Model, measure: Any) -> Scenario:
    return Scenario(model=model, measures=(measure,), starts=(start_at(model, 2),) if "to" in measure else ())


def _weighted(rng: Generator, weights: dict[str, int]) -> str:
    return str(rng.choice([name for name, weight in weights.items() for _ in range(weight)]))
