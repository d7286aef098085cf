"""Two ways to solve x (K - Q) = b on a box, where K ends the walk at a fixed rate in the regeneration state.

K - Q is an M-matrix, and x is the time spent in each state by a walk that starts from b. Vectors have shape
(*box.shape, phases).
"""

import math
from functools import cache
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dasum, daxpy  # pyright: ignore[reportAttributeAccessIssue]
from scipy.sparse.linalg import splu

from ...scenarios import Array, ConvergenceError
from ..cost import MEMORY
from ..fundamental.equation import EPS
from .box import Box
from .survey import reachable
from .walk import Integers

MOST_ITERATIONS = 3000
MOST_RESTARTS = 8
"""BiCGSTAB starts again from the true residual after a breakdown, or when its own has drifted."""
ITERATION_COST = 4
"""For each state, phase and level of the longest side, in the operations of `quicker_system`."""
LOADING_COST = 3e7
"""What it costs to load numba, in the operations of `quicker_system`."""


class System(Protocol):
    """The equations on one box."""

    def __init__(self, box: Box, regeneration: tuple[int, ...]) -> None: ...

    @staticmethod
    def size(box: Box) -> float:
        """The bytes that it would take."""
        ...

    def times(self, x: Array) -> Array:
        """x (K - Q)."""
        ...

    def solve(self, b: Array, tolerance: float) -> Array:
        """x, with a residual whose absolute sum is below `tolerance` or at the level of rounding."""
        ...


class Direct:
    """A sparse LU factorisation, in the order of nested dissection."""

    def __init__(self, box: Box, regeneration: tuple[int, ...]) -> None:
        generator = box.generator()
        state = int(np.ravel_multi_index(regeneration, (*box.shape, box.walk.phases)))
        ending = sparse.csr_array(([box.walk.rate], ([state], [state])), shape=generator.shape)
        self._matrix = (ending - generator).T
        used = reachable(generator, [state])
        ranks = _dissection(tuple(map(int, box.shape))).ravel()[used // box.walk.phases]
        self._used = used[np.argsort(ranks, kind="stable")]
        ordered = self._matrix[:, self._used][self._used].tocsc()
        self.factors = splu(ordered, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})

    @staticmethod
    def size(box: Box) -> float:
        *others, _ = sorted(map(float, box.shape))
        # Nested dissection fills in as the log of the side in two dimensions, and as a power in more.
        fill = 7 * math.log2(max(others, default=1)) * math.prod(others[:-1]) ** 0.75
        return 12.0 * box.states * (30 + box.walk.phases * (3 * len(box.walk.moves) + fill))

    def times(self, x: Array) -> Array:
        return (self._matrix @ x.ravel()).reshape(x.shape)

    def solve(self, b: Array, tolerance: float) -> Array:
        x = np.zeros(b.size)
        x[self._used] = self.factors.solve(b.ravel()[self._used])
        return x.reshape(b.shape)


def _dissection(shape: tuple[int, ...]) -> Integers:
    """The rank of each level: the two halves of the box in turn, then the cut between them."""

    @cache
    def ranks(shape: tuple[int, ...]) -> Integers:
        if max(shape) <= 2:
            return np.arange(math.prod(shape)).reshape(shape)
        axis = shape.index(max(shape))
        sides = shape[axis] // 2, 1, (shape[axis] - 1) // 2
        low, cut, high = (ranks((*shape[:axis], side, *shape[axis + 1 :])) for side in sides)
        return np.concatenate([low, cut + low.size + high.size, high + low.size], axis=axis)

    return ranks(shape)


