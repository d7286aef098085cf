"""Make a model that a solver gets wrong as small and plain as it will go."""

import itertools
import time
from typing import NamedTuple

from ...scenarios import Scenario
from ..external.declarations import Declaration
from .building import build, measure_name, time_unit
from .recipes import simpler
from .trial import Examiner, Trial
from .weights import Recipe

OBVIOUS = 3.0
"""A miss of this many tolerances is one that a simulation of the usual length should show."""
SHRINKING_TRIALS = 400
SHRINKING_TIMEOUTS = 5
"""Shrinking stops after this many trials, or this many that time out, with the smallest model so far."""


class Case(NamedTuple):
    """A recipe, the part of its scenario that the solver is shown, and how the solver fared."""

    recipe: Recipe
    scenario: Scenario
    trial: Trial

    @property
    def weight(self) -> float:
        """How obviously the solver is at fault."""
        if self.trial.miss:
            return min(self.trial.miss.tolerances, OBVIOUS)
        return OBVIOUS if self.trial.failure else 0.0


def shown_part(recipe: Recipe, declaration: Declaration) -> Scenario | None:
    """What the solver is shown of a recipe's scenario. None if that is nothing, or the recipe is invalid."""
    try:
        return declaration.shown(build(recipe, "counterexample"))[0]
    except ValueError:
        return None


def shrink(case: Case, examiner: Examiner, deadline: float) -> Case:
    """Take every simplification that keeps the fault, and keeps it about as easy to see."""
    least, failure = case.weight * (1 if case.weight == OBVIOUS else 0.5), _failure_type(case.trial.failure)
    seen, timeouts = {case.scenario.content_hash()}, 0

    def is_over() -> bool:
        return len(seen) > SHRINKING_TRIALS or timeouts >= SHRINKING_TIMEOUTS or time.monotonic() > deadline

    def tried(recipe: Recipe) -> Case | None:
        nonlocal timeouts
        scenario = None if is_over() else shown_part(recipe, examiner.declaration)
        if scenario is None or scenario.content_hash() in seen:
            return None
        seen.add(scenario.content_hash())
        other = Case(recipe, scenario, examiner.try_on(scenario, time_unit(recipe)))
        timeouts += _failure_type(other.trial.failure) == _failure_type("timed out")
        return other if other.weight >= least and _failure_type(other.trial.failure) == failure else None

    # One measure alone makes all later trials cheap.
    blamed = case.trial.miss.row["measure"] if case.trial.miss else ""
    for measure in case.recipe["measures"]:
        if measure_name(measure) == blamed or f"measure {measure_name(measure)!r}" in str(case.trial.failure):
            alone = case.recipe | {"measures": [measure]}
            # If the solver was shown no other, there is nothing new to try.
            case = case._replace(recipe=alone) if len(case.scenario.measures) == 1 else tried(alone) or case
            break
    before = None
    while case is not before:
        # After a success the pass goes on from the same place, and not from the moves that just failed.
        before, place = case, 0
        while not is_over() and (recipe := next(itertools.islice(simpler(case.recipe), place, None), None)):
            smaller = tried(recipe)
            case, place = smaller or case, place + (smaller is None)
    return case


def _failure_type(failure: str | None) -> list[str]:
    """What sort of failure this is, such as "raised ZeroDivisionError" or "returned NaN"."""
    return [word.strip(":,") for word in (failure or "").split()[:2]]
