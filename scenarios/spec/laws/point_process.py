"""Laws with a matrix form.

The matrix `D0` moves the phase without an event, and `D1` with one. An interval that starts with the phase
vector alpha outlasts t with probability `alpha exp(D0 t) 1`, or `alpha D0^t 1` in slots.
"""

import math
from abc import abstractmethod

import numpy as np

from ...checks.closed_classes import Pattern, reaching
from ...checks.row_sums import ARITHMETIC_NOISE
from ...errors import InputError, ScenarioError
from ...fields.arrays import Array
from .law import Law

_EIGENVALUE_NOISE = 1e-14
"""An eigenvalue below this share of the matrix's largest entry cannot be told from 0."""


class PointProcess(Law):
    """A stream of arrivals, or of service completions, that is given by the matrices `D0` and `D1`.

    As a law it is that of one interval of the stationary stream.

    >>> from qbdlab.scenarios import MAP
    >>> bursts = MAP(D0=[[-3, 1], [1, -1]], D1=[[2, 0], [0, 0]])
    >>> round(bursts.moment(1), 9), round(bursts.squared_cv(), 9)
    (1.0, 2.0)
    """

    has_matrix_form = True
    independent = False

    @abstractmethod
    def matrices(self, discrete: bool = False) -> tuple[Array, Array]:
        """`D0` and `D1`: see `Law.matrices`."""

    @abstractmethod
    def initial(self, discrete: bool = False) -> Array:
        """The phase vector at time 0: see `Law.initial`."""

    def moment(self, order: int, discrete: bool = False) -> float:
        """E[X ** order]: see `Law.moment`."""
        if order < 0 or order % 1:
            raise InputError(f"the order of a moment must be a whole number from 0 on, not {order}")
        alpha, D0, exits = self.in_time(discrete)._interval(discrete)
        # This is -D0, or I - D0 in slots. Its diagonal is summed from the ways out, so that nothing cancels.
        changes = D0 - np.diag(D0.diagonal())
        outflow = np.diag(exits + changes.sum(axis=1)) - changes
        moments: list[Array] = [np.ones(len(D0))]  # by order, from each phase
        for k in range(1, int(order) + 1):
            if discrete:  # the interval is one slot plus what remains of it: expand that power
                source = moments[0] + sum(math.comb(k, j) * (D0 @ moments[j]) for j in range(1, k))
            else:
                source = k * moments[k - 1]
            moments.append(np.linalg.solve(outflow, source))
        return float(alpha @ moments[-1])

    def cdf(self, x: float, discrete: bool = False) -> float:
        """P(X ≤ x): see `Law.cdf`."""
        from scipy.linalg import expm

        alpha, D0, exits = self.in_time(discrete)._interval(discrete)
        if x <= 0 or x == math.inf:
            return float(x > 0)
        # A last, absorbing phase collects the probability, which keeps its digits where it is small.
        absorbing = np.block([[D0, exits[:, None]], [np.zeros(len(D0)), float(discrete)]])
        flow = np.linalg.matrix_power(absorbing, math.floor(x)) if discrete else expm(absorbing * x)
        return float(alpha @ flow[:-1, -1])

    def _interval(self, discrete: bool) -> tuple[Array, Array, Array]:
        """The phase vector just after an event, `D0`, and the rate or chance of an event in each phase."""
        D0, D1 = self.matrices(discrete)
        after_event = self.initial(discrete) @ D1
        return after_event / after_event.sum(), D0, D1.sum(axis=1)

    def _require_events(self, key: str, D0: Array, has_exit: Pattern, discrete: bool) -> None:
        """Refuse a `D0` under which an interval can last for ever."""
        if self.signed:
            growth = growth_rate(D0, discrete)
            if growth >= -_EIGENVALUE_NOISE * np.abs(D0).max():
                if discrete:
                    found = f"modulus {growth + 1:.6g}, not below 1"
                else:
                    found = f"real part {growth:.6g}, not below 0"
                raise ScenarioError(f"{key}: has an eigenvalue of {found}, so an interval never ends")
        elif not (ends := reaching(D0 != 0, has_exit)).all():
            raise ScenarioError(
                f"{key}: an interval in phase {ends.argmin() + 1} never ends: "
                "no path leads from that row to one with an exit"
            )


def growth_rate(matrix: Array, discrete: bool) -> float:
    """Above 0 if `exp(matrix t)`, or in slots `matrix^t`, grows with t, and below 0 if it dies out."""
    eigenvalues = np.linalg.eigvals(matrix)
    return float(np.abs(eigenvalues).max() - 1 if discrete else eigenvalues.real.max())


class Renewal(PointProcess):
    """Independent intervals with survival function `alpha exp(T t) 1`, or `alpha T^t 1` in slots.

    A subclass gives `representation`.
    """

    independent = True

    @abstractmethod
    def representation(self) -> tuple[Array, Array]:
        """`alpha`, the phase vector at the start of an interval, and `T`, which moves the phase within it."""

    def exit(self, discrete: bool = False) -> Array:
        """The exit vector.

        Args:
            discrete: Whether time is counted in slots.

        Returns:
            The rate, or in slots the probability, at which each phase ends the interval.
        """
        T = self.representation()[1]
        exits = float(discrete) - T.sum(axis=1)
        is_noise = np.abs(exits) <= ARITHMETIC_NOISE * np.abs(T).sum(axis=1)  # as in -0.3 + 0.1 + 0.2
        return np.where(is_noise, 0.0, exits)

    def matrices(self, discrete: bool = False) -> tuple[Array, Array]:
        """`T`, and the exit vector times `alpha`: see `Law.matrices`."""
        alpha, T = self.representation()
        return T, np.outer(self.exit(discrete), alpha)

    def initial(self, discrete: bool = False) -> Array:
        """`alpha`: see `Law.initial`."""
        return self.representation()[0]

    def _interval(self, discrete: bool) -> tuple[Array, Array, Array]:
        return *self.representation(), self.exit(discrete)
