"""Importance sampling of rare jumps, by forking.

A path that must not miss a jump of probability 1e-9 cannot wait for it. So it draws among the common jumps
only, and now and then *forks*: a copy takes a rare jump, and carries off a part of the path's weight. The
part is the jump's probability over the chance of that fork, which is its likelihood ratio. Weight is neither
made nor lost, and the expected weight that takes each jump is the model's.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...scenarios import Array
from . import Integers
from .jit import inline
from .jumps import Jumps, tabulate
from .random_bits import Bits, uniform

RARE = 0.1
"""A jump is rare if its probability is below this share of that of its state's average jump."""


class SteeredJumps(NamedTuple):
    """Jump tables with the rare jumps set apart. The cells are numbered as in the full tables."""

    common: Jumps
    """Alias tables of the common jumps, with the holding times of all jumps."""
    first_rare: Integers
    """State s has the rare jumps from `first_rare[s]` up to `first_rare[s + 1]`."""
    rare_cell: Integers
    rare_chance: Array
    rare_total: Array
    """For each state, the chance that its next jump is a rare one."""


def set_apart(weights: Sequence[Sequence[float]], jumps: Jumps) -> SteeredJumps:
    """Split `jumps`, which were tabulated from `weights`, into the common and the rare."""
    common_weights, counts, cells, chances, totals = [], [0], [], [], []
    for state, row in enumerate(weights):
        total = math.fsum(row)
        rare = [jump for jump, weight in enumerate(row) if weight < RARE * total / len(row)]
        common_weights.append([0.0 if jump in rare else weight for jump, weight in enumerate(row)])
        counts.append(len(rare))
        cells += [(state << jumps.shift) + jump for jump in rare]
        chances += [row[jump] / total for jump in rare]
        totals.append(math.fsum(row[jump] for jump in rare) / total)

    common = jumps
    if cells:
        common = tabulate(common_weights, jumps.discrete)
        for field in ("mean_holding", "holding_scale"):
            common.cells[field] = jumps.cells[field]
    return SteeredJumps(
        common, np.cumsum(counts), np.array(cells, np.int64), np.array(chances, float), np.array(totals)
    )


@inline
def whole_or_part(share: float, bits: Bits) -> tuple[Bits, float]:
    """Round a share above one half to 0 or 1 at random, so that a fork never leaves a mere shell behind."""
    if share <= 0.5:
        return bits, share
    bits, draw = uniform(bits)
    return bits, 1.0 if draw <= share else 0.0


@inline
def fork(jumps: SteeredJumps, state: int, boost: float, bits: Bits) -> tuple[Bits, np.uint64, float]:
    """The cell of a rare jump, and the share of the path's weight that takes it: 0 if there is no fork.

    A fork has the rare jumps' own chance plus `boost`, which they share equally.
    """
    first, end = jumps.first_rare[state], jumps.first_rare[state + 1]
    if first == end:
        return bits, np.uint64(0), 0.0
    bits, draw = uniform(bits)
    if draw > jumps.rare_total[state] + boost:
        return bits, np.uint64(0), 0.0
    extra, rare = boost / (end - first), first
    while rare < end - 1 and draw > jumps.rare_chance[rare] + extra:
        draw -= jumps.rare_chance[rare] + extra
        rare += 1
    bits, share = whole_or_part(jumps.rare_chance[rare] / (jumps.rare_chance[rare] + extra), bits)
    return bits, np.uint64(jumps.rare_cell[rare]), share
