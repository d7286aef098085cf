"""What lies beyond the edge of a box.

Few escapes prove nothing: in a rare overloaded phase the walk escapes seldom, and then stays away for very
long. So the time away is bounded from the model. While coordinate m is large, let A(z) be the generator of
the other coordinates and the phase, with each step of m weighted by z or 1 / z. If -A(z) has a nonnegative
inverse, its row sums are the integrals over all time of E[z^(rise of m)]. That bounds the time until m is
back, and shows that its tail falls faster than z^-level.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...scenarios import Array
from .box import Box
from .survey import reachable

MOST_CELLS = 4000
"""A wider cross-section is clipped to this many levels, so that its factors cost less than the box."""
LONGEST = 1e15
"""Beyond this length, z is 1 to rounding."""


class Tail(NamedTuple):
    """The tail of one coordinate."""

    length: float
    """Levels over which it falls by a factor of e or more. It is at least the side of the box."""
    share: float
    """A bound on the probability that the box misses because of it."""


def tails(box: Box, probabilities: Array) -> list[Tail]:
    """The tail of each coordinate, given the distribution on `box`, of shape (*box.shape, phases)."""
    return [_tail(box, m, probabilities) for m in range(box.walk.dimensions)]


def missing_probability(box: Box, found: list[Tail]) -> float:
    """The shares, each weighted so that the product with its side also bounds the loss to a mean level."""
    return float(sum(share * length / side for (length, share), side in zip(found, box.shape, strict=True)))


def _tail(box: Box, coordinate: int, probabilities: Array) -> Tail:
    side = int(box.shape[coordinate])
    sides = np.where(np.arange(len(box.shape)) == coordinate, 1, box.shape)
    while sides.prod() > MOST_CELLS and sides.max() > 2:
        sides[sides.argmax()] -= 1 + sides.max() // 8

    def on_section(levels: range) -> Array:
        mass = np.abs(probabilities.take(levels, axis=coordinate))
        for axis, kept in enumerate(sides):
            mass = np.add.reduceat(mass, np.arange(kept), axis=axis)
        return mass

    down, local, up = Box(box.walk, sides).cross_section(coordinate, level=1)
    escaping = on_section(range(side - 1, side)).ravel() @ up
    if not escaping.any():
        return Tail(side, 0.0)

    # Clipped steps can lead to levels that the walk never pairs with a large coordinate. These are left out.
    moves = down + local + up
    moves = sparse.csr_array(moves - sparse.diags_array(moves.diagonal()))
    seen = np.repeat(on_section(range(side // 2, side)).any(axis=-1).ravel(), box.walk.phases) | (
        escaping > 0
    )
    used = np.intersect1d(reachable(moves, np.flatnonzero(escaping)), np.flatnonzero(seen))
    leaving = sparse.diags_array(moves.sum(axis=1)) - moves

    def integrals(length: float) -> Array | None:
        """The row sums of the inverse of -A(z) at z = exp(1 / `length`), or None if they diverge."""
        matrix = sparse.csr_array(leaving - math.expm1(1 / length) * up - math.expm1(-1 / length) * down)
        try:
            times = splu(sparse.csc_array(matrix[used][:, used])).solve(np.ones(len(used)))
        except RuntimeError:
            return None
        return times if (times > 0).all() and np.isfinite(times).all() else None

    length, times = side, integrals(side)
    while times is None and length < LONGEST:
        length *= 4
        # Half the length must do as well, so that the integrals are not on the verge of diverging.
        times = None if integrals(length / 2) is None else integrals(length)
    if times is None:
        return Tail(LONGEST, 1.0)
    return Tail(length, math.exp(side / length) * float(escaping[used] @ times))
