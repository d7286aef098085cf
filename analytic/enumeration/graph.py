"""The configurations that a queue can reach, and its sparse chain on those and the arrival phases."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from ...scenarios import Array, DeclinedError
from ..queues.arrivals import Arrivals, Batch
from ..truncation.budget import Budget
from ..truncation.matrices import Sparse, diagonal, identity, kron
from .configurations import ABANDONED, SERVED, Configuration
from .cuts import Cut
from .rules import Outcomes, Rules

OPERATIONS_PER_MOVE = 12_000
"""Following one rule in Python."""
MOST_CONFIGURATIONS = 500_000
"""With their moves they take about 1 GB."""


class Graph:
    """The configurations that `sources` lead to. A batch that would pass the cut is held back.

    Args:
        rules: The queue's.
        arrivals: Its arrival process.
        cut: The numbers of customers that are allowed.
        sources: The first configurations.
        budget: It pays for each move.
        simplified: Gives the configuration that stands for another.
    """

    def __init__(
        self,
        rules: Rules,
        arrivals: Arrivals,
        cut: Cut,
        sources: Iterable[Configuration],
        budget: Budget,
        simplified: Callable[[Configuration], Configuration] = lambda configuration: configuration,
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
        self.moves = sum(map(len, self._entries.values()))
        """How many rules were followed."""
        budget.allocate(self.moves * arrivals.phases / 2)

    def number(self, configuration: Configuration) -> int:
        """The place of a configuration, which is listed if it is new."""
        configuration = self._simplified(configuration)
        number = self._numbers.setdefault(configuration, len(self.configurations))
        if number == len(self.configurations):
            if number >= MOST_CONFIGURATIONS:
                raise DeclinedError(f"a truncation would have over {MOST_CONFIGURATIONS:,} states")
            self.configurations.append(configuration)
        return number

    def _follow(self, row: int, now: Configuration) -> None:
        ended, levels = now in (SERVED, ABANDONED), [now.level(kind) for kind in self.cut.kinds]
        self.levels.append(levels)
        self._record(None, row, [] if ended else self.rules.moves(now))
        for kind, size in self.arrivals.batches:
            place = self.cut.place(kind)
            count = 0 if ended or place is None else self.rules.admitted(now, size)
            held = count and not self.cut.allows([n + count * (k == place) for k, n in enumerate(levels)])
            self._admitted[kind, size].append(math.nan if held else count)
            joins = count and not held
            self._record((kind, size), row, self.rules.arrival(now, kind, count) if joins else [(1.0, now)])

    def _record(self, batch: Batch | None, row: int, outcomes: Outcomes) -> None:
        entries = [(row, self.number(to), weight) for weight, to in outcomes]
        self._budget.spend(OPERATIONS_PER_MOVE * len(entries))
        self._entries[batch] += entries

    def _matrix(self, batch: Batch | None) -> Sparse:
        rows, columns, weights = np.array(self._entries[batch]).reshape(-1, 3).T
        return Sparse(
            (weights, (rows.astype(int), columns.astype(int))), shape=(len(self.configurations),) * 2
        )

    @cached_property
    def meeting(self) -> Sparse:
        """From each configuration to the one that an arrival meets, times the number of sources outside."""
        queue = self.rules.queue
        if queue.discrete:
            return self._matrix(None)
        levels = self.column(Configuration.level)
        return diagonal(queue.population - levels if queue.population else np.ones(len(levels)))

    @cached_property
    def quiet(self) -> Sparse:
        """The transitions without an arrival. A state is a configuration ⊗ an arrival phase."""
        if self.rules.queue.discrete:
            return kron(self.meeting, self.arrivals.quiet)
        phases, configurations = identity(self.arrivals.phases), identity(len(self.configurations))
        return kron(self._matrix(None), phases) + kron(configurations, self.arrivals.quiet)

    @cached_property
    def arriving(self) -> dict[Batch, Sparse]:
        """The transitions with each batch, whether it is admitted, lost or held back."""
        return {key: kron(self.meeting @ self._matrix(key), D) for key, D in self.arrivals.batches.items()}

    @cached_property
    def transitions(self) -> Sparse:
        """Rates, whose diagonal means nothing, or the probabilities of a slot."""
        return sum(self.arriving.values(), self.quiet)

    def admitted(self, batch: Batch) -> Array:
        """How many of `batch` each configuration admits. It is nan where the cut holds the batch back."""
        return np.array(self._admitted[batch], dtype=float)

    def flow(self, kind: int | None, counted: Callable[[Array, int], Array]) -> Array:
        """In each state, the rate of what is `counted` of a class's batches, by `admitted` and size."""
        total = np.zeros(len(self.configurations) * self.arrivals.phases)
        for batch, block in self.arrivals.batches.items():
            if kind in (None, batch[0]):
                total += np.kron(self.meeting @ counted(self.admitted(batch), batch[1]), block.sum(axis=1))
        return total

    def overflow(self) -> Array:
        """The rate of the batches that the cut holds back."""
        return self.flow(None, lambda admitted, _: 1.0 * np.isnan(admitted))

    def column(self, function: Callable[[Configuration], float]) -> Array:
        """`function` of each configuration."""
        return np.array([function(one) for one in self.configurations], dtype=float)

    def by_state(self, function: Callable[[Configuration], float]) -> Array:
        """`function` of the configuration of each state."""
        return np.repeat(self.column(function), self.arrivals.phases)
