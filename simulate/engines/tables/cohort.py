"""A *cohort*: many independent paths of a tabulated model, which move abreast and write no log.

Each step of a path must wait for the one before, and the processor idles meanwhile. Steps of different paths
can overlap. So a kernel goes round the paths that are under way, and moves each by one step.
"""

from typing import Any, NamedTuple

import numpy as np

from ....scenarios import Array
from ...kernels import Integers
from ...kernels.jit import inline, kernel, rarely
from ...kernels.jumps import Jumps, jump_by
from ...kernels.moves import Initial, Moves, follow_without_branch
from ...kernels.streams import DRAWS, new_draws, redraw
from ..trace import ADMITTED, ANY, STARTS_SHIFT, Hit, PathTooLongError, Trace

PATH = np.dtype(
    [
        ("first_cell", "u8"),
        ("level", "i8"),
        ("left", "f8"),
        ("clock", "f8"),
        ("last_cell", "u4"),
        ("number", "u4"),
    ]
)
"""A path's state, by its first cell in the jump tables; and what is `left` of the time or events to go."""


class Walk(NamedTuple):
    """All that a kernel needs to move the paths of a cohort."""

    jumps: Jumps
    moves: Moves
    draws: np.ndarray
    longest: int
    """The most steps that a path may take in one call."""


class Cohort:
    """So many `paths` from a start. `in_service` counts the customers in service in each state.

    Moving the paths shuffles them. Each keeps its `number`.
    """

    def __init__(
        self,
        jumps: Jumps,
        moves: Moves,
        in_service: Integers,
        initial: Initial,
        paths: int,
        longest: int,
        rng: np.random.Generator,
    ) -> None:
        self.walk, self._in_service = Walk(jumps, moves, new_draws(rng), longest), in_service
        self.paths = np.zeros(paths, PATH)
        self.paths["number"], self.paths["level"] = np.arange(paths), initial.level
        self.paths["first_cell"] = initial.draw_states(paths, rng) << jumps.shift
        self.steps = 0
        """Those of all paths together."""

    def advance_for(self, times: Array | float) -> None:
        """Move each path on for so long. A path has no memory, so the jump that would follow is dropped."""
        self.paths["left"] = times
        self.count_steps(_advance_for(self.walk, self.paths))

    def advance_by(self, events: Integers | float, mask: int) -> None:
        """Move each path on by its number of `events`, of the kinds in `mask`."""
        self.paths["left"] = events
        self._advance(self.paths, (self.walk.moves.cells["event"] & mask) != 0, ANY, False)

    def pass_to(self, target: Hit) -> None:
        """Move each path on to `target`. Its clock adds up mean holding times, and so has the right mean."""
        there = target.states[self._states(self.paths["first_cell"])] & (self.paths["level"] == target.level)
        self.paths["left"] = ~there
        into_phase = target.states[self._states(self.walk.moves.cells["inside"])]
        self._advance(self.paths, into_phase, target.level, False)

    def waits(self) -> Array:
        """The wait of the arrival that each path was last advanced by, unless it was lost.

        A copy of the path goes on until that customer, the last in line, starts service.
        """
        events = self.walk.moves.cells["event"]
        copies = self.paths.compress(events[self.paths["last_cell"]] & ADMITTED)
        copies["left"] = copies["level"] - self._in_service[self._states(copies["first_cell"])]
        copies["clock"] = 0.0
        self._advance(copies, events >> STARTS_SHIFT, ANY, True)
        return copies["clock"]

    def now(self) -> Trace:
        """Where each path is, as a trace of one record for each."""
        return self._records(self.paths["level"], self.paths["first_cell"])

    def before(self) -> Trace:
        """Where each path was just before the last of the events that it was advanced by."""
        cells = self.paths["last_cell"]
        return self._records(self.paths["level"] - self.walk.moves.cells["change"][cells], cells)

    def count_steps(self, steps: int) -> None:
        """Take what a kernel returned: its steps, or −1 if a path was too long."""
        if steps < 0:
            raise PathTooLongError
        self.steps += steps

    def _advance(self, paths: np.ndarray, counted: np.ndarray, level: int, timed: bool) -> None:
        self.count_steps(_advance_by(self.walk, paths, counted.astype(float), level, timed))

    def _states(self, cells: np.ndarray) -> np.ndarray:
        return cells.astype(np.int32) >> self.walk.jumps.shift

    def _records(self, levels: Integers, cells: np.ndarray) -> Trace:
        paths = len(cells)
        clock, events, bounds = np.zeros(paths), np.zeros(paths, np.int32), np.arange(paths + 1)
        return Trace(clock, levels[None].copy(), self._states(cells), events, bounds)


