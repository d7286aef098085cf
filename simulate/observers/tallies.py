"""Sums over the segments of one long run, kept up as its pieces go by."""

from itertools import islice

import numpy as np

from ...scenarios import Array
from ..engines.engine import BUFFER
from ..engines.trace import ADMITTED, ARRIVAL, LOST, STARTS_SHIFT, Hit, Trace, is_hit
from ..kernels import Integers
from ..kernels.jit import inline, kernel, rarely
from .state_cells import CellTable, Grid, band_offset, cell_of

TIME, ARRIVALS, LOSSES, SERVED, WAITED = range(5)
"""The columns of `Tallies.counts`. After them come the customers whose wait was within each limit."""


class Tallies:
    """Segment s holds the steps from `edges[s]` up to `edges[s + 1]`. A wait counts where it ends.

    Args:
        table: The functions of the state to integrate.
        edges: The steps at which segments begin, and at which the last ends.
        arrivals: Whether to count arrivals and losses.
        limits: The waits to count customers up to, or None if waits are of no interest.
        regeneration: The kind of record, and the number of them, back to which the *age* counts time. With
            it the functions are also integrated against the age.
    """

    def __init__(
        self,
        table: CellTable,
        edges: Integers,
        arrivals: bool,
        limits: list[float] | None,
        regeneration: tuple[Hit, int] | None,
    ) -> None:
        self._table, self._edges, self._arrivals = table, edges.copy(), arrivals
        segments, room = len(edges) - 1, min(BUFFER, edges[-1]) + 1
        self._features = np.zeros((2 if regeneration else 1, segments, table.cells, table.features))
        self._by_level = np.zeros(room if table.by_level_alone else 0)
        self._counts = np.zeros((segments, WAITED + 1 + len(limits or ())))

        self._limits = None if limits is None else np.array(limits, float)
        self._waiting = 0
        self._times = np.zeros((2, 0 if limits is None else 2 * room))
        """When customers came, the waiting ones first, and when they began service."""
        self._came: dict[int, float] = {}
        """When each waiting customer came, for traces that say who is served."""
        self._admitted = 0

        self._regeneration = regeneration and regeneration[0]
        self._last_hits = np.zeros(regeneration[1] if regeneration else 0)
        self._aged_clock = np.empty(room if regeneration else 0)

    def add(self, trace: Trace) -> None:
        """Take in the next piece of the run."""
        edges = np.minimum(np.maximum(self._edges, 0), trace.steps)
        _occupy(self._table.grid, trace, edges, trace.clock, self._by_level, self._features[0])
        if self._arrivals:
            _count_arrivals(trace, edges, self._counts)
        if self._limits is not None:
            add_waits = self._add_waits_in_order if trace.served is None else self._add_waits_by_customer
            add_waits(trace, edges, self._limits)
        if self._regeneration:
            _age(trace, self._regeneration, self._last_hits, self._aged_clock)
            _occupy(self._table.grid, trace, edges, self._aged_clock, self._by_level, self._features[1])
        self._edges -= trace.steps

    def _add_waits_in_order(self, trace: Trace, edges: Integers, limits: Array) -> None:
        if self._edges[0] == 0:
            self._waiting = int(trace.level[0, 0] - (trace.event[0] >> STARTS_SHIFT))
        if (missing := self._waiting + trace.steps + 1 - self._times.shape[1]) > 0:
            self._times = np.pad(self._times, ((0, 0), (0, missing + self._waiting)))
        self._waiting = _wait(trace, edges, limits, self._times, self._waiting, self._counts)

    def _add_waits_by_customer(self, trace: Trace, edges: Integers, limits: Array) -> None:
        assert trace.served is not None
        served = iter(trace.served.tolist())
        if self._edges[0] == 0:
            self._admitted = int(trace.level[0, 0])
            self._came = dict.fromkeys(range(self._admitted), 0.0)
        segments = np.maximum(np.searchsorted(edges, np.arange(trace.steps + 1)) - 1, 0)
        for segment, clock, event in zip(segments, trace.clock.tolist(), trace.event.tolist(), strict=False):
            if event & ADMITTED:
                self._came[self._admitted] = clock
                self._admitted += 1
            for customer in islice(served, event >> STARTS_SHIFT):
                wait = clock - self._came.pop(customer)
                self._counts[segment, SERVED:] += [1, wait, *(wait <= limits)]
        self._came = {customer: came - trace.clock[trace.steps] for customer, came in self._came.items()}

    def counts(self) -> Array:
        """For each segment, the sums from `TIME` on."""
        self._counts[:, TIME] = self._features[0, :, :, 0].sum(axis=1)
        return self._counts

    def integrals(self, aged: bool = False) -> Array:
        """The integral of each function of the table over each segment."""
        return (self._table.matrix @ self._features[int(aged)].reshape(len(self._counts), -1).T).T


