"""The gamma law."""

import math
from typing import Literal

from .law import TwoMomentLaw


class Gamma(TwoMomentLaw):
    """Gamma intervals, of any shape. For a whole-number shape `Erlang` is the same law, with a matrix form.

    Args:
        mean: Their mean.
        scv: Their variance over their squared mean.

    >>> Gamma(mean=2, scv=0.25).shape
    4.0
    """

    kind: Literal["gamma"] = "gamma"

    @property
    def shape(self) -> float:
        """The k of the density, which is proportional to x^(k - 1) exp(-x / scale)."""
        return 1 / self.scv

    @property
    def scale(self) -> float:
        """The mean over the shape."""
        return self.mean * self.scv

    def _moment(self, order: int) -> float:
        return math.prod((self.mean * (1 + k * self.scv) for k in range(order)), start=1.0)

    def _cdf(self, x: float) -> float:
        from scipy.special import gammainc

        return float(gammainc(self.shape, x / self.scale))
