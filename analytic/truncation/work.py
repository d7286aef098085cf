"""A limit on the size of a job, counted in operations so that it does not depend on the machine."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from ...scenarios import Array, DeclinedError

Sparse = sparse.csr_array
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

ROUNDING = 4 * np.finfo(float).eps
"""The relative error that one step of a computation is taken to add."""
CALL = 10_000
"""The overhead of one call into numpy, in operations."""
ENTRY = 500
"""What it costs to assemble and hold one entry of a matrix, in operations."""
MOST_ENTRIES = 4e7


class Budget:
    """Operations left to spend. One operation is a multiplication and an addition in a sparse product."""

    def __init__(self, operations: float) -> None:
        self.left = operations

    def spend(self, operations: float) -> None:
        """Pay for work before doing it."""
        if operations > self.left:
            raise DeclinedError("the job needs too many levels or steps for a truncation")
        self.left -= operations

    def allocate(self, entries: float) -> None:
        """Pay for a matrix before building it."""
        self.spend(ENTRY * entries if entries <= MOST_ENTRIES else np.inf)


class Inverse:
    """The inverse of minus a transient generator: the mean time spent in each state, from each state."""

    def __init__(self, generator: Sparse) -> None:
        try:
            # The transpose is diagonally dominant by columns, but often by a tie that rounding can break.
            # Pivots off the diagonal would mix signs, and cost small probabilities their digits.
            self._factors = splu(sparse.csc_array(-generator.T), diag_pivot_thresh=0.5)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        self.cost = 4 * self._factors.nnz + 20 * height(generator)

    def times(self, columns: Array) -> Array:
        return self._factors.solve(columns, trans="T")

    def transposed_times(self, columns: Array) -> Array:
        return self._factors.solve(columns)


def banded(sizes: Indices, cuts: set[int], blocks: Callable[[int], dict[int, Array]]) -> Sparse:
    """A matrix with `sizes[n]` states at level n, where `blocks(n)[j]` leads from level n to n + j.

    The blocks change only at `cuts`. One that is smaller than its place fills the top left corner.
    """
    offsets = np.concatenate([[0], np.cumsum(sizes)])
    firsts = sorted(cut for cut in cuts if 0 <= cut < len(sizes))
    rows, columns = [np.zeros(0, int)], [np.zeros(0, int)]
    entries: list[Array] = [np.zeros(0)]
    for first, end in zip(firsts, [*firsts[1:], len(sizes)], strict=True):
        for jump, block in blocks(first).items():
            row, column = np.nonzero(block)
            rows.append((offsets[first:end, None] + row).ravel())
            columns.append((offsets[first + jump : end + jump, None] + column).ravel())
            entries.append(np.tile(block[row, column], end - first))
    places = np.concatenate(rows), np.concatenate(columns)
    return Sparse((np.concatenate(entries), places), shape=(offsets[-1], offsets[-1]))


def height(matrix: Sparse) -> int:
    """The number of rows."""
    return len(matrix.indptr) - 1


def diagonal(entries: Array | Mask) -> Sparse:
    return Sparse(sparse.diags_array(np.asarray(entries, float)))


def identity(size: int) -> Sparse:
    return diagonal(np.ones(size))


def kron(left: Array | Sparse, right: Array | Sparse) -> Sparse:
    return Sparse(sparse.kron(Sparse(left), Sparse(right), format="csr"))


def norm(matrix: Sparse) -> float:
    """The largest absolute row sum."""
    return float(abs(matrix).sum(axis=1).max(initial=0))
