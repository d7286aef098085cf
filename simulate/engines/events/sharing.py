"""Processor sharing. All in service gain at one speed, so each is done when `attained` reaches its mark."""

import numpy as np

from ...kernels import heap
from ...kernels.jit import inline
from .system import SHARED_COMPLETION, SHARING_TIMER, System, cancel_timer, row, set_timer


@inline
def speed(system: System) -> float:
    return min(1.0, system.rules.servers / max(system.state[0].busy, 1))


@inline
def begin_sharing(system: System, customer: int) -> None:
    own = row(system, customer)
    cancel_timer(system, customer)  # its patience
    heap.put(system.serving, customer, system.state[0].attained + own.work, own.turn)


@inline
def pace_sharing(system: System) -> None:
    """Set the timer for the customer with the least service left."""
    left = system.serving[1].key - system.state[0].attained if heap.size(system.serving) else np.inf
    set_timer(system, SHARING_TIMER, SHARED_COMPLETION, max(left, 0.0) / speed(system))
