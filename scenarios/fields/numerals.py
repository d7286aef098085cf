"""Numbers as people and programs print them."""

import math
import re
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from ..errors import InputError
from .text import quoted

IMAGINARY_NOISE = 1e-12
"""An imaginary part up to this share of the real part is what complex arithmetic leaves of a real number."""

_TYPOGRAPHY = str.maketrans(dict.fromkeys("−–—‐‑‒﹣－", "-") | dict.fromkeys("⁄∕", "/") | {"\u200b": None})
_DECIMAL = r"(?:[0-9]{1,400}(?:\.[0-9]{0,400})?|\.[0-9]{1,400})(?:[eEdD][+-]?[0-9]{1,3})?"
_NUMBER = re.compile(rf"([+-]?)\s*({_DECIMAL})(?:\s*/\s*({_DECIMAL})|\s*(%))?")
_FORTRAN = str.maketrans("dD", "ee")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")

_TYPE_NAME = r"\b(?:(?:np|numpy)\.)?(?:(?:float|u?int|complex)\d*|longdouble|Decimal|mpf)"
_DIALECTS = [
    (re.compile(pattern), plain)
    for pattern, plain in (
        (rf"{_TYPE_NAME}\('?([^()']*)'?\)", r"\1"),  # np.float64(7.03)
        (r"\b(?:Fraction|Rational)[(\[](-?\d+), ?(\d+)[)\]]", r"\1/\2"),
        (r"(?<=[\d.])`{1,2}[\d.]*", ""),  # Mathematica's mark of precision
        (r"(?<=[\d.])\*\^(?=[+-]?\d)", "e"),  # and its exponent
        (r"(?<=[\d.]) ?[×x*·⋅] ?10\^(?:\{([+-]?\d+)\}|\(([+-]?\d+)\)|([+-]?\d+))", r"e\1\2\3"),
        (r"(?<=\d)//(?=\d)", "/"),  # Julia's fractions
        (r"(?<=\.\d)(\d*)f(?=-?\d)", r"\1e"),  # and its single precision
        (r"(?<=\d)L\b", ""),  # R's integers
    )
]
_RAISED_POWER = re.compile(r"(?<=[\d.]) ?[×x*·⋅] ?10([⁻⁺]?[⁰¹²³⁴-⁹]+)")
_IMAGINARY = rf"\s*[+-]\s*({_DECIMAL})\s*\*?\s*(?:im|[ijI])\b"
_COMPLEX = re.compile(rf"(?<![\w.])(\()?([+-]?{_DECIMAL}){_IMAGINARY}(?(1)\))")
_ONE_ENTRY = re.compile(
    r"(?:(?:np\.)?array|tensor)\(\[*([^][(),]*)\]*(?:, \w+=[\w.]+)?\)|\[+([^][]+)\]+|\$(.+)\$"
)
_LIKE_A_NUMBER = re.compile(
    r"""[\s'"(\[{$€£~≈<>≤≥=±+-]*[.,]?\d|[+-]?(?:nan?|n/a|inf(?:inity)?|null|none|true|false)$|\#[A-Z/0]+[!?A]$""",
    re.IGNORECASE,
)


class Printed(NamedTuple):
    """A number, and half a unit of its last printed digit. Integers and fractions are exact."""

    value: float
    rounding: float


def plain_signs(text: str) -> str:
    """`text` with the minus signs and fraction bars of typeset pages as ASCII."""
    return text if text.isascii() else text.translate(_TYPOGRAPHY)


def plain_numerals(text: str) -> str:
    """`text` with each number in a program's own spelling rewritten, and real ones without their `+0i`."""
    text = _RAISED_POWER.sub(lambda power: "e" + power[1].translate(_SUPERSCRIPTS), plain_signs(text))
    for pattern, plain in _DIALECTS:
        text = pattern.sub(plain, text)
    return _COMPLEX.sub(_real_part, text)


def _real_part(number: re.Match[str]) -> str:
    real, imaginary = (abs(float(part.translate(_FORTRAN))) for part in (number[2], number[3]))
    return number[2] if imaginary <= IMAGINARY_NOISE * real else number[0]


def bare_number(text: str) -> str:
    """One number without what a program printed around it: `np.float64(7.03)` and `[7.03]` are `7.03`."""
    text = plain_signs(text).strip()
    if _NUMBER.fullmatch(text):
        return text
    if wrapped := _ONE_ENTRY.fullmatch(text):
        text = wrapped[wrapped.lastindex or 0]
    return plain_numerals(text).strip()


def is_number(text: str) -> bool:
    """Whether `text` has the form that `parse_number` reads."""
    return _NUMBER.fullmatch(bare_number(text)) is not None


def looks_like_number(text: str) -> bool:
    """Whether `text` starts as a number does, like `5 s`, or stands for a failed one, like `NaN`."""
    return _LIKE_A_NUMBER.match(bare_number(text)) is not None


def parse_number(text: str) -> Printed:
    """Read a finite decimal, fraction or percentage, such as `−1.5e-3`, `2/3` or `12.5%`."""
    match = _NUMBER.fullmatch(bare_number(text))
    if match is None:
        raise InputError(f"{quoted(text)} is not a number{_likely_cause(text)}")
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


def _likely_cause(text: str) -> str:
    text = bare_number(text)
    if is_number(text.replace(",", ".")):
        return ": write a decimal point, not a comma"
    if _COMPLEX.fullmatch(text):
        return " that is real: its imaginary part is more than rounding"
    if re.fullmatch(rf"[+-]?{_DECIMAL}\s*[^\W\d].*", text):
        return ": leave out units and words"
    return ""
