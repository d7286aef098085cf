"""What an ensemble works on: the fields of its particles, its course, its groups and its tallies."""

from typing import NamedTuple

from ....scenarios import Array
from ...engines.particles import (
    LEVEL,
    NOTES,
    STATE,
)
from ...engines.trace import Hit
from ...kernels import Booleans, Integers
from ...kernels.jit import inline
from ...observers.state_cells import Grid, band_offset
from ...observers.tallies import WAITED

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


SIZE, WORK, STEPS, HOME_BAND, HOME_KIND, CULPRIT = range(6)
"""The `scalars`. WORK counts events, and `STEPS` the same times their weights."""
SCALARS = 6


@inline
def cell_of(grid: Grid, particle: Array) -> int:
    cell = grid.phase_cell[int(particle[STATE])]
    for m in range(len(grid.strides)):
        cell += band_offset(grid, m, int(particle[LEVEL + m]))
    return cell


@inline
def kind_group(cells: Cells, particle: Array) -> int:
    """The group of the particle's kind."""
    return len(cells.outermost) + cells.kind_of[int(particle[STATE])] + cells.kinds * (particle[AHEAD] > 0)
