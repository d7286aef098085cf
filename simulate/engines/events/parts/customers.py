"""A customer's visit: its admission, its patience, and the entry that it leaves in the log."""

import numpy as np

from ....kernels.addresses import item_at
from ....kernels.jit import inline, rarely, subroutine
from ...trace import VISIT
from ..state.calendar import ABANDONMENT, drop_timer, new_timer, set_timer
from ..state.streams import draw
from ..state.system import END_OF_LINE, NONE, System, class_of, row
from .disciplines import join_line, leave_line
from .vacations import switch_off


@inline
def admit(system: System, kind: int) -> None:
    """A customer of this class joins the line, with its service time and its patience."""
    customer, own_class = system.free, class_of(system, kind)
    if rarely(customer == NONE):
        customer, system.unused = system.unused, system.unused + 1
        system.short |= system.unused > system.last_row
    else:
        system.free = row(system, customer).next
    own = row(system, customer)
    own.arrived, own.wait, own.turn, own.number = system.now, -1.0, system.turns, system.arrivals
    own.kind, own.watched, own.timer = kind, own_class.watched, NONE
    own.work = draw(system, own_class.stream) if own_class.stream != NONE else 0.0
    system.work += own.work * own_class.hinders
    system.turns += 1
    system.level += 1
    system.knocking += 1
    own_class.level += 1
    system.watched_level += own.watched
    if system.last_awaited:
        system.awaited += own.watched & (0 < own.number <= system.last_awaited)
    join_line(system, customer)
    if system.patience_stream != NONE:
        own.timer = new_timer(system, ABANDONMENT, customer)
        set_timer(system, own.timer, draw(system, system.patience_stream))


@inline
def leave(system: System, customer: int) -> None:
    """A customer leaves, served or not. The last to leave switches the servers off."""
    own = row(system, customer)
    if own.watched:
        visit = item_at(system.visits, VISIT, system.visit_count)
        sojourn, served = system.now - own.arrived, own.wait >= 0
        visit.record, visit.number, visit.served = system.record, own.number, served
        visit.wait, visit.sojourn = own.wait if served else sojourn, sojourn
        system.visit_count += 1
        system.short |= system.visit_count > system.last_visit
        system.watched_level -= 1
        system.watched_in_service -= served
        if system.last_awaited:
            system.awaited -= 0 < own.number <= system.last_awaited
            own.watched = False  # or else its free row would seem to be awaited
    class_of(system, own.kind).level -= 1
    system.level -= 1
    own.next, system.free = system.free, customer
    if system.level == 0 and system.on:
        switch_off(system)


@subroutine
def report_awaited(system: System, record: int) -> None:
    """The path ends at `record`, before these customers have left."""
    for customer in range(END_OF_LINE + 1, system.unused):
        own = row(system, customer)
        if own.watched and 0 < own.number <= system.last_awaited:
            visit = item_at(system.visits, VISIT, system.visit_count)
            visit.record, visit.number, visit.served = record, own.number, True
            visit.wait, visit.sojourn = own.wait if own.wait >= 0 else np.inf, np.inf
            system.visit_count += 1
    system.short |= system.visit_count > system.last_visit


@inline
def lose_patience(system: System, customer: int) -> None:
    """Take a waiting customer out of the line. It is about to leave, alone."""
    leave_line(system, customer)
    own = row(system, customer)
    own.next = NONE
    system.work = max(system.work - own.work * class_of(system, own.kind).hinders, 0.0)


@inline
def stop_timer(system: System, customer: int) -> None:
    """Neither its patience nor its service is to end."""
    own = row(system, customer)
    if own.timer != NONE:
        drop_timer(system, own.timer)
        own.timer = NONE
