"""The resolvent (sI - Q)⁻¹ of a chain: Sections 5 to 7 of Almousa, Horváth and Telek.

Only a few levels, the knots, are held: the thresholds, and those that a question names. The closed forms of a
`Gap` censor the levels between them, which leaves a block tridiagonal system on the knots.
"""

from bisect import bisect_left
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...scenarios import InputError
from ..chain import Chain, Polynomial
from ..fundamental.equation import Stack
from .homogeneous import Gap, Homogeneous
from .polynomials import phases_at
from .powers import moved

SHORTEST_GAP = 6
"""Fewer levels than this cost less one by one than through G."""
BATCH_ENTRIES = 2**21
"""About how many numbers a batch may hold at once."""

Origin = tuple[int, ArrayLike]
"""A level and a phase vector, or a matrix with one vector in each row."""


class _Link(NamedTuple):
    """The rates from a knot to its neighbour, and back to itself through the levels between them."""

    across: Stack
    back: Stack | float


class _Knots(NamedTuple):
    """The chain watched on `levels`. Entry i of the lists describes the way between knots i and i + 1."""

    levels: list[int]
    local: list[Stack]
    rising: list[_Link]
    falling: list[_Link]
    gaps: list[Gap | None]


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
        identity, blocks = np.eye(phases_at(self.chain, level)), self.chain.regime(level)
        if blocks.first not in self._regimes:
            local = blocks.local - self.s[:, None, None] * identity
            self._regimes[blocks.first] = Homogeneous(down=blocks.down, local=local, up=blocks.up)
        return self._regimes[blocks.first]

    def Y(self, n: int) -> Stack:
        """(30): the first passage from level n + 1 down to n."""
        knots = self._knots((n, n + 1))
        above = knots.levels.index(n + 1)
        local = knots.local[above:][::-1]
        rising, falling = knots.rising[above:][::-1], knots.falling[above:][::-1]
        return _sojourns(local, onward=falling, backward=rising)[-1] @ self.chain.regime(n + 1).down

    def Y_hat(self, n: int) -> Stack:
        """(31): the first passage from level n - 1 up to n."""
        knots = self._knots((n - 1, n))
        local = knots.local[: knots.levels.index(n)]
        return _sojourns(local, onward=knots.rising, backward=knots.falling)[-1] @ self.chain.regime(n - 1).up

    def V(self, n: int, m: int) -> Stack:
        """Block (n, m): the transform of P(level m and phase j at t | level n and phase i at 0)."""
        knots = self._knots((n, m))
        return _occupancy(knots, [(n, np.eye(phases_at(self.chain, n)))])[knots.levels.index(m)]

    def S(self, n: int) -> Stack:
        """Σ m V(n, m), as in Theorem 8. Where levels differ in size, column j gathers their phases j."""
        pieces = [
            (first, np.eye(3)[1, :, None], phases_at(self.chain, first)) for first in self.chain.thresholds
        ]
        functions = [
            [(first, level * (np.arange(size) == phase)) for first, level, size in pieces]
            for phase in range(max(size for *_, size in pieces))
        ]
        return self.apply([(n, np.eye(phases_at(self.chain, n)))], functions)

    def apply(self, starts: Sequence[Origin], functions: Sequence[Polynomial]) -> Stack:
        """start (sI - Q)⁻¹ f: the transform of E[f(state at t)], with shape (s, starts, functions).

        A start with a matrix of phase vectors counts once for each row. A large batch is split.
        """
        origins = [(level, np.atleast_2d(phase)) for level, phase in starts]
        terms = [_terms(function) for function in functions]
        named = {level for level, _ in origins}
        named.update(level for term in terms for one in term for level in one.ends(self.chain.top))
        rows = sum(len(phase) for _, phase in origins)
        sizes = [phases_at(self.chain, level) for level in self._levels(named)]
        entries = sum(size * (6 * size + 3 * rows) for size in sizes) + 40 * max(sizes) ** 2
        step = max(1, BATCH_ENTRIES // entries)
        if len(self.s) <= step:
            return self._apply(named, origins, terms)
        parts = (self._part(slice(first, first + step)) for first in range(0, len(self.s), step))
        return np.concatenate([part._apply(named, origins, terms) for part in parts])

    def _apply(self, named: set[int], origins: list[tuple[int, Stack]], terms: list[list["_Term"]]) -> Stack:
        knots = self._knots(named)
        times = _occupancy(knots, origins)
        degree = max((len(one.coefficients) - 1 for term in terms for one in term), default=0)
        beyond: dict[int, Stack | None] = {}
        shape, kind = (*times[0].shape[:2], len(terms)), np.result_type(*times)
        result = np.zeros(shape, kind)
        for column, term in enumerate(terms):
            for first, end, coefficients in term:
                last = len(times) if end is None else bisect_left(knots.levels, end)
                for knot in range(bisect_left(knots.levels, first), last):
                    powers = float(knots.levels[knot]) ** np.arange(len(coefficients))
                    result[..., column] += times[knot] @ (powers @ coefficients)
                    if knot not in beyond:
                        beyond[knot] = self._moments_above(knots, times, knot, degree)
                    if (moments := beyond[knot]) is not None:
                        result[..., column] += np.einsum("ksrp,kp->sr", moments[: len(powers)], coefficients)
        return result

    def _moments_above(self, knots: _Knots, times: list[Stack], knot: int, degree: int) -> Stack | None:
        """Σ m^k (time on level m), over the levels m between a knot and the next, or all above the last."""
        level = knots.levels[knot]
        regime = self.regime(level)
        if knot < len(knots.gaps) and (gap := knots.gaps[knot]):
            at_top = times[knot + 1] @ self.chain.regime(knots.levels[knot + 1]).down
            return moved(gap.moments(times[knot] @ regime.up, at_top, degree), level + 1)
        if knot == len(knots.gaps) and self.chain.top is None:
            return moved(regime.R_powers.moments(times[knot] @ regime.R, None, degree), level + 1)
        return None

    def _levels(self, named: Collection[int]) -> list[int]:
        for level in named:
            phases_at(self.chain, level)
        levels = sorted({*map(int, named), *self.chain.thresholds})
        short = (range(low + 1, high) for low, high in pairwise(levels) if high - low <= SHORTEST_GAP)
        return sorted(set(levels).union(*short))

    def _knots(self, named: Collection[int]) -> _Knots:
        levels = self._levels(named)
        knots = _Knots(levels, [self.regime(level).local for level in levels], [], [], [])
        for low, high in pairwise(levels):
            up, down = self.chain.regime(low).up, self.chain.regime(high).down
            gap = self.regime(low).gap(high - low - 1) if high > low + 1 else None
            knots.gaps.append(gap)
            knots.rising.append(
                _Link(up @ gap.leaves_up[0], up @ gap.leaves_down[0]) if gap else _Link(up, 0)
            )
            knots.falling.append(
                _Link(down @ gap.leaves_down[1], down @ gap.leaves_up[1]) if gap else _Link(down, 0)
            )
        for knot, (rising, falling) in enumerate(zip(knots.rising, knots.falling, strict=True)):
            knots.local[knot] = knots.local[knot] + rising.back
            knots.local[knot + 1] = knots.local[knot + 1] + falling.back
        if self.chain.top is None:
            last = self.regime(levels[-1])
            knots.local[-1] = knots.local[-1] + last.up @ last.G
        return knots

    def _part(self, part: slice) -> "Resolvent":
        def cut(block: Stack) -> Stack:
            return block[part] if block.ndim == 3 and len(block) > 1 else block

        regimes = tuple(
            replace(one, down=cut(one.down), local=cut(one.local), up=cut(one.up))
            for one in self.chain.regimes
        )
        return Resolvent(replace(self.chain, regimes=regimes), self.s[part])


class _Term(NamedTuple):
    """A polynomial, without its zero leading coefficients, on the levels from `first` to before `end`."""

    first: int
    end: int | None
    coefficients: Stack

    def ends(self, top: int | None) -> list[int]:
        return [
            level for level in (self.first, self.end) if level is not None and (top is None or level <= top)
        ]


def _terms(function: Polynomial) -> list[_Term]:
    ends = [first for first, _ in function[1:]]
    return [
        _Term(first, end, coefficients[: np.flatnonzero(coefficients.any(axis=1))[-1] + 1])
        for (first, coefficients), end in zip(function, [*ends, None], strict=True)
        if coefficients.any()
    ]


def _sojourns(local: list[Stack], *, onward: list[_Link], backward: list[_Link]) -> list[Stack]:
    """(35): the time on each knot before the next one is reached."""
    sojourns: list[Stack] = [np.linalg.inv(-local[0])]
    for block, ahead, behind in zip(local[1:], onward, backward, strict=False):
        sojourns.append(np.linalg.inv(-block - behind.across @ sojourns[-1] @ ahead.across))
    return sojourns


def _occupancy(knots: _Knots, origins: list[tuple[int, Stack]]) -> list[Stack]:
    """The rows start (sI - Q)⁻¹ on each knot, with shape (s, rows, phases)."""
    sojourns = _sojourns(knots.local, onward=knots.rising, backward=knots.falling)
    ends = np.cumsum([len(phase) for _, phase in origins])
    sources = [np.zeros((ends[-1], block.shape[-1])) for block in knots.local]
    for (level, phase), end in zip(origins, ends, strict=True):
        sources[bisect_left(knots.levels, level)][end - len(phase) : end] = phase
    # First the time on each knot before any higher one is met, then what comes back down.
    times = [sources[0] @ sojourns[0]]
    for source, link, sojourn in zip(sources[1:], knots.rising, sojourns[1:], strict=True):
        times.append((source + times[-1] @ link.across) @ sojourn)
    for knot in reversed(range(len(times) - 1)):
        times[knot] = times[knot] + times[knot + 1] @ knots.falling[knot].across @ sojourns[knot]
    return times
