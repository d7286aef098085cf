"""When the servers are on: an N-policy, and vacations. An ordinary queue is the N-policy with N = 1."""

import numpy as np

from ....kernels.jit import inline, subroutine
from ..state.calendar import set_timer
from ..state.streams import draw
from ..state.system import NONE, System


@inline
def switch_off(system: System) -> None:
    """Rest until enough customers have come, and for one vacation at least."""
    system.on = False
    if system.vacation_stream != NONE:
        _take_vacation(system)


@subroutine
def end_vacation(system: System) -> None:
    system.on = system.level >= system.n_policy
    if system.on:
        set_timer(system, system.vacation_timer, np.inf)
    else:
        _take_vacation(system)


@inline
def wake_if_needed(system: System) -> None:
    """Servers that take no vacations go on as soon as enough customers have come."""
    system.on |= (system.vacation_stream == NONE) & (system.level >= system.n_policy)


@subroutine
def _take_vacation(system: System) -> None:
    set_timer(system, system.vacation_timer, draw(system, system.vacation_stream))
