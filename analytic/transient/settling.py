"""A deviation at a time long after the chain has settled.

D(t) is the time spent on a level less πt, so its rounding error grows with t though its value has stopped
changing. Its limit D has no such error, and D - D(u) is the integral of all that is still to come after u.
So where D(u) equals D from some earlier time on, D is the better value, and has the error of that time.
"""

from collections.abc import Callable

import numpy as np

from ...scenarios import Array, Measure, Scenario, SolverError
from ..solver import Answer
from ..stationary import CensoringSolver

SHARP = 1e-9
"""The error, relative to the largest deviation, that is not worth improving."""
STEP = 16
"""The ratio between the earlier times that are tried."""
MOST_STEPS = 30
"""They span 36 decades."""


def sharpened_by_limit(
    deviation_at: Callable[[Array], Answer], times: Array, scenario: Scenario, measure: Measure
) -> Answer:
    """`deviation_at(times)`, of shape (starts, times, levels), with the limit in place of rounded values."""
    values, errors = deviation_at(times)
    rough = (errors.max(axis=(0, 2)) > SHARP * np.abs(values).max(axis=(0, 2))) & (times > 0)
    if not rough.any():
        return Answer(values, errors)
    try:
        limit = CensoringSolver(scenario).evaluate(measure.replace(at=None))
        settled = rough & (np.abs(values - limit.values) <= errors + limit.errors).all(axis=(0, 2))
        if not settled.any():
            return Answer(values, errors)
        distance = _distance_after(deviation_at, times[settled].min(), limit, scenario.model.discrete)
    except SolverError:
        return Answer(values, errors)
    better = settled[:, None] & (distance < errors)
    return Answer(np.where(better, limit.values, values), np.where(better, distance, errors))


def _distance_after(
    deviation_at: Callable[[Array], Answer], time: float, limit: Answer, slots: bool
) -> Array:
    """A bound on the distance from the limit from `time` on: that at the earliest time that shows none."""
    distance = np.full(limit.values.shape, np.inf)
    for _ in range(MOST_STEPS):
        # One time alone could be where the curve crosses its limit, and in slots one phase of a period.
        time = time // STEP if slots else time / STEP
        values, errors = deviation_at(np.array([time, 3 * time + slots]))
        gap, doubt = np.abs(values - limit.values), errors + limit.errors
        if (gap > doubt).any():
            break
        distance = (gap + doubt).max(axis=1, keepdims=True) + limit.errors
        if distance.max() <= SHARP * np.abs(limit.values).max():
            break
    return distance
