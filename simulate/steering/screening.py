"""A quick look, by a short plain run, at whether plain runs meet all of a Markov model's rules.

If even the shortest run that is ever judged enters every jump table often, and takes every jump in it, then
nothing is left for a steered audit to find. Most ordinary models pass, and are spared it.
"""

from collections.abc import Iterable

import numpy as np

from ...scenarios import Start
from ..engines.engine import CompiledEngine, PathTooLongError
from ..engines.trace import Stop, Trace

SCREENING_EVENTS = 250_000
"""A little less than the shortest long run."""
_PATHS = 1000
"""The fewest that an experiment of paths has."""
_ENTRIES, _JUMPS = 100, 30


def long_run_meets_every_rule(engine: CompiledEngine, start: Start, rng: np.random.Generator) -> bool:
    """Whether a short long run does."""
    return _meets_every_rule(engine, engine.run(start, SCREENING_EVENTS, rng, False))


def paths_meet_every_rule(
    engine: CompiledEngine, start: Start, time: float, rng: np.random.Generator
) -> bool:
    """Whether a few paths up to `time` do."""
    stop = Stop(np.full(_PATHS, float(time)), np.zeros(_PATHS, np.int64), engine.hit(0))
    try:
        return _meets_every_rule(engine, engine.paths(start, stop, rng, True, SCREENING_EVENTS // 4), time)
    except PathTooLongError:
        return False


def _meets_every_rule(engine: CompiledEngine, traces: Iterable[Trace], time: float = np.inf) -> bool:
    if (rules := engine.jump_tables) is None:
        return False
    least_chance = np.array([min(row) / sum(row) for row in rules.weights])
    entries, jumps, events = np.zeros(len(least_chance)), np.zeros(len(least_chance)), 0
    for trace in traces:
        records = int(trace.bounds[-1])
        tables, in_time = rules.table_of(trace)[:records], trace.clock[:records] <= time
        stepped = in_time[1:] & (trace.clock[1:records] > trace.clock[: records - 1])  # within one path
        entries += np.bincount(tables[1:][stepped & (tables[1:] != tables[:-1])], minlength=len(entries))
        jumps += np.bincount(tables[:-1][stepped], minlength=len(entries))
        if (events := events + records) >= SCREENING_EVENTS:
            break
    return bool((entries >= _ENTRIES).all() and (jumps * least_chance >= _JUMPS).all())
