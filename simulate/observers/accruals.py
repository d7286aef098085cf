"""Totals that accrue along the paths of a cohort. A cohort writes no log, so they add up as it moves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...scenarios import Array, Model
from ..engines.tables.cohort import Cohort, Walk, draws_of_round, next_jump, retire, take_jump
from ..engines.trace import ADMITTED, ARRIVAL
from ..kernels import Integers
from ..kernels.jit import kernel, rarely
from ..kernels.streams import DRAWS
from .state_cells import CellTable, Grid, Terms, band_offset

_COEFFICIENTS = np.dtype([("constant", "f8"), ("linear", "f8"), ("quadratic", "f8"), ("lump_sums", "f8", 3)])
"""An accrual in one cell of the states. The lump sums are for no arrival, an admitted one and a lost one."""


class Accrual(NamedTuple):
    """The integral of a function of the state, with lump sums for admitted and for lost arrivals."""

    terms: Terms
    per_arrival: float = 0.0
    per_loss: float = 0.0


class Accruals:
    """Several accruals of one model. `phase_of` is its engine's."""

    def __init__(self, model: Model, phase_of: Integers, accruals: Sequence[Accrual]) -> None:
        table = CellTable(model, phase_of, [one.terms for one in accruals])
        self._grid = table.grid
        self._coefficients = np.zeros((table.cells, len(accruals)), _COEFFICIENTS)
        for column, (own, accrual) in enumerate(zip(self._coefficients.T, accruals, strict=True)):
            own["constant"], own["linear"], own["quadratic"] = table.coefficients(column).T
            own["lump_sums"] = 0.0, accrual.per_arrival, accrual.per_loss

    def advance_for(self, cohort: Cohort, times: Array | float, totals: Array) -> None:
        """As `cohort.advance_for`, while adding to `totals`, whose shape is (paths, accruals)."""
        cohort.paths["left"] = times
        cohort.count_steps(_accrue(cohort.walk, cohort.paths, self._grid, self._coefficients, totals))


@kernel
def _accrue(walk: Walk, paths: np.ndarray, grid: Grid, coefficients: np.ndarray, totals: Array) -> int:
    steps = 0
    for first in range(0, len(paths), DRAWS):
        group, rounds, draws = paths[first : first + DRAWS], 0, 0
        moving = len(group)
        while moving and rounds < walk.longest:
            draws, turn = draws_of_round(walk, draws, moving, True), 0
            while turn < moving:
                path = group[np.uint64(turn)]
                number, level, state = path.number, path.level, path.first_cell >> np.uint64(walk.jumps.shift)
                state_cell = np.uint64(grid.phase_cell[state] + band_offset(grid, 0, level))
                cell, held = next_jump(walk, path, np.uint64(draws + turn), True)
                if rarely(held > path.left):
                    held, event = path.left, 0
                    moving = retire(group, turn, moving)
                else:
                    path.left -= held
                    event = take_jump(walk, path, cell)
                arrival = np.uint64((event & ARRIVAL) // ADMITTED)
                for accrual in range(np.uint64(totals.shape[1])):
                    own = coefficients[state_cell, accrual]
                    rate = own.constant + level * (own.linear + level * own.quadratic)
                    totals[number, accrual] += held * rate + own.lump_sums[arrival]
                turn += 1
            steps, rounds = steps + turn, rounds + 1
        if moving:
            return -1
    return steps
