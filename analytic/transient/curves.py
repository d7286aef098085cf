"""Expected values over time, from the transform of a continuous-time chain."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ...scenarios import Array, DeclinedError
from ..chain import Chain, Polynomial
from ..fundamental.equation import Stack
from ..solver import Answer
from ..stationary import StationaryDistribution
from .inversion import Transform, checked_times, invert
from .resolvent import Resolvent
from .stiff import StiffResolvent
from .time_units import TIME_UNITS, in_time_unit, scatter, with_rounding_error

Starts = list[tuple[int, Array]]
"""Pairs of a level and a phase vector that sums to 1."""

# Rounding s into a diagonal costs as many digits as the number of steps has: the fastest rate times the time.
FEW_STEPS = 10
"""Up to here no mass is lost to speak of."""
MANY_STEPS = 2e4
"""Up to here the loss is small, and shows in the noise that the inversion measures."""
MOST_STEPS = 1e13
"""Beyond this a diagonal holds under three digits of s, and all time units can go wrong alike."""
FADED = 30
"""An oscillation counts until it is damped by e^-FADED."""


class ResolventMethod(Protocol):
    """A way to apply the resolvent of a chain, at a vector of s."""

    def __init__(self, chain: Chain, s: Stack) -> None: ...

    def apply(self, starts: Starts, functions: Sequence[Polynomial]) -> Stack: ...


def invert_for(chain: Chain, transform: Transform, times: ArrayLike) -> Answer:
    """Invert a transform that stems from `chain`, whose rates limit how fast it can oscillate."""
    if chain.signed:
        rows = (np.hstack((regime.down, regime.local, regime.up)) for regime in chain.regimes)
        radius = max(np.abs(row).sum(axis=1).max() for row in rows)
        return invert(transform, times, bandwidth=lambda t: radius)
    # The spectrum lies in the disc |z + rate| ≤ rate, where a frequency ω is damped by ω² / (2 rate) or more.
    rate = fastest_rate(chain)
    return invert(transform, times, bandwidth=lambda t: min(rate, math.sqrt(2 * FADED * rate / t)))


def fastest_rate(chain: Chain) -> float:
    """The largest rate at which any state is left."""
    return max(np.abs(regime.local).max() for regime in chain.regimes)


@dataclass(frozen=True)
class Curves:
    """E[f(state at t)] for each start and function. Answers have the shape (times, starts, functions)."""

    chain: Chain
    starts: Starts
    functions: list[Polynomial]
    method: type[ResolventMethod] | None = None
    """By default the paper's `Resolvent`, and over many steps the `StiffResolvent`."""
    inversion: Callable[[Chain, Transform, ArrayLike], Answer] = invert_for

    def expected(self, times: ArrayLike) -> Answer:
        """The curves at `times`."""
        return self._inverted(lambda transform, s: transform, times)

    def accumulated(self, times: ArrayLike, less: Array | float = 0.0) -> Answer:
        """Their integrals from 0, `less` a constant rate for each function."""
        return self._inverted(lambda transform, s: (transform - less / s) / s, times)

    def deviation(self, times: ArrayLike) -> Answer:
        """D(t) f, the integral of their distance from the long run: (15) of Dendievel et al."""
        limits = with_rounding_error(
            lambda unit: StationaryDistribution(in_time_unit(self.chain, unit)).integrals(self.functions)[0]
        )
        values, errors = self.accumulated(times, limits.values)
        return Answer(values, errors + checked_times(times)[:, None, None] * limits.errors)

    @property
    def _must_subtract(self) -> bool:
        return self.method is not None or self.chain.signed

    def _inverted(self, operation: Callable[[Stack, Stack], Stack], times: ArrayLike) -> Answer:
        """Invert `operation(transform of the curves, s)`."""

        def in_unit(unit: float) -> Answer:
            transform = self._transform(unit)
            return self.inversion(self.chain, lambda s: operation(transform(s), s[:, None, None]), times)

        steps = fastest_rate(self.chain) * checked_times(times).max()
        if steps <= MANY_STEPS or not self._must_subtract:
            return in_unit(1)
        if steps > MOST_STEPS:
            raise DeclinedError(f"it subtracts, and over {steps:.0e} steps that leaves no digit")
        # All nodes have the same real part, so they round it alike, and that error does not show as noise.
        (values, errors), *others = map(in_unit, TIME_UNITS)
        return Answer(values, errors + scatter(values, [other.values for other in others]))

    def _transform(self, unit: float) -> Transform:
        """The transform, computed with rates per `unit` of time. Its shape is (s, starts, functions)."""
        chain = self.chain if unit == 1 else in_time_unit(self.chain, unit)
        method, rate = self.method or Resolvent, fastest_rate(self.chain)
        with_mass = [*self.functions, chain.constant(lambda regime: np.ones(regime.phases))]

        def transform(s: Stack) -> Stack:
            steps = rate / np.real(s).max()
            if steps < FEW_STEPS:
                return unit * method(chain, unit * s).apply(self.starts, self.functions)
            if steps > MANY_STEPS and not self._must_subtract:
                return StiffResolvent(chain, s).apply(self.starts, self.functions)
            # Rounding acts as a slight loss of mass. Dividing by the mass, whose true transform is 1/s,
            # cancels as much of that as is common to all states.
            values = method(chain, unit * s).apply(self.starts, with_mass)
            return values[..., :-1] / (values[..., -1:] * s[:, None, None])

        return transform
