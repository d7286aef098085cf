"""Rewards that accrue over time, or with arrivals and losses."""

from typing import Literal, Self

from ...errors import ScenarioError
from ...fields.arrays import Number
from ...fields.lists import Times
from .. import questions
from ..features import Feature
from ..functions import Function, Pieces, proportional
from ..models.model import LevelModel
from .measure import BaseMeasure
from .requirements import require_function_fits, require_scalar_level, require_whole_slots


class Reward(BaseMeasure):
    """The expected total over [0, t], or without `at` the long-run rate.

    `per_level` and `function` accrue per unit of time; in slots, for the states at epochs 0 to t - 1.
    `per_arrival` is earned by each admitted arrival, which in a block model is a step up, and `per_loss` by
    each lost one.

    Args:
        per_level: The reward rate for each unit of the level.
        per_arrival: The reward for an admitted arrival.
        per_loss: The reward for a lost one. It is for queues.
        function: A further reward rate, as a function of level and phase.
        at: The times t.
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
        """The times t."""
        return self.at or (None,)

    def rates(self) -> list[Function]:
        """The functions whose sum accrues per unit of time."""
        return [proportional(self.per_level), self.function]

    def in_model(self, model: LevelModel) -> Self:
        """The measure, once `model` is known to earn these rewards: see `BaseMeasure.in_model`."""
        require_scalar_level(model)
        if self.per_loss and Feature.QUEUE not in model.features:
            raise ScenarioError(f"per_loss: is for queues, and a {model.kind} loses no customers")
        require_whole_slots(model, self.at)
        require_function_fits(model, self.function)
        return self
