"""Where each jump of a tabulated model leads."""

from typing import NamedTuple

import numpy as np

from ...scenarios import Array
from . import Integers
from .jit import inline, rarely

MOVE = np.dtype(
    [("change", "i4"), ("length", "u4"), ("edge", "i8"), ("inside", "u4"), ("event", "i4"), ("exit", "u8")]
)


class Moves(NamedTuple):
    """What each cell of the jump tables does. A state is named here by its first cell.

    A jump leads to `inside`, unless it starts less than `length` from the `edge` of its zone.
    """

    cells: np.ndarray
    landings: Integers
    """Where a jump ends: from `exit` on, one state for each distance from the edge, and then `inside`."""

    def follow_all(self, cells: Integers, levels: Integers) -> tuple[Integers, Integers]:
        """As `follow`, from Python and for many jumps at once, without their events."""
        moves = self.cells[cells]
        distances = np.minimum((levels - moves["edge"]).astype(np.uint64), moves["length"])
        return self.landings[moves["exit"] + distances], levels + moves["change"]


class Initial(NamedTuple):
    """A start: its level, the event of its first record, and the states that it may be."""

    level: int
    event: int
    states: Integers
    chances: Array
    cumulative: Array

    def draw_states(self, paths: int, rng: np.random.Generator) -> Integers:
        """The first state of so many paths."""
        if len(self.states) == 1:
            return np.repeat(self.states, paths)
        return self.states[np.searchsorted(self.cumulative, self.cumulative[-1] * (1 - rng.random(paths)))]


@inline
def follow(moves: Moves, cell: np.uint64, level: int) -> tuple[np.uint64, int, int]:
    """The first cell of the state after the jump in `cell`, the level after it, and its event."""
    move = moves.cells[cell]
    state, distance = np.uint64(move.inside), np.uint64(level - move.edge)
    if rarely(distance < move.length):
        state = np.uint64(moves.landings[move.exit + distance])
    return state, level + move.change, move.event


@inline
def follow_without_branch(moves: Moves, cell: np.uint64, level: int) -> tuple[np.uint64, int, int]:
    """The same. It takes longer to finish, which costs nothing while other paths move abreast."""
    move = moves.cells[cell]
    distance = min(np.uint64(level - move.edge), np.uint64(move.length))
    return np.uint64(moves.landings[move.exit + distance]), level + move.change, move.event
