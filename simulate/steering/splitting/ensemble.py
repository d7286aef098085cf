"""The weighted ensemble of Huber and Kim: a population of particles that is kept spread over the model.

The levels are cut into *bands*. After every few steps, heavy particles are split and light ones merged, so
that each band, and each kind of phase, holds about as many particles however unlikely it is. A merger keeps
one of two particles, with a chance in proportion to its weight, and gives it both weights. So every weighted
sum stays unbiased. At a *barrier* all particles wait for one another.
"""

from typing import Any, NamedTuple

import numpy as np

from ....scenarios import Array
from ...engines import choice  # noqa: F401 (the kernel holds every engine's code, and must follow its edits)
from ...engines.events import hazard_queue  # noqa: F401
from ...engines.particles import (
    CLOCK,
    DUE,
    EVENT,
    FAILED,
    LEVEL,
    NOTES,
    STATE,
    UNDRAWN,
    WEIGHT,
    copy,
    fire_event,
    schedule_event,
)
from ...engines.trace import ADMITTED, ARRIVAL, LOST, STARTS_SHIFT, Hit, is_hit
from ...kernels import Booleans, Integers
from ...kernels.jit import inline, kernel
from ...kernels.random_bits import Bits, Words, load, store, uniform
from ...observers.state_cells import Grid, band_offset
from ...observers.tallies import ARRIVALS, LOSSES, SERVED, TIME, WAITED

LIGHTEST = 1e-17
"""No particle is split below this weight, which leaves room to resolve a probability of 1e-12."""

ENDED = WAITED + 1
"""The tally of the weight that has had its last hit."""

# The fields of a particle that belong to the ensemble.
WAITING = NOTES
HITS = NOTES + 1
AHEAD = NOTES + 2  # the starts of service that a tagged customer awaits, its own included
BAND = NOTES + 3
LAST_BAND = NOTES + 4
AWAY = NOTES + 5  # flags: not in the home band, or not of the home kind, since those were chosen
AWAY_FROM_BAND, AWAY_FROM_KIND = 1, 2

DONE, OUT_OF_EVENTS, INVALID = range(3)

BULK = 12
"""So many groups' worth of particles are spread by weight alone, since a mean's noise is with the mass."""
_STEPS_A_ROUND = 2
_SPLIT_ABOVE, _MERGE_BELOW = 1.6, 0.6
"""Times the weight aimed at. With the two nearer together, particles would be split only to be merged."""


class Course(NamedTuple):
    """Where the particles go, and into which rows of the tallies."""

    barriers: Array
    integral_rows: Integers
    """For each barrier, the row of the integrals up to it."""
    snapshot_rows: Integers
    """For each barrier, the row of the state at it, or -1. At infinity: of the state before the last hit."""
    home_barrier: int
    """The barrier at which the heaviest band and kind become the home, or -1."""
    hit: Hit
    hits: int
    """A particle ends at this hit, or never if it is 0."""
    hit_chance: float
    """The chance that a hit counts, which makes their number negative binomial."""
    drain: bool
    """Whether the last hit is an arrival that is tagged, and followed until it is served."""
    stationary: bool
    """Whether rarity is for each event, and not for each path."""


class Cells(NamedTuple):
    """How states are told apart. Tagged particles have a second set of bands and kinds, after the first."""

    measured: Grid
    bands: Grid
    outermost: Booleans
    """For each band, whether it has no end."""
    kind_of: Integers
    kinds: int


class Sums(NamedTuple):
    """The tallies. The second axis is the rarity of the cell: class k is below 4**-k."""

    features: Array
    """Shape (rows, classes, cells, features)."""
    counts: Array
    """Shape (rows, classes, tallies)."""


class Workspace(NamedTuple):
    """A *group* is a band or a kind: bands come first."""

    particles: Array
    mass: Array
    entries: Array
    partner: Integers
    """Shape (2, groups): a light particle that awaits a merger, among the moving and among the waiting."""
    scalars: Array


SIZE, WORK, _STEPS, _HOME_BAND, _HOME_KIND, _CULPRIT = range(6)
"""The `scalars`. WORK counts events, and `_STEPS` the same times their weights."""
SCALARS = 6


def culprit(space: Workspace) -> Array:
    """The particle at which the model proved `INVALID`."""
    return space.particles[int(space.scalars[_CULPRIT])]


