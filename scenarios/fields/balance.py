"""The stationary vector of a phase process, which is the default start of a Markovian arrival process."""

import numpy as np

from .arrays import Array

MOST_FOR_GTH = 300
"""The elimination runs in Python, and takes 10 ms at this size. Larger matrices go to LAPACK."""


def stationary_vector(rates: Array, *, signed: bool = False) -> Array:
    """The stationary vector of a process with one closed class. The diagonal of `rates` is ignored.

    Grassmann, Taksar and Heyman's elimination never subtracts, so a rare phase keeps its digits. SciPy does
    not have it.

    >>> stationary_vector(np.array([[0, 1e-20], [1, 0]])).tolist()
    [1.0, 1e-20]
    """
    size = len(rates)
    rates = rates * (1 - np.eye(size))
    if signed or size > MOST_FOR_GTH:
        balance = rates - np.diag(rates.sum(axis=1))
        balance[:, -1] = 1  # the last balance equation follows from the others, so the sum takes its place
        vector = np.linalg.solve(balance.T, np.eye(size)[-1])
        return vector if signed else np.maximum(vector, 0)  # transient phases round to ±1e-17

    # Censor the phases from the last down. If one leads to no earlier phase, those are transient.
    first = size - 1
    while first and (leaving := rates[first, :first].sum()):
        rates[:first, first] /= leaving
        rates[:first, :first] += np.outer(rates[:first, first], rates[first, :first])
        first -= 1
    vector = np.eye(size)[first]
    for phase in range(first + 1, size):
        vector[phase] = vector[:phase] @ rates[:phase, phase]
        vector /= vector.sum()
    return vector
