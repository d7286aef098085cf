"""The stationary vector of a finite chain, by Grassmann, Taksar and Heyman's elimination.

It never subtracts, so the smallest probabilities keep their digits. It skips the zeros at the start of each
row and column, so a chain that is skip-free in either direction costs the square of its size, not the cube.
"""

import numpy as np

from ...scenarios import Array

MOST_STATES = 6000
"""Of a dense matrix, which then takes 300 MB."""
_LARGEST = 1e100
"""Weights are scaled down from here, so that those of an overloaded queue do not overflow."""
_NEVER = 1e-200
"""A state whose chance to go down is below this leaves nothing to the states under it."""


def stationary_by_elimination(transitions: Array) -> Array:
    """The stationary vector of rates or probabilities with one closed class. The diagonal is ignored."""
    moves = np.array(transitions, dtype=float)
    np.fill_diagonal(moves, 0)
    lowest, negligible = 0, _NEVER * moves.sum(axis=1)
    for state in range(len(moves) - 1, 0, -1):
        leaving, entering = moves[state, :state], moves[:state, state]
        if (pivot := leaving.sum()) <= negligible[state]:
            lowest = state
            break
        entering /= pivot
        row, column = np.argmax(entering != 0), np.argmax(leaving != 0)
        moves[row:state, column:state] += entering[row:, None] * leaving[column:]

    weights = np.zeros(len(moves))
    weights[lowest] = 1
    for state in range(lowest + 1, len(moves)):
        weights[state] = weights[:state] @ moves[:state, state]
        if weights[state] > _LARGEST:
            weights /= weights[state]
    return weights / weights.sum()
