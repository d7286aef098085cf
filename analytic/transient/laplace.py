"""The solvers `laplace` and `cme`."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...scenarios import Array, Feature, Measure, Serves, questions
from ..blocks import why_no_chain
from ..chain import Chain
from ..cost import Cost
from ..scope import MATRIX_MODELS
from ..solver import Answer, Solver
from .cme import invert_cme
from .cost import resolvent_cost, why_too_slow
from .curves import Curves, ResolventMethod, invert_for
from .inversion import SPAN, Transform
from .polynomials import polynomials_of
from .settling import sharpened_by_limit

NODES = 100
"""About how many nodes a smooth curve takes at one time."""
COPIES = 600
"""How many times the inversion holds each curve: at its nodes, and in the terms of its sums."""

_CURVES: dict[questions.Question | None, Callable[[Curves, Array], Answer]] = {
    **dict.fromkeys(questions.OF_THE_STATE, Curves.expected),
    questions.MEAN_REWARD: Curves.accumulated,
    questions.LEVEL_DEVIATION: Curves.deviation,
}


def times_of(measure: Measure) -> Array:
    """The times or slots in the measure's key `at`. There are none if it counts markings or customers."""
    return np.array(getattr(measure, "at", None) or (), dtype=float)


def within_range(answer: Answer, measure: Measure, chain: Chain) -> Answer:
    """Clip what rounding has taken out of the measure's range. A signed model may really leave it."""
    if chain.signed or not (measure.question and measure.question.nonnegative):
        return answer
    return Answer(answer.values.clip(0, 1 if measure.probability else None), answer.errors)


class LaplaceSolver(Solver):
    """Continuous-time measures with `at`, by inverting the resolvent of Almousa, Horváth and Telek.

    Args:
        scenario: The scenario that this instance serves.
    """

    name = "laplace"
    serves = Serves(MATRIX_MODELS - {Feature.SLOTS}, _CURVES.keys())
    method: ClassVar[type[ResolventMethod] | None] = None
    uses_limits: ClassVar[bool] = True
    """Whether a deviation that has settled is taken from `censoring`. A cross-check keeps to its method."""

    def why_not(self, measure: Measure) -> str | None:
        if not times_of(measure).size:
            return "it answers only measures with `at`"
        return why_no_chain(self.scenario.model) or why_too_slow(self.scenario, self.cost(measure))

    def cost(self, measure: Measure) -> Cost:
        times = times_of(measure)
        if not times.size:
            return super().cost(measure)
        series = len(np.unique(np.log(times[times > 0]) // np.log(SPAN)))
        return resolvent_cost(self.scenario, measure, series, NODES * series, COPIES)

    def evaluate(self, measure: Measure) -> Answer:
        functions = polynomials_of(self.chain, measure)
        curves = Curves(self.chain, self.starts, functions, self.method, self._inversion)

        def at(times: Array) -> Answer:
            values, errors = _CURVES[measure.question](curves, times)
            return Answer(values.swapaxes(0, 1), errors.swapaxes(0, 1))

        if measure.question == questions.LEVEL_DEVIATION and self.uses_limits:
            return sharpened_by_limit(at, times_of(measure), self.scenario, measure)
        return within_range(at(times_of(measure)), measure, self.chain)

    def _inversion(self, chain: Chain, transform: Transform, times: ArrayLike) -> Answer:
        return invert_for(chain, transform, times)


class CMESolver(LaplaceSolver):
    """The same transforms, inverted as in the paper: by a concentrated matrix exponential of order 50.

    Two orders of CME can average the same oscillation away and so agree on a wrong value. The error is
    therefore measured against the default inversion.

    Args:
        scenario: The scenario that this instance serves.
    """

    name = "cme"
    automatic = False
    uses_limits = False

    def _inversion(self, chain: Chain, transform: Transform, times: ArrayLike) -> Answer:
        accurate, values = invert_for(chain, transform, times), invert_cme(transform, times)
        return Answer(values, np.abs(values - accurate.values) + accurate.errors)
