"""Retrials. The line is the orbit, and only those who are *knocking* may take a server.

An arrival knocks once. A retrial that finds no server changes nothing, so the orbit has one timer, which runs
only while a server is free.
"""

import numpy as np

from ....kernels.jit import inline, subroutine
from ....kernels.random_bits import exponential, load, store
from ..state.calendar import set_timer
from ..state.system import System
from .disciplines import anyone_in_line, join_line, leave_line


@subroutine
def retry(system: System) -> None:
    set_timer(system, system.retrial_timer, np.inf)
    customer = anyone_in_line(system)
    leave_line(system, customer)
    join_line(system, customer)
    system.knocking = 1


@inline
def pace_retrials(system: System) -> None:
    """Draw the next retrial afresh, since the orbit has no memory."""
    delay = np.inf
    if system.on and system.busy < system.seats and system.waiting:
        bits, draw = exponential(load(system.words))
        store(bits, system.words)
        delay = draw / (system.waiting * system.retrial_rate)
    set_timer(system, system.retrial_timer, delay)
