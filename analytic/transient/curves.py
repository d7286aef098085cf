"""Expected values over time, from the transform of a continuous-time chain."""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ...scenarios import Array
from ..chain import Chain, Polynomial
from ..fundamental.equation import Stack
from ..solver import Answer
from ..stationary import StationaryDistribution
from .inversion import Transform, checked_times, invert
from .resolvent import Resolvent
from .rounding import in_time_unit, vouched

Starts = list[tuple[int, Array]]
"""Pairs of a level and a phase vector that sums to 1."""

MANY_STEPS = 10
"""The number of steps in the time 1 / Re s from which the loss of mass is corrected."""
FADED = 30
"""An oscillation counts until it is damped by e^-FADED."""


class Applicable(Protocol):
    """A way to apply the resolvent of a chain, at a vector of s."""

    def __init__(self, chain: Chain, s: Stack) -> None: ...

    def apply(self, starts: Starts, functions: Sequence[Polynomial]) -> Stack: ...


Inverse = Callable[[Chain, Transform, ArrayLike], Answer]


def expectation_transform(
    chain: Chain, starts: Starts, functions: Sequence[Polynomial], method: type[Applicable] = Resolvent
) -> Transform:
    """The transform of E[f(state at t)], with shape (s, starts, functions).

    Rounding acts on the chain as a slight loss of mass, which shows after many steps. Dividing by the
    computed transform of the mass, whose true value is 1/s, then cancels it.
    """
    with_mass = [*functions, chain.constant(lambda regime: np.ones(regime.phases))]
    rate = _fastest_rate(chain)

    def transform(s: Stack) -> Stack:
        if rate < MANY_STEPS * np.real(s).max():
            return method(chain, s).apply(starts, functions)
        values = method(chain, s).apply(starts, with_mass)
        return values[..., :-1] / (values[..., -1:] * s[:, None, None])

    return transform


def accumulated(transform: Transform, less: Array | float = 0.0) -> Transform:
    """The transform of the integral from 0 of the curves, `less` a constant for each function."""
    return lambda s: (transform(s) - less / s[:, None, None]) / s[:, None, None]


def curves(chain: Chain, transform: Transform, times: ArrayLike) -> Answer:
    """Invert a transform that stems from `chain`, whose rates limit how fast it can oscillate."""
    if chain.signed:
        radius = max(
            np.abs(np.hstack((one.down, one.local, one.up))).sum(axis=1).max() for one in chain.regimes
        )
        return invert(transform, times, bandwidth=lambda t: radius)
    # The spectrum lies in the disc |z + rate| ≤ rate, where a frequency ω is damped by ω² / (2 rate) or more.
    rate = _fastest_rate(chain)
    return invert(transform, times, bandwidth=lambda t: min(rate, math.sqrt(2 * FADED * rate / t)))


def deviation_curves(
    chain: Chain,
    functions: list[Polynomial],
    transform: Transform,
    times: ArrayLike,
    inverse: Inverse = curves,
) -> Answer:
    """D(t) f for each function, given their `expectation_transform`: (15) of Dendievel et al."""
    limits = vouched(lambda unit: StationaryDistribution(in_time_unit(chain, unit)).integrals(functions)[0])
    values, errors = inverse(chain, accumulated(transform, limits.values), times)
    return Answer(values, errors + checked_times(times)[:, None, None] * limits.errors)


def _fastest_rate(chain: Chain) -> float:
    return max(np.abs(regime.local).max() for regime in chain.regimes)
