"""Methods that improve a guess of G."""

import numpy as np

from .equation import EPS, Equation, Stack, largest, left_divide
from .reduction import Iterate

MAX_NEWTON_STEPS = 100
"""At a double root each step only halves the error."""
MAX_SUBSTITUTIONS = 20_000
"""Near load 1 they converge too slowly for more to help."""
NEAR_ROOT = 1e-6
"""A step this small that is no smaller than the last one is rounding."""


def newton(equation: Equation, G: Stack) -> Iterate:
    """Newton's method from `G`, until rounding stops the steps from shrinking."""
    previous = np.inf
    for iteration in range(1, MAX_NEWTON_STEPS + 1):
        step = equation.newton_step(G)
        size = largest(step).max()
        if size <= EPS or previous <= size < NEAR_ROOT or not np.isfinite(size):
            return Iterate(G, iteration)
        G, previous = G + step, size
    return Iterate(G, MAX_NEWTON_STEPS)


def functional_iteration(equation: Equation, G: Stack) -> Iterate:
    """G ← (-local - up G)⁻¹ down from `G`. A small step proves little, so the caller checks the error."""
    down, local, up = equation
    for iteration in range(1, MAX_SUBSTITUTIONS + 1):
        G, previous = left_divide(-local - up @ G, down), G
        if not (largest(G - previous) > 4 * EPS * largest(G)).any():
            return Iterate(G, iteration)
    return Iterate(G, MAX_SUBSTITUTIONS)
