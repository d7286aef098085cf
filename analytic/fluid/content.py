"""What a method finds out about the long run of a fluid queue."""

import math

import numpy as np

from ...scenarios import Array
from ..distributions.statistics import Distribution
from ..fundamental.equation import EPS
from ..solver import Answer

ROUNDING = 16 * EPS


class Content(Distribution):
    """The stationary level of a fluid queue whose phases are all recurrent.

    Args:
        generator: The rates between the phases.
        rates: The net rate in each.
        capacity: The size of the buffer, which may be infinite.
    """

    overflow: tuple[float, float] = 0.0, 0.0
    """The rate at which fluid is lost, and its error."""

    def __init__(self, generator: Array, rates: Array, capacity: float) -> None:
        self.generator, self.rates, self.most = generator, rates, capacity
        self.scale = min(capacity, np.abs(rates).max() / (np.abs(generator).max() or 1))
        turning = np.abs(generator.diagonal()[rates != 0] / rates[rates != 0])
        self.rounding = ROUNDING * (turning.max() / turning.min() if turning.any() else 1)
        """Relative. Both methods round a slow phase's rates against a fast one's, in every trial alike."""

    def atoms(self) -> Array:
        return np.array([self.most] if self.most < math.inf else [])


class AtOneEnd(Content):
    """The level can move one way only, so it ends at 0 or at the capacity."""

    def __init__(self, generator: Array, rates: Array, capacity: float, settled: Array) -> None:
        super().__init__(generator, rates, capacity)
        self.least = self.most = capacity if rates.max() > 0 else 0.0
        self.overflow = max(float(settled @ rates), 0.0), 0.0

    def moments(self, order: int) -> Answer:
        return Answer(self.most ** np.arange(order + 1.0), np.zeros(order + 1))

    def split(self, x: float) -> Answer:
        return Answer(1.0 * np.array([x >= self.most, x < self.most]), np.zeros(2))
