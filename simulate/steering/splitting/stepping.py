"""Move one particle of an ensemble by one event, and tally what it does."""

from typing import Any

import numpy as np

from ....scenarios import Array
from ...engines.particles import (
    CLOCK,
    DUE,
    EVENT,
    FAILED,
    LEVEL,
    STATE,
    UNDRAWN,
    WEIGHT,
    copy,
    fire_event,
    schedule_event,
)
from ...engines.trace import ADMITTED, ARRIVAL, LOST, STARTS_SHIFT, is_hit
from ...kernels.jit import inline
from ...kernels.random_bits import Bits, uniform
from ...observers.tallies import ARRIVALS, LOSSES, SERVED, TIME, WAITED
from .workspace import (
    AHEAD,
    AWAY,
    AWAY_FROM_BAND,
    AWAY_FROM_KIND,
    BAND,
    ENDED,
    HITS,
    HOME_BAND,
    HOME_KIND,
    LAST_BAND,
    SIZE,
    STEPS,
    WAITING,
    Cells,
    Course,
    Sums,
    Workspace,
    cell_of,
    kind_group,
)


@inline
def step(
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
    credit(cells, particle, amount, sums, row, rarity)
    sums.counts[row, rarity, WAITED] += amount * (particle[AHEAD] > 0 if course.drain else particle[WAITING])
    particle[CLOCK] = until
    if particle[DUE] > barrier:
        if particle[DUE] == np.inf:
            particle[DUE] = UNDRAWN
        return bits

    fork, before = particles[int(scalars[SIZE])], particles[len(particles) - 1]
    kind = kind_group(cells, particle)
    if course.hits:
        copy(particle, before)
    fork[WEIGHT], particle[DUE] = 0, UNDRAWN
    scalars[STEPS] += particle[WEIGHT]
    bits = fire_event(dynamics, particle, fork, bits)
    forked = fork[WEIGHT] > 0
    scalars[SIZE] += forked
    for taken in range(1 + forked):
        moved = fork if taken else particle
        count_event(course, moved, sums, row, rarity)
        if course.hits and moved[AHEAD] == 0 and particle_is_hit(course, moved):
            bits = _count_hit(course, cells, stage, before, moved, space, sums, rarity, bits)
        _note_entry(cells, moved, kind, space)
    return bits


@inline
def particle_is_hit(course: Course, particle: Array) -> bool:
    return is_hit(course.hit, int(particle[LEVEL]), int(particle[STATE]), int(particle[EVENT]))


@inline
def _rarity_class(sums: Sums, rarity: float) -> int:
    return min(int(-0.5 * np.log2(min(max(rarity, 1e-300), 1.0))), sums.counts.shape[1] - 1)


@inline
def _class_of_entries(course: Course, cells: Cells, particle: Array, space: Workspace, sums: Sums) -> int:
    """By how often a plain run would have entered the particle's band and kind."""
    if sums.counts.shape[1] == 1:
        return 0
    band = int(particle[BAND])
    entries = min(space.entries[band], space.entries[kind_group(cells, particle)])
    if course.stationary:
        if cells.outermost[band]:  # the stays that count there may be as long as the whole course
            entries = min(entries, max(space.mass[band], particle[WEIGHT]))
        entries = (
            max(entries, min(space.mass[band], space.mass[kind_group(cells, particle)]))
            / space.scalars[STEPS]
        )
    return _rarity_class(sums, entries)


@inline
def class_of_mass(cells: Cells, particle: Array, space: Workspace, sums: Sums) -> int:
    """By the chance that a plain path is in the particle's band and kind now."""
    mass = min(space.mass[int(particle[BAND])], space.mass[kind_group(cells, particle)])
    return _rarity_class(sums, max(mass, particle[WEIGHT]))


@inline
def credit(cells: Cells, particle: Array, amount: float, sums: Sums, row: int, rarity: int) -> None:
    features, cell, level = sums.features, cell_of(cells.measured, particle), particle[LEVEL]
    sums.counts[row, rarity, TIME] += amount
    features[row, rarity, cell, 0] += amount
    for m in range(len(cells.measured.strides)):
        features[row, rarity, cell, 1 + m] += amount * particle[LEVEL + m]
    features[row, rarity, cell, features.shape[3] - 1] += amount * level * level


@inline
def count_event(course: Course, particle: Array, sums: Sums, row: int, rarity: int) -> None:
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
        credit(
            cells,
            before,
            weight,
            sums,
            course.snapshot_rows[stage],
            class_of_mass(cells, before, space, sums),
        )
    if course.drain and int(particle[EVENT]) & ADMITTED:
        sums.counts[row, rarity, SERVED] += weight
        particle[AHEAD] = particle[WAITING]
    if particle[AHEAD] == 0:
        particle[WEIGHT] = 0
    return bits


@inline
def _note_entry(cells: Cells, particle: Array, kind_before: int, space: Workspace) -> None:
    band, kind = cell_of(cells.bands, particle), kind_group(cells, particle)
    if particle[AHEAD] > 0:
        band += len(cells.outermost) // 2
    if band != particle[BAND]:
        if band != particle[LAST_BAND]:  # to waver at one border is not to enter again
            space.entries[band] += particle[WEIGHT]
        particle[BAND], particle[LAST_BAND] = band, particle[BAND]
    if kind != kind_before:
        space.entries[kind] += particle[WEIGHT]
    if particle[AWAY]:
        come_home(particle, kind, space)


@inline
def come_home(particle: Array, kind: int, space: Workspace) -> None:
    at_home = AWAY_FROM_BAND * (particle[BAND] == space.scalars[HOME_BAND])
    at_home |= AWAY_FROM_KIND * (kind == space.scalars[HOME_KIND])
    particle[AWAY] = int(particle[AWAY]) & ~at_home
