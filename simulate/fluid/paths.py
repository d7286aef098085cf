"""Paths of a fluid queue, with no time grid: forward from a state, and backward from the long run.

The phases do not depend on the level. So the present level of a stationary queue follows from their past,
which is drawn backward until the level before it no longer matters (Loynes, 1962; Propp and Wilson, 1996).
A long run that begins there has no start to forget, however slow or rare a phase is.
"""

from typing import NamedTuple

import numpy as np

from ...scenarios import Array
from ..kernels import Integers
from ..kernels.jit import inline, kernel
from ..kernels.jumps import Jumps, choose, jump, tabulate
from ..kernels.random_bits import Bits, Words, load, store


class Phases(NamedTuple):
    """A chain of phases: its jump tables, the running sums of its first phase's chances, its net rates."""

    jumps: Jumps
    first: Array
    rates: Array

    @classmethod
    def of(cls, generator: Array, first: Array, rates: Array) -> "Phases":
        """From a generator, whose diagonal is ignored. A phase that is never left jumps to itself."""
        moves = generator - np.diag(generator.diagonal())
        moves += np.diag((moves.sum(axis=1) == 0) * (moves.max() or 1.0))
        return cls(tabulate(moves.tolist(), False), np.cumsum(first), np.array(rates))


@inline
def _next_phase(jumps: Jumps, phase: int, bits: Bits) -> tuple[Bits, int, float]:
    first_cell = np.uint64(phase << jumps.shift)
    bits, cell, holding = jump(jumps, first_cell, True, bits)
    return bits, int(np.int64(cell - first_cell)), holding


@kernel
def draw_first_phases(phases: Phases, words: Words, drawn: Integers) -> None:
    """Fill `drawn` with independent first phases."""
    bits = load(words)
    for path in range(len(drawn)):
        bits, drawn[path] = choose(phases.first, bits)
    store(bits, words)


@kernel
def follow_forward(
    phases: Phases, capacity: float, spacing: float, words: Words, levels: Array, states: Integers, most: int
) -> int:
    """Fill each row from its first column on, `spacing` apart. Gives the steps, or -1 beyond `most`."""
    bits, steps = load(words), 0
    for path in range(len(levels)):
        level, phase = levels[path, 0], states[path, 0]
        for column in range(1, levels.shape[1]):
            left = spacing
            while left > 0:  # a holding time that is cut short is forgotten, as it has no memory
                bits, following, holding = _next_phase(phases.jumps, phase, bits)
                level = min(max(level + phases.rates[phase] * min(holding, left), 0.0), capacity)
                phase = following if holding < left else phase
                left, steps = left - holding, steps + 1
                if steps > most:
                    return -1
            levels[path, column], states[path, column] = level, phase
    store(bits, words)
    return steps


@kernel
def couple_from_the_past(
    reversed_phases: Phases,
    capacity: float,
    highest: float,
    words: Words,
    present: Integers,
    levels: Array,
    times: Array,
    most: int,
) -> int:
    """The stationary level that goes with each `present` phase, and how far back in time that took.

    The present level follows from an earlier one x: x plus `gain`, held between `low` and `high`. The past
    is followed until that is the same for every x up to `highest`. The result is as for `follow_forward`.
    """
    bits, steps = load(words), 0
    for path in range(len(levels)):
        phase, gain, low, high, time = present[path], 0.0, 0.0, capacity, 0.0
        while min(gain + highest, high) > max(gain, low):
            low, high = min(max(gain, low), high), min(max(gain + capacity, low), high)
            bits, earlier, holding = _next_phase(reversed_phases.jumps, phase, bits)
            gain, time = gain + reversed_phases.rates[phase] * holding, time + holding
            phase, steps = earlier, steps + 1
            if steps > most:
                return -1
        levels[path], times[path] = min(max(gain, low), high), time
    store(bits, words)
    return steps
