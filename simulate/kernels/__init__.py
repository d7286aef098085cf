"""What compiled code is built from: random bits, jump tables and orbits."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]


def sum_by(groups: Integers, weights: ArrayLike, count: int) -> NDArray[np.float64]:
    """The sum of the weights in each of `count` groups. It is of floats even if there are no weights."""
    return np.bincount(groups, weights, count).astype(np.float64, copy=False)
