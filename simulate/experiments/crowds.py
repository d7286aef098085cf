"""Read the state at fixed times off a crowd, where that is quicker than following each path."""

import math

import numpy as np

from ...scenarios import Array
from ..engines.engine import Engine
from ..engines.tables.engine import TabulatedEngine
from ..observers import moments
from ..observers.state_cells import CellTable
from .replications import Replications

_ANY_LENGTH = 2**62
_SCOUTS, _LOOKS = 32, 8
_SPREAD = 2.5
"""A crowd covers about so many times the levels that the scouts do."""


def crowd_cost(paths: Replications, engine: Engine, rng: np.random.Generator) -> tuple[float | None, int]:
    """Roughly the events that take as long as a crowd of any size, and the events spent on finding out.

    A few scouts show how far a crowd would spread. The cost is None if no crowd can serve these paths.
    """
    at_fixed_times = not (paths.until.hits or paths.until.is_random)
    of_the_state = all(reading.state_functions for reading in paths.readings)
    if not (isinstance(engine, TabulatedEngine) and at_fixed_times and of_the_state):
        return None, 0
    times, scouts, widths = _times(paths), engine.cohort(paths.start, _SCOUTS, _ANY_LENGTH, rng), []
    for _ in range(_LOOKS):
        scouts.advance_for(math.ceil(times[-1] / _LOOKS) if paths.model.discrete else times[-1] / _LOOKS)
        widths.append(np.ptp(scouts.paths["level"]) + 1)
    states_a_level = np.bincount([zone for zone, _ in engine.states]).max()
    return engine.crowd_rules.cost(times, _SPREAD * float(np.mean(widths)) * states_a_level), scouts.steps


def run_crowd(paths: Replications, engine: Engine, size: int, rng: np.random.Generator) -> tuple[Array, int]:
    """As `Replications.run`, for paths that have a `crowd_cost`."""
    assert isinstance(engine, TabulatedEngine)
    rules, counts, events, now = engine.crowd_rules, {}, 0, 0.0
    latest = rules.begin(engine.initial[paths.start], size, rng)
    for time in _times(paths):
        latest, jumps = rules.advance_for(latest, time - now, rng)
        counts[time], events, now = latest, events + jumps + size, time
    summaries = []
    for reading in paths.readings:
        table = CellTable(paths.model, engine.phase_of, reading.state_functions)
        for level, state, repeats in (counts[time] for time in reading.checkpoints):
            summaries.append(moments.of_repeated(table.at_states(level, state), repeats))
    return np.hstack(summaries), events


def _times(paths: Replications) -> list[float]:
    return sorted({time for reading in paths.readings for time in reading.checkpoints})
