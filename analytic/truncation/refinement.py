"""Lower the floor, the probability that a truncation may neglect, until small values have their digits."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...scenarios import Array, DeclinedError
from ..solver import Answer

FIRST_FLOOR = 1e-17
"""Below the rounding of a probability near 1."""
LOWEST_FLOOR = 1e-270
"""It leaves room above underflow for a share of the floor in each of many steps."""
UNDERFLOW = 1e-290
"""What underflow can take from any value, even one that is computed as exactly 0."""
ACCURACY = 1e-9
"""The error from the floor that is accepted, relative to the value."""


class Estimate(NamedTuple):
    """Expected values, with the two parts of their error."""

    values: Array
    rounding: Array
    cut: Array
    """From what was neglected. It falls with the floor."""


def refined(attempt: Callable[[float], Estimate], *, relative: bool) -> Answer:
    """The result of `attempt` at the highest floor that leaves each value its digits.

    Without `relative`, values below 1 need only absolute accuracy. If a lower floor is beyond the budget, the
    last result stands, with its error.
    """
    floor = FIRST_FLOOR
    values, rounding, cut = attempt(floor)
    while floor > LOWEST_FLOOR:
        accepted = ACCURACY * np.maximum(np.abs(values), 0 if relative else 1) + 4 * rounding
        wanting = cut > accepted + UNDERFLOW
        if not wanting.any():
            break
        # A value of 0 does not show how far to go.
        gain = (
            np.broadcast_to(accepted, wanting.shape)[wanting] / np.broadcast_to(cut, wanting.shape)[wanting]
        ).min()
        floor = max(floor * (gain / 100 or floor), LOWEST_FLOOR)
        try:
            values, rounding, cut = attempt(floor)
        except DeclinedError:
            break
    return Answer(values, rounding + cut + UNDERFLOW)
