"""The solvers `matrix-geometric` and `censoring`."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...scenarios import (
    Array,
    ConvergenceError,
    Deviation,
    FirstPassage,
    LossProbability,
    MeanWaitingTime,
    Measure,
    Queue,
    Reward,
    Serves,
    StateMeasure,
    WaitingTime,
    questions,
)
from ..blocks import why_no_chain
from ..scope import MATRIX_MODELS, STATIONARY_QUESTIONS
from ..solver import Answer, Solver
from .distribution import SMALLEST
from .passage import deviations, passage_times, require_finite
from .trials import SAFETY, Method, Trial, Trials
from .waiting import Waiting

WORST_SPREAD = 0.01
"""If a nudge moves a passage time by more than this share, the time is not known to be finite."""


class _ByTrials(Solver):
    @cached_property
    def _trials(self) -> Trials:
        return Trials(self.chain)

    def _on_grid(self, measure: Measure, answer: Answer) -> Answer:
        return Answer(*(np.reshape(part, self.scenario.shape(measure)) for part in answer))


class MatrixGeometricSolver(_ByTrials):
    """Stationary measures: G and R above the last threshold, and censored runs of levels below it."""

    name = "matrix-geometric"
    serves = Serves(MATRIX_MODELS, STATIONARY_QUESTIONS)

    def why_not(self, measure: Measure) -> str | None:
        return "the measure is not stationary" if measure.from_starts else why_no_chain(self.scenario.model)

    def evaluate(self, measure: Measure) -> Answer:
        return self._on_grid(
            measure, self._trials.stationary_answer(_STATIONARY[measure.question](self, measure))
        )


class CensoringSolver(_ByTrials):
    """Mean first passage times, and deviations up to infinity, at any load."""

    name = "censoring"
    serves = Serves(MATRIX_MODELS, {questions.MEAN_PASSAGE_TIME, questions.LEVEL_DEVIATION})

    def why_not(self, measure: Measure) -> str | None:
        if measure.ats != (None,):
            return "it gives deviations only up to infinity"
        return why_no_chain(self.scenario.model)

    def evaluate(self, measure: Measure) -> Answer:
        methods = {questions.MEAN_PASSAGE_TIME: self._passage, questions.LEVEL_DEVIATION: self._deviation}
        return self._on_grid(measure, methods[measure.question](measure))  # pyright: ignore[reportArgumentType]

    def _passage(self, measure: FirstPassage) -> Answer:
        def method(trial: Trial) -> Sequence[Array]:
            times = passage_times(trial.chain, self.starts, measure, trial.blur)
            require_finite(times, self.scenario, measure)
            return times, times

        values, errors = self._trials.answer(method, cancels=True)
        if (errors > SAFETY * WORST_SPREAD * np.abs(values) + 2 * SMALLEST).any():
            raise ConvergenceError("rounding decides the mean passage time; a target may be out of reach")
        return Answer(values, errors)

    def _deviation(self, measure: Deviation) -> Answer:
        def method(trial: Trial) -> Sequence[Array]:
            values = deviations(trial.stationary, self.starts, measure, trial.blur)
            # A deviation is a difference, so a zero among larger neighbours is no more exact than they are.
            return values, np.abs(values).max(axis=0)

        return self._trials.answer(method, cancels=True)


def _of_the_state(solver: Solver, measure: StateMeasure) -> Method:
    polynomials = [solver.chain.polynomial(function) for function in measure.functions()]
    return lambda trial: trial.stationary.integrals(polynomials)


def _reward(solver: Solver, measure: Reward) -> Method:
    rate = solver.chain.reward_rate(measure)
    return lambda trial: trial.stationary.integrals([rate])


def _loss(solver: Solver, measure: LossProbability) -> Method:
    flows = [solver.chain.constant(lambda one: one.lost), solver.chain.constant(lambda one: one.admitted)]

    def method(trial: Trial) -> Array:
        rates = trial.stationary.integrals(flows)
        return rates[:, :1] / rates[0].sum()

    return method


def _mean_wait(solver: Solver, measure: MeanWaitingTime) -> Method:
    def method(trial: Trial) -> Sequence[Array]:
        waiting = _waiting(solver, trial)
        mean = np.array([waiting.mean()])
        return mean, mean * waiting.queue.servers  # the number waiting is the level less the servers

    return method


def _wait_distribution(solver: Solver, measure: WaitingTime) -> Method:
    def method(trial: Trial) -> Array:
        # A nudge of the time stands for one of the rates at which the line moves.
        stretch = 1 if solver.chain.discrete else 1 - trial.nudge.load
        waiting = _waiting(solver, trial)
        return np.transpose([waiting.distribution(x * stretch) for x in measure.x])

    return method


def _waiting(solver: Solver, trial: Trial) -> Waiting:
    assert isinstance(solver.scenario.model, Queue)
    return Waiting(solver.scenario.model, trial.stationary)


_STATIONARY: dict[object, Callable[[Solver, Any], Method]] = {
    **dict.fromkeys(questions.OF_THE_STATE, _of_the_state),
    questions.MEAN_REWARD: _reward,
    questions.LOSS_PROBABILITY: _loss,
    questions.MEAN_WAIT: _mean_wait,
    questions.WAIT_DISTRIBUTION: _wait_distribution,
}
