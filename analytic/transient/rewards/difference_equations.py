"""Poisson's equation as a difference equation: Section 3 of Dendievel, Hautphenne, Latouche and Taylor.

Between boundaries the solution of (sI - Q) u = g is G^k v + Ĝ^(C-k) w + ν_k (Lemma 3.1), and the balance of
the boundary levels fixes v and w. Level 0 is an unknown of its own here, so that it may differ in size.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ....scenarios import Array
from ...chain import Blocks, Chain, Polynomial
from ...fundamental.equation import Stack
from ..homogeneous import Homogeneous
from ..polynomials import coefficients_at, values_at
from ..powers import Powers, affine_moments
from ..time_units import arbitrary_factor

Target = tuple[int, NDArray[np.bool_]]
"""A level, and which of its phases count."""


def interior(chain: Chain) -> Blocks:
    """The blocks between the boundaries. Up to three levels, each is a boundary, and any will do."""
    first = chain.regime(1)
    if chain.top in (1, 2):
        return Blocks(down=0 * first.local, local=-np.eye(first.phases), up=0 * first.local)
    return Blocks(down=chain.regime(2).down, local=first.local, up=first.up)


class DifferenceEquations:
    """The first approach, for a chain that is homogeneous between its boundaries.

    `s` is 0 for the long run, where the load must not be 1, or else a vector. An infinite chain has no w,
    which gives the limits of Corollaries 3.4, 3.6 and 3.9.
    """

    def __init__(self, chain: Chain, s: Stack | float = 0.0) -> None:
        self.chain, self._s = chain, np.asarray(s)[..., None, None]
        blocks = interior(chain)
        local = blocks.local - self._s * np.eye(len(blocks.local))
        self._regime = regime = Homogeneous(down=blocks.down, local=local, up=blocks.up)
        self._H0 = np.linalg.inv(-local - blocks.up @ regime.G - blocks.down @ regime.G_hat)
        # Transposed, so that they act on rows: one row for each function.
        self._falling, self._rising = Powers(regime.G.mT), Powers(regime.G_hat.mT)
        self._scale = arbitrary_factor(chain)
        """The functions are multiplied by this, and the results divided."""

    def apply(self, starts: Sequence[tuple[int, Array]], functions: Sequence[Polynomial]) -> Stack:
        """Propositions 3.3 and 3.5: start (sI - Q)⁻¹ f, with shape (s, starts, functions)."""
        solution = self._solve(functions, {level for level, _ in starts})
        return np.stack([solution[level] @ phase for level, phase in starts], axis=-2)

    def passage(self, levels: Iterable[int], target: Target) -> dict[int, Array]:
        """Proposition 3.8: the mean time to `target` from each phase of `levels`."""
        one = self.chain.constant(lambda regime: np.full(regime.phases, self._scale))
        times = self._solve([one], set(levels), target)
        return {level: rows[0] / self._scale for level, rows in times.items()}

    def stationary(self) -> list[Array]:
        """Corollary 3.10: π on each level of a finite chain, as v R^k + w R̂^(C-k)."""
        chain, top = self.chain, self.chain.top
        assert top is not None
        basis = _Basis(chain, (), self._regime.R_powers, self._regime.R_hat_powers)
        flows = [
            sum(basis(other) @ _block(chain, other, level) for other in _around(chain, level))
            for level in basis.ends
        ]
        weights = np.linalg.svd(np.hstack(flows)).U[:, -1]  # the left null vector
        rows = [weights @ basis(level) for level in range(top + 1)]
        mass = sum(row.sum() for row in rows)
        return [row / mass for row in rows]

    def deviation(self, levels: Iterable[int], functions: Sequence[Polynomial]) -> dict[int, Array]:
        """D f on `levels` of a finite chain, with shape (phases, functions).

        D f = h - πh, where -Q h = f - πf and h is 0 in some state. That state is the target in (38). Here it
        is the likeliest one, since passage times to a rare state are too long to subtract.
        """
        pi = self.stationary()
        functions = [[(first, self._scale * piece) for first, piece in function] for function in functions]
        means = sum(values_at(functions, level) @ row for level, row in enumerate(pi))
        centred = [
            [(first, coefficients - np.eye(3, 1) * mean) for first, coefficients in function]
            for function, mean in zip(functions, np.ravel(means), strict=True)
        ]
        mode = max(range(len(pi)), key=lambda level: pi[level].max())
        h = self._solve(centred, set(range(len(pi))), (mode, np.arange(len(pi[mode])) == pi[mode].argmax()))
        offset = sum(h[level] @ row for level, row in enumerate(pi))
        return {level: (h[level].T - offset) / self._scale for level in levels}

    def _solve(
        self, functions: Sequence[Polynomial], levels: set[int], target: Target | None = None
    ) -> dict[int, Stack]:
        """u on `levels`, with shape (..., functions, phases). On `target` it is 0 instead."""
        chain, count = self.chain, len(functions)
        basis = _Basis(chain, (target[0] + 1,) if target else (), self._falling, self._rising)
        near = {other for level in basis.ends for other in _around(chain, level)}
        particular = self._particular(functions, levels | near)

        def terms(level: int) -> Stack:
            """The rows of ν, above those that the unknowns multiply."""
            return np.concatenate((particular[level], basis(level)), axis=-2)

        equations = [self._balance(terms, level) for level in basis.ends]
        for level, equation in zip(basis.ends, equations, strict=True):
            equation[..., :count, :] += values_at(functions, level)
            if target and level == target[0]:
                # u = 0 takes the place of the balance, scaled like the other equations.
                scale = np.abs(chain.regime(level).local).max()
                equation[..., target[1]] = scale * terms(level)[..., target[1]]
        system = np.concatenate(equations, axis=-1)
        weights = np.linalg.solve(system[..., count:, :].mT, -system[..., :count, :].mT).mT
        solution = {level: particular[level] + weights @ basis(level) for level in levels}
        if target and target[0] in solution:
            solution[target[0]][..., target[1]] = 0
        return solution

    def _balance(self, u: Callable[[int], Stack], level: int) -> Stack:
        """(Q - sI) u on `level`."""
        moves = (u(other) @ _block(self.chain, level, other).T for other in _around(self.chain, level))
        return sum(moves, -self._s * u(level))

    def _particular(self, functions: Sequence[Polynomial], levels: set[int]) -> dict[int, Stack]:
        """(31): ν_k = Σ G^j H₀ g_(k-j) + Σ Ĝ^j H₀ g_(k+j), on `levels`.

        The sums are in closed form between stops: those levels, and the first of each piece of g.
        """
        stops = sorted(levels.union(first for function in functions for first, _ in function) - {0})
        pieces = {level: coefficients_at(functions, level) for level in stops}
        zero = np.zeros((*self._H0.shape[:-2], len(functions), self._H0.shape[-1]), self._H0.dtype)

        def run(powers: Powers, stop: int, origin: int, step: int, count: int | None) -> Stack:
            """Σ M^j H₀ g(origin + step j) over j < count, for the piece of g that holds at `stop`."""
            sums = (
                affine_moments(powers.moments(rows @ self._H0.mT, count, k), origin, step)[k]
                for k, rows in enumerate(pieces[stop])
                if rows.any()
            )
            return sum(sums, zero)

        # The first sum is carried up from stop to stop, and the second down.
        below = [zero]
        for low, high in pairwise(stops):
            recent = run(self._falling, low, high - 1, -1, high - low) @ self._falling.matrix
            below.append(below[-1] @ self._falling[high - low] + recent)
        above = [run(self._rising, stops[-1], stops[-1], 1, None if self.chain.top is None else 1)]
        for high, low in pairwise(reversed(stops)):
            above.append(above[-1] @ self._rising[high - low] + run(self._rising, low, low, 1, high - low))
        sums = {level: left + right for level, left, right in zip(stops, below, above[::-1], strict=True)}
        return sums | {0: np.zeros((*zero.shape[:-1], self.chain.regime(0).phases))}


class _Basis:
    """The homogeneous solutions on each segment of levels: level 0, then those that begin at 1 and at `cuts`.

    Called with a level, it gives one row for each unknown. A segment from a to b has the rows near^(k-a)
    and, unless it is endless or a single level, far^(b-k).
    """

    def __init__(self, chain: Chain, cuts: Iterable[int], near: Powers, far: Powers) -> None:
        self._near, self._far, top = near, far, chain.top
        firsts = sorted(first for first in {0, 1, *cuts} if top is None or first <= top)
        lasts = [first - 1 for first in firsts[1:]] + [top]
        self._segments = list(zip(firsts, lasts, strict=True))
        self.ends = sorted({*firsts, *lasts} - {None})
        """The levels whose balance the form of the solution does not already ensure."""
        self._phases = [chain.regime(first).phases for first in firsts]
        self._unknowns = sum(chain.regime(level).phases for level in self.ends)

    def __call__(self, level: int) -> Stack:
        row = 0
        for (first, last), size in zip(self._segments, self._phases, strict=True):
            two_sided = last not in (None, first)
            if last is None or level <= last:
                rows = np.zeros(
                    (*self._near.matrix.shape[:-2], self._unknowns, size), self._near.matrix.dtype
                )
                rows[..., row : row + size, :] = self._near[level - first] if level else np.eye(size)
                if last is not None and two_sided:
                    rows[..., row + size : row + 2 * size, :] = self._far[last - level]
                return rows
            row += size * (1 + two_sided)
        raise IndexError(level)


def _around(chain: Chain, level: int) -> range:
    """The level and its neighbours."""
    return range(max(level - 1, 0), level + 1 + (level != chain.top))


def _block(chain: Chain, source: int, destination: int) -> Array:
    regime = chain.regime(source)
    return (regime.down, regime.local, regime.up)[destination - source + 1]
