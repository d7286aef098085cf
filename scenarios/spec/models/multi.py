"""QBDs whose level is a vector."""

from typing import Literal

import numpy as np
from pydantic import Field

from ... import limits
from ...checks.closed_classes import closed_classes
from ...checks.row_sums import conserving, require_square
from ...errors import ScenarioError
from ...fields.arrays import SquareMatrix, size
from ...fields.lists import Counts, Move, VectorLevel
from ...fields.messages import within
from ...fields.record import Record, require_distinct
from ..features import Feature
from .model import SEVERAL_CLASSES, LevelModel


class Step(Record):
    """The block of transitions that add `move`, a vector over {-1, 0, 1}, to the level.

    Args:
        move: The change of each coordinate.
        block: The rates or probabilities, from each phase to each phase.
    """

    move: Move
    block: SquareMatrix

    def _check(self) -> None:
        require_square("block", self.block)
        if len(self.move) > limits.DIMENSIONS:
            raise ScenarioError(
                f"move: has {len(self.move)} coordinates, above the limit of {limits.DIMENSIONS}"
            )


class Face(Record):
    """The steps that hold where exactly the coordinates in `empty`, counted from 1, are 0.

    Args:
        empty: The coordinates that are 0 on the face.
        steps: What replaces the model's `steps` there. None may take an empty coordinate below 0.
    """

    empty: Counts
    steps: tuple[Step, ...] = Field(min_length=1)


class MultiQBD(LevelModel):
    """A QBD whose level is a vector. The block of the zero move includes the diagonal.

    On a face that is not listed, a step that would go below 0 leaves the state, phase included, unchanged.

    Args:
        steps: The block of each move, where no coordinate is 0.
        faces: Other steps for where some coordinates are 0.
        time: "continuous" or "discrete".

    Raises:
        ScenarioError: The sizes differ, a move stands twice, or a row has a wrong sign or sum.
    """

    kind: Literal["multi-qbd"] = "multi-qbd"
    steps: tuple[Step, ...] = Field(min_length=1)
    faces: tuple[Face, ...] = ()

    def _check(self) -> None:
        self._amend_steps(self, ())
        with within("faces"):
            require_distinct((tuple(sorted(face.empty)) for face in self.faces), "the face with empty =")
        faces = tuple(face._amended() for face in self.faces)
        for number, face in enumerate(faces, 1):
            with within(f"faces[{number}]"):
                if max(face.empty) > self.dimensions:
                    raise ScenarioError(f"empty: names coordinate {max(face.empty)} of {self.dimensions}")
                self._amend_steps(face, face.empty)
        self._amend(faces=faces)

    def _amend_steps(self, owner: "MultiQBD | Face", empty: tuple[int, ...]) -> None:
        """Check and mend the steps of the interior or a face. Zero blocks that lead below 0 are dropped."""
        steps = {}
        for number, step in enumerate(owner.steps, 1):
            key = f"steps[{number}]"
            if len(step.move) != self.dimensions:
                raise ScenarioError(f"{key}.move: has {len(step.move)} coordinates, not {self.dimensions}")
            if len(step.block) != self.phases():
                raise ScenarioError(
                    f"{key}.block: is {size(step.block)}, but the model has {self.phases()} phases"
                )
            below = [coordinate for coordinate in empty if step.move[coordinate - 1] < 0]
            if below and step.block.any():
                raise ScenarioError(f"{key}.move: would take coordinate {below[0]}, which is empty, below 0")
            if not below:
                steps[key] = step
        with within("steps"):
            require_distinct((step.move for step in owner.steps), "the move")
            if not steps:
                raise ScenarioError("has no move that stays at or above 0")
        local = next((key for key, step in steps.items() if not any(step.move)), "a step with the zero move")
        blocks = {key: step.block for key, step in steps.items()}
        blocks, repairs = conserving(blocks, local, discrete=self.discrete)
        owner._amend(repairs, steps=tuple(step._amended(block=blocks[key]) for key, step in steps.items()))

    def _own_features(self) -> dict[Feature, bool]:
        return {Feature.VECTOR_LEVEL: True}

    @property
    def dimensions(self) -> int:
        """The number of coordinates of the level."""
        return len(self.steps[0].move)

    @property
    def top(self) -> None:
        """No coordinate has a highest level."""
        return None

    def phases(self, level: object = None) -> int:
        """The number of phases, the same at every `level`."""
        return len(self.steps[0].block)

    def as_level(self, level: int | VectorLevel) -> VectorLevel:
        """`level` as a tuple of coordinates: see `LevelModel.as_level`."""
        return self._coordinates(level)

    def require_one_class(self) -> None:
        """Raise a `ScenarioError` if the phases have several closed classes. The levels are not searched."""
        steps = [*self.steps, *(step for face in self.faces for step in face.steps)]
        if closed_classes(np.any([step.block for step in steps], axis=0)) > 1:
            raise ScenarioError(SEVERAL_CLASSES)
