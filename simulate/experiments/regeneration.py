"""Where paths forget their start, which is what makes a deviation to infinity a finite experiment."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...scenarios import Feature, Law, Model, Queue, Start
from ..engines.choice import is_steerable
from ..engines.engine import Engine
from ..engines.events.engine import EventEngine
from ..engines.trace import ADMITTED, ANY, EMPTY, STEP
from ..kernels import Integers
from .mixing import slowest_time

_MEMORY = 1e-3
"""How much of their start the phases may remember at a regeneration, where they cannot be seen."""
_LONGEST_WAIT = 0.02
"""For a regeneration, as a share of the run that looks for it. With a longer one, a horizon is cheaper."""
_BEYOND_THE_LEVEL = {
    *(Feature.CLASSES, Feature.BULK, Feature.RETRIALS, Feature.VACATIONS, Feature.N_POLICY),
    *(Feature.SJF, Feature.SRPT),
}
"""With these, the level does not tell the state, even if every time is exponential."""


@dataclass(frozen=True)
class Regeneration:
    """The `hits`-th record with an event in `mask`, at `level` and in `state`.

    If records show the whole Markov state, one hit is a regeneration. Otherwise a hit fixes only the level,
    and there are as many as it takes the phases to forget.
    """

    mask: int
    level: int
    state: int
    hits: int


@dataclass(frozen=True)
class Ending:
    """How the paths of a deviation to infinity end: at a `regeneration`, or else by the clock.

    Attributes:
        mixing_time: That of the pilot's long runs.
        rough_shares: The pilot's π(x) for each point of the scenario, or 0.
        regeneration: None for a queue that is not seen to begin afresh.
        horizons: For each start of such a queue, the time by which it is forgotten. A path ends at a random
            time from there to twice that, so that what oscillates for ever averages out.
    """

    mixing_time: float
    rough_shares: tuple[float, ...]
    regeneration: Regeneration | None = None
    horizons: tuple[float, ...] = ()

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Ending":
        """The inverse of `dataclasses.asdict`, by way of JSON."""
        regeneration = data["regeneration"] and Regeneration(**data["regeneration"])
        return cls(data["mixing_time"], tuple(data["rough_shares"]), regeneration, tuple(data["horizons"]))


class _Candidates(NamedTuple):
    """The records that may serve: those with an event in `mask`, at any level or only at `level`."""

    mask: int
    level: int = ANY
    by_state: bool = False
    exact: bool = True
    """Whether all that follows such a record is independent of all before it."""


def find_regeneration(
    model: Model, engine: Engine, start: Start, steps: int, rng: np.random.Generator
) -> Regeneration | None:
    """The kind of record that a short run, from a random moment in its second half, waits least for.

    It is None for a queue beyond the tables that never begins afresh, or too seldom.
    """
    if (candidates := _candidates(model, engine)) is None:
        return None
    pieces = []
    for trace in engine.run(start, steps, rng, False):
        before, after = np.arange(trace.steps), np.arange(1, trace.steps + 1)
        holding, busy = trace.clock[after] - trace.clock[before], trace.level[0, before] > 0
        pieces.append((holding, busy, trace.level[0, after], trace.state[after], trace.event[after]))
    holding, busy, level, state, event = (
        np.concatenate(one)[steps // 2 :] for one in zip(*pieces, strict=True)
    )

    at_level = (level == candidates.level) | (candidates.level == ANY)
    records = np.flatnonzero((event & candidates.mask) * at_level)
    if not len(records):  # on the tables that means that the level has stopped rising for good
        return Regeneration(STEP, int(level[-1]), ANY, 1) if is_steerable(model) else None
    clock = np.cumsum(holding)

    def mean_wait(seen: Integers) -> float:
        return (np.diff(clock[seen], prepend=0, append=clock[-1]) ** 2).sum() / (2 * clock[-1])

    kinds = level[records] * len(engine.phase_of) + state[records] * candidates.by_state
    order = np.argsort(kinds, kind="stable")
    best = min(np.split(records[order], np.flatnonzero(np.diff(kinds[order])) + 1), key=mean_wait)
    if not is_steerable(model) and mean_wait(best) > _LONGEST_WAIT * clock[-1]:
        return None
    if candidates.exact:
        own_state = int(state[best[0]]) if candidates.by_state else ANY
        return Regeneration(candidates.mask, int(level[best[0]]), own_state, 1)

    if Feature.CORRELATED_SERVICE in model.features:
        clock = np.cumsum(holding * busy)  # frozen service forgets nothing
    remembered = np.exp(-np.diff(clock[best], prepend=0) / slowest_time(model)).mean()
    hits = math.log(_MEMORY) / math.log(np.clip(remembered, _MEMORY, 1 - 1 / steps))
    return Regeneration(candidates.mask, int(level[best[0]]), ANY, 1 + math.ceil(hits))


def _candidates(model: Model, engine: Engine) -> _Candidates | None:
    if engine.markovian:
        return _Candidates(STEP, by_state=True)
    if is_steerable(model):
        return _Candidates(ADMITTED, exact=False)
    if isinstance(engine, EventEngine):
        assert isinstance(model, Queue)
        return _candidates_of_customers(model)
    return None


def _candidates_of_customers(queue: Queue) -> _Candidates | None:
    """The records at which no time is under way that has an age, and no customer whom the level hides."""
    if not all(law.independent for law in queue.services):
        return None

    def is_memoryless(law: Law | None) -> bool:
        return law is None or (law.has_matrix_form and law.phase_count(queue.discrete) == 1)

    level_tells_all = not queue.features & _BEYOND_THE_LEVEL
    level_tells_all &= is_memoryless(queue.services[0]) and is_memoryless(queue.patience)
    mask, (first, *others) = STEP if level_tells_all else EMPTY, queue.arrivals
    if all(map(is_memoryless, queue.arrivals)):  # then each record of an empty queue begins a vacation too
        return _Candidates(mask)
    if queue.vacation or not all(map(is_memoryless, others)):
        return None
    if first.has_matrix_form and not first.signed:  # records show its phase
        return _Candidates(mask, by_state=True)
    if first.independent and not queue.classes:
        return _Candidates(ADMITTED, ANY if level_tells_all else 1)
    return None
