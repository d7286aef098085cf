"""The Erlang law."""

from typing import Annotated, Literal

import numpy as np

from ... import limits
from ...fields.arrays import Array, Positive, between, form
from .point_process import Renewal


class Erlang(Renewal):
    """A sum of `phases` equal exponential stages, with the given `mean` in all.

    Args:
        phases: The number of stages.
        mean: The mean of their sum.

    >>> Erlang(phases=4, mean=1).squared_cv()
    0.25
    """

    kind: Literal["erlang"] = "erlang"
    phases: Annotated[int, between(1, limits.PHASES), form("whole")]
    mean: Positive

    def representation(self) -> tuple[Array, Array]:
        """`alpha`, which starts in the first stage, and `T`, which leads from each stage to the next."""
        stages = np.eye(self.phases, k=1) - np.eye(self.phases)
        return np.eye(self.phases)[0], stages * self.phases / self.mean
