"""The solvers `level-recursion` and `erlangization`: Van Velthoven, Van Houdt and Blondia's algorithm."""

from typing import ClassVar

import numpy as np

from ...scenarios import Array, Feature, Measure, Serves
from ..chain import Polynomial
from ..scope import MATRIX_MODELS
from ..solver import Answer, Solver
from ..transient.laplace import times_of, within_range
from .contour import ROUNDING
from .epochs import MARKING_QUESTIONS, Horizon, MarkingProblem, marking_problem, stages_of, why_no_epochs
from .generating import at_markings
from .recursion import FINITE, LevelRecursion

STAGES = 100
"""How many stages stand in for a fixed marking, as in the paper's Section 4."""


class LevelRecursionSolver(Solver):
    """The exact answer to a measure with `stages`, which asks for a random marking.

    Args:
        scenario: The scenario that this instance serves.
    """

    name = "level-recursion"
    serves = Serves(MATRIX_MODELS - {Feature.CAPACITY}, MARKING_QUESTIONS)
    budget: ClassVar[float] = 2e10
    """The multiplications that one marking may take: a few seconds."""

    def why_not(self, measure: Measure) -> str | None:
        return self._why_no_recursion(measure) or (
            None if stages_of(measure) else "the measure has no stages"
        )

    def evaluate(self, measure: Measure) -> Answer:
        problem = marking_problem(self.scenario, self.chain, measure, stages_of(measure))
        return within_range(self._by_recursion(problem, stages_of(measure)), measure, self.chain)

    def _why_no_recursion(self, measure: Measure) -> str | None:
        finite = self.scenario.model.top is not None
        return why_no_epochs(self.scenario, measure) or (FINITE if finite else None)

    def _by_recursion(self, problem: MarkingProblem, stages: int | None) -> Answer:
        values, errors = [], []
        for marking in problem.markings:
            recursion = LevelRecursion(problem.chain, *Horizon.around(marking, stages), self.budget)
            occupancy = recursion.occupancy([(level, phase[None]) for level, phase in self.starts])
            table = np.column_stack([_by_state(one, occupancy.shape[1]) for one in problem.functions])
            values.append(occupancy @ table)
            errors.append(recursion.rounding(occupancy) * (np.abs(occupancy) @ np.abs(table)) + ROUNDING)
        return problem.normalised(Answer(np.stack(values, axis=1), np.stack(errors, axis=1)))


class ErlangizationSolver(LevelRecursionSolver):
    """As `level-recursion`, but a random marking also stands in for a fixed one.

    The error then includes the distance between the two. It comes from the generating function alone, so a
    fault in the recursion would not be covered by it.

    Args:
        scenario: The scenario that this instance serves.
    """

    name = "erlangization"
    automatic = False
    budget = 1e12

    def why_not(self, measure: Measure) -> str | None:
        return self._why_no_recursion(measure)

    def evaluate(self, measure: Measure) -> Answer:
        if stages_of(measure):
            return super().evaluate(measure)
        problem = marking_problem(self.scenario, self.chain, measure, STAGES)
        values, errors = self._by_recursion(problem, STAGES)
        if _is_approximated(measure):
            fixed, random = (at_markings(problem, self.starts, stages) for stages in (None, STAGES))
            errors = errors + np.abs(random.values - fixed.values) + fixed.errors + random.errors
        return within_range(Answer(values, errors), measure, self.chain)

    def caveat(self) -> str | None:
        if any(not self.declines(one) and _is_approximated(one) for one in self.scenario.measures):
            return f"approximate: a random epoch with {STAGES} stages stands in for each later fixed one"
        return None


def _is_approximated(measure: Measure) -> bool:
    """Whether it asks for a fixed marking after the `STAGES`-th. Slot t is marking t + 1."""
    last_marking = max(at or 0 for at in measure.ats) + bool(times_of(measure).size)
    return not stages_of(measure) and last_marking > STAGES


def _by_state(function: Polynomial, states: int) -> Array:
    """The values of `function` in the first `states` states."""
    parts, ends = [], [*(first for first, _ in function[1:]), states]
    for (first, coefficients), end in zip(function, ends, strict=True):
        levels = np.arange(first, min(end, states), dtype=float)
        parts.append((np.vander(levels, 3, increasing=True) @ coefficients).ravel())
    return np.concatenate(parts)[:states]
