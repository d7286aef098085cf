"""Measures that are expected values of functions of the state."""

from typing import Literal, Self

import numpy as np
from pydantic import Field

from ...errors import ScenarioError
from ...fields.arrays import Count
from ...fields.lists import AnyLevels, Counts, Times, level_label
from ...fields.messages import within
from .. import questions
from ..features import Feature
from ..functions import Function, Piece, Pieces, indicator, proportional
from ..models.model import LevelModel
from .measure import BaseMeasure, X
from .requirements import require_function_fits, require_phase, require_scalar_level, require_whole_slots

_STAGES_NEED = "stages: needs markings, or at in discrete time"


class StateMeasure(BaseMeasure):
    """The expected value of functions of the state: stationary, `at` times, or at the n-th of `markings`.

    Epochs count from time 0, and the state at a marking is the one that the marked transition leaves. With
    `stages = k` the n-th marking gives way to a random one, negative binomial with min(k, n) stages and
    mean n. In slots, `at = [t]` is marking t + 1 of a model whose every epoch is marked.

    Args:
        at: Times from the start.
        markings: Numbers of markings, for a `MarkedQBD`.
        stages: The k above.
    """

    at: Times | None = None
    markings: Counts | None = None
    stages: Count | None = None

    def _check(self) -> None:
        if self.at and self.markings:
            raise ScenarioError("takes at or markings, not both")
        if self.stages and not self.from_starts:
            raise ScenarioError(_STAGES_NEED)

    @property
    def ats(self) -> tuple[float | None, ...]:
        """The times or the numbers of markings."""
        return self.at or self.markings or (None,)

    def functions(self) -> list[Function]:
        """The function behind each of `xs`, for a model of one dimension.

        Raises:
            NotImplementedError: A subclass has not given them.
        """
        raise NotImplementedError

    def in_model(self, model: LevelModel) -> Self:
        """The measure, once its epochs and functions are known to fit `model`: see `BaseMeasure.in_model`."""
        if self.question == questions.MEAN_STATE_FUNCTION:
            require_scalar_level(model)
            for function in self.functions():
                require_function_fits(model, function)
        require_whole_slots(model, self.at)
        if self.markings and Feature.MARKS not in model.features:
            raise ScenarioError(f"markings: are for a marked-qbd, and this model is a {model.kind}")
        if self.stages and self.at and not model.discrete:
            raise ScenarioError(_STAGES_NEED)
        return self


class StateFunctions(StateMeasure):
    """The expected values of several functions of the state. Other measures are restated as this."""

    columns: tuple[Function, ...]

    question = questions.MEAN_STATE_FUNCTION

    @property
    def xs(self) -> tuple[int, ...]:
        """The number of each function, from 0."""
        return tuple(range(len(self.columns)))

    def functions(self) -> list[Function]:
        """The `columns`."""
        return list(self.columns)


class LevelDistribution(StateMeasure):
    """P(level = x), or with `phase`, counted from 1, P(level = x and that phase).

    Args:
        levels: The levels x. For the other keys see `StateMeasure`.
        phase: The one phase to count, if not all.

    >>> LevelDistribution(name="length", levels="0:5:20").xs
    (0, 5, 10, 15, 20)
    """

    kind: Literal["level_distribution"] = "level_distribution"
    levels: AnyLevels
    phase: Count | None = None

    question = questions.LEVEL_MASS
    probability = True

    @property
    def xs(self) -> tuple[X, ...]:
        """The levels, with a vector as it prints: "2:3"."""
        return tuple(level_label(level) for level in self.levels)

    def functions(self) -> list[Function]:
        """The indicator of each level."""
        return [indicator(int(np.squeeze(level)), self.phase) for level in self.levels]

    def in_model(self, model: LevelModel) -> Self:
        """The measure with its levels in the form of `model`: see `BaseMeasure.in_model`."""
        super().in_model(model)
        require_phase(model, self.phase)
        with within("levels"):
            return self._amended(levels=tuple(model.as_level(level) for level in self.levels))


class PhaseDistribution(StateMeasure):
    """P(phase = x), counted from 1, over all levels. A queue's phase is that of its arrival process.

    Args:
        phases: The phases x. For the other keys see `StateMeasure`.
    """

    kind: Literal["phase_distribution"] = "phase_distribution"
    phases: Counts

    question = questions.PHASE_MASS
    probability = True

    @property
    def xs(self) -> tuple[X, ...]:
        """The phases."""
        return self.phases

    def functions(self) -> list[Function]:
        """The indicator of each phase."""
        return [(Piece(constant=np.ones(1), phase=phase),) for phase in self.phases]

    def in_model(self, model: LevelModel) -> Self:
        """The measure, once `model` is known to have its phases: see `BaseMeasure.in_model`."""
        super().in_model(model)
        require_phase(model, max(self.phases))
        return self


class MeanLevel(StateMeasure):
    """E[level]. For a vector level the scenario reports each coordinate, counted from 1, in column `x`.

    Args:
        at: Times from the start. For the other keys see `StateMeasure`.

    >>> MeanLevel(name="mean").long_run, MeanLevel(name="mean", at=[1, 2]).long_run
    (True, False)
    """

    kind: Literal["mean_level"] = "mean_level"

    question = questions.MEAN_LEVEL

    def xs_in(self, model: LevelModel) -> tuple[X, ...]:
        """The coordinates of the level of `model`, if that is a vector."""
        if Feature.VECTOR_LEVEL in model.features:
            return tuple(range(1, model.dimensions + 1))
        return self.xs

    def functions(self) -> list[Function]:
        """The level itself."""
        return [proportional()]


class Expectation(StateMeasure):
    """E[f(level, phase)] for the user's own `function`.

    Args:
        function: The pieces of f, by rising first level. For the other keys see `StateMeasure`.
    """

    kind: Literal["expectation"] = "expectation"
    function: Pieces = Field(min_length=1)

    question = questions.MEAN_STATE_FUNCTION

    def functions(self) -> list[Function]:
        """The one function f."""
        return [self.function]
