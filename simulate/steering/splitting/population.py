"""Set up an ensemble for some functions of the state, and run independent replicates of it."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ....scenarios import Array, Model, Start
from ...engines.engine import CompiledEngine
from ...engines.particles import LEVEL, STATE, WEIGHT
from ...experiments.mixing import rule_changes
from ...kernels import Integers
from ...kernels.random_bits import seed_words
from ...observers.state_cells import CellTable, Terms, breakpoints, make_grid
from ..experiment import describe_unseen
from .ensemble import DONE, INVALID, culprit, run_ensemble
from .resampling import BULK, GROWTH_ROOM, LIGHTEST
from .workspace import AWAY, ENDED, SCALARS, SIZE, WAITING, WORK, Cells, Course, Sums, Workspace

AUDIT_CLASSES = 17
"""Down to 4**-16: no plain run has so many paths or events that it sees what is rarer."""
_FINENESS = {1: 12, 2: 3, 3: 1}
"""By dimension: a band is this many times narrower than its distance from the nearest level of interest."""
_OUTER_FINENESS = 3
"""Above the last such level there is nothing to resolve, only to audit."""
_MOST_BANDS = 2**18
_HIGHEST_LEVEL = 2**40
_MOST_OCCUPIED = 2048
"""The buffer has room for so many groups at once. Its pages take no memory until they are used."""
_STRAGGLER = 100
"""A particle counts as a straggler only if it is so many times heavier than the lightest."""


class Replicates(NamedTuple):
    """The sums of independent runs of an ensemble."""

    functions: Array
    """Shape (replicates, rows, classes, functions)."""
    counts: Array
    """Shape (replicates, rows, classes, tallies)."""
    survivors: list[Array]
    """The particles that are left at the end of each."""
    entries: Array
    """Each group's entries, on average."""
    events: int


