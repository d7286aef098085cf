"""How far the rounding of printed digits can move the sum of a row.

The digits are read off the values, so files and arrays fare alike.
"""

from decimal import Decimal
from typing import NamedTuple

from ..fields.arrays import Array

_MOST_PRINTED_DIGITS = 12
"""An entry with more digits was computed, and not copied from a page."""
_COMPUTED_SHARE = 1e-9
"""The miss that is allowed to a computed row, as a share of its largest entry."""
_LARGEST_SHARE = 0.0102
"""No repair exceeds this share of the row's scale: just enough for [0.33, 0.33, 0.33]."""
_SURELY_ROUNDED = 3
"""With this many decimals or digits, a number is taken to be rounded. 0.5 is taken to be exact."""
# Half a unit of the last digit. Only digits that are all there can be a tie, as in [0.063, 0.938].
_HALF_WITH_TIE, _HALF_WITHOUT_TIE = 0.500001, 0.499


class _Shown(NamedTuple):
    """What an entry shows without its trailing zeros: 0.0250 has 3 decimals and 2 digits."""

    decimals: int
    digits: int


def _shown(row: Array) -> list[_Shown]:
    entries = (
        Decimal(f"{entry:.{_MOST_PRINTED_DIGITS + 2}g}").normalize().as_tuple() for entry in row if entry
    )
    return [_Shown(-int(entry.exponent), len(entry.digits)) for entry in entries]


def rounding_allowance(row: Array) -> float:
    """The largest miss of the row's sum that rounding explains, and at most about 1% of its scale.

    A table is printed to a number of decimals or of significant digits, and an entry that shows fewer has
    lost trailing zeros. Short entries such as 0.5 are taken as exact, unless the row shows three decimals:
    [0.5, 0.4] is a mistake.
    """
    shown, scale = _shown(row), float(abs(row).max())
    printed = [entry for entry in shown if entry.digits <= _MOST_PRINTED_DIGITS]
    allowance = _COMPUTED_SHARE * scale if len(printed) < len(shown) else 0.0
    most_decimals = max((entry.decimals for entry in printed), default=0)
    most_digits = max((entry.digits for entry in printed), default=0)
    for decimals, digits in printed:
        rounded_at = []  # the decimal places at which this entry may have been rounded
        if most_decimals >= _SURELY_ROUNDED or decimals == 2:
            rounded_at.append(most_decimals)
        if digits >= _SURELY_ROUNDED and decimals > 0:
            rounded_at.append(decimals + most_digits - digits)
        if rounded_at:
            place = min(rounded_at)
            may_be_tie = decimals == place >= _SURELY_ROUNDED
            allowance += (_HALF_WITH_TIE if may_be_tie else _HALF_WITHOUT_TIE) * 10.0**-place
    return min(allowance, _LARGEST_SHARE * max(scale, float(row.sum())))


def shortened_digits_explain(row: Array, miss: float) -> bool:
    """Whether rounding to the row's last decimal could cause `miss`, however large its share of the row.

    Slow rates such as [-0.0003, 0.0001, 0.0001] keep one digit each in a table with four decimals.
    """
    decimals = max((entry.decimals for entry in _shown(row)), default=0)
    return decimals >= 2 and abs(miss) <= len(row) * _HALF_WITH_TIE * 10.0**-decimals
