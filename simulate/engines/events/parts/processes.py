"""The successive intervals of a process: a stream of draws, or the jumps of a Markov chain."""

from typing import Any

import numpy as np

from ....kernels.addresses import array_at, item_at
from ....kernels.jit import inline, subroutine
from ....kernels.jumps import CELL, Jumps, jump
from ....kernels.random_bits import load, store
from ..state.streams import add_surprise, draw
from ..state.system import NONE, OUTCOME, System, process_of


@inline
def restart_processes(system: System) -> None:
    """Put each Markov chain in its phase at time 0."""
    for number in range(system.process_count):
        process = process_of(system, number)
        if process.stream == NONE:
            process.state = process.initial_state
            _plan_jump(system, process)
            move(system, process)


@inline
def time_to_next_move(system: System, process: Any) -> float:
    """The time until the process has an event or, if it is a Markov chain, until its next jump."""
    return _plan_jump(system, process) if process.stream == NONE else draw(system, process.stream)


@inline
def move(system: System, process: Any) -> tuple[int, int]:
    """Make the move that is due. Returns the events or customers that it brings, and their class."""
    if process.stream != NONE:
        return 1, process.kind
    outcome = item_at(system.outcomes, OUTCOME, process.cell)
    process.state = outcome.state
    return outcome.customers, outcome.kind


@subroutine
def _plan_jump(system: System, process: Any) -> float:
    jumps = Jumps(system.jump_shift, array_at(system.jumps, CELL), system.slots != 0)
    bits, process.cell, holding = jump(
        jumps, np.uint64(process.state << jumps.shift), True, load(system.words)
    )
    store(bits, system.words)
    outcome = item_at(system.outcomes, OUTCOME, process.cell)
    add_surprise(system, process.surprises, outcome.gain - outcome.inflow * holding, outcome.variance)
    return holding
