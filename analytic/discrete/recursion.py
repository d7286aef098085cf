"""The level-based recursion of Van Velthoven, Van Houdt and Blondia, Section 3.

The reset chain's cycles start alike, so its stationary vector is proportional to the time that one cycle
spends in each state. With N = (I - U)⁻¹, the time that a cycle from level r spends at level i is

    V(r) R^(i-r) for i ≥ r,    G^(r-i) V(i) for i < r,    where V(r) = N + G V(r-1) R.

That is (25) with (14) and (20), without the artificial states. All factors are series over the k stages, and
the time in the last stage, which the reset ends, is the last term.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ...scenarios import Array, DeclinedError
from ..chain import Blocks, Chain, Regime
from .contour import ROUNDING
from .series import first_block_column, invert, last_block_row, multiply, rate_matrix

NEGLIGIBLE = 1e-18
"""The size of G^j or R^j from which on the levels that far away are left out."""
OVERHEAD = 300_000
"""The overhead of one product of series, in multiplications."""
MOST_ENTRIES = 5e7
"""Of starts × states: 400 MB."""
FINITE = "the level recursion needs a model without a highest level"


class LevelRecursion:
    """An infinite chain until `stages` of its markings have succeeded, each with probability `chance`.

    The levels below the last regime are taken together as a level 0 of its own size. `budget` limits the
    multiplications.
    """

    def __init__(self, chain: Chain, stages: int, chance: float, budget: float) -> None:
        if chain.top is not None:
            raise DeclinedError(FINITE)
        self.chain, self.stages, self.chance, self._budget = chain, stages, chance, budget
        self.first, self.phases = chain.regimes[-1].first, chain.regimes[-1].phases
        # A job that is too large is declined before it begins: the boundary takes four products, R ten.
        lengths = np.diff(chain.thresholds)
        self._spend(4, int(lengths @ [regime.phases for regime in chain.regimes[:-1]]))
        self._spend(10, self.phases)
        self.offsets = np.cumsum([0] + [chain.regime(level).phases for level in range(self.first)])

        total, marked = self._parts(lambda regime: regime), self._parts(lambda regime: regime.marked)
        B1, B0, B2, down, local, up = map(self._staged, total, marked)
        self.R = rate_matrix(down=down, local=local, up=up)
        self.N = invert(-local - multiply(self.R, down))  # (17)
        self.G = multiply(self.N, down)  # (18)
        R0 = multiply(B0, self.N)  # (13)
        V0 = invert(-B1 - multiply(R0, B2))  # (29)
        G1 = multiply(self.N, B2)
        # The time on level 0 from level 0, on level 1 from level 0, and on level 0 from level 1.
        self._zero_to_zero, self._zero_to_one, self._one_to_zero = V0[-1], multiply(V0, R0), multiply(G1, V0)
        self._returns = [self.N + multiply(G1, self._zero_to_one)]
        """V(1), V(2), ..."""
        self._falls = [self._unit()]
        """G⁰, G¹, ..."""

    def occupancy(self, starts: Sequence[tuple[int, Array]]) -> Array:
        """`chance` times the mean time in each state during the last stage, up to the last level that counts.

        A start is a level with rows of phase vectors, and each gives a row. Times a state's marking rate, an
        entry is the probability that the final marking leaves that state.
        """
        self._extend_to(max(level for level, _ in starts) - self.first)
        returns, falls = first_block_column(np.array(self._returns)), last_block_row(np.array(self._falls))
        # For each start: the time on level 0, on the levels between, and all stages on its own level.
        boundary, below, leaving = [], [], []
        for level, rows in starts:
            height = level - self.first
            if height < 0:
                rows = rows @ np.eye(self.offsets[-1])[self.offsets[level] : self.offsets[level + 1]]
                boundary.append(rows @ self._zero_to_zero)
                leaving.append(rows @ last_block_row(self._zero_to_one))
                below.append(np.zeros((0, len(rows), self.phases)))
            else:
                reach = falls[height] if height < len(falls) else np.zeros_like(falls[0])
                boundary.append(rows @ reach @ first_block_column(self._one_to_zero))
                leaving.append(rows @ last_block_row(self._returns[min(height, len(returns) - 1)]))
                drops = np.arange(min(height, len(falls) - 1), 0, -1)
                below.append(rows @ falls[drops] @ returns[np.minimum(height - drops, len(returns) - 1)])
        above = self._climb(np.vstack(leaving))

        heights = [max(level - self.first, 0) for level, _ in starts]
        shape = above.shape[1], max(heights) + len(above), self.phases
        if np.prod(shape, dtype=float) > MOST_ENTRIES:
            raise DeclinedError("the distributions reach over too many levels")
        upper, row = np.zeros(shape), 0
        for height, lower in zip(heights, below, strict=True):
            own = slice(row, row + lower.shape[1])
            row = own.stop
            levels = np.concatenate([lower, above[:, own]]).swapaxes(0, 1)
            upper[own, height - len(lower) : height + len(above)] = levels
        return self.chance * np.hstack([np.vstack(boundary), upper.reshape(len(upper), -1)])

    def rounding(self, occupancy: Array) -> float:
        """The relative error of `occupancy`: a little for each transition of a cycle."""
        rate = max(np.abs(regime.local).sum(axis=1).max() for regime in self.chain.regimes)
        rate += self.chain.discrete  # the diagonal of P - I has the rounding of a number near 1
        last_stage = np.abs(occupancy).sum(axis=1).max() / self.chance
        return float(4 * ROUNDING * self.stages * (1 + rate * last_stage))

    def _extend_to(self, height: int) -> None:
        """Compute V(r) and G^r for the starts up to `height` above the boundary."""
        # The early stop: once a cycle cannot fall to level 0, each higher start only shifts the answer.
        while len(self._returns) <= height and np.abs(self._falls[-1]).sum() > NEGLIGIBLE:
            self._spend(3, self.phases)
            self._returns.append(self.N + multiply(multiply(self.G, self._returns[-1]), self.R))
            self._falls.append(multiply(self._falls[-1], self.G))  # (20)

    def _climb(self, rows: Array) -> Array:
        """The last term of `rows` R^j, for j = 0, 1, ..."""
        levels, power = [], self._unit()
        while np.abs(power).sum() > NEGLIGIBLE:
            self._spend(1, self.phases)
            levels.append(rows @ first_block_column(power))
            power = multiply(power, self.R)
        return np.array(levels)

    def _parts(self, part: Callable[[Regime], Blocks]) -> list[Array]:
        """B1, B0 and B2 of equation (1), and the repeating down, local and up."""
        ends = [*self.offsets, self.offsets[-1] + self.phases]
        matrix = np.zeros((ends[-1], ends[-1] + self.phases))
        for level in range(self.first + 1):
            blocks = part(self.chain.regime(level))
            row, left = np.hstack([blocks.down, blocks.local, blocks.up]), ends[max(level - 1, 0)]
            matrix[ends[level] : ends[level + 1], left : left + row.shape[1]] = row
        size, tail = self.offsets[-1], part(self.chain.regimes[-1])
        corner = [matrix[:size, :size], matrix[:size, size : ends[-1]], matrix[size:, :size]]
        return [*corner, tail.down, tail.local, tail.up]

    def _staged(self, total: Array, marked: Array) -> Array:
        """Equations (5) and (6): a marking that succeeds leads to the next stage."""
        series = np.zeros((self.stages, *total.shape))
        series[0], series[1:2] = total - self.chance * marked, self.chance * marked
        return series

    def _unit(self) -> Array:
        unit = np.zeros_like(self.R)
        unit[0] = np.eye(self.phases)
        return unit

    def _spend(self, products: int, size: int) -> None:
        """Charge the budget for products of series of this size. Below 4 phases they get no cheaper."""
        self._budget -= products * (self.stages**2 * max(size, 4) ** 3 + OVERHEAD)
        if self._budget < 0:
            raise DeclinedError("the level recursion needs too many stages, phases or levels")
