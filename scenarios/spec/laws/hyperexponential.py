"""The hyperexponential law."""

from typing import Literal

import numpy as np

from ...checks.row_sums import distribution
from ...errors import ScenarioError
from ...fields.arrays import Array, Vector
from .point_process import Renewal


class Hyperexponential(Renewal):
    """Exponential with rate `rates[i]`, with probability `probs[i]`.

    Args:
        probs: The probabilities of the branches, which sum to 1.
        rates: The positive rate of each branch.
    """

    kind: Literal["hyperexponential"] = "hyperexponential"
    probs: Vector
    rates: Vector

    def _check(self) -> None:
        if len(self.probs) != len(self.rates):
            raise ScenarioError(f"rates: has {len(self.rates)} entries, but probs has {len(self.probs)}")
        if self.rates.min() <= 0:
            raise ScenarioError(
                f"rates: entry {self.rates.argmin() + 1} must be positive, but is {self.rates.min():g}"
            )
        blocks, repairs = distribution("probs", self.probs, signed=False)
        self._amend(repairs, **blocks)

    def representation(self) -> tuple[Array, Array]:
        """`alpha` and a diagonal `T`, with a phase for each branch."""
        return self.probs, -np.diag(self.rates)
