"""Axes: where a number lands on the page, and which numbers are labelled."""

import math
import statistics
from collections.abc import Iterable
from dataclasses import dataclass

from ..text import signed

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_HUGE = 1e100
_MARKS = 6
"""About the most marks on an axis."""
_CROWDED_SHARE, _LEAST_LOG_SPAN = 0.12, 50
"""Positions get a log axis if half of them would lie in this share of it, and they span this factor."""
_MARGIN = 0.04
"""The share of an axis that is left free at each end."""


@dataclass(frozen=True)
class Scale:
    """Maps `low`..`high` to the page's `start`..`end`. What lies outside lands on the edge."""

    low: float
    high: float
    start: float
    end: float
    marks: tuple[float, ...]
    logarithmic: bool = False

    def __call__(self, value: float) -> float:
        value, low, high = min(max(value, self.low), self.high), self.low, self.high
        if self.logarithmic:
            value, low, high = math.log(value), math.log(low), math.log(high)
        return round(self.start + (value - low) / (high - low) * (self.end - self.start), 1)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """The position and label of each mark."""
        return [(self(mark), signed(float(mark), 5)) for mark in self.marks]

    @property
    def power_ticks(self) -> list[tuple[float, str]]:
        """The same for marks that are powers of ten, labelled as 10⁻⁶."""
        powers = {mark: str(round(math.log10(mark))).translate(_SUPERSCRIPTS) for mark in self.marks}
        return [(self(mark), "1" if mark == 1 else f"10{power}") for mark, power in powers.items()]


def bounded(value: float) -> float:
    """`value`, or a stand-in if it is so wild that arithmetic on it would overflow."""
    return min(max(value, -_HUGE), _HUGE)


def linear(values: Iterable[float], start: float, end: float, *, whole: bool = False) -> Scale:
    """A scale that just covers `values`, with about five round marks: `whole` numbers if asked."""
    covered = list(values)
    low, high = bounded(min(covered)), bounded(max(covered))
    # Marks are labelled to five digits, so a narrower range would repeat its labels.
    size = max(abs(low), abs(high))
    margin = max(_MARGIN * (high - low), 1e-3 * size) if size > 1 / _HUGE else 1.0
    low, high = low - margin, high + margin
    rough = (high - low) / _MARKS
    unit = 10.0 ** math.floor(math.log10(rough))
    step = max(next(unit * factor for factor in (1, 2, 5, 10, 20) if unit * factor >= rough), whole)
    marks = tuple(index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1))
    return Scale(low, high, start, end, marks)


def decades(smallest: float, largest: float, start: float, end: float) -> Scale:
    """A logarithmic scale between whole powers of ten, with room below `smallest` for its interval."""
    last = math.ceil(math.log10(max(largest, 1 / _HUGE)))
    first = math.floor(math.log10(max(smallest, 1 / _HUGE) / 2))
    powers = range(last, first - 1, -math.ceil((last - first) / _MARKS))
    return Scale(
        10.0**first, 10.0**last, start, end, tuple(10.0**power for power in powers), logarithmic=True
    )


def horizontal(positions: Iterable[float], start: float, end: float) -> Scale:
    """A linear scale, or a logarithmic one if most positions would crowd its left end."""
    values = sorted(set(map(bounded, positions)))
    positive = [value for value in values if value > 1 / _HUGE]
    crowded = len(positive) > 2 and statistics.median_low(positive) < _CROWDED_SHARE * positive[-1]
    if not crowded or values[0] < 0 or positive[-1] < _LEAST_LOG_SPAN * positive[0]:
        return linear(values, start, end, whole=all(value == round(value) for value in values))
    first, last = math.log10(positive[0]), math.log10(positive[-1])
    powers = range(math.ceil(first), math.floor(last) + 1, math.ceil((last - first) / 5))
    # Zero has no logarithm, so it takes the left edge, well apart from the rest.
    zero = (0.0,) if values[0] < positive[0] else ()
    low = 10 ** (first - (0.15 if zero else _MARGIN) * (last - first))
    high = 10 ** (last + _MARGIN * (last - first))
    return Scale(low, high, start, end, (*zero, *(10.0**power for power in powers)), logarithmic=True)
