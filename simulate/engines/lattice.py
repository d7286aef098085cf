"""The compiled engine of models whose level is a vector.

A *face* is the set of coordinates that are 0, held as the bits of a number. There is a jump table for each
phase on each face, and a trace's state is the phase.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...scenarios import Array, Feature, MultiQBD, Serves, Start
from ...scenarios.spec.features import BOTH_TIMES
from ..kernels import Integers
from ..kernels.jit import inline, kernel
from ..kernels.jumps import Jumps, check_size, choose, jump, tabulate
from ..kernels.random_bits import Bits, Words, load, seed_words, store
from ..kernels.rare_jumps import SteeredJumps, fork, set_apart
from .engine import CompiledEngine, Fill, JumpTables
from .particles import (
    EVENT,
    FORK_BOOST,
    LEVEL,
    STATE,
    fire,
    new_particles,
    schedule,
    schedule_memoryless,
    split_off,
)
from .trace import BEGUN, STEP, Stop, Trace, count_record, has_room, initial_progress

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


class _Lattice(NamedTuple):
    jumps: SteeredJumps
    moves: np.ndarray
    """For each cell, the next phase and then the move."""


class LatticeEngine(CompiledEngine):
    """Walks a `MultiQBD`."""

    serves = Serves(BOTH_TIMES | {Feature.VECTOR_LEVEL})
    nominal_speed = 1e8
    markovian = True

    def __init__(self, model: MultiQBD, starts: Iterable[Start]) -> None:
        self.dimensions, phases = model.dimensions, model.phases()
        self.phase_of = np.arange(phases)
        check_size(phases * len(model.steps) << self.dimensions)
        rows = [
            transitions(model, {m for m in range(self.dimensions) if face >> m & 1}, phase)
            for phase in range(phases)
            for face in range(1 << self.dimensions)
        ]
        self._weights = [[weight for weight, _, _ in row] for row in rows]
        self._jumps = tabulate(self._weights, model.discrete)
        self._moves = np.zeros((len(self._jumps.cells), 1 + self.dimensions), np.int32)
        for index, row in enumerate(rows):
            self._moves[index << self._jumps.shift :][: len(row)] = [(phase, *move) for _, move, phase in row]

    def launch(self, start: Start, rng: np.random.Generator, sampled: bool) -> Fill:
        initial = np.array(start.level, np.int64, ndmin=1), np.cumsum(start.block_phase())
        bound = self._jumps, self._moves, *initial, seed_words(rng), sampled
        return lambda stop, trace, resume: _write_paths(*bound, stop, trace, resume)

    @cached_property
    def _lattice(self) -> _Lattice:
        return _Lattice(set_apart(self._weights, self._jumps), self._moves)

    @property
    def dynamics(self) -> _Lattice:
        return self._lattice

    @property
    def shortest_holding(self) -> float:
        return float(self._jumps.cells["mean_holding"].min())

    @property
    def jump_tables(self) -> JumpTables:
        bits = 1 << np.arange(self.dimensions)
        return JumpTables(
            self._weights, lambda trace: (trace.state << self.dimensions) + bits @ (trace.level == 0)
        )

    def particles(self, start: Start) -> Array:
        phases = np.flatnonzero(start.block_phase())
        return new_particles(start.block_phase()[phases], start.level, phases, BEGUN)


@kernel
def _write_paths(
    jumps: Jumps,
    moves: np.ndarray,
    initial_level: Integers,
    cumulative: Array,
    words: Words,
    sampled: bool,
    stop: Stop,
    trace: Trace,
    resume: bool,
) -> int:
    bits, path, dimensions, one = load(words), 0, np.uint64(len(initial_level)), np.uint64(1)
    while has_room(trace, path, stop):
        record, last, face = np.uint64(trace.bounds[path]), trace.bounds[1] - 1, np.uint64(0)
        bits, phase = choose(cumulative, bits)
        if resume:
            phase = trace.state[last]
        for m in range(dimensions):
            trace.level[m, record] = trace.level[m, last] if resume else initial_level[m]
            face |= np.uint64(trace.level[m, record] == 0) << m
        clock, event, progress = 0.0, BEGUN, initial_progress(stop, path, 0)
        while True:
            trace.clock[record], trace.state[record], trace.event[record] = clock, phase, event
            progress, over = count_record(stop, progress, trace, record)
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


@schedule.implemented_for(_Lattice)
def _schedule(dynamics: _Lattice, particle: Array, copy: Array, barrier: float, bits: Bits) -> Bits:
    return schedule_memoryless(dynamics.jumps.common, _table(particle), particle, copy, barrier, bits)


@fire.implemented_for(_Lattice)
def _fire(dynamics: _Lattice, particle: Array, copy: Array, bits: Bits) -> Bits:
    table, common = _table(particle), dynamics.jumps.common
    bits, cell, share = fork(dynamics.jumps, table, FORK_BOOST, bits)
    if share > 0:
        split_off(particle, copy, share)
        _move_particle(dynamics, copy, cell)
    bits, cell, _ = jump(common, np.uint64(table << common.shift), False, bits)
    _move_particle(dynamics, particle, cell)
    return bits


@inline
def _table(particle: Array) -> int:
    table = int(particle[STATE])
    for field in range(len(particle) - 1, LEVEL - 1, -1):
        table = 2 * table + (particle[field] == 0)
    return table


@inline
def _move_particle(lattice: _Lattice, particle: Array, cell: np.uint64) -> None:
    particle[STATE], particle[EVENT] = lattice.moves[cell, 0], STEP
    for m in range(len(particle) - LEVEL):
        particle[LEVEL + m] += lattice.moves[cell, m + 1]
