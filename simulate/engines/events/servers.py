"""Service: its beginning, alone or in a bulk, its interruption, and its end."""

from ...kernels import heap
from ...kernels.jit import inline
from .disciplines import ORBIT, SHARING, displaces, expose, join_line, preempts, take_from_line
from .processes import move, time_to_next_move
from .sharing import begin_sharing
from .system import COMPLETION, NONE, System, cancel_timer, draw, is_watched, row, set_timer


@inline
def seat_customers(system: System, at_start: bool) -> None:
    """Let the servers take customers from the line, for as long as the rules allow."""
    state, rules = system.state[0], system.rules
    while (state.on != 0) & (state.waiting >= rules.least_bulk):
        if (rules.discipline == ORBIT) & (state.knocking <= 0):
            break
        if state.busy == rules.seats:
            if not (preempts(system) and displaces(system)):
                break
            _interrupt(system, heap.first(system.serving))
        _begin_service(system, at_start)
        state.knocking -= 1
    state.knocking = 0
    if state.spent != NONE:
        cancel_timer(system, state.spent)
        state.spent = NONE


@inline
def release_server(system: System, customer: int) -> None:
    """The server of this customer, and of the rest of its bulk, becomes free."""
    system.state[0].busy -= 1
    system.state[0].watched_busy -= is_watched(system, row(system, customer).kind)
    if preempts(system) | (system.rules.discipline == SHARING):
        heap.remove(system.serving, customer, True)


@inline
def _begin_service(system: System, at_start: bool) -> None:
    """One server takes up to a bulk of customers. The last of them has the timer, and leads to the others."""
    state, rules, leader = system.state[0], system.rules, NONE
    for _ in range(min(state.waiting, rules.most_bulk)):
        if leader != NONE:
            cancel_timer(system, leader)  # its patience
        customer = take_from_line(system)
        own = row(system, customer)
        own.next, leader = leader, customer
        state.watched_in_service += is_watched(system, own.kind)
        if own.wait < 0:
            own.wait = state.now - own.arrived
    own = row(system, leader)
    state.busy += 1
    state.watched_busy += is_watched(system, own.kind)
    if rules.service_process != NONE:
        own.work = _correlated_service(system)
    elif at_start & (rules.first_service_stream != NONE):
        own.work = draw(system, rules.first_service_stream)
    if rules.discipline == SHARING:
        begin_sharing(system, leader)
        return
    if state.spent != NONE:
        heap.hand_over(system.calendar, state.spent, leader)
        state.spent = NONE
    set_timer(system, leader, COMPLETION, own.work)
    if preempts(system):
        expose(system, leader)


@inline
def _interrupt(system: System, customer: int) -> None:
    """Send a customer back to the line, with the service that it has left."""
    own = row(system, customer)
    own.work = own.due - system.state[0].now
    system.state[0].watched_in_service -= is_watched(system, own.kind)
    cancel_timer(system, customer)
    release_server(system, customer)
    join_line(system, customer)


@inline
def _correlated_service(system: System) -> float:
    """The next interval of the service process. It stands still only just after a completion."""
    process, time, completions = system.processes[system.rules.service_process], 0.0, 0
    while not completions:
        time += time_to_next_move(system, process)
        completions, _ = move(system, process)
    return time
