"""A walk on a finite box of levels. Steps across the box's edge are lost."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...scenarios import (
    Array,
    DeclinedError,
    LevelDistribution,
    MeanLevel,
    Measure,
    PhaseDistribution,
    Question,
    Serves,
    questions,
)
from ..scope import VECTOR_MODELS
from .walk import Integers, Walk


class BoxTooLargeError(DeclinedError):
    """The box that the accuracy calls for would take too much memory or time. `size` is in bytes."""

    def __init__(self, shape: Integers, phases: int, size: float) -> None:
        self.shape = shape
        sides = " x ".join(map(str, shape))
        super().__init__(
            f"the box is too large: the accuracy calls for about {sides} levels or more, which is"
            f" {math.prod(map(float, shape)) * phases:.2g} states and {size / 1e9:.2g} GB"
        )


@dataclass(frozen=True, eq=False)
class Box:
    """The levels from `low` up to, but not including, `low + shape`.

    States are numbered as the entries of an array of shape (*shape, phases).
    """

    walk: Walk
    shape: Integers
    low: Integers | int = 0

    @property
    def states(self) -> int:
        return math.prod(map(int, self.shape)) * self.walk.phases

    @cached_property
    def faces(self) -> Integers:
        """The face of each level, in an array of the box's shape."""
        faces = np.zeros(self.shape, dtype=np.intp)
        for m in np.flatnonzero(np.broadcast_to(self.low, len(self.shape)) == 0):
            faces.swapaxes(0, m)[0] += 1 << m
        return faces

    def generator(self, *, clip: bool = False) -> sparse.csr_array:
        """The rates between the states. With `clip`, a step across the edge ends on the edge."""
        phases, faces = self.walk.phases, self.faces.ravel()
        offsets = np.indices(tuple(self.shape)).reshape(len(self.shape), -1)
        entries = []
        for move, blocks in zip(self.walk.moves, self.walk.blocks.swapaxes(0, 1), strict=True):
            reached = offsets + move[:, None]
            inside = (reached >= 0) & (reached < self.shape[:, None])
            sources = np.flatnonzero(inside.all(axis=0) | clip)
            targets = np.ravel_multi_index(tuple(reached[:, sources, None]), tuple(self.shape), mode="clip")
            before, after = np.nonzero(blocks.any(axis=0))
            rates = blocks[:, before, after][faces[sources]]
            rows, columns = sources[:, None] * phases + before, targets * phases + after
            entries.append([part[rates != 0] for part in (rates, rows, columns)])
        rates, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((rates, (rows, columns)), shape=(self.states, self.states))

    def cross_section(self, coordinate: int, level: int) -> list[sparse.csr_array]:
        """The blocks down, local and up of `coordinate` at `level`, with the rest of the box as the phase.

        Steps across the edge of that rest end on the edge.
        """
        chosen = np.arange(self.walk.dimensions) == coordinate
        shape, low = np.where(chosen, 1, self.shape), np.where(chosen, level, self.low)
        masks = (self.walk.moves[:, coordinate, None, None] == change for change in (-1, 0, 1))
        parts = (Walk(self.walk.moves, self.walk.blocks * mask) for mask in masks)
        return [Box(part, shape, low).generator(clip=True) for part in parts]

    def exits(self, direction: int) -> sparse.csr_array:
        """Row m has the rate at which each state leaves through coordinate m's top (1) or bottom (-1)."""
        numbers = np.arange(self.faces.size).reshape(self.shape)
        rows = []
        for m, changes in enumerate(self.walk.moves.T):
            rates = self.walk.blocks[:, changes == direction].sum(axis=(1, 3))
            edge = np.ravel(numbers.take(-1 if direction > 0 else 0, axis=m))
            rows.append(self._row(edge, rates[self.faces.ravel()[edge]]))
        return sparse.csr_array(sparse.vstack(rows))

    def readout(self, measure: Measure) -> sparse.csr_array:
        """One row for each x of `measure`: the function of the state whose mean is asked for."""
        return sparse.csr_array(sparse.vstack(_READOUTS[measure.question](self, measure)))

    def embed(self, values: Array, low: Integers | int = 0) -> Array:
        """`values` on a smaller box that begins at `low`, with zeros around them."""
        before = np.broadcast_to(low - self.low, len(self.shape))
        return np.pad(values, [*zip(before, self.shape - before - values.shape[:-1], strict=True), (0, 0)])

    def _phase_rows(self, measure: PhaseDistribution) -> list[sparse.csr_array]:
        everywhere, unit = np.arange(self.faces.size), np.eye(self.walk.phases)
        return [self._row(everywhere, unit[phase - 1]) for phase in measure.phases]

    def _level_rows(self, measure: LevelDistribution) -> list[sparse.csr_array]:
        unit = np.eye(self.walk.phases)
        weights = unit.sum(axis=0) if measure.phase is None else unit[measure.phase - 1]
        return [self._row(self._number(level), weights) for level in measure.levels]

    def _mean_rows(self, measure: MeanLevel) -> list[sparse.csr_array]:
        everywhere = np.arange(self.faces.size)
        levels = np.transpose(np.unravel_index(everywhere, tuple(self.shape))) + self.low
        return [self._row(everywhere, coordinate[:, None]) for coordinate in levels.T]

    def _number(self, level: int | tuple[int, ...]) -> Integers:
        """The number of `level` in an array, which is empty if the level is outside."""
        offset = np.atleast_1d(level) - self.low
        if (offset < 0).any() or (offset >= self.shape).any():
            return np.zeros(0, dtype=np.intp)
        return np.atleast_1d(np.ravel_multi_index(tuple(offset), tuple(self.shape)))

    def _row(self, levels: Integers, weights: Array | Integers) -> sparse.csr_array:
        columns = levels[:, None] * self.walk.phases + np.arange(self.walk.phases)
        values = np.broadcast_to(weights, columns.shape).astype(float)
        used = values != 0
        return sparse.csr_array((values[used], columns[used], [0, used.sum()]), shape=(1, self.states))


_READOUTS: dict[Question | None, Callable[[Box, Any], list[sparse.csr_array]]] = {
    questions.PHASE_MASS: Box._phase_rows,
    questions.LEVEL_MASS: Box._level_rows,
    questions.MEAN_LEVEL: Box._mean_rows,
}
ON_BOXES = Serves(VECTOR_MODELS, set(_READOUTS))
"""What the solvers on boxes serve."""
