"""The timers, and which of them is due first.

They are the leaves of a knockout tournament. Setting one replays the matches on its way to the final. Unlike
a heap's, those take no branch that the processor could mispredict. Timer t is node 2t, and the winner of two
nodes stands halfway between them, so the tournament doubles its `width` with no node moved.
"""

from typing import Any

import numpy as np

from ....kernels.addresses import item_at, record_type
from ....kernels.jit import inline, rarely, select
from .system import NONE, System

# The kinds of event. Those at one instant happen in order of their *stage*, which is the kind over 4.
COMPLETION, SHARED_COMPLETION, END_OF_VACATION = 0, 1, 2
ABANDONMENT, RETRIAL = 4, 5
ARRIVAL = 8

TIMER = record_type("due", "event owner place")
"""Its `owner` is a customer or a source; for a free timer, the next free one. `place` orders an instant."""
NODE = record_type("key", "timer")


@inline
def timer_of(system: System, timer: int) -> Any:
    return item_at(system.timers, TIMER, timer)


@inline
def _node(system: System, node: int) -> Any:
    return item_at(system.tournament, NODE, node)


@inline
def stage_of(event: int) -> int:
    return event >> 2


@inline
def first_timer(system: System) -> int:
    return _node(system, system.width - 1).timer


@inline
def clear_calendar(system: System) -> None:
    system.width, system.unused_timer, system.free_timer = 1, 0, NONE


@inline
def new_timer(system: System, event: int, owner: int) -> int:
    """A timer that is not set yet."""
    timer = system.free_timer
    if rarely(timer == NONE):
        timer = _unused_timer(system)
    else:
        system.free_timer = timer_of(system, timer).owner
    own = timer_of(system, timer)
    # Within an instant the stages go in order, and then the sources class by class.
    own.place = stage_of(event) + owner * (event == ARRIVAL)
    own.due, own.event, own.owner = np.inf, event, owner
    return timer


@inline
def set_timer(system: System, timer: int, delay: float) -> None:
    """Let it go off after `delay`, which may be infinite, in place of whenever it was set for."""
    own = timer_of(system, timer)
    own.due = system.now + delay
    _replay(system, timer, own.due + 2 * own.place * system.instant)


@inline
def drop_timer(system: System, timer: int) -> None:
    timer_of(system, timer).owner, system.free_timer = system.free_timer, timer
    _replay(system, timer, np.inf)


@inline
def _unused_timer(system: System) -> int:
    timer = system.unused_timer
    system.unused_timer += 1
    if timer == system.width:
        final = _node(system, timer - 1)
        for node in range(2 * timer, 4 * timer):
            _node(system, node).key = np.inf
        _node(system, 2 * timer - 1).key, _node(system, 2 * timer - 1).timer = final.key, final.timer
        system.width *= 2
    _node(system, 2 * timer).key = np.inf
    return timer


@inline
def _replay(system: System, timer: int, key: float) -> None:
    tournament, width = system.tournament, system.width
    node, span = 2 * timer, 2
    while True:
        own = item_at(tournament, NODE, node)
        own.key, own.timer = key, timer
        if span > width:
            return
        rival = item_at(tournament, NODE, node ^ span)
        timer = select(rival.key < key, rival.timer, timer)
        key = rival.key if rival.key < key else key
        node, span = (node + (node ^ span)) >> 1, 2 * span
