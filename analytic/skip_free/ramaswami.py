"""The stationary distribution of a skip-free chain: its boundary by censoring, and the rest by recursion.

Above the boundary both types obey π_n = source_n + π_(n-1) R_1 + π_(n-2) R_2 + ... That is Ramaswami's
recursion (1988) for M/G/1 type, and has the one term R for GI/M/1 type. Nothing in it is subtracted.
"""

from collections.abc import Callable, Mapping
from math import comb

import numpy as np

from ...scenarios import Array, DeclinedError
from ..stationary.occupation import occupation_times
from .elimination import MOST_STATES, stationary_by_elimination
from .matrices import gim1_matrix, mg1_matrix
from .series import horner_partials

LevelProcess = Callable[[int], Mapping[int, Array]]
"""For a level, the block of each move. Rows sum to 0: in slots, give P - I."""

MOST_LEVELS = 2_000_000
"""The recursion takes some seconds for so many."""


class LevelRecursion:
    """The vectors of all levels: the `boundary`, and above it π_n = source_n + Σ π_(n-j) rates[j - 1].

    The sum runs over levels above the boundary. What the boundary itself sends up is in the sources.

    Args:
        boundary: The vectors of the levels from 0, which may differ in length.
        sources: A row for each of the first levels above those.
        rates: The matrices R_1, R_2, ...
    """

    def __init__(self, boundary: list[Array], sources: Array, rates: Array) -> None:
        self.boundary, self.sources, self.rates = boundary, sources, rates
        self._known = np.zeros((0, rates.shape[-1]))

    def above(self, count: int) -> Array:
        """The vectors of the first `count` levels above the boundary, as rows."""
        if count > MOST_LEVELS:
            raise DeclinedError(f"the recursion would pass through more than {MOST_LEVELS:,} levels")
        if count > (done := len(self._known)):
            size, depth = self.rates.shape[-1], len(self.rates)
            rows = np.vstack([self._known, self.sources[done:count]])
            rows = np.vstack([rows, np.zeros((count - len(rows), size))])
            flat, farthest_first = rows.ravel(), self.rates[::-1].reshape(-1, size)
            for n in range(max(done, 1), count):
                used = min(n, depth) * size
                rows[n] += flat[n * size - used : n * size] @ farthest_first[-used:]
            self._known = rows
        return self._known[:count]

    def level(self, level: int) -> Array:
        """The vector of one level."""
        height = level - len(self.boundary)
        return self.boundary[level] if height < 0 else self.above(height + 1)[-1]

    def sums_from(self, level: int, order: int) -> Array:
        """Row k is Σ (n - level)^k π_n over n ≥ `level`, which must lie above the boundary."""
        height, depth = level - len(self.boundary), len(self.rates)
        # Begin the recursion afresh at `level`, with what the levels below send there as further sources.
        sources = np.zeros((max(len(self.sources) - height, depth), self.rates.shape[-1]))
        sources[: max(len(self.sources) - height, 0)] = self.sources[height:]
        for distance, vector in enumerate(self.above(height)[: -depth - 1 : -1]):
            sources[: depth - distance] += vector @ self.rates[distance:]

        orders = np.arange(order + 1)[:, None]
        jumps = np.tensordot(np.arange(1.0, depth + 1) ** orders, self.rates, axes=1)
        sums = np.arange(float(len(sources))) ** orders @ sources
        stay = np.linalg.inv(np.eye(len(jumps[0])) - jumps[0])
        for k in range(order + 1):
            sums[k] = (sums[k] + sum(comb(k, j) * sums[j] @ jumps[k - j] for j in range(k))) @ stay
        return sums

    def scaled(self, factor: float) -> "LevelRecursion":
        """The same, with every vector multiplied by `factor`."""
        return LevelRecursion([factor * one for one in self.boundary], factor * self.sources, self.rates)

    def normalised(self) -> "LevelRecursion":
        """The same, scaled to sum to 1."""
        below = sum(vector.sum() for vector in self.boundary)
        return self.scaled(1 / (below + self.sums_from(len(self.boundary), 0).sum()))


