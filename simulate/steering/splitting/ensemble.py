"""The weighted ensemble of Huber and Kim: a population of particles that is kept spread over the model.

The levels are cut into *bands*. After every few steps, heavy particles are split and light ones merged, so
that each band, and each kind of phase, holds about as many particles however unlikely it is. A merger keeps
one of two particles, with a chance in proportion to its weight, and gives it both weights. So every weighted
sum stays unbiased. At a *barrier* all particles wait for one another.
"""

from typing import Any

import numpy as np

from ....scenarios import Array
from ...engines import choice  # noqa: F401 (the kernel holds every engine's code, and must follow its edits)
from ...engines.events import hazard_queue  # noqa: F401
from ...engines.particles import (
    CLOCK,
    DUE,
    FAILED,
    WEIGHT,
)
from ...kernels.jit import inline, kernel
from ...kernels.random_bits import Words, load, store
from .resampling import resample, weigh_groups
from .stepping import class_of_mass, come_home, count_event, credit, particle_is_hit, step
from .workspace import (
    AWAY,
    AWAY_FROM_BAND,
    AWAY_FROM_KIND,
    BAND,
    CULPRIT,
    HOME_BAND,
    HOME_KIND,
    LAST_BAND,
    SIZE,
    STEPS,
    WORK,
    Cells,
    Course,
    Sums,
    Workspace,
    cell_of,
    kind_group,
)

DONE, OUT_OF_EVENTS, INVALID = range(3)
_STEPS_A_ROUND = 2


def culprit(space: Workspace) -> Array:
    """The particle at which the model proved `INVALID`."""
    return space.particles[int(space.scalars[CULPRIT])]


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
    scalars[STEPS], scalars[HOME_BAND], scalars[HOME_KIND] = 1.0, -1, -1
    for number in range(int(scalars[SIZE])):
        particle = particles[number]
        particle[BAND] = particle[LAST_BAND] = cell_of(cells.bands, particle)
        space.entries[int(particle[BAND])] += particle[WEIGHT]
        space.entries[kind_group(cells, particle)] += particle[WEIGHT]
        count_event(course, particle, sums, 0, 0)
        if course.hits == 1 and particle_is_hit(course, particle):
            particle[WEIGHT] = 0

    for stage in range(len(course.barriers)):
        barrier, movers = course.barriers[stage], 1
        while movers:
            bits = resample(cells, per_group, barrier, space, bits)
            size, movers = int(scalars[SIZE]), 0
            for number in range(size):
                movers += is_moving(particles[number], barrier)
            # A few stragglers take many steps each, so that a pass over all particles is worth its time.
            steps = max(_STEPS_A_ROUND, size // max(movers, 1))
            for number in range(size):
                for _ in range(steps):
                    if not is_moving(particles[number], barrier):
                        break
                    bits = step(dynamics, course, cells, stage, number, space, sums, bits)
                    if particles[number, DUE] == FAILED:
                        scalars[CULPRIT] = number
                        return INVALID
                    scalars[WORK] += 1
            if scalars[WORK] > most_events:
                return OUT_OF_EVENTS
        if stage == course.home_barrier or (course.snapshot_rows[stage] >= 0 and barrier < np.inf):
            _at_barrier(course, cells, stage, space, sums)
    store(bits, words)
    return DONE


@inline
def is_moving(particle: Array, barrier: float) -> bool:
    return particle[WEIGHT] > 0 and particle[CLOCK] < barrier


@inline
def _at_barrier(course: Course, cells: Cells, stage: int, space: Workspace, sums: Sums) -> None:
    weigh_groups(cells, space)
    particles, scalars = space.particles, space.scalars
    size, row = int(scalars[SIZE]), course.snapshot_rows[stage]
    if row >= 0:
        for number in range(size):
            particle = particles[number]
            credit(cells, particle, particle[WEIGHT], sums, row, class_of_mass(cells, particle, space, sums))
    if stage == course.home_barrier and size:
        band, kind = int(particles[0, BAND]), kind_group(cells, particles[0])
        for number in range(size):
            own_band, own_kind = int(particles[number, BAND]), kind_group(cells, particles[number])
            band = own_band if space.mass[own_band] > space.mass[band] else band
            kind = own_kind if space.mass[own_kind] > space.mass[kind] else kind
        scalars[HOME_BAND], scalars[HOME_KIND] = band, kind
        for number in range(size):
            particles[number, AWAY] = AWAY_FROM_BAND | AWAY_FROM_KIND
            come_home(particles[number], kind_group(cells, particles[number]), space)
