"""The solvers `level-recursion` and `erlangization`: Van Velthoven, Van Houdt and Blondia's algorithm."""

from typing import ClassVar

import numpy as np

from ...scenarios import Array, Measure, Serves, StateMeasure, WaitMeasure, questions
from ..chain import Polynomial
from ..scope import MATRIX_MODELS
from ..solver import Answer, Solver
from .contour import ROUNDING
from .epochs import Horizon, Question, question, why_no_question
from .generating import at_markings
from .recursion import FINITE, LevelRecursion

STAGES = 100
"""How many stages stand in for a fixed marking, as in the paper's Section 4."""


class LevelRecursionSolver(Solver):
    """The exact answer to a measure with `stages`, which asks for a random marking."""

    name = "level-recursion"
    serves = Serves(MATRIX_MODELS, questions.OF_THE_STATE | questions.OF_THE_WAIT)
    budget: ClassVar[float] = 2e10

    def why_not(self, measure: Measure) -> str | None:
        return self._unfit(measure) or (None if _stages(measure) else "the measure has no stages")

    def evaluate(self, measure: Measure) -> Answer:
        stages = _stages(measure)
        return self._recur(question(self.scenario, self.chain, measure, stages), stages)

    def _unfit(self, measure: Measure) -> str | None:
        finite = self.scenario.model.top is not None
        return why_no_question(self.scenario, measure) or (FINITE if finite else None)

    def _recur(self, asked: Question, stages: int | None) -> Answer:
        values, errors = [], []
        for marking in asked.markings:
            recursion = LevelRecursion(asked.chain, *Horizon.around(marking, stages), self.budget)
            occupancy = recursion.occupancy([(level, phase[None]) for level, phase in self.starts])
            table = np.column_stack([_table(one, occupancy.shape[1]) for one in asked.functions])
            values.append(occupancy @ table)
            errors.append(recursion.rounding(occupancy) * (np.abs(occupancy) @ np.abs(table)) + ROUNDING)
        return asked.finish(Answer(np.stack(values, axis=1), np.stack(errors, axis=1)))


class ErlangizationSolver(LevelRecursionSolver):
    """As `level-recursion`, but a random marking also stands in for a fixed one.

    The error then includes the distance between the two. It comes from the generating function alone, so a
    fault in the recursion would not be covered by it.
    """

    name = "erlangization"
    automatic = False
    budget = 1e12

    def why_not(self, measure: Measure) -> str | None:
        return self._unfit(measure)

    def evaluate(self, measure: Measure) -> Answer:
        if _stages(measure):
            return super().evaluate(measure)
        asked = question(self.scenario, self.chain, measure, STAGES)
        values, errors = self._recur(asked, STAGES)
        if max(asked.markings) > STAGES:
            fixed, random = (at_markings(asked, self.starts, stages) for stages in (None, STAGES))
            errors = errors + np.abs(random.values - fixed.values) + fixed.errors + random.errors
        return Answer(values, errors)

    def caveat(self) -> str | None:
        for measure in self.scenario.measures:
            if not self.declines(measure) and not _stages(measure):
                slots = isinstance(measure, StateMeasure) and bool(measure.at)
                if max(at or 0 for at in measure.ats) + slots > STAGES:
                    return (
                        f"approximate: a random epoch with {STAGES} stages stands in for each later fixed one"
                    )
        return None


def _stages(measure: Measure) -> int | None:
    return measure.stages if isinstance(measure, StateMeasure | WaitMeasure) else None


def _table(function: Polynomial, states: int) -> Array:
    """The values of `function` in the first `states` states."""
    parts, ends = [], [*(first for first, _ in function[1:]), states]
    for (first, coefficients), end in zip(function, ends, strict=True):
        levels = np.arange(first, min(end, states), dtype=float)
        parts.append((np.vander(levels, 3, increasing=True) @ coefficients).ravel())
    return np.concatenate(parts)[:states]