@kernel
def run_ensemble(
    dynamics: Any,
    course: Course,
    cells: Cells,
    per_group: int,
    most_events: float,
    space: Workspace,
    sums: Sums,
    words: Words,
) -> int:
    """Take the particles in `space`, of which `scalars[SIZE]` are in use, along the course."""
    bits, particles, scalars = load(words), space.particles, space.scalars
    scalars[_STEPS], scalars[_HOME_BAND], scalars[_HOME_KIND] = 1.0, -1, -1
    for number in range(int(scalars[SIZE])):
        particle = particles[number]
        particle[BAND] = particle[LAST_BAND] = _cell(cells.bands, particle)
        space.entries[int(particle[BAND])] += particle[WEIGHT]
        space.entries[_kind(cells, particle)] += particle[WEIGHT]
        _count_event(course, particle, sums, 0, 0)
        if course.hits == 1 and _is_hit(course, particle):
            particle[WEIGHT] = 0

    for stage in range(len(course.barriers)):
        barrier, movers = course.barriers[stage], 1
        while movers:
            bits = _resample(cells, per_group, barrier, space, bits)
            size, movers = int(scalars[SIZE]), 0
            for number in range(size):
                movers += _is_moving(particles[number], barrier)
            # A few stragglers take many steps each, so that a pass over all particles is worth its time.
            steps = max(_STEPS_A_ROUND, size // max(movers, 1))
            for number in range(size):
                for _ in range(steps):
                    if not _is_moving(particles[number], barrier):
                        break
                    bits = _step(dynamics, course, cells, stage, number, space, sums, bits)
                    if particles[number, DUE] == FAILED:
                        scalars[_CULPRIT] = number
                        return INVALID
                    scalars[WORK] += 1
            if scalars[WORK] > most_events:
                return OUT_OF_EVENTS
        if stage == course.home_barrier or (course.snapshot_rows[stage] >= 0 and barrier < np.inf):
            _at_barrier(course, cells, stage, space, sums)
    store(bits, words)
    return DONE


@inline
def _is_moving(particle: Array, barrier: float) -> bool:
    return particle[WEIGHT] > 0 and particle[CLOCK] < barrier


@inline
def _is_hit(course: Course, particle: Array) -> bool:
    return is_hit(course.hit, int(particle[LEVEL]), int(particle[STATE]), int(particle[EVENT]))


@inline
def _cell(grid: Grid, particle: Array) -> int:
    cell = grid.phase_cell[int(particle[STATE])]
    for m in range(len(grid.strides)):
        cell += band_offset(grid, m, int(particle[LEVEL + m]))
    return cell


@inline
def _kind(cells: Cells, particle: Array) -> int:
    """The group of the particle's kind."""
    return len(cells.outermost) + cells.kind_of[int(particle[STATE])] + cells.kinds * (particle[AHEAD] > 0)


@inline
def _rarity_class(sums: Sums, rarity: float) -> int:
    return min(int(-0.5 * np.log2(min(max(rarity, 1e-300), 1.0))), sums.counts.shape[1] - 1)


@inline
def _class_of_entries(course: Course, cells: Cells, particle: Array, space: Workspace, sums: Sums) -> int:
    """By how often a plain run would have entered the particle's band and kind."""
    if sums.counts.shape[1] == 1:
        return 0
    band = int(particle[BAND])
    entries = min(space.entries[band], space.entries[_kind(cells, particle)])
    if course.stationary:
        if cells.outermost[band]:  # the stays that count there may be as long as the whole course
            entries = min(entries, max(space.mass[band], particle[WEIGHT]))
        entries = (
            max(entries, min(space.mass[band], space.mass[_kind(cells, particle)])) / space.scalars[_STEPS]
        )
    return _rarity_class(sums, entries)


@inline
def _class_of_mass(cells: Cells, particle: Array, space: Workspace, sums: Sums) -> int:
    """By the chance that a plain path is in the particle's band and kind now."""
    mass = min(space.mass[int(particle[BAND])], space.mass[_kind(cells, particle)])
    return _rarity_class(sums, max(mass, particle[WEIGHT]))


@inline
def _credit(cells: Cells, particle: Array, amount: float, sums: Sums, row: int, rarity: int) -> None:
    features, cell, level = sums.features, _cell(cells.measured, particle), particle[LEVEL]
    sums.counts[row, rarity, TIME] += amount
    features[row, rarity, cell, 0] += amount
    for m in range(len(cells.measured.strides)):
        features[row, rarity, cell, 1 + m] += amount * particle[LEVEL + m]
    features[row, rarity, cell, features.shape[3] - 1] += amount * level * level


@inline
def _step(
    dynamics: Any,
    course: Course,
    cells: Cells,
    stage: int,
    number: int,
    space: Workspace,
    sums: Sums,
    bits: Bits,
) -> Bits:
    """Move a particle to its next event, or to the barrier."""
    particles, scalars = space.particles, space.scalars
    barrier, row = course.barriers[stage], course.integral_rows[stage]
    particle, fork = particles[number], particles[int(scalars[SIZE])]
    if particle[DUE] == UNDRAWN:
        fork[WEIGHT] = 0
        bits = schedule_event(dynamics, particle, fork, barrier, bits)
        scalars[SIZE] += fork[WEIGHT] > 0
        if particle[DUE] == FAILED or particle[WEIGHT] == 0:
            return bits

    rarity, until = _class_of_entries(course, cells, particle, space, sums), min(particle[DUE], barrier)
    amount = particle[WEIGHT] * (until - particle[CLOCK])
    _credit(cells, particle, amount, sums, row, rarity)
    sums.counts[row, rarity, WAITED] += amount * (particle[AHEAD] > 0 if course.drain else particle[WAITING])
    particle[CLOCK] = until
    if particle[DUE] > barrier:
        if particle[DUE] == np.inf:
            particle[DUE] = UNDRAWN
        return bits

    fork, before = particles[int(scalars[SIZE])], particles[len(particles) - 1]
    kind = _kind(cells, particle)
    if course.hits:
        copy(particle, before)
    fork[WEIGHT], particle[DUE] = 0, UNDRAWN
    scalars[_STEPS] += particle[WEIGHT]
    bits = fire_event(dynamics, particle, fork, bits)
    forked = fork[WEIGHT] > 0
    scalars[SIZE] += forked
    for taken in range(1 + forked):
        moved = fork if taken else particle
        _count_event(course, moved, sums, row, rarity)
        if course.hits and moved[AHEAD] == 0 and _is_hit(course, moved):
            bits = _count_hit(course, cells, stage, before, moved, space, sums, rarity, bits)
        _note_entry(cells, moved, kind, space)
    return bits


@inline
def _count_event(course: Course, particle: Array, sums: Sums, row: int, rarity: int) -> None:
    event, weight = int(particle[EVENT]), particle[WEIGHT]
    admitted, starts = (event & ADMITTED) != 0, event >> STARTS_SHIFT
    sums.counts[row, rarity, ARRIVALS] += weight * ((event & ARRIVAL) != 0)
    sums.counts[row, rarity, LOSSES] += weight * ((event & LOST) != 0)
    sums.counts[row, rarity, SERVED] += weight * admitted * (not course.drain)
    particle[WAITING] += admitted - starts
    if particle[AHEAD] > 0:
        particle[AHEAD] -= starts
        if particle[AHEAD] <= 0:
            particle[WEIGHT] = 0


@inline
def _count_hit(
    course: Course,
    cells: Cells,
    stage: int,
    before: Array,
    particle: Array,
    space: Workspace,
    sums: Sums,
    rarity: int,
    bits: Bits,
) -> Bits:
    bits, draw = uniform(bits)
    particle[HITS] += draw <= course.hit_chance
    if particle[HITS] < course.hits:
        return bits
    row, weight = course.integral_rows[stage], particle[WEIGHT]
    sums.counts[row, rarity, ENDED] += weight
    if course.snapshot_rows[stage] >= 0 and course.barriers[stage] == np.inf:
        _credit(
            cells,
            before,
            weight,
            sums,
            course.snapshot_rows[stage],
            _class_of_mass(cells, before, space, sums),
        )
    if course.drain and int(particle[EVENT]) & ADMITTED:
        sums.counts[row, rarity, SERVED] += weight
        particle[AHEAD] = particle[WAITING]
    if particle[AHEAD] == 0:
        particle[WEIGHT] = 0
    return bits


@inline
def _note_entry(cells: Cells, particle: Array, kind_before: int, space: Workspace) -> None:
    band, kind = _cell(cells.bands, particle), _kind(cells, particle)
    if particle[AHEAD] > 0:
        band += len(cells.outermost) // 2
    if band != particle[BAND]:
        if band != particle[LAST_BAND]:  # to waver at one border is not to enter again
            space.entries[band] += particle[WEIGHT]
        particle[BAND], particle[LAST_BAND] = band, particle[BAND]
    if kind != kind_before:
        space.entries[kind] += particle[WEIGHT]
    if particle[AWAY]:
        _come_home(particle, kind, space)


@inline
def _come_home(particle: Array, kind: int, space: Workspace) -> None:
    at_home = AWAY_FROM_BAND * (particle[BAND] == space.scalars[_HOME_BAND])
    at_home |= AWAY_FROM_KIND * (kind == space.scalars[_HOME_KIND])
    particle[AWAY] = int(particle[AWAY]) & ~at_home


@inline
def _weigh_groups(cells: Cells, space: Workspace) -> None:
    """Close the gaps that ended particles have left, and add up the weight in each group."""
    particles, size, number = space.particles, int(space.scalars[SIZE]), 0
    while number < size:
        particle = particles[number]
        for group in (int(particle[BAND]), _kind(cells, particle)):
            space.mass[group], space.partner[0, group], space.partner[1, group] = 0, -1, -1
        if particle[WEIGHT] > 0:
            number += 1
        else:
            size -= 1
            copy(particles[size], particle)
    for number in range(size):
        space.mass[int(particles[number, BAND])] += particles[number, WEIGHT]
        space.mass[_kind(cells, particles[number])] += particles[number, WEIGHT]
    space.scalars[SIZE] = size


@inline
def _resample(cells: Cells, per_group: int, barrier: float, space: Workspace, bits: Bits) -> Bits:
    _weigh_groups(cells, space)
    particles, size = space.particles, int(space.scalars[SIZE])
    room, living = len(particles) // GROWTH_ROOM, size
    for number in range(size):
        particle = particles[number]
        band, kind, weight = int(particle[BAND]), _kind(cells, particle), particle[WEIGHT]
        aim = max(1 / (per_group * (1 / space.mass[band] + 1 / space.mass[kind] + BULK)), LIGHTEST)
        waits = int(particle[CLOCK] >= barrier)
        if weight > _SPLIT_ABOVE * aim and not waits:
            copies = max(min(round(weight / aim), room - living), 1)
            particle[WEIGHT] = weight / copies
            for _ in range(copies - 1):
                copy(particle, particles[living])
                living += 1
        elif weight < _MERGE_BELOW * aim:
            group = band if space.mass[band] <= space.mass[kind] else kind
            bits = _merge(particles, number, space.partner[waits], group, aim, bits)
    space.scalars[SIZE] = living
    return bits


GROWTH_ROOM = 12
"""Splitting fills at most 1 in so many places of the buffer. The rest is for forks until the next."""


@inline
def _merge(particles: Array, number: int, partner: Integers, group: int, aim: float, bits: Bits) -> Bits:
    """Merge a light particle with the one that waits in its group, or else let it wait for the next."""
    other, weight = partner[group], particles[number, WEIGHT]
    bits, draw = uniform(bits)
    if other >= 0:
        together = weight + particles[other, WEIGHT]
        if draw * together > weight:
            number, other = other, number
        particles[number, WEIGHT], particles[other, WEIGHT] = together, 0
        weight = together
    elif weight < _MERGE_BELOW * LIGHTEST:  # alone in its group and of no account: Russian roulette
        weight = particles[number, WEIGHT] = LIGHTEST if draw * LIGHTEST <= weight else 0.0
    partner[group] = number if 0 < weight < _MERGE_BELOW * aim else -1
    return bits


@inline
def _at_barrier(course: Course, cells: Cells, stage: int, space: Workspace, sums: Sums) -> None:
    _weigh_groups(cells, space)
    particles, scalars = space.particles, space.scalars
    size, row = int(scalars[SIZE]), course.snapshot_rows[stage]
    if row >= 0:
        for number in range(size):
            particle = particles[number]
            _credit(
                cells, particle, particle[WEIGHT], sums, row, _class_of_mass(cells, particle, space, sums)
            )
    if stage == course.home_barrier and size:
        band, kind = int(particles[0, BAND]), _kind(cells, particles[0])
        for number in range(size):
            own_band, own_kind = int(particles[number, BAND]), _kind(cells, particles[number])
            band = own_band if space.mass[own_band] > space.mass[band] else band
            kind = own_kind if space.mass[own_kind] > space.mass[kind] else kind
        scalars[_HOME_BAND], scalars[_HOME_KIND] = band, kind
        for number in range(size):
            particles[number, AWAY] = AWAY_FROM_BAND | AWAY_FROM_KIND
            _come_home(particles[number], _kind(cells, particles[number]), space)
