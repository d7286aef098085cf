"""Markovian and rational arrival processes, whose successive intervals may be correlated."""

from typing import Literal, Self

import numpy as np

from ...checks.closed_classes import closed_classes
from ...checks.row_sums import conserving, nonnegative, require_square
from ...errors import ScenarioError
from ...fields.arrays import Array, SquareMatrix, size
from ...fields.balance import stationary_vector
from .point_process import PointProcess, growth_rate

_IF_NEGATIVE = '; did you mean kind = "rap"?'
_GROWTH_NOISE = 1e-6
"""The eigenvalue 0 of D0 + D1, as a share of the largest rate, may be this far off if it is repeated."""
_RANK_NOISE = 1e-13
"""A singular value below this share of the largest rate counts as 0."""


class _GivenMatrices(PointProcess):
    D0: SquareMatrix
    D1: SquareMatrix

    def _check(self) -> None:
        require_square("D0", self.D0)
        if self.D1.shape != self.D0.shape:
            raise ScenarioError(f"D1: is {size(self.D1)}, but D0 is {size(self.D0)}")
        if not self.signed:
            swapped = self.D0.min() >= 0 and self.D1.diagonal().max() < 0
            hint = "; are D0 and D1 swapped?" if swapped else _IF_NEGATIVE
            self._amend(
                D0=nonnegative("D0", self.D0, hint, but_diagonal=True), D1=nonnegative("D1", self.D1, hint)
            )

    def in_time(self, discrete: bool = False) -> Self:
        """The process with the rows of `D0 + D1` checked and mended: see `Law.in_time`."""
        blocks, repairs = conserving(
            {"D0": self.D0, "D1": self.D1}, "D0", discrete=discrete, signed=self.signed, hint=_IF_NEGATIVE
        )
        D0, D1 = blocks.values()
        self._require_events("D0", D0, np.any(D1, axis=1), discrete)
        if self.signed and growth_rate(D0 + D1, discrete) > _GROWTH_NOISE * np.abs(D0).max():
            raise ScenarioError(
                "D0 + D1 has an eigenvalue that makes the orbit grow without bound, so it is no RAP"
            )
        return self._amended(repairs, **blocks)

    def matrices(self, discrete: bool = False) -> tuple[Array, Array]:
        """`D0` and `D1`, as given."""
        return self.D0, self.D1

    def initial(self, discrete: bool = False) -> Array:
        """The stationary vector of `D0 + D1`: see `Law.initial`."""
        balance = self.D0 + self.D1 - discrete * np.eye(len(self.D0))
        if self.signed:
            classes = len(balance) - np.linalg.matrix_rank(balance, tol=_RANK_NOISE * np.abs(self.D0).max())
        else:
            classes = closed_classes(balance != 0)
        if classes > 1:
            raise ScenarioError(f"D0 + D1 has {classes} closed classes, and so no single stationary vector")
        return stationary_vector(balance, signed=self.signed)


class MAP(_GivenMatrices):
    """A Markovian arrival process.

    Args:
        D0: The rates, or in slots the probabilities, of the moves without an event, with the diagonal.
        D1: Those of the moves with an event. The rows of `D0 + D1` sum to 0, or to 1 in slots.

    >>> MAP(D0=[[-3, 1], [1, -1]], D1=[[2, 0], [0, 0]]).initial().tolist()
    [0.5, 0.5]
    """

    kind: Literal["map"] = "map"


class RAP(_GivenMatrices):
    """A rational arrival process: the form of `MAP`, with entries of any sign.

    Args:
        D0: The matrix that moves the orbit between events.
        D1: The matrix that moves it at an event. The rows of `D0 + D1` sum to 0, or to 1 in slots.
    """

    kind: Literal["rap"] = "rap"
    signed = True