@inline
def draws_of_round(walk: Walk, unused: int, moving: int, timed: bool) -> int:
    """Where the draws for one step of so many paths begin, if the first so many are `unused`.

    They are taken from the end, so the result is also the number that stay unused.
    """
    if unused < moving:
        unused = DRAWS // moving * moving
        redraw(walk.draws, unused, timed)
    return unused - moving


@inline
def next_jump(walk: Walk, path: Any, draw: np.uint64, timed: bool) -> tuple[np.uint64, float]:
    """The cell of a path's next jump and the time until it, from the draws with this number."""
    draws = walk.draws[0]
    return jump_by(walk.jumps, path.first_cell, draws.words[draw], draws.exponentials[draw], timed)


@inline
def take_jump(walk: Walk, path: Any, cell: np.uint64) -> int:
    """Move a path by the jump in `cell`, and return its event."""
    path.first_cell, path.level, event = follow_without_branch(walk.moves, cell, path.level)
    return event


@inline
def retire(paths: np.ndarray, place: int, moving: int) -> int:
    """Put a path behind the first so many, which are `moving`, and return how many of those are left."""
    a, b = paths[place], paths[moving - 1]
    a.first_cell, b.first_cell, a.level, b.level = b.first_cell, a.first_cell, b.level, a.level
    a.left, b.left, a.clock, b.clock = b.left, a.left, b.clock, a.clock
    a.last_cell, b.last_cell, a.number, b.number = b.last_cell, a.last_cell, b.number, a.number
    return moving - 1


@kernel
def _advance_for(walk: Walk, paths: np.ndarray) -> int:
    steps = 0
    for first in range(0, len(paths), DRAWS):
        group, rounds, draws = paths[first : first + DRAWS], 0, 0
        moving = len(group)
        while moving and rounds < walk.longest:
            draws, turn = draws_of_round(walk, draws, moving, True), 0
            while turn < moving:
                path = group[np.uint64(turn)]
                cell, held = next_jump(walk, path, np.uint64(draws + turn), True)
                path.left -= held
                if rarely(path.left < 0):
                    moving = retire(group, turn, moving)
                else:
                    take_jump(walk, path, cell)
                turn += 1
            steps, rounds = steps + turn, rounds + 1
        if moving:
            return -1
    return steps


@kernel
def _advance_by(walk: Walk, paths: np.ndarray, counted: Array, level: int, timed: bool) -> int:
    """The jump in a cell counts `counted[cell]` times towards what is left, if it ends at `level`."""
    steps = 0
    for first in range(0, len(paths), DRAWS):
        group, rounds, draws = paths[first : first + DRAWS], 0, 0
        moving = len(group)
        for place in range(len(group) - 1, -1, -1):
            if group[place].left <= 0:
                moving = retire(group, place, moving)
        while moving and rounds < walk.longest:
            draws, turn = draws_of_round(walk, draws, moving, timed), 0
            while turn < moving:
                path = group[np.uint64(turn)]
                cell, held = next_jump(walk, path, np.uint64(draws + turn), timed)
                path.clock += held
                take_jump(walk, path, cell)
                if level == ANY or rarely(path.level == level):
                    path.left -= counted[cell]
                    if rarely(path.left <= 0):
                        path.last_cell = cell
                        moving = retire(group, turn, moving)
                turn += 1
            steps, rounds = steps + turn, rounds + 1
        if moving:
            return -1
    return steps
