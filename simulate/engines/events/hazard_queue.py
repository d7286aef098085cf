"""G/G/c/K as particles that can be split, for the probabilities that a plain run is too short for.

Copies of a particle must not share the end of an interval that is under way. So a particle holds only how far
each interval has come, as its cumulative hazard h = −ln P(X > age), and draws the rest afresh after every
event. Each time that h passes a multiple of `_STRATUM` is an event too, and makes the particle one of another
kind. Splitting then follows the far tail of each law as it follows the high levels.
"""

import math
from typing import NamedTuple

import numpy as np

from ....scenarios import Array, Exponential, Feature, Law, Model, Queue, Serves, Start
from ...kernels import Integers
from ...kernels.jit import inline, kernel
from ...kernels.random_bits import Bits, Words, exponential, seed_words
from ..draws import has_atoms, hazard_curve
from ..engine import CompiledEngine, Fill
from ..particles import CLOCK, DUE, EVENT, LEVEL, STATE, fire, new_particles, schedule, write_paths
from ..trace import ADMITTED, ANY, BEGUN, LOST, STARTS_SHIFT, STEP, Stop, Trace

_STRATUM, _STRATA = 2.0, 20
"""The last is reached by one interval in 1e17, and no particle is split below that weight."""
_MOST_SERVERS = 16
_LONGEST_TAIL = 500
"""Times the mean. The particles of the last stratum must all come back, which takes too long beyond this."""
_ROUNDING = 1e-9

# A particle's own fields. Then come the beginning and the hazard of the arrivals' interval and each server's.
_NEXT = LEVEL + 1  # the interval that has the next event
_HAZARD_THEN = LEVEL + 2  # its hazard after that event, or `_IDLE` if it ends there
_INTERVALS = LEVEL + 3
_IDLE = -1.0


class _Curve(NamedTuple):
    """A law's cumulative hazard, as a broken line. At an atom it is upright."""

    times: Array
    hazards: Array
    stratum: float


class _System(NamedTuple):
    arrival: _Curve
    service: _Curve
    servers: int
    capacity: int


class HazardQueueEngine(CompiledEngine):
    """Walks a first come, first served queue of renewal laws. Plain runs use the faster event engine."""

    serves = Serves(
        {
            Feature.CONTINUOUS_TIME,
            Feature.QUEUE,
            Feature.GENERAL_LAW,
            Feature.SEVERAL_SERVERS,
            Feature.CAPACITY,
        }
    )
    nominal_speed = 1e7
    phase_of = np.zeros(_STRATA + 1, np.int64)

    def __init__(self, queue: Queue) -> None:
        self._queue = queue
        self._system = _System(
            _curve(queue.arrival), _curve(queue.service), queue.servers, queue.capacity or ANY
        )

    @classmethod
    def suits(cls, model: Model) -> bool:
        """Whether splitting can follow both laws to their ends, and no two events can coincide."""
        if not isinstance(model, Queue) or cls.serves.why_not_model(model) or model.servers > _MOST_SERVERS:
            return False
        curves = [(hazard_curve(law, _STRATUM * _STRATA), law) for law in model.laws.values()]
        short = all(curve and curve[0][-1] <= _LONGEST_TAIL * law.moment(1) for curve, law in curves)
        tied = has_atoms(model.arrival) and (has_atoms(model.service) or model.arrival.cdf(0) > 0)
        return short and not tied

    def launch(self, start: Start, rng: np.random.Generator, sampled: bool) -> Fill:
        return self._fill_by_particle(_write_paths, start, seed_words(rng))

    @property
    def dynamics(self) -> _System:
        return self._system

    def particles(self, start: Start) -> Array:
        assert isinstance(start.level, int)
        servers = self._queue.servers
        busy = min(start.level, servers)
        particles = new_particles([1.0], start.level, 0, BEGUN | busy << STARTS_SHIFT, 2 + 2 * (1 + servers))
        particles[0, _INTERVALS + 2 * (1 + busy) + 1 :: 2] = _IDLE
        return particles

    @property
    def kind_of(self) -> Integers:
        return np.arange(_STRATA + 1)

    def describe_kind(self, kind: int) -> str:
        return f"an interval that only 1 in {math.exp(kind * _STRATUM):.0e} outlasts"


