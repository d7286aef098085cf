"""The Weibull law."""

import math
from functools import lru_cache
from typing import Literal

from .law import TwoMomentLaw

_SHAPES = (0.02, 1e5)
"""They hold the shape of every scv that is allowed."""
_SERIES_FROM = 10
"""From this shape on, a difference of two log-gammas would lose digits, and its series converges quickly."""
_SERIES_TERMS = 30


class Weibull(TwoMomentLaw):
    """Intervals that outlast x with probability exp(-(x / scale)^shape).

    Args:
        mean: Their mean.
        scv: Their variance over their squared mean, which decides the shape.

    >>> round(Weibull(mean=1, scv=5).shape, 9)
    0.5
    """

    kind: Literal["weibull"] = "weibull"

    @property
    def shape(self) -> float:
        """The exponent. It is below 1 for an scv above 1."""
        return _shape(self.scv)

    @property
    def scale(self) -> float:
        """The time that is outlasted with probability 1/e."""
        return self.mean / math.gamma(1 + 1 / self.shape)

    def _moment(self, order: int) -> float:
        if order <= 2:
            return (1.0, self.mean, self.mean**2 * (1 + self.scv))[order]
        return math.exp(order * math.log(self.scale) + math.lgamma(1 + order / self.shape))

    def _cdf(self, x: float) -> float:
        try:
            return -math.expm1(-((x / self.scale) ** self.shape))
        except OverflowError:
            return 1.0


@lru_cache
def _shape(scv: float) -> float:
    from scipy.optimize import brentq

    root = brentq(
        lambda shape: _log_moment_ratio(shape) - math.log1p(scv), *_SHAPES, xtol=1e-300, maxiter=500
    )
    return float(root)  # pyright: ignore[reportArgumentType]


def _log_moment_ratio(shape: float) -> float:
    """The logarithm of E[X²] / E[X]²."""
    from scipy.special import zeta

    if shape < _SERIES_FROM:
        return math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape)
    return math.fsum(zeta(k) * (2**k - 2) * (-1 / shape) ** k / k for k in range(2, _SERIES_TERMS))
