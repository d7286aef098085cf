"""Processor sharing. All in service gain at one speed, so each is done when `attained` reaches its mark."""

import numpy as np

from ....kernels.jit import inline, subroutine
from ..state import heap
from ..state.calendar import set_timer
from ..state.system import System, row


@inline
def speed(system: System) -> float:
    return min(1.0, system.servers / max(system.busy, 1))


@inline
def begin_sharing(system: System, customer: int) -> None:
    own = row(system, customer)
    heap.add(system.serving, customer, system.attained + own.work, own.turn)


@subroutine
def pace_sharing(system: System) -> None:
    """Set the timer for the customer with the least service left."""
    left = heap.entry(system.serving, 1).key - system.attained if system.busy else np.inf
    set_timer(system, system.sharing_timer, max(left, 0.0) / speed(system))
