"""The share of a queue's customers who lose patience."""

from typing import Literal, Self

from .. import questions
from ..models.model import LevelModel
from .measure import BaseMeasure
from .requirements import require_patience


class AbandonmentProbability(BaseMeasure):
    """The long-run share of the admitted customers who leave before their service begins.

    Args:
        name: Unique within the scenario. For the tolerances see `BaseMeasure`.
    """

    kind: Literal["abandonment_probability"] = "abandonment_probability"

    question = questions.ABANDONMENT_PROBABILITY
    probability = True

    def in_model(self, model: LevelModel) -> Self:
        """The measure, if `model` is a queue with `patience`: see `BaseMeasure.in_model`."""
        require_patience(model)
        return self
