"""A multi-dimensional QBD as a table of blocks, with the rule for unlisted faces applied."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...scenarios import Array, MultiQBD

Integers = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Walk:
    """The steps on every face, in generator form: a discrete model is held as P - I.

    Face f is where coordinate m is 0 exactly if bit m of f is set, so face 0 is the interior.
    """

    moves: Integers
    """Shape (moves, dimensions), in lexicographic order. The zero move is always among them."""
    blocks: Array
    """Shape (faces, moves, phases, phases). No step goes below 0."""

    @classmethod
    def of(cls, model: MultiQBD) -> Self:
        listed = {sum(1 << (m - 1) for m in set(face.empty)): face.steps for face in model.faces}
        moves = sorted({step.move for steps in (model.steps, *listed.values()) for step in steps})
        blocks = np.zeros((2**model.dimensions, len(moves), model.phases(), model.phases()))
        for face, row in enumerate(blocks):
            for step in listed.get(face, model.steps):
                if not any(change < 0 and face >> m & 1 for m, change in enumerate(step.move)):
                    row[moves.index(step.move)] += step.block
        return cls._balanced(np.array(moves), blocks)

    @classmethod
    def _balanced(cls, moves: Integers, blocks: Array) -> Self:
        """Merge equal moves, and let the diagonal hold whatever does not change the state."""
        kept = np.unique(np.vstack([moves[blocks.any(axis=(0, 2, 3))], 0 * moves[0]]), axis=0)
        merged = np.stack([blocks[:, (moves == move).all(axis=1)].sum(axis=1) for move in kept], axis=1)
        walk = cls(kept, merged)
        diagonal = np.einsum("fii->fi", merged[:, walk.rest])
        diagonal[:] = 0
        diagonal -= merged.sum(axis=(1, 3))
        return walk

    @property
    def dimensions(self) -> int:
        return self.moves.shape[1]

    @property
    def phases(self) -> int:
        return self.blocks.shape[-1]

    @cached_property
    def rest(self) -> int:
        """The index of the zero move. The moves before it count as down, and those after it as up."""
        return int(np.flatnonzero(~self.moves.any(axis=1))[0])

    @cached_property
    def rate(self) -> float:
        """The highest rate at which a state is left, or 1 if none is."""
        return float(-self.blocks[:, self.rest].min()) or 1.0

    def faces_over(self, free: Sequence[int]) -> list[int]:
        """The faces on which only coordinates in `free` are 0, in the order of `induced(free)`."""
        return [
            sum(1 << m for bit, m in enumerate(free) if face >> bit & 1) for face in range(2 ** len(free))
        ]

    def induced(self, free: Sequence[int]) -> Self:
        """The walk of the phase and the coordinates in `free`, while all others are far from 0."""
        return self._balanced(self.moves[:, free], self.blocks[self.faces_over(free)])
