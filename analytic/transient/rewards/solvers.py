"""The solvers `difference-equations` and `perturbation`, and the limits within which each is sound."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ....scenarios import Array, DeclinedError, Feature, FirstPassage, Measure, Serves, questions
from ...blocks import why_no_chain
from ...chain import Chain
from ...phase_process import phase_classes
from ...scope import MATRIX_MODELS
from ...solver import Answer
from ..curves import Starts
from ..laplace import LaplaceSolver, times_of
from ..polynomials import polynomials_of, values_at
from ..time_units import ILL_CONDITIONED, LEAST_ROUNDING, TIME_UNITS, in_time_unit, with_rounding_error
from .difference_equations import DifferenceEquations, interior
from .perturbation import Perturbation

Approach = DifferenceEquations | Perturbation

BALANCED = 1e-4
"""How near 1 a load must be for the difference equations to count as singular."""

# These solvers are cross-checks, so their limits keep a measure to a few seconds.
MOST_PHASES = 100
MOST_LEVELS = 2000
"""For what visits every level."""
MOST_STATES = 800
"""For what holds the whole deviation matrix."""
MOST_BLOCK_ENTRIES = 8000
"""Of levels × phases², for the recursion at every node of an inversion."""


def _reward_rate(approach: Approach, starts: Starts, reward: Measure, unit: float) -> Array:
    rate = polynomials_of(approach.chain, reward)
    return np.sum([values_at(rate, level) @ row for level, row in enumerate(approach.stationary())], axis=0)


def _deviation(approach: Approach, starts: Starts, deviation: Measure, unit: float) -> Array:
    blocks = approach.deviation({level for level, _ in starts}, polynomials_of(approach.chain, deviation))
    return unit * np.array([[phase @ blocks[level]] for level, phase in starts])


def _passage_time(approach: Approach, starts: Starts, passage: FirstPassage, unit: float) -> Array:
    levels, columns = {level for level, _ in starts}, []
    for target in passage.levels:
        labels = approach.chain.regime(target).labels
        aimed_at = labels >= 0 if passage.phase is None else labels == passage.phase - 1
        times = approach.passage(levels, (target, aimed_at))
        # Total cancellation gives 0 in every time unit, and would pass for exact.
        if any((times[level][~aimed_at if level == target else ...] == 0).any() for level in levels):
            raise DeclinedError(ILL_CONDITIONED)
        columns.append([phase @ times[level] for level, phase in starts])
    return unit * np.transpose(columns)[:, None]


_WITHOUT_AT: dict[questions.Question | None, Callable[[Approach, Starts, Any, float], Array]] = {
    questions.MEAN_REWARD: _reward_rate,
    questions.LEVEL_DEVIATION: _deviation,
    questions.MEAN_PASSAGE_TIME: _passage_time,
}
"""Each takes an approach whose rates are given per `unit` of time, and answers in the model's own unit."""
_SUMMED_OVER_ALL_STATES = {questions.MEAN_REWARD, questions.LEVEL_DEVIATION}


class _ApproachSolver(LaplaceSolver):
    """Reward, deviation and first passage of a chain that is homogeneous between its boundaries."""

    serves = Serves(MATRIX_MODELS - {Feature.SEVERAL_SERVERS, Feature.N_POLICY}, _WITHOUT_AT.keys())
    method: ClassVar[type[Approach]]  # pyright: ignore[reportIncompatibleVariableOverride]
    uses_limits = False

    def why_not(self, measure: Measure) -> str | None:
        timed = bool(times_of(measure).size)
        if timed and self.scenario.model.discrete:
            return "in slots it answers only measures without `at`"
        if reason := super().why_not(measure) if timed else why_no_chain(self.scenario.model):
            return reason
        if reason := _why_not_homogeneous(self.chain):
            return reason
        if (phases := self.chain.regime(1).phases) > MOST_PHASES:
            return f"{phases} phases are more than its limit of {MOST_PHASES}"
        return self._beyond_limits(measure, timed)

    @abstractmethod
    def _beyond_limits(self, measure: Measure, timed: bool) -> str | None:
        """Why this approach fails on a homogeneous chain, or None."""

    def evaluate(self, measure: Measure) -> Answer:
        if times_of(measure).size:
            return super().evaluate(measure)
        # Both approaches subtract, and lose every digit on the way to a very rare state.
        compute, starts = _WITHOUT_AT[measure.question], self.starts
        values, errors = with_rounding_error(
            lambda unit: compute(self._approaches[unit], starts, measure, unit)
        )
        if measure.question in _SUMMED_OVER_ALL_STATES:
            errors = errors + LEAST_ROUNDING * np.abs(values).max()  # each has the rounding of the largest
        return Answer(values, errors)

    @cached_property
    def _approaches(self) -> dict[float, Approach]:
        return {unit: self.method(in_time_unit(self.chain, unit)) for unit in TIME_UNITS}


class DifferenceEquationSolver(_ApproachSolver):
    """Section 3 of Dendievel et al.: no matrix exceeds a few blocks, whatever the capacity.

    Args:
        scenario: The scenario that this instance serves.
    """

    name = "difference-equations"
    method = DifferenceEquations

    def _beyond_limits(self, measure: Measure, timed: bool) -> str | None:
        if timed:
            return None
        visits_every_level = measure.question in _SUMMED_OVER_ALL_STATES
        return _why_singular(self.chain) or (_why_too_long(self.chain) if visits_every_level else None)


class PerturbationSolver(_ApproachSolver):
    """Section 4 of Dendievel et al.: a recursion on the capacity.

    Args:
        scenario: The scenario that this instance serves.
    """

    name = "perturbation"
    method = Perturbation

    def _beyond_limits(self, measure: Measure, timed: bool) -> str | None:
        if reason := _why_too_long(self.chain):
            return reason
        phases = self.chain.regime(1).phases
        states = phases * (self.chain.top or 0)
        too_large = states * phases > MOST_BLOCK_ENTRIES if timed else states > MOST_STATES
        if too_large:
            return f"{self.chain.top} levels of {phases} phases are too large for the recursion"
        return None


def _why_not_homogeneous(chain: Chain) -> str | None:
    """Why the chain lacks the form (16), or None. Level 0, and so the step down to it, may have any size."""
    if chain.top == 0:
        return "the model has only one level"
    inner = interior(chain)
    for regime in chain.regimes[1:]:
        pairs = [(regime.down, inner.down)] if regime.first > 1 else []
        if regime.first != chain.top:
            pairs += [(regime.local, inner.local), (regime.up, inner.up)]
        alike = chain.top == 2 or all(np.array_equal(*pair) for pair in pairs)
        if regime.phases != len(inner.local) or not alike:
            return f"the model is piecewise: its blocks change at level {regime.first}"
    return None


def _why_singular(chain: Chain) -> str | None:
    """Why the difference equations of a homogeneous chain fail at s = 0, or None."""
    if chain.top in (1, 2):
        return None
    inner = interior(chain)
    for one in phase_classes(down=inner.down, local=inner.local, up=inner.up):
        if abs(one.rise - one.fall) <= BALANCED * abs(one.fall):
            return "the difference equations are singular at and near load 1"
        if chain.top is None and one.rise > one.fall:
            return "the limit of infinite capacity needs a load below 1"
    return None


def _why_too_long(chain: Chain) -> str | None:
    if chain.top is None:
        return "it needs a finite capacity here"
    if chain.top > MOST_LEVELS:
        return f"it visits every level, and {chain.top} are more than {MOST_LEVELS}"
    return None
