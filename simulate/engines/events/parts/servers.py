"""Service: its beginning, alone or in a bulk, its interruption, and its end."""

from ....kernels.jit import inline, rarely, subroutine
from ..state import heap
from ..state.calendar import COMPLETION, new_timer, set_timer, timer_of
from ..state.streams import draw
from ..state.system import NONE, System, process_of, row
from .customers import stop_timer
from .disciplines import ORBIT, SHARING, SRPT, displaces, expose, join_line, take_from_line
from .processes import move, time_to_next_move
from .sharing import begin_sharing


@inline
def seat_customers(system: System, at_start: bool) -> None:
    """Let the servers take customers from the line, for as long as the rules allow."""
    while (system.on != 0) & (system.waiting >= system.least_bulk):
        if system.discipline == ORBIT and system.knocking <= 0:
            break
        if system.busy == system.seats and not (system.discipline >= SRPT and _make_way(system)):
            break
        _begin_service(system, at_start)
        system.knocking -= 1
    system.knocking = 0


@inline
def release_server(system: System, customer: int) -> None:
    """The server of this customer, and of the rest of its bulk, becomes free."""
    system.busy -= 1
    system.watched_busy -= row(system, customer).watched
    if system.discipline >= SHARING:
        heap.remove(system.serving, customer)


@inline
def _begin_service(system: System, at_start: bool) -> None:
    """One server takes up to a bulk of customers. The last of them has the timer, and leads to the others."""
    leader, taken = NONE, 0
    while True:
        customer = take_from_line(system)
        stop_timer(system, customer)  # its patience
        own = row(system, customer)
        own.next, leader, taken = leader, customer, taken + 1
        system.watched_in_service += own.watched
        if own.wait < 0:
            own.wait = system.now - own.arrived
        if taken == system.most_bulk or system.waiting == 0:
            break
        system.work = max(system.work - own.work, 0.0)
    system.busy += 1
    system.watched_busy += own.watched
    if system.service_process != NONE:
        own.work = _correlated_service(system)
        system.work += own.work
    elif rarely(at_start) and system.first_service_stream != NONE:
        own.work = draw(system, system.first_service_stream)
    if system.discipline == SHARING:
        begin_sharing(system, leader)
        return
    own.timer = new_timer(system, COMPLETION, leader)
    set_timer(system, own.timer, own.work)
    if system.discipline >= SRPT:
        expose(system, leader)


@subroutine
def _make_way(system: System) -> bool:
    """If the first in line displaces a customer, send that one back with the service that it has left."""
    if not displaces(system):
        return False
    customer = heap.first(system.serving)
    own = row(system, customer)
    own.work = timer_of(system, own.timer).due - system.now
    system.watched_in_service -= own.watched
    stop_timer(system, customer)
    release_server(system, customer)
    join_line(system, customer)
    return True


@subroutine
def _correlated_service(system: System) -> float:
    """The next interval of the service process. It stands still only just after a completion."""
    process, time, completions = process_of(system, system.service_process), 0.0, 0
    while not completions:
        time += time_to_next_move(system, process)
        completions, _ = move(system, process)
    return time
