"""Measures: what is asked of a model.

A measure's points form a grid of starts × `ats` × `xs`. An axis that does not apply holds just None.
"""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from ..errors import ScenarioError
from ..fields.arrays import Count, Name, Number, Positive
from ..fields.lists import AnyLevels, Counts, PlainLevels, Times, VectorLevel
from ..fields.record import Record, by_kind
from . import questions
from .functions import Function, Piece, Pieces, indicator, proportional
from .questions import Question

X = int | float | str | None


class BaseMeasure(Record):
    """What all measures share.

    Probabilities are judged by `atol` and other quantities by `rtol`. A measure that states only the other
    of the two is judged by that one.
    """

    name: Name
    atol: Positive | None = None
    rtol: Positive | None = None

    question: ClassVar[Question | None] = None
    """The statistic and the quantity that this kind of measure spells."""
    probability: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # A new kind must state its own question, or it would get the answer to its parent's.
        if "kind" in vars(cls).get("__annotations__", {}) and "question" not in vars(cls):
            cls.question = None

    @property
    def ats(self) -> tuple[float | None, ...]:
        """The column `at`: times, or the numbers of customers or markings."""
        return (None,)

    @property
    def xs(self) -> tuple[X, ...]:
        """The column `x`."""
        return (None,)

    @property
    def from_starts(self) -> bool:
        """Whether the measure is reported for every start."""
        return self.ats != (None,)

    @property
    def long_run(self) -> bool:
        """Whether the measure needs the stationary distribution."""
        return not self.from_starts


class StateMeasure(BaseMeasure):
    """The expected value of functions of the state: stationary, `at` times, or at the n-th of `markings`.

    Epochs count from time 0, and the state at a marking is the one that the marked transition leaves. With
    `stages = k` the n-th marking gives way to a random one, negative binomial with min(k, n) stages and
    mean n. In slots, `at = [t]` is marking t + 1 of a model whose every epoch is marked.
    """

    at: Times | None = None
    markings: Counts | None = None
    stages: Count | None = None

    def _check(self) -> None:
        if self.at and self.markings:
            raise ScenarioError("takes at or markings, not both")
        if self.stages and not self.from_starts:
            raise ScenarioError("stages: needs markings, or at in discrete time")

    @property
    def ats(self) -> tuple[float | None, ...]:
        return self.at or self.markings or (None,)

    def functions(self) -> list[Function]:
        """The function behind each of `xs`, for a model of one dimension."""
        raise NotImplementedError


class LevelDistribution(StateMeasure):
    """P(level = x), or with `phase`, counted from 1, P(level = x and that phase)."""

    kind: Literal["level_distribution"] = "level_distribution"
    levels: AnyLevels
    phase: Count | None = None

    question = questions.LEVEL_MASS
    probability = True

    @property
    def xs(self) -> tuple[X, ...]:
        return tuple(level_label(level) for level in self.levels)

    def functions(self) -> list[Function]:
        return [indicator(int(np.squeeze(level)), self.phase) for level in self.levels]


class PhaseDistribution(StateMeasure):
    """P(phase = x), counted from 1, over all levels. A queue's phase is that of its arrival process."""

    kind: Literal["phase_distribution"] = "phase_distribution"
    phases: Counts

    question = questions.PHASE_MASS
    probability = True

    @property
    def xs(self) -> tuple[X, ...]:
        return self.phases

    def functions(self) -> list[Function]:
        return [(Piece(constant=np.ones(1), phase=phase),) for phase in self.phases]


class MeanLevel(StateMeasure):
    """E[level]. For a vector level the scenario reports each coordinate, counted from 1, in column `x`."""

    kind: Literal["mean_level"] = "mean_level"

    question = questions.MEAN_LEVEL

    def functions(self) -> list[Function]:
        return [proportional()]


