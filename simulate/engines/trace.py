"""What every engine writes and every observer reads: paths as logs of events, and the rule that ends one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...scenarios import Array, QbdlabError
from ..kernels import Booleans, Integers
from ..kernels.jit import inline

# A record's event is a sum of these flags. They are plain numbers, since numba cannot compile an IntFlag.
BEGUN = 1 << 0
"""A path's first record."""
STEP = 1 << 1
"""Every later record."""
ADMITTED = 1 << 2
"""An admitted arrival, or a block model's step up."""
LOST = 1 << 3
MARKED = 1 << 4
EMPTY = 1 << 5
"""No customer of any class is left, watched or not. Only the event engine writes this."""
ARRIVAL = ADMITTED | LOST

STARTS_SHIFT = 8
"""Above the flags, `event >> STARTS_SHIFT` counts the customers who start service."""

ANY = -1
"""In place of a level, a state or a phase: no matter which."""

SURPRISE_STRIDE = 2**7

VISIT = np.dtype([("record", "i8"), ("number", "i8"), ("wait", "f8"), ("sojourn", "f8"), ("served", "i8")])
"""A customer who has left at `record`. It was its path's `number`-th arrival, or 0 if there at time 0."""


class PathTooLongError(QbdlabError):
    """A path did not end within the events allowed for it."""


class Detail(NamedTuple):
    """What an engine with real customers adds to a trace."""

    busy: Integers
    """The busy servers after each record."""
    waiting: Integers
    """The customers who are not in service."""
    visits: np.ndarray
    """An array of `VISIT`, in order of departure."""
    surprises: Array | None = None
    """Shape (notes, controls): running sums of things whose mean is 0, at every `SURPRISE_STRIDE`-th record
    and at the last."""


class Trace(NamedTuple):
    """Paths laid end to end. Record i says: at `clock[i]`, `event[i]` led to `level[:, i]` and `state[i]`.

    All that happens in one slot is one record. What `state` means is the engine's affair.
    """

    clock: Array
    level: Integers
    state: NDArray[np.int32]
    event: NDArray[np.int32]
    bounds: Integers
    """Path p holds the records from `bounds[p]` up to `bounds[p + 1]`."""
    served: Integers | None = None
    """Who each start of service is. A path's customers are numbered from 0 in order of admission, beginning
    with those present at time 0. An engine that serves them in that order leaves this out."""
    detail: Detail | None = None

    @classmethod
    def empty(cls, records: int, dimensions: int) -> "Trace":
        """Buffers with room for this many records."""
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

    def bare(self) -> "Trace":
        """Without `detail`, so that kernels that do not read it are compiled once for all engines."""
        return self if self.detail is None else self._replace(detail=None)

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
    states: Booleans


class Stop(NamedTuple):
    """Path p ends once its clock is past `horizon[p]` and it has had `hits[p]` records of kind `hit`.

    With `drain` it also goes on until everyone admitted by the last of those hits has started service, or
    with `departed` too, has left. A path whose clock is past `deadline` ends in any case.
    The event engine awaits customers for no longer than `grace` after that hit. A time that has not ended by
    then is reported as infinite.
    Records before number `first_record` are not even looked at, which is all that a long run needs.
    """

    horizon: Array
    hits: Integers
    hit: Hit
    drain: bool = False
    first_record: int = 0
    deadline: float = np.inf
    departed: bool = False
    grace: float = np.inf

    def after(self, paths: int) -> "Stop":
        """The rule for the paths that remain when so many are done."""
        return self._replace(horizon=self.horizon[paths:], hits=self.hits[paths:])


Progress = tuple[float, int, int]
"""A path's horizon, the hits that it still needs, and the starts of service that it still awaits."""


@inline
def is_hit(hit: Hit, level: int, state: int, event: int) -> bool:
    at_level = (hit.level == ANY) | (level == hit.level)
    return ((event & hit.mask) != 0) & at_level & hit.states[np.uint64(state)]


@inline
def initial_progress(stop: Stop, path: int, level: int) -> Progress:
    return stop.horizon[path], stop.hits[path], level if stop.drain else 0


@inline
def count_record(stop: Stop, progress: Progress, trace: Trace, record: int) -> tuple[Progress, bool]:
    """The progress after one more record, and whether the path is over."""
    if record < stop.first_record:
        return progress, False
    i, (horizon, hits, awaited) = np.uint64(record), progress
    if hits > 0 or awaited > 0:
        event = trace.event[i]
        if stop.drain:
            awaited += ((hits > 0) & ((event & ADMITTED) != 0)) - (event >> STARTS_SHIFT)
        hits -= is_hit(stop.hit, trace.level[0, i], trace.state[i], event)
    over = trace.clock[i] > horizon and hits <= 0 and awaited <= 0
    return (horizon, hits, awaited), over or trace.clock[i] > stop.deadline


@inline
def write(trace: Trace, record: int, clock: float, level: int, state: int, event: int) -> None:
    i = np.uint64(record)  # unsigned, which spares the test for a negative index
    trace.clock[i], trace.level[0, i], trace.state[i], trace.event[i] = clock, level, state, event


@inline
def has_room(trace: Trace, path: int, stop: Stop) -> bool:
    """Whether to begin another path. Half the buffer stays free, so that few paths outgrow it."""
    return path < len(stop.hits) and 2 * trace.bounds[path] < len(trace.clock)