@inline
def _credit(features: Array, segment: int, cell: np.uint64, level: float, time: float) -> None:
    """Add some time at a level to the features of its cell."""
    features[segment, cell, 0] += time
    features[segment, cell, 1] += time * level
    features[segment, cell, features.shape[2] - 1] += time * level * level


@kernel
def _occupy(
    grid: Grid, trace: Trace, edges: Integers, clock: Array, by_level: Array, features: Array
) -> None:
    """Add up the time that `clock` spends in each cell, alone and times each feature of the level.

    Where cells depend on the level alone, it is quicker to add up by level first, in the zeros of `by_level`.
    """
    one = np.uint64(1)
    for segment in range(len(edges) - 1):
        first, end = np.uint64(edges[segment]), np.uint64(edges[segment + 1])
        lowest = highest = trace.level[0, first]
        for record in range(first, end):
            lowest, highest = min(lowest, trace.level[0, record]), max(highest, trace.level[0, record])
        if highest - lowest < len(by_level):
            for record in range(first, end):
                by_level[np.uint64(trace.level[0, record] - lowest)] += clock[record + one] - clock[record]
            for level in range(lowest, highest + 1):
                _credit(
                    features, segment, np.uint64(band_offset(grid, 0, level)), level, by_level[level - lowest]
                )
                by_level[level - lowest] = 0.0
            continue
        for record in range(first, end):
            cell, held = cell_of(grid, trace, record), clock[record + one] - clock[record]
            _credit(features, segment, cell, trace.level[0, record], held)
            for m in range(1, len(grid.strides)):
                features[segment, cell, m + 1] += held * trace.level[m, record]


@kernel
def _count_arrivals(trace: Trace, edges: Integers, counts: Array) -> None:
    for segment in range(len(edges) - 1):
        arrivals = losses = 0
        for record in range(np.uint64(edges[segment] + 1), np.uint64(edges[segment + 1] + 1)):
            arrivals += (trace.event[record] & ARRIVAL) != 0
            losses += (trace.event[record] & LOST) != 0
        counts[segment, ARRIVALS] += arrivals
        counts[segment, LOSSES] += losses


@inline
def count_waits(
    came: Array, began: Array, first: np.uint64, end: np.uint64, limits: Array, counts: Array
) -> None:
    """Add the waits of the customers from `first` up to `end` to one row of counts."""
    total = 0.0
    for customer in range(first, end):
        total += began[customer] - came[customer]
    counts[SERVED] += end - first
    counts[WAITED] += total
    for k in range(len(limits)):
        within, limit = 0, limits[k]
        for customer in range(first, end):
            within += began[customer] - came[customer] <= limit
        counts[WAITED + 1 + k] += within


@kernel
def _wait(
    trace: Trace, edges: Integers, limits: Array, times: Array, waiting: int, counts: Array
) -> np.int64:
    """Match the k-th start of service with the k-th admission. Returns how many are left waiting."""
    came, began = times[0], times[1]
    served, admitted = np.uint64(0), np.uint64(waiting)
    for segment in range(len(edges) - 1):
        first = served
        for record in range(np.uint64(edges[segment] + 1), np.uint64(edges[segment + 1] + 1)):
            # Write first and count after: a branch on the event would be mispredicted half the time.
            clock, starts = trace.clock[record], np.uint64(trace.event[record] >> STARTS_SHIFT)
            came[admitted] = began[served] = clock
            admitted += np.uint64((trace.event[record] & ADMITTED) != 0)
            if rarely(starts > 1):
                for customer in range(served, served + starts):
                    began[customer] = clock
            served += starts
        count_waits(came, began, first, served, limits, counts[segment])
    for customer in range(served, admitted):
        came[customer - served] = came[customer] - trace.clock[trace.bounds[1] - 1]
    return np.int64(admitted - served)


@kernel
def _age(trace: Trace, hit: Hit, recent: Array, aged_clock: Array) -> None:
    """A clock that runs at the speed of the age. `recent` holds the times of the last hits, oldest first."""
    steps = trace.bounds[1] - 1
    aged_clock[0] = 0.0
    for record in range(1, steps + 1):
        before, now = trace.clock[record - 1], trace.clock[record]
        aged_clock[record] = aged_clock[record - 1] + (now - before) * ((before + now) / 2 - recent[0])
        if is_hit(hit, trace.level[0, record], trace.state[record], trace.event[record]):
            for k in range(len(recent) - 1):
                recent[k] = recent[k + 1]
            recent[-1] = now
    for k in range(len(recent)):
        recent[k] -= trace.clock[steps]
