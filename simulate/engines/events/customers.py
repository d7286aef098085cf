"""A customer's visit: its admission, its patience, and the entry that it leaves in the log."""

import numpy as np

from ...kernels.jit import inline
from .disciplines import join_line, leave_line
from .system import ABANDONMENT, NONE, System, draw, is_watched, row, set_timer
from .vacations import switch_off


@inline
def admit(system: System, kind: int, number: int) -> None:
    """A customer of this class joins the line, with its service time and its patience."""
    state, own_class = system.state[0], system.classes[np.uint64(kind)]
    customer = state.free
    if customer == NONE:
        customer, state.unused = state.unused, state.unused + 1
    else:
        state.free = row(system, customer).next
    own = row(system, customer)
    own.arrived, own.wait, own.kind, own.turn, own.number = state.now, -1.0, kind, state.turns, number
    if own_class.stream != NONE:
        own.work = draw(system, own_class.stream)
    state.turns += 1
    state.level += 1
    state.knocking += 1
    own_class.level += 1
    if is_watched(system, kind):
        state.watched_level += 1
        state.awaited += 0 < number <= state.last_awaited
    join_line(system, customer)
    if system.rules.patience_stream != NONE:
        set_timer(system, customer, ABANDONMENT, draw(system, system.rules.patience_stream))


@inline
def leave(system: System, customer: int) -> None:
    """A customer leaves, served or not. The last to leave switches the servers off."""
    state, own = system.state[0], row(system, customer)
    if is_watched(system, own.kind):
        visit, sojourn, served = (
            system.visits[np.uint64(state.visits)],
            state.now - own.arrived,
            own.wait >= 0,
        )
        visit.record, visit.number, visit.served = state.record, own.number, served
        visit.wait, visit.sojourn = own.wait if served else sojourn, sojourn
        state.visits += 1
        state.watched_level -= 1
        state.watched_in_service -= served
        state.awaited -= 0 < own.number <= state.last_awaited
    system.classes[np.uint64(own.kind)].level -= 1
    state.level -= 1
    own.next, state.free = state.free, customer
    if (state.level == 0) & (state.on != 0):
        switch_off(system)


@inline
def lose_patience(system: System, customer: int) -> None:
    """Take a waiting customer out of the line. It is about to leave, alone."""
    leave_line(system, customer)
    row(system, customer).next = NONE