class Expectation(StateMeasure):
    """E[f(level, phase)] for the user's own `function`."""

    kind: Literal["expectation"] = "expectation"
    function: Pieces = Field(min_length=1)

    question = questions.MEAN_STATE_FUNCTION

    def functions(self) -> list[Function]:
        return [self.function]


class LossProbability(BaseMeasure):
    """The long-run share of a queue's arrivals that are lost."""

    kind: Literal["loss_probability"] = "loss_probability"

    question = questions.LOSS_PROBABILITY
    probability = True


class WaitMeasure(BaseMeasure):
    """The wait before service: of admitted customers in the long run, or of the n-th arrival after time 0,
    given that it is admitted. `stages` makes n random, as for a `StateMeasure`."""

    customers: Counts | None = None
    stages: Count | None = None

    def _check(self) -> None:
        if self.stages and not self.customers:
            raise ScenarioError("stages: needs customers")

    @property
    def ats(self) -> tuple[float | None, ...]:
        return self.customers or (None,)


class WaitingTime(WaitMeasure):
    """P(wait ≤ x)."""

    kind: Literal["waiting_time"] = "waiting_time"
    x: Times

    question = questions.WAIT_DISTRIBUTION
    probability = True

    @property
    def xs(self) -> tuple[X, ...]:
        return self.x


class MeanWaitingTime(WaitMeasure):
    """E[wait]."""

    kind: Literal["mean_waiting_time"] = "mean_waiting_time"

    question = questions.MEAN_WAIT


class Reward(BaseMeasure):
    """The expected total over [0, t], or without `at` the long-run rate.

    `per_level` and `function` accrue per unit of time; in slots, for the states at epochs 0 to t - 1.
    `per_arrival` is earned by each admitted arrival, which in a block model is a step up, and `per_loss` by
    each lost one.
    """

    kind: Literal["reward"] = "reward"
    per_level: Number = 0.0
    per_arrival: Number = 0.0
    per_loss: Number = 0.0
    function: Pieces = ()
    at: Times | None = None

    question = questions.MEAN_REWARD

    @property
    def ats(self) -> tuple[float | None, ...]:
        return self.at or (None,)

    def rates(self) -> list[Function]:
        """The functions whose sum accrues per unit of time."""
        return [proportional(self.per_level), self.function]


class _ToLevels(BaseMeasure):
    levels: PlainLevels
    phase: Count | None = None

    @property
    def xs(self) -> tuple[X, ...]:
        return self.levels

    @property
    def from_starts(self) -> bool:
        return True

    def functions(self) -> list[Function]:
        """The indicator of each target."""
        return [indicator(level, self.phase) for level in self.levels]


class Deviation(_ToLevels):
    """The integral of P(level(u) = x) - π(x) up to t, or without `at` to infinity.

    In slots it is the sum over epochs 0 to t - 1, and a periodic chain takes the Cesàro limit.
    """

    kind: Literal["deviation"] = "deviation"
    at: Times | None = None

    question = questions.LEVEL_DEVIATION

    @property
    def ats(self) -> tuple[float | None, ...]:
        return self.at or (None,)

    @property
    def long_run(self) -> bool:
        return True


class FirstPassage(_ToLevels):
    """The mean time until the level is x (and the phase is `phase`, if given). It is 0 from there."""

    kind: Literal["first_passage"] = "first_passage"

    question = questions.MEAN_PASSAGE_TIME


_AnyMeasure = (
    LevelDistribution
    | PhaseDistribution
    | MeanLevel
    | Expectation
    | LossProbability
    | WaitingTime
    | MeanWaitingTime
    | Reward
    | Deviation
    | FirstPassage
)
Measure = Annotated[_AnyMeasure, Field(discriminator="kind"), by_kind(_AnyMeasure)]


def level_label(level: int | VectorLevel) -> int | str:
    """A level as it stands in column `x`: 2, or "2:3" for a vector."""
    if isinstance(level, int):
        return level
    return level[0] if len(level) == 1 else ":".join(map(str, level))
