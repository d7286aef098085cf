"""Where paths forget their start, which is what makes a deviation to infinity a finite experiment."""

import math
from dataclasses import dataclass

import numpy as np

from ...scenarios import Model, Queue, Renewal, Start
from ..engines.engine import Walker
from ..engines.mixing import slowest_time
from ..engines.trace import ADMITTED, ANY, STEP

_MEMORY = 1e-3
"""How much of their start the phases may remember at the anchor, where they cannot be seen."""


@dataclass(frozen=True)
class Anchor:
    """The `hits`-th record with an event in `mask`, at `level` and in `state`.

    If records show the whole Markov state, one hit is a regeneration. Otherwise a hit fixes only the level,
    and there are as many as it takes the phases to forget.
    """

    mask: int
    level: int
    state: int
    hits: int
    span: float = 0.0
    """The time in which the model mixes."""
    guesses: tuple[float, ...] = ()
    """A rough π(x) for each point of the scenario, or 0."""


def find_anchor(model: Model, walker: Walker, origin: Start, steps: int, rng: np.random.Generator) -> Anchor:
    """The kind of record that a short run, from a random moment in its second half, waits least for."""
    pieces = []
    for trace in walker.run(origin, steps, rng, False):
        before, after = np.arange(trace.steps), np.arange(1, trace.steps + 1)
        sojourns = trace.clock[after] - trace.clock[before], trace.level[0, before] > 0
        pieces.append((*sojourns, trace.level[0, after], trace.state[after], trace.event[after]))
    held, busy, level, state, event = (np.concatenate(one)[steps // 2 :] for one in zip(*pieces, strict=True))

    mask = STEP if walker.markovian else ADMITTED
    records = np.flatnonzero(event & mask)
    if not len(records):  # the level has stopped rising for good
        return Anchor(STEP, int(level[-1]), ANY, 1)
    clock, kinds = np.cumsum(held), level[records] * len(walker.phase_of) + state[records] * walker.markovian
    order = np.argsort(kinds, kind="stable")
    visits = np.split(records[order], np.flatnonzero(np.diff(kinds[order])) + 1)
    best = min(visits, key=lambda seen: (np.diff(clock[seen], prepend=0, append=clock[-1]) ** 2).sum())
    if walker.markovian:
        return Anchor(mask, int(level[best[0]]), int(state[best[0]]), 1)

    if isinstance(model, Queue) and not isinstance(model.service, Renewal):
        clock = np.cumsum(held * busy)  # frozen service forgets nothing
    remembered = np.exp(-np.diff(clock[best], prepend=0) / slowest_time(model)).mean()
    hits = math.log(_MEMORY) / math.log(np.clip(remembered, _MEMORY, 1 - 1 / steps))
    return Anchor(mask, int(level[best[0]]), ANY, 1 + math.ceil(hits))