def band_edges(landmarks: Iterable[int], fineness: int, outermost: int) -> list[int]:
    """Bands that widen with their distance from the `landmarks`, up to the one that begins at `outermost`.

    A probability that is worth resolving falls by at most 28 powers of e between two landmarks, however far
    apart they are. So it falls by only a few across such a band.
    """
    marks = sorted({0, *landmarks})
    edges = {*marks, outermost}
    for low, high in pairwise(marks):
        for distance in _distances((high - low) // 2, fineness):
            edges |= {low + distance, high - distance}
    beyond = _distances(outermost - marks[-1], min(fineness, _OUTER_FINENESS))
    return sorted(edges.union(marks[-1] + distance for distance in beyond))


def _distances(furthest: int, fineness: int) -> Iterator[int]:
    distance = 1
    while distance <= furthest:
        yield distance
        distance += max(1, distance // fineness)


class Population:
    """An ensemble that observes `columns`, with fine bands near `levels` and where the rules change."""

    def __init__(
        self, model: Model, engine: CompiledEngine, columns: Sequence[Terms], levels: Array, stationary: bool
    ) -> None:
        self.engine, self.table = engine, CellTable(model, engine.phase_of, columns)
        fineness, self.edges = _FINENESS.get(model.dimensions, 1), []
        for m in range(model.dimensions):
            marks = {*rule_changes(model), *breakpoints(columns, m), *levels[:, m].astype(int).tolist()}
            # Further up the rules are the same, and a long run would only take longer to fill the bands.
            outermost = max(marks) + 2 * fineness + 2 if stationary else max(2 * max(marks), _HIGHEST_LEVEL)
            edges = band_edges(marks, fineness, outermost)
            most = max(int(_MOST_BANDS ** (1 / model.dimensions)), 2)
            self.edges.append(edges[:most] if model.dimensions > 1 else edges)
        self._shape = tuple(map(len, self.edges))
        corners = np.indices(self._shape).reshape(len(self._shape), -1).T
        outer = np.tile((corners == np.array(self._shape) - 1).any(axis=1), 2)
        bands = make_grid(self.edges, np.zeros_like(engine.phase_of), 1)
        self.cells = Cells(self.table.grid, bands, outer, engine.kind_of, int(engine.kind_of.max()) + 1)
        self._groups, self._endless = len(outer) + 2 * self.cells.kinds, model.top is None

    def run(
        self,
        course: Course,
        starts: Sequence[Start],
        replicates: int,
        per_group: int,
        classes: int,
        most_events: float,
        rng: np.random.Generator,
    ) -> tuple[Replicates | None, int]:
        """Replicates from `starts` in turn, or None if the events ran out, and the events spent."""
        rows, table = 1 + max(course.integral_rows.max(), course.snapshot_rows.max()), self.table
        initial = [self.engine.particles(start) for start in starts]
        groups = min(self._groups, _MOST_OCCUPIED) + BULK
        capacity = GROWTH_ROOM * (3 * per_group * groups + max(map(len, initial)))
        particles, scalars = np.empty((capacity, initial[0].shape[1])), np.zeros(SCALARS)
        partner, dynamics = np.zeros((2, self._groups), np.int64), self.engine.dynamics
        functions, counts, survivors, entries = [], [], [], np.zeros(self._groups)
        for number in range(replicates):
            first = initial[number % len(initial)]
            particles[: len(first)], scalars[SIZE] = first, len(first)
            particles[: len(first), WAITING] = first[:, LEVEL]
            space = Workspace(particles, np.zeros(self._groups), np.zeros(self._groups), partner, scalars)
            sums = Sums(
                np.zeros((rows, classes, table.cells, table.features)), np.zeros((rows, classes, ENDED + 1))
            )
            status = run_ensemble(
                dynamics, course, self.cells, per_group, float(most_events), space, sums, seed_words(rng)
            )
            if status == INVALID:
                raise self.engine.failure(culprit(space))
            if status != DONE:
                return None, int(scalars[WORK])
            by_function = table.matrix @ sums.features.reshape(rows * classes, -1).T
            functions.append(by_function.T.reshape(rows, classes, -1))
            counts.append(sums.counts)
            left = particles[: int(scalars[SIZE])]
            survivors.append(left[(left[:, WEIGHT] > 0) & (course.home_barrier >= 0)])
            entries += space.entries / replicates
        events = int(scalars[WORK])
        return Replicates(np.array(functions), np.array(counts), survivors, entries, events), events

    def describe_rare(self, entries: Array, rarity: float) -> str:
        """The levels and phases that were reached, but entered less often than `rarity`."""
        count = len(self.cells.outermost)
        by_band, by_kind = entries[: count // 2], entries[count : count + self.cells.kinds]
        bands, kinds = np.flatnonzero(by_band), np.flatnonzero(by_kind)
        parts = [self.engine.describe_kind(int(kind)) for kind in kinds[by_kind[kinds] < rarity][-1:]]
        return ", and ".join(filter(None, [*parts, self._describe_bands(bands, by_band[bands] >= rarity)]))

    def stragglers(self, replicates: Replicates) -> str | None:
        """Where particles are that have not been home since the home was chosen, or None if none is."""
        left = np.vstack(replicates.survivors)
        away = left[(left[:, AWAY] > 0) & (left[:, WEIGHT] > _STRAGGLER * LIGHTEST)]
        if not len(away):
            return None
        heaviest = away[away[:, WEIGHT].argmax()]
        level = ":".join(f"{n:.0f}" for n in heaviest[LEVEL : LEVEL + len(self.edges)])
        phases = self.engine.describe_kind(int(self.engine.kind_of[int(heaviest[STATE])]))
        return f"the slow states around level {level}" + f" in {phases}" * (self.cells.kinds > 1)

    def reaches(self, replicates: Replicates, level: int) -> bool:
        """Whether any particle has entered the band of `level`, in the first coordinate."""
        entered = replicates.entries[: len(self.cells.outermost) // 2].reshape(self._shape[0], -1)
        return bool(entered[np.searchsorted(self.edges[0], level, "right") - 1].any())

    def _describe_bands(self, bands: Integers, seen: np.ndarray) -> str:
        parts = []
        for m, places in enumerate(np.unravel_index(bands, self._shape)):
            levels = np.array(self.edges[m])[places]
            if not np.isin(levels, levels[seen]).all():
                part = describe_unseen(levels, 0 * levels, seen, lambda _: "any phase", self._endless)
                parts.append(part + f" of coordinate {m + 1}" * (len(self.edges) > 1))
        return ", and ".join(parts)