class Preconditioned:
    """BiCGSTAB without a matrix, preconditioned by Naumov's factorisation (22).

    The factorisation lacks the blocks Q_m G_r for m ≠ r, and the iteration puts them back. U comes from (13)
    level by level, so it is the paper's U deep inside the box and follows the faces and the edge elsewhere.
    A step in several coordinates counts as up or down by the first one that it changes.
    """

    def __init__(self, box: Box, regeneration: tuple[int, ...]) -> None:
        from . import kernels

        walk, self._kernels = box.walk, kernels
        # One spare level in each coordinate lies both above a row of the box and below the next row.
        strides = np.append(np.cumprod(box.shape[:0:-1] + 1)[::-1], 1)
        margin = int(strides.sum())
        cells = (
            margin + np.arange(np.prod(box.shape + 1)).reshape(box.shape + 1)[tuple(map(slice, box.shape))]
        )
        faces = np.zeros(cells.max() + 1 + margin, dtype=np.int16)
        faces[cells] = box.faces
        self._cells, self._rate, self._shape = cells, walk.rate, (len(faces), walk.phases)
        self._regeneration = int(cells[regeneration[:-1]]), regeneration[-1]
        self._stencil = kernels.Stencil(cells.ravel(), faces, walk.moves @ strides, walk.blocks, walk.rest)

        mirrored = (walk.moves[:, None] == -walk.moves).all(axis=2)
        opposite = np.where(mirrored.any(axis=1), mirrored.argmax(axis=1), -1)
        # The small leak keeps N finite in closed classes that the regeneration state never leads to.
        leak = walk.rate * np.array([np.full(walk.phases, 1e-13), np.arange(walk.phases) == regeneration[-1]])
        self._N = np.zeros((*self._shape, walk.phases))
        kernels.factorise(self._stencil, opposite, leak, self._regeneration[0], self._N)
        self.iterations = 0

    @staticmethod
    def size(box: Box) -> float:
        return 8.0 * math.prod(map(float, box.shape + 1)) * (3 + box.walk.phases * (15 + box.walk.phases))

    def times(self, x: Array) -> Array:
        return self._times(self._spread(x), np.zeros(self._shape))[self._cells]

    def solve(self, b: Array, tolerance: float) -> Array:
        target, x, residual = self._spread(b), np.zeros(self._shape), np.zeros(self._shape)
        for _ in range(MOST_RESTARTS):
            np.subtract(target, self._times(x, residual), out=residual)
            rounding = 4 * EPS * self._rate * dasum(x.ravel())
            if dasum(residual.ravel()) <= tolerance + rounding:
                return x[self._cells]
            self._improve(x, residual, max(tolerance, rounding) / 2)
        raise ConvergenceError(f"BiCGSTAB did not converge in {self.iterations} iterations")

    def _improve(self, x: Array, residual: Array, tolerance: float) -> None:
        """One run of BiCGSTAB, in place. It ends early at a breakdown.

        SciPy's cannot be given another shadow residual, nor stop on the absolute sum that bounds the error.
        """
        direction, (step, image, other) = residual.copy(), np.zeros((3, *self._shape))
        # The usual choice, the first residual, is zero on most of the box and soon breaks down.
        shadow = np.random.default_rng(self.iterations).standard_normal(self._shape)
        overlap = np.vdot(shadow, residual)

        def advance(length: np.floating, image: Array) -> bool:
            if not 0 < abs(length) < np.inf:
                return False
            daxpy(step.ravel(), x.ravel(), a=length)
            daxpy(image.ravel(), residual.ravel(), a=-length)
            return dasum(residual.ravel()) > tolerance

        with np.errstate(all="ignore"):
            while self.iterations < MOST_ITERATIONS:
                self.iterations += 1
                self._kernels.precondition(self._stencil, self._N, direction, step)
                alpha = overlap / np.vdot(shadow, self._times(step, image))
                if not advance(alpha, image):
                    return
                self._kernels.precondition(self._stencil, self._N, residual, step)
                omega = np.vdot(self._times(step, other), residual) / np.vdot(other, other)
                if not advance(omega, other):
                    return
                overlap, previous = np.vdot(shadow, residual), overlap
                daxpy(image.ravel(), direction.ravel(), a=-omega)
                direction *= overlap / previous * alpha / omega
                direction += residual

    def _times(self, x: Array, result: Array) -> Array:
        self._kernels.outflow(self._stencil, x, result)
        result[self._regeneration] += self._rate * x[self._regeneration]
        return result

    def _spread(self, x: Array) -> Array:
        spread = np.zeros(self._shape)
        spread[self._cells] = x
        return spread


def quicker_system(box: Box) -> type[System]:
    """The way that is expected to be quicker on `box`, of those that fit in memory."""
    *others, _ = sorted(map(float, box.shape))
    cut, longest = math.prod(others) * box.walk.phases, max(box.shape)
    # Operations for each state. The factors are dense on a cut, and iterations grow with the longest side.
    factorising = cut**2 / max(others, default=1)
    iterating = ITERATION_COST * longest * box.walk.phases + LOADING_COST / box.states
    return Direct if factorising <= iterating and Direct.size(box) <= MEMORY else Preconditioned
