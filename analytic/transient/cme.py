"""Laplace inversion by concentrated matrix exponentials (Horváth, Horváth, Almousa and Telek).

f(t) is replaced by E[f(tX)], where X has mean 1, little variance, and a density that is a sum of complex
exponentials. The result is an average of f, so it never overshoots, but it converges only as order⁻².
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigh, toeplitz

from ...scenarios import Array, InputError
from ..fundamental.equation import Stack
from .inversion import INSTANT, Transform, checked_times

MOST_ORDER = 500
"""The search solves some hundred eigenproblems of this size."""


class CME(NamedTuple):
    """The density Re Σ weights exp(-nodes x), with mean 1."""

    weights: Stack
    nodes: Stack
    scv: float
    """Its squared coefficient of variation."""


@cache
def cme_coefficients(order: int) -> CME:
    """The most concentrated density e^(-x) |q(e^(iωx))|² with q of degree `order`, scaled to mean 1.

    For fixed ω, the q with the least second moment about μ is the lowest generalised eigenvector of two
    Toeplitz matrices. That leaves a search over (ω, μ).

    Args:
        order: From 1 to 500.

    Returns:
        The `order` + 1 weights and nodes of the density, and its squared coefficient of variation.

    Raises:
        InputError: The order is out of range.

    Examples:
        >>> round(cme_coefficients(10).scv, 4)
        0.0047
    """
    from scipy.optimize import minimize

    if not 1 <= order <= MOST_ORDER:
        raise InputError(f"the order of a CME must be between 1 and {MOST_ORDER}, but is {order}")

    def lowest(point: Array) -> tuple[float, Stack]:
        """The logarithm of the least second moment about μ, over μ², and the q that has it."""
        omega, mu = point
        z = 1 - 1j * omega * np.arange(order + 1)
        spread = toeplitz(2 / z**3 - 2 * mu / z**2 + mu**2 / z)
        values, vectors = eigh(spread, toeplitz(1 / z), subset_by_index=(0, 0))
        return np.log(values[0] / mu**2), vectors[:, 0]

    # The peak lies late in the first period, and the next one must be damped to about the variance.
    peak = 2 + 1.6 * np.log(order)
    guess, bounds = (5 / (peak + 1), peak), [(0.3, 2), (1, 20)]
    best = minimize(lambda point: lowest(point)[0], guess, method="Nelder-Mead", bounds=bounds, tol=1e-3).x
    q = lowest(best)[1]
    # The coefficients of |q|². A term stands for its conjugate too, so all but the first count twice.
    weights = np.correlate(q, q, "full")[order:].conj() * np.minimum(np.arange(1, order + 2), 2)
    nodes = 1 - 1j * best[0] * np.arange(order + 1)
    mass, first, second = ((weights / nodes**k).sum().real for k in (1, 2, 3))
    mean = first / mass
    return CME(weights * mean / mass, nodes * mean, float(2 * second / mass / mean**2 - 1))


def invert_cme(transform: Transform, times: ArrayLike, *, order: int = 50) -> Array:
    """Invert the Laplace transform of a real function f, by a concentrated matrix exponential.

    The result is off by about scv t² f''(t) / 2 where f is smooth, and averages faster oscillations away.

    Args:
        transform: Takes a vector of complex s, and returns an array whose axis 0 runs over them.
        times: One or more times.
        order: From 1 to 500. Each time takes `order` + 1 values of the transform.

    Returns:
        The values, with axis 0 over `times`.

    Raises:
        InputError: A time is negative or not finite, or the order is out of range.

    Examples:
        >>> invert_cme(lambda s: 1 / (s + 1), [1]).round(3)
        array([0.368])
    """
    weights, nodes, _ = cme_coefficients(order)
    times = np.maximum(checked_times(times), INSTANT)
    return np.array([np.real(np.tensordot(weights / t, transform(nodes / t), axes=1)) for t in times])
