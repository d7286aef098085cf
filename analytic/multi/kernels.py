"""Compiled sweeps over a box. Importing this module loads numba.

Vectors have shape (cells, phases). The box is surrounded by cells that hold 0, so a move is a fixed offset
and needs no test for the edge. `levels` lists the box's own cells in ascending order, `faces` has the face
of every cell, and `blocks` and `rest` are those of the `Walk`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from ...scenarios import Array
from ...scenarios.kernel_cache import compiled
from .walk import Integers


class Stencil(NamedTuple):
    levels: Integers
    faces: NDArray[np.int16]
    offsets: Integers
    blocks: Array
    rest: int


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    return compiled(function, fastmath={"reassoc", "contract"}, error_model="numpy")


@numba.njit(inline="always")
def _inflow(x: Array, stencil: Stencil, cell: int, phase: int, first: int, last: int) -> float:
    """What the moves from `first` up to `last` carry into one state."""
    _, faces, offsets, blocks, _ = stencil
    total = 0.0
    for move in range(first, last):
        # Unsigned indices spare the test for negative ones.
        source, step = np.uintp(cell - offsets[move]), np.uintp(move)
        face = np.uintp(faces[source])
        if x.shape[1] == 1:
            total += x[source, 0] * blocks[face, step, 0, 0]
        else:
            for before in range(x.shape[1]):
                total += x[source, before] * blocks[face, step, before, phase]
    return total


@_compiled
def outflow(stencil: Stencil, x: Array, result: Array) -> None:
    """`result` = -x Q."""
    for cell in stencil.levels:
        for phase in range(x.shape[1]):
            result[cell, phase] = -_inflow(x, stencil, cell, phase, 0, len(stencil.offsets))


@_compiled
def factorise(stencil: Stencil, opposite: Integers, leak: Array, regeneration: int, N: Array) -> None:
    """Equation (13) level by level, from the top: N_k = (-Q_0 - Σ Q_m N_(k+m) Q_-m)⁻¹.

    `leak[0]` is added to every diagonal, and `leak[1]` to that of the cell `regeneration`.
    """
    levels, faces, offsets, blocks, rest = stencil
    phases = N.shape[1]
    row = np.zeros(phases)
    for cell in levels[::-1]:
        for i in range(phases):
            for j in range(phases):
                N[cell, i, j] = -blocks[faces[cell], rest, i, j]
            N[cell, i, i] += leak[0, i] + (cell == regeneration) * leak[1, i]
            for move in range(rest + 1, len(offsets)):
                if opposite[move] < 0:
                    continue
                above = cell + offsets[move]
                for j in range(phases):
                    row[j] = 0.0
                    for k in range(phases):
                        row[j] += blocks[faces[cell], move, i, k] * N[above, k, j]
                for k in range(phases):
                    for j in range(phases):
                        N[cell, i, j] -= row[k] * blocks[faces[above], opposite[move], k, j]
        # Gauss-Jordan in place: an M-matrix needs no pivoting.
        for k in range(phases):
            pivot, N[cell, k, k] = 1 / N[cell, k, k], 1.0
            for j in range(phases):
                N[cell, k, j] *= pivot
            for i in range(phases):
                if i != k:
                    factor, N[cell, i, k] = N[cell, i, k], 0.0
                    for j in range(phases):
                        N[cell, i, j] -= factor * N[cell, k, j]


@_compiled
def precondition(stencil: Stencil, N: Array, x: Array, result: Array) -> None:
    """`result` = x (I - Ψ)⁻¹ N (I - Φ)⁻¹, equation (30): a sweep down with G_m, then one up with R_m."""
    levels, _, offsets, _, rest = stencil
    phases = x.shape[1]
    row = np.zeros(phases)
    for cell in levels[::-1]:
        for i in range(phases):
            row[i] = x[cell, i] + _inflow(result, stencil, cell, i, 0, rest)
        for j in range(phases):
            total = 0.0
            for i in range(phases):
                total += row[i] * N[cell, i, j]
            result[cell, j] = total
    for cell in levels:
        for i in range(phases):
            row[i] = _inflow(result, stencil, cell, i, rest + 1, len(offsets))
        for j in range(phases):
            total = 0.0
            for i in range(phases):
                total += row[i] * N[cell, i, j]
            result[cell, j] += total
