"""Numbers as people print them."""

import math
import re
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from ..errors import InputError
from .text import quoted

_TYPOGRAPHY = str.maketrans(dict.fromkeys("−–—‐‑‒﹣－", "-") | dict.fromkeys("⁄∕", "/") | {"\u200b": None})
_DECIMAL = r"(?:[0-9]{1,400}(?:\.[0-9]{0,400})?|\.[0-9]{1,400})(?:[eEdD][+-]?[0-9]{1,3})?"
_NUMBER = re.compile(rf"([+-]?)\s*({_DECIMAL})(?:\s*/\s*({_DECIMAL})|\s*(%))?")
_FORTRAN = str.maketrans("dD", "ee")


class Printed(NamedTuple):
    """A number, and half a unit of its last printed digit. Integers and fractions are exact."""

    value: float
    rounding: float


def plain_signs(text: str) -> str:
    """`text` with the minus signs and fraction bars of typeset pages as ASCII."""
    return text.translate(_TYPOGRAPHY)


def is_number(text: str) -> bool:
    """Whether `text` has the form that `parse_number` reads."""
    return _NUMBER.fullmatch(plain_signs(text).strip()) is not None


def parse_number(text: str) -> Printed:
    """Read a finite decimal, fraction or percentage, such as `−1.5e-3`, `2/3` or `12.5%`."""
    match = _NUMBER.fullmatch(plain_signs(text).strip())
    if match is None:
        hint = ": write a decimal point, not a comma" if is_number(text.replace(",", ".")) else ""
        raise InputError(f"{quoted(text)} is not a number{hint}")
    sign, digits, denominator, percent = match.groups()
    decimal = Decimal(sign + digits.translate(_FORTRAN))
    if denominator:
        try:
            printed = Printed(float(Fraction(decimal) / Fraction(denominator.translate(_FORTRAN))), 0.0)
        except (ZeroDivisionError, OverflowError):
            printed = Printed(math.inf, 0.0)
    else:
        decimal = decimal.scaleb(-2) if percent else decimal
        exact = digits.isdigit() and not percent
        printed = Printed(float(decimal), 0.0 if exact else float(f"0.5e{decimal.as_tuple().exponent}"))
    if not math.isfinite(printed.value + printed.rounding):
        raise InputError(f"{quoted(text)} is not a finite number")
    return printed
