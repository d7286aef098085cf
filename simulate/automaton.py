"""The compiled walker of Markov models with one level: their rules, turned into tables."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..scenarios import Array, Start
from .bits import Bits, Words, load, seed_words, store
from .jit import inline, kernel, select
from .jumps import Jumps, check_size, choose, holding_time, jump, tabulate
from .rules import Outcome, Rules
from .trace import BEGUN, STEP, Integers, Stop, Trace, advance, has_room, outset, write
from .walker import BUFFER, CompiledWalker, Fill


class _Moves(NamedTuple):
    """What each cell of the jump tables does. A state is named here by its first cell.

    A state is a configuration within a zone of levels that have the same rules, so the tables do not grow
    with a zone's length. A jump leads to `inside`, plus `detour` if it starts at `edge` and leaves the zone.
    """

    change: Integers
    edge: Integers
    inside: Integers
    detour: Integers
    event: Integers
    drop: Integers
    landings: Integers
    """Where a fall of several levels ends: from `drop` on, one state for each height above the edge."""


class _Origin(NamedTuple):
    level: int
    event: int
    states: Integers
    cumulative: Array


class Automaton(CompiledWalker):
    """Walks the states that `rules` can reach from `starts`."""

    markovian = True

    def __init__(self, rules: Rules, starts: Iterable[Start]) -> None:
        self._rules = rules
        self._states: list[tuple[int, Hashable]] = []
        self._numbers: dict[tuple[int, Hashable], int] = {}
        self._landings: list[int] = []
        self._origins = {start: self._origin(start) for start in starts}

        weights, moves, widest = [], [], 1
        for zone, configuration in self._states:  # grows as jumps reach new states
            outcomes = self._distinct_outcomes(zone, configuration)
            weights.append(list(outcomes.values()))
            moves.append([self._move(zone, outcome) for outcome in outcomes])
            widest = max(widest, len(outcomes))
            check_size(len(self._states) * widest)

        self._jumps = tabulate(weights, rules.discrete)
        shift = self._jumps.shift
        columns = np.zeros((6, len(self._jumps.alias)), np.int64)
        for state, row in enumerate(moves):
            columns[:, state << shift :][:, : len(row)] = np.transpose(row)
        columns[2:4] <<= shift
        self._moves = _Moves._make([*columns, np.array(self._landings, np.int64) << shift])
        self.phase_of = np.array([rules.phase(configuration) for _, configuration in self._states])

    def launch(self, start: Start, rng: np.random.Generator, sampled: bool) -> Fill:
        bound = self._jumps, self._moves, self._origins[start], seed_words(rng), sampled
        return lambda stop, trace, _: _walk(*bound, stop, trace)

    def run(self, start: Start, steps: int, rng: np.random.Generator, sampled: bool) -> Iterator[Trace]:
        trace, at_once = self._one_path(steps)
        self.launch(start, rng, sampled)(at_once, trace, False)
        words = seed_words(rng)
        for done in range(0, steps, BUFFER):
            last = min(BUFFER, steps - done)
            _go_on(self._jumps, self._moves, words, sampled, last, trace)
            yield trace
            trace.level[0, 0], trace.state[0] = trace.level[0, last], trace.state[last]
            trace.event[0] = BEGUN

    def _state(self, level: int, configuration: Hashable) -> int:
        key = bisect_right(self._rules.cuts, level) - 1, configuration
        if key not in self._numbers:
            self._numbers[key] = len(self._states)
            self._states.append(key)
        return self._numbers[key]

    def _origin(self, start: Start) -> _Origin:
        assert isinstance(start.level, int)
        weights, outcomes = zip(*self._rules.initial(start), strict=True)
        states = np.array([self._state(start.level, outcome.configuration) for outcome in outcomes])
        return _Origin(start.level, BEGUN | outcomes[0].event, states, np.cumsum(weights))

    def _distinct_outcomes(self, zone: int, configuration: Hashable) -> dict[Outcome, float]:
        outcomes: dict[Outcome, float] = defaultdict(float)
        for weight, outcome in self._rules.outcomes(self._rules.cuts[zone], configuration):
            outcomes[outcome] += weight
        nothing = Outcome(0, configuration, 0)
        outcomes.pop(nothing, None)
        return outcomes or {nothing: 1.0}  # an absorbing state must still let time pass

    def _move(self, zone: int, outcome: Outcome) -> tuple[int, ...]:
        change, configuration, event = outcome
        low, *higher = self._rules.cuts[zone : zone + 2]
        high = higher[0] - 1 if higher else None
        edge = high if change > 0 else low
        outside = self._state(low if edge is None else edge + change, configuration)
        inside = outside if low == high else self._state(low, configuration)
        drop = len(self._landings)
        if change < -1:  # several departures in a slot can pass over a whole zone
            self._landings += [self._state(low + change + up, configuration) for up in range(-change)]
        return change, -1 if edge is None else edge, inside, outside - inside, event | STEP, drop


@inline
def _step(
    jumps: Jumps, moves: _Moves, state: np.uint64, level: int, bits: Bits
) -> tuple[Bits, np.uint64, Any, Any]:
    """The next state and level, and the event between."""
    bits, cell = jump(jumps, state, bits)
    change, edge = moves.change[cell], moves.edge[cell]
    target = moves.inside[cell] + select(level == edge, moves.detour[cell], 0)
    if change < -1 and level + change < edge:
        target = moves.landings[moves.drop[cell] + level - edge]
    return bits, np.uint64(target), level + change, moves.event[cell]


@kernel
def _walk(
    jumps: Jumps, moves: _Moves, origin: _Origin, words: Words, sampled: bool, stop: Stop, trace: Trace
) -> int:
    bits, path, shift = load(words), 0, np.uint64(jumps.shift)
    while has_room(trace, path, stop):
        bits, index = choose(origin.cumulative, bits)
        state, level, event = np.uint64(origin.states[index]) << shift, origin.level, origin.event
        record, clock, progress = trace.bounds[path], 0.0, outset(stop, path, level)
        while True:
            write(trace, record, clock, level, state >> shift, event)
            progress, over = advance(stop, progress, trace, record)
            record += 1
            if over:
                break
            if record == len(trace.clock):
                return path
            bits, holding = holding_time(jumps, state >> shift, sampled, bits)
            bits, state, level, event = _step(jumps, moves, state, level, bits)
            clock += holding
        path += 1
        trace.bounds[path] = record
        store(bits, words)
    return path


@kernel
def _go_on(jumps: Jumps, moves: _Moves, words: Words, sampled: bool, steps: int, trace: Trace) -> None:
    """Take `steps` steps from the first record. Without a rule to stop by, the clock can wait for a pass
    of its own, and then each loop fits in the processor's registers."""
    bits, shift, one = load(words), np.uint64(jumps.shift), np.uint64(1)
    state, level = np.uint64(trace.state[0]) << shift, trace.level[0, 0]
    for i in range(one, np.uint64(steps + 1)):
        bits, state, level, event = _step(jumps, moves, state, level, bits)
        trace.level[0, i], trace.state[i], trace.event[i] = level, state >> shift, event
    clock = 0.0
    for i in range(np.uint64(steps)):
        bits, holding = holding_time(jumps, np.uint64(trace.state[i]), sampled, bits)
        clock += holding
        trace.clock[i + one] = clock
    trace.bounds[1] = steps + 1
    store(bits, words)
