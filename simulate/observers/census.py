"""The sums of `Tallies` over several long runs of a tabulated model, added up as they move abreast.

Writing a log and reading it back would take longer than drawing it. Here each run has a window of levels, and
adds each holding time to its place in that window. The places are sorted into cells when a segment ends.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...scenarios import Array, Start
from ..engines.tables.engine import TabulatedEngine
from ..engines.trace import STARTS_SHIFT
from ..kernels import Integers
from ..kernels.jit import inline, kernel, rarely
from ..kernels.jumps import Jumps, jump_by
from ..kernels.streams import DRAWS, new_draws, redraw
from .state_cells import CellTable
from .tallies import ARRIVALS, LOSSES, TIME, WAITED, count_waits

RUNS_ABREAST = 8
"""So many keep the processor busy."""
_ROUNDS = DRAWS // RUNS_ABREAST
"""The steps of each run between two looks at whether it nears the end of its window or of its line."""
_STEPS_A_CALL = 2**19
"""Of each run. Between calls Ctrl-C gets through."""
_FIRST_WINDOW, _WIDEST_WINDOW = 3, 24
"""In the distances that a run can go between two looks."""
_MOST_PLACES = 2**17
_FIRST_LINE = 520
"""A round number would make all lines compete for the same few places in the processor's cache."""

_PLACE = np.dtype([("time", "f8"), ("first_cell", "u8")])
_RUN = np.dtype(
    [(name, "u8") for name in ("place", "lowest", "highest", "admitted", "served", "lost", "counted")]
    + [("clock", "f8")]
)
"""Between `lowest` and `highest` a run is safely within its window. `admitted` and `served` are places in
`_Lines`, and `counted` is where `admitted` stood when the counts were last brought up to date."""


class _Lines(NamedTuple):
    """When customers came and when they began service. Each run has `room` places, one run after another."""

    came: Array
    began: Array
    room: int
    limits: Array


def takes_census(engine: TabulatedEngine) -> bool:
    """Whether the windows of this engine are small enough."""
    windows = engine.windows
    return _WIDEST_WINDOW * _ROUNDS * windows.longest_jump * windows.width <= _MOST_PLACES


