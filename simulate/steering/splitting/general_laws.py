"""Which points of a queue with general laws can be had by splitting."""

from typing import Any

import numpy as np

from ....scenarios import Queue, Scenario, Start, questions
from ...engines.events.hazard_queue import HazardQueueEngine
from ...experiments.ratios import point_numbers
from ..experiment import SteeredExperiment
from .settled import LongRunSplitting, PassageSplitting
from .transient import AtTimes

_OF_THE_LEVEL = (questions.LEVEL_MASS, questions.MEAN_STATE_FUNCTION, questions.LOSS_PROBABILITY)


def general_law_experiments(scenario: Scenario) -> list[SteeredExperiment]:
    """Those of the chances of levels and losses, and of mean passage times."""
    if not HazardQueueEngine.suits(queue := scenario.model):
        return []
    assert isinstance(queue, Queue)
    engine, experiments = HazardQueueEngine(queue), []
    asked: list[tuple[Any, Any]] = list(zip(scenario.measures, point_numbers(scenario), strict=True))
    asked = [(measure, grid) for measure, grid in asked if getattr(measure, "phase", None) is None]
    chances = [(one, grid) for one, grid in asked if one.probability and one.question in _OF_THE_LEVEL]

    if stationary := [(measure, grid) for measure, grid in chances if measure.long_run]:
        part = scenario.model_copy(update={"measures": tuple(measure for measure, _ in stationary)})
        experiments.append(LongRunSplitting(part, engine))
        experiments[-1].points = np.concatenate([grid.ravel() for _, grid in stationary])
    for number, start in enumerate(scenario.starts):
        if not _begins_afresh(start):
            continue
        if at_times := [(measure, grid[number]) for measure, grid in chances if measure.from_starts]:
            experiments.append(AtTimes(scenario, engine, start, at_times))
        for measure, grid in asked:
            if measure.question == questions.MEAN_PASSAGE_TIME:
                targets = zip(measure.levels, grid[number].T, strict=True)
                experiments += [
                    PassageSplitting(scenario, engine, start, level, None, point) for level, point in targets
                ]
    return experiments


def _begins_afresh(start: Start) -> bool:
    return start.arrival_phase is None and start.service_phase is None
