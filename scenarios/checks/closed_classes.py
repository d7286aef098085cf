"""Which states reach which: the closed classes of a finite graph, and of a piecewise homogeneous QBD.

To censor a state is to take it out of the graph, and join its predecessors to its successors. That keeps the
number of closed classes, unless the state has no successor: then it is the last of one. Levels are censored
as in cyclic reduction, so a regime of n levels costs at most 2 log n steps.

scipy.sparse.csgraph cannot search 10^12 levels, and importing it takes longer than loading a scenario.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Pattern = NDArray[np.bool_]
"""Which entries of a matrix or vector are not zero."""


class Regime(NamedTuple):
    """The moves out of each level from `first` up to the next regime's. None stands for no move."""

    first: int
    down: Pattern | None
    local: Pattern
    up: Pattern | None


class _Span(NamedTuple):
    """Two levels, with all levels between them censored.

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
    return _censor(np.pad(edges, (0, 1)), len(edges))[1]


def has_several_classes(regimes: Sequence[Regime], top: int | None) -> bool:
    """Whether a QBD with the highest level `top` has more than one closed class."""
    last = regimes[-1]
    climbs_away = top is None and np.any(last.up) and not np.any(last.down)  # unstable, which solvers report
    return not climbs_away and closed_level_classes(regimes, top) > 1


def closed_level_classes(regimes: Sequence[Regime], top: int | None) -> int:
    """The number of closed classes of a QBD. Where there are infinitely many, some number above 1."""
    last = regimes[-1]
    path = _Span(np.zeros((len(regimes[0].local) + 1,) * 2, dtype=bool), 0, 0)
    path.edges[:-1, :-1] = regimes[0].local
    for regime, above in pairwise(regimes):
        if above.first - regime.first > 1:
            path = _join(path, _repeat(_step(regime, regime), above.first - regime.first - 1))
        path = _join(path, _step(regime, above))
    if top is None:
        # A shortest excursion climbs no higher than there are pairs of phases, so the far level adds nothing.
        phases = len(last.local)
        height = 2 << (phases**2).bit_length()
        tail = _repeat(_step(last, last), height)
        near = [*range(phases), -1]  # the lower level, and the state for the classes above it
        path = _join(path, tail._replace(edges=tail.edges[np.ix_(near, near)]))
    return path.closed + _censor(path.edges.copy(), len(path.edges) - 1)[1]


def _step(lower: Regime, upper: Regime) -> _Span:
    """The span of two neighbouring levels."""
    low = len(lower.local)
    edges = np.zeros((low + len(upper.local) + 1,) * 2, dtype=bool)
    edges[:low, :low], edges[low:-1, low:-1] = lower.local, upper.local
    edges[:low, low:-1] = False if lower.up is None else lower.up
    edges[low:-1, :low] = False if upper.down is None else upper.down
    return _Span(edges, low, 0)


def _repeat(span: _Span, times: int) -> _Span:
    """`span` joined to itself until it stands `times` times, by repeated doubling."""
    if times == 1:
        return span
    double = _join(span, span)
    if double.closed == 0 and np.array_equal(double.edges, span.edges):
        return span  # further doubling would change nothing
    even = _repeat(double, times // 2)
    return _join(even, span) if times % 2 else even


def _join(lower: _Span, upper: _Span) -> _Span:
    """Two spans that share a level, with that level censored. Its phases are put first for that."""
    middle, count = upper.low, lower.low + len(upper.edges)
    below = np.r_[middle : middle + lower.low, :middle, -1]
    above = np.r_[:middle, middle + lower.low : count]
    edges = np.zeros((count, count), dtype=bool)
    edges[np.ix_(below, below)] = lower.edges
    edges[np.ix_(above, above)] |= upper.edges
    edges, closed = _censor(edges, middle)
    return _Span(edges, lower.low, lower.closed + upper.closed + closed)


def _censor(edges: Pattern, count: int) -> tuple[Pattern, int]:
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
