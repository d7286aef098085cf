"""Methods that censor every other level, and so converge quadratically."""

import math
from typing import Any, NamedTuple

import numpy as np

from .equation import EPS, MAX_DOUBLINGS, Equation, Stack, inverse, largest, left_divide

LINEAR_STEPS = 20
"""The steps after which a reduction may be converging only linearly."""
DOUBLE_ROOT = 1e-7
"""About the square root of rounding: as near as a double root can be found."""
WEAK_COUPLING = 0.02
"""Once ‖fall‖ ‖rise‖ is below this, a substitution gains over a digit, at a quarter of a reduction's cost."""
MOST_SUBSTITUTIONS = 12
"""At that pace they reach rounding."""

Passage = tuple[Stack, Stack, Any, Any]
"""The passage over 2^k levels, down before up (*fall*) and up before down (*rise*), and their norms."""
Passages = list[Passage]
"""For k = 0, 1, ..."""


class Iterate(NamedTuple):
    """Where a method stopped."""

    G: Stack
    iterations: int
    certain: bool = False
    """Whether the stopping rule proves that G is the minimal solution."""
    passages: Passages | None = None
    """Those of a reduction that has converged. They also give G of the level-reversed equation."""


def cyclic_reduction(equation: Equation) -> Iterate:
    """Bini and Meini's cyclic reduction, until the levels that are left all but never see one another."""
    down, local, up = equation
    times, middle, change = _product_for(local), -local, np.inf
    passages: Passages = []
    for iteration in range(1, MAX_DOUBLINGS + 1):
        stay = inverse(middle)
        fall, rise = times(stay, down), times(stay, up)
        falling, rising = _norm(fall), _norm(rise)
        passages.append((fall, rise, falling, rising))
        if _everywhere(falling * rising <= WEAK_COUPLING):
            del stay, middle, down, up  # to use their memory again is quicker than to ask for more
            return Iterate(descent(passages), iteration, True, passages)
        from_above = times(up, fall)
        if iteration > LINEAR_STEPS:
            # A periodic null recurrent chain keeps a double root, around which rounding would make us wander.
            previous, change = change, (largest(from_above) / largest(local)).max()
            if change <= EPS or previous <= change < DOUBLE_ROOT:
                break
        middle -= from_above
        middle -= times(down, rise, from_above)
        down, up = times(down, fall), times(up, rise)
    return Iterate(_unwound(passages[:-1], passages[-1][0]), len(passages))


def descent(passages: Passages) -> Stack:
    """G, if the last `passages` are weakly coupled. Its power X solves X = fall + rise X² with those."""
    *earlier, (fall, rise, falling, rising) = passages
    # An error in X reaches G through all the earlier rises.
    climb = math.prod([one[3] for one in earlier])
    reach, rounding = 2 * falling * rising * climb, EPS * (passages[0][2] + climb * falling)
    times, X, change = _product_for(fall), fall, falling
    for _ in range(MOST_SUBSTITUTIONS):
        if _everywhere(reach * change <= rounding):
            break
        square = times(X, X)
        X, previous = times(rise, square), X
        X += fall
        change = _norm(np.subtract(X, previous, square))
    return _unwound(earlier, X)


def _unwound(passages: Passages, power: Stack) -> Stack:
    """G from the `power` that follows these passages: G^(2^k) = fall + rise G^(2^(k + 1))."""
    times = _product_for(power)
    for fall, rise, _, _ in reversed(passages):
        power = times(rise, power)
        power += fall
    return power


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


# For one small matrix the cost is that of the calls into numpy, so these three take the shortest way.
def _product_for(stack: Stack) -> Any:
    return np.ndarray.dot if stack.ndim == 2 else np.matmul


def _norm(stack: Stack) -> Any:
    """Frobenius's, of each matrix."""
    if stack.ndim == 2:
        return abs(np.vdot(stack, stack).item()) ** 0.5
    entries = stack.reshape(*stack.shape[:-2], -1)
    return np.sqrt(np.vecdot(entries, entries).real)


def _everywhere(condition: Any) -> bool:
    return condition if isinstance(condition, bool) else bool(condition.all())
