"""Reduction for a down block of low rank, as that of a queue with phase-type service."""

from functools import lru_cache

import numpy as np
from scipy.linalg import get_lapack_funcs

from .equation import EPS, MAX_DOUBLINGS, Equation, Stack, inverse, left_divide
from .reduction import Iterate

FEWEST_PHASES = 48
"""Below this size the search for a factorisation costs more than it saves."""
PRODUCT_ROUNDING = 32 * EPS
"""How far the product of the factors may be from a row of the block, relative to its largest entry."""

(_pstrf,) = get_lapack_funcs(("pstrf",), dtype=float)


def factorise(down: Stack) -> tuple[Stack, Stack] | None:
    """Thin `left` and `right` whose product is `down` to rounding, or None if that would not pay."""
    size = down.shape[-1]
    if down.ndim > 2 or down.dtype.kind == "c" or size < FEWEST_PHASES:
        return None
    # A sketch with a quarter of the columns shows a higher rank at little cost.
    sketch = down @ _probes(size)
    _, order, rank, _ = _pstrf(sketch.T @ sketch)
    if not 0 < rank < sketch.shape[1]:
        return None
    right = np.linalg.qr(down.T @ np.linalg.qr(sketch[:, order[:rank] - 1]).Q).Q.T
    left = down @ right.T
    exact = np.abs(left @ right - down).max(axis=1) <= PRODUCT_ROUNDING * np.abs(down).max(axis=1)
    return (left, right) if exact.all() else None


@lru_cache(maxsize=4)
def _probes(size: int) -> Stack:
    return np.random.default_rng(0).standard_normal((size, size // 4))


def low_rank_reduction(equation: Equation, left: Stack, right: Stack) -> Iterate:
    """Logarithmic reduction with down = `left` `right`, at one full matrix product a step.

    Every step down stays of the form `fall` `right`, so the inverse in each step is one of size 2 × rank.
    """
    stay = inverse(-equation.local)
    fall, rise = stay @ left, stay @ equation.up
    history, identity, certain = [], np.eye(2 * len(right)), False
    while not certain and len(history) < MAX_DOUBLINGS:
        history.append((fall, rise))
        # rise · down + down · rise = columns · rows, which Woodbury's identity inverts.
        columns, rows = np.hstack([rise @ fall, fall]), np.vstack([right, right @ rise])
        gain = left_divide(identity - rows @ columns, rows)
        fall = fall @ (right @ fall)
        fall += columns @ (gain @ fall)
        # The terms still to come are smaller by the square of the next step down.
        certain = bool(np.vdot(fall, fall) <= EPS)
        if not certain:
            rise = rise @ rise
            rise += columns @ (gain @ rise)
            certain = bool(np.vdot(rise, rise) * np.vdot(fall, fall) <= EPS**2)
    for earlier, rise in reversed(history):
        fall = earlier + rise @ fall
    return Iterate(fall @ right, len(history), certain)