class Census:
    """One run from each of `starts`, which are at most `RUNS_ABREAST`. The rest is as for `Tallies`."""

    def __init__(
        self,
        engine: TabulatedEngine,
        starts: Sequence[Start],
        table: CellTable,
        limits: list[float] | None,
        rng: np.random.Generator,
    ) -> None:
        self._windows, self._table, self._draws = engine.windows, table, new_draws(rng)
        self._runs, self._columns = np.zeros(len(starts), _RUN), WAITED + 1 + len(limits or ())
        initial = [engine.initial[start] for start in starts]
        self._margin = _ROUNDS * self._windows.longest_jump * self._windows.width
        places = [self._windows.place(one.level, one.draw_states(1, rng)[0]) for one in initial]
        self._open_windows(np.array(places), _FIRST_WINDOW * self._margin)
        self._lines = None
        if limits is not None:
            self._runs["admitted"] = [one.level - (one.event >> STARTS_SHIFT) for one in initial]
            came = np.zeros(int(self._runs["admitted"].max()))
            self._lengthen_lines(_Lines(came, came, 0, np.array(limits, float)))

    def observe(self, first_segments: Integers, segments: int, length: int) -> tuple[Array, Array]:
        """The counts and the integrals, as from `Tallies`, for each run and segment.

        Segments have `length` steps, but for each run's first. The `first_segments` must descend.
        """
        runs, table = len(self._runs), self._table
        counts = np.zeros((segments, runs, self._columns))
        features = np.zeros((segments, runs, table.cells, table.features))
        for segment, sums in enumerate(zip(counts, features, strict=True)):
            stretches = [(runs, length)] if segment else enumerate(-np.diff(first_segments, append=0), 1)
            for moving, steps in stretches:
                self._advance(moving, int(steps), *sums)
            self._empty_windows(sums[1])
        counts[:, :, TIME] = features[:, :, :, 0].sum(axis=2)
        integrals = (table.matrix @ features.reshape(segments * runs, -1).T).T.reshape(segments, runs, -1)
        return counts.swapaxes(0, 1), integrals.swapaxes(0, 1)

    def _advance(self, moving: int, steps: int, counts: Array, features: Array) -> None:
        while steps:
            arguments = self._draws, self._runs[:moving], self._places, self._lines, counts
            taken, in_windows, has_room = _advance(self._windows.jumps, min(steps, _STEPS_A_CALL), *arguments)
            steps -= taken
            if not in_windows:
                self._empty_windows(features)
                size = min(2 * self._size, _WIDEST_WINDOW * self._margin)
                self._open_windows(self._runs["place"].astype(np.int64) + self._offsets, size)
            if self._lines and not has_room:
                self._lengthen_lines(self._lines)

    def _open_windows(self, places: Integers, size: int) -> None:
        """Give each run a window of `size` places around its own, which counts from level 0."""
        runs, firsts, width = self._runs, size * np.arange(len(places)), self._windows.width
        bottoms = np.maximum(places - size // 2, 0) // width
        self._size, self._offsets = size, bottoms * width - firsts
        self._states = self._windows.states(bottoms[:, None] + np.arange(size // width)).ravel()
        self._places = np.zeros(len(self._states), _PLACE)
        self._places["first_cell"] = self._states << self._windows.jumps.shift
        margin = self._margin + width
        runs["place"], runs["lowest"] = places - self._offsets, firsts + margin * (bottoms > 0)
        runs["highest"] = firsts + size - margin

    def _empty_windows(self, features: Array) -> None:
        times = self._places["time"]
        visited = np.flatnonzero(times > 0)
        runs = visited // self._size
        levels = (visited + self._offsets[runs]) // self._windows.width
        cells = self._table.cells_of(levels, self._states[visited])
        np.add.at(features, (runs, cells), times[visited, None] * np.vander(levels * 1.0, 3, increasing=True))
        times[visited] = 0.0

    def _lengthen_lines(self, lines: _Lines) -> None:
        runs = self._runs
        room = 2 * int((runs["admitted"] - runs["served"]).max()) + max(2 * lines.room, _FIRST_LINE)
        came = np.zeros((len(runs), room))
        for number, run in enumerate(runs):
            waiting = lines.came[run["served"] : run["admitted"]]
            came[number, : len(waiting)] = waiting
            run["served"], run["admitted"] = number * room, number * room + len(waiting)
            run["counted"] = run["admitted"]
        self._lines = _Lines(came.ravel(), np.zeros(came.size), room, lines.limits)


@kernel
def _advance(
    jumps: Jumps,
    steps: int,
    draws: np.ndarray,
    runs: np.ndarray,
    places: np.ndarray,
    lines: _Lines | None,
    counts: Array,
) -> tuple[int, bool, bool]:
    """Move each run by up to `steps`. Returns the steps, and whether all windows and all lines still do."""
    taken, timed, in_windows, has_room, over = 0, lines is not None, True, True, False
    words, exponentials = draws[0].words, draws[0].exponentials
    while not over:
        rounds = min(steps - taken, _ROUNDS)
        redraw(draws, rounds * len(runs), timed)
        draw = np.uint64(0)
        for _ in range(rounds):
            for number in range(np.uint64(len(runs))):
                run = runs[number]
                place: Any = places[run.place]
                cell, held = jump_by(jumps, place.first_cell, words[draw], exponentials[draw], timed)
                jump, draw = jumps.cells[cell], draw + np.uint64(1)
                place.time += held
                run.place = np.int64(run.place) + jump.places
                if lines is not None:
                    # Write first and count after: a branch on the event would be mispredicted half the time.
                    clock, served, starts = run.clock + held, run.served, jump.starts
                    lines.came[run.admitted] = lines.began[served] = clock
                    while rarely(starts > 1):
                        served, starts = served + np.uint64(1), starts - np.uint64(1)
                        lines.began[served] = clock
                    run.clock, run.served = clock, served + starts
                run.admitted += jump.admitted
                run.lost += jump.lost
        taken += rounds
        for number in range(len(runs)):
            run = runs[number]
            in_windows &= run.lowest <= run.place < run.highest
            if lines is not None:
                has_room &= 2 * int(np.int64(run.admitted - run.served)) < lines.room
        over = taken == steps or not (in_windows and has_room)
        for number in range(len(runs)):
            _count(runs[number], number, lines, over, counts[number])
    return taken, in_windows, has_room


@inline
def _count(run: Any, number: int, lines: _Lines | None, over: bool, counts: Array) -> None:
    """If a run's line nears its end or the call is `over`, count its customers and close up the line."""
    if lines is not None:
        over |= int(np.int64(run.admitted)) + _ROUNDS >= (number + 1) * lines.room
    if not over:
        return
    counts[ARRIVALS] += run.admitted - run.counted + run.lost
    counts[LOSSES] += run.lost
    if lines is not None:
        first, waiting = np.uint64(number * lines.room), run.admitted - run.served
        count_waits(lines.came, lines.began, first, run.served, lines.limits, counts)
        for place in range(waiting):
            lines.came[first + place] = lines.came[run.served + place] - run.clock
        run.served, run.admitted, run.clock = first, first + waiting, 0.0
    run.counted, run.lost = run.admitted, 0
