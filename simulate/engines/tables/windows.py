"""The tables of a tabulated model, unrolled over a *window* of levels, so that a step needs no test of zones.

Each level of a window has one *place* for each configuration. A jump then moves a path by a fixed number of
places, and each place names its state's jumps.
"""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from ...kernels import Integers
from ...kernels.jumps import CELL, Jumps
from ...kernels.moves import Moves
from ..trace import ADMITTED, LOST, STARTS_SHIFT

_WINDOW_CELL = np.dtype([*CELL.descr, ("places", "i8"), ("admitted", "u8"), ("lost", "u8"), ("starts", "u8")])
"""A cell of the jump tables, and what its jump does."""


class Windows:
    """`states` are the zone and configuration of each state, and `cuts` the first level of each zone."""

    def __init__(
        self, jumps: Jumps, moves: Moves, states: Sequence[tuple[int, Hashable]], cuts: Sequence[int]
    ) -> None:
        numbers: dict[Hashable, int] = {}
        self._configuration_of = np.array([numbers.setdefault(own, len(numbers)) for _, own in states])
        self.width = len(numbers)
        """The places of one level."""
        self.longest_jump = int(np.abs(moves.cells["change"]).max(initial=1))
        self._jumps, self._moves, self._cuts = jumps, moves, np.array(cuts)
        self._zone_of = np.array([zone for zone, _ in states])

    @cached_property
    def jumps(self) -> Jumps:
        """The jump tables, whose cells also say what each jump does."""
        moves, shift = self._moves.cells, self._jumps.shift
        cells = np.zeros(len(moves), _WINDOW_CELL)
        cells[list(CELL.names or ())] = self._jumps.cells
        before = self._configuration_of.repeat(1 << shift)
        after = self._configuration_of[moves["inside"] >> shift]
        cells["places"] = moves["change"].astype(np.int64) * self.width + after - before
        cells["admitted"], cells["lost"] = (moves["event"] & ADMITTED) != 0, (moves["event"] & LOST) != 0
        cells["starts"] = moves["event"] >> STARTS_SHIFT
        return self._jumps._replace(cells=cells)

    def place(self, level: int, state: int) -> int:
        """That of a state, in a window that begins at level 0."""
        return level * self.width + int(self._configuration_of[state])

    def states(self, levels: Integers) -> Integers:
        """The state at each place of each of these levels. It is 0 at those that no path reaches."""
        return self._state_table[np.searchsorted(self._cuts, levels, "right") - 1]

    @cached_property
    def _state_table(self) -> Integers:
        table = np.zeros((len(self._cuts), self.width), np.int64)
        table[self._zone_of, self._configuration_of] = np.arange(len(self._zone_of))
        return table
