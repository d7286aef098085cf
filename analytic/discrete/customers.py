"""The wait of an arriving customer, as a function of the state that its arrival leaves.

A customer who brings the queue to level m waits for m - c departures from c busy servers. If the servers are
off, it first waits for N - m more arrivals. The two parts are independent, so their transforms multiply.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...scenarios import Array, DeclinedError, MeanWaitingTime, Queue, WaitingTime, WaitMeasure, questions
from ..chain import Chain, Polynomial
from ..fundamental.equation import Stack
from ..servers import Servers
from ..solver import Answer
from ..transient.inversion import invert
from ..transient.stiff import row_sums, time_before_exit
from .contour import ROUNDING, coefficients

NEGLIGIBLE = 1e-14
"""A probability that is lost in the inversion's error."""
FIRST_DEPARTURES = 32
"""The length of the first table, which doubles until it has settled."""
MOST_ENTRIES = 200_000
"""Of a table. An inversion holds it at some hundred nodes."""
ROW_OVERHEAD = 10
"""A row becomes a kept level, which costs as much as this many more phases."""


class _Table(NamedTuple):
    """A statistic of the wait, with one column for each x.

    The rows are first (departures to wait for, service phase), then the states with the servers off, as
    (level - 1, arrival phase, idle phase).
    """

    answer: Answer
    slope: Array
    """What each departure beyond the last row adds, in each service phase."""
    settled: bool
    """Whether that slope holds however many departures there are."""


class _Waits:
    """The wait of one customer of `queue`, from the state that its arrival leaves."""

    def __init__(self, queue: Queue) -> None:
        servers = min(queue.servers, queue.capacity or queue.servers)
        self.queue = queue.replace(capacity=None, servers=servers)
        self.servers = Servers(self.queue)
        self.D0, self.D1 = queue.arrival.matrices(queue.discrete)
        busy = max(self.queue.servers, queue.n_policy) + 1
        self.C0, self.C1 = self.servers.progress(busy), self.servers.departure(busy)
        """The transitions of the busy servers without and with a departure."""
        self.switch_on = self.servers.switch_on(busy)
        # For each level at which the servers can be off: the arrivals and then the departures to wait for.
        levels = np.arange(1, queue.n_policy)
        self.missing, self.ahead = queue.n_policy - levels, np.maximum(levels - self.queue.servers, 0)

    def distribution(self, measure: WaitingTime, departures: int) -> _Table:
        """P(wait ≤ x), which is 0 far enough out."""
        rows = self._rows(departures)
        transform = partial(self._transform, rows)
        if self.queue.discrete:
            values, errors = coefficients(transform, [int(x) for x in measure.x], subtracts=self.queue.signed)
        else:
            fastest = np.abs(self.C0).sum(axis=1).max() + np.abs(self.D0).sum(axis=1).max()
            values, errors = invert(transform, measure.x, bandwidth=lambda _: fastest)
        answer = Answer(values.T, errors.T + ROUNDING * (rows + self.queue.n_policy))
        last, last_error = (self.split(part)[0][-1] for part in answer)
        return _Table(answer, 0 * last, bool((np.abs(last) <= last_error + NEGLIGIBLE).all()))

    def mean(self, _: MeanWaitingTime, departures: int) -> _Table:
        """E[wait]. Far enough out the service phase is forgotten, and each departure adds the same."""
        intervals = self._mean_intervals(self.C0, self.C1, self._rows(departures))
        on = _times_of_events(intervals)
        arrivals = _times_of_events(self._mean_intervals(self.D0, self.D1, self.queue.n_policy))
        off = arrivals[self.missing, :, None] + (on[self.ahead] @ self.switch_on.T)[:, None]
        values, rounding = np.append(on, off)[:, None], ROUNDING * len(on)
        settled = np.ptp(intervals[-1]) <= rounding * np.abs(intervals[-1]).max()
        return _Table(Answer(values, rounding * np.abs(values)), intervals[-1][:, None], bool(settled))

    def split(self, table: Array) -> tuple[Array, Array]:
        """The rows with the servers on and those with them off, with an axis for each index."""
        shape = len(self.missing), len(self.D0), len(self.switch_on), table.shape[1]
        on, off = np.split(table, [len(table) - np.prod(shape[:-1])])
        return on.reshape(-1, len(self.C0), shape[-1]), off.reshape(shape)

    def functions(self, chain: Chain, table: Array, slope: Array) -> list[Polynomial]:
        """The table, continued by `slope`, seen from the states just before an admission."""
        (on, off), servers = self.split(table), self.queue.servers

        def after(level: int) -> Array:
            """The table in each phase of the level to which an arrival has brought the queue."""
            ahead = max(level - servers, 0)
            working = on[min(ahead, len(on) - 1)] + max(ahead - len(on) + 1, 0) * slope
            if not ahead:
                count = self.servers.phases(level) - self.servers.off_phases(level)
                working = np.tile(on[0, 0], (count, 1))
            parts = [off[level - 1]] if 0 < level <= len(off) else []
            return np.hstack([*parts, np.tile(working, (len(self.D0), 1, 1))]).reshape(-1, table.shape[1])

        def before(level: int) -> Array:
            """The same, summed over the admissions that leave each phase of `level`."""
            regime = chain.regime(level)
            if level != chain.top:
                return regime.marked.up @ after(level + 1) + regime.marked.local @ after(level)
            # An arrival at a full queue gets in only after a departure in the same slot.
            return self.queue.discrete * np.kron(self.D1, self.servers.exchange(level)) @ after(level)

        linear_from = max(servers + len(on), self.queue.n_policy + 1)
        pieces = []
        for level in sorted({*range(linear_from + 1), *chain.thresholds}):
            if chain.top is None or level <= chain.top:
                value = before(level)
                continues = level == linear_from and (chain.top is None or level + 1 < chain.top)
                rise = before(level + 1) - value if continues else 0 * value
                pieces.append((level, np.array([value - level * rise, rise, 0 * value])))
        admitted = chain.constant(lambda regime: regime.admitted)
        columns = [[(level, piece[..., x]) for level, piece in pieces] for x in range(table.shape[1])]
        return [*columns, admitted]

    def _rows(self, departures: int) -> int:
        rows = max(departures, self.ahead.max(initial=0)) + 1
        if rows * (len(self.C0) * len(self.D0) + ROW_OVERHEAD) > MOST_ENTRIES:
            raise DeclinedError("the wait depends on too many levels")
        return rows

    def _transform(self, rows: int, nodes: Stack) -> Stack:
        """The transform of the table of P(wait ≤ x): nodes are s, or 1 - z in slots."""
        on = self._event_transforms(self.C0, self.C1, rows, nodes)
        arrivals = self._event_transforms(self.D0, self.D1, self.queue.n_policy, nodes)
        off = arrivals[:, self.missing, :, None] * (on[:, self.ahead] @ self.switch_on.T)[:, :, None]
        return np.hstack([on.reshape(len(nodes), -1), off.reshape(len(nodes), -1)]) / nodes[:, None]

    def _event_transforms(self, quiet: Array, event: Array, count: int, nodes: Stack) -> Stack:
        """The transforms of the times to 0, 1, ... events. Shape (nodes, count, phases)."""
        killing = nodes[:, None, None]
        survival = 1 - killing if self.queue.discrete else 1
        step = self._before_event(survival * quiet, survival * event, killing) @ (survival * event)
        return np.stack(_powers_times(step, np.ones((len(nodes), len(quiet), 1)), count), axis=1)[..., 0]

    def _mean_intervals(self, quiet: Array, event: Array, count: int) -> Array:
        """The mean time up to the first event, from there to the second, and so on. Shape (count, phases)."""
        times = self._before_event(quiet, event, 0)
        return np.array(_powers_times(times @ event, times.sum(axis=1), count))

    def _before_event(self, quiet: Stack, event: Stack, killing: Stack | float) -> Stack:
        """The time in each phase until an event, or until the process is killed."""
        if self.queue.signed:
            diagonal = 1 if self.queue.discrete else killing
            return np.linalg.inv(diagonal * np.eye(quiet.shape[-1]) - quiet)
        return time_before_exit(quiet, killing + row_sums(event))


