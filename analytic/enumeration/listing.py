"""The configurations that a queue can reach, found by following its rules one by one."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np

from ...scenarios import Array, DeclinedError
from ..queues.arrivals import Arrivals, Batch
from ..truncation.budget import Budget
from ..truncation.matrices import Sparse, from_entries
from .configurations import ABANDONED, SERVED, Configuration
from .cuts import Cut
from .rules import Outcomes, Rules

OPERATIONS_PER_MOVE = 12_000
"""Following one rule in Python."""
MOST_CONFIGURATIONS = 500_000
"""With their moves they take about 1 GB."""

Simplifier = Callable[[Configuration], Configuration]
"""Gives the configuration that stands for another."""


class Listing:
    """The configurations that `sources` lead to. A batch that would pass the cut is held back.

    Args:
        rules: The queue's.
        arrivals: Its arrival process.
        cut: The numbers of customers that are allowed.
        sources: The first configurations.
        budget: It pays for each move.
        simplified: Is applied to each configuration.
    """

    def __init__(
        self,
        rules: Rules,
        arrivals: Arrivals,
        cut: Cut,
        sources: Iterable[Configuration],
        budget: Budget,
        simplified: Simplifier,
    ) -> None:
        self.rules, self.arrivals, self.cut = rules, arrivals, cut
        self._budget, self._simplified = budget, simplified
        self.configurations: list[Configuration] = []
        self._numbers: dict[Configuration, int] = {}
        self._entries: defaultdict[Batch | None, list[tuple[int, int, float]]] = defaultdict(list)
        self._admitted: defaultdict[Batch, list[float]] = defaultdict(list)
        self.levels: list[list[int]] = []
        """In each configuration, the numbers of customers that the cut limits."""
        for source in sources:
            self.number(source)
        for row, now in enumerate(self.configurations):  # the list grows on the way
            self._follow(row, now)

    def number(self, configuration: Configuration) -> int:
        """The place of a configuration, which is listed if it is new."""
        configuration = self._simplified(configuration)
        number = self._numbers.setdefault(configuration, len(self.configurations))
        if number == len(self.configurations):
            if number >= MOST_CONFIGURATIONS:
                raise DeclinedError(f"a truncation would have over {MOST_CONFIGURATIONS:,} states")
            self.configurations.append(configuration)
        return number

    def matrix(self, batch: Batch | None) -> Sparse:
        """The chances of each configuration after `batch`, or with None the rates of all other moves."""
        return from_entries(self._entries[batch], len(self.configurations))

    def admitted(self, batch: Batch) -> Array:
        """How many of `batch` each configuration admits. It is nan where the cut holds the batch back."""
        return np.array(self._admitted[batch], dtype=float)

    def _is_followed(self, now: Configuration) -> bool:
        return now not in (SERVED, ABANDONED)

    def _allows(self, levels: list[int]) -> bool:
        return self.cut.allows(levels)

    def _follow(self, row: int, now: Configuration) -> None:
        followed, levels = self._is_followed(now), [now.level(kind) for kind in self.cut.kinds]
        self.levels.append(levels)
        self._record(None, row, self.rules.moves(now) if followed else [])
        for kind, size in self.arrivals.batches:
            place = self.cut.place(kind)
            count = self.rules.admitted(now, size) if followed and place is not None else 0
            held = count and not self._allows([n + count * (k == place) for k, n in enumerate(levels)])
            self._admitted[kind, size].append(math.nan if held else count)
            joins = count and not held
            self._record((kind, size), row, self.rules.arrival(now, kind, count) if joins else [(1.0, now)])

    def _record(self, batch: Batch | None, row: int, outcomes: Outcomes) -> list[int]:
        """Note the moves out of a row, and return the rows that they lead to."""
        entries = [(row, self.number(to), weight) for weight, to in outcomes]
        self._budget.spend(OPERATIONS_PER_MOVE * len(entries))
        self._entries[batch] += entries
        return [to for _, to, _ in entries]
