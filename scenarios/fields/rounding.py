"""How far the rounding of printed digits can move the sum of a row."""

from decimal import Decimal

from .arrays import Array

_COMPUTED_DIGITS = 12
_LARGEST_SHARE = 0.0102


def rounding_allowance(row: Array) -> float:
    """The largest miss of the row's sum that rounding explains, and at most about 1% of its scale.

    The digits are read off the values, so files and arrays fare alike. A table is printed to a number of
    decimals or of significant digits, and an entry that shows fewer has lost trailing zeros. Short entries
    such as 0.5 are taken as exact, unless the row shows three decimals: [0.5, 0.4] is a mistake.
    """
    entries = [Decimal(f"{entry:.{_COMPUTED_DIGITS + 2}g}").normalize() for entry in row if entry]
    shown = [(-int(entry.as_tuple().exponent), len(entry.as_tuple().digits)) for entry in entries]
    printed = [(decimals, digits) for decimals, digits in shown if digits <= _COMPUTED_DIGITS]
    scale = float(abs(row).max())
    allowance = 1e-9 * scale if len(printed) < len(shown) else 0.0
    most_decimals = max((decimals for decimals, _ in printed), default=0)
    most_digits = max((digits for _, digits in printed), default=0)
    for decimals, digits in printed:
        places = []
        if most_decimals >= 3 or decimals == 2:
            places.append(most_decimals)
        if digits >= 3 and decimals > 0:
            places.append(decimals + most_digits - digits)
        if places:
            # Only digits that are all there can be a tie, as in [0.063, 0.938].
            tie = decimals == min(places) >= 3
            allowance += (0.500001 if tie else 0.499) * 10.0 ** -min(places)
    return min(allowance, _LARGEST_SHARE * max(scale, float(row.sum())))
