"""Move vectors through time or from marking to marking, step by step or by repeated squaring.

For a Markov chain nothing here subtracts, so a tiny probability keeps its digits down to the `floor`: the
size of the terms that may be neglected.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from ...scenarios import Array
from .budget import CALL, DENSE_SPEEDUP, Budget
from .matrices import Sparse, generator_of, height, identity, norm, off_diagonal

LARGEST_DENSE = 2500
"""The most states of a matrix that is squared."""
SLOWEST = 1e-100
"""The rate of uniformization if nothing moves at all."""
SMALL_ENTRY = 1e-150
"""Products of smaller entries are subnormal, which is slow. They are dropped if the floor allows."""
SMALLEST_TAIL = 1e-300
"""A Poisson tail that is just clear of underflow."""
LONGEST_DECAY = 700
"""A probability that has decayed through more mean lifetimes underflows. Each magnifies rounding once."""


class Evolved(NamedTuple):
    """Vectors at the end of a horizon. For several horizons, each field has a first axis for them."""

    end: Array
    total: Array
    """Their integral or sum along the way, if it was asked for."""
    roundings: Array | float = 0.0
    """How many times the rounding of one step they may be off, relative to their size."""
    neglected: Array | float = 0.0
    """A bound on the probability that was left out."""


Step = Callable[[Array, bool], tuple[Array, Array | float]]
"""Moves vectors by one stride, and gives their total over it if the flag is set."""


class Evolution(ABC):
    """The powers of a matrix whose rows sum to 1.

    Args:
        budget: It pays for each advance.
        floor: The probability that may be neglected.
        signed: Whether the matrix has negative entries.
        forward: Whether the vectors are distributions, which the transpose moves, and not functions.
    """

    conserves = True
    """Whether the rows do sum to 1."""

    def __init__(self, budget: Budget, floor: float, signed: bool, forward: bool = False) -> None:
        self.budget, self.floor, self.signed, self.forward = budget, floor, signed, forward

    def over(self, vectors: Array, horizons: Sequence[float], *, totals: bool = False) -> Evolved:
        """The columns of `vectors` at each horizon, and with `totals` also their totals up to it."""
        now, reached = 0, {0.0: Evolved(vectors, np.zeros(vectors.shape if totals else (len(vectors), 0)))}
        for horizon in sorted(set(horizons) - {0}):
            before = reached[now]
            after = self._advance(before.end, horizon - now, totals)
            total = before.total + after.total if totals else before.total
            doubts = before.roundings + after.roundings, before.neglected + after.neglected
            reached[horizon], now = Evolved(after.end, total, *doubts), horizon
        return Evolved(*map(np.array, zip(*(reached[horizon] for horizon in horizons), strict=True)))

    @abstractmethod
    def _advance(self, vectors: Array, length: float, totals: bool) -> Evolved:
        """Go on by `length`, in the cheaper of the two ways."""

    def _repeat(self, step: Step, vectors: Array, times: int, totals: bool) -> Evolved:
        total = np.zeros(vectors.shape)
        for _ in range(times):
            vectors, gained = step(vectors, totals)
            if totals:
                total += gained
        return Evolved(vectors, total, float(times))

    def _square(self, step: Step, vectors: Array, times: int, totals: bool) -> Evolved:
        """`_repeat` by repeated squaring of the step's dense matrix."""
        size, total, neglected = len(vectors), np.zeros(vectors.shape), 0.0
        power, gained = step(np.eye(size), False)[0], step(vectors, True)[1] if totals else total
        small, left = min(SMALL_ENTRY, self.floor / size / times), times
        while left:
            if self.conserves:
                # Each squaring would double an error in the total probability.
                power /= power.sum(axis=0 if self.forward else 1, keepdims=True)
            if left & 1:
                vectors, total = power @ vectors, gained + power @ total
            if left := left >> 1:
                dropped = np.abs(power) < small
                neglected += 2.0 * left * size * np.abs(power[dropped]).max(initial=0)
                power[dropped] = 0
                power, gained = power @ power, gained + power @ gained

        # With its total kept, a Markov matrix is off as if each rate were rounded. A probability feels that
        # once for each state on its way and for each lifetime of its decay, and not once for each step.
        roundings = float(times)
        if self.conserves and not self.signed:
            roundings = min(roundings, times.bit_length() * (size + LONGEST_DECAY))
        return Evolved(vectors, total, roundings, neglected)


