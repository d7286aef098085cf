"""The solvers `fluid-doubling`, `fluid-spectral` and `fluid-transform`."""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.linalg import expm

from ...scenarios import Array, DeclinedError, Feature, Fluid, Measure, Quantile, Serves, Start, questions
from ..cost import MULTIPLICATIONS_PER_SECOND, Cost
from ..distributions.spread import Spread, nudged, spread_of
from ..distributions.statistics import statistic
from ..fundamental.equation import EPS
from ..solver import Answer, Solver
from .content import AtOneEnd, Content
from .matrix_exponential import MatrixExponentialContent
from .spectral import SpectralContent
from .transform import ContentAt

TRIALS = 4
LOAD_NUDGE = 4
WORST_ERROR = 1e-3
"""Relative above 1. A rougher probability or moment is not given."""

_FLUIDS = {Feature.CONTINUOUS_TIME, Feature.FLUID}
_OF_THE_STATE = questions.every_statistic_of(questions.LEVEL) | {questions.PHASE_MASS}


class _FluidSolver(Solver):
    products: ClassVar[float]
    """About how many products of the generator's size a measure costs."""

    @property
    def fluid(self) -> Fluid:
        """The model."""
        assert isinstance(self.scenario.model, Fluid)
        return self.scenario.model

    def cost(self, measure: Measure) -> Cost:
        return Cost(self.products * self.fluid.phases(0) ** 3 / MULTIPLICATIONS_PER_SECOND)

    def _unless_rough(self, measure: Measure, answer: Answer) -> Answer:
        rough = answer.errors > WORST_ERROR * np.maximum(1, np.abs(answer.values))
        if rough.any() and not isinstance(measure, Quantile):
            raise DeclinedError("rounding leaves too few digits")
        return answer


class _StationarySolver(_FluidSolver):
    """Each answer is found several times, with the rates nudged and the phases in another order."""

    serves = Serves(_FLUIDS, _OF_THE_STATE | {questions.LOSS_PROBABILITY})
    products = 2000
    method: ClassVar[type[Content]]

    def why_not(self, measure: Measure) -> str | None:
        return "the measure is not stationary" if measure.from_starts else None

    def evaluate(self, measure: Measure) -> Answer:
        settled = self.fluid.settled_phases()
        if measure.question == questions.PHASE_MASS:
            chances = settled[np.array(measure.xs) - 1]
            return Answer(chances, 8 * EPS * len(settled) * chances)
        if measure.question == questions.LOSS_PROBABILITY:
            inflow = settled @ self.fluid.inflow or 1.0
            return spread_of([Answer(*np.divide(trial.overflow, inflow)) for trial in self._trials])
        return self._unless_rough(measure, statistic(Spread(self._trials), measure))

    @cached_property
    def _trials(self) -> list[Content]:
        return [self._trial(trial) for trial in range(TRIALS)]

    def _trial(self, trial: int) -> Content:
        fluid, settled = self.fluid, self.fluid.settled_phases()
        kept = np.random.default_rng(trial).permutation(np.flatnonzero(settled))
        generator = nudged(fluid.generator[kept][:, kept], trial)
        generator -= np.diag(generator.sum(axis=1))
        # A net rate is a difference, and is in doubt by the rounding of its parts.
        doubt = (nudged(fluid.inflow, trial, LOAD_NUDGE) - fluid.inflow) * (fluid.net_rates != 0)
        rates, capacity = (fluid.net_rates + doubt)[kept], fluid.capacity or math.inf
        if rates.min() < 0 < rates.max():
            return self.method(generator, rates, capacity)
        return AtOneEnd(generator, rates, capacity, settled[kept])


class FluidDoublingSolver(_StationarySolver):
    """The long run of a fluid queue, from Ψ."""

    name = "fluid-doubling"
    method = MatrixExponentialContent


class FluidSpectralSolver(_StationarySolver):
    """The long run of a fluid queue, from the invariant subspaces of its differential equation."""

    name = "fluid-spectral"
    method = SpectralContent


class FluidTransformSolver(_FluidSolver):
    """A fluid queue at given times."""

    name = "fluid-transform"
    serves = Serves(_FLUIDS, _OF_THE_STATE)
    products = 2e5

    def why_not(self, measure: Measure) -> str | None:
        return None if measure.from_starts else "it answers only measures with `at`"

    def evaluate(self, measure: Measure) -> Answer:
        found = [
            [self._at(start, time or 0.0, measure) for time in measure.ats] for start in self.scenario.starts
        ]
        return self._unless_rough(measure, Answer(*np.moveaxis(np.array(found), 2, 0)))

    def _at(self, start: Start, time: float, measure: Measure) -> Array:
        fluid, level, phase = self.fluid, float(np.squeeze(start.level)), start.block_phase()
        if measure.question == questions.PHASE_MASS:
            chances = (phase @ expm(fluid.generator * time))[np.array(measure.xs) - 1]
            return np.array([chances, 0 * chances + 16 * EPS * (1 + np.abs(fluid.generator).max() * time)])
        content = ContentAt(fluid.generator, fluid.net_rates, fluid.capacity or math.inf, level, phase, time)
        return np.array(statistic(content, measure))
