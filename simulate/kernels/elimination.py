"""Mean visits and mean rewards until absorption, in a small chain whose probabilities were sampled.

This is the elimination of Grassmann, Taksar and Heyman, on a band. It never subtracts, so a probability of
1e-20 keeps its digits, which LAPACK's does not. The solvers' own version is out of bounds here.
"""

from typing import Any

import numpy as np

from ...scenarios import Array
from . import Booleans, Integers
from .jit import kernel


class AbsorbingChain:
    """The chain with these transitions, stopped in the `absorbing` states.

    A row's chance of staying put is whatever its other entries leave, so a transition to itself is ignored.
    Where some state cannot reach an absorbing one, the results are not finite.
    """

    def __init__(self, sources: Integers, targets: Integers, chances: Array, absorbing: Booleans) -> None:
        size, self._absorbing = len(absorbing), absorbing
        moving = ~absorbing[sources] & (sources != targets)
        ending, inner = moving & absorbing[targets], moving & ~absorbing[targets]
        offsets = targets[inner] - sources[inner]
        half = int(np.abs(offsets).max(initial=0))
        places, width = sources[inner] * (2 * half + 1) + half + offsets, 2 * half + 1
        self._band = np.bincount(places, chances[inner], size * width).astype(float).reshape(size, width)
        _eliminate(self._band, np.bincount(sources[ending], chances[ending], size) + 1.0 * absorbing)

    def rewards(self, per_visit: Any) -> Array:
        """From each state, the mean sum of `per_visit`, which has a row for each state, until absorption."""
        totals = np.array(per_visit, float, order="C").reshape(len(self._band), -1)
        totals[self._absorbing] = 0
        _solve_rewards(self._band, totals)
        return totals.reshape(np.shape(per_visit))

    def visits(self, initial: Array) -> Array:
        """The mean visits to each state until absorption, from the distribution `initial`."""
        counts = np.where(self._absorbing, 0.0, initial)
        _solve_visits(self._band, counts)
        return counts


@kernel
def _eliminate(band: Array, exits: Array) -> None:
    """Censor the states from the last to the first. The diagonal gets each one's chance of moving on."""
    half = band.shape[1] // 2
    for last in range(len(band) - 1, -1, -1):
        first, leaving = max(0, last - half), exits[last]
        for j in range(first, last):
            leaving += band[last, half + j - last]
        band[last, half] = leaving
        for i in range(first, last):
            if band[i, half + last - i] > 0:
                through = band[i, half + last - i] / leaving
                exits[i] += through * exits[last]
                for j in range(first, last):
                    band[i, half + j - i] += through * band[last, half + j - last]


@kernel
def _solve_rewards(band: Array, totals: Array) -> None:
    half = band.shape[1] // 2
    for column in range(totals.shape[1]):
        for last in range(len(band) - 1, -1, -1):
            for i in range(max(0, last - half), last):
                totals[i, column] += band[i, half + last - i] * (totals[last, column] / band[last, half])
        for state in range(len(band)):
            for j in range(max(0, state - half), state):
                totals[state, column] += band[state, half + j - state] * totals[j, column]
            totals[state, column] /= band[state, half]


@kernel
def _solve_visits(band: Array, counts: Array) -> None:
    half = band.shape[1] // 2
    for last in range(len(band) - 1, -1, -1):
        for j in range(max(0, last - half), last):
            counts[j] += counts[last] * (band[last, half + j - last] / band[last, half])
    for state in range(len(band)):
        for i in range(max(0, state - half), state):
            counts[state] += counts[i] * band[i, half + state - i]
        counts[state] /= band[state, half]
