"""Field types for lists of times, levels and counts, which may be written as ranges."""

import math
import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from itertools import product
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from .. import limits
from ..errors import InputError
from .arrays import Positive, form, is_list, to_number, to_rows, to_whole
from .messages import within
from .readers.shapes import LIST, LIST_OF_VECTORS, Wanted
from .record import Record, require_distinct
from .text import plain_key

VectorLevel = tuple[int, ...]

_PASTED = re.compile(r"[{(\n]|^Out")
"""What tells the colon of a console's display from that of a range."""
_STEP_SLACK = Fraction(1, 10**9)
"""A step such as "1/3" is rounded, so the last may fall this share of a step short of the end."""


class Range(Record):
    """The numbers `from` one `to` another in steps of `step`, both included. Between vectors it is a grid."""

    first: Any = Field(default=0, validation_alias="from", serialization_alias="from")
    to: Any
    step: Positive = 1.0

    def items(self) -> list[Any]:
        """The numbers of the range, or the vectors of the grid."""
        if not is_list(self.to):
            return self._axis(self.first, self.to)
        firsts = self.first if is_list(self.first) else [self.first] * len(self.to)
        if len(firsts) != len(self.to):
            raise InputError("from and to must have the same length")
        _require_few(len(self.to), limits.DIMENSIONS)
        axes = [self._axis(first, last) for first, last in zip(firsts, self.to, strict=True)]
        _require_few(math.prod(map(len, axes)))
        return list(product(*axes))

    def _axis(self, first: Any, last: Any) -> list[float]:
        # In decimal, so that steps of 0.1 give 0.3.
        low, high, step = (Fraction(repr(to_number(number))) for number in (first, last, self.step))
        count = math.floor((high - low) / step + _STEP_SLACK) + 1
        if count < 1:
            raise InputError(f"the range from {float(low):g} to {float(high):g} is empty")
        _require_few(count)
        denominator = math.lcm(low.denominator, step.denominator)
        start, stride = int(low * denominator), int(step * denominator)
        # Fifteen digits are all that a float holds of a decimal, so three steps of "1/3" give 1.
        return [float(f"{(start + index * stride) / denominator:.15g}") for index in range(count)]


def _require_few(count: int, most: int = limits.ITEMS) -> None:
    if count > most:
        raise InputError(f"has {count:.6g} items, above the limit of {most:,}")


def is_range(value: Any) -> bool:
    """Whether `value` is `{ from, to, step }`, MATLAB's "first:step:last" or a Python range."""
    if isinstance(value, Mapping):
        return "file" not in (plain_key(str(key)) for key in value)
    if isinstance(value, str):
        return value.count(":") in (1, 2) and not _PASTED.search(value.strip())
    return isinstance(value, range)


def to_items(value: Any, wanted: Wanted = LIST) -> list[Any]:
    """The items of a list, a range, a list with ranges in it, a MATLAB string, a file or one number."""
    if is_range(value):
        return _range_items(value)
    if isinstance(value, str | Mapping):
        rows = to_rows(value, wanted)
        return rows.ravel().tolist() if 1 in rows.shape else rows.tolist()
    items = []
    for item in value if is_list(value) else [value]:
        items += _range_items(item) if is_range(item) and not isinstance(item, str) else [item]
        _require_few(len(items))
    return items


def _range_items(value: Any) -> list[Any]:
    if isinstance(value, range):
        _require_few(len(value))
        return list(value)
    if isinstance(value, str):
        first, *step, last = value.strip("[] ").split(":")
        value = {"from": first, "to": last, "step": step[0] if step else 1}
    return Range(**{str(key): item for key, item in value.items()}).items()


def to_level(value: Any) -> int | VectorLevel:
    """A level: an integer, or a vector of them, which may be written as it prints, "2:3"."""
    if isinstance(value, str):
        value = value.split(":") if ":" in value and not _PASTED.search(value.strip()) else to_items(value)
        value = value[0] if len(value) == 1 else value
    return tuple(map(to_whole, value)) if is_list(value) else to_whole(value)


def level_label(level: int | VectorLevel) -> int | str:
    """A level as it stands in column `x`: 2, or "2:3" for a vector."""
    if isinstance(level, int):
        return level
    return level[0] if len(level) == 1 else ":".join(map(str, level))


def _time(value: Any) -> float:
    if (time := to_number(value)) < 0:
        raise InputError(f"must not be negative, but is {time:g}")
    return time


def read_list(
    value: Any, read: Callable[[Any], Any], *, distinct: bool = True, most: int = limits.ITEMS
) -> tuple[Any, ...]:
    """A list that is not empty, with each of its items read by `read`."""
    items, found = to_items(value, LIST_OF_VECTORS if read is to_level else LIST), []
    _require_few(len(items), most)
    for number, item in enumerate(items, 1):
        with within(f"[{number}]"):
            found.append(read(item))
    if not found:
        raise InputError("must not be empty")
    if len(set(map(type, found))) > 1:
        raise InputError("mixes numbers and vectors")
    if distinct:
        require_distinct(found, "the item")
    return tuple(found)


def list_of(read: Callable[[Any], Any], *, distinct: bool = True) -> BeforeValidator:
    """`read_list` as the validator of a field."""
    return BeforeValidator(lambda value: read_list(value, read, distinct=distinct))


Times = Annotated[tuple[float, ...], list_of(_time), form("list")]
Counts = Annotated[tuple[int, ...], list_of(lambda item: to_whole(item, 1)), form("list")]
PlainLevels = Annotated[tuple[int, ...], list_of(to_whole), form("list")]
AnyLevels = Annotated[tuple[int, ...] | tuple[VectorLevel, ...], list_of(to_level), form("list")]
AnyLevel = Annotated[int | VectorLevel, BeforeValidator(to_level), form("list")]
Move = Annotated[tuple[int, ...], list_of(lambda item: to_whole(item, -1, 1), distinct=False), form("list")]
