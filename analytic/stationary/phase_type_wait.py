"""The wait behind a matrix-geometric line, which is of phase type.

Read backward, π(n + 1) = π(n) R says that the number of customers ahead is of discrete phase type. Each takes
an interval of the service process to leave. The cost grows only with the logarithm of the time, where
counting the departures one by one grows with their number.
"""

import math
from typing import NamedTuple

import numpy as np

from ...scenarios import Array

TERMS = 24
"""Of the Poisson series over at most one mean step: 1 / 24! is far below rounding."""


class PhaseTypeWait(NamedTuple):
    """The rates at which arrivals enter the states of a waiting customer, and the chain of those states."""

    entering: Array
    transitions: Array
    """Rates without a diagonal, or the probabilities of a slot. The last state is the start of service."""
    discrete: bool

    def split(self, time: float) -> tuple[float, float]:
        """The rates of the arrivals who have begun service by `time`, and of those who still wait."""
        power, steps = self._stride(time)
        vector = np.append(self.entering, 0)
        while steps:
            power = power / power.sum(axis=1, keepdims=True)  # squaring would double an error in the sum
            if steps & 1:
                vector = vector @ power
            power, steps = power @ power, steps >> 1
        return vector[-1], vector[:-1].sum()

    def _stride(self, time: float) -> tuple[Array, int]:
        """The transition matrix of a short stride, up to a factor, and the strides that make up `time`."""
        if self.discrete:
            return self.transitions, math.floor(time)
        leaving = self.transitions.sum(axis=1)
        rate, identity = leaving.max(), np.eye(len(leaving))
        strides = 2 ** max(0, math.frexp(rate * time)[1])
        step, series = (self.transitions + np.diag(rate - leaving)) * (time / strides), identity
        for term in range(TERMS, 0, -1):
            series = identity + step @ series / term
        return series, strides


def phase_type_wait(
    *,
    head: Array,
    last: Array,
    R: Array,
    beyond: Array,
    joining: Array,
    quiet: Array,
    event: Array,
    discrete: bool,
) -> PhaseTypeWait:
    """The wait of customers who join working servers.

    Args:
        head: Row d has the rates, by service phase, of those who wait for d + 1 departures.
        last: A stationary vector from which on the levels are matrix-geometric.
        R: The rate matrix.
        beyond: The sum of R^i over i ≥ 1.
        joining: `last` R^i `joining` has the rates of those who wait for i + 1 more than the last of `head`.
        quiet: The transitions of the busy servers without a departure.
        event: Those with one.
        discrete: Whether these are the probabilities of a slot.
    """
    ahead, total = len(head), last + last @ beyond
    # At each departure a customer moves one place on in the head. Before that it walks the phases of R
    # backward, and enters the head with the share that `last` has in the total of its phase.
    places, inverse = ahead + len(R), np.divide(1, total, out=np.zeros(len(R)), where=total > 0)
    moves = np.zeros((places, places))
    moves[:ahead, :ahead] = np.eye(ahead, k=-1)
    moves[ahead:, ahead:] = inverse[:, None] * R.T * total
    moves[ahead:, ahead - 1] = np.where(total > 0, last * inverse, 1)

    transitions = np.pad(np.kron(np.eye(places), quiet) + np.kron(moves, event), (0, 1))
    transitions[: len(event), -1] = event.sum(axis=1)
    transitions[-1, -1] = 1
    if not discrete:
        np.fill_diagonal(transitions, 0)
    return PhaseTypeWait(np.vstack([head, total[:, None] * joining]).ravel(), transitions, discrete)
