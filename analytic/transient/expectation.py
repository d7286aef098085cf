"""The transform of an expected value, from the time spent on a few kept levels and between them.

The kept levels are the thresholds of the regimes, and those that a start or a function names. Between two of
them a function is one quadratic, so three moments of the level are all that it needs.
"""

from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Sequence
from functools import cache
from itertools import pairwise
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..chain import Chain, Polynomial
from ..fundamental.equation import Stack

BATCH_ENTRIES = 2**21
"""About how many numbers a batch may hold at once: 32 MB."""
MATRICES_PER_LEVEL = 4
"""Three blocks and an inverse."""
SPARE_MATRICES = 40
"""What the computation of G holds."""

Origin = tuple[int, ArrayLike]
"""A level and a phase vector, or a matrix with one vector in each row."""


class Term(NamedTuple):
    """One piece of a function: a polynomial that is not zero, on the levels from `first` to `last`."""

    column: int
    first: int
    last: int | None
    coefficients: Stack
    """Shape (degree + 1, phases)."""


class Occupancy(NamedTuple):
    """Where a killed chain spends its time. Each array ends in the axes (s, starts, phases)."""

    levels: list[int]
    times: list[Stack]
    """The time on each of `levels`."""
    moments_above: Callable[[int], Stack | None]
    """Given an index into `levels`: Σ m^k (time on level m) for k = 0, 1, ..., over the levels m between that
    one and the next, or over all above the last. None if there are no such levels."""


class LevelElimination(ABC):
    """A way to apply the resolvent of `chain` at a vector `s`, by eliminating all but a few levels."""

    chain: Chain
    s: Stack
    _matrices_per_doubling: ClassVar[int] = 0

    def apply(self, starts: Sequence[Origin], functions: Sequence[Polynomial]) -> Stack:
        """Compute start (sI - Q)⁻¹ f, the transform of E[f(state at t)].

        Args:
            starts: Pairs of a level and a phase vector. A matrix of phase vectors counts once for each row.
            functions: Piecewise quadratics of the level, as made by `Chain.polynomial`.

        Returns:
            An array of shape (s, starts, functions).

        Raises:
            InputError: The chain has no such level.
        """
        origins = [(level, np.atleast_2d(phase)) for level, phase in starts]
        terms = _terms(functions, self.chain.top)
        ends = (level for term in terms for level in (term.first, term.last) if level is not None)
        named = {level for level, _ in origins}.union(ends)
        step = self._batch_size(self._kept_levels(named), sum(len(phase) for _, phase in origins))
        if len(self.s) <= step:
            return _sum(terms, self._occupancy(named, origins, terms), len(functions))
        parts = (self._part(slice(first, first + step)) for first in range(0, len(self.s), step))
        return np.concatenate(
            [_sum(terms, part._occupancy(named, origins, terms), len(functions)) for part in parts]
        )

    def _batch_size(self, levels: list[int], rows: int) -> int:
        phases = max(regime.local.shape[-1] for regime in self.chain.regimes)
        doublings = sum((high - low - 1).bit_length() for low, high in pairwise(levels))
        matrices = MATRICES_PER_LEVEL * len(levels) + self._matrices_per_doubling * doublings + SPARE_MATRICES
        vectors = 3 * rows * len(levels)
        return max(1, BATCH_ENTRIES // (matrices * phases**2 + vectors * phases))

    @abstractmethod
    def _kept_levels(self, named: Collection[int]) -> list[int]:
        """The `named` levels and all others that are not eliminated, in rising order."""

    @abstractmethod
    def _occupancy(self, named: set[int], origins: list[tuple[int, Stack]], terms: list[Term]) -> Occupancy:
        """The times from `origins`, on at least the levels that `terms` cover."""

    @abstractmethod
    def _part(self, part: slice) -> Self:
        """The same for a part of `s`."""


def _terms(functions: Sequence[Polynomial], top: int | None) -> list[Term]:
    terms = []
    for column, function in enumerate(functions):
        lasts = [first - 1 for first, _ in function[1:]] + [top]
        for (first, coefficients), last in zip(function, lasts, strict=True):
            if len(powers := coefficients.nonzero()[0]):
                terms.append(Term(column, first, last, coefficients[: powers[-1] + 1]))
    return terms


def _sum(terms: list[Term], occupancy: Occupancy, columns: int) -> Stack:
    """Each function's value in each state, times the time spent there."""
    levels, times, moments_above = occupancy.levels, occupancy.times, cache(occupancy.moments_above)
    result = np.zeros((*times[0].shape[:2], columns), np.result_type(*times))
    for column, first, last, coefficients in terms:
        end = len(levels) if last is None else bisect_right(levels, last)
        for index in range(bisect_left(levels, first), end):
            level, count = levels[index], len(coefficients)
            result[..., column] += times[index] @ (float(level) ** np.arange(count) @ coefficients)
            if level != last and (moments := moments_above(index)) is not None:
                result[..., column] += np.einsum("ksrp,kp->sr", moments[:count], coefficients)
    return result