def _curve(law: Law) -> _Curve:
    curve = hazard_curve(law, _STRATUM * _STRATA)
    assert curve is not None
    return _Curve(
        *curve, math.inf if isinstance(law, Exponential) else _STRATUM
    )  # that has no memory of its age


@inline
def _along(xs: Array, ys: Array, x: float) -> float:
    """The broken line at x. Where it is upright, that is its upper end."""
    if x < xs[0] or x >= xs[-1]:
        return ys[0] if x < xs[0] else ys[-1]
    low, span = 0, len(xs)
    while span > 1:
        half = span >> 1
        low += half * (xs[np.uint64(low + half)] <= x)
        span -= half
    return ys[low] + (ys[low + 1] - ys[low]) * (x - xs[low]) / (xs[low + 1] - xs[low])


@schedule.implemented_for(_System)
def _schedule(dynamics: _System, particle: Array, fork: Array, barrier: float, bits: Bits) -> Bits:
    """Draw what is left of every interval, up to the end of its stratum."""
    now, due = particle[CLOCK], np.inf
    for interval in range(1 + dynamics.servers):
        began, hazard = particle[_INTERVALS + 2 * interval], particle[_INTERVALS + 2 * interval + 1]
        if hazard == _IDLE:
            continue
        times, hazards, stratum = dynamics.service if interval else dynamics.arrival
        bits, more = exponential(bits)
        if stratum == np.inf:
            time, then = now + more * times[-1] / hazards[-1], _IDLE
        else:
            # An age that rounding has put just past an atom must not pass over it.
            hazard = max(hazard, _along(times, hazards, (now - began) * (1 - _ROUNDING)) * (now > began))
            then = (np.floor(hazard / stratum) + 1) * stratum
            age = _along(hazards, times, min(hazard + more, then))
            time, then = max(began + age, now), then if hazard + more > then and age < times[-1] else _IDLE
        if time < due:
            due, particle[_NEXT], particle[_HAZARD_THEN] = time, interval, then
    particle[DUE] = due if due <= barrier else np.inf
    return bits


@fire.implemented_for(_System)
def _fire(dynamics: _System, particle: Array, fork: Array, bits: Bits) -> Bits:
    """An interval enters its next stratum, or ends. Then waiting customers take the free servers."""
    own, level, event = _INTERVALS + 2 * int(particle[_NEXT]), int(particle[LEVEL]), STEP
    particle[own + 1] = particle[_HAZARD_THEN]
    if particle[own + 1] == _IDLE and own == _INTERVALS:
        particle[own], particle[own + 1] = particle[CLOCK], 0.0
        event |= LOST if level == dynamics.capacity else ADMITTED
        level += level != dynamics.capacity
    elif particle[own + 1] == _IDLE:
        level -= 1
    servers = range(_INTERVALS + 2, _INTERVALS + 2 * (1 + dynamics.servers), 2)
    waiting, highest = level, particle[_INTERVALS + 1]
    for server in servers:
        waiting -= particle[server + 1] != _IDLE
        highest = max(highest, particle[server + 1])
    for server in servers:
        if waiting > 0 and particle[server + 1] == _IDLE:
            particle[server], particle[server + 1] = particle[CLOCK], 0.0
            waiting, event = waiting - 1, event + (1 << STARTS_SHIFT)
    particle[LEVEL], particle[EVENT], particle[STATE] = level, event, min(highest // _STRATUM, _STRATA)
    return bits


@kernel
def _write_paths(
    system: _System, initial: Array, particle: Array, words: Words, stop: Stop, trace: Trace, resume: bool
) -> int:
    return write_paths(system, initial, particle, words, stop, trace, resume)
