"""Functions of the state, as tables that a kernel can look up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...scenarios import (
    Array,
    Function,
    InputError,
    LevelDistribution,
    MeanLevel,
    Model,
    MultiQBD,
    PhaseDistribution,
    StateMeasure,
)
from ..engines.engine import most_phases
from ..engines.trace import Integers, Trace
from ..kernels.jit import inline, kernel, rarely

_LOOKUP = 2**12
_MOST_CELLS = 2**21


class Term(NamedTuple):
    """A polynomial on a box of levels."""

    low: tuple[int, ...]
    high: tuple[int | None, ...]
    """The first level past the box in each coordinate, or None if it has no end."""
    coefficients: Array
    """Shape (features, phases), or one column for all phases. The features are 1, each coordinate, and the
    square of the first."""


Terms = list[Term]


def constant_term(value: float) -> Term:
    return Term((0,), (None,), np.array([[value], [0], [0]]))


def function_terms(function: Function) -> Terms:
    ends = [piece.first for piece in function[1:]] + [None]
    terms = []
    for piece, end in zip(function, ends, strict=False):
        phases = max(len(piece.constant), len(piece.linear), len(piece.quadratic), piece.phase or 1)
        if (coefficients := piece.coefficients(phases)).any():
            # A column of zeros stands for all later phases, which would otherwise repeat a single column.
            terms.append(Term((piece.first,), (end,), np.pad(coefficients, ((0, 0), (0, bool(piece.phase))))))
    return terms


def measure_terms(model: Model, measure: StateMeasure) -> list[Terms]:
    """The function behind each x of `measure`."""
    if not isinstance(model, MultiQBD):
        return [function_terms(function) for function in measure.functions()]
    dimensions = model.dimensions
    features, phases = np.eye(dimensions + 2)[:, :, None], np.eye(model.phases())
    everywhere = (0,) * dimensions, (None,) * dimensions
    if isinstance(measure, MeanLevel):
        return [[Term(*everywhere, features[1 + m])] for m in range(dimensions)]
    if isinstance(measure, PhaseDistribution):
        return [[Term(*everywhere, features[0] * phases[phase - 1])] for phase in measure.phases]
    assert isinstance(measure, LevelDistribution)
    one = features[0] if measure.phase is None else features[0] * phases[measure.phase - 1]
    corners = [tuple(np.atleast_1d(level).tolist()) for level in measure.levels]
    return [[Term(corner, tuple(level + 1 for level in corner), one)] for corner in corners]


def reach(terms: Terms) -> float:
    """How much the function can change in a step of one level or phase, near where its pieces begin."""
    changes = [0.0]
    for low, _, coefficients in terms:
        first, size = low[0], np.abs(coefficients)
        jump = np.abs(coefficients[0] + coefficients[1] * first + coefficients[-1] * first**2)
        changes.append(float((jump + size[1:-1].sum(axis=0) + size[-1] * (2 * first + 1)).max()))
    return max(changes)


class Grid(NamedTuple):
    """Cuts the states into cells, on each of which every function is one polynomial."""

    cuts: Integers
    """For each coordinate, the levels at which a new band begins, padded with a huge number."""
    strides: Integers
    lookup: Integers
    """For each coordinate, band times stride at the low levels."""
    phase_cell: Integers
    """What each state of a trace adds to the cell."""


class Table:
    """Several functions, each a row of `matrix`, whose columns are the features of each cell in turn."""

    def __init__(self, model: Model, phase_of: Integers, columns: Sequence[Terms]) -> None:
        dimensions = model.dimensions if isinstance(model, MultiQBD) else 1
        terms = [term for column in columns for term in column]
        cuts = [
            sorted({0}.union(*({term.low[m], term.high[m] or 0} for term in terms)))
            for m in range(dimensions)
        ]
        by_phase = any(term.coefficients.shape[1] > 1 for term in terms)
        shape = (*map(len, cuts), most_phases(model) if by_phase else 1)
        self.functions, self.by_level_alone = len(columns), dimensions == 1 and not by_phase
        self.cells, self.features = int(np.prod(shape, dtype=float)), dimensions + 2
        if self.cells > _MOST_CELLS:
            raise InputError(
                f"the measures cut the states into over {_MOST_CELLS:,} cells: ask for fewer levels"
            )

        strides = np.cumprod(shape[:0:-1])[::-1].copy()
        lookup = [
            (np.searchsorted(cut, np.arange(_LOOKUP), "right") - 1) * n
            for cut, n in zip(cuts, strides, strict=True)
        ]
        widest = max(shape[:-1])
        padded = np.array([cut + [2**62] * (widest - len(cut)) for cut in cuts])
        self.grid = Grid(padded, strides, np.array(lookup), phase_of * by_phase)

        numbers = np.arange(self.cells * self.features).reshape(*shape, self.features)
        entries: list[tuple[np.ndarray, ...]] = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        for column, column_terms in enumerate(columns):
            for low, high, coefficients in column_terms:
                bands = (
                    slice(cut.index(a), b and cut.index(b)) for cut, a, b in zip(cuts, low, high, strict=True)
                )
                rows = numbers[tuple(bands)]
                phases = np.minimum(np.arange(shape[-1]), coefficients.shape[1] - 1)
                values = np.broadcast_to(coefficients.T[phases], rows.shape)
                entries.append(
                    (values[values != 0], rows[values != 0], np.full(np.count_nonzero(values), column))
                )
        values, rows, places = map(np.concatenate, zip(*entries, strict=True))
        self.matrix = sparse.csr_array((values, (places, rows)), shape=(len(columns), numbers.size))

    def coefficients(self, column: int) -> Array:
        """One function, in the shape (cells, features)."""
        return self.matrix[[column]].toarray().reshape(self.cells, self.features)


@inline
def band_offset(grid: Grid, m: int, level: int) -> int:
    """What coordinate m adds to the cell."""
    if not rarely(level >= _LOOKUP):
        return grid.lookup[np.uint64(m), np.uint64(level)]
    low, high = 0, grid.cuts.shape[1]
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if grid.cuts[m, middle] <= level else (low, middle)
    return low * grid.strides[m]


@inline
def cell_of(grid: Grid, trace: Trace, record: np.uint64) -> np.uint64:
    cell = grid.phase_cell[np.uint64(trace.state[record])] + band_offset(grid, 0, trace.level[0, record])
    for m in range(1, len(grid.strides)):
        cell += band_offset(grid, m, trace.level[m, record])
    return np.uint64(cell)


@inline
def value_at(grid: Grid, coefficients: Array, trace: Trace, record: np.uint64) -> float:
    cell, level = cell_of(grid, trace, record), float(trace.level[0, record])
    value = coefficients[cell, 0] + level * (
        coefficients[cell, 1] + level * coefficients[cell, len(grid.strides) + 1]
    )
    for m in range(1, len(grid.strides)):
        value += coefficients[cell, m + 1] * trace.level[m, record]
    return value


@kernel
def evaluate(grid: Grid, coefficients: Array, trace: Trace, records: Integers, values: Array) -> None:
    """One function at each of `records`. Both arrays have the shape (checkpoints, paths)."""
    for k in range(records.shape[0]):
        for path in range(records.shape[1]):
            values[k, path] = value_at(grid, coefficients, trace, np.uint64(records[k, path]))


@kernel
def count_cells(grid: Grid, trace: Trace, records: Integers, counts: Array) -> None:
    """Add to `counts[k, cell]` the paths whose record at checkpoint k lies in the cell."""
    for k in range(records.shape[0]):
        for path in range(records.shape[1]):
            counts[k, cell_of(grid, trace, np.uint64(records[k, path]))] += 1
