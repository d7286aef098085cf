"""The compiled walker of models whose level is a vector."""

import numpy as np

from ...scenarios import Array, MultiQBD, Start
from ..kernels.jit import kernel
from ..kernels.jumps import Jumps, check_size, choose, jump, tabulate
from ..kernels.random_bits import Words, load, seed_words, store
from .engine import CompiledWalker, Fill
from .trace import BEGUN, STEP, Integers, Stop, Trace, advance, has_room, outset

Transition = tuple[float, tuple[int, ...], int]


def transitions(model: MultiQBD, empty: set[int], phase: int) -> list[Transition]:
    """The weight, move and next phase of all that changes the state, where the `empty` coordinates are 0."""
    steps = next((face.steps for face in model.faces if {m - 1 for m in face.empty} == empty), model.steps)
    found = [
        (float(step.block[phase, target]), step.move, int(target))
        for step in steps
        if all(step.move[m] >= 0 for m in empty)
        for target in np.flatnonzero(step.block[phase] > 0)
        if any(step.move) or target != phase
    ]
    return found or [(1.0, (0,) * model.dimensions, phase)]  # an absorbing state must still let time pass


class Lattice(CompiledWalker):
    """Walks a `MultiQBD`. It has a table for each phase on each face; a trace's state is the phase."""

    markovian = True

    def __init__(self, model: MultiQBD) -> None:
        self.dimensions, phases = model.dimensions, model.phases()
        self.phase_of = np.arange(phases)
        check_size(phases * len(model.steps) << self.dimensions)
        rows = [
            transitions(model, {m for m in range(self.dimensions) if face >> m & 1}, phase)
            for phase in range(phases)
            for face in range(1 << self.dimensions)
        ]
        self._jumps = tabulate([[weight for weight, _, _ in row] for row in rows], model.discrete)
        self._moves = np.zeros((len(self._jumps.cells), 1 + self.dimensions), np.int32)
        for index, row in enumerate(rows):
            self._moves[index << self._jumps.shift :][: len(row)] = [(phase, *move) for _, move, phase in row]

    def launch(self, start: Start, rng: np.random.Generator, sampled: bool) -> Fill:
        origin = np.array(start.level, np.int64, ndmin=1), np.cumsum(start.block_phase())
        bound = self._jumps, self._moves, *origin, seed_words(rng), sampled
        return lambda stop, trace, resume: _walk(*bound, stop, trace, resume)


@kernel
def _walk(
    jumps: Jumps,
    moves: np.ndarray,
    origin: Integers,
    cumulative: Array,
    words: Words,
    sampled: bool,
    stop: Stop,
    trace: Trace,
    resume: bool,
) -> int:
    bits, path, dimensions, one = load(words), 0, np.uint64(len(origin)), np.uint64(1)
    while has_room(trace, path, stop):
        record, last, face = np.uint64(trace.bounds[path]), trace.bounds[1] - 1, np.uint64(0)
        bits, phase = choose(cumulative, bits)
        if resume:
            phase = trace.state[last]
        for m in range(dimensions):
            trace.level[m, record] = trace.level[m, last] if resume else origin[m]
            face |= np.uint64(trace.level[m, record] == 0) << m
        clock, event, progress = 0.0, BEGUN, outset(stop, path, 0)
        while True:
            trace.clock[record], trace.state[record], trace.event[record] = clock, phase, event
            progress, over = advance(stop, progress, trace, record)
            record += one
            if over:
                break
            if record == len(trace.clock):
                return path
            table = np.uint64(phase) << dimensions | face
            bits, cell, holding = jump(jumps, table << np.uint64(jumps.shift), sampled, bits)
            clock, phase, event, face = clock + holding, moves[cell, 0], STEP, np.uint64(0)
            for m in range(dimensions):
                level = trace.level[m, record - one] + moves[cell, m + one]
                trace.level[m, record] = level
                face |= np.uint64(level == 0) << m
        path += 1
        trace.bounds[path] = record
        store(bits, words)
    return path
