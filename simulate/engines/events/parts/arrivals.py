"""The sources of customers: batches, classes, the capacity, and a finite population."""

import numpy as np

from ....kernels.jit import inline
from ..state.calendar import ARRIVAL, new_timer, set_timer
from ..state.streams import draw
from ..state.system import NONE, System, class_of, process_of
from .customers import admit
from .processes import move, time_to_next_move


@inline
def begin_arrivals(system: System) -> None:
    """Admit the customers of the start, and set each source going."""
    for kind in range(system.class_count):
        class_of(system, kind).level = 0
        for _ in range(class_of(system, kind).at_start):
            admit(system, kind)
    for number in range(system.sources):
        source = process_of(system, number)
        source.timer = new_timer(system, ARRIVAL, number)
        own_first = source.first_stream != NONE
        delay = draw(system, source.first_stream) if own_first else time_to_next_move(system, source)
        set_timer(system, source.timer, delay)


@inline
def arrive(system: System, number: int) -> None:
    """A source brings a batch, which may be empty if only its phase changes. As many are admitted as fit."""
    source = process_of(system, number)
    customers, kind = move(system, source)
    if system.batch_stream != NONE and customers > 0:
        customers = int(draw(system, system.batch_stream))
    own_class = class_of(system, kind)
    for _ in range(customers):
        system.arrivals += own_class.watched
        if (system.level < system.capacity) & (own_class.level < own_class.most):
            admit(system, kind)
            system.admitted += own_class.watched
        else:
            system.lost += own_class.watched
    set_timer(system, source.timer, time_to_next_move(system, source))


@inline
def pace_population(system: System) -> None:
    """Draw each next arrival afresh, at the rate of the sources that are outside. They have no memory."""
    outside = system.population - system.level
    for number in range(system.sources):
        source = process_of(system, number)
        set_timer(system, source.timer, draw(system, source.stream) / outside if outside else np.inf)
