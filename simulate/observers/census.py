"""The sums of `Tallies` over several long runs of a tabulated model, added up as a cohort moves.

Writing a log and reading it back would take as long as drawing it.
"""

from typing import Any, NamedTuple

import numpy as np

from ...scenarios import Array
from ..engines.cohort import Cohort, Walk, next_jump, take_jump
from ..engines.trace import ADMITTED, LOST, STARTS_SHIFT
from ..kernels import Integers
from ..kernels.jit import inline, kernel, rarely, subroutine
from ..kernels.streams import DRAWS, redraw
from .state_cells import CellTable, Grid, band_offset
from .tallies import ARRIVALS, LOSSES, TIME, WAITED, count_waits, credit

RUNS_ABREAST = 8
"""So many keep the processor busy."""
_ROUNDS_A_DRAW = DRAWS // RUNS_ABREAST
_STEPS_A_CALL = 2**19
"""Of each run. Between calls Ctrl-C gets through."""
_LOW_STATES = 2**11
_SPARE_PLACES = 520
"""In a line. A round number would make all lines compete for the same few places in the cache."""

_RUN = np.dtype(
    [(name, "u8") for name in ("first_cell", "low", "admitted", "served", "counted", "lost")]
    + [("level", "i8"), ("clock", "f8")]
)
"""`low` is where a run's part of `_Times.low` begins. `admitted` and `served` are places in `_Lines`, and
`counted` is where `admitted` stood when the counts were last brought up to date."""


class _Times(NamedTuple):
    """The time at each low level and phase takes one addition, and is sorted into the cells later."""

    grid: Grid
    phase_cell: np.ndarray
    """For each cell of the jump tables."""
    phases: int
    low_levels: int
    low: Array


class _Lines(NamedTuple):
    """When customers came and when they began service. Each run has `room` places, one run after another."""

    came: Array
    began: Array
    room: int
    limits: Array


class Census:
    """Follows the paths of `cohort`, which are at most `RUNS_ABREAST`. The arguments are as for `Tallies`."""

    def __init__(self, cohort: Cohort, table: CellTable, limits: list[float] | None) -> None:
        self._walk, self._table, runs = cohort.walk, table, len(cohort.paths)
        phases = int(table.grid.strides[0])
        phase_cell = np.repeat(table.grid.phase_cell.astype(np.uint32), 1 << cohort.walk.jumps.shift)
        low_levels = _LOW_STATES // phases
        places = low_levels * phases + 8
        self._times = _Times(table.grid, phase_cell, phases, low_levels, np.zeros(runs * places))
        self._runs = np.zeros(runs, _RUN)
        self._runs["first_cell"], self._runs["level"] = cohort.paths["first_cell"], cohort.paths["level"]
        self._runs["low"] = places * np.arange(runs)
        self._lines, self._columns = None, WAITED + 1 + len(limits or ())
        if limits is not None:
            self._runs["admitted"] = cohort.waiting(cohort.paths)
            came = np.zeros(int(self._runs["admitted"].max()))
            self._lines = self._with_more_room(_Lines(came, came, 0, np.array(limits, float)))

    def observe(self, head_starts: Integers, segments: int, length: int) -> tuple[Array, Array]:
        """The counts and the integrals, as from `Tallies`, for each run and segment.

        Segments have `length` steps, but the first of each run has its `head_starts`, which must descend.
        """
        runs, table = len(self._runs), self._table
        counts = np.zeros((segments, runs, self._columns))
        features = np.zeros((segments, runs, table.cells, table.features))
        for moving, steps in enumerate(-np.diff(head_starts, append=0), 1):
            self._advance(moving, int(steps), counts[0], features[0])
        for segment in range(1, segments):
            self._advance(runs, length, counts[segment], features[segment])
        counts[:, :, TIME] = features[:, :, :, 0].sum(axis=2)
        integrals = (table.matrix @ features.reshape(segments * runs, -1).T).T.reshape(segments, runs, -1)
        return counts.swapaxes(0, 1), integrals.swapaxes(0, 1)

    def _advance(self, moving: int, steps: int, counts: Array, features: Array) -> None:
        while steps:
            arguments = min(steps, _STEPS_A_CALL), self._times, self._lines, counts, features
            taken, has_room = _advance(self._walk, self._runs[:moving], *arguments)
            steps -= taken
            if self._lines and not has_room:
                self._lines = self._with_more_room(self._lines)

    def _with_more_room(self, lines: _Lines) -> _Lines:
        runs = self._runs
        room = 2 * int((runs["admitted"] - runs["served"]).max()) + max(2 * lines.room, _SPARE_PLACES)
        came = np.zeros((len(runs), room))
        for number, run in enumerate(runs):
            waiting = lines.came[run["served"] : run["admitted"]]
            came[number, : len(waiting)] = waiting
            run["served"], run["admitted"] = number * room, number * room + len(waiting)
            run["counted"] = run["admitted"]
        return _Lines(came.ravel(), np.zeros(came.size), room, lines.limits)


