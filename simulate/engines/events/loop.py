"""The event loop. A *step* is all that happens at once. It makes one record, or one for each arrival in it.

The kernel can stop after any record, and go on from there when it is called again.
"""

import numpy as np

from ...kernels import Integers
from ...kernels.jit import inline, kernel, rarely, subroutine
from ..trace import ADMITTED, BEGUN, EMPTY, LOST, STEP, SURPRISE_STRIDE, Stop, Trace, has_room, is_hit, write
from .parts.arrivals import arrive, begin_arrivals, pace_population
from .parts.customers import leave, lose_patience, report_awaited, stop_timer
from .parts.disciplines import ORBIT, SHARING, empty_line
from .parts.processes import restart_processes
from .parts.retrials import pace_retrials, retry
from .parts.servers import release_server, seat_customers
from .parts.sharing import pace_sharing, speed
from .parts.vacations import end_vacation, switch_off, wake_if_needed
from .state import heap
from .state.calendar import (
    ABANDONMENT,
    ARRIVAL,
    END_OF_VACATION,
    RETRIAL,
    SHARED_COMPLETION,
    clear_calendar,
    first_timer,
    new_timer,
    stage_of,
    timer_of,
)
from .state.streams import note_surprises
from .state.system import END_OF_LINE, NONE, System, process_of, row

DONE, FULL, SHORT = range(3)
"""Why the kernel stops: it begins no more paths, it has written its records, or it needs draws or room."""


@kernel
def advance(
    systems: np.ndarray, stop: Stop, trace: Trace, busy: Integers, waiting: Integers, records: int
) -> int:
    """Write paths of the one system in `systems` into the first so many `records` of the trace."""
    system = systems[0]
    while not rarely(system.short != 0):
        record = system.record
        if rarely(record == records):
            note_surprises(system, record - 1)
            return FULL
        at_start = system.under_way == 0
        if system.admitted + system.lost == 0:  # or else the last batch has records yet to be written
            if not rarely(at_start):
                _handle_events(system)
            elif has_room(trace, system.path, stop):
                _begin_path(system, stop.hits[system.path], stop.drain)
                system.deadline = stop.deadline
            else:
                return DONE
            _settle(system, at_start)

        event = BEGUN if at_start else STEP | _next_arrival_flag(system) | EMPTY * (system.level == 0)
        phase = process_of(system, 0).state
        write(trace, record, system.now, system.watched_level, phase, event)
        busy[np.uint64(record)] = min(system.watched_busy, system.servers)
        waiting[np.uint64(record)] = system.watched_level - system.watched_in_service
        system.record = record + 1
        if rarely(record & (SURPRISE_STRIDE - 1) == 0):
            note_surprises(system, record)

        if system.hits > 0:
            system.hits -= is_hit(stop.hit, system.watched_level, phase, event)
            if system.hits == 0:
                system.deadline = min(system.deadline, system.now + stop.grace)
        past_horizon = system.now > stop.horizon[np.uint64(system.path)]
        complete = past_horizon and system.hits <= 0 and not system.awaited
        if rarely(complete or system.now > system.deadline):
            if system.awaited:
                report_awaited(system, record)
            system.path += 1
            trace.bounds[system.path] = system.record
            system.under_way = system.admitted = system.lost = 0
            system.short |= system.restarts
    return SHORT


@inline
def _next_arrival_flag(system: System) -> int:
    """In a batch, the admitted come before the lost."""
    admitted = system.admitted > 0
    lost = (system.lost > 0) & (not admitted)
    system.admitted -= admitted
    system.lost -= lost
    return ADMITTED * admitted + LOST * lost


@subroutine
def _begin_path(system: System, hits: int, drain: bool) -> None:
    clear_calendar(system)
    empty_line(system)
    heap.clear(system.serving)
    system.now = system.work = system.attained = 0.0
    system.level = system.busy = system.turns = system.steps = system.arrivals = system.awaited = 0
    system.watched_level = system.watched_busy = system.watched_in_service = 0
    system.free, system.unused = NONE, END_OF_LINE + 1
    system.under_way, system.hits, system.last_awaited = True, hits, hits * drain
    if system.vacation_stream != NONE:
        system.vacation_timer = new_timer(system, END_OF_VACATION, NONE)
    if system.discipline == ORBIT:
        system.retrial_timer = new_timer(system, RETRIAL, NONE)
    if system.discipline == SHARING:
        system.sharing_timer = new_timer(system, SHARED_COMPLETION, NONE)
    restart_processes(system)
    begin_arrivals(system)
    system.on = True
    if not system.on_at_start:
        switch_off(system)


@inline
def _handle_events(system: System) -> None:
    """Go to the next event. Its step has the rest of its slot, or else of its stage and instant."""
    timer = timer_of(system, first_timer(system))
    stage = stage_of(timer.event)
    if timer.due > system.now + system.instant:
        _pass_time(system, timer.due)
    system.steps += 1
    while True:
        _handle(system, timer.event, timer.owner)
        if system.instant == 0:  # no two events coincide
            return
        timer = timer_of(system, first_timer(system))
        if not rarely(timer.due <= system.now + system.instant):
            return
        if not system.slots and (stage == stage_of(ARRIVAL) or stage != stage_of(timer.event)):
            return
        if timer.event == END_OF_VACATION and system.short:  # there may be any number of length 0
            return


@inline
def _pass_time(system: System, until: float) -> None:
    time, system.now = until - system.now, until
    system.work = max(system.work - time * min(system.busy, system.servers), 0.0)
    if system.discipline == SHARING:
        system.attained += time * speed(system)


@inline
def _handle(system: System, event: int, owner: int) -> None:
    if event == ARRIVAL:
        arrive(system, owner)
    elif rarely(owner == NONE):
        _handle_own_timer(system, event)
    else:
        _depart(system, owner, event == ABANDONMENT)


@subroutine
def _handle_own_timer(system: System, event: int) -> None:
    """A timer that belongs to no customer and no source."""
    if event == END_OF_VACATION:
        end_vacation(system)
    elif event == RETRIAL:
        retry(system)
    else:
        _depart(system, heap.first(system.serving), False)
        pace_sharing(system)  # another may be done at the same instant


@inline
def _depart(system: System, customer: int, abandons: bool) -> None:
    stop_timer(system, customer)
    if abandons:
        lose_patience(system, customer)
    else:
        release_server(system, customer)
    while customer != NONE:
        following = row(system, customer).next
        leave(system, customer)
        customer = following


@inline
def _settle(system: System, at_start: bool) -> None:
    """After the events of a step: servers go on and take customers, and timers follow the new rates."""
    wake_if_needed(system)
    seat_customers(system, at_start)
    if system.paced:
        _pace_timers(system)


@subroutine
def _pace_timers(system: System) -> None:
    if system.discipline == SHARING:
        pace_sharing(system)
    if system.discipline == ORBIT:
        pace_retrials(system)
    if system.population:
        pace_population(system)
