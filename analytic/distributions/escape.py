"""Refuse a quantile of a passage time that is infinite, because the level may climb away for ever."""

import numpy as np

from ...scenarios import Array, InputError, Measure
from ..load import CRITICAL, drift_of
from ..truncation.inverse import inverse_of
from ..truncation.matrices import Sparse, reachable
from ..truncation.regeneration import Truncations

FIRST_SPAN = 64
SETTLED = 1e-12
"""The change in the chance of reaching the target, at which a doubling of the levels is the last."""


def require_reached(truncations: Truncations, measure: Measure, base: int) -> None:
    """Raise `InputError` if, from some start, the level gets to the measure's `to` with a chance below a `p`.

    The search for a quantile finds that out by itself unless the model is unstable. Then its truncation would
    have to grow without end.
    """
    scenario, span, before = truncations.scenario, FIRST_SPAN, None
    if scenario.model.top is not None or drift_of(scenario.model).load <= 1 + CRITICAL:
        return
    highest = max(float(p or 0) for p in measure.xs)
    while (chances := _before_the_cut(truncations, measure, base + span)).min() < highest - SETTLED:
        if before is not None and np.abs(chances - before).max() <= SETTLED:
            raise InputError(
                f"measure {measure.name!r}: the {highest:g} quantile is infinite: from the start "
                f"{scenario.starts[chances.argmin()].name!r} the time ends only with probability "
                f"{chances.min():.6g}"
            )
        before, span = chances, 2 * span


def _before_the_cut(truncations: Truncations, measure: Measure, top: int) -> Array:
    """For each start, the chance to be at the target before the level is `top`."""
    space = truncations.space(top)
    there = space.levels == getattr(measure, "to", None)
    inside = reachable(Sparse(space.transitions.T), there) & ~there & (space.levels < space.levels[-1])
    chances, rows = 1.0 * there, space.transitions[inside]
    if inside.any():
        chances[inside] = inverse_of(rows[:, inside], rows @ ~inside, truncations.budget).times(rows @ there)
    return space.starts @ chances
