"""The resolvent (sI - Q)⁻¹ of a chain: Sections 5 to 7 of Almousa, Horváth and Telek.

Only a few levels, the knots, are held: the thresholds, and those that a question names. The closed forms of a
`Gap` censor the levels between them, which leaves a block tridiagonal system on the knots.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...scenarios import InputError
from ..chain import Chain, Polynomial
from ..fundamental.equation import Stack
from .homogeneous import Homogeneous
from .knots import Knots
from .polynomials import phases_at
from .powers import moved

SHORTEST_GAP = 16
"""Fewer levels than this cost less one by one than through G."""
BATCH_ENTRIES = 2**21
"""About how many numbers a batch may hold at once."""

Origin = tuple[int, ArrayLike]
"""A level and a phase vector, or a matrix with one vector in each row."""


class _Term(NamedTuple):
    """A polynomial, without its zero leading coefficients, on the levels from `first` to `last`."""

    column: int
    first: int
    last: int | None
    coefficients: Stack


class Resolvent:
    """The Laplace transform of a chain's transition probabilities, at a batch of complex `s`.

    Results have one leading axis over `s`. Time and memory grow with the number of regimes and of levels
    asked for, and only as a logarithm with the length of a regime. The chain may be finite or not, stable or
    not, signed or not conservative, and its blocks may have a leading axis that broadcasts with `s`. All that
    is needed is that the transform converges, as it does for a generator where Re s > 0.
    """

    def __init__(self, chain: Chain, s: ArrayLike) -> None:
        blocks = [block for one in chain.regimes for block in (one.down, one.local, one.up)]
        batch = np.broadcast_shapes((1,), np.shape(s), *(block.shape[:-2] for block in blocks))
        if len(batch) > 1:
            raise InputError(f"s must be a number or a vector, but the batch has shape {batch}")
        self.chain, self.s = chain, np.broadcast_to(s, batch)
        self._regimes: dict[int, Homogeneous] = {}

    def regime(self, level: int) -> Homogeneous:
        """G(s), R(s), Z, H, W and their reversed forms, for the blocks of `level`. They are computed once."""
        phases_at(self.chain, level)
        return self._regime(level)

    def Y(self, n: int) -> Stack:
        """(30): the first passage from level n + 1 down to n."""
        return self._knots((n, n + 1)).descent_to(n)

    def Y_hat(self, n: int) -> Stack:
        """(31): the first passage from level n - 1 up to n."""
        return self._knots((n - 1, n)).ascent_to(n)

    def V(self, n: int, m: int) -> Stack:
        """Block (n, m): the transform of P(level m and phase j at t | level n and phase i at 0)."""
        knots = self._knots((n, m)).between(min(n, m), max(n, m))
        return knots.occupancy([(n, np.eye(phases_at(self.chain, n)))])[knots.levels.index(m)]

    def S(self, n: int) -> Stack:
        """Σ m V(n, m), as in Theorem 8. Where levels differ in size, column j gathers their phases j."""
        sizes = {first: phases_at(self.chain, first) for first in self.chain.thresholds}
        functions: list[Polynomial] = [
            [(first, np.outer([0.0, 1.0, 0.0], np.arange(size) == phase)) for first, size in sizes.items()]
            for phase in range(max(sizes.values()))
        ]
        return self.apply([(n, np.eye(phases_at(self.chain, n)))], functions)

    def apply(self, starts: Sequence[Origin], functions: Sequence[Polynomial]) -> Stack:
        """start (sI - Q)⁻¹ f: the transform of E[f(state at t)], with shape (s, starts, functions).

        A start with a matrix of phase vectors counts once for each row. A large batch is split.
        """
        origins = [(level, np.atleast_2d(phase)) for level, phase in starts]
        terms = _terms(functions, self.chain.top)
        ends = (level for term in terms for level in (term.first, term.last) if level is not None)
        named = {level for level, _ in origins}.union(ends)
        knots, rows = len(self._levels(named)), sum(len(phase) for _, phase in origins)
        size = max(one.local.shape[-1] for one in self.chain.regimes)
        step = max(1, BATCH_ENTRIES // (knots * size * (4 * size + 3 * rows) + 40 * size**2))
        if len(self.s) <= step:
            return self._apply(named, origins, terms, len(functions))
        parts = (self._part(slice(first, first + step)) for first in range(0, len(self.s), step))
        return np.concatenate([part._apply(named, origins, terms, len(functions)) for part in parts])

    def _apply(
        self, named: set[int], origins: list[tuple[int, Stack]], terms: list[_Term], columns: int
    ) -> Stack:
        knots = self._knots(named)
        endless = any(term.last is None for term in terms)
        knots = knots.between(min(named), knots.levels[-1] if endless else max(named))
        times = knots.occupancy(origins)
        degree = max((len(term.coefficients) - 1 for term in terms), default=0)
        above = cache(lambda knot: self._moments_above(knots.levels, times, knot, degree))
        result = np.zeros((*times[0].shape[:2], columns), np.result_type(*times))
        for column, first, last, coefficients in terms:
            end = len(times) if last is None else bisect_right(knots.levels, last)
            for knot in range(bisect_left(knots.levels, first), end):
                level, count = knots.levels[knot], len(coefficients)
                result[..., column] += times[knot] @ (float(level) ** np.arange(count) @ coefficients)
                if level != last and (moments := above(knot)) is not None:
                    result[..., column] += np.einsum("ksrp,kp->sr", moments[:count], coefficients)
        return result

    def _moments_above(self, levels: list[int], times: list[Stack], knot: int, degree: int) -> Stack | None:
        """Σ m^k (time on level m), over the levels m between a knot and the next, or all above the last."""
        low, regime = levels[knot], self._regime(levels[knot])
        if knot + 1 == len(levels):
            return moved(regime.R_powers.moments(times[knot] @ regime.R, None, degree), low + 1)
        if (high := levels[knot + 1]) == low + 1:
            return None
        entries = times[knot] @ regime.up, times[knot + 1] @ self.chain.regime(high).down
        return moved(regime.gap(high - low - 1).moments(*entries, degree), low + 1)

    def _levels(self, named: Collection[int]) -> list[int]:
        for level in named:
            phases_at(self.chain, level)
        levels = sorted({*map(int, named), *self.chain.thresholds})
        short = (range(low + 1, high) for low, high in pairwise(levels) if high - low <= SHORTEST_GAP)
        return sorted(set(levels).union(*short))

    def _knots(self, named: Collection[int]) -> Knots:
        levels = self._levels(named)
        local, rising, falling = [self._regime(level).local for level in levels], [], []
        for knot, (low, high) in enumerate(pairwise(levels)):
            up, down = self.chain.regime(low).up, self.chain.regime(high).down
            if high > low + 1:
                gap = self._regime(low).gap(high - low - 1)
                local[knot] = local[knot] + up @ gap.leaves_down[0]
                local[knot + 1] = local[knot + 1] + down @ gap.leaves_up[1]
                up, down = up @ gap.leaves_up[0], down @ gap.leaves_down[1]
            rising.append(up)
            falling.append(down)
        if self.chain.top is None:
            last = self._regime(levels[-1])
            local[-1] = local[-1] + last.up @ last.G
        return Knots(levels, local, rising, falling)

    def _regime(self, level: int) -> Homogeneous:
        blocks = self.chain.regime(level)
        if blocks.first not in self._regimes:
            local = blocks.local - self.s[:, None, None] * np.eye(blocks.local.shape[-1])
            self._regimes[blocks.first] = Homogeneous(down=blocks.down, local=local, up=blocks.up)
        return self._regimes[blocks.first]

    def _part(self, part: slice) -> "Resolvent":
        def cut(block: Stack) -> Stack:
            return block[part] if block.ndim == 3 and len(block) > 1 else block

        regimes = tuple(
            replace(one, down=cut(one.down), local=cut(one.local), up=cut(one.up))
            for one in self.chain.regimes
        )
        return Resolvent(replace(self.chain, regimes=regimes), self.s[part])


def _terms(functions: Sequence[Polynomial], top: int | None) -> list[_Term]:
    terms = []
    for column, function in enumerate(functions):
        lasts = [first - 1 for first, _ in function[1:]] + [top]
        for (first, coefficients), last in zip(function, lasts, strict=True):
            if len(used := coefficients.nonzero()[0]):
                terms.append(_Term(column, first, last, coefficients[: used[-1] + 1]))
    return terms
