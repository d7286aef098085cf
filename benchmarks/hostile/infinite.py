"""Reference values of a chain without a highest level, from the Laplace transform of its level."""

import math

import numpy as np
from flint import acb, acb_mat, arb

from .finite import FiniteChain
from .models import Drawn

EULER_TERMS = 32
"""Abate and Whitt's M. Their 2M + 1 nodes give about 0.6 M digits."""
EULER_DOUBT = 1e-17
"""The error of an inverted value, relative above 1."""
VANISHING = 2.0**-200
"""As s, it gives the long run: s F(s) is off by s times the time that the chain takes to mix."""


class InfiniteChain:
    """A drawn model with the same blocks on every level above 0, started at level 0."""

    def __init__(self, drawn: Drawn) -> None:
        Q, size = FiniteChain(drawn, top=2, start=0).Q, drawn.phases

        def block(row: int, column: int) -> acb_mat:
            return acb_mat([[Q[row * size + i, column * size + j] for j in range(size)] for i in range(size)])

        self.empty, self.first_up = block(0, 0), block(0, 1)
        self.down, self.local, self.up = block(1, 0), block(1, 1), block(1, 2)
        self.identity = acb_mat(np.eye(size).tolist())
        self.start, self.ones = acb_mat([np.eye(size)[0].tolist()]), acb_mat([[1]] * size)

    def stationary(self, levels: list[int]) -> list[arb]:
        """P(level = x) for each of `levels`, and last the mean level."""
        return [value.real * VANISHING for value in self._transforms(acb(VANISHING), levels)]

    def at(self, time: float, levels: list[int], integrated: bool = False) -> list[arb]:
        """The same at `time`, or `integrated` up to it, by Euler's method."""
        M, totals = EULER_TERMS, [arb(0)] * (len(levels) + 1)
        for k in range(2 * M + 1):
            share = arb(sum(math.comb(M, j) for j in range(max(k - M, 0), M + 1))) / 2**M
            s = acb(M * arb(10).log() / 3, k * arb.pi()) / time
            weight = (-1) ** k * share * (arb(10) ** M).root(3) / time / (2 if k == 0 else 1)
            values = [value / s if integrated else value for value in self._transforms(s, levels)]
            totals = [total + weight * value.real for total, value in zip(totals, values, strict=True)]
        return totals

    def _transforms(self, s: acb, levels: list[int]) -> list[acb]:
        sojourn = self._sojourn(s)
        R = self.up * sojourn
        empty = self.start * self._inverse(
            self.identity * s - self.empty - self.first_up * sojourn * self.down
        )
        first, total = empty * self.first_up * sojourn, self._inverse(self.identity - R)
        rows = [first * R ** (level - 1) if level else empty for level in levels] + [first * total * total]
        return [(row * self.ones)[0, 0] for row in rows]

    def _sojourn(self, s: acb) -> acb_mat:
        """The time on a level before the first step below it, by cyclic reduction."""
        down, up = self.down, self.up
        middle = lowest = self.identity * s - self.local
        while True:
            stay = self._inverse(middle)
            fall, rise = stay * down, stay * up
            from_above = up * fall
            middle, lowest = middle - from_above - down * rise, lowest - from_above
            down, up = (down * fall).mid(), (up * rise).mid()
            if max(abs(complex(entry)) for entry in from_above.entries()) < 1e-40 * abs(complex(s)):
                return self._inverse(lowest)

    def _inverse(self, matrix: acb_mat) -> acb_mat:
        return matrix.solve(self.identity, algorithm="approx")
