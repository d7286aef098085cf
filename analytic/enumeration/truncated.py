"""A queue up to a cut for each class: what holds in its states, and their weights now and in the long run."""

from functools import cached_property

import numpy as np

from ...scenarios import Array, Queue, Start
from ..distributions.observation import Weights
from ..queues.arrivals import Arrivals
from ..queues.states import States
from ..truncation.budget import Budget
from ..truncation.matrices import ROUNDING, Sparse
from ..truncation.regeneration import Balance
from ..truncation.space import Space
from .configurations import NONE, Configuration, customers
from .graph import Graph
from .rules import Rules

FALL = 1e-4
"""A tail falls if the edge of the truncation holds less than this share of its upper half."""
EMPTY = Start(name="empty", level=0)
"""Where the search for the states of the long run begins."""


class Truncated:
    """The states that `starts` lead to within `cuts`, which are as for `Graph`."""

    def __init__(
        self, queue: Queue, cuts: tuple[int | None, ...], starts: tuple[Start, ...], budget: Budget
    ) -> None:
        self.queue, self.cuts, self._budget = queue, cuts, budget
        self.rules, arrivals = Rules(queue), Arrivals(queue)
        firsts = [list(self.rules.started(start)) for start in starts]
        self.graph = graph = Graph(
            self.rules, arrivals, cuts, (to for one in firsts for _, to in one), budget
        )
        budget.allocate(len(starts) * len(graph.configurations) * arrivals.phases / 10)
        self.starts = np.zeros((len(starts), len(graph.configurations) * arrivals.phases))
        """The distribution at time 0 from each start."""
        for row, start, outcomes in zip(self.starts, starts, firsts, strict=True):
            for chance, to in outcomes:
                row.reshape(-1, arrivals.phases)[graph.number(to)] += chance * arrivals.initial(start)
        self._states: dict[int | None, States] = {}

    def states(self, kind: int | None) -> States:
        """What holds in each state for one class, or for all."""
        if kind not in self._states:
            self._states[kind] = self._tabulate(kind)
        return self._states[kind]

    def _tabulate(self, kind: int | None) -> States:
        graph, patience = self.graph, self.rules.patience
        hazards = {NONE: 0.0}
        if patience:
            hazards |= {phase: sum(rate for _, rate in ends) for phase, ends in enumerate(patience.ends)}

        def counted(runs: tuple) -> list:
            return [(job, count) for job, count in runs if kind in (None, job.kind)]

        def busy(now: Configuration) -> float:
            return min(sum(count for _, count in counted(now.serving)), self.queue.servers)

        level = graph.by_state(lambda now: now.level(kind))
        return States(
            level=level,
            waiting=graph.by_state(lambda now: customers(now.line, kind)),
            unstarted=graph.by_state(
                lambda now: sum(n for job, n in counted(now.line) if job.service == NONE)
            ),
            busy=graph.by_state(busy),
            phase=np.arange(len(level), dtype=float) % graph.arrivals.phases,
            admitted=graph.flow(kind, lambda admitted, _: np.nan_to_num(admitted)),
            lost=graph.flow(kind, lambda admitted, size: np.nan_to_num(size - admitted)),
            abandoning=graph.by_state(
                lambda now: sum(n * hazards[job.patience] for job, n in counted(now.line))
            ),
        )

    @cached_property
    def space(self) -> Space:
        """The chain as the rest of `truncation` holds it. Its states are not sorted by level."""
        graph = self.graph
        levels = graph.by_state(Configuration.level).astype(int)
        return Space(
            transitions=graph.transitions,
            marked=graph.transitions - graph.quiet,
            unmarked=graph.quiet,
            starts=Sparse(self.starts),
            levels=levels,
            labels=np.arange(len(levels)) % graph.arrivals.phases,
            admitted=np.zeros(len(levels)),
            lost=np.zeros(len(levels)),
            overflow=graph.overflow(),
            discrete=self.queue.discrete,
            signed=False,
        )

    @cached_property
    def _balance(self) -> Balance:
        return Balance(self.space, self._budget)

    @cached_property
    def beyond(self) -> Array:
        """For each class, an estimate of the probability beyond its cut.

        It is that of the edge, as often as the cut has levels. A tail that does not yet fall counts as large.
        """
        pi, found = np.abs(self._balance.pi), np.zeros(len(self.cuts))
        for kind, cut in enumerate(self.cuts):
            if cut and (edge := pi @ (self.graph.overflow(kind) > 0)):
                upper_half = pi @ (self.graph.by_state(lambda now, kind=kind: now.level(kind)) > cut / 2)
                falls = edge < FALL * upper_half or (self._balance.iterates and edge < ROUNDING)
                found[kind] = edge * cut if falls else max(edge * cut, FALL)
        return found

    @property
    def stationary(self) -> Weights:
        """The stationary distribution."""
        pi = self._balance.pi
        return Weights(pi, 0 * pi, float(self.beyond.sum()), self._balance)
