"""The solvers that censor levels, and their error estimate."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial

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
from ..chain import Chain, Regime
from ..fundamental.equation import EPS
from ..scope import MATRIX_MODELS, STATIONARY_QUESTIONS
from ..solver import Answer, Solver
from .censored import KILLING
from .distribution import SMALLEST, StationaryDistribution
from .passage import deviations, passage_times, require_finite
from .waiting import Waiting

NUDGE = 8 * EPS
"""The relative change of every rate in a trial: above the rounding of the data and of the method."""
SIGNED_NUDGE = 64 * EPS
"""The same where sums can cancel."""


class _Trial:
    """The chain as given (`sign` 0), or with its load nudged up or down and its other rates at random."""

    def __init__(self, chain: Chain, sign: int) -> None:
        self.sign, self.blur = sign, 2.0**sign
        self.nudge = SIGNED_NUDGE if chain.signed else NUDGE
        self._rng = np.random.default_rng(2 * abs(sign) + (sign < 0))
        self.chain = replace(chain, regimes=tuple(map(self._nudged, chain.regimes))) if sign else chain

    @cached_property
    def stationary(self) -> StationaryDistribution:
        return StationaryDistribution(self.chain, KILLING * self.blur)

    def _nudged(self, regime: Regime) -> Regime:
        def nudge(block: Array, direction: int) -> Array:
            return block * (1 + self.nudge * (direction + self._rng.uniform(-1, 1, block.shape)))

        down, up = nudge(regime.down, -self.sign), nudge(regime.up, self.sign)
        return replace(regime, down=down, local=nudge(regime.local, 0), up=up)


_Method = Callable[[_Trial], Sequence[Array] | Array]
"""Gives two rows: a measure's values, and the size of the terms that were added up to give them."""


class _CensoringSolver(Solver):
    """The method is direct, so its error is rounding, magnified by the model's sensitivity.

    More runs on nudged rates measure both.
    """

    def evaluate(self, measure: Measure) -> Answer:
        method = self._method(measure)
        values, magnitudes = method(self._trials(0))
        changes = [method(self._trials(sign))[0] - values for sign in (1, -1)]
        if self._needs_more_trials(*changes):
            changes += [method(self._trials(sign))[0] - values for sign in (2, -2)]
        spread = np.abs(changes).max(axis=0)
        shape = self.scenario.shape(measure)
        errors = 4 * spread + 64 * EPS * np.abs(magnitudes) + SMALLEST
        if isinstance(measure, FirstPassage) and (spread > np.abs(values) / 100).any():
            raise ConvergenceError("rounding decides the mean passage time; a target may be out of reach")
        return Answer(np.reshape(values, shape), np.reshape(errors, shape))

    @abstractmethod
    def _method(self, measure: Measure) -> _Method:
        """How a trial answers `measure`."""

    def _needs_more_trials(self, raised: Array, lowered: Array) -> bool:
        """Where terms cancel, rounding can outweigh the nudge, and two trials too often round alike.

        Changes that mirror each other show that the nudge prevails.
        """
        return self.chain.signed and bool((np.abs(raised + lowered) > np.abs(raised) / 10).any())

    @cached_property
    def _trials(self) -> Callable[[int], _Trial]:
        return cache(partial(_Trial, self.chain))


class MatrixGeometricSolver(_CensoringSolver):
    """Stationary measures: G and R above the last threshold, and censored runs of levels below it."""

    name = "matrix-geometric"
    serves = Serves(MATRIX_MODELS, STATIONARY_QUESTIONS)

    def why_not(self, measure: Measure) -> str | None:
        return "the measure is not stationary" if measure.from_starts else why_no_chain(self.scenario.model)

    def _method(self, measure: Measure) -> _Method:
        if isinstance(measure, WaitingTime | MeanWaitingTime):
            return partial(self._waits, measure)
        if isinstance(measure, LossProbability):
            return self._loss
        if isinstance(measure, Reward):
            polynomials = [self.chain.reward_rate(measure)]
        else:
            assert isinstance(measure, StateMeasure)
            polynomials = [self.chain.polynomial(function) for function in measure.functions()]
        return lambda trial: trial.stationary.integrals(polynomials)

    def _loss(self, trial: _Trial) -> Array:
        lost, admitted = (
            self.chain.constant(lambda one: one.lost),
            self.chain.constant(lambda one: one.admitted),
        )
        rates = trial.stationary.integrals([lost, admitted])
        return rates[:, :1] / rates[0].sum()

    def _waits(self, measure: WaitingTime | MeanWaitingTime, trial: _Trial) -> Sequence[Array]:
        queue = self.scenario.model
        assert isinstance(queue, Queue)
        waiting = Waiting(queue, trial.stationary)
        if isinstance(measure, MeanWaitingTime):
            mean = np.array([waiting.mean()])
            return mean, mean * queue.servers
        # A nudge of the time stands for one of the rates at which the line moves.
        stretch = 1 if queue.discrete else 1 + trial.nudge * trial.sign
        values = 1 - np.array([waiting.survival(x * stretch) for x in measure.x])
        return values if queue.signed else values.clip(0, 1), np.ones_like(values)


class CensoringSolver(_CensoringSolver):
    """Mean first passage times, and deviations up to infinity, at any load."""

    name = "censoring"
    serves = Serves(MATRIX_MODELS, {questions.MEAN_PASSAGE_TIME, questions.LEVEL_DEVIATION})

    def why_not(self, measure: Measure) -> str | None:
        if measure.ats != (None,):
            return "it gives deviations only up to infinity"
        return why_no_chain(self.scenario.model)

    def _method(self, measure: Measure) -> _Method:
        return partial(self._values, measure)

    def _needs_more_trials(self, raised: Array, lowered: Array) -> bool:
        return True  # a deviation is a difference in any model

    def _values(self, measure: Measure, trial: _Trial) -> Sequence[Array]:
        if isinstance(measure, Deviation):
            values = deviations(trial.stationary, self.starts, measure, trial.blur)
            # A deviation is a difference, so a zero among larger neighbours is no more exact than they are.
            return values, np.abs(values).max(axis=0)
        assert isinstance(measure, FirstPassage)
        times = passage_times(trial.chain, self.starts, measure, trial.blur)
        require_finite(times, self.scenario, measure)
        return times, times
