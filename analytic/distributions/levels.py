"""A stationary distribution of level and phase, and the counts and functions of the state that it decides."""

import math
from abc import ABC, abstractmethod

import numpy as np

from ...scenarios import Array, Function
from ..fundamental.equation import EPS
from ..skip_free import LevelRecursion
from ..solver import Answer
from .statistics import Distribution

ROUNDING = 8 * EPS
"""Of a sum, relative to its terms."""


class LevelVectors(ABC):
    """For each level n, the row y_n of the probabilities of the phases that measures see."""

    phases: int
    top: float = math.inf

    @abstractmethod
    def head(self, count: int) -> Array:
        """The rows of the levels below `count`. Those above the top may be left out."""

    @abstractmethod
    def excess(self, level: int, order: int, weights: Array) -> Answer:
        """For k from 0 to `order`, the sum of (n - level)^k y_n `weights` over n ≥ `level`."""

    def expectation(self, function: Function) -> tuple[float, float]:
        """The mean of a function of the state, and its rounding."""
        terms, error = [0.0], 0.0
        for piece, following in zip(function, [*function[1:], None], strict=False):
            rows, first = piece.coefficients(max(piece.widths, default=self.phases)), piece.first
            rows = np.pad(rows, ((0, 0), (0, self.phases - rows.shape[1])))
            if not rows.any():
                continue
            if following:
                vectors = self.head(following.first)[first:]
                powers = np.arange(first, first + len(vectors), dtype=float)[:, None] ** np.arange(3)
                terms += (powers.T @ vectors * rows).ravel().tolist()
                continue
            for k, row in enumerate(rows):
                if row.any():
                    sums, errors = self.excess(first, k, row)
                    terms.append(shifted(sums, first)[k])
                    error += shifted(errors, first)[k]
        return math.fsum(terms), error + ROUNDING * math.fsum(map(abs, terms))


def shifted(moments: Array, offset: float) -> Array:
    """The moments of X + `offset`, from those of X."""
    return moments_of_sum(moments, float(offset) ** np.arange(len(moments)))


def moments_of_sum(first: Array, second: Array) -> Array:
    """The moments of the sum of two independent variables, from theirs."""
    factorials = np.cumprod(np.maximum(np.arange(float(len(first))), 1))
    return np.convolve(first / factorials, second / factorials)[: len(first)] * factorials


def power_sums(masses: Array, order: int) -> Array:
    """For k from 0 to `order`, the sum of n^k `masses[n]`."""
    return np.arange(float(len(masses))) ** np.arange(order + 1)[:, None] @ masses


class FiniteLevels(LevelVectors):
    """A model with a top level, whose `rows` are all known."""

    def __init__(self, rows: Array) -> None:
        self.rows, self.phases, self.top = rows, rows.shape[1], len(rows) - 1

    def head(self, count: int) -> Array:
        return self.rows[:count]

    def excess(self, level: int, order: int, weights: Array) -> Answer:
        rows = self.rows[level:]
        return Answer(power_sums(rows @ weights, order), ROUNDING * power_sums(rows @ np.abs(weights), order))


class RecursiveLevels(LevelVectors):
    """The levels of a `recursion`, each of which may stand for `width` of the model's levels side by side.

    A level with fewer than `phases` is padded. With `hides_inner_phases`, each phase that measures see stands
    for as many of the recursion's.
    """

    def __init__(
        self, recursion: LevelRecursion, phases: int, width: int = 1, *, hides_inner_phases: bool = False
    ) -> None:
        self._hides_inner_phases = hides_inner_phases
        self.recursion, self.phases, self.width = recursion, phases, width
        self._boundary = np.vstack([self._seen(vector[None]) for vector in recursion.boundary])

    def head(self, count: int) -> Array:
        missing = max(count - len(self._boundary), 0)
        return np.vstack([self._boundary, self._seen(self.recursion.above(-(-missing // self.width)))])[
            :count
        ]

    def excess(self, level: int, order: int, weights: Array) -> Answer:
        first = max(-(-level // self.width), len(self.recursion.boundary))
        near = self.head(first * self.width)[level:]
        sums = self.recursion.sums_from(first, order) * float(self.width) ** np.arange(order + 1)[:, None]
        far = self._seen(sums).reshape(order + 1, self.width, self.phases)

        def total(weights: Array) -> Array:
            by_place = enumerate((far @ weights).T, len(near))
            return sum((shifted(one, offset) for offset, one in by_place), power_sums(near @ weights, order))

        return Answer(total(weights), ROUNDING * total(np.abs(weights)))

    def _seen(self, vectors: Array) -> Array:
        rows = vectors.reshape(len(vectors) * self.width, vectors.shape[1] // self.width)
        if self._hides_inner_phases:
            return rows.reshape(len(rows), self.phases, rows.shape[1] // self.phases).sum(axis=2)
        return np.pad(rows, ((0, 0), (0, self.phases - rows.shape[1])))


class LevelCount(Distribution):
    """The level less `skipped`, held between 0 and `cap`: the level, the queue length or the busy servers."""

    whole = True

    def __init__(self, levels: LevelVectors, skipped: int = 0, cap: float = math.inf) -> None:
        self.levels, self.skipped, self.cap = levels, skipped, cap
        self.most, self._ones = max(min(cap, levels.top - skipped), 0), np.ones(levels.phases)

    def moments(self, order: int) -> Answer:
        if self.cap == math.inf:
            values, errors = self.levels.excess(self.skipped, order, self._ones)
        else:
            end, powers = self.skipped + int(self.cap), float(self.cap) ** np.arange(order + 1)
            beyond = self.levels.excess(end, 0, self._ones)
            below = power_sums(self.levels.head(end)[self.skipped :].sum(axis=1), order)
            values, errors = below + powers * beyond.values, ROUNDING * below + powers * beyond.errors
        return Answer(np.append(1, values[1:]), errors)

    def split(self, x: float) -> Answer:
        end = self.skipped + int(x) + 1
        below, ((above,), (error,)) = self.levels.head(end).sum(), self.levels.excess(end, 0, self._ones)
        return Answer(np.array([below, above]), np.array([ROUNDING * below, error]))
