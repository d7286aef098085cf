"""Under priorities a long line of one class moves as a line of two does, so only short lines are listed.

A customer is *fresh* until its service begins. A *pattern* is a configuration with at most `LONG` fresh
customers of each class. Where it has just that many, it stands for any number of *extra* ones too.
"""

from collections.abc import Sequence

import numpy as np

from ...scenarios import Queue
from ..queues.arrivals import Batch
from ..truncation.budget import Budget
from ..truncation.matrices import Indices, Mask, Sparse
from .configurations import Configuration, Job, arranged
from .listing import Listing
from .rules import Outcomes

LONG = 2
"""A move takes at most one customer out of the line. So a class that goes from this many to none has been
forgotten by a tagged customer's chain, and its extra customers with it."""


def is_stretchable(queue: Queue) -> bool:
    """Whether the line holds the classes apart, and no rule or rate depends on its length."""
    counts_matter = queue.patience or queue.top or queue.n_policy > 1
    return queue.discipline in ("priority", "preemptive") and not counts_matter


class Patterns(Listing):
    """A listing of the patterns. The configurations that they lead to are numbered, but not followed."""

    def fresh(self, now: Configuration) -> list[int]:
        """How many of each of the cut's classes wait for the first time."""
        counts = dict(now.line)
        return [counts.get(Job(kind or 0), 0) for kind in self.cut.kinds]

    def with_fresh(self, now: Configuration, counts: Sequence[int]) -> Configuration:
        """`now`, with these numbers in place of those of its fresh customers."""
        changed = {Job(kind or 0): count for kind, count in zip(self.cut.kinds, counts, strict=True)}
        return now._replace(line=arranged(((job, changed.get(job, count)) for job, count in now.line), None))

    def number(self, configuration: Configuration) -> int:
        number = super().number(configuration)
        if max(counts := self.fresh(found := self.configurations[number])) > LONG:
            super().number(self.with_fresh(found, [min(count, LONG) for count in counts]))
        return number

    def _is_followed(self, now: Configuration) -> bool:
        return super()._is_followed(now) and max(self.fresh(now)) <= LONG

    def _allows(self, levels: list[int]) -> bool:
        return True

    def _record(self, batch: Batch | None, row: int, outcomes: Outcomes) -> list[int]:
        rows, before = super()._record(batch, row, outcomes), self.fresh(self.configurations[row])
        for to in (self.configurations[one] for one in rows):
            # With extra customers, a long line is still long after the move.
            after = zip(before, self.fresh(to), strict=True)
            self.number(self.with_fresh(to, [LONG if old == LONG else new for old, new in after]))
        return rows


class Stretched:
    """The configurations within the cut that the `patterns` stand for, in order of their numbers waiting.

    Attributes:
        rows: The pattern of each, as its place in the listing.
        extra: Its extra customers, with a column for each of the cut's classes.
        with_same_line: The most that have the same numbers of fresh customers.
    """

    def __init__(self, patterns: Patterns, budget: Budget) -> None:
        cut, listed, levels = patterns.cut, patterns.configurations, np.array(patterns.levels)
        self._fresh = np.array([patterns.fresh(one) for one in listed])
        rests: dict[Configuration, int] = {}
        without = (patterns.with_fresh(one, [0] * len(cut.kinds)) for one in listed)
        self._rest = np.array([rests.setdefault(one, len(rests)) for one in without])
        self._box = (*(limit + 1 for limit in reversed(cut.limits)), len(rests))

        rows = np.flatnonzero((self._fresh.max(axis=1) <= LONG) & cut.allows(levels.T))
        extra = np.zeros((len(rows), len(cut.kinds)), int)
        for place, limit in enumerate(cut.limits):
            lengths = np.where(self._fresh[rows, place] == LONG, limit - levels[rows, place] + 1, 1)
            budget.allocate(lengths.sum() / 10)
            rows, extra = np.repeat(rows, lengths), np.repeat(extra, lengths, axis=0)
            extra[:, place] = np.arange(len(rows)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
            within = cut.allows((levels[rows] + extra).T)
            rows, extra = rows[within], extra[within]
        order = np.argsort(keys := self._keys(rows, extra))
        self.rows, self.extra, self._sorted_keys = rows[order], extra[order], keys[order]
        self.with_same_line = int(np.unique(keys // len(rests), return_counts=True)[1].max())

    def numbers(self, rows: Indices, extra: Indices | int) -> Indices:
        """The places of the listed configurations `rows`, with so many `extra` customers."""
        return np.searchsorted(self._sorted_keys, self._keys(rows, extra))

    def moves(self, listed: Sparse, to: "Stretched", sources: Mask) -> Sparse:
        """Moves between two listings, as moves between what they stand for. Only `sources` make them."""
        moves = listed[self.rows[sources]].tocoo()
        states, targets = np.flatnonzero(sources)[moves.row], moves.col
        remembered = to._fresh[targets] > 0
        places = states, to.numbers(targets, self.extra[states] * remembered)
        return Sparse((moves.data, places), shape=(len(self.rows), len(to.rows)))

    def _keys(self, rows: Indices, extra: Indices | int) -> Indices:
        counts = (self._fresh[rows] + extra).T[::-1]
        return np.asarray(np.ravel_multi_index((*counts, self._rest[rows]), self._box))