class Steps(Evolution):
    """A chain in discrete steps. `product` applies its matrix, at `cost` operations for each column."""

    def __init__(
        self,
        product: Callable[[Array], Array],
        cost: float,
        budget: Budget,
        floor: float,
        signed: bool,
        forward: bool = False,
    ) -> None:
        super().__init__(budget, floor, signed, forward)
        self.product, self.cost = product, cost

    def _advance(self, vectors: Array, length: float, totals: bool) -> Evolved:
        steps = int(length)
        stepping = steps * (self.cost * vectors.shape[1] + CALL)
        squaring = _squaring_cost(len(vectors), self.cost, steps)
        self.budget.spend(min(stepping, squaring))
        method = self._repeat if stepping <= squaring else self._square
        return method(lambda columns, _: (self.product(columns), columns), vectors, steps, totals)


class Uniformization(Evolution):
    """exp(Q t) as a Poisson mixture of the powers of P = I + Q / rate."""

    def __init__(self, rates: Sparse, budget: Budget, floor: float, signed: bool, forward: bool) -> None:
        super().__init__(budget, floor, signed, forward)
        generator = generator_of(rates)
        self.rate = max(abs(generator.diagonal()).max(), norm(generator) / 2 * signed, SLOWEST)
        moves = generator.copy()
        moves.data /= self.rate  # a product with 1 / rate could leave the fastest state a negative diagonal
        P = identity(height(rates)) + moves
        self.matrix, self.cost = Sparse(P.T) if forward else P, P.nnz + 2 * height(rates)
        # A signed P has a norm above 1. Short strides then keep the terms of the series from cancelling.
        self.growth = max(1.0, norm(P)) if signed else 1.0
        self.stride = 2 / (self.growth - 1) if self.growth > 1 else math.inf

    def _advance(self, vectors: Array, length: float, totals: bool) -> Evolved:
        steps = self.rate * length
        few, many = max(1, math.ceil(steps / self.stride)), max(1, math.ceil(steps * self.growth))
        each_term = self.cost * vectors.shape[1] + CALL
        stepping = steps * each_term
        if stepping < self.budget.left:
            stepping = few * self._terms(steps, few) * each_term
        squaring = _squaring_cost(len(vectors), self._terms(steps, many) * self.cost, many)
        self.budget.spend(min(stepping, squaring))

        strides, method = (few, self._repeat) if stepping <= squaring else (many, self._square)
        end, total, roundings, neglected = method(self._series(steps, strides), vectors, strides, totals)
        terms = self._terms(steps, strides)
        return Evolved(end, total, terms + roundings * max(1, steps / strides), neglected + self.floor)

    def _tail(self, strides: int) -> float:
        """The Poisson probability that each stride may leave out at each end."""
        return max(self.floor / 4 / strides, SMALLEST_TAIL)

    def _terms(self, steps: float, strides: int) -> int:
        mean, tail = self.growth * steps / strides, self._tail(strides)
        counts = range(int(mean), int(2 * mean) + 1000)  # the tail underflows within these
        return counts[bisect_left(counts, True, key=lambda count: pdtrc(count, mean) < tail)] + 2

    def _series(self, steps: float, strides: int) -> Step:
        weights = _poisson_weights(steps / strides, self._terms(steps, strides))
        holding = np.append(np.cumsum(weights[:0:-1])[::-1], 0) / self.rate  # the mean time at each count
        weights[np.cumsum(weights) < self._tail(strides)] = 0

        def step(term: Array, totals: bool) -> tuple[Array, Array]:
            end, total = np.zeros(term.shape), np.zeros(term.shape)
            for weight, held in zip(weights, holding, strict=True):
                if weight:
                    end += weight * term
                if totals:
                    total += held * term
                term = self.matrix @ term
            return end, total

        return step


def through_time(
    transitions: Sparse, discrete: bool, budget: Budget, floor: float, *, forward: bool = False
) -> Evolution:
    """The evolution of a chain that loses no probability: give it sinks for what it would lose."""
    moves = transitions if discrete else off_diagonal(transitions)
    signed = bool((moves.data < 0).any())
    if not discrete:
        return Uniformization(transitions, budget, floor, signed, forward)
    matrix = Sparse(transitions.T) if forward else transitions
    return Steps(lambda X: matrix @ X, matrix.nnz + height(matrix), budget, floor, signed, forward)


def _poisson_weights(mean: float, terms: int) -> Array:
    """From the mode outward, since exp(-mean) underflows."""
    counts, mode = np.arange(1, terms), int(mean)
    below, above = np.cumprod(counts[:mode][::-1] / mean)[::-1], np.cumprod(mean / counts[mode:])
    weights = np.concatenate([below, [1], above])
    return weights / weights.sum()


def _squaring_cost(states: int, step_cost: float, times: int) -> float:
    if states > LARGEST_DENSE:
        return math.inf
    return states * step_cost + times.bit_length() * (states**3 / DENSE_SPEEDUP + 5 * states**2 + 5 * CALL)
