"""The solver `generating-function`."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...scenarios import Array, Deviation, LevelDistribution, Measure, Reward, Serves, questions
from ..chain import Chain, Polynomial
from ..cost import Cost
from ..fundamental.equation import Stack
from ..scope import MATRIX_MODELS
from ..solver import Answer, Solver
from ..stationary import MatrixGeometricSolver
from ..transient.cost import resolvent_cost, why_too_slow
from ..transient.curves import Starts
from ..transient.laplace import times_of, within_range
from ..transient.polynomials import polynomials_of
from ..transient.resolvent import Resolvent
from ..transient.settling import sharpened_by_limit
from ..transient.stiff import StiffResolvent
from .contour import ORDER, SPAN, GeneratingFunction, coefficients, first_arcs, uneven_weights
from .epochs import (
    MARKING_QUESTIONS,
    Horizon,
    MarkingProblem,
    discounted,
    mark_every_slot,
    marking_problem,
    stages_of,
    why_no_epochs,
)

FEWEST_NODES = 2000
"""Enough for any chain without a period."""
NODE_BUDGET = 4 * 10**7
"""Over 100 + phases², the nodes that take about a minute."""
COPIES = 4 * ORDER
"""How many times each function is held: at the nodes of one arc, and in the steps from there."""


def at_markings(problem: MarkingProblem, starts: Starts, stages: int | None) -> Answer:
    """The answer at the problem's markings, or with `stages` at random ones."""
    horizons = [Horizon.around(marking, stages) for marking in problem.markings]

    def transform(chance: float, gaps: Stack) -> Stack:
        # Only a marking that succeeds has weight z.
        return chance * _transform(problem.chain, starts, problem.functions, chance * gaps)

    values, errors = np.empty((2, len(starts), len(horizons), len(problem.functions)))
    for chance in {horizon.chance for horizon in horizons}:
        which = [at for at, horizon in enumerate(horizons) if horizon.chance == chance]
        indices = [horizons[at].stages - 1 for at in which]
        values[:, which], errors[:, which] = _coefficients(problem.chain, partial(transform, chance), indices)
    return problem.normalised(Answer(values, errors))


def _at_epochs(solver: Solver, measure: Measure) -> Answer:
    problem = marking_problem(solver.scenario, solver.chain, measure, stages_of(measure))
    return within_range(at_markings(problem, solver.starts, stages_of(measure)), measure, solver.chain)


def _reward(solver: Solver, reward: Reward) -> Answer:
    return _summed(solver, reward, Answer(np.zeros(1), np.zeros(1)), times_of(reward))


def _deviation(solver: Solver, deviation: Deviation) -> Answer:
    stationary = LevelDistribution(name=deviation.name, levels=deviation.levels, phase=deviation.phase)
    long_run = MatrixGeometricSolver(solver.scenario).evaluate(stationary)
    deviation_at = partial(_summed, solver, deviation, long_run)
    return sharpened_by_limit(deviation_at, times_of(deviation), solver.scenario, deviation)


_METHODS: dict[questions.Question | None, Callable[[Solver, Any], Answer]] = {
    **dict.fromkeys(MARKING_QUESTIONS, _at_epochs),
    questions.MEAN_REWARD: _reward,
    questions.LEVEL_DEVIATION: _deviation,
}


class GeneratingFunctionSolver(Solver):
    """Exact values at a slot, a marking or a customer, and sums over slots, for all starts at once.

    With M the marked transitions and m their rate, the values of f at markings 1, 2, ... are the coefficients
    of (-(Q - (1 - z) M))⁻¹ m f. That is the resolvent of a QBD with complex blocks.

    Args:
        scenario: The scenario that this instance serves.
    """

    name = "generating-function"
    serves = Serves(MATRIX_MODELS, _METHODS.keys())

    def why_not(self, measure: Measure) -> str | None:
        return why_no_epochs(self.scenario, measure) or why_too_slow(self.scenario, self.cost(measure))

    def cost(self, measure: Measure) -> Cost:
        epochs = np.array([max(at, 1) for at in measure.ats if at is not None], dtype=float)
        # Fixed epochs within a factor SPAN share a circle, and each random one has its own.
        stages = stages_of(measure) or math.inf
        fixed = SPAN ** np.unique(np.log(epochs[epochs <= stages]) // np.log(SPAN) + 1)
        indices = [*fixed, *[stages] * np.count_nonzero(epochs > stages)]
        nodes = sum(ORDER * (len(first_arcs(index)) + 1) for index in indices)
        return resolvent_cost(self.scenario, measure, len(indices), nodes, COPIES)

    def evaluate(self, measure: Measure) -> Answer:
        return _METHODS[measure.question](self, measure)


def _summed(solver: Solver, measure: Measure, less: Answer, slots: Array) -> Answer:
    """The sum over slots 0 to t - 1, `less` a constant in each. It is coefficient t of z F(z) / (1 - z)."""
    chain = mark_every_slot(solver.chain)
    functions = [*polynomials_of(chain, measure), chain.constant(lambda regime: np.ones(regime.phases))]

    def summed(gaps: Stack) -> Stack:
        curves, mass, probe = np.split(_transform(chain, solver.starts, functions, gaps), [-2, -1], axis=-1)
        gap = gaps[:, None, None]
        # Dividing by the computed mass in place of 1 / (1 - z) cancels the rounding of that pole.
        return np.concatenate([(curves / mass - less.values) * (1 - gap) / gap**2, probe], axis=-1)

    values, errors = _coefficients(chain, summed, [int(slot) for slot in slots])
    elapsed = slots[:, None]
    return Answer(values * (elapsed > 0), errors * (elapsed > 0) + elapsed * less.errors)


def _transform(chain: Chain, starts: Starts, functions: list[Polynomial], gaps: Stack) -> Stack:
    """The generating functions, with shape (nodes, starts, functions + 1): `_period_probe` comes last."""
    if chain.signed:
        resolvent = Resolvent(discounted(chain, gaps), 0)
    else:
        resolvent = StiffResolvent(chain, gaps, by_marking=True)
    return resolvent.apply(starts, [*functions, _period_probe(chain, starts)])


def _coefficients(chain: Chain, transform: GeneratingFunction, indices: list[int]) -> Answer:
    """Those of a `_transform`, with shape (starts, indices, functions)."""
    phases = max(regime.phases for regime in chain.regimes)
    most_nodes = max(FEWEST_NODES, NODE_BUDGET // (100 + phases**2))
    values, errors = coefficients(transform, indices, most_nodes, subtracts=chain.signed)
    return Answer(values[..., :-1].swapaxes(0, 1), errors[..., :-1].swapaxes(0, 1))


def _period_probe(chain: Chain, starts: Starts) -> Polynomial:
    """Uneven weights on the phases of the starts' levels.

    A period makes its generating function rough over a wide arc, and so steers the nodes there. For a level
    far from the start, the same period can be one narrow peak that falls between them.
    """
    near = {level for level, _ in starts}
    cuts = {*chain.thresholds, *near, *(level + 1 for level in near if level != chain.top)}
    return [
        (level, np.outer([level in near, 0.0, 0.0], uneven_weights(chain.regime(level).phases)))
        for level in sorted(cuts)
    ]
