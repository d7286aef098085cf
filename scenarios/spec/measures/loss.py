"""The loss probability of a queue."""

from typing import Literal, Self

from .. import questions
from ..features import Feature
from ..models.model import LevelModel
from .measure import BaseMeasure
from .requirements import require_customers


class LossProbability(BaseMeasure):
    """The long-run share of a queue's arrivals, or of a fluid queue's inflow, that is lost.

    Args:
        name: Unique within the scenario. For the tolerances see `BaseMeasure`.
    """

    kind: Literal["loss_probability"] = "loss_probability"

    question = questions.LOSS_PROBABILITY
    probability = True

    def in_model(self, model: LevelModel) -> Self:
        """The measure, if `model` is a queue: see `BaseMeasure.in_model`."""
        if Feature.FLUID not in model.features:
            require_customers(model)
        return self
