"""Field types for numbers, vectors and matrices, in all the forms that people write them."""

import unicodedata
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    AfterValidator,
    BeforeValidator,
    PlainSerializer,
    PlainValidator,
    StringConstraints,
    WithJsonSchema,
)

from .. import limits
from ..errors import InputError
from .numerals import IMAGINARY_NOISE, parse_number
from .readers.files import MatrixFile
from .readers.pasted import parse_literal
from .readers.shapes import MATRIX, SQUARE, VECTOR, Wanted
from .text import quoted

Array = NDArray[np.floating[Any]]
"""A NumPy array of floats."""


def to_number(value: Any) -> float:
    """A finite float, from a real number or from text such as "2/3"."""
    if type(value) is float and abs(value) <= limits.MAGNITUDE:  # by far the commonest case
        return value + 0.0
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = str(value.flat[0]) if value.dtype == np.float32 else value.item()
    if isinstance(value, complex) and abs(value.imag) <= IMAGINARY_NOISE * abs(value.real):
        value = value.real
    if isinstance(value, str):
        value = parse_number(value).value
    elif isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{quoted(value)} is not a number")
    if not abs(value) <= limits.MAGNITUDE:  # pyright: ignore[reportOperatorIssue]
        raise InputError(f"{quoted(value)} is not a finite number of size at most {limits.MAGNITUDE:g}")
    return float(value) + 0.0  # -0.0 would change a digest


def to_whole(value: Any, low: int = 0, high: int = limits.LEVEL) -> int:
    """An integer from `low` to `high`."""
    number = to_number(value)
    if not number.is_integer():
        raise InputError(f"must be a whole number, but is {number}")
    if number < low:
        raise InputError(f"must be at least {low}, but is {number:.15g}")
    if number > high:
        raise InputError(f"is {number:.15g}, above the limit of {high:,}")
    return int(number)


def to_rows(value: Any, wanted: Wanted = MATRIX) -> Array:
    """A matrix from lists, an array, text or a file. A number is 1 by 1, and a flat list is one row."""
    if isinstance(value, Mapping):
        value = MatrixFile(**{str(key): item for key, item in value.items()}).read(wanted)
    elif isinstance(value, str):
        value = parse_literal(value, wanted)
    if hasattr(value, "toarray"):  # a sparse matrix
        wanted.require_size(value.shape)
        value = value.toarray()
    if hasattr(value, "__array__"):
        value = np.atleast_2d(np.asarray(value))
        wanted.require_size(value.shape)
        if value.dtype.kind in "iuf" and np.all(np.abs(value.astype(float)) <= limits.MAGNITUDE):
            # Single precision stands for the decimal that it prints as.
            return (value.astype(str) if value.dtype == np.float32 else value).astype(float, order="C") + 0.0
        value = value.tolist()  # entry by entry, so that a message can name the one at fault
    return _from_lists(value, wanted)


def is_list(value: Any) -> bool:
    """Whether `value` holds several items in order."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _from_lists(value: Any, wanted: Wanted) -> Array:
    rows = value if is_list(value) else [value]
    if not any(map(is_list, rows[: wanted.most])):
        rows = [rows]
    wanted.require_size((len(rows), len(rows[0]) if is_list(rows[0]) else 1))
    numbers = []
    for number, row in enumerate(rows, 1):
        if not is_list(row):
            raise InputError(f"row {number} must be a list, as the others are")
        if len(row) != len(rows[0]):
            raise InputError(f"row {number} has {len(row)} entries, but row 1 has {len(rows[0])}")
        try:
            numbers.append([to_number(entry) for entry in row])
        except InputError as error:
            raise InputError(f"in row {number}, {error}" if len(rows) > 1 else str(error)) from None
    return np.array(numbers)


def frozen(array: Array) -> Array:
    """`array`, made read-only."""
    array.flags.writeable = False
    return array


def size(matrix: Array) -> str:
    """A shape as messages give it: 2×3."""
    return "×".join(map(str, matrix.shape))


def _vector(value: Any) -> Array:
    rows = to_rows(value, VECTOR)
    if 1 not in rows.shape:
        raise InputError(f"must be a vector, but is a {size(rows)} matrix")
    return frozen(rows.flatten())


def _square(value: Any) -> Array:
    return frozen(to_rows(value, SQUARE))


def _positive(number: float) -> float:
    if number < 1 / limits.MAGNITUDE:
        raise InputError(f"must be positive, but is {number:g}")
    return number


def _composed(name: str) -> str:
    """One spelling of accented letters, which macOS writes as two characters."""
    return unicodedata.normalize("NFC", name)


def form(name: str) -> WithJsonSchema:
    """Mark a type with the name of its written forms, which `schema` defines."""
    return WithJsonSchema({"form": name})


def between(low: int, high: int = limits.LEVEL) -> BeforeValidator:
    """Read an integer from `low` to `high`."""
    return BeforeValidator(lambda value: to_whole(value, low, high))


# The types of fields. Each reads all the written forms of its value, and writes it back as plain data.
_AS_LISTS = PlainSerializer(lambda array: array.tolist())

Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1), AfterValidator(_composed)]
Number = Annotated[float, BeforeValidator(to_number), form("number")]
Positive = Annotated[Number, AfterValidator(_positive)]
Level = Annotated[int, between(0), form("whole")]
Count = Annotated[int, between(1), form("whole")]
Vector = Annotated[Array, PlainValidator(_vector), _AS_LISTS, form("matrix")]
Matrix = Annotated[Array, PlainValidator(lambda value: frozen(to_rows(value))), _AS_LISTS, form("matrix")]
SquareMatrix = Annotated[Array, PlainValidator(_square), _AS_LISTS, form("matrix")]
"""A matrix that is read in the knowledge that it should be square. Its record checks that it is."""
