"""Functions of level and phase, as piecewise quadratics in the level."""

from bisect import bisect_right
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from ..errors import ScenarioError
from ..fields.arrays import Array, Count, Level, Vector, frozen
from ..fields.record import Record, one_or_more

_ZERO = frozen(np.zeros(1))


class Piece(Record):
    """`constant + linear * level + quadratic * level²`, from level `first` up to the next piece's.

    A coefficient is one number, or one for each phase. With `phase` (counted from 1) the piece is zero in
    every other phase. A function is a tuple of pieces, and is zero below its first.
    """

    first: Level = Field(default=0, validation_alias="from", serialization_alias="from")
    constant: Vector = Field(default_factory=lambda: _ZERO)
    linear: Vector = Field(default_factory=lambda: _ZERO)
    quadratic: Vector = Field(default_factory=lambda: _ZERO)
    phase: Count | None = None

    @property
    def widths(self) -> set[int]:
        """The lengths of the coefficients that are given for each phase."""
        return {len(self.constant), len(self.linear), len(self.quadratic)} - {1}

    def coefficients(self, phases: int) -> Array:
        """Shape (3, phases): row k multiplies level**k."""
        rows = np.array(
            [np.broadcast_to(row, phases) for row in (self.constant, self.linear, self.quadratic)]
        )
        return rows if self.phase is None else rows * (np.arange(1, phases + 1) == self.phase)


Function = tuple[Piece, ...]


def _rising(function: Function) -> Function:
    for number, (below, piece) in enumerate(pairwise(function), 2):
        if piece.first <= below.first:
            raise ScenarioError(f"[{number}].from: must be above {below.first}, but is {piece.first}")
    return function


Pieces = Annotated[Function, BeforeValidator(one_or_more), AfterValidator(_rising)]


def indicator(level: int, phase: int | None = None) -> Function:
    """1 at `level` (and `phase`, if given), and 0 elsewhere."""
    return Piece(first=level, constant=np.ones(1), phase=phase), Piece(first=level + 1)


def proportional(factor: float = 1.0) -> Function:
    """`factor` times the level."""
    return (Piece(linear=np.array([factor])),)


def piece_at(function: Function, level: int) -> Piece:
    """The piece that holds at `level`."""
    count = bisect_right(function, level, key=lambda piece: piece.first)
    return function[count - 1] if count else Piece()
