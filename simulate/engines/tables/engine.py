"""The compiled engine of Markov models with one level: their rules, turned into tables.

A *zone* is a range of levels with the same rules, and a *state* is a configuration within a zone. The tables
have a row for each state, so they do not grow with a zone's length.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....scenarios import Array, Feature, Model, Serves, Start
from ....scenarios.spec.features import BOTH_TIMES, MATRIX_QUEUES
from ...kernels import Integers
from ...kernels.jit import inline, kernel, rarely
from ...kernels.jumps import Jumps, check_size, choose, jump, tabulate
from ...kernels.moves import MOVE, Initial, Moves, follow
from ...kernels.random_bits import Bits, Words, load, seed_words, store
from ...kernels.rare_jumps import SteeredJumps, fork, set_apart
from ..engine import BUFFER, CompiledEngine, Fill, JumpTables
from ..particles import (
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
from ..trace import BEGUN, STEP, Stop, Trace, count_record, has_room, initial_progress, write
from .cohort import Cohort
from .crowd import CrowdRules
from .rules import Outcome, rules_of
from .windows import Windows


class Tables(NamedTuple):
    """All that a steered path needs."""

    jumps: SteeredJumps
    moves: Moves


class TabulatedEngine(CompiledEngine):
    """Walks the states that the model's rules can reach from `starts`."""

    serves = Serves(
        BOTH_TIMES | MATRIX_QUEUES | {Feature.BLOCKS, Feature.MARKS, Feature.BANDED, Feature.PER_LEVEL}
    )
    nominal_speed = 1e8
    markovian = has_cohorts = True

    def __init__(self, model: Model, starts: Iterable[Start]) -> None:
        self.rules, self._jumps_far = rules_of(model), Feature.BANDED in model.features
        self.states: list[tuple[int, Hashable]] = []
        """The zone and configuration of each state."""
        self.weights: list[list[float]] = []
        """For each state, the rate of each jump, or its probability in a slot."""
        self._numbers: dict[tuple[int, Hashable], int] = {}
        self._landings: list[int] = []
        self.initial = {start: self._initial_states(start) for start in starts}

        moves, widest = [], 1
        for zone, configuration in self.states:  # grows as jumps reach new states
            outcomes = self._distinct_outcomes(zone, configuration)
            self.weights.append(list(outcomes.values()))
            moves.append([self._move(zone, outcome) for outcome in outcomes])
            widest = max(widest, len(outcomes))
            check_size(len(self.states) * widest)

        self.jumps = tabulate(self.weights, self.rules.discrete)
        shift = self.jumps.shift
        cells = np.zeros(len(self.jumps.cells), MOVE)
        for state, row in enumerate(moves):
            cells[state << shift :][: len(row)] = row
        cells["inside"] <<= shift
        self.moves = Moves(cells, np.array(self._landings, np.int64) << shift)
        self.phase_of = np.array([self.rules.phase(configuration) for _, configuration in self.states])

    def launch(self, start: Start, rng: np.random.Generator, sampled: bool) -> Fill:
        bound = self.jumps, self.moves, self.initial[start], seed_words(rng), sampled
        return lambda stop, trace, _: _write_paths(*bound, stop, trace)

    def cohort(self, start: Start, paths: int, longest: int, rng: np.random.Generator) -> Cohort:
        return Cohort(self.jumps, self.moves, self._in_service, self.initial[start], paths, longest, rng)

    def run(self, start: Start, steps: int, rng: np.random.Generator, sampled: bool) -> Iterator[Trace]:
        (trace, _), initial, words = self._one_path(steps), self.initial[start], seed_words(rng)
        trace.clock[0], trace.level[0, 0], trace.event[0] = 0.0, initial.level, initial.event
        trace.state[:1] = initial.draw_states(1, rng)
        for done in range(0, steps, BUFFER):
            last = min(BUFFER, steps - done)
            _go_on(self.jumps, self.moves, words, sampled, last, trace)
            yield trace
            trace.level[0, 0], trace.state[0] = trace.level[0, last], trace.state[last]
            trace.event[0] = BEGUN

    @cached_property
    def windows(self) -> Windows:
        return Windows(self.jumps, self.moves, self.states, self.rules.cuts)

    @cached_property
    def crowd_rules(self) -> CrowdRules:
        return CrowdRules(self.weights, self.moves, self.jumps.shift, self.rules.discrete)

    @cached_property
    def _in_service(self) -> Integers:
        levels = ((self.rules.cuts[zone], configuration) for zone, configuration in self.states)
        return np.array([level - self.rules.waiting(level, configuration) for level, configuration in levels])

    @cached_property
    def _tables(self) -> Tables:
        return Tables(set_apart(self.weights, self.jumps), self.moves)

    @property
    def dynamics(self) -> Tables:
        return self._tables

    def particles(self, start: Start) -> Array:
        initial = self.initial[start]
        return new_particles(initial.chances, initial.level, initial.states, initial.event)

    @property
    def kind_of(self) -> Integers:
        return self._kinds

    @cached_property
    def _kinds(self) -> Integers:
        numbers: dict[Hashable, int] = {}
        kinds = (self.rules.phases_under_way(configuration) for _, configuration in self.states)
        return np.array([numbers.setdefault(kind, len(numbers)) for kind in kinds])

    @property
    def shortest_holding(self) -> float:
        return float(self.jumps.cells["mean_holding"].min())

    @property
    def jump_tables(self) -> JumpTables | None:
        """Those of a banded chain would not show that a rare jump leads far beyond the common ones."""
        return None if self._jumps_far else JumpTables(self.weights, lambda trace: trace.state)

    def describe_kind(self, kind: int) -> str:
        return self.rules.describe(self.states[int(np.argmax(self.kind_of == kind))][1])

    def _state(self, level: int, configuration: Hashable) -> int:
        key = bisect_right(self.rules.cuts, level) - 1, configuration
        if key not in self._numbers:
            self._numbers[key] = len(self.states)
            self.states.append(key)
        return self._numbers[key]

    def _initial_states(self, start: Start) -> Initial:
        assert isinstance(start.level, int)
        chances, outcomes = zip(*self.rules.initial(start), strict=True)
        states = np.array([self._state(start.level, outcome.configuration) for outcome in outcomes])
        return Initial(start.level, BEGUN | outcomes[0].event, states, np.array(chances), np.cumsum(chances))

    def _distinct_outcomes(self, zone: int, configuration: Hashable) -> dict[Outcome, float]:
        outcomes: dict[Outcome, float] = defaultdict(float)
        for weight, outcome in self.rules.outcomes(self.rules.cuts[zone], configuration):
            outcomes[outcome] += weight
        nothing = Outcome(0, configuration, 0)
        outcomes.pop(nothing, None)
        return outcomes or {nothing: 1.0}  # an absorbing state must still let time pass

    def _move(self, zone: int, outcome: Outcome) -> tuple[int, ...]:
        """The fields of `MOVE`."""
        change, configuration, event = outcome
        low, *higher = self.rules.cuts[zone : zone + 2]
        high = higher[0] - 1 if higher else None
        if low == high or change == 0 or (change > 0 and high is None):
            self._landings.append(inside := self._state(low + change * (low == high), configuration))
            return change, 0, 0, inside, event | STEP, len(self._landings) - 1
        # A long jump can leave the zone from well within it, and pass over the next.
        length = abs(change) if high is None else min(abs(change), high + 1 - low)
        edge, first_exit = low if high is None or change < 0 else high + 1 - length, len(self._landings)
        stays = high is None or length <= high - low
        inside = self._state(low if stays else edge + change, configuration)
        self._landings += [self._state(edge + above + change, configuration) for above in range(length)]
        self._landings.append(inside)
        return change, length, edge, inside, event | STEP, first_exit


