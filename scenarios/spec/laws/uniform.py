"""The uniform law."""

from typing import Literal

from ...errors import ScenarioError
from ...fields.arrays import Number, Positive
from .law import GeneralLaw


class Uniform(GeneralLaw):
    """Intervals that are spread evenly from `low` to `high`.

    Args:
        low: The shortest, which may be 0.
        high: The longest.

    >>> Uniform(low=1, high=3).cdf(1.5)
    0.25
    """

    kind: Literal["uniform"] = "uniform"
    low: Number
    high: Positive

    def _check(self) -> None:
        if self.low < 0:
            raise ScenarioError(f"low: must not be negative, but is {self.low:g}")
        if self.high <= self.low:
            hint = '; for one fixed time use kind = "deterministic"' if self.high == self.low else ""
            raise ScenarioError(f"high: must be above low = {self.low:g}, but is {self.high:g}{hint}")

    def _moment(self, order: int) -> float:
        # The difference of powers is divided out, so that a narrow range keeps its digits.
        return sum(self.low**k * self.high ** (order - k) for k in range(order + 1)) / (order + 1)

    def _cdf(self, x: float) -> float:
        return min(max((x - self.low) / (self.high - self.low), 0.0), 1.0)
