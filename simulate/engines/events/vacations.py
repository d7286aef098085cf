"""When the servers are on: an N-policy, and vacations. An ordinary queue is the N-policy with N = 1."""

from ...kernels.jit import inline
from .system import END_OF_VACATION, NONE, VACATION_TIMER, System, cancel_timer, draw, set_timer


@inline
def switch_off(system: System) -> None:
    """Rest until enough customers have come, and for one vacation at least."""
    system.state[0].on = False
    if system.rules.vacation_stream != NONE:
        set_timer(system, VACATION_TIMER, END_OF_VACATION, draw(system, system.rules.vacation_stream))


@inline
def end_vacation(system: System) -> None:
    if system.state[0].level >= system.rules.n_policy:
        system.state[0].on = True
        cancel_timer(system, VACATION_TIMER)
    else:
        switch_off(system)


@inline
def wake_if_needed(system: System) -> None:
    """Servers that take no vacations go on as soon as enough customers have come."""
    state, rules = system.state[0], system.rules
    state.on |= (rules.vacation_stream == NONE) & (state.level >= rules.n_policy)