def skip_free_stationary(blocks: LevelProcess, repeats_from: int) -> LevelRecursion:
    """The stationary distribution of a positive recurrent chain of M/G/1 or GI/M/1 type.

    >>> batches = lambda level: {-1: np.array([[4.0]]), 0: np.array([[-5.0]]), 2: np.ones((1, 1))}
    >>> empty = {0: -np.ones((1, 1)), 2: np.ones((1, 1))}
    >>> found = skip_free_stationary(lambda level: batches(level) if level else empty, 1)
    >>> [round(found.level(n).item(), 9) for n in range(3)]
    [0.5, 0.125, 0.15625]

    Args:
        blocks: The level process. Its boundary may have any moves, and any numbers of phases.
        repeats_from: The level from which the blocks are the same, with no move below -1 or none above 1.

    Returns:
        The vectors of all levels, and their sums.

    Raises:
        DeclinedError: The level jumps both ways, or the boundary is too large.
        ConvergenceError: G or R was not found.
    """
    repeating = blocks(repeats_from)
    if min(repeating) >= -1:
        return _mg1_type(blocks, repeats_from).normalised()
    if max(repeating) <= 1:
        return _gim1_type(blocks, repeats_from).normalised()
    raise DeclinedError("the level jumps both up and down, so the chain is not skip-free")


def _mg1_type(blocks: LevelProcess, last: int) -> LevelRecursion:
    """A jump beyond the `last` level of the boundary comes back to it, by G for each level."""
    series = _series(blocks(last), direction=1)
    G = np.abs(mg1_matrix(series).matrix)  # the shift leaves rounding of either sign where G is zero
    censored, places = boundary_matrix(blocks, last)
    farthest = max(level + move - last for level in range(last + 1) for move in [1, *blocks(level)])
    beyond = {}
    for level in range(last + 1):
        if jumps := {level + move - last: one for move, one in blocks(level).items() if level + move > last}:
            rows = places[level].stop - places[level].start
            padded = [jumps.get(height, np.zeros((rows, len(G)))) for height in range(max(jumps) + 1)]
            beyond[level] = horner_partials(np.array(padded), G)
            censored[places[level], places[last]] += beyond[level][0]
    vector = stationary_by_elimination(censored)

    partials = horner_partials(series, G)
    stay = occupation_times(partials[1], series[0].sum(axis=1))
    sources = np.zeros((farthest, len(G)))
    for level, entering in beyond.items():
        sources[: len(entering) - 1] += vector[places[level]] @ entering[1:]
    return LevelRecursion([vector[place] for place in places], sources @ stay, partials[2:] @ stay)


def _gim1_type(blocks: LevelProcess, repeats_from: int) -> LevelRecursion:
    """The levels above the boundary hold R, R², ... times its last, and jump down into it."""
    last = max([repeats_from, *(level + max(blocks(level)) for level in range(repeats_from))])
    series = _series(blocks(last), direction=-1)
    R = np.abs(gim1_matrix(series).matrix)
    censored, places = boundary_matrix(blocks, last)
    returning = R @ horner_partials(series.mT, R.T).mT
    for depth, block in enumerate(returning[2:]):
        censored[places[last], places[last - depth]] += block
    vector = stationary_by_elimination(censored)
    return LevelRecursion([vector[place] for place in places], (vector[places[last]] @ R)[None], R[None])


def _series(blocks: Mapping[int, Array], direction: int) -> Array:
    """The blocks from the one step against `direction` on."""
    longest = max(1, *(direction * move for move in blocks))
    zero = np.zeros_like(blocks[0])
    return np.array([blocks.get(direction * move, zero) for move in range(-1, longest + 1)])


def boundary_matrix(blocks: LevelProcess, last: int) -> tuple[Array, list[slice]]:
    """The transitions among the levels up to `last`, and the place of each level among the states."""
    sizes = [len(blocks(level)[0]) for level in range(min(last, MOST_STATES) + 1)]
    if sum(sizes) > MOST_STATES:
        raise DeclinedError(f"the boundary has over {MOST_STATES:,} states")
    places = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes).tolist(), strict=True)]
    matrix = np.zeros((sum(sizes),) * 2)
    for level in range(last + 1):
        for move, block in blocks(level).items():
            if level + move <= last:
                matrix[places[level], places[level + move]] += block
    return matrix, places
