"""A quick look, by a short plain run, at whether plain runs meet all of a Markov model's rules.

If a part of the planned run already goes often from every jump table to every other, then nothing is left for
a steered audit to find: a rare jump only leads where common ones do. Most ordinary models pass.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...scenarios import Start
from ..engines.engine import CompiledEngine
from ..engines.trace import PathTooLongError, Stop, Trace

MOST_SCREENING_EVENTS = 4_000_000
_SHARE_OF_PLANNED = 0.05
_LEAST_EVENTS, _LEAST_PATHS = 250_000, 1000
"""No run that is judged has fewer."""
_WELL_TAKEN = 40


class Screening(NamedTuple):
    """Whether plain runs need no audit, and the events spent on finding out."""

    passed: bool
    events: int


def screen_long_run(
    engine: CompiledEngine, start: Start, planned_events: float, rng: np.random.Generator
) -> Screening:
    """Screen a long run of so many events."""
    events = int(np.clip(_SHARE_OF_PLANNED * planned_events, _LEAST_EVENTS, MOST_SCREENING_EVENTS))
    return _screen(engine, engine.run(start, events, rng, False))


def screen_paths(
    engine: CompiledEngine, start: Start, time: float, planned_paths: float, rng: np.random.Generator
) -> Screening:
    """Screen so many paths, up to `time`."""
    paths = int(np.clip(_SHARE_OF_PLANNED * planned_paths, _LEAST_PATHS, _LEAST_EVENTS))
    stop = Stop(np.full(paths, float(time)), np.zeros(paths, np.int64), engine.hit(0))
    try:
        return _screen(engine, engine.paths(start, stop, rng, True, _LEAST_EVENTS), time)
    except PathTooLongError:
        return Screening(False, _LEAST_EVENTS)


def _screen(engine: CompiledEngine, traces: Iterable[Trace], time: float = np.inf) -> Screening:
    if (rules := engine.jump_tables) is None:
        return Screening(False, 0)
    count, events = len(rules.weights), 0
    taken = sparse.csr_array((count, count))
    for trace in traces:
        records = int(trace.bounds[-1])
        tables = rules.table_of(trace)[:records]
        moved = (trace.clock[1:records] <= time) & (tables[1:] != tables[:-1])
        moved[trace.bounds[1:-1] - 1] = False  # from the end of one path to the start of the next
        ends = tables[:-1][moved], tables[1:][moved]
        taken += sparse.csr_array((np.ones(len(ends[0])), ends), shape=taken.shape)
        events += trace.steps
        if csgraph.connected_components(taken >= _WELL_TAKEN, connection="strong")[0] == 1:
            return Screening(True, events)
        if events >= MOST_SCREENING_EVENTS:
            break
    return Screening(False, events)
