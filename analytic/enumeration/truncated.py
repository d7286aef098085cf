"""A queue up to a cut: what holds in its states, and their weights now and in the long run."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from ...scenarios import Array, Queue, Start
from ..distributions.observation import Averaging, Weights
from ..queues.arrivals import Arrivals
from ..queues.states import States
from ..solver import Answer
from ..truncation.budget import Budget
from ..truncation.matrices import ROUNDING, Indices, Mask, Sparse, identity, off_diagonal
from ..truncation.regeneration import Balance
from ..truncation.space import Space
from .clocks import weighted
from .configurations import NONE, Runs, customers
from .cuts import Cut
from .graph import graph_of
from .rules import Rules

FALL = 1e-2
"""A tail falls if what is estimated to lie beyond the cut is below this share of the outer half."""


class View(NamedTuple):
    """The states as the measures of one class see them.

    Where classes are drawn late, a state is split by how many in its line will prove to be of the class.

    Attributes:
        states: What holds in each part.
        chances: From each state to its parts.
        rounding: Their relative error.
    """

    states: States
    chances: Sparse
    rounding: float = 0.0

    def weights(self, of_states: Weights) -> Weights:
        """The weights of the parts."""
        vector, errors, neglected, balance = of_states
        errors = (errors + self.rounding * np.abs(vector)) @ self.chances
        return Weights(vector @ self.chances, errors, neglected, balance and _Split(balance, self.chances))


class _Split(NamedTuple):
    balance: Averaging
    chances: Sparse

    def expect(self, columns: Array) -> Answer:
        return self.balance.expect(self.chances @ columns)


class Truncated:
    """The states that `starts` lead to within `cut`. With `drawn_late`, those who wait have no class yet."""

    def __init__(
        self, queue: Queue, cut: Cut, starts: tuple[Start, ...], drawn_late: bool, budget: Budget
    ) -> None:
        self.queue, self.cut, self._budget = queue, cut, budget
        arrivals = Arrivals(queue)
        self._shares = arrivals.class_shares() if drawn_late else None
        self.rules = Rules(queue, None if self._shares is None else weighted(self._shares))
        firsts = [list(self.rules.started(start)) for start in starts]
        sources = (to for one in firsts for _, to in one)
        self.graph = graph = graph_of(self.rules, arrivals, cut, sources, budget)
        budget.allocate(len(starts) * graph.size * arrivals.phases / 10)
        self.starts = np.zeros((len(starts), graph.size * arrivals.phases))
        """The distribution at time 0 from each start."""
        for row, start, outcomes in zip(self.starts, starts, firsts, strict=True):
            for chance, to in outcomes:
                row.reshape(-1, arrivals.phases)[graph.number(to)] += chance * arrivals.initial(start)
        self._states: dict[int | None, States] = {}

    def states(self, kind: int | None) -> States:
        """What holds in each state for one class, or for all. `NONE` gives those with no class yet."""
        if kind not in self._states:
            self._states[kind] = self._tabulate(kind)
        return self._states[kind]

    def view(self, kind: int | None) -> View:
        """The states for the counts and flows of one class, or of all."""
        known = self.states(kind)
        if kind is None or self._shares is None:
            return View(known, identity(len(known.level)))
        undrawn, share = self.states(NONE), self._shares[kind]
        parts = undrawn.level.astype(int) + 1
        self._budget.allocate(parts.sum())
        state, ends = np.repeat(np.arange(len(parts)), parts), np.cumsum(parts)
        own, others = np.arange(ends[-1]) - (ends - parts)[state], ends[state] - 1 - np.arange(ends[-1])
        binomial = gammaln(parts[state]) - gammaln(own + 1) - gammaln(others + 1)
        chances = np.exp(binomial + xlogy(own, share) + xlog1py(others, -share))
        split = States(*(column[state] for column in known))
        split = split._replace(
            level=split.level + own,
            waiting=split.waiting + own,
            unstarted=split.unstarted + own,
            abandoning=split.abandoning + share * undrawn.abandoning[state],
        )
        rounding = ROUNDING * (gammaln(parts.max()) - parts.max() * np.log(share or 1) + 1)
        return View(split, Sparse((chances, np.arange(ends[-1]), np.append(0, ends))), float(rounding))

    def _tabulate(self, kind: int | None) -> States:
        graph, patience = self.graph, self.rules.patience
        hazards = {NONE: 0.0}
        if patience:
            hazards |= {phase: sum(rate for _, rate in ends) for phase, ends in enumerate(patience.ends)}

        def counts(runs: Runs) -> tuple[int, int, int, float]:
            """The customers and the jobs of the class, those who have never been served, and their hazard."""
            own = [(job, count) for job, count in runs if kind in (None, job.kind)]
            unstarted = sum(count for job, count in own if job.service == NONE)
            hazard = sum(count * hazards[job.patience] for job, count in own)
            return customers(runs, kind), sum(count for _, count in own), unstarted, hazard

        def by_state(all_runs: list[Runs]) -> Array:
            known = {runs: counts(runs) for runs in set(all_runs)}
            listed = np.array([known[runs] for runs in all_runs], float)
            return np.repeat(graph.spread(listed), graph.arrivals.phases, axis=0).T

        served, busy, _, _ = by_state([now.serving for now in graph.listing.configurations])
        waiting, _, unstarted, abandoning = by_state([now.line for now in graph.listing.configurations])
        unlisted = np.repeat(graph.unlisted(kind), graph.arrivals.phases)
        waiting, unstarted = waiting + unlisted, unstarted + unlisted
        return States(
            level=served + waiting,
            waiting=waiting,
            unstarted=unstarted,
            busy=np.minimum(busy, self.queue.servers),
            phase=np.arange(len(busy), dtype=float) % graph.arrivals.phases,
            admitted=graph.flow(kind, lambda admitted, _: np.nan_to_num(admitted)),
            lost=graph.flow(kind, lambda admitted, size: np.nan_to_num(size - admitted)),
            abandoning=abandoning,
        )

    @cached_property
    def space(self) -> Space:
        """The chain as the rest of `truncation` holds it. Its states are not sorted by level."""
        graph = self.graph
        levels = np.repeat(graph.customers, graph.arrivals.phases).astype(int)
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
            dense_levels=True,
            top_down_fill=graph.top_down_fill,
        )

    @cached_property
    def spread(self) -> float:
        """The ratio of the fastest rate to the slowest."""
        rates = off_diagonal(self.space.transitions).data
        return float(rates.max(initial=0) / rates[rates > 0].min(initial=np.inf))

    @cached_property
    def balance(self) -> Balance:
        """The equations of the long run."""
        return Balance(self.space, self._budget)

    @cached_property
    def edges(self) -> Array:
        """For each limit of the cut, the probability of the states in which a batch is held back."""
        return self._by_limit(self.space.overflow > 0)

    @property
    def beyond(self) -> Array:
        """An estimate of the probability beyond each limit: that of its edge, as often as it has levels."""
        return self.edges * self.cut.limits

    @cached_property
    def falls(self) -> Mask:
        """Whether each tail is seen to fall, without which that estimate means nothing."""
        outer_half = self._by_limit(~self.cut.allows(2 * self._levels.T))
        return (self.beyond <= FALL * outer_half) | (self.balance.iterates & (self.edges < ROUNDING))

    @cached_property
    def _levels(self) -> Indices:
        return np.repeat(self.graph.levels, self.graph.arrivals.phases, axis=0)

    def _by_limit(self, states: Mask) -> Array:
        """The probability of `states`, each of which counts for the limit that it is nearest to."""
        nearest = (self._levels / self.cut.limits).argmax(axis=1)
        return np.bincount(nearest, np.abs(self.balance.pi) * states, len(self.cut.limits)).astype(float)

    @property
    def stationary(self) -> Weights:
        """The stationary distribution."""
        pi = self.balance.pi
        return Weights(pi, 0 * pi, float(self.beyond.sum()), self.balance)
