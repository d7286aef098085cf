"""Markovian arrival processes whose events are of several kinds: batch sizes, or classes of customer."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field

from ... import limits
from ...checks.row_sums import conserving, nonnegative, require_square
from ...errors import InputError, ScenarioError
from ...fields.arrays import Array, SquareMatrix, is_list, size
from .correlated import MAP
from .point_process import PointProcess


def _several_matrices(value: Any) -> Any:
    if not is_list(value):
        raise InputError("must be a list of matrices, as in [D1, D2]")
    if len(value) > limits.BATCH:
        raise InputError(f"has {len(value):,} matrices, above the limit of {limits.BATCH:,}")
    return tuple(value)


class MarkedProcess(PointProcess):
    """A MAP with one matrix in `D` for each kind of event.

    As a law it is that of the time between two events of any kind.
    """

    D0: SquareMatrix
    D: Annotated[tuple[SquareMatrix, ...], BeforeValidator(_several_matrices)] = Field(min_length=1)

    def _check(self) -> None:
        require_square("D0", self.D0)
        for key, block in self._events().items():
            if block.shape != self.D0.shape:
                raise ScenarioError(f"{key}: is {size(block)}, but D0 is {size(self.D0)}")
        self._amend(
            D0=nonnegative("D0", self.D0, "", but_diagonal=True),
            D=tuple(nonnegative(key, block, "") for key, block in self._events().items()),
        )

    def _events(self) -> dict[str, Array]:
        return {f"D[{number}]": block for number, block in enumerate(self.D, 1)}

    def in_time(self, discrete: bool = False) -> Self:
        """The process with the rows of `D0` and `D` checked and mended: see `Law.in_time`."""
        blocks, repairs = conserving({"D0": self.D0} | self._events(), "D0", discrete=discrete)
        D0, *D = blocks.values()
        self._require_events("D0", D0, np.any(np.hstack(D), axis=1), discrete)
        return self._amended(repairs, D0=D0, D=tuple(D))

    def matrices(self, discrete: bool = False) -> tuple[Array, Array]:
        """`D0`, and the sum of `D`: the MAP of all events, whatever their kind."""
        return self.D0, np.sum(self.D, axis=0)

    def initial(self, discrete: bool = False) -> Array:
        """The stationary vector of the phase: see `Law.initial`."""
        D0, D1 = self.matrices(discrete)
        return MAP(D0=D0, D1=D1).initial(discrete)


class BMAP(MarkedProcess):
    """A batch Markovian arrival process.

    Args:
        D0: The rates, or in slots the probabilities, of the moves without an arrival, with the diagonal.
        D: Those of the moves with a batch of 1, 2, ... customers.

    >>> BMAP(D0=-1, D=[0.75, 0.25]).moment(1)  # the time between batches
    1.0
    """

    kind: Literal["bmap"] = "bmap"


class MMAP(MarkedProcess):
    """A marked Markovian arrival process, which feeds all of a queue's `classes`.

    Args:
        D0: The rates of the moves without an arrival, with the diagonal.
        D: Those of the moves with an arrival, one matrix for each class.
    """

    kind: Literal["mmap"] = "mmap"
