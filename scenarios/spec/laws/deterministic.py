"""The deterministic law."""

from typing import Literal

from ...fields.arrays import Positive
from .law import GeneralLaw


class Deterministic(GeneralLaw):
    """Intervals that all have the same length.

    Args:
        value: That length.

    >>> Deterministic(value=2).moment(3)
    8.0
    """

    kind: Literal["deterministic"] = "deterministic"
    value: Positive

    def _moment(self, order: int) -> float:
        return self.value**order

    def _cdf(self, x: float) -> float:
        return float(x >= self.value)
