"""The solver `generating-function`."""

from functools import partial

import numpy as np

from ...scenarios import (
    Deviation,
    LevelDistribution,
    Measure,
    Reward,
    Serves,
    StateMeasure,
    WaitMeasure,
    questions,
)
from ..blocks import why_no_chain
from ..chain import Chain, Polynomial
from ..fundamental.equation import Stack
from ..scope import MATRIX_MODELS
from ..solver import Answer, Solver
from ..stationary import MatrixGeometricSolver
from ..transient import Resolvent
from ..transient.curves import Starts
from .contour import coefficients
from .epochs import Horizon, Question, discounted, mark_every_slot, question, why_no_question


class GeneratingFunctionSolver(Solver):
    """Exact values at a slot, a marking or a customer, and sums over slots, for all starts at once.

    With M the marked transitions and m their rate, the values of f at markings 1, 2, ... are the coefficients
    of (-(Q - (1 - z) M))⁻¹ m f. That is the resolvent of a QBD with complex blocks.
    """

    name = "generating-function"
    serves = Serves(
        MATRIX_MODELS,
        questions.OF_THE_STATE | questions.OF_THE_WAIT | {questions.MEAN_REWARD, questions.LEVEL_DEVIATION},
    )

    def why_not(self, measure: Measure) -> str | None:
        if isinstance(measure, Reward | Deviation) and measure.at:
            return why_no_chain(self.scenario.model) if self.scenario.model.discrete else "time is continuous"
        return why_no_question(self.scenario, measure)

    def evaluate(self, measure: Measure) -> Answer:
        if isinstance(measure, Reward | Deviation):
            return self._summed(measure)
        assert isinstance(measure, StateMeasure | WaitMeasure)
        asked = question(self.scenario, self.chain, measure, measure.stages)
        return at_markings(asked, self.starts, measure.stages)

    def _summed(self, measure: Reward | Deviation) -> Answer:
        """The sum over slots 0 to t - 1 is coefficient t of z F(z) / (1 - z)."""
        chain, slots = mark_every_slot(self.chain), [int(at) for at in measure.at or ()]
        if isinstance(measure, Reward):
            functions, limit = [chain.reward_rate(measure)], Answer(np.zeros(1), np.zeros(1))
        else:
            functions = [chain.polynomial(function) for function in measure.functions()]
            stationary = LevelDistribution(name=measure.name, levels=measure.levels, phase=measure.phase)
            limit = MatrixGeometricSolver(self.scenario).evaluate(stationary)
        functions.append(chain.constant(lambda regime: np.ones(regime.phases)))

        def summed(gaps: Stack) -> Stack:
            both, gap = _transform(chain, self.starts, functions, gaps), gaps[:, None, None]
            # Dividing by the computed total in place of 1 / (1 - z) cancels the rounding of that pole.
            centred = both[..., :-2] / both[..., -2:-1] - limit.values
            return np.concatenate([centred * (1 - gap) / gap**2, both[..., -1:]], axis=-1)

        values, errors = (
            part[..., :-1].swapaxes(0, 1) for part in coefficients(summed, slots, _most_nodes(chain))
        )
        elapsed = np.array(slots)[:, None]
        return Answer(values * (elapsed > 0), errors * (elapsed > 0) + elapsed * limit.errors)


def at_markings(asked: Question, starts: Starts, stages: int | None) -> Answer:
    """The answer at the question's markings, or with `stages` at random ones."""
    horizons = [Horizon.around(marking, stages) for marking in asked.markings]

    def transform(chance: float, gaps: Stack) -> Stack:
        # Only a marking that succeeds has weight z.
        return chance * _transform(asked.chain, starts, asked.functions, chance * gaps)

    values, errors = np.empty((2, len(horizons), len(starts), len(asked.functions) + 1))
    for chance in {horizon.chance for horizon in horizons}:
        which = [at for at, horizon in enumerate(horizons) if horizon.chance == chance]
        indices = [horizons[at].stages - 1 for at in which]
        values[which], errors[which] = coefficients(
            partial(transform, chance), indices, _most_nodes(asked.chain)
        )
    return asked.finish(Answer(values[..., :-1].swapaxes(0, 1), errors[..., :-1].swapaxes(0, 1)))


def _transform(chain: Chain, starts: Starts, functions: list[Polynomial], gaps: Stack) -> Stack:
    """The generating functions, with shape (nodes, starts, functions + 1): a probe comes last."""
    return Resolvent(discounted(chain, gaps), 0).apply(starts, [*functions, _probe(chain, starts)])


def _most_nodes(chain: Chain) -> int:
    """About a minute's worth, but always enough for a chain without a period."""
    return max(2000, 4 * 10**7 // (100 + max(regime.phases for regime in chain.regimes) ** 2))


def _probe(chain: Chain, starts: Starts) -> Polynomial:
    """Uneven weights on the phases of the starts' levels.

    A period makes its generating function rough over a wide arc, and so steers the nodes there. For a level
    far from the start, the same period can be one narrow peak that falls between them.
    """
    near = {level for level, _ in starts}
    cuts = {*chain.thresholds, *near, *(level + 1 for level in near if level != chain.top)}
    return [
        (level, np.outer([level in near, 0.0, 0.0], np.sin(1.0 + np.arange(chain.regime(level).phases) ** 2)))
        for level in sorted(cuts)
    ]
