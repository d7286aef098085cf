"""Refuse, before any long work, a measure that has no finite value."""

import numpy as np

from ..scenarios import Array, FirstPassage, MultiQBD, Queue, Scenario
from .blocks import chain_of, chain_starts, why_no_chain
from .load import drift_of, require_stable
from .multi.stability import check_multi_stability
from .scope import CLASSIC
from .stationary.passage import passage_times, require_finite


def check_stability(scenario: Scenario) -> None:
    """Raise `InputError` if the model has no finite value for one of the scenario's measures.

    That is an `UnstableModelError` for a long-run measure of a model that is not positive recurrent.
    A model or a measure that is new to this check is passed over, as the solvers decline it.
    """
    model = scenario.model
    if CLASSIC.why_not_model(model):
        return
    measures = [measure for measure in scenario.measures if not CLASSIC.why_not_measure(measure)]
    if isinstance(model, MultiQBD):
        check_multi_stability(scenario)
        return
    if long_run := [measure.name for measure in measures if measure.long_run]:
        require_stable(model, f"measure {long_run[0]!r}: the model")
    for measure in measures:
        if isinstance(measure, FirstPassage):
            require_finite(_passage_times(scenario, measure), scenario, measure)


def _passage_times(scenario: Scenario, measure: FirstPassage) -> Array:
    """An array of starts by targets that is infinite where the mean passage time is."""
    model = scenario.model
    if isinstance(model, Queue) and (why_no_chain(model) or not (model.discrete or measure.phase)):
        # The drift decides, which spares us the blocks of a queue with many servers.
        starts, targets = np.array([[start.level] for start in scenario.starts]), np.array(measure.levels)
        if model.top is not None:
            return np.where(targets > model.top, np.inf, 0.0 * starts)
        return np.where((targets < starts) & (not drift_of(model).stable), np.inf, 0.0)
    return passage_times(chain_of(model), chain_starts(scenario), measure)
