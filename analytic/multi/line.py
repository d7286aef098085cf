"""The four stages of Naumov's Section 5 for a queue or QBD, where they give the matrix-geometric solution."""

import numpy as np
from scipy.linalg import block_diag

from ...scenarios import Array, DeclinedError, StateMeasure
from ..chain import Chain, Polynomial
from ..fundamental.equation import EPS
from ..solver import Answer
from .matrices import multiplicative_matrices

LARGEST_BOUNDARY = 2000
"""The most states below the last threshold. Their dense system is inverted whole."""


class Line:
    """The stationary distribution of an infinite chain, with w just above its last threshold."""

    def __init__(self, chain: Chain) -> None:
        self.chain, last = chain, chain.regimes[-1]
        if last.first * max(regime.phases for regime in chain.regimes) > LARGEST_BOUNDARY:
            raise DeclinedError("the levels below the last threshold are too many for one dense system")
        matrices = multiplicative_matrices(down=[last.down], local=last.local, up=[last.up])
        self.R = matrices.R[0]

        regimes = [chain.regime(level) for level in range(last.first + 1)]
        restricted = np.asarray(block_diag(*(regime.local for regime in regimes[:-1]), matrices.U))
        restricted[: -last.phases, regimes[0].phases :] += block_diag(*(one.up for one in regimes[:-1]))
        restricted[regimes[0].phases :, : -last.phases] += block_diag(*(one.down for one in regimes[1:]))
        restricted /= np.abs(restricted).max()
        self.beyond = np.linalg.inv(np.eye(last.phases) - self.R)
        restricted[:, 0] = np.append(np.ones(len(restricted) - last.phases), self.beyond.sum(axis=1))
        inverse = np.linalg.inv(restricted)
        self.vectors = np.split(inverse[0], np.cumsum([regime.phases for regime in regimes[:-1]]))
        # An error in U passes through the boundary system and through the sum of the powers of R.
        gain = np.linalg.norm(inverse, np.inf) + np.linalg.norm(self.beyond, np.inf)
        self.error = 4 * (matrices.error + EPS) * last.phases * float(gain)

    def answer(self, measure: StateMeasure) -> Answer:
        polynomials = [self.chain.polynomial(function) for function in measure.functions()]
        values, sizes = np.transpose([self._mean(polynomial) for polynomial in polynomials])
        return Answer(values, self.error * np.maximum(sizes, measure.probability))

    def _mean(self, polynomial: Polynomial) -> tuple[float, float]:
        """The mean of `polynomial`, and the sum of the sizes of its terms."""
        terms = []
        ends = [*(first for first, _ in polynomial[1:]), None]
        for (first, coefficients), end in zip(polynomial, ends, strict=True):
            if first < len(self.vectors) - 1:
                levels = np.arange(first, end)
                terms.append(coefficients * (levels ** np.arange(3)[:, None] @ self.vectors[first:end]))
            else:
                terms.append(coefficients * self._tail(first))
                if end is not None:
                    terms.append(-coefficients * self._tail(end))
        return sum(term.sum() for term in terms), sum(np.abs(term).sum() for term in terms)

    def _tail(self, level: int) -> Array:
        """Σ n^k p_n over n ≥ `level`, for k = 0, 1, 2."""
        vector = self.vectors[-1] @ np.linalg.matrix_power(self.R, level - len(self.vectors) + 1)
        excess = self.R @ self.beyond
        mass = vector @ self.beyond
        first = mass @ excess
        second = first + 2 * first @ excess
        return np.array([mass, level * mass + first, level**2 * mass + 2 * level * first + second])
