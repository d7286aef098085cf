"""How fast the stationary distribution falls with the level.

Little probability at the cut proves nothing: a rare phase in which the level climbs can carry it far beyond.
The decay rate of the tail does. The tail falls faster than z^-level if the mean of z^level shrinks in the
long run, which is a matter of one Perron root.
"""

import math

import numpy as np

from ...scenarios import Array, BlockModel, Queue
from .matrices import ROUNDING

DECAYS = 8
"""A span resolves the tail if that falls by a factor of e this many times over it."""


def resolves_tail(model: Queue | BlockModel, level: int, span: int) -> bool:
    """Whether the tail falls steeply over `span` levels, with the blocks that hold at `level`."""
    z = math.exp(DECAYS / span)
    if isinstance(model, Queue):
        (D0, D1), (S0, S1) = model.arrival.matrices(model.discrete), model.service.matrices(model.discrete)
        # Arrivals and busy servers are independent, so their rates of growth add. More servers only help.
        busy = min(model.servers, level)
        return _growth(D0 + z * D1, model.discrete) + busy * _growth(S0 + S1 / z, model.discrete) < 0
    entry = model.entry(level)
    if entry.up is None or not entry.up.any():
        return True
    if entry.down is None or not entry.down.shape == entry.local.shape == entry.up.shape:
        return False
    return _growth(entry.down / z + entry.local + z * entry.up, model.discrete) < 0


def _growth(matrix: Array, discrete: bool) -> float:
    """The exponential rate at which the powers or the flow of `matrix` grow, rounded up."""
    roots, rounding = np.linalg.eigvals(matrix), ROUNDING * np.abs(matrix).sum(axis=1).max()
    return math.log(np.abs(roots).max() + rounding) if discrete else float(np.real(roots).max() + rounding)
