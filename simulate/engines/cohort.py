"""Paths of a tabulated model, of which only the records that will be read are written.

Writing and reading a record costs as much as drawing it, and most measures look at a few records of a path.
"""

from collections.abc import Iterator

import numpy as np

from ...scenarios import Array
from ..kernels.jit import kernel, rarely
from ..kernels.jumps import Jumps, choose, jump
from ..kernels.moves import Initial, Moves, follow
from ..kernels.random_bits import Words, load, store
from .engine import BUFFER, PathTooLongError, Thinned
from .trace import ADMITTED, BEGUN, STARTS_SHIFT, STEP, Stop, Trace, is_hit, write

_STEPS_A_CALL = 2**18
"""A kernel begins no new path after so many steps, so that Ctrl-C and the budget are heeded."""
_RECORDS_OF_A_HIT = 3


def thinned_paths(
    jumps: Jumps, moves: Moves, initial: Initial, words: Words, stop: Stop, times: Array, longest: int
) -> Iterator[Thinned]:
    """See `Engine.thinned_paths`."""
    by_time = bool(stop.horizon[0] >= 0)
    records = len(times) + 1 if by_time else _RECORDS_OF_A_HIT
    room = max(BUFFER // records, 1)
    trace = Trace.empty(room * records, 1)._replace(bounds=records * np.arange(room + 1))
    while len(stop.hits):
        if by_time:
            paths, steps = _at_times(jumps, moves, initial, words, times, stop.horizon[:room], longest, trace)
        else:
            paths, steps = _at_last_hit(jumps, moves, initial, words, stop, longest, trace)
        if paths < 0:
            raise PathTooLongError
        yield Thinned(trace.first(paths), steps)
        stop = stop.after(paths)


@kernel
def _at_times(
    jumps: Jumps,
    moves: Moves,
    initial: Initial,
    words: Words,
    times: Array,
    horizons: Array,
    longest: int,
    trace: Trace,
) -> tuple[int, int]:
    """The paths written, or -1 if one was too long, and their steps."""
    bits, shift, path, steps = load(words), np.uint64(jumps.shift), 0, 0
    while path < len(horizons) and steps < _STEPS_A_CALL:
        bits, index = choose(initial.cumulative, bits)
        state, level, limit = np.uint64(initial.states[index]) << shift, initial.level, steps + longest
        bits, cell, due = jump(jumps, state, True, bits)
        steps += 1
        for k in range(len(times) + 1):
            time = times[k] if k < len(times) else horizons[path]
            while due <= time:
                state, level, _ = follow(moves, cell, level)
                bits, cell, holding = jump(jumps, state, True, bits)
                due, steps = due + holding, steps + 1
                if rarely(steps > limit):
                    return -1, steps
            write(trace, trace.bounds[path] + k, time, level, state >> shift, STEP)
        path += 1
    store(bits, words)
    return path, steps


@kernel
def _at_last_hit(
    jumps: Jumps, moves: Moves, initial: Initial, words: Words, stop: Stop, longest: int, trace: Trace
) -> tuple[int, int]:
    """The same. Only the wait after the hit needs holding times."""
    bits, shift, path, steps = load(words), np.uint64(jumps.shift), 0, 0
    while path < min(len(stop.hits), len(trace.bounds) - 1) and steps < _STEPS_A_CALL:
        bits, index = choose(initial.cumulative, bits)
        state, level, limit = np.uint64(initial.states[index]) << shift, initial.level, steps + longest
        hits, waiting = stop.hits[path], level - (initial.event >> STARTS_SHIFT)
        while True:
            bits, cell, _ = jump(jumps, state, False, bits)
            next_state, next_level, event = follow(moves, cell, level)
            hits, steps = hits - is_hit(stop.hit, next_level, next_state >> shift, event), steps + 1
            if rarely(hits == 0 or steps > limit):
                break
            waiting += ((event & ADMITTED) != 0) - (event >> STARTS_SHIFT)
            state, level = next_state, next_level

        first, in_service = trace.bounds[path], (level - waiting) * stop.drain
        write(trace, first, 0.0, level, state >> shift, BEGUN | (in_service << STARTS_SHIFT))
        write(trace, first + 1, 0.0, next_level, next_state >> shift, event)
        awaited = waiting + 1 - (event >> STARTS_SHIFT) if stop.drain and event & ADMITTED else 0
        state, level, wait, started = next_state, next_level, 0.0, 0
        while started < awaited and steps <= limit:
            bits, cell, holding = jump(jumps, state, True, bits)
            state, level, event = follow(moves, cell, level)
            wait, started, steps = wait + holding, started + (event >> STARTS_SHIFT), steps + 1
        write(trace, first + 2, wait, level, state >> shift, STEP | (started << STARTS_SHIFT))
        if steps > limit:
            return -1, steps
        path += 1
    store(bits, words)
    return path, steps
