"""The lognormal law."""

import math
from typing import Literal

from .law import TwoMomentLaw


class Lognormal(TwoMomentLaw):
    """Intervals whose logarithm is normal.

    Args:
        mean: The mean of the intervals themselves, not of their logarithm.
        scv: Their variance over their squared mean.

    >>> Lognormal(mean=1, scv=3).moment(2)
    4.0
    """

    kind: Literal["lognormal"] = "lognormal"

    @property
    def sigma(self) -> float:
        """The standard deviation of the logarithm."""
        return math.sqrt(math.log1p(self.scv))

    @property
    def mu(self) -> float:
        """The mean of the logarithm."""
        return math.log(self.mean) - math.log1p(self.scv) / 2

    def _moment(self, order: int) -> float:
        return self.mean**order * (1 + self.scv) ** math.comb(order, 2)

    def _cdf(self, x: float) -> float:
        return math.erfc((self.mu - math.log(x)) / (self.sigma * math.sqrt(2))) / 2 if x else 0.0
