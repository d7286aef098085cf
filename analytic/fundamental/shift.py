"""He, Meini and Rhee's shift of the roots at 1, without which a load near 1 costs half the digits."""

from typing import NamedTuple

import numpy as np

from ..phase_process import classes_of, ones, with_all_digits
from .equation import EPS, Equation, Stack

ROW_SUM_ROUNDING = 16 * EPS
"""A row whose sum is below this share of its entries is taken to sum to 0."""


class Problem(NamedTuple):
    """An equation in generator form, and the same with its roots at 1 shifted, which G - `offset` solves."""

    plain: Equation
    shifted: Equation
    offset: Stack | float
    """It broadcasts to the shape of G."""
    discrete: bool
    doubt: float = 0.0
    """The relative error of the shift, as far as it changes G."""


def shift(equation: Equation, discrete: bool) -> Problem:
    """Shift each set of blocks that is real and conservative."""
    down, local, up = equation
    if local.ndim == 2 and local.dtype.kind != "c":
        return _shift_one(equation, discrete)
    rounding = ROW_SUM_ROUNDING * (np.abs(local).sum(axis=-1) + discrete)
    conservative = (np.abs((down + local + up).sum(axis=-1)) <= rounding).all(axis=-1)
    if not conservative.any():
        return Problem(equation, equation, 0.0, discrete)
    shifted, offset, doubt = np.array(equation), np.zeros(local.shape), 0.0
    for index in map(tuple, np.argwhere(conservative & ~np.imag(shifted).any(axis=(0, -2, -1)))):
        one = _shift_one(Equation(*np.real(shifted[:, *index])), discrete)
        shifted[:, *index], offset[index], doubt = one.shifted, one.offset, max(doubt, one.doubt)
    return Problem(equation, Equation(*shifted), offset, discrete, doubt)


def _shift_one(equation: Equation, discrete: bool) -> Problem:
    down, local, up = equation
    total, one = down + local + up, ones(len(local))
    sizes = np.abs(local).dot(one)
    if np.count_nonzero(np.abs(total.dot(one)) > ROW_SUM_ROUNDING * (sizes + 1 if discrete else sizes)):
        return Problem(equation, equation, 0.0, discrete)
    classes, offset, doubt = classes_of(total, sizes, down, up), 0.0, 0.0
    # With one recurrent class any left vector gives the same G. Otherwise G depends on all its digits.
    if len(classes) > 1 or classes[0].rise > classes[0].fall:
        classes = with_all_digits(classes, total)
        doubt = EPS * classes[0].condition
    for left, right, rise, fall, _ in classes:
        row, column = left[None], right[:, None]
        if rise > fall:  # left R = left: the root moves to infinity, and G stays
            local, up = local + column.dot(row.dot(down)), up - column.dot(row.dot(up))
        else:  # G right = right: the root moves to 0, and G loses this part
            local, down = local + up.dot(column).dot(row), down - down.dot(column).dot(row)
            offset = row if right is one else offset + column * row
    return Problem(equation, Equation(down, local, up), offset, discrete, doubt)
