"""The throughput of a queue."""

from typing import Literal, Self

from .. import questions
from ..features import Feature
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
    _serves_all_admitted: bool = True

    def in_model(self, model: LevelModel) -> Self:
        """The measure, if `model` is a queue: see `BaseMeasure.in_model`."""
        require_customers(model)
        held = self._amended()
        held._serves_all_admitted = Feature.PATIENCE not in model.features
        return held

    def as_classic(self) -> BaseMeasure:
        """The rate of admitted arrivals, unless some of them abandon: see `BaseMeasure.as_classic`."""
        return Reward(per_arrival=1, **self._shared_keys()) if self._serves_all_admitted else self
