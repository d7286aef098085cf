"""The sources of customers: batches, classes, the capacity, and a finite population."""

import numpy as np

from ...kernels.jit import inline
from .customers import admit
from .processes import move, time_to_next_move
from .system import ARRIVAL, FIRST_SOURCE_TIMER, NONE, System, draw, is_watched, set_timer


@inline
def begin_arrivals(system: System) -> None:
    """Admit the customers of the start, and set each source going."""
    for kind in range(len(system.classes)):
        system.classes[kind].level = 0
        for _ in range(system.classes[kind].at_start):
            admit(system, kind, 0)
    for source in range(system.rules.sources):
        process = system.processes[source]
        own_first = process.first_stream != NONE
        delay = draw(system, process.first_stream) if own_first else time_to_next_move(system, process)
        set_timer(system, FIRST_SOURCE_TIMER + source, ARRIVAL, delay)


@inline
def arrive(system: System, timer: int) -> None:
    """A source brings a batch, which may be empty if only its phase changes. As many are admitted as fit."""
    state, rules, process = system.state[0], system.rules, system.processes[timer - FIRST_SOURCE_TIMER]
    customers, kind = move(system, process)
    if (rules.batch_stream != NONE) & (customers > 0):
        customers = int(draw(system, rules.batch_stream))
    own_class, watched = system.classes[np.uint64(kind)], is_watched(system, kind)
    for _ in range(customers):
        state.arrivals += watched
        if (state.level < rules.capacity) & (own_class.level < own_class.most):
            admit(system, kind, state.arrivals)
            state.admitted += watched
        else:
            state.lost += watched
    set_timer(system, timer, ARRIVAL, time_to_next_move(system, process))


@inline
def pace_population(system: System) -> None:
    """Draw each next arrival afresh, at the rate of the sources that are outside. They have no memory."""
    outside = system.rules.population - system.state[0].level
    for source in range(system.rules.sources):
        delay = draw(system, system.processes[source].stream) / outside if outside else np.inf
        set_timer(system, FIRST_SOURCE_TIMER + source, ARRIVAL, delay)
