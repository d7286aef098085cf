"""The steered experiments of a scenario. A point has a first choice, and perhaps a second."""

from collections.abc import Iterator
from typing import Any

from ...scenarios import Feature, Model, Scenario, Start, questions
from ..engines.engine import CompiledEngine
from ..engines.tables.engine import TabulatedEngine
from ..experiments.mixing import rule_changes
from ..experiments.preparation import steerable_engine
from ..experiments.ratios import point_numbers
from ..experiments.scope import on_tables
from ..kernels import Integers
from ..kernels.memo import remembered
from .experiment import SteeredExperiment
from .regenerative.experiment import RegenerativeExperiment
from .splitting.general_laws import general_law_experiments
from .splitting.settled import LongRunSplitting, PassageSplitting
from .splitting.transient import AtMarking, AtTimes, MeanWaitOfCustomer

_STAGED_HORIZON = 3
"""A random number of slots is audited at so many times its mean."""


@remembered
def steered_experiments(scenario: Scenario) -> list[SteeredExperiment]:
    """In order of preference."""
    if not on_tables(scenario):
        return general_law_experiments(scenario) if Feature.GENERAL_LAW in scenario.model.features else []
    engine, experiments = steerable_engine(scenario), []
    if isinstance(engine, TabulatedEngine):
        experiments.append(RegenerativeExperiment(scenario, engine))
    if any(measure.long_run for measure in scenario.measures):
        experiments.append(LongRunSplitting(scenario, engine))
    grids = list(zip(scenario.measures, point_numbers(scenario), strict=True))
    for number, start in enumerate(scenario.starts):
        from_start = [(measure, grid[number]) for measure, grid in grids if measure.from_starts]
        experiments += _from_start(scenario, engine, start, from_start)
    return [experiment for experiment in experiments if len(experiment.points)]


def needs_no_audit(model: Model) -> bool:
    """Whether the model has orbits, and the same rules from its first busy levels on.

    A plain run then meets every rule. Only `hidden_modes` can escape it, and splitting does not find those.
    """
    return model.signed and (Feature.QUEUE in model.features or max(rule_changes(model)) <= 1)


def _from_start(
    scenario: Scenario, engine: CompiledEngine, start: Start, measures: list[tuple[Any, Integers]]
) -> Iterator[SteeredExperiment]:
    at_times = []
    for measure, grid in measures:
        of_state = measure.question in questions.OF_THE_STATE
        if measure.question == questions.MEAN_PASSAGE_TIME:
            if Feature.BANDED in scenario.model.features:
                continue  # splitting takes the target to lie on the way
            for level, point in zip(measure.levels, grid.T, strict=True):
                yield PassageSplitting(scenario, engine, start, level, measure.phase, point)
        elif measure.question == questions.MEAN_WAIT or (of_state and measure.markings):
            kind = AtMarking if of_state else MeanWaitOfCustomer
            for number, points in zip(measure.ats, grid, strict=True):
                yield kind(scenario, engine, start, measure, int(number), points)
        elif of_state and measure.stages:
            for slots, points in zip(measure.ats, grid, strict=True):
                later = measure.replace(at=[_STAGED_HORIZON * slots], stages=None)
                yield AtTimes(scenario, engine, start, [(later, points)], audit_only=True)
        elif of_state or measure.question == questions.MEAN_REWARD:
            at_times.append((measure, grid))
    if at_times:
        yield AtTimes(scenario, engine, start, at_times)
