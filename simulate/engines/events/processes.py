"""The successive intervals of a process: a renewal stream, a Markov chain, or a RAP."""

from typing import Any

import numpy as np

from ...kernels.jit import inline, subroutine
from ...kernels.jumps import Jumps, jump
from ...kernels.orbit import NEGATIVE, next_event
from ...kernels.random_bits import Words, load, store
from .system import NONE, Orbits, System, draw


@inline
def restart_processes(system: System) -> None:
    """Put each process in its phase at time 0."""
    for number in range(len(system.processes)):
        process = system.processes[number]
        if process.initial_state != NONE:
            process.state = process.initial_state
            _plan_jump(system.jumps, process, system.words)
            process.state = system.outcomes[process.cell].state
    _restart_orbits(system.orbits)


@inline
def time_to_next_move(system: System, process: Any) -> float:
    """The time until the process has an event or, if it is a Markov chain, until its next jump."""
    if process.stream != NONE:
        return draw(system, process.stream)
    if process.flow == NONE:
        return _plan_jump(system.jumps, process, system.words)
    interval = _along_orbit(system.orbits, process.flow, system.words)
    if interval == NEGATIVE and system.state[0].failed == NONE:
        system.state[0].failed, system.state[0].short = process.flow, True
    return max(interval, 1.0 * (interval == NEGATIVE))


@inline
def move(system: System, process: Any) -> tuple[int, int]:
    """Make the move that is due. Returns the events or customers that it brings, and their class."""
    if process.initial_state == NONE:
        return 1, process.kind
    outcome = system.outcomes[np.uint64(process.cell)]
    process.state = outcome.state
    return outcome.customers, outcome.kind


@subroutine
def _plan_jump(jumps: Jumps, process: Any, words: Words) -> float:
    bits, process.cell, holding = jump(jumps, np.uint64(process.state << jumps.shift), True, load(words))
    store(bits, words)
    return holding


@subroutine
def _along_orbit(orbits: Orbits | None, flow: int, words: Words) -> float:
    if orbits is None:
        return NEGATIVE
    bits, interval, _ = next_event(orbits.flows, flow, orbits.points[flow], orbits.work, load(words))
    store(bits, words)
    return interval


@inline
def _restart_orbits(orbits: Orbits | None) -> None:
    if orbits is not None:
        for flow, phase in np.ndindex(orbits.points.shape):
            orbits.points[flow, phase] = orbits.initial[flow, phase]
