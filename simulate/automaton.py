"""The compiled walker of Markov models with one level: their rules, turned into tables."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from ..scenarios import Array, Start
from .bits import Words, load, seed_words, store
from .jit import kernel
from .jumps import Jumps, check_size, choose, holding_time, jump, tabulate
from .rules import Outcome, Rules
from .trace import BEGUN, STEP, Integers, Stop, Trace, advance, has_room, outset, write
from .walker import CompiledWalker, Fill

# A state is a configuration within a zone of levels with the same rules, so a table's size does not depend
# on the length of a zone. A jump leads to `inside`, unless it starts from `edge` and so leaves the zone.
_MOVE = np.dtype([(name, np.int64) for name in ("change", "edge", "inside", "outside", "event", "drops")])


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
        self._moves = np.zeros(len(self._jumps.alias), _MOVE)
        for state, row in enumerate(moves):
            self._moves[state << self._jumps.shift :][: len(row)] = row
        for target in ("inside", "outside"):
            self._moves[target] <<= self._jumps.shift
        self._drops = np.array(self._landings, np.int64) << self._jumps.shift
        self.phase_of = np.array([rules.phase(configuration) for _, configuration in self._states])

    def launch(self, start: Start, rng: np.random.Generator, sampled: bool) -> Fill:
        bound = self._jumps, self._moves, self._drops, self._origins[start], seed_words(rng), sampled
        return lambda stop, trace, resume: _walk(*bound, stop, trace, resume)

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
        drops = len(self._landings)
        if change < -1:  # several departures in a slot can pass over a whole zone
            self._landings += [self._state(low + change + up, configuration) for up in range(-change)]
        return change, -1 if edge is None else edge, inside, outside, event | STEP, drops


@kernel
def _walk(
    jumps: Jumps,
    moves: np.ndarray,
    drops: Integers,
    origin: _Origin,
    words: Words,
    sampled: bool,
    stop: Stop,
    trace: Trace,
    resume: bool,
) -> int:
    bits, path, shift = load(words), 0, np.uint64(jumps.shift)
    while has_room(trace, path, stop):
        if resume:
            last = trace.bounds[1] - 1
            level, state, event = trace.level[0, last], np.uint64(trace.state[last]), BEGUN
        else:
            bits, index = choose(origin.cumulative, bits)
            level, state, event = origin.level, np.uint64(origin.states[index]), origin.event
        record, clock, progress, cell = trace.bounds[path], 0.0, outset(stop, path, level), state << shift
        while True:
            write(trace, record, clock, level, state, event)
            record += 1
            progress, over = advance(stop, progress, clock, level, state, event)
            if over:
                break
            if record == len(trace.clock):
                return path
            bits, holding = holding_time(jumps, state, sampled, bits)
            bits, cell = jump(jumps, cell, bits)
            move = moves[cell]
            beyond = level ^ move.edge
            leaves = (beyond - 1) >> 63 & ~(beyond >> 63)
            cell = np.uint64(move.inside + ((move.outside - move.inside) & leaves))
            if move.change < -1 and level + move.change < move.edge:
                cell = np.uint64(drops[move.drops + level - move.edge])
            clock, level, state, event = clock + holding, level + move.change, cell >> shift, move.event
        path += 1
        trace.bounds[path] = record
        store(bits, words)
    return path
