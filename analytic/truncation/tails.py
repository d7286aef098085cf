"""How fast the stationary distribution falls with the level.

Little probability at the cut proves nothing: a rare phase in which the level climbs can carry it far beyond.
The decay rate of the tail does. The tail falls faster than z^-level if the mean of z^level shrinks in the
long run, which is a matter of one Perron root.
"""

import math

import numpy as np

from ...scenarios import Array, Banded, BlockModel, Feature, Queue
from .matrices import ROUNDING

DECAYS = 8
"""A span resolves the tail if that falls by a factor of e this many times over it."""
FAR = 1000
"""At so many times a level, rates that grow with the level outweigh the others."""


def resolves_tail(model: Queue | BlockModel | Banded, level: int, span: int) -> bool:
    """Whether the tail falls steeply over `span` levels, with the blocks that hold at `level`."""
    z = math.exp(DECAYS / span)
    if isinstance(model, Queue):
        (D0, D1), (S0, S1) = model.arrival.matrices(model.discrete), model.service.matrices(model.discrete)
        # Arrivals and busy servers are independent, so their rates of growth add. More servers only help.
        busy = min(model.servers, level)
        return _growth(D0 + z * D1, model.discrete) + busy * _growth(S0 + S1 / z, model.discrete) < 0
    # Rates that change with the level must bring it down here, and also where only their slopes count.
    farthest = FAR * level if model.top is None else model.top - 1
    levels = (level, farthest) if Feature.PER_LEVEL in model.features else (level,)
    return all(_falls(model.blocks(one), z, model.discrete) for one in levels)


def _falls(blocks: dict[int, Array], z: float, discrete: bool) -> bool:
    if not any(block.any() for move, block in blocks.items() if move > 0):
        return True
    if min(blocks) >= 0 or len({block.shape for block in blocks.values()}) > 1:
        return False
    return _growth(np.sum([z**move * block for move, block in blocks.items()], axis=0), discrete) < 0


def _growth(matrix: Array, discrete: bool) -> float:
    """The exponential rate at which the powers or the flow of `matrix` grow, rounded up."""
    roots, rounding = np.linalg.eigvals(matrix), ROUNDING * np.abs(matrix).sum(axis=1).max()
    return math.log(np.abs(roots).max() + rounding) if discrete else float(np.real(roots).max() + rounding)
