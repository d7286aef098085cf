"""Split the heavy particles of an ensemble and merge the light ones, which leaves every sum unbiased."""

from ....scenarios import Array
from ...engines.particles import (
    CLOCK,
    WEIGHT,
    copy,
)
from ...kernels import Integers
from ...kernels.jit import inline
from ...kernels.random_bits import Bits, uniform
from .workspace import BAND, SIZE, Cells, Workspace, kind_group

LIGHTEST = 1e-17
"""No particle is split below this weight, which leaves room to resolve a probability of 1e-12."""

BULK = 12
"""So many groups' worth of particles are spread by weight alone, since a mean's noise is with the mass."""
_SPLIT_ABOVE, _MERGE_BELOW = 1.6, 0.6
"""Times the weight aimed at. With the two nearer together, particles would be split only to be merged."""
GROWTH_ROOM = 12
"""Splitting fills at most 1 in so many places of the buffer. The rest is for forks until the next."""


@inline
def weigh_groups(cells: Cells, space: Workspace) -> None:
    """Close the gaps that ended particles have left, and add up the weight in each group."""
    particles, size, number = space.particles, int(space.scalars[SIZE]), 0
    while number < size:
        particle = particles[number]
        for group in (int(particle[BAND]), kind_group(cells, particle)):
            space.mass[group], space.partner[0, group], space.partner[1, group] = 0, -1, -1
        if particle[WEIGHT] > 0:
            number += 1
        else:
            size -= 1
            copy(particles[size], particle)
    for number in range(size):
        space.mass[int(particles[number, BAND])] += particles[number, WEIGHT]
        space.mass[kind_group(cells, particles[number])] += particles[number, WEIGHT]
    space.scalars[SIZE] = size


@inline
def resample(cells: Cells, per_group: int, barrier: float, space: Workspace, bits: Bits) -> Bits:
    weigh_groups(cells, space)
    particles, size = space.particles, int(space.scalars[SIZE])
    room, living = len(particles) // GROWTH_ROOM, size
    for number in range(size):
        particle = particles[number]
        band, kind, weight = int(particle[BAND]), kind_group(cells, particle), particle[WEIGHT]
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
