"""Retrials. The line is the orbit, and only those who are *knocking* may take a server.

An arrival knocks once. A retrial that finds no server changes nothing, so the orbit has one timer, which runs
only while a server is free.
"""

import numpy as np

from ...kernels.jit import inline
from ...kernels.random_bits import exponential, load, store
from .disciplines import anyone_in_line, join_line, leave_line
from .system import RETRIAL, RETRIAL_TIMER, System, cancel_timer, set_timer


@inline
def retry(system: System) -> None:
    cancel_timer(system, RETRIAL_TIMER)
    customer = anyone_in_line(system)
    leave_line(system, customer)
    join_line(system, customer)
    system.state[0].knocking = 1


@inline
def pace_retrials(system: System) -> None:
    """Draw the next retrial afresh, since the orbit has no memory."""
    state, in_orbit, delay = system.state[0], system.state[0].waiting, np.inf
    if state.on and state.busy < system.rules.seats and in_orbit:
        bits, draw = exponential(load(system.words))
        store(bits, system.words)
        delay = draw / (in_orbit * system.rules.retrial_rate)
    set_timer(system, RETRIAL_TIMER, RETRIAL, delay)