@kernel
def _advance(
    walk: Walk,
    runs: np.ndarray,
    steps: int,
    times: _Times,
    lines: _Lines | None,
    counts: Array,
    features: Array,
) -> tuple[int, bool]:
    """Move each run by `steps`, or until a line needs more room. Returns the steps, and whether none does."""
    taken, timed, has_room = 0, lines is not None, True
    while taken < steps and has_room:
        rounds, draw = min(steps - taken, _ROUNDS_A_DRAW), np.uint64(0)
        redraw(walk.draws, rounds * len(runs), timed)
        for _ in range(rounds):
            for number in range(np.uint64(len(runs))):
                run = runs[number]
                cell, held = next_jump(walk, run, draw, timed)
                draw += np.uint64(1)
                phase = times.phase_cell[run.first_cell]
                if rarely(run.level >= times.low_levels):
                    state_cell = np.uint64(band_offset(times.grid, 0, run.level) + phase)
                    credit(features, np.int64(number), state_cell, run.level, held)
                else:
                    times.low[run.low + np.uint64(run.level * times.phases + phase)] += held
                event = take_jump(walk, run, cell)
                if lines is not None:
                    run.clock += held
                    _join_and_start(run, lines, np.uint64(event >> STARTS_SHIFT))
                run.admitted += np.uint64((event & ADMITTED) != 0)
                if rarely((event & LOST) != 0):
                    run.lost += np.uint64(1)
        taken += rounds
        if lines is not None:
            for number in range(len(runs)):
                if np.int64(runs[number].admitted) + _ROUNDS_A_DRAW >= (number + 1) * lines.room:
                    has_room &= _close_up(runs[number], lines, number, counts)
    for number in range(len(runs)):
        run = runs[number]
        if lines is not None:
            has_room &= _close_up(run, lines, number, counts)
        counts[number, ARRIVALS] += run.admitted - run.counted + run.lost
        counts[number, LOSSES] += run.lost
        run.counted, run.lost = run.admitted, 0
    _sort_into_cells(runs, times, features)
    return taken, has_room


@inline
def _join_and_start(run: Any, lines: _Lines, starts: np.uint64) -> None:
    # Write first and count after: a branch on the event would be mispredicted half the time.
    served = run.served
    lines.came[run.admitted] = lines.began[served] = run.clock
    if rarely(starts > 1):
        for customer in range(served, served + starts):
            lines.began[customer] = run.clock
    run.served = served + starts


@subroutine
def _close_up(run: Any, lines: _Lines, number: int, counts: Array) -> bool:
    """Count the waits that have ended, and move the line to the front of its room. False if it fills half."""
    first = np.uint64(number * lines.room)
    count_waits(lines.came, lines.began, first, run.served, lines.limits, counts[number])
    counts[number, ARRIVALS] += run.admitted - run.counted
    waiting = run.admitted - run.served
    for place in range(waiting):
        lines.came[first + place] = lines.came[run.served + place] - run.clock
    run.served, run.clock = first, 0.0
    run.admitted = run.counted = first + waiting
    return 2 * int(waiting) < lines.room


@inline
def _sort_into_cells(runs: np.ndarray, times: _Times, features: Array) -> None:
    for number in range(len(runs)):
        place = np.int64(runs[number].low)
        for level in range(times.low_levels):
            for phase in range(times.phases):
                if times.low[place] > 0:
                    state_cell = np.uint64(band_offset(times.grid, 0, level) + phase)
                    credit(features, number, state_cell, level, times.low[place])
                    times.low[place] = 0.0
                place += 1
