"""The solvers `difference-equations` and `perturbation`, and the limits within which each is sound."""

from abc import abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...scenarios import (
    Array,
    DeclinedError,
    Deviation,
    FirstPassage,
    Measure,
    Queue,
    Reward,
    Serves,
    questions,
)
from ..blocks import why_no_chain
from ..chain import Chain
from ..fundamental.equation import EPS
from ..phase_process import phase_classes
from ..scope import MATRIX_MODELS
from ..solver import Answer
from .difference_equations import DifferenceEquations, interior
from .laplace import LaplaceSolver
from .perturbation import Perturbation
from .polynomials import polynomials_of, values_at
from .rounding import ILL_CONDITIONED, TIME_UNITS, in_time_unit, vouched

Approach = DifferenceEquations | Perturbation

BALANCED = 1e-4
"""How near 1 a load must be for the difference equations to count as singular."""
MOST_PHASES = 100
MOST_LEVELS = 2000
"""For what visits every level."""
MOST_STATES = 800
"""For what holds the whole deviation matrix."""


class _ApproachSolver(LaplaceSolver):
    """Reward, deviation and first passage of a chain that is homogeneous between its boundaries."""

    serves = Serves(
        MATRIX_MODELS, {questions.MEAN_REWARD, questions.LEVEL_DEVIATION, questions.MEAN_PASSAGE_TIME}
    )
    method: ClassVar[type[Approach]]  # pyright: ignore[reportIncompatibleVariableOverride]

    def why_not(self, measure: Measure) -> str | None:
        if not isinstance(measure, Reward | Deviation | FirstPassage):
            return "it answers only reward, deviation and first_passage"
        timed = measure.ats != (None,)
        if reason := super().why_not(measure) if timed else why_no_chain(self.scenario.model):
            return reason
        model = self.scenario.model
        if isinstance(model, Queue) and max(model.servers, model.n_policy) > 1:
            return "the model is piecewise: it has several servers or an N-policy"
        if reason := why_not_homogeneous(self.chain):
            return reason
        if (phases := self.chain.regime(1).phases) > MOST_PHASES:
            return f"{phases} phases are more than its limit of {MOST_PHASES}"
        return self._beyond_limits(measure, timed)

    @abstractmethod
    def _beyond_limits(self, measure: Measure, timed: bool) -> str | None: ...

    def evaluate(self, measure: Measure) -> Answer:
        if measure.ats != (None,):
            return super().evaluate(measure)
        assert isinstance(measure, Reward | Deviation | FirstPassage)
        # Both approaches subtract, and lose every digit on the way to a very rare state.
        values, errors = vouched(lambda unit: self._long_run(self._approaches[unit], measure, unit))
        # Sums over all states leave every entry with the rounding of the largest.
        shared = 0 if isinstance(measure, FirstPassage) else 64 * EPS * np.abs(values).max()
        return Answer(values, errors + shared)

    @cached_property
    def _approaches(self) -> dict[float, Approach]:
        return {unit: self.method(in_time_unit(self.chain, unit)) for unit in TIME_UNITS}

    def _long_run(self, approach: Approach, measure: Reward | Deviation | FirstPassage, unit: float) -> Array:
        if isinstance(measure, Reward):
            rate = polynomials_of(self.chain, measure)
            return np.sum(
                [values_at(rate, level) @ row for level, row in enumerate(approach.stationary())], axis=0
            )
        levels = {level for level, _ in self.starts}
        if isinstance(measure, Deviation):
            blocks = approach.deviation(levels, polynomials_of(self.chain, measure))
        else:
            times = [self._passage(approach, levels, x, measure.phase) for x in measure.levels]
            blocks = {level: np.transpose([column[level] for column in times]) for level in levels}
        return unit * np.array([[phase @ blocks[level]] for level, phase in self.starts])

    def _passage(
        self, approach: Approach, levels: set[int], target: int, phase: int | None
    ) -> dict[int, Array]:
        labels = self.chain.regime(target).labels
        aimed_at = labels >= 0 if phase is None else labels == phase - 1
        times = approach.passage(levels, (target, aimed_at))
        # Total cancellation gives 0 in every time unit, and would pass for exact.
        if any((times[level][~aimed_at if level == target else ...] == 0).any() for level in levels):
            raise DeclinedError(ILL_CONDITIONED)
        return times


class DifferenceEquationSolver(_ApproachSolver):
    """Section 3 of Dendievel et al.: no matrix exceeds a few blocks, whatever the capacity."""

    name = "difference-equations"
    method = DifferenceEquations

    def _beyond_limits(self, measure: Measure, timed: bool) -> str | None:
        if timed:
            return None
        if isinstance(measure, FirstPassage):
            return why_singular(self.chain)
        return why_singular(self.chain) or _too_long(self.chain)


class PerturbationSolver(_ApproachSolver):
    """Section 4 of Dendievel et al.: a recursion on the capacity."""

    name = "perturbation"
    method = Perturbation

    def _beyond_limits(self, measure: Measure, timed: bool) -> str | None:
        if reason := _too_long(self.chain):
            return reason
        phases = self.chain.regime(1).phases
        states = phases * (self.chain.top or 0)
        if states * phases > 10 * MOST_STATES if timed else states > MOST_STATES:
            return f"{self.chain.top} levels of {phases} phases are too large for the recursion"
        return None


def why_not_homogeneous(chain: Chain) -> str | None:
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


def why_singular(chain: Chain) -> str | None:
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


def _too_long(chain: Chain) -> str | None:
    if chain.top is None:
        return "it needs a finite capacity here"
    if chain.top > MOST_LEVELS:
        return f"it visits every level, and {chain.top} are more than {MOST_LEVELS}"
    return None
