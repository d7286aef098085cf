"""Functions of the state, as tables that a kernel can look up.

The states are cut into *cells*, a box of levels in one phase, so that on each cell every function is one
polynomial. An observer sums the *features* of each cell (1, each coordinate, the square of the first), and
the functions follow by one matrix product.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...scenarios import Array, Feature, Function, InputError, Model, Question, questions
from ..engines.trace import Trace
from ..kernels import Integers
from ..kernels.jit import inline, kernel, rarely

_LOOKUP = 2**12
"""Below this level a band is looked up, and above it searched for."""
_MOST_CELLS = 2**21
_BEYOND_ALL_LEVELS = 2**62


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
    """The same value in every state of a model of one dimension."""
    return Term((0,), (None,), np.array([[value], [0], [0]]))


def function_terms(function: Function) -> Terms:
    """The pieces of `function` that are not zero."""
    ends = [piece.first for piece in function[1:]] + [None]
    terms = []
    for piece, end in zip(function, ends, strict=False):
        phases = max(len(piece.constant), len(piece.linear), len(piece.quadratic), piece.phase or 1)
        if (coefficients := piece.coefficients(phases)).any():
            # A column of zeros stands for all later phases, which would otherwise repeat a single column.
            terms.append(Term((piece.first,), (end,), np.pad(coefficients, ((0, 0), (0, bool(piece.phase))))))
    return terms


def coordinate_term(dimensions: int, coordinate: int) -> Term:
    """One coordinate of the level, counted from 0."""
    return Term((0,) * dimensions, (None,) * dimensions, np.eye(dimensions + 2)[1 + coordinate, :, None])


def measure_terms(model: Model, measure: Any) -> list[Terms]:
    """The function behind each x of a measure whose question is one `OF_THE_STATE`."""
    if Feature.VECTOR_LEVEL in model.features:
        return _OF_VECTOR_LEVELS[measure.question](model, measure)
    return [function_terms(function) for function in measure.functions()]


def _indicator(model: Model, low: Any, high: Any, phase: int | None) -> Terms:
    in_phase = np.ones(1) if phase is None else np.eye(model.most_phases())[phase - 1]
    return [Term(low, high, np.outer(np.eye(model.dimensions + 2)[0], in_phase))]


def _vector_levels(model: Model, measure: Any) -> list[Terms]:
    corners = [tuple(np.atleast_1d(level).tolist()) for level in measure.levels]
    return [_indicator(model, low, tuple(n + 1 for n in low), measure.phase) for low in corners]


def _vector_phases(model: Model, measure: Any) -> list[Terms]:
    everywhere = (0,) * model.dimensions, (None,) * model.dimensions
    return [_indicator(model, *everywhere, phase) for phase in measure.phases]


def _vector_means(model: Model, measure: Any) -> list[Terms]:
    return [[coordinate_term(model.dimensions, m)] for m in range(model.dimensions)]


_OF_VECTOR_LEVELS: dict[Question, Callable[[Model, Any], list[Terms]]] = {
    questions.LEVEL_MASS: _vector_levels,
    questions.PHASE_MASS: _vector_phases,
    questions.MEAN_LEVEL: _vector_means,
}


def largest_step(terms: Terms) -> float:
    """How much the function can change in a step of one level or phase, near where its pieces begin."""
    changes = [0.0]
    for low, _, coefficients in terms:
        first, size = low[0], np.abs(coefficients)
        jump = np.abs(coefficients[0] + coefficients[1] * first + coefficients[-1] * first**2)
        slope = size[1:-1].sum(axis=0) + size[-1] * (2 * first + 1)
        changes.append(float((jump + slope).max()))
    return max(changes)


def breakpoints(columns: Sequence[Terms], coordinate: int = 0) -> list[int]:
    """Level 0, and each level at which a piece of one of the functions begins or has ended."""
    ends = ({term.low[coordinate], term.high[coordinate] or 0} for terms in columns for term in terms)
    return sorted({0}.union(*ends))


class Grid(NamedTuple):
    """Cuts the states into cells, on each of which every function is one polynomial."""

    cuts: Integers
    """For each coordinate, the levels at which a new band begins, padded with a huge number."""
    strides: Integers
    lookup: Integers
    """For each coordinate, band times stride at the low levels."""
    phase_cell: Integers
    """What each state of a trace adds to the cell."""


class CellTable:
    """Several functions, each a row of `matrix`, whose columns are the features of each cell in turn."""

    def __init__(self, model: Model, phase_of: Integers, columns: Sequence[Terms]) -> None:
        self.columns = columns
        self._cuts = [breakpoints(columns, m) for m in range(model.dimensions)]
        by_phase = any(term.coefficients.shape[1] > 1 for terms in columns for term in terms)
        self._shape = (*map(len, self._cuts), model.most_phases() if by_phase else 1)
        self.functions, self.by_level_alone = len(columns), model.dimensions == 1 and not by_phase
        self.cells, self.features = int(np.prod(self._shape, dtype=float)), model.dimensions + 2
        if self.cells > _MOST_CELLS:
            raise InputError(
                f"the measures cut the states into over {_MOST_CELLS:,} cells: ask for fewer levels"
            )
        self.grid = make_grid(self._cuts, phase_of * by_phase, self._shape[-1])
        self.matrix = self._matrix(columns)

    def coefficients(self, column: int) -> Array:
        """One function, in the shape (cells, features)."""
        return self.matrix[[column]].toarray().reshape(self.cells, self.features)

    def cells_of(self, levels: Integers, states: Integers) -> Integers:
        """The cell of each of these states of a model of one dimension."""
        bands = np.searchsorted(self.grid.cuts[0], levels, "right") - 1
        return bands * self.grid.strides[0] + self.grid.phase_cell[states]

    def at_states(self, levels: Integers, states: Integers, features: Array | None = None) -> Any:
        """Each function at these states of a model of one dimension, as a sparse (states, functions).

        `features` may stand in for 1, the level and its square, with a row for each state.
        """
        cells = self.cells_of(levels, states)
        if features is None:
            features = np.vander(levels.astype(float), self.features, increasing=True).astype(float)
        features = np.broadcast_to(features, (len(levels), self.features))
        places = cells[:, None] * self.features + np.arange(self.features)
        firsts = self.features * np.arange(len(levels) + 1)
        shape = len(levels), self.cells * self.features
        return sparse.csr_array((features.ravel(), places.ravel(), firsts), shape=shape) @ self.matrix.T

    def _matrix(self, columns: Sequence[Terms]) -> sparse.csr_array:
        places = np.arange(self.cells * self.features).reshape(*self._shape, self.features)
        entries: list[tuple[np.ndarray, ...]] = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        for column, terms in enumerate(columns):
            for low, high, coefficients in terms:
                box = places[tuple(map(_bands_between, self._cuts, low, high))]
                phases = np.minimum(np.arange(self._shape[-1]), coefficients.shape[1] - 1)
                values = np.broadcast_to(coefficients.T[phases], box.shape)
                kept = values != 0
                entries.append((values[kept], np.full(kept.sum(), column), box[kept]))
        values, rows, where = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (rows, where)), shape=(len(columns), places.size))


def _bands_between(cuts: list[int], low: int, high: int | None) -> slice:
    return slice(cuts.index(low), None if high is None else cuts.index(high))


def make_grid(cuts: Sequence[Sequence[int]], phase_cell: Integers, phases: int) -> Grid:
    """The grid whose bands begin at `cuts` in each coordinate, with `phases` cells in each box."""
    strides = np.cumprod([phases, *map(len, cuts[:0:-1])])[::-1].copy()
    bands = np.array([np.searchsorted(cut, np.arange(_LOOKUP), "right") - 1 for cut in cuts])
    widest = max(map(len, cuts))
    padded = np.array([[*cut, *[_BEYOND_ALL_LEVELS] * (widest - len(cut))] for cut in cuts])
    return Grid(padded, strides, bands * strides[:, None], phase_cell)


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
