"""The wait of an arriving customer, as a function of the state that its arrival leaves.

A customer who brings the queue to level m waits for m - c departures from c busy servers. If the servers are
off, it first waits for N - m more arrivals. The two parts are independent, so their transforms multiply.
"""

from functools import partial

import numpy as np

from ...scenarios import Array, DeclinedError, Queue, WaitingTime, WaitMeasure
from ..chain import Chain, Polynomial
from ..fundamental.equation import Stack
from ..servers import Servers
from ..solver import Answer
from ..transient.inversion import invert
from .contour import ROUNDING, coefficients

NEGLIGIBLE = 1e-14
MOST_ENTRIES = 200_000


def wait_functions(
    queue: Queue, chain: Chain, measure: WaitMeasure, reach: int
) -> tuple[list[Polynomial], float]:
    """The rate of admissions times P(wait ≤ x) for each x, or times E[wait]; and last the plain rate.

    They hold up to level `reach`. The second result is their error, relative above 1.
    """
    waits, departures = _Waits(queue), 32
    reach = min(reach, queue.capacity or reach)
    # Far enough out a probability is 0, and a mean grows by the same amount with each customer ahead.
    while True:
        if isinstance(measure, WaitingTime):
            table = waits.cdf(measure.x, min(departures, reach))
            last, doubt = (waits.split(part)[0][-1] for part in table)
            slope, settled = 0 * last, np.abs(last) <= doubt + NEGLIGIBLE
        else:
            table = waits.mean(departures)
            on = waits.split(table.values)[0]
            earlier, slope = np.diff(on[-3:], axis=0)
            settled = np.abs(slope - earlier) <= 4 * ROUNDING * np.abs(on[-1])
        if departures >= reach or settled.all():
            break
        departures *= 2
    error = np.max(table.errors / np.maximum(1, np.abs(table.values))) * 2 + NEGLIGIBLE
    return waits.functions(chain, table.values, slope), float(error)


class _Waits:
    """Tables of a customer's wait, with one column for each x.

    Their rows are first (departures to wait for, service phase), then the states with the servers off, as
    (level - 1, arrival phase, idle phase).
    """

    def __init__(self, queue: Queue) -> None:
        servers = min(queue.servers, queue.capacity or queue.servers)
        self.queue = queue.replace(capacity=None, servers=servers)
        self.servers = Servers(self.queue)
        self.D0, self.D1 = queue.arrival.matrices(queue.discrete)
        busy = max(self.queue.servers, queue.n_policy) + 1
        self.C0, self.C1 = self.servers.progress(busy), self.servers.departure(busy)
        self.switch_on = self.servers.switch_on(busy)
        levels = np.arange(1, queue.n_policy)
        self.missing, self.ahead = queue.n_policy - levels, np.maximum(levels - self.queue.servers, 0)

    def cdf(self, xs: tuple[float, ...], departures: int) -> Answer:
        transform = partial(self._transform, self._rows(departures))
        if self.queue.discrete:
            values, errors = coefficients(transform, [int(x) for x in xs])
        else:
            fastest = np.abs(self.C0).sum(axis=1).max() + np.abs(self.D0).sum(axis=1).max()
            values, errors = invert(transform, xs, bandwidth=lambda _: fastest)
        return Answer(values.T, errors.T)

    def mean(self, departures: int) -> Answer:
        on = self._mean_times(self.C0, self.C1, self._rows(departures))
        arrivals = self._mean_times(self.D0, self.D1, self.queue.n_policy)
        off = arrivals[self.missing, :, None] + (on[self.ahead] @ self.switch_on.T)[:, None]
        values = np.append(on, off)[:, None]
        return Answer(values, ROUNDING * len(on) * np.abs(values))

    def split(self, table: Array) -> tuple[Array, Array]:
        """The two parts of a table, with an axis for each index."""
        shape = len(self.missing), len(self.D0), len(self.switch_on), table.shape[1]
        on, off = np.split(table, [len(table) - np.prod(shape[:-1])])
        return on.reshape(-1, len(self.C0), shape[-1]), off.reshape(shape)

    def functions(self, chain: Chain, table: Array, slope: Array) -> list[Polynomial]:
        """The table, continued by `slope`, seen from the states just before an admission."""
        (on, off), servers = self.split(table), self.queue.servers

        def after(level: int) -> Array:
            ahead = max(level - servers, 0)
            working = on[min(ahead, len(on) - 1)] + max(ahead - len(on) + 1, 0) * slope
            if not ahead:
                count = self.servers.phases(level) - self.servers.off_phases(level)
                working = np.tile(on[0, 0], (count, 1))
            parts = [off[level - 1]] if 0 < level <= len(off) else []
            return np.hstack([*parts, np.tile(working, (len(self.D0), 1, 1))]).reshape(-1, table.shape[1])

        def before(level: int) -> Array:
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
        return [*([(level, f[..., x]) for level, f in pieces] for x in range(table.shape[1])), admitted]

    def _rows(self, departures: int) -> int:
        rows = max(departures, self.ahead.max(initial=0)) + 1
        if rows * (len(self.C0) * len(self.D0) + 10) > MOST_ENTRIES:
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
        node, unit = nodes[:, None, None], np.eye(len(quiet))
        if self.queue.discrete:
            step = np.linalg.solve(unit - quiet + node * quiet, (1 - node) * event)
        else:
            step = np.linalg.solve(node * unit - quiet, event[None])
        return np.stack(_orbit(step, np.ones((len(nodes), len(unit), 1)), count), axis=1)[..., 0]

    def _mean_times(self, quiet: Array, event: Array, count: int) -> Array:
        """The mean times to 0, 1, ... events. Shape (count, phases)."""
        sojourn = np.linalg.inv(self.queue.discrete * np.eye(len(quiet)) - quiet)
        intervals = np.array(_orbit(sojourn @ event, sojourn.sum(axis=1), count))
        return np.cumsum(intervals, axis=0) - intervals


def _orbit(matrix: Stack, vector: Stack, count: int) -> list[Stack]:
    """`vector`, `matrix` times it, and so on."""
    orbit = [vector]
    while len(orbit) < count:
        orbit.append(matrix @ orbit[-1])
    return orbit
