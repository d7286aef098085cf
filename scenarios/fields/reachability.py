"""Which states reach which: the closed classes of a finite graph, and of a piecewise homogeneous QBD.

Taking a state out of a graph, and joining its predecessors to its successors, keeps the number of closed
classes, unless the state has no successor: then it is the last of one. Levels are taken out as in cyclic
reduction, so a regime of n levels costs at most 2 log n steps.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Pattern = NDArray[np.bool_]


class Band(NamedTuple):
    """The moves out of each level from `first` up to the next band's. None stands for no move."""

    first: int
    down: Pattern | None
    local: Pattern
    up: Pattern | None


class _Link(NamedTuple):
    """Two levels with all between them taken out.

    `edges` has the `low` phases of the lower level, those of the upper, and one last state that stands for
    the `closed` classes that lie between.
    """

    edges: Pattern
    low: int
    closed: int


def reaching(edges: Pattern, targets: Pattern) -> Pattern:
    """The states from which a path leads to one of `targets`."""
    found, newest = targets.copy(), targets
    while newest.any():
        newest = edges[:, newest].any(axis=1) & ~found
        found |= newest
    return found


def closed_classes(edges: Pattern) -> int:
    """The number of closed classes of a finite graph."""
    return _take_out(np.pad(edges, (0, 1)), len(edges))[1]


def closed_level_classes(bands: Sequence[Band], top: int | None) -> int:
    """The number of closed classes of a QBD. Where there are infinitely many, some number above 1."""
    last = bands[-1]
    path = _Link(np.zeros((len(bands[0].local) + 1,) * 2, dtype=bool), 0, 0)
    path.edges[:-1, :-1] = bands[0].local
    for band, above in pairwise(bands):
        if above.first - band.first > 1:
            path = _join(path, _repeat(_step(band, band), above.first - band.first - 1))
        path = _join(path, _step(band, above))
    if top is None:
        # A shortest excursion climbs no higher than there are pairs of phases, so the far level adds nothing.
        phases = len(last.local)
        tail = _repeat(_step(last, last), 2 << (phases**2).bit_length())
        near = [*range(phases), -1]
        path = _join(path, tail._replace(edges=tail.edges[np.ix_(near, near)]))
    return path.closed + _take_out(path.edges.copy(), len(path.edges) - 1)[1]


def _step(lower: Band, upper: Band) -> _Link:
    low = len(lower.local)
    edges = np.zeros((low + len(upper.local) + 1,) * 2, dtype=bool)
    edges[:low, :low], edges[low:-1, low:-1] = lower.local, upper.local
    edges[:low, low:-1] = False if lower.up is None else lower.up
    edges[low:-1, :low] = False if upper.down is None else upper.down
    return _Link(edges, low, 0)


def _repeat(link: _Link, times: int) -> _Link:
    if times == 1:
        return link
    double = _join(link, link)
    if double.closed == 0 and np.array_equal(double.edges, link.edges):
        return link
    even = _repeat(double, times // 2)
    return _join(even, link) if times % 2 else even


def _join(lower: _Link, upper: _Link) -> _Link:
    middle, count = upper.low, lower.low + len(upper.edges)
    below = np.r_[middle : middle + lower.low, :middle, -1]
    above = np.r_[:middle, middle + lower.low : count]
    edges = np.zeros((count, count), dtype=bool)
    edges[np.ix_(below, below)] = lower.edges
    edges[np.ix_(above, above)] |= upper.edges
    edges, closed = _take_out(edges, middle)
    return _Link(edges, lower.low, lower.closed + upper.closed + closed)


def _take_out(edges: Pattern, count: int) -> tuple[Pattern, int]:
    """The graph without its first `count` states, and how many closed classes went with them."""
    closed = 0
    for _ in range(count):
        sources, targets, edges = edges[1:, 0], edges[0, 1:], edges[1:, 1:]
        if targets.any():
            edges[sources] |= targets
        else:
            closed += 1
            edges[sources, -1] = True
    return edges, closed
