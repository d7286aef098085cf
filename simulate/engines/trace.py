"""What every engine writes and every observer reads: paths as logs of events, and the rule that ends one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...scenarios import Array
from ..kernels.jit import inline

Integers = NDArray[np.int64]

# The flags of a record's event. The bits from STARTS up count the customers who start service.
BEGUN = 1  # a path's first record
STEP = 2  # every later one
ADMITTED = 4  # an admitted arrival, or a block model's step up
LOST = 8
MARKED = 16
STARTS = 8
ARRIVAL = ADMITTED | LOST

ANY = -1


class Trace(NamedTuple):
    """Paths laid end to end. Record i says: at `clock[i]`, `event[i]` led to `level[:, i]` and `state[i]`.

    All that happens in one slot is one record. What `state` means is the walker's affair.
    """

    clock: Array
    level: Integers
    state: NDArray[np.int32]
    event: NDArray[np.int32]
    bounds: Integers
    """Path p holds the records from `bounds[p]` up to `bounds[p + 1]`."""

    @classmethod
    def empty(cls, records: int, dimensions: int) -> "Trace":
        return cls(
            np.empty(records),
            np.empty((dimensions, records), np.int64),
            np.empty(records, np.int32),
            np.empty(records, np.int32),
            np.zeros(records + 1, np.int64),
        )

    def first(self, paths: int) -> "Trace":
        """The same buffers, of which only the first `paths` count."""
        return self._replace(bounds=self.bounds[: paths + 1])

    @property
    def paths(self) -> int:
        return len(self.bounds) - 1

    @property
    def steps(self) -> int:
        return int(self.bounds[-1]) - self.paths


class Hit(NamedTuple):
    """A kind of record: one with an event in `mask`, at `level`, in one of the accepted `states`."""

    mask: int
    level: int
    states: NDArray[np.bool_]


class Stop(NamedTuple):
    """Path p ends once its clock is past `horizon[p]` and it has had `hits[p]` records of kind `hit`.

    With `drain` it also goes on until everyone admitted by the last of those hits has started service.
    Records before number `first_record` are not even looked at, which is all that a long run needs.
    """

    horizon: Array
    hits: Integers
    hit: Hit
    drain: bool = False
    first_record: int = 0

    def after(self, paths: int) -> "Stop":
        return self._replace(horizon=self.horizon[paths:], hits=self.hits[paths:])


Progress = tuple[float, int, int]
"""A path's horizon, the hits that it still needs, and the starts of service that it still awaits."""


@inline
def is_hit(hit: Hit, level: int, state: int, event: int) -> bool:
    at_level = (hit.level == ANY) | (level == hit.level)
    return ((event & hit.mask) != 0) & at_level & hit.states[np.uint64(state)]


@inline
def outset(stop: Stop, path: int, level: int) -> Progress:
    return stop.horizon[path], stop.hits[path], level if stop.drain else 0


@inline
def advance(stop: Stop, progress: Progress, trace: Trace, record: int) -> tuple[Progress, bool]:
    """Count one record, and say whether the path is over."""
    if record < stop.first_record:
        return progress, False
    i, (horizon, hits, awaited) = np.uint64(record), progress
    if hits > 0 or awaited > 0:
        event = trace.event[i]
        if stop.drain:
            awaited += ((hits > 0) & ((event & ADMITTED) != 0)) - (event >> STARTS)
        hits -= is_hit(stop.hit, trace.level[0, i], trace.state[i], event)
    return (horizon, hits, awaited), trace.clock[i] > horizon and hits <= 0 and awaited <= 0


@inline
def write(trace: Trace, record: int, clock: float, level: int, state: int, event: int) -> None:
    i = np.uint64(record)  # unsigned, which spares the test for a negative index
    trace.clock[i], trace.level[0, i], trace.state[i], trace.event[i] = clock, level, state, event


@inline
def has_room(trace: Trace, path: int, stop: Stop) -> bool:
    """Whether to begin another path. Half the buffer stays free, so that few paths outgrow it."""
    return path < len(stop.hits) and 2 * trace.bounds[path] < len(trace.clock)
