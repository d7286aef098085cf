"""Methods that censor every other level, and so converge quadratically."""

from typing import NamedTuple

import numpy as np

from .equation import EPS, MAX_DOUBLINGS, Equation, Stack, inverse, largest, left_divide

LINEAR_STEPS = 20
"""The steps after which a reduction may be converging only linearly."""
DOUBLE_ROOT = 1e-7
"""About the square root of rounding: as near as a double root can be found."""


class Iterate(NamedTuple):
    """Where a method stopped."""

    G: Stack
    iterations: int
    certain: bool = False
    """Whether the stopping rule proves that G is the minimal solution."""
    reversed_minus_U: Stack | None = None
    """-U of the level-reversed equation, if the method yields it."""


def cyclic_reduction(equation: Equation, *, both_ways: bool) -> Iterate:
    """Bini and Meini's cyclic reduction, in which `first` tends to -U."""
    down, local, up = equation
    middle, first, change = -local, -local, np.inf
    for iteration in range(1, MAX_DOUBLINGS + 1):
        stay = inverse(middle)
        fall, rise = stay @ down, stay @ up
        from_above = up @ fall
        first -= from_above
        middle -= from_above
        if _is_last_step(fall, rise):
            last = middle - down @ rise - first - local if both_ways else None
            return Iterate(left_divide(first, equation.down), iteration, True, last)
        if iteration > LINEAR_STEPS:
            # A periodic null recurrent chain keeps a double root, around which rounding would make us wander.
            previous, change = change, (largest(from_above) / largest(first)).max()
            if change <= EPS or previous <= change < DOUBLE_ROOT:
                return Iterate(left_divide(first, equation.down), iteration)
        middle -= down @ rise
        down, up = down @ fall, up @ rise
    return Iterate(left_divide(first, equation.down), MAX_DOUBLINGS)


def logarithmic_reduction(equation: Equation) -> Iterate:
    """Latouche and Ramaswami's logarithmic reduction: G = L₀ + H₀ L₁ + H₀ H₁ L₂ + ..."""
    down, local, up = equation
    identity = np.eye(local.shape[-1])
    fall, rise = left_divide(-local, down), left_divide(-local, up)
    G, climb = fall, rise
    for iteration in range(1, MAX_DOUBLINGS + 1):
        stay = identity - fall @ rise - rise @ fall
        fall, rise = left_divide(stay, fall @ fall), left_divide(stay, rise @ rise)
        G, climb = G + climb @ fall, climb @ rise
        if (largest(climb) * largest(fall) <= EPS).all():
            return Iterate(G, iteration)
    return Iterate(G, MAX_DOUBLINGS)


def _is_last_step(fall: Stack, rise: Stack) -> bool:
    """Whether the next correction, at most (‖fall‖ ‖rise‖)² in relative size, would be lost in rounding."""
    if fall.ndim == 2:
        return bool(abs(np.vdot(fall, fall) * np.vdot(rise, rise)) <= EPS)
    return bool(((largest(fall) * largest(rise) * fall.shape[-1]) ** 2 <= EPS).all())