_TABLES: dict[questions.Question | None, Callable[[_Waits, Any, int], _Table]] = {
    questions.WAIT_DISTRIBUTION: _Waits.distribution,
    questions.MEAN_WAIT: _Waits.mean,
}
WAIT_QUESTIONS = frozenset(_TABLES)
"""What `wait_functions` answers."""


def wait_functions(
    queue: Queue, chain: Chain, measure: WaitMeasure, highest_level: int
) -> tuple[list[Polynomial], float]:
    """The rate of admissions times P(wait ≤ x) for each x, or times E[wait]; and last the plain rate.

    They hold up to `highest_level`. The second result is their error, relative above 1.
    """
    waits, tabulate = _Waits(queue), _TABLES[measure.question]
    most_departures = min(highest_level, queue.capacity or highest_level)
    departures = min(FIRST_DEPARTURES, most_departures)
    while not (table := tabulate(waits, measure, departures)).settled and departures < most_departures:
        departures = min(2 * departures, most_departures)
    values, errors = table.answer
    # The rows beyond the table may be off by as much again.
    error = 2 * np.max(errors / np.maximum(1, np.abs(values))) + NEGLIGIBLE
    return waits.functions(chain, values, table.slope), float(error)


def _times_of_events(intervals: Array) -> Array:
    """The sums of the first 0, 1, ... rows."""
    return np.cumsum(np.vstack([0 * intervals[0], intervals[:-1]]), axis=0)


def _powers_times(matrix: Stack, vector: Stack, count: int) -> list[Stack]:
    """`vector`, `matrix` times it, and so on."""
    products = [vector]
    while len(products) < count:
        products.append(matrix @ products[-1])
    return products
