"""The solver `banded-qbd`. Taken as many levels at a time as its longest jump, a banded chain is a QBD.

The QBD's level is the number of the group. Its phases are those of the group's levels, side by side. Each
measure is restated on these, and goes to the solver that would answer it for any QBD.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...scenarios import (
    QBD,
    Array,
    Banded,
    Deviation,
    Feature,
    FirstPassage,
    Function,
    Levels,
    Measure,
    Piece,
    Reward,
    Scenario,
    Serves,
    Start,
    StateMeasure,
    features,
    piece_at,
    questions,
)
from ...scenarios.spec.measures.state import StateFunctions
from ..blocks import chain_of, chain_starts
from ..chain import Chain
from ..cost import MULTIPLICATIONS_PER_SECOND, Cost
from ..discrete import GeneratingFunctionSolver
from ..solver import LONG_RUN_PRODUCTS, TRANSIENT_PRODUCTS, Answer, Solver
from ..stationary import CensoringSolver, MatrixGeometricSolver
from ..stationary.passage import passage_times
from ..transient import LaplaceSolver
from .rewards import reward_functions

MOST_PHASES = 600
"""Of a group."""
MOST_FOR_TRANSIENTS = 100
REGIMES = 4
"""About how many each entry makes."""


def why_not_grouped(model: Banded, most: int = MOST_PHASES) -> str | None:
    """Why the groups of `model` are too large for dense blocks, or None."""
    phases = model.width * model.most_phases()
    return f"a group of levels has {phases:,} phases, and may have {most}" if phases > most else None


class Grouped:
    """The `scenario` of a banded chain, restated on its groups of levels. The measures stay as they are."""

    def __init__(self, banded: Scenario) -> None:
        assert isinstance(banded.model, Banded)
        self.model, self.width = banded.model, banded.model.width
        entries = [
            Levels(first=number, down=down if down.size else None, local=local, up=up if up.size else None)
            for number, (down, local, up) in self.model.grouped_blocks().items()
        ]
        self.qbd = QBD(levels=tuple(entries), time=self.model.time)
        starts = tuple(self._start(start) for start in banded.starts)
        self.scenario = banded.model_copy(update={"model": self.qbd, "starts": starts})

    def places(self, level: int, phase: int | None = None) -> tuple[int, list[int]]:
        """The group of `level`, and where in it that level's phases lie, or its one `phase` if it has it."""
        first = self.model.group(level // self.width).get(level)
        phases = range(0 if first is None else self.model.phases(level))
        return level // self.width, [(first or 0) + one for one in phases if phase in (None, one + 1)]

    def function(self, functions: Sequence[Function]) -> Function:
        """The sum of functions of the banded chain's state."""
        changes = {piece.first // self.width + step for one in functions for piece in one for step in (0, 1)}
        pieces = []
        for number in sorted(changes | {entry.first for entry in self.qbd.levels}):
            columns = []
            for level in self.model.group(number):
                # The level is width × number + height. Expand each power of it in the number.
                height, w = level % self.width, self.width
                powers = np.array([[1, height, height**2], [0, w, 2 * w * height], [0, 0, w**2]])
                own = [piece_at(one, level).coefficients(self.model.phases(level)) for one in functions]
                columns.append(powers @ np.sum(own, axis=0))
            if columns:
                constant, linear, quadratic = np.hstack(columns)
                pieces.append(Piece(first=number, constant=constant, linear=linear, quadratic=quadratic))
        return tuple(pieces)

    def aimed_at(self, level: int, measure: FirstPassage) -> tuple[Chain, FirstPassage]:
        """The QBD's chain on which measures see the target as phase 1 of its group, and the passage there."""
        (number, places), chain = self.places(level, measure.phase), self._chain
        regimes = [replace(one, labels=1 - np.isin(np.arange(one.phases), places)) for one in chain.regimes]
        return replace(chain, regimes=tuple(regimes)), FirstPassage(
            name=measure.name, levels=(number,), phase=1
        )

    def passage_times(self, measure: FirstPassage) -> Array:
        """By start and target, the mean times, which may be infinite."""
        aims = (self.aimed_at(level, measure) for level in measure.levels)
        return np.hstack([passage_times(chain, chain_starts(self.scenario), one) for chain, one in aims])

    @cached_property
    def _chain(self) -> Chain:
        return chain_of(self.qbd)

    def _start(self, start: Start) -> Start:
        number, places = self.places(int(np.squeeze(start.level)))
        phase = np.zeros(self.qbd.phases(number))
        phase[places] = start.block_phase()
        return Start(name=start.name, level=number, phase=phase)


class BandedQBDSolver(Solver):
    """Re-blocking: the long run, transients, rewards, deviations and mean passage times of a banded chain."""

    name = "banded-qbd"
    serves = Serves(
        features.BOTH_TIMES | {Feature.BANDED},
        questions.OF_THE_STATE
        | {questions.MEAN_REWARD, questions.LEVEL_DEVIATION, questions.MEAN_PASSAGE_TIME},
    )

    def why_not(self, measure: Measure) -> str | None:
        return why_not_grouped(self._model, MOST_PHASES if measure.ats == (None,) else MOST_FOR_TRANSIENTS)

    def cost(self, measure: Measure) -> Cost:
        products = LONG_RUN_PRODUCTS if measure.ats == (None,) else TRANSIENT_PRODUCTS
        phases, regimes = self._model.width * self._model.most_phases(), REGIMES * len(self._model.levels)
        return Cost(products * regimes * phases**3 / MULTIPLICATIONS_PER_SECOND)

    def evaluate(self, measure: Measure) -> Answer:
        methods: dict[Any, Callable[[Any], Answer]] = {
            **dict.fromkeys(questions.OF_THE_STATE, self._of_the_state),
            questions.MEAN_REWARD: self._reward,
            questions.LEVEL_DEVIATION: self._deviation,
            questions.MEAN_PASSAGE_TIME: self._passage,
        }
        return methods[measure.question](measure)

    @property
    def _model(self) -> Banded:
        assert isinstance(self.scenario.model, Banded)
        return self.scenario.model

    @cached_property
    def _grouped(self) -> Grouped:
        return Grouped(self.scenario)

    @cached_property
    def _solvers(self) -> tuple[Solver, Solver, Solver]:
        """For the long run, for times, and for deviations to infinity."""
        timed = GeneratingFunctionSolver if self._model.discrete else LaplaceSolver
        scenario = self._grouped.scenario
        return MatrixGeometricSolver(scenario), timed(scenario), CensoringSolver(scenario)

    def _on_the_qbd(self, measure: Any) -> Array:
        stationary, timed, censoring = self._solvers
        solver = timed if measure.at else censoring if measure.from_starts else stationary
        return np.array(np.broadcast_arrays(*solver.evaluate(measure)))

    def _of_the_state(self, measure: StateMeasure) -> Answer:
        columns = tuple(self._grouped.function([one]) for one in measure.functions())
        restated = StateFunctions(name=measure.name, at=measure.at, stages=measure.stages, columns=columns)
        return Answer(*self._on_the_qbd(restated))

    def _reward(self, reward: Reward) -> Answer:
        function = self._grouped.function(reward_functions(self._model, reward))
        return Answer(*self._on_the_qbd(Reward(name=reward.name, at=reward.at, function=function)))

    def _deviation(self, measure: Deviation) -> Answer:
        total = np.zeros((2, *self.scenario.shape(measure)))
        for column, level in enumerate(measure.levels):
            number, places = self._grouped.places(level, measure.phase)
            for place in places:
                of_one_phase = measure.replace(levels=[number], phase=place + 1)
                total[..., column] += self._on_the_qbd(of_one_phase)[..., 0]
        return Answer(*total)

    def _passage(self, measure: FirstPassage) -> Answer:
        found = []
        for level in measure.levels:
            solver = CensoringSolver(self._grouped.scenario)
            solver.chain, passage = self._grouped.aimed_at(level, measure)
            found.append(solver.evaluate(passage))
        return Answer(*np.concatenate(found, axis=-1))
