"""The SimPy engine's models, written to be read. A user's own model has the same signature as `textbook`."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import simpy

from ...scenarios import (
    BlockModel,
    Feature,
    MultiQBD,
    RapQBD,
    Scenario,
    Start,
)
from ..kernels.memo import remembered
from .lattice import transitions
from .log import Log
from .orbit_chain import orbit_flows
from .samplers import Orbit
from .twin.laws import Random, pick
from .twin.parts import Activity
from .twin.system import QueueingSystem


def textbook(env: simpy.Environment, scenario: Scenario, start: Start, rng: Random, log: Log) -> None:
    """Set the scenario's model going in `env`."""
    model: Any = scenario.model
    if Feature.QUEUE in model.features:
        QueueingSystem(env, model, start, rng, log)
    if model.features & {Feature.BLOCKS, Feature.BANDED, Feature.VECTOR_LEVEL}:
        env.process((orbit_walk if model.signed else markov_walk)(env, model, start, rng, log))


def orbit_walk(env: simpy.Environment, model: RapQBD, start: Start, rng: Random, log: Log) -> Activity:
    orbit = Orbit(orbit_flows(model), start.block_phase(), rng)
    thresholds = [entry.first for entry in model.levels]
    while True:
        assert isinstance(log.level, int)
        duration, rises = orbit.next_event(bisect_right(thresholds, log.level) - 1, "the model")
        yield env.timeout(duration)
        log.move(1 if rises else -1)


def markov_walk(
    env: simpy.Environment, model: BlockModel | MultiQBD, start: Start, rng: Random, log: Log
) -> Activity:
    log.phase = pick(start.block_phase(), rng)
    options_at = options(model)
    while True:
        weights, jumps = options_at(log.level, log.phase)
        yield env.timeout(1 if model.discrete else rng.exponential(1 / sum(weights)))
        change, log.phase, marked = jumps[pick(weights, rng)]
        log.move(change, marked=marked)


Options = tuple[list[float], list[tuple[Any, int, bool]]]
"""The weights of a state's jumps, and each one's change of level, next phase and mark."""


@remembered
def options(model: BlockModel | MultiQBD) -> Callable[[Any, int], Options]:
    @lru_cache(maxsize=2**14)
    def options_at(level: Any, phase: int) -> Options:
        found: list[tuple[float, tuple[Any, int, bool]]]
        if isinstance(model, MultiQBD):
            empty = {m for m, coordinate in enumerate(level) if coordinate == 0}
            found = [
                (weight, (move, target, False)) for weight, move, target in transitions(model, empty, phase)
            ]
        else:
            found = list(block_jumps(model, level, phase))
        total = sum(weight for weight, _ in found)
        if model.discrete or total == 0:  # what a slot has left over, or an absorbing state, stays put
            found.append((max(0.0, 1 - total), (0, phase, False)))
        return [weight for weight, _ in found], [jump for _, jump in found]

    return options_at


def block_jumps(model: BlockModel, level: int, phase: int) -> Iterator[tuple[float, tuple[int, int, bool]]]:
    marked = model.marked_blocks(level)
    for change, total in model.blocks(level).items():
        for target in range(total.shape[1]):
            part = marked[change][phase, target] if change in marked else 0.0
            yield part, (change, target, True)
            yield max(0.0, total[phase, target] - part), (change, target, False)
