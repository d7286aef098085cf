"""Running summaries of independent observations, in memory that does not grow with their number."""

from functools import partial
from typing import Any

import numpy as np

from ...scenarios import Array
from ..kernels import Integers
from ..kernels.jit import kernel

ROWS = 6
COUNT, MEAN, SQUARES, CUBES, LEAST, GREATEST = range(ROWS)
"""The rows of a summary. SQUARES and CUBES are sums of powers of the distance from the mean."""


def no_observations(columns: int) -> Array:
    """The summary of an empty sample."""
    return np.zeros((ROWS, columns))


def of_successes(successes: Array, trials: Array | float) -> Array:
    """The summary of observations that are 0 or 1."""
    trials = np.broadcast_to(trials, successes.shape)
    p = successes / np.maximum(trials, 1)
    spread = trials * p * (1 - p)
    return np.array([trials, p, spread, spread * (1 - 2 * p), p == 1, p > 0], float)


def of_repeated(values: Any, counts: Integers) -> Array:
    """The summary of each column of a sparse array, whose rows were each observed `counts` times."""
    total, entries = counts.sum(), values.tocoo()
    weights, mean = counts[entries.row], counts @ values / total
    add_up = partial(np.bincount, entries.col, minlength=len(mean))
    gaps, zeros = entries.data - mean[entries.col], total - add_up(weights)
    squares, cubes = (add_up(weights * gaps**power) + zeros * (-mean) ** power for power in (2, 3))
    least, greatest = (extreme(axis=0).toarray().ravel() for extreme in (values.min, values.max))
    return np.array([np.full(len(mean), total), mean, squares, cubes, least, greatest])


def merge(a: Array, b: Array) -> Array:
    """The summary of both samples together, by the update formulas of Chan and of Pébay."""
    count = a[COUNT] + b[COUNT]
    p, q = a[COUNT] / np.maximum(count, 1), b[COUNT] / np.maximum(count, 1)
    gap = b[MEAN] - a[MEAN]
    cross = gap**2 * p * q * count
    cubes = a[CUBES] + b[CUBES] + cross * gap * (p - q) + 3 * gap * (p * b[SQUARES] - q * a[SQUARES])
    of_a, of_b = np.where(p > 0, a, b), np.where(q > 0, b, a)  # an empty sample has no extremes of its own
    least, greatest = np.minimum(of_a[LEAST], of_b[LEAST]), np.maximum(of_a[GREATEST], of_b[GREATEST])
    return np.array([count, a[MEAN] + gap * q, a[SQUARES] + b[SQUARES] + cross, cubes, least, greatest])


@kernel
def observe(values: Array, summary: Array) -> None:
    """Add each row of `values` to its column of `summary`. NaN stands for no observation."""
    for column in range(len(values)):
        before, centre = summary[COUNT, column], summary[MEAN, column]
        count, least, greatest = before, summary[LEAST, column], summary[GREATEST, column]
        first, second, third = 0.0, summary[SQUARES, column], summary[CUBES, column]
        for path in range(values.shape[1]):
            value = values[column, path]
            if not np.isnan(value):
                if count == 0:
                    centre = least = greatest = value
                gap = value - centre
                count += 1
                first += gap
                second += gap * gap
                third += gap * gap * gap
                least, greatest = min(least, value), max(greatest, value)
        shift = first / max(count, 1.0)
        summary[COUNT, column], summary[MEAN, column] = count, centre + shift
        summary[SQUARES, column] = max(second - first * shift, 0.0)
        summary[CUBES, column] = third - 3 * shift * second + 2 * first * shift * shift
        summary[LEAST, column], summary[GREATEST, column] = least, greatest
