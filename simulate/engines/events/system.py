"""The state of a queue, as arrays that the parts of the engine share."""

from typing import Any, NamedTuple

import numpy as np

from ....scenarios import Array
from ...kernels import heap
from ...kernels.jit import inline
from ...kernels.jumps import Jumps
from ...kernels.orbit import Flows
from ...kernels.random_bits import Words

NONE = -1
"""In place of a customer, a stream, a process or a class."""
UNLIMITED = 2**62

# The kinds of event. Those at one instant happen in order of their *stage*, which is the kind over 4.
COMPLETION, SHARED_COMPLETION, END_OF_VACATION = 0, 1, 2
ABANDONMENT, RETRIAL = 4, 5
ARRIVAL = 8

# A timer is a row of `customers`. These rows are no customers, and nor is one for each source of arrivals.
END_OF_LINE, VACATION_TIMER, RETRIAL_TIMER, SHARING_TIMER, FIRST_SOURCE_TIMER = range(5)


def _record(floats: str, integers: str) -> np.dtype:
    return np.dtype([(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()])


CUSTOMER = _record("due arrived work wait", "event kind turn number next ahead behind")
"""`event` is `due` next: the end of its patience or of its service. `work` is the service that is left, and
`wait` is negative until it ends. `kind` is its class, `turn` counts all admissions, and `number` the watched
arrivals. `next` is the next customer of its bulk, or the next free row. `ahead` and `behind` are its
neighbours in a line that is kept as a ring."""

STREAM = _record("", "cursor low_water")
"""Draws that Python has made ahead. It is asked for more once the `cursor` is past `low_water`."""

PROCESS = _record("", "stream first_stream flow initial_state state cell kind")
"""A source of arrivals of the class `kind`, or correlated service. Its intervals come from a `stream`, the
orbit of a `flow`, or from a Markov chain that is in `state` and will next take the jump in `cell`."""

OUTCOME = _record("", "state customers kind")
"""What a jump of such a chain leads to and brings."""

CLASS = _record("", "stream at_start level most")
"""The stream of its service times, its customers at time 0 and now, and the most of them that are kept."""

STATE = _record(
    "now attained",
    "level waiting busy spent on knocking turns steps unused free "  # the system
    "watched_level watched_busy watched_in_service arrivals admitted lost "  # what the trace shows
    "visits last_awaited awaited hits record path under_way short failed",  # the recording
)
"""`attained` is the service that a customer who had always shared the servers would have had. Rows of
`customers` from `unused` on are free, and so is a list of others from `free` on. A `spent` timer has gone
off, and keeps its place in the calendar for the next service that begins."""


class Rules(NamedTuple):
    """A queue's keys, as numbers."""

    discipline: int
    servers: int
    seats: int
    """How many services may be under way at once."""
    capacity: int
    n_policy: int
    least_bulk: int
    most_bulk: int
    population: int
    retrial_rate: float
    sources: int
    batch_stream: int
    patience_stream: int
    vacation_stream: int
    first_service_stream: int
    """That of the services that begin at time 0, if they have their own."""
    service_process: int
    on_at_start: bool
    slots: bool
    instant: float
    """Events that are no further apart than this are simultaneous, and differ only by rounding."""
    watched: int
    """The one class that the trace shows, or `NONE` for all."""
    margin: int
    """The most customers that one step can bring."""


class Orbits(NamedTuple):
    """The RAPs of a queue. One that has none is compiled without them."""

    flows: Flows
    initial: Array
    points: Array
    work: Array


class System(NamedTuple):
    """All that the kernel reads and writes, but the trace."""

    rules: Rules
    state: Any
    customers: Any
    calendar: heap.Heap
    """The timers, by when they are due."""
    line: heap.Heap
    """The customers who are not in service, by their rank, unless they are served in order of arrival."""
    serving: heap.Heap
    """Those in service, where the discipline must find one of them."""
    classes: Any
    streams: Any
    draws: Array
    processes: Any
    jumps: Jumps
    outcomes: Any
    orbits: Orbits | None
    words: Words
    visits: Any


@inline
def row(system: System, customer: int) -> Any:
    return system.customers[np.uint64(customer)]


@inline
def is_watched(system: System, kind: int) -> bool:
    return (system.rules.watched == NONE) | (kind == system.rules.watched)


@inline
def stage_of(event: int) -> int:
    return event >> 2


@inline
def draw(system: System, stream: int) -> float:
    """The next draw of a stream."""
    own = system.streams[np.uint64(stream)]
    own.cursor += 1
    system.state[0].short |= own.cursor > own.low_water
    return system.draws[np.uint64(own.cursor - 1)]


@inline
def set_timer(system: System, timer: int, event: int, delay: float) -> None:
    """Let `event` happen after `delay`, in place of whatever this timer was set for."""
    due = system.state[0].now + delay
    row(system, timer).due, row(system, timer).event = due, event
    # Within an instant the stages go in order, and then the sources class by class.
    place = stage_of(event) + (timer - FIRST_SOURCE_TIMER) * (event == ARRIVAL)
    heap.put(system.calendar, timer, due + 2 * place * system.rules.instant, None)


@inline
def cancel_timer(system: System, timer: int) -> None:
    heap.remove(system.calendar, timer, None)
