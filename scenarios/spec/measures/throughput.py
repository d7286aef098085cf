"""The throughput of a queue."""

from typing import Literal, Self

from .. import questions
from ..models.model import LevelModel
from .measure import BaseMeasure
from .requirements import require_customers
from .reward import Reward


class Throughput(BaseMeasure):
    """The long-run number of customers served in a unit of time, or in a slot.

    Args:
        name: Unique within the scenario. For the tolerances see `BaseMeasure`.
    """

    kind: Literal["throughput"] = "throughput"

    question = questions.THROUGHPUT

    def in_model(self, model: LevelModel) -> Self:
        """The measure, if `model` is a queue: see `BaseMeasure.in_model`."""
        require_customers(model)
        return self

    def as_classic(self) -> BaseMeasure:
        """The rate of admitted arrivals, all of whom are served: see `BaseMeasure.as_classic`."""
        return Reward(name=self.name, atol=self.atol, rtol=self.rtol, per_arrival=1)
