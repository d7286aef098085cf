"""The stationary level from its differential equation, as Anick, Mitra and Sondhi (1982) solve it.

With F(x) the row of P(level ≤ x, phase), F' R = F Q for the diagonal matrix R of net rates. Schur's
decomposition takes the place of eigenvectors. Nothing here is shared with the method that rests on Ψ. This
one subtracts, so its errors are absolute.
"""

import math
from typing import Any

import numpy as np
from scipy.linalg import expm, null_space, schur

from ...scenarios import Array
from ..fundamental.equation import EPS
from ..solver import Answer
from .content import Content


class SpectralContent(Content):
    """The density is a sum of modes. Those that do not grow are anchored at 0, the others at the top."""

    def __init__(self, generator: Array, rates: Array, capacity: float) -> None:
        super().__init__(generator, rates, capacity)
        moving, still = rates != 0, rates == 0
        whole = np.eye(len(rates))[moving]  # a row on the moving phases decides that on the others
        whole[:, still] = generator[moving][:, still] @ np.linalg.inv(-generator[still][:, still])
        Q, net, times = whole @ generator[:, moving], rates[moving], whole.sum(axis=1)

        # No net flow passes any level. Among such flows the eigenvalue 0 is simple, even at load 1.
        basis = null_space(np.ones((1, len(net)))).T
        slope = basis @ (Q / net[:, None]) @ basis.T
        parts = np.sort(np.linalg.eigvals(slope).real)
        count = np.count_nonzero(net > 0 if capacity == math.inf else parts * capacity < 1)
        divide = np.concatenate([[-np.inf], (parts[1:] + parts[:-1]) / 2, [np.inf]])[count]
        self.modes = []
        for sign in (1, -1):
            sorted_by: Any = schur(slope.T, sort=lambda real, _, sign=sign: sign * (real - divide) < 0)  # pyright: ignore[reportArgumentType, reportCallIssue]
            triangle, vectors, kept = sorted_by
            self.modes.append((sign * triangle[:kept, :kept].T, vectors[:, :kept].T @ basis))
        self.modes = self.modes[: 1 + (capacity < math.inf)]
        self.densities = [flows @ (times / net) for _, flows in self.modes]
        self._fit_the_ends(Q, net, times)

    def _fit_the_ends(self, Q: Array, net: Array, times: Array) -> None:
        """The flow at 0 is what the atom there sends out, and that at the capacity what its atom takes in."""
        unit, ends = np.abs(Q).max(), len(self.modes)
        rows, totals = [], []
        for side, (slope, flows) in enumerate(self.modes):
            across, within = _over(slope, self.densities[side], self.most, 0)
            resting = net < 0 if side == 0 else net > 0
            near = np.vstack([flows, (2 * side - 1) * Q[resting] / unit])
            far = np.vstack([across @ flows, 0 * Q[resting]])
            rows.append(np.hstack([near, far][:: 1 - 2 * side][:ends]))
            totals.append(np.append(within[0], times[resting] / unit))
        total = np.concatenate(totals)
        system = np.column_stack([np.vstack(rows), total / np.abs(total).max()])
        # The atoms of slow phases have small rows. Unscaled, they would lose digits in every trial alike.
        scales = np.abs(system).max(axis=1)
        scaled = np.linalg.lstsq(system.T / scales, np.eye(system.shape[1])[-1], rcond=EPS)[0]
        solution = scaled / scales / np.abs(total).max()
        self.weights, self.masses = [], []
        for side, part in enumerate(np.split(solution, [len(rows[0])])[:ends]):
            weights, atom = np.split(part, [len(self.modes[side][0])])
            self.weights.append(weights)
            self.masses.append(atom @ totals[side][len(weights) :])
            if side:
                self.overflow = float(atom @ net[net > 0] / unit), self.rounding * net.max()

    def moments(self, order: int) -> Answer:
        values, sizes = np.zeros((2, order + 1))
        for side, (slope, _) in enumerate(self.modes):
            distances = _over(slope, self.densities[side], self.most, order)[1] @ self.weights[side]
            distances[0] += self.masses[side]
            for k in range(order + 1):
                terms = (
                    [math.comb(k, j) * (-1) ** j * self.most ** (k - j) * distances[j] for j in range(k + 1)]
                    if side
                    else [distances[k]]
                )
                values[k] += sum(terms)
                sizes[k] += sum(map(abs, terms)) + (self.most if side else self.scale) ** k
        return Answer(values, self.rounding * sizes)

    def split(self, x: float) -> Answer:
        below = self.masses[0] + self._up_to(0, x)
        if len(self.modes) == 2:
            below += self._up_to(1, self.most) - self._up_to(1, self.most - x)
        return Answer(np.array([below, 1 - below]), np.full(2, self.rounding))

    def _up_to(self, side: int, distance: float) -> float:
        return _over(self.modes[side][0], self.densities[side], distance, 0)[1][0] @ self.weights[side]


def _over(slope: Array, column: Array, length: float, order: int) -> tuple[Array, Array]:
    """exp(slope length), and the integrals of x^k exp(slope x) `column` up to there, by Van Loan's blocks."""
    size, orders = len(slope), range(order + 1)
    if length == math.inf:
        powers = (np.linalg.matrix_power(-slope, -k - 1) * math.factorial(k) for k in orders)
        return 0 * slope, np.array([power @ column for power in powers])
    chain = np.kron(np.eye(order + 1), slope * length) + np.kron(np.eye(order + 1, k=1), np.eye(size))
    blocks, scale = np.pad(chain, (0, 1)), np.abs(column).max(initial=0) or 1
    blocks[order * size : -1, -1] = column / scale
    flow = expm(blocks)
    factors = [[scale * math.factorial(k) * length ** (k + 1)] for k in orders]
    return flow[:size, :size], flow[:-1, -1].reshape(order + 1, size)[::-1] * factors
