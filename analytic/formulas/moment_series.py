"""Moment generating functions as power series, cut at one order: entry k is E[X^k] / k!.

Every operation here adds and multiplies positive terms, so each coefficient keeps its digits.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...scenarios import Array, Law


def series_of(law: Law, order: int) -> Array:
    """The series of a law."""
    return np.array([law.moment(k) / math.factorial(k) for k in range(order + 1)])


def moments_of(series: Array) -> Array:
    """E[X^k] for each k."""
    return series * [float(math.factorial(k)) for k in range(len(series))]


def unit(order: int, power: int = 0) -> Array:
    """The series t^`power`. With the power 0 it is that of a time which is 0."""
    return 1.0 * (np.arange(order + 1) == power)


def product(first: Array, second: Array) -> Array:
    """The series of the sum of two independent times."""
    return np.convolve(first, second)[: len(first)]


def composed(coefficients: Sequence[float] | Array, inner: Array) -> Array:
    """The polynomial with these `coefficients`, from the constant on, of the series `inner`."""
    total = np.zeros(len(inner))
    for coefficient in coefficients[::-1]:
        total = product(total, inner)
        total[0] += coefficient
    return total


def over_one_minus(numerator: Array, series: Array) -> Array:
    """`numerator` / (1 - `series`)."""
    found = np.zeros(len(numerator))
    for k in range(len(found)):
        found[k] = (numerator[k] + found[:k] @ series[k:0:-1]) / (1 - series[0])
    return found


def with_interruptions(work: Array) -> Array:
    """The η(t) = t + `work`(η(t)) that turns the series of a time into that of the busy period it starts.

    `work` is the logarithm of the series of the work that arrives in a unit of time.
    """
    order = len(work) - 1
    eta = np.zeros(order + 1)
    for k in range(1, order + 1):  # the term in η[k] itself is moved to the left
        eta[k] = ((k == 1) + composed(work, eta)[k]) / (1 - work[1])
    return eta


def poisson_counts(moments: Array, rate: float) -> Array:
    """The moments of the number of Poisson events in a time that has these `moments`."""
    from scipy.special import stirling2

    orders = np.arange(len(moments))
    return np.asarray(stirling2(orders[:, None], orders, exact=True), dtype=float) @ (rate**orders * moments)
