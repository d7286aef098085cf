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

    Args:
        first: The lowest level at which the piece holds.
        constant: The coefficient of 1.
        linear: That of the level.
        quadratic: That of its square.
        phase: The one phase in which the piece is not zero, if not all.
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
        """The coefficients in each of `phases` phases, of shape (3, phases). Row k multiplies level**k."""
        rows = np.array(
            [np.broadcast_to(row, phases) for row in (self.constant, self.linear, self.quadratic)]
        )
        return rows if self.phase is None else rows * (np.arange(1, phases + 1) == self.phase)


Function = tuple[Piece, ...]
"""A function of level and phase: its pieces, by rising first level."""


def _rising(function: Function) -> Function:
    for number, (below, piece) in enumerate(pairwise(function), 2):
        if piece.first <= below.first:
            raise ScenarioError(f"[{number}].from: must be above {below.first}, but is {piece.first}")
    return function


Pieces = Annotated[Function, BeforeValidator(one_or_more), AfterValidator(_rising)]


def indicator(level: int, phase: int | None = None) -> Function:
    """The function that is 1 in some states, and 0 elsewhere.

    Args:
        level: The level of those states.
        phase: Their phase, counted from 1, if not all.

    Returns:
        Its pieces.
    """
    return Piece(first=level, constant=np.ones(1), phase=phase), Piece(first=level + 1)


def proportional(factor: float = 1.0) -> Function:
    """The function that is a multiple of the level.

    Args:
        factor: The multiple.

    Returns:
        Its one piece.
    """
    return (Piece(linear=np.array([factor])),)


def piece_at(function: Function, level: int) -> Piece:
    """Look up a piece.

    Args:
        function: Pieces, by rising first level.
        level: A level.

    Returns:
        The piece that holds there, which is zero below the first.

    >>> piece_at(indicator(3), 3).constant.item(), piece_at(indicator(3), 4).constant.item()
    (1.0, 0.0)
    """
    count = bisect_right(function, level, key=lambda piece: piece.first)
    return function[count - 1] if count else Piece()
