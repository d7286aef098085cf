"""The state of a queue, as one record that the engine's parts share, and the tables that it points to."""

from typing import Any

from ....kernels.addresses import item_at, record_type
from ....kernels.jit import inline

NONE = -1
"""In place of a customer, a timer, a stream or a process."""
UNLIMITED = 2**62
END_OF_LINE = 0
"""This row of the customers is no customer. It closes the ring of those who wait in order of arrival."""

CUSTOMER = record_type("arrived work wait", "kind watched turn number timer next ahead behind")
"""`work` is the service that is left, and `wait` is negative until it ends. `kind` is its class. `turn`
counts all admissions, and `number` the watched arrivals. `timer` ends its patience or its service. `next` is
the next customer of its bulk, or the next free row. `ahead` and `behind` are its neighbours in the ring."""

CLASS = record_type("", "stream watched hinders at_start level most")
"""The stream of its service times, whether the trace shows it, whether it `hinders` the class that it shows,
its customers at time 0 and now, and the most of them that are kept."""

PROCESS = record_type("", "stream first_stream surprises initial_state state cell kind timer")
"""A source of arrivals of the class `kind`, or correlated service. Its intervals come from a `stream`, or
from a Markov chain that is in `state` and will next take the jump in `cell`, and whose `surprises` another
stream keeps."""

OUTCOME = record_type("gain inflow variance", "state customers kind")
"""What a jump of such a chain leads to and brings. Its surprise is `gain` less `inflow` times its delay."""

RULES = record_type(
    "retrial_rate "
    "instant "  # events that are no further apart are simultaneous, and differ only by rounding
    "usual_work",  # roughly what `work` is
    "discipline servers capacity n_policy least_bulk most_bulk population on_at_start slots "
    "seats "  # the services that may be under way at once
    "paced "  # whether some timer's rate follows the state
    "batch_stream patience_stream vacation_stream service_process "
    "first_service_stream "  # that of the services that begin at time 0, if they have their own
    "restarts "  # whether some stream must begin afresh with each path
    "sources class_count stream_count process_count jump_shift",
)
"""A queue's keys, as numbers."""

_STATE = record_type(
    "now "
    "work "  # roughly the service that is left, in the classes that hinder the watched one
    "attained",  # the service that a customer who had always shared the servers would have had
    "level waiting busy on knocking turns steps "
    "unused free "  # the rows of the customers from `unused` on are free, and so is a list from `free` on
    "width unused_timer free_timer vacation_timer retrial_timer sharing_timer",
    ("words", "u8", 4),
)

_RECORDING = record_type(
    "deadline",
    "watched_level watched_busy watched_in_service arrivals "
    "admitted lost "  # the customers of the last batch who have no record yet
    "record path visit_count under_way hits last_awaited awaited "
    "last_row last_visit short",  # beyond these, Python must make room: the kernel is `short`
)

_ADDRESSES = record_type(
    "",
    "customers classes processes jumps outcomes streams timers tournament visits surprises "
    "line "  # a heap of those who are not in service, unless they are served in order of arrival
    "serving",  # a heap of those in service, where the discipline must find one of them
)

SYSTEM = record_type("", "", *_STATE.descr, *_RECORDING.descr, *RULES.descr, *_ADDRESSES.descr)
System = Any
"""One record of `SYSTEM`: all that the kernel reads and writes, but the trace."""


@inline
def row(system: System, customer: int) -> Any:
    return item_at(system.customers, CUSTOMER, customer)


@inline
def class_of(system: System, kind: int) -> Any:
    return item_at(system.classes, CLASS, kind)


@inline
def process_of(system: System, number: int) -> Any:
    """The sources come first."""
    return item_at(system.processes, PROCESS, number)
