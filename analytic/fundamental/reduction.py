"""Methods that censor every other level, and so converge quadratically."""

from typing import NamedTuple

import numpy as np

from .equation import EPS, MAX_DOUBLINGS, Equation, Stack, largest, left_divide

LINEAR_STEPS = 20
"""The steps after which a reduction may be converging only linearly."""


class Iterate(NamedTuple):
    """Where a method stopped."""

    G: Stack
    iterations: int
    certain: bool = False
    """Whether the stopping rule proves that G is the minimal solution."""
    reversed_sojourn: Stack | None = None
    """-U of the level-reversed equation, if the method yields it."""


def cyclic_reduction(equation: Equation) -> Iterate:
    """Bini and Meini's cyclic reduction. `first` tends to -U, and `last` to -U with the levels reversed."""
    down, local, up = equation
    size = local.shape[-1]
    middle, first, last = -local, -local, -local
    best, least = first, np.inf
    for iteration in range(1, MAX_DOUBLINGS + 1):
        steps = left_divide(middle, np.concatenate((down, up), axis=-1))
        fall, rise = steps[..., :size], steps[..., size:]
        from_above, from_below = up @ fall, down @ rise
        first, last = first - from_above, last - from_below
        if _is_last_step(fall, rise):
            return Iterate(left_divide(first, equation.down), iteration, True, last)
        if iteration > LINEAR_STEPS:
            # A periodic null recurrent chain keeps a double root, around which rounding makes us wander.
            change = largest(from_above) / largest(first)
            best = np.where((change < least)[..., None, None], first, best)
            least = np.fmin(least, change)
            if (least <= EPS).all():
                break
        down, middle, up = down @ fall, middle - from_above - from_below, up @ rise
    return Iterate(left_divide(best, equation.down), iteration)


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
        return bool(abs(np.vdot(fall.T, fall.T) * np.vdot(rise.T, rise.T)) <= EPS)
    return bool(((largest(fall) * largest(rise) * fall.shape[-1]) ** 2 <= EPS).all())
