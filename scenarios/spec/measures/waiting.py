"""Measures of the wait before service."""

from typing import Literal, Self

from ...errors import ScenarioError
from ...fields.arrays import Count
from ...fields.lists import Counts, Times
from .. import questions
from ..models.model import LevelModel
from .measure import Among, BaseMeasure, X
from .requirements import require_customers


class WaitMeasure(BaseMeasure):
    """The wait before service, of admitted customers in the long run or of the n-th arrival after time 0.

    Args:
        customers: The numbers n. The wait is that of the n-th arrival, given that it is admitted.
        stages: Makes n random, as for a `StateMeasure`.
        among: "served" leaves out the customers who abandon.
    """

    customers: Counts | None = None
    stages: Count | None = None
    among: Among | None = None

    def _check(self) -> None:
        if self.stages and not self.customers:
            raise ScenarioError("stages: needs customers")

    @property
    def ats(self) -> tuple[float | None, ...]:
        """The numbers of the customers."""
        return self.customers or (None,)

    def in_model(self, model: LevelModel) -> Self:
        """The measure, if `model` is a queue: see `BaseMeasure.in_model`."""
        require_customers(model)
        return self


class WaitingTime(WaitMeasure):
    """P(wait ≤ x).

    Args:
        x: The times x. For the other keys see `WaitMeasure`.
    """

    kind: Literal["waiting_time"] = "waiting_time"
    x: Times

    question = questions.WAIT_DISTRIBUTION
    probability = True

    @property
    def xs(self) -> tuple[X, ...]:
        """The times x."""
        return self.x


class MeanWaitingTime(WaitMeasure):
    """E[wait].

    Args:
        customers: The numbers of the arrivals to ask about, if not the long run. See `WaitMeasure`.
    """

    kind: Literal["mean_waiting_time"] = "mean_waiting_time"

    question = questions.MEAN_WAIT
