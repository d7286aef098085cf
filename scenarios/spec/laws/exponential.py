"""The exponential law, and the Poisson stream."""

from typing import Literal

import numpy as np

from ...fields.arrays import Array, Positive
from .point_process import Renewal


class Exponential(Renewal):
    """Exponential intervals.

    Args:
        rate: The reciprocal of the mean.

    >>> Exponential(rate=4).moment(1)
    0.25
    """

    kind: Literal["exponential"] = "exponential"
    rate: Positive

    def representation(self) -> tuple[Array, Array]:
        """`alpha` and `T`, of one phase."""
        return np.ones(1), np.array([[-self.rate]])


class Poisson(Exponential):
    """A Poisson stream: `Exponential` by its name as an arrival process.

    Args:
        rate: The mean number of events in a unit of time.
    """

    kind: Literal["poisson"] = "poisson"  # pyright: ignore[reportIncompatibleVariableOverride]
