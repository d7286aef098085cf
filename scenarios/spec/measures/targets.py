"""Measures from each start to each of some target levels: deviations and first passage times."""

from typing import Literal, Self

from ...errors import ScenarioError
from ...fields.arrays import Count
from ...fields.lists import PlainLevels, Times
from .. import questions
from ..functions import Function, indicator
from ..models.model import LevelModel
from .measure import BaseMeasure, X
from .requirements import require_phase, require_scalar_level, require_whole_slots


class _ToLevels(BaseMeasure):
    levels: PlainLevels
    phase: Count | None = None

    @property
    def xs(self) -> tuple[X, ...]:
        """The target levels."""
        return self.levels

    @property
    def from_starts(self) -> bool:
        """True: the measure is reported for every start."""
        return True

    def functions(self) -> list[Function]:
        """The indicator of each target."""
        return [indicator(level, self.phase) for level in self.levels]


class Deviation(_ToLevels):
    """The integral of P(level(u) = x) - π(x) up to t, or without `at` to infinity.

    In slots it is the sum over epochs 0 to t - 1, and a periodic chain takes the Cesàro limit.

    Args:
        levels: The levels x.
        phase: The one phase to count, from 1, if not all.
        at: The times t.
    """

    kind: Literal["deviation"] = "deviation"
    at: Times | None = None

    question = questions.LEVEL_DEVIATION

    @property
    def ats(self) -> tuple[float | None, ...]:
        """The times t."""
        return self.at or (None,)

    @property
    def long_run(self) -> bool:
        """True: the measure needs π."""
        return True

    def in_model(self, model: LevelModel) -> Self:
        """The measure, once its times and phase are known to fit `model`: see `BaseMeasure.in_model`."""
        require_scalar_level(model)
        require_whole_slots(model, self.at)
        require_phase(model, self.phase)
        return self


class FirstPassage(_ToLevels):
    """The mean time until the level is x (and the phase is `phase`, if given). It is 0 from there.

    Args:
        levels: The levels x.
        phase: The phase to reach, counted from 1, if not any.
    """

    kind: Literal["first_passage"] = "first_passage"

    question = questions.MEAN_PASSAGE_TIME

    def in_model(self, model: LevelModel) -> Self:
        """The measure, once `model` is known to have its targets: see `BaseMeasure.in_model`."""
        require_scalar_level(model)
        require_phase(model, self.phase)
        for level in self.levels:
            if model.top is not None and level > model.top:
                raise ScenarioError(
                    f"levels: {level} is never reached, since the highest level is {model.top}"
                )
            if self.phase and self.phase > model.phases(level):
                raise ScenarioError(f"phase: level {level} has only {model.phases(level)} phases")
        return self
