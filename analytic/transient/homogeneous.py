"""The transforms of one regime: Section 4 and Appendix A of Almousa, Horváth and Telek."""

from functools import cached_property

import numpy as np

from ...scenarios import InputError
from ..fundamental import FundamentalMatrices, fundamental_matrices
from ..fundamental.equation import Stack
from .powers import Powers, affine_moments


class Homogeneous:
    """A QBD with the same blocks on every level, where `local` stands for local - sI.

    Every matrix has the shape (..., phases, phases) of the blocks. A hat marks the level-reversed QBD. The
    methods put boundaries at levels 0 and b, count the levels n and m from the lower one, and raise
    `InputError` for a level outside them. Numbers in brackets are the paper's equations.

    Args:
        down: The rates of a step down.
        local: The rates within a level, less s on the diagonal.
        up: The rates of a step up.
    """

    def __init__(self, *, down: Stack, local: Stack, up: Stack) -> None:
        self.down, self.local, self.up = down, local, up
        self._gaps: dict[int, Gap] = {}

    @cached_property
    def fundamental(self) -> FundamentalMatrices:
        """G, R and U, and through `reversed` those of the level-reversed QBD."""
        return fundamental_matrices(down=self.down, local=self.local, up=self.up)

    @property
    def G(self) -> Stack:
        """(6): the first passage to the level below."""
        return self.fundamental.G

    @property
    def R(self) -> Stack:
        """(8): the time on the level above, after a step up and before the return."""
        return self.fundamental.R

    @property
    def G_hat(self) -> Stack:
        """(10): the first passage to the level above."""
        return self.fundamental.reversed.G

    @property
    def R_hat(self) -> Stack:
        """(11): the time on the level below, after a step down and before the return."""
        return self.fundamental.reversed.R

    def W(self, b: int, n: int, m: int) -> Stack:
        """The time on level m, from level n, before a boundary is met. Both lie strictly between the two."""
        _check_between(1, b - 1, n, m)
        stay = -self.local - self.up @ self.H(b - m, 1) - self.down @ self.H_hat(m, m - 1)
        return (self.H_hat(m, n) if n <= m else self.H(b - m, n - m)) @ np.linalg.inv(stay)

    def Z(self, b: int, m: int) -> Stack:
        """(I - R^b R̂^b)⁻¹ (R^m - R^b R̂^(b-m)): the time on level m after a step up from 0. Corrects (16)."""
        return _two_sided(self.R_powers, self.R_hat_powers, b, m)

    def Z_hat(self, b: int, m: int) -> Stack:
        """The time on level m after a step down from b. Corrects (17)."""
        _check_between(0, b, m)
        return _two_sided(self.R_hat_powers, self.R_powers, b, b - m)

    def H(self, b: int, n: int) -> Stack:
        """(G^n - Ĝ^(b-n) G^b) (I - Ĝ^b G^b)⁻¹: from level n to 0 before b. Corrects (24)."""
        return _two_sided(Powers(self.G.mT), Powers(self.G_hat.mT), b, n).mT

    def H_hat(self, b: int, n: int) -> Stack:
        """From level n to b before 0. Corrects (25)."""
        _check_between(0, b, n)
        return _two_sided(Powers(self.G_hat.mT), Powers(self.G.mT), b, b - n).mT

    @cached_property
    def R_powers(self) -> Powers:
        """The powers of R, and their sums."""
        return Powers(self.R)

    @cached_property
    def R_hat_powers(self) -> Powers:
        """The powers of R̂, and their sums."""
        return Powers(self.R_hat)

    def gap(self, length: int) -> "Gap":
        """`length` levels in a row, between two boundaries."""
        if length not in self._gaps:
            self._gaps[length] = Gap(self, length)
        return self._gaps[length]


class Gap:
    """Levels 0, ..., L - 1 of one regime, entered only at the two ends.

    The time spent on level j is the row a R^j + c R̂^(L-1-j). The balance of the end levels gives [a, c] from
    the rates [p, q] of entry at the bottom and the top: a(-U) + c R̂^L up = p and a R^L down + c(-Û) = q.
    """

    def __init__(self, regime: Homogeneous, length: int) -> None:
        self._rising, self._falling, self._length = regime.R_powers, regime.R_hat_powers, length
        climb, descent = self._rising[length - 1], self._falling[length - 1]
        balance = np.block(
            [
                [-regime.fundamental.U, climb @ regime.R @ regime.down],
                [descent @ regime.R_hat @ regime.up, -regime.fundamental.reversed.U],
            ]
        )
        self._weights = np.linalg.inv(balance)
        a, c = np.split(self._weights, 2, axis=-1)
        # The passages from the end of entry out through an end: H(1) and H(L), then Ĥ(1) and Ĥ(L).
        self.bottom_to_bottom, self.top_to_bottom = np.split((a + c @ descent) @ regime.down, 2, axis=-2)
        self.bottom_to_top, self.top_to_top = np.split((a @ climb + c) @ regime.up, 2, axis=-2)

    def moments(self, at_bottom: Stack, at_top: Stack, degree: int) -> Stack:
        """Σ j^k (time on level j), for k up to `degree`, given the rows of entry rates at the two ends."""
        a, c = np.split(np.concatenate((at_bottom, at_top), axis=-1) @ self._weights, 2, axis=-1)
        from_top = self._falling.moments(c, self._length, degree)
        return self._rising.moments(a, self._length, degree) + affine_moments(from_top, self._length - 1, -1)


def _two_sided(near: Powers, far: Powers, b: int, distance: int) -> Stack:
    """(I - A^b B^b)⁻¹ (A^d - A^b B^(b-d)) for A = `near` and B = `far`: the form of Z, H and their hats."""
    _check_between(0, b, distance)
    if b < 1:
        raise InputError(f"the upper boundary must be at least 1, but is {b}")
    across = near[b]
    return np.linalg.solve(near[0] - across @ far[b], near[distance] - across @ far[b - distance])


def _check_between(lowest: int, highest: int, *levels: int) -> None:
    for level in levels:
        if not lowest <= level <= highest:
            raise InputError(f"level {level} is not between {lowest} and {highest}")
