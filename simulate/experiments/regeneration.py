"""Where paths forget their start, which is what makes a deviation to infinity a finite experiment."""

import math
from dataclasses import dataclass

import numpy as np

from ...scenarios import Feature, Model, Start
from ..engines.engine import Engine
from ..engines.trace import ADMITTED, ANY, STEP
from .mixing import slowest_time

_MEMORY = 1e-3
"""How much of their start the phases may remember at a regeneration, where they cannot be seen."""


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
    mixing_time: float = 0.0
    rough_shares: tuple[float, ...] = ()
    """A pilot's π(x) for each point of the scenario, or 0."""


def find_regeneration(
    model: Model, engine: Engine, start: Start, steps: int, rng: np.random.Generator
) -> Regeneration:
    """The kind of record that a short run, from a random moment in its second half, waits least for."""
    pieces = []
    for trace in engine.run(start, steps, rng, False):
        before, after = np.arange(trace.steps), np.arange(1, trace.steps + 1)
        holding, busy = trace.clock[after] - trace.clock[before], trace.level[0, before] > 0
        pieces.append((holding, busy, trace.level[0, after], trace.state[after], trace.event[after]))
    holding, busy, level, state, event = (
        np.concatenate(one)[steps // 2 :] for one in zip(*pieces, strict=True)
    )

    mask = STEP if engine.markovian else ADMITTED
    records = np.flatnonzero(event & mask)
    if not len(records):  # the level has stopped rising for good
        return Regeneration(STEP, int(level[-1]), ANY, 1)
    clock, kinds = (
        np.cumsum(holding),
        level[records] * len(engine.phase_of) + state[records] * engine.markovian,
    )
    order = np.argsort(kinds, kind="stable")
    visits = np.split(records[order], np.flatnonzero(np.diff(kinds[order])) + 1)
    # The mean wait from a random moment goes with the sum of the squared gaps between visits.
    best = min(visits, key=lambda seen: (np.diff(clock[seen], prepend=0, append=clock[-1]) ** 2).sum())
    if engine.markovian:
        return Regeneration(mask, int(level[best[0]]), int(state[best[0]]), 1)

    if Feature.CORRELATED_SERVICE in model.features:
        clock = np.cumsum(holding * busy)  # frozen service forgets nothing
    remembered = np.exp(-np.diff(clock[best], prepend=0) / slowest_time(model)).mean()
    hits = math.log(_MEMORY) / math.log(np.clip(remembered, _MEMORY, 1 - 1 / steps))
    return Regeneration(mask, int(level[best[0]]), ANY, 1 + math.ceil(hits))
