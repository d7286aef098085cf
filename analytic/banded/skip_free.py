"""The solver `skip-free`: the long run of a chain of M/G/1 or GI/M/1 type."""

from functools import cache, cached_property

import numpy as np

from ...scenarios import Array, Banded, Feature, Measure, Reward, Serves, StateMeasure, features, questions
from ..cost import MULTIPLICATIONS_PER_SECOND, Cost
from ..distributions.levels import LevelCount, RecursiveLevels
from ..distributions.spread import Spread, nudged, spread_of
from ..distributions.statistics import statistic
from ..load import closed_phase_classes
from ..skip_free import skip_free_stationary
from ..solver import Answer, Solver
from .rewards import reward_functions

TRIALS = 3
LOAD_NUDGE = 8
"""The roundings by which a trial moves the rates up. Near load 1 that is what decides the error."""
MOST_BOUNDARY_STATES = 2000
PRODUCTS = 300
"""For each block, over all trials."""


class SkipFreeSolver(Solver):
    """G and Ramaswami's recursion, or R. The cost is linear in the longest jump."""

    name = "skip-free"
    serves = Serves(
        features.BOTH_TIMES | {Feature.BANDED},
        questions.OF_THE_STATE | questions.every_statistic_of(questions.LEVEL) | {questions.MEAN_REWARD},
    )

    def why_not(self, measure: Measure) -> str | None:
        model, moves = self._model, [step.move for step in self._model.levels[-1].steps]
        if measure.from_starts:
            return "the measure is not stationary"
        if model.top is not None or (min(moves) < -1 and max(moves) > 1):
            return "the chain is not of M/G/1 or GI/M/1 type: it is finite, or jumps both ways"
        if len(closed_phase_classes(model)) > 1:
            return "the phases of the repeating levels have several closed classes"
        too_many = (self._repeats_from + 1) * model.most_phases() > MOST_BOUNDARY_STATES
        return f"the boundary has over {MOST_BOUNDARY_STATES:,} states" if too_many else None

    def cost(self, measure: Measure) -> Cost:
        entries = (self._model.width + 2) * self._model.most_phases() ** 2
        return Cost(
            PRODUCTS * entries * self._model.most_phases() / MULTIPLICATIONS_PER_SECOND, 200 * entries
        )

    def evaluate(self, measure: Measure) -> Answer:
        if isinstance(measure, Reward):
            functions = reward_functions(self._model, measure)
            sums = [np.sum([levels.expectation(one) for one in functions], axis=0) for levels in self._trials]
            return spread_of([Answer(*one) for one in sums])
        if isinstance(measure, StateMeasure):
            found = [[levels.expectation(one) for one in measure.functions()] for levels in self._trials]
            return spread_of([Answer(*np.transpose(one)) for one in found])
        return statistic(Spread([LevelCount(levels) for levels in self._trials]), measure)

    @property
    def _model(self) -> Banded:
        assert isinstance(self.scenario.model, Banded)
        return self.scenario.model

    @cached_property
    def _repeats_from(self) -> int:
        return self._model.thresholds()[-1]

    @cached_property
    def _trials(self) -> list[RecursiveLevels]:
        return [self._trial(trial) for trial in range(TRIALS)]

    def _trial(self, trial: int) -> RecursiveLevels:
        @cache
        def blocks(level: int) -> dict[int, Array]:
            given = self._model.blocks(level).items()
            return with_diagonal({move: nudged(one, trial, LOAD_NUDGE * (move > 0)) for move, one in given})

        return RecursiveLevels(skip_free_stationary(blocks, self._repeats_from), self._model.most_phases())


def with_diagonal(blocks: dict[int, Array]) -> dict[int, Array]:
    """The blocks of a level in generator form: the diagonal is minus the sum of the rest of its row."""
    moves = blocks | {0: blocks[0] - np.diag(blocks[0].diagonal())}
    return moves | {0: moves[0] - np.diag(np.sum([block.sum(axis=1) for block in moves.values()], axis=0))}
