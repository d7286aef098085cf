"""Products in extended precision, for a residual that is the answer's own and not that of its evaluation.

Where `longdouble` is no longer than a double, as on Windows, they are only as good as plain ones.
"""

import numpy as np

from .equation import Stack

MOST_DIRECT = 30_000
"""The multiplications that are done in `longdouble` itself. It has no BLAS, and takes 50 µs for these."""
HEAD_BITS = 20
"""Products of two such numbers add up exactly in a double, over 8,000 terms."""


def extended_product(left: Stack, right: Stack) -> Stack:
    """`left` @ `right` as `longdouble`. In a large one the leading bits are multiplied apart, and exactly."""
    if len(left) * right.size <= MOST_DIRECT:
        return left.dot(right.astype(np.longdouble))
    left_head, right_head = _head(left.astype(float), axis=1), _head(right, axis=0)
    rest = (left - left_head).astype(float) @ right + left_head @ (right - right_head)
    return (left_head @ right_head).astype(np.longdouble) + rest


def _head(matrix: Stack, axis: int) -> Stack:
    """The entries, rounded to `HEAD_BITS` of the largest along `axis`."""
    exponents = np.frexp(np.abs(matrix).max(axis=axis, keepdims=True))[1] - HEAD_BITS
    return np.ldexp(np.rint(np.ldexp(matrix, -exponents)), exponents)