@kernel
def _write_paths(
    jumps: Jumps, moves: Moves, initial: Initial, words: Words, sampled: bool, stop: Stop, trace: Trace
) -> int:
    bits, path, shift = load(words), 0, np.uint64(jumps.shift)
    while has_room(trace, path, stop):
        bits, index = choose(initial.cumulative, bits)
        state, level, event = np.uint64(initial.states[index]) << shift, initial.level, initial.event
        record, clock, progress = trace.bounds[path], 0.0, initial_progress(stop, path, level)
        while True:
            write(trace, record, clock, level, state >> shift, event)
            progress, over = count_record(stop, progress, trace, record)
            record += 1
            if rarely(over):
                break
            if rarely(record == len(trace.clock)):
                return path
            bits, cell, holding = jump(jumps, state, sampled, bits)
            state, level, event = follow(moves, cell, level)
            clock += holding
        path += 1
        trace.bounds[path] = record
        store(bits, words)
    return path


@kernel
def _go_on(jumps: Jumps, moves: Moves, words: Words, sampled: bool, steps: int, trace: Trace) -> None:
    """Take `steps` steps from the first record. With no rule to stop by, the loop fits in the registers."""
    bits, shift = load(words), np.uint64(jumps.shift)
    state, level, clock = np.uint64(trace.state[0]) << shift, trace.level[0, 0], 0.0
    for record in range(1, steps + 1):
        bits, cell, holding = jump(jumps, state, sampled, bits)
        state, level, event = follow(moves, cell, level)
        clock += holding
        write(trace, record, clock, level, state >> shift, event)
    trace.bounds[1] = steps + 1
    store(bits, words)


@schedule.implemented_for(Tables)
def _schedule(dynamics: Tables, particle: Array, copy: Array, barrier: float, bits: Bits) -> Bits:
    return schedule_memoryless(dynamics.jumps.common, int(particle[STATE]), particle, copy, barrier, bits)


@fire.implemented_for(Tables)
def _fire(dynamics: Tables, particle: Array, copy: Array, bits: Bits) -> Bits:
    state, common = int(particle[STATE]), dynamics.jumps.common
    bits, cell, share = fork(dynamics.jumps, state, FORK_BOOST, bits)
    if share > 0:
        split_off(particle, copy, share)
        _move_particle(dynamics, copy, cell)
    bits, cell, _ = jump(common, np.uint64(state << common.shift), False, bits)
    _move_particle(dynamics, particle, cell)
    return bits


@inline
def _move_particle(tables: Tables, particle: Array, cell: np.uint64) -> None:
    first_cell, particle[LEVEL], particle[EVENT] = follow(tables.moves, cell, int(particle[LEVEL]))
    particle[STATE] = np.int64(first_cell) >> tables.jumps.common.shift
