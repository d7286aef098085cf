"""Build and measure sparse matrices.

A chain is held as its *transitions*: the rates between states, or in slots the probabilities. The diagonal of
a generator is always rebuilt from the other entries of its row, since the given one has lost the small ones.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ...scenarios import Array

Sparse = sparse.csr_array
Block = Array | Sparse
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

ROUNDING = 4 * float(np.finfo(float).eps)
"""The relative error that one step of a computation is taken to add."""


def banded(sizes: Indices, cuts: set[int], blocks: Callable[[int], Mapping[int, Block]]) -> Sparse:
    """A matrix with `sizes[n]` states at level n, where `blocks(n)[move]` leads from level n to n + move.

    The blocks change only at `cuts`. One that is smaller than its place fills the top left corner.
    """
    offsets = np.concatenate([[0], np.cumsum(sizes)])
    firsts = sorted(cut for cut in cuts if 0 <= cut < len(sizes))
    rows, columns = [np.zeros(0, int)], [np.zeros(0, int)]
    entries: list[Array] = [np.zeros(0)]
    for first, end in zip(firsts, [*firsts[1:], len(sizes)], strict=True):
        for move, block in blocks(first).items():
            row, column, values = nonzeros(block)
            rows.append((offsets[first:end, None] + row).ravel())
            columns.append((offsets[first + move : end + move, None] + column).ravel())
            entries.append(np.tile(values, end - first))
    places = np.concatenate(rows), np.concatenate(columns)
    return Sparse((np.concatenate(entries), places), shape=(offsets[-1], offsets[-1]))


def from_entries(entries: Sequence[tuple[int, int, float]], size: int) -> Sparse:
    """The square matrix with these rows, columns and values. Those in one place add up."""
    rows, columns, values = np.array(entries).reshape(-1, 3).T
    return Sparse((values, (rows.astype(int), columns.astype(int))), shape=(size, size))


def nonzeros(block: Block) -> tuple[Indices, Indices, Array]:
    """The rows, columns and values of the entries that are not 0."""
    if isinstance(block, np.ndarray):
        rows, columns = np.nonzero(block)
        return rows, columns, block[rows, columns]
    rows, kept = np.repeat(np.arange(height(block)), np.diff(block.indptr)), block.data != 0
    return rows[kept], block.indices[kept], np.asarray(block.data[kept], float)


def off_diagonal(transitions: Sparse) -> Sparse:
    """The transitions that change the state."""
    return transitions - diagonal(np.asarray(transitions.diagonal(), float))


def generator_of(transitions: Sparse) -> Sparse:
    """The matrix with these entries off its diagonal, whose rows sum to 0. In slots that is P - I."""
    moves = off_diagonal(transitions)
    return moves - diagonal(moves.sum(axis=1))


def with_sinks(transitions: Sparse, exits: Array, discrete: bool) -> Sparse:
    """The chain with one more state for each column of `exits`, which leads there. They are never left."""
    staying = discrete * identity(exits.shape[1])
    return Sparse(sparse.block_array([[transitions, Sparse(exits)], [None, staying]], format="csr"))


def reachable(transitions: Sparse, sources: Mask) -> Mask:
    """The states that `sources` lead to, themselves included."""
    if not sources.any():
        return sources
    steps = dijkstra(transitions != 0, indices=np.flatnonzero(sources), unweighted=True, min_only=True)
    return np.isfinite(steps)


def height(matrix: Sparse) -> int:
    """The number of rows."""
    return len(matrix.indptr) - 1


def diagonal(entries: Array | Mask) -> Sparse:
    size = len(entries)
    return Sparse((np.array(entries, float), np.arange(size), np.arange(size + 1)), shape=(size, size))


def identity(size: int) -> Sparse:
    return diagonal(np.ones(size))


def kron(left: Block, right: Block) -> Sparse:
    if isinstance(right, np.ndarray) and right.shape == (1, 1):
        return Sparse(left) * right.item()  # one arrival phase is the usual case, and this is far quicker
    return Sparse(sparse.kron(Sparse(left), Sparse(right), format="csr"))


def norm(matrix: Sparse) -> float:
    """The largest absolute row sum."""
    return float(abs(matrix).sum(axis=1).max(initial=0))
