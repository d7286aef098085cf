"""The geometric law, in slots."""

import math
from typing import Literal, Self

import numpy as np

from ...errors import ScenarioError
from ...fields.arrays import Array, Positive
from .point_process import Renewal

_LEAST_P = 1e-12
"""Below this, the float 1 - p would keep fewer than four digits of p."""


class Geometric(Renewal):
    """An event in each slot with probability `p`.

    Args:
        p: A probability from 1e-12 to 1. The mean interval is 1/p slots.

    >>> Geometric(p=0.25).moment(1, discrete=True)
    4.0
    """

    kind: Literal["geometric"] = "geometric"
    p: Positive

    def _check(self) -> None:
        if not _LEAST_P <= self.p <= 1:
            raise ScenarioError(
                f"p: must be a probability from {_LEAST_P:g} to 1, but is {self.p:g}; is it a rate or a mean?"
            )

    def in_time(self, discrete: bool = False) -> Self:
        """The law itself, which is refused in continuous time: see `Law.in_time`."""
        if not discrete:
            raise ScenarioError('kind: "geometric" is for slots; did you mean time = "discrete"?')
        return self

    def representation(self) -> tuple[Array, Array]:
        """`alpha` and `T`, of one phase."""
        return np.ones(1), np.array([[1 - self.p]])

    def exit(self, discrete: bool = False) -> Array:
        """`p` itself, since 1 - (1 - p) would lose the digits of a small one."""
        return np.array([self.p])

    def cdf(self, x: float, discrete: bool = False) -> float:
        """1 - (1 - p)^⌊x⌋, with the digits of a small p: see `Law.cdf`."""
        self.in_time(discrete)
        if x < 1 or self.p == 1:
            return float(x >= 1)
        return -math.expm1(np.floor(x) * math.log1p(-self.p))
