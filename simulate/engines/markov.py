"""The compiled walker of Markov models with one level: their rules, turned into tables."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...scenarios import Array, Start
from ..kernels.jit import inline, kernel, rarely
from ..kernels.jumps import Jumps, check_size, choose, jump, tabulate
from ..kernels.random_bits import Words, load, seed_words, store
from .engine import BUFFER, CompiledWalker, Fill
from .rules import Outcome, Rules
from .trace import BEGUN, STEP, Integers, Stop, Trace, advance, has_room, outset, write

_MOVE = np.dtype(
    [("change", "i4"), ("length", "u4"), ("edge", "i8"), ("inside", "u4"), ("event", "i4"), ("exit", "u8")]
)


class _Moves(NamedTuple):
    """What each cell of the jump tables does. A state is named here by its first cell.

    A state is a configuration within a zone of levels that have the same rules, so the tables do not grow
    with a zone's length. A jump leads to `inside`, unless it starts less than `length` from `edge`.
    """

    cells: np.ndarray
    landings: Integers
    """Where a jump out of a zone ends: from `exit` on, one state for each distance from the edge."""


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
        cells = np.zeros(len(self._jumps.cells), _MOVE)
        for state, row in enumerate(moves):
            cells[state << shift :][: len(row)] = row
        cells["inside"] <<= shift
        self._moves = _Moves(cells, np.array(self._landings, np.int64) << shift)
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
        inside = self._state(low + change if low == high else low, configuration)
        edge, first_exit = high if change > 0 else low, len(self._landings)
        if low == high or edge is None:
            return change, 0, 0, inside, event | STEP, 0
        # Several departures in a slot can leave the zone from above its edge, and pass over the next.
        self._landings += [self._state(edge + above + change, configuration) for above in range(abs(change))]
        return change, abs(change), edge, inside, event | STEP, first_exit


@inline
def _follow(moves: _Moves, cell: np.uint64, level: int) -> tuple[np.uint64, int, int]:
    """The state and level after the jump in `cell`, and its event."""
    move = moves.cells[cell]
    state, distance = np.uint64(move.inside), np.uint64(level - move.edge)
    if rarely(distance < move.length):
        state = np.uint64(moves.landings[move.exit + distance])
    return state, level + move.change, move.event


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
            if rarely(over):
                break
            if rarely(record == len(trace.clock)):
                return path
            bits, cell, holding = jump(jumps, state, sampled, bits)
            state, level, event = _follow(moves, cell, level)
            clock += holding
        path += 1
        trace.bounds[path] = record
        store(bits, words)
    return path


@kernel
def _go_on(jumps: Jumps, moves: _Moves, words: Words, sampled: bool, steps: int, trace: Trace) -> None:
    """Take `steps` steps from the first record. With no rule to stop by, the loop fits in the registers."""
    bits, shift = load(words), np.uint64(jumps.shift)
    state, level, clock = np.uint64(trace.state[0]) << shift, trace.level[0, 0], 0.0
    for record in range(1, steps + 1):
        bits, cell, holding = jump(jumps, state, sampled, bits)
        state, level, event = _follow(moves, cell, level)
        clock += holding
        write(trace, record, clock, level, state >> shift, event)
    trace.bounds[1] = steps + 1
    store(bits, words)
