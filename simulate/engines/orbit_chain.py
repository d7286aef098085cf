"""The compiled engine of QBDs with RAP components: one orbit, whose jumps change the level."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...scenarios import Array, BlockModel, Feature, QbdlabError, Serves, Start
from ...scenarios.spec.features import BOTH_TIMES
from ..kernels import Integers
from ..kernels.flows import Flows, make_flows, padded, workspace
from ..kernels.jit import kernel
from ..kernels.memo import remembered
from ..kernels.orbit import NEGATIVE, negative_intensity, next_event, scan
from ..kernels.random_bits import Bits, Words, seed_words
from .engine import CompiledEngine, Fill
from .particles import CLOCK, DUE, EVENT, FAILED, LEVEL, fire, new_particles, schedule, write_paths
from .trace import ADMITTED, BEGUN, STEP, Stop, Trace

# A particle's own fields.
_ENTRY = LEVEL + 1  # of the model's levels
_RISES = LEVEL + 2  # whether the event that is due is a step up
_POINT = LEVEL + 3  # the orbit vector, just after that event


@remembered
def orbit_flows(model: BlockModel) -> Flows:
    """One flow for each entry of the model's levels, with a jump down and a jump up."""
    flows = []
    for entry in model.levels:
        never = np.zeros((len(entry.local), 1))
        flows.append((entry.local, [never if block is None else block for block in (entry.down, entry.up)]))
    return make_flows(flows, model.discrete)


class _Chain(NamedTuple):
    flows: Flows
    first_levels: Integers
    work: Array


class OrbitChainEngine(CompiledEngine):
    """Walks a `RapQBD`."""

    serves = Serves(BOTH_TIMES | {Feature.BLOCKS, Feature.SIGNED})
    nominal_speed = 5e6

    def __init__(self, model: BlockModel, starts: Iterable[Start]) -> None:
        self._first_levels = np.array([entry.first for entry in model.levels])
        self._flows = orbit_flows(model)

    def launch(self, start: Start, rng: np.random.Generator, sampled: bool) -> Fill:
        return self._fill_by_particle(_write_paths, start, seed_words(rng))

    @property
    def dynamics(self) -> _Chain:
        return _Chain(self._flows, self._first_levels, workspace(self._flows))

    def particles(self, start: Start) -> Array:
        point = padded(self._flows, start.block_phase())
        particles = new_particles([1.0], start.level, 0, BEGUN, _POINT - _ENTRY + len(point))
        particles[0, _POINT:] = point
        return particles

    def failure(self, particle: Array) -> QbdlabError:
        entry = int(particle[_ENTRY])
        return negative_intensity(self._flows, entry, particle[_POINT:], self._name(entry))

    def check(self, start: Start) -> None:
        entry = int(np.searchsorted(self._first_levels, start.level, "right")) - 1
        scan(self._flows, entry, start.block_phase(), self._name(entry))

    def _name(self, entry: int) -> str:
        return f"the model, in its levels from {self._first_levels[entry]},"


@schedule.implemented_for(_Chain)
def _schedule(dynamics: _Chain, particle: Array, copy: Array, barrier: float, bits: Bits) -> Bits:
    entry, firsts = int(particle[_ENTRY]), dynamics.first_levels
    while particle[LEVEL] < firsts[entry]:
        entry -= 1
    while entry + 1 < len(firsts) and particle[LEVEL] >= firsts[entry + 1]:
        entry += 1
    bits, interval, rises = next_event(dynamics.flows, entry, particle[_POINT:], dynamics.work, bits)
    particle[_ENTRY], particle[_RISES] = entry, rises
    particle[DUE] = FAILED if interval == NEGATIVE else particle[CLOCK] + interval
    return bits


@fire.implemented_for(_Chain)
def _fire(dynamics: _Chain, particle: Array, copy: Array, bits: Bits) -> Bits:
    particle[LEVEL] += 2 * particle[_RISES] - 1
    particle[EVENT] = STEP + ADMITTED * particle[_RISES]
    return bits


@kernel
def _write_paths(
    chain: _Chain, initial: Array, particle: Array, words: Words, stop: Stop, trace: Trace, resume: bool
) -> int:
    return write_paths(chain, initial, particle, words, stop, trace, resume)
