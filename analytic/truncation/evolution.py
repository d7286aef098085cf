"""Move vectors through time or from marking to marking, one step after another."""

import math
from collections.abc import Callable, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from ...scenarios import Array
from .work import CALL, Budget, Inverse, Sparse, height, identity, norm

LARGEST_DENSE = 2500
DENSE_SPEEDUP = 15
"""How many dense operations take the time of a sparse one."""
LONGEST_STRIDE = 600.0
"""Uniformized steps in one series, so that its first weight does not underflow."""
POISSON_TAIL = 1e-19
SLOWEST = 1e-100
"""The rate of uniformization if nothing moves at all."""


class Moved(NamedTuple):
    """Columns at the end of a horizon, and their integral or sum along the way."""

    end: Array
    total: Array


Step = Callable[[Array], Moved]


def over_time(
    generator: Sparse, columns: Array, times: Sequence[float], discrete: bool, budget: Budget
) -> Moved:
    """exp(Q t) `columns`, or (I + Q)^t `columns` in slots. The first axis of the result is t."""
    if discrete:
        transition = generator + identity(len(columns))
        slots = [math.floor(time) for time in times]
        return _over_steps(lambda X: transition @ X, transition.nnz + len(columns), columns, slots, budget)
    return _in_turn(_Uniformized(generator, budget).advance, columns, times)


def over_markings(
    between: Inverse, marked: Sparse, columns: Array, counts: Sequence[int], budget: Budget
) -> Moved:
    """(N M)^n N `columns`, where N is the time spent between markings. The total includes the last term."""
    cost = between.cost + marked.nnz
    end, total = _over_steps(
        lambda X: between.times(marked @ X), cost, between.times(columns), counts, budget
    )
    return Moved(end, total + end)


def _over_steps(
    product: Callable[[Array], Array], cost: float, columns: Array, counts: Sequence[int], budget: Budget
) -> Moved:
    def step(X: Array) -> Moved:
        return Moved(product(X), X)

    def advance(X: Array, steps: int) -> Moved:
        stepping, squaring = steps * (cost * X.shape[1] + CALL), _squaring_cost(len(X), cost, steps)
        budget.spend(min(stepping, squaring))
        return _repeat(step, X, steps) if stepping <= squaring else _square(step, X, steps)

    return _in_turn(advance, columns, counts)


class _Uniformized:
    """exp(Q h) as a Poisson mixture of powers of P = I + Q / rate."""

    def __init__(self, generator: Sparse, budget: Budget) -> None:
        self.budget = budget
        self.rate = max(abs(generator.diagonal()).max(), norm(generator) / 2, SLOWEST)
        self.transition = identity(height(generator)) + generator / self.rate
        self.cost = self.transition.nnz + 3 * height(generator)
        # A signed P has a norm above 1. Short strides then keep the terms of the series from cancelling.
        self.growth = max(1.0, norm(self.transition))
        self.stride = 2 / max(self.growth - 1, 2 / LONGEST_STRIDE)

    def advance(self, columns: Array, duration: float) -> Moved:
        steps = self.rate * duration
        long, short = max(1, math.ceil(steps / self.stride)), max(1, math.ceil(steps * self.growth))
        stepping = long * self._terms(steps / long) * (self.cost * columns.shape[1] + 2 * CALL)
        squaring = _squaring_cost(len(columns), self._terms(steps / short) * self.cost, short)
        self.budget.spend(min(stepping, squaring))
        if stepping <= squaring:
            return _repeat(self._series(steps / long), columns, long)
        return _square(self._series(steps / short), columns, short)

    def _terms(self, mean: float) -> int:
        mean *= self.growth
        return next(terms for terms in count(int(mean) + 2) if pdtrc(terms - 2, mean) < POISSON_TAIL)

    def _series(self, mean: float) -> Step:
        weights = np.cumprod([math.exp(-mean), *(mean / np.arange(1, self._terms(mean)))])
        weights /= weights.sum()
        holding = np.append(np.cumsum(weights[:0:-1])[::-1], 0) / self.rate

        def step(term: Array) -> Moved:
            end, total = np.zeros(term.shape), np.zeros(term.shape)
            for weight, held in zip(weights, holding, strict=True):
                end += weight * term
                total += held * term
                term = self.transition @ term
            return Moved(end, total)

        return step


def _in_turn(advance: Callable[..., Moved], columns: Array, horizons: Sequence[float]) -> Moved:
    reached, now = {0.0: Moved(columns, np.zeros(columns.shape))}, 0
    for horizon in sorted(set(horizons) - {0}):
        end, total = advance(reached[now].end, horizon - now)
        reached[horizon], now = Moved(end, reached[now].total + total), horizon
    return Moved(*(np.array(part) for part in zip(*(reached[horizon] for horizon in horizons), strict=True)))


def _repeat(step: Step, columns: Array, times: int) -> Moved:
    total = np.zeros(columns.shape)
    for _ in range(times):
        columns, gained = step(columns)
        total += gained
    return Moved(columns, total)


def _square(step: Step, columns: Array, times: int) -> Moved:
    """`_repeat` by repeated squaring of the step's dense matrix."""
    total = np.zeros(columns.shape)
    power, gained = step(np.eye(len(columns)))[0], step(columns)[1]
    while True:
        if times & 1:
            columns, total = power @ columns, gained + power @ total
        if not (times := times >> 1):
            return Moved(columns, total)
        power[np.abs(power) < 1e-150] = 0  # products of these are subnormal, which is slow
        power, gained = power @ power, gained + power @ gained


def _squaring_cost(states: int, step_cost: float, times: int) -> float:
    if states > LARGEST_DENSE:
        return math.inf
    return states * step_cost + times.bit_length() * (states**3 / DENSE_SPEEDUP + 5 * CALL)
