"""The event loop. A *step* is all that happens at once. It makes one record, or one for each arrival in it.

The kernel can stop after any record, and go on from there when it is called again.
"""

import numpy as np

from ...kernels import Integers, heap
from ...kernels.jit import inline, kernel, rarely
from ..trace import ADMITTED, BEGUN, LOST, STEP, Stop, Trace, has_room, is_hit, write
from .arrivals import arrive, begin_arrivals, pace_population
from .customers import leave, lose_patience
from .disciplines import ORBIT, SHARING, empty_line
from .processes import restart_processes
from .retrials import pace_retrials, retry
from .servers import release_server, seat_customers
from .sharing import pace_sharing, speed
from .system import (
    ABANDONMENT,
    ARRIVAL,
    COMPLETION,
    END_OF_VACATION,
    FIRST_SOURCE_TIMER,
    NONE,
    RETRIAL,
    SHARED_COMPLETION,
    System,
    cancel_timer,
    row,
    stage_of,
)
from .vacations import end_vacation, switch_off, wake_if_needed

DONE, FULL, SHORT = range(3)
"""Why the kernel stops: it begins no more paths, it has written its records, or it needs draws or room."""


@kernel
def advance(system: System, stop: Stop, trace: Trace, busy: Integers, waiting: Integers, records: int) -> int:
    """Write paths into the first so many `records` of the trace."""
    state, rules = system.state[0], system.rules
    while True:
        if rarely(state.short != 0):
            return SHORT
        if rarely(state.record == records):
            return FULL
        at_start = state.under_way == 0
        if rarely(at_start) and not has_room(trace, state.path, stop):
            return DONE
        if state.admitted + state.lost == 0:  # or else the last batch has records yet to be written
            if rarely(at_start):
                _begin_path(system, stop)
            else:
                _handle_events(system)
            _settle(system, at_start)

        event = BEGUN if at_start else STEP | _next_arrival_flag(system)
        record, phase = np.uint64(state.record), system.processes[0].state
        write(trace, state.record, state.now, state.watched_level, phase, event)
        busy[record] = min(state.watched_busy, rules.servers)
        waiting[record] = state.watched_level - state.watched_in_service
        state.record += 1
        if state.hits > 0:
            state.hits -= is_hit(stop.hit, state.watched_level, phase, event)
        complete = (state.now > stop.horizon[state.path]) & (state.hits <= 0) & (state.awaited == 0)
        if rarely(complete | (state.now > stop.deadline)):
            state.path += 1
            trace.bounds[state.path] = state.record
            state.under_way = state.admitted = state.lost = 0


@inline
def _next_arrival_flag(system: System) -> int:
    """In a batch, the admitted come before the lost."""
    state = system.state[0]
    admitted = state.admitted > 0
    lost = (state.lost > 0) & (not admitted)
    state.admitted -= admitted
    state.lost -= lost
    return ADMITTED * admitted + LOST * lost


@inline
def _begin_path(system: System, stop: Stop) -> None:
    state = system.state[0]
    heap.clear(system.calendar)
    empty_line(system)
    heap.clear(system.serving)
    state.now = state.attained = 0.0
    state.level = state.busy = state.turns = state.steps = state.arrivals = state.awaited = 0
    state.watched_level = state.watched_busy = state.watched_in_service = 0
    state.spent, state.free, state.unused = NONE, NONE, FIRST_SOURCE_TIMER + system.rules.sources
    state.under_way, state.hits = True, stop.hits[state.path]
    state.last_awaited = state.hits * stop.drain
    restart_processes(system)
    begin_arrivals(system)
    state.on = True
    if not system.rules.on_at_start:
        switch_off(system)


@inline
def _handle_events(system: System) -> None:
    """Go to the next event. Its step has the rest of its slot, or else of its stage and instant."""
    state, rules, timer = system.state[0], system.rules, heap.first(system.calendar)
    due, stage = row(system, timer).due, stage_of(row(system, timer).event)
    if due > state.now + rules.instant:
        if rules.discipline == SHARING:
            state.attained += (due - state.now) * speed(system)
        state.now = due
    state.steps += 1
    while True:
        _handle(system, timer)
        if rules.instant == 0:  # no two events coincide
            return
        timer = heap.first(system.calendar)
        if heap.size(system.calendar) == 0 or not rarely(row(system, timer).due <= state.now + rules.instant):
            return
        if not rules.slots and (stage == stage_of(ARRIVAL) or stage != stage_of(row(system, timer).event)):
            return


@inline
def _handle(system: System, timer: int) -> None:
    event = row(system, timer).event
    if event == ARRIVAL:
        arrive(system, timer)
    elif rarely(event == END_OF_VACATION):
        end_vacation(system)
    elif rarely(event == RETRIAL):
        retry(system)
    else:
        _depart(system, timer, event)


@inline
def _depart(system: System, timer: int, event: int) -> None:
    customer = heap.first(system.serving) if event == SHARED_COMPLETION else timer
    if (event == COMPLETION) & (system.rules.instant == 0) & (system.rules.patience_stream == NONE):
        system.state[0].spent = timer
    else:
        cancel_timer(system, timer)
    if event == ABANDONMENT:
        lose_patience(system, customer)
    else:
        release_server(system, customer)
    while customer != NONE:
        following = row(system, customer).next
        leave(system, customer)
        customer = following
    if event == SHARED_COMPLETION:
        pace_sharing(system)  # another may be done at the same instant


@inline
def _settle(system: System, at_start: bool) -> None:
    """After the events of a step: servers go on and take customers, and timers follow the new rates."""
    state, rules = system.state[0], system.rules
    wake_if_needed(system)
    seat_customers(system, at_start)
    if rules.discipline == SHARING:
        pace_sharing(system)
    if rules.discipline == ORBIT:
        pace_retrials(system)
    if rules.population:
        pace_population(system)
    rows = state.unused + rules.margin
    state.short |= (rows > len(system.customers)) | (state.visits + rows > len(system.visits))
