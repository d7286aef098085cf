"""Powers and geometric sums of a stack of matrices, at a cost that is logarithmic in the exponent."""

from math import comb

import numpy as np

from ..fundamental.equation import Stack

NEGLIGIBLE = 1e-150
"""Entries below this count as 0, before their products turn into slow subnormal numbers."""


class Powers:
    """The powers of `matrix`, from squares that are computed once."""

    def __init__(self, matrix: Stack) -> None:
        self.matrix = matrix
        self._squares = [matrix]

    def __getitem__(self, exponent: int) -> Stack:
        if exponent == 0:
            return np.broadcast_to(np.eye(self.matrix.shape[-1]), self.matrix.shape)
        factors = [self._square(bit) for bit in range(exponent.bit_length()) if exponent >> bit & 1]
        power = factors.pop()
        for factor in factors:
            if not power.any():
                break
            power = power @ factor
        return power

    def moments(self, rows: Stack, count: int | None, degree: int) -> Stack:
        """Σ j^k rows M^j over 0 ≤ j < `count`, or over all j. Axis 0 is k = 0, ..., `degree`.

        Finite sums double their length at each step, which is sound even where I - M is singular.
        """
        if count is None:
            return self._series(rows, degree)
        # `block` sums over the first 2^bit terms, and `total` over as many as the lower bits of `count` say.
        total = np.zeros((degree + 1, *rows.shape), np.result_type(rows, self.matrix))
        block = total.copy()
        block[0] = rows
        for bit in range(count.bit_length()):
            square, length = self._square(bit), 1 << bit
            if not square.any():
                return block
            if count >> bit & 1:
                total = block + affine_moments(total @ square, length)
            block = block + affine_moments(block @ square, length)
        return total

    def _series(self, rows: Stack, degree: int) -> Stack:
        """The infinite sums S_k, from S_k (I - M) = Σ_{j<k} C(k, j) S_j M."""
        inverse = np.linalg.inv(np.eye(self.matrix.shape[-1]) - self.matrix)
        sums = [rows @ inverse]
        for k in range(1, degree + 1):
            sums.append(sum(comb(k, j) * sums[j] for j in range(k)) @ self.matrix @ inverse)
        return np.array(sums)

    def _square(self, bit: int) -> Stack:
        """M^(2^bit)."""
        while len(self._squares) <= bit:
            square = self._squares[-1]
            if square.any():
                square = square @ square
                square[np.abs(square) < NEGLIGIBLE] = 0
            self._squares.append(square)
        return self._squares[bit]


def affine_moments(moments: Stack, origin: float, step: int = 1) -> Stack:
    """Turn the moments of j, along axis 0, into those of `origin` + `step` j."""
    if not len(moments):
        return moments
    powers = range(len(moments))
    weights = [[comb(k, j) * float(origin) ** max(k - j, 0) * step**j for j in powers] for k in powers]
    return (np.array(weights) @ moments.reshape(len(moments), -1)).reshape(moments.shape)
