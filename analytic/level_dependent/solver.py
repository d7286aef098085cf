"""The solver `level-dependent`: the long run of a QBD with `per_level`."""

import numpy as np

from ...scenarios import (
    QBD,
    Array,
    Feature,
    Function,
    Measure,
    Reward,
    Scenario,
    Serves,
    StateMeasure,
    questions,
)
from ...scenarios.spec.models.entries import by_move
from ..chain import Blocks
from ..cost import QUICK, Cost
from ..distributions.observation import Observed, Weights
from ..distributions.statistics import statistic
from ..distributions.variables import Count
from ..solver import Answer, Solver
from ..truncation.budget import Budget
from ..truncation.matrices import ROUNDING
from .distribution import CutDistribution, level_dependent_distribution
from .tail_bound import LinearGrowth

FLOOR = 1e-40
"""The probability that may lie above the cut. Under a tail that falls fast, few more levels buy it."""
CUT_MARGIN = 2
"""Above the cut, a function is at most this many times the size of its terms at the cut, times level²."""


class LevelDependentSolver(Solver):
    """Level reduction, up to a cut that a Lyapunov bound on the tail chooses."""

    name = "level-dependent"
    serves = Serves(
        {Feature.CONTINUOUS_TIME, Feature.BLOCKS, Feature.PER_LEVEL},
        questions.OF_THE_STATE | questions.every_statistic_of(questions.LEVEL) | {questions.MEAN_REWARD},
    )

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._found: CutDistribution | None = None

    def why_not(self, measure: Measure) -> str | None:
        if Feature.PER_LEVEL not in self.scenario.model.features:
            return "does not serve a model without per_level"
        return "the measure is not stationary" if measure.from_starts else None

    def cost(self, measure: Measure) -> Cost:
        """The cut shows only on the way. Each stage is priced, and declined, before it begins."""
        return Cost(QUICK)

    def remark(self) -> str | None:
        if self._found is None or not self._found.beyond:
            return None
        cut, beyond = self._found.cut, self._found.beyond
        return f"cut the chain at level {cut:,}, above which lies at most {beyond:.0e}"

    def evaluate(self, measure: Measure) -> Answer:
        found = self._found = self._found or self._solve()
        if isinstance(measure, Reward):
            rising = np.concatenate([self._blocks(level).up.sum(axis=1) for level in range(found.cut + 1)])
            column = sum(map(self._tabulated, measure.rates()), measure.per_arrival * rising)
            return self._expected(column[:, None], measure.rates(), abs(measure.per_arrival) * rising.max())
        if isinstance(measure, StateMeasure):
            functions = measure.functions()
            return self._expected(np.column_stack([self._tabulated(one) for one in functions]), functions)
        level = Count(found.levels.astype(float), np.inf if self._model.top is None else self._model.top)
        return statistic(
            Observed(level, Weights(found.probabilities, found.errors, found.beyond), 1), measure
        )

    @property
    def _model(self) -> QBD:
        assert isinstance(self.scenario.model, QBD)
        return self.scenario.model

    def _solve(self) -> CutDistribution:
        model, growth = self._model, None
        # A high top is cut too, if the entry under it is long.
        entry = model.levels[-1] if model.top is None else model.entry(max(model.top - 1, 0))
        if model.top is None or model.top > entry.first + 2:
            first, slopes = entry.first + 1, by_move(entry.per_level)
            down, local, up = (slopes.get(move, 0 * entry.local) for move in (-1, 0, 1))
            growth = LinearGrowth(first, self._blocks(first), Blocks(down=down, local=local, up=up))
        budget = Budget(self.allowance)
        return level_dependent_distribution(
            self._blocks, top=model.top, growth=growth, floor=FLOOR, budget=budget
        )

    def _blocks(self, level: int) -> Blocks:
        model, blocks = self._model, self._model.blocks(level)

        def filled(move: int) -> Array:
            exists = level + move >= 0 and level + move != (np.inf if model.top is None else model.top + 1)
            return np.zeros((len(blocks[0]), model.phases(level + move) if exists else 0))

        down, up = (blocks[move] if move in blocks else filled(move) for move in (-1, 1))
        return Blocks(down=down, local=blocks[0], up=up)

    def _tabulated(self, function: Function) -> Array:
        assert self._found
        levels, values = self._found.levels, np.zeros(len(self._found.levels))
        phases, most = np.arange(len(levels)) - np.searchsorted(levels, levels), self._model.most_phases()
        for piece in function:
            within = levels >= piece.first
            rows = piece.coefficients(max(piece.widths, default=most))
            powers = levels[within].astype(float) ** np.arange(3)[:, None]
            values[within] = (rows[:, np.minimum(phases[within], rows.shape[1] - 1)] * powers).sum(axis=0)
        return values

    def _expected(self, columns: Array, functions: list[Function], events: float = 0.0) -> Answer:
        assert self._found
        probabilities, errors, _, beyond = self._found
        cut = float(self._found.cut)
        sizes = [
            np.abs(one.constant).max() + cut * np.abs(one.linear).max() + cut**2 * np.abs(one.quadratic).max()
            for function in functions
            for one in function
        ]
        neglected = CUT_MARGIN * beyond * (events + sum(sizes))
        return Answer(
            probabilities @ columns, (errors + ROUNDING * probabilities) @ np.abs(columns) + neglected
        )
