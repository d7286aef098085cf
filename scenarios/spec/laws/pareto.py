"""The Pareto law."""

import math
from typing import Literal

from ...errors import ScenarioError
from ...fields.arrays import Positive
from .law import GeneralLaw


class Pareto(GeneralLaw):
    """Intervals that outlast x with probability (minimum / x)^shape, from `minimum` on.

    Args:
        shape: Above 1. Moments of this order and higher are infinite.
        minimum: The shortest interval.

    >>> law = Pareto(shape=2, minimum=1)
    >>> law.moment(1), law.moment(2)
    (2.0, inf)
    """

    kind: Literal["pareto"] = "pareto"
    shape: Positive
    minimum: Positive

    def _check(self) -> None:
        if self.shape <= 1:
            raise ScenarioError(f"shape: must be above 1, or the mean is infinite, but is {self.shape:g}")

    @property
    def tail_index(self) -> float:
        """The shape: see `Law.tail_index`."""
        return self.shape

    def _moment(self, order: int) -> float:
        return self.minimum**order * self.shape / (self.shape - order) if order < self.shape else math.inf

    def _cdf(self, x: float) -> float:
        if x <= self.minimum:
            return 0.0
        return -math.expm1(-self.shape * math.log1p((x - self.minimum) / self.minimum))
