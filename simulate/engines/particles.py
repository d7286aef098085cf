"""Particles: paths that can be paused, copied and given a likelihood weight, as splitting needs.

A particle is one row of numbers. It begins with the fields below, which all engines share, and goes on with
the engine's own. An engine moves it by two compiled functions, `schedule` and `fire`. Runs that steer
nothing use the engines' own faster loops where they have one, and never pay for a weight.
"""

from typing import Any

import numpy as np

from ...scenarios import Array
from ..kernels.jit import Polymorphic, inline
from ..kernels.jumps import Jumps
from ..kernels.random_bits import Bits, Words, exponential, load, store, uniform
from ..kernels.rare_jumps import whole_or_part
from .trace import Stop, Trace, count_record, has_room, initial_progress, write

WEIGHT = 0
CLOCK = 1
DUE = 2
"""The time of the next event, or `UNDRAWN`."""
EVENT = 3
"""The flags of the last event."""
STATE = 4
"""As in a trace."""
NOTES = 5
"""The first of some fields that belong to the experiment."""
LEVEL = NOTES + 7
"""The first coordinate of the level. The engine's own fields follow the last."""

UNDRAWN = -1.0
FAILED = -2.0
"""In place of a time: the model turned out to be invalid, and the engine's `failure` can say why."""

FORK_BOOST = 0.25
"""The chance that a particle forks into something rare at one step."""
_UNLIKELY = 0.05
"""A jump before the next barrier is forced if its chance is below about this."""


@Polymorphic
def schedule(dynamics: Any, particle: Array, fork: Array, barrier: float, bits: Bits) -> Bits:
    """Set the particle's `DUE`. The engine may move a part of its weight to a copy, written into `fork`.

    A memoryless engine sets a time beyond `barrier` to infinity, and draws afresh from there.
    """
    raise NotImplementedError


@Polymorphic
def fire(dynamics: Any, particle: Array, fork: Array, bits: Bits) -> Bits:
    """Carry out the event that is due. A copy, written into `fork`, may have a rare event in its place."""
    raise NotImplementedError


schedule_event, fire_event = schedule.call, fire.call


def new_particles(weights: Any, level: Any, states: Any, event: int, own_fields: int = 0) -> Array:
    """Particles at time 0, one for each of `weights` and `states`."""
    level = np.atleast_1d(level)
    particles = np.zeros((len(weights), LEVEL + len(level) + own_fields))
    particles[:, WEIGHT], particles[:, STATE] = weights, states
    particles[:, DUE], particles[:, EVENT] = UNDRAWN, event
    particles[:, LEVEL : LEVEL + len(level)] = level
    return particles


@inline
def copy(source: Array, target: Array) -> None:
    for field in range(len(source)):
        target[field] = source[field]


@inline
def split_off(particle: Array, fork: Array, share: float) -> None:
    """Make `fork` a copy of the particle, with this share of its weight."""
    copy(particle, fork)
    fork[WEIGHT] *= share
    particle[WEIGHT] -= fork[WEIGHT]


@inline
def schedule_memoryless(
    jumps: Jumps, table: int, particle: Array, fork: Array, barrier: float, bits: Bits
) -> Bits:
    """`schedule` for a Markov state whose jumps are in this `table`."""
    scale, left = jumps.cells[np.uint64(table << jumps.shift)].holding_scale, barrier - particle[CLOCK]
    if left >= _UNLIKELY * scale:
        bits, draw = exponential(bits)
        holding = np.floor(draw * scale) + 1 if jumps.discrete else draw * scale
        particle[DUE] = particle[CLOCK] + holding if holding <= left else np.inf
        return bits

    # A jump in time is itself a rare event. The particle stays, and a fork may jump.
    particle[DUE], chance = np.inf, -np.expm1(-left / scale)
    bits, draw = uniform(bits)
    if draw <= chance + FORK_BOOST:
        bits, share = whole_or_part(chance / (chance + FORK_BOOST), bits)
        split_off(particle, fork, share)
        bits, draw = uniform(bits)
        holding = -scale * np.log1p(-draw * chance)
        fork[DUE] = min(fork[CLOCK] + (np.ceil(holding) if jumps.discrete else holding), barrier)
    return bits


@inline
def write_paths(
    dynamics: Any, initial: Array, particle: Array, words: Words, stop: Stop, trace: Trace, resume: bool
) -> int:
    """A `Fill` for an engine that never forks, from its `schedule` and `fire`. It returns -1 on failure."""
    bits, path = load(words), 0
    while has_room(trace, path, stop):
        if not resume:
            copy(initial, particle)
        began, record, event = particle[CLOCK], trace.bounds[path], int(initial[EVENT])
        progress = initial_progress(stop, path, int(particle[LEVEL]))
        while True:
            write(trace, record, particle[CLOCK] - began, int(particle[LEVEL]), 0, event)
            progress, over = count_record(stop, progress, trace, record)
            record += 1
            if over:
                break
            if record == len(trace.clock):
                return path
            bits = schedule_event(dynamics, particle, particle, np.inf, bits)
            if particle[DUE] == FAILED:
                return -1
            particle[CLOCK] = particle[DUE]
            bits = fire_event(dynamics, particle, particle, bits)
            event = int(particle[EVENT])
        path += 1
        trace.bounds[path] = record
        store(bits, words)
    return path
