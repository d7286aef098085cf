"""Small probabilities and their intervals on a log scale, where a linear one would show them all as 0."""

from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from ...compare.rows import Row, is_unresolved
from .scales import Scale, decades
from .strokes import dots, line, whiskers

SMALL = 1e-3
"""On a linear axis from 0 to 1, a probability below this lies within a line's width of 0."""
DEEPEST = 1e-16
"""How far the scale may reach below the largest probability on it. Rounding hides what is smaller."""


class LogTrace(NamedTuple):
    """One series of a `LogCurves`, as SVG paths. `bounds` marks the upper ends of unresolved intervals."""

    line: str
    intervals: str
    estimates: str
    bounds: str


@dataclass(frozen=True)
class LogCurves:
    """The series of a chart of curves again, over the same horizontal axis."""

    y: Scale
    traces: list[LogTrace]


class LogBar(NamedTuple):
    """One probability along its own horizontal axis. An estimate of 0 has no place on it."""

    x: Scale
    value: float
    low: float
    estimate: float | None
    high: float
    unresolved: bool


def is_small(row: Row) -> bool:
    """Whether a probability is small, and yet not known to be 0."""
    return is_unresolved(row) or 0 < row["estimate"] < SMALL or 0 < _significant_value(row) < SMALL


def log_curves(series: list[list[tuple[float, Row]]], x: Scale, bottom: float, top: float) -> LogCurves:
    """Lay out each series of positions and rows, between `bottom` and `top` on the page."""
    y = _scale([row for marks in series for _, row in marks], bottom, top)
    traces = []
    for marks in series:
        placed = [(x(position), row) for position, row in marks]
        # The line breaks where a value is off the scale, and does not run along its edge.
        stretches = groupby(placed, lambda mark: _significant_value(mark[1]) >= y.low)
        lines = [line((at, y(row["value"])) for at, row in part) for shown, part in stretches if shown]
        spans = [(at, y(row["low"] or 0), y(row["estimate"]), y(_upper_end(row))) for at, row in placed]
        seen = [span for span, (_, row) in zip(spans, placed, strict=True) if row["estimate"] >= y.low]
        bounds = [
            f"M{at:g} {y(_upper_end(row)):g}m-3.5-2h7l-3.5 6z" for at, row in placed if is_unresolved(row)
        ]
        traces.append(LogTrace("".join(lines), whiskers(spans), dots(seen), "".join(bounds)))
    return LogCurves(y, traces)


def log_bar(row: Row, left: float, right: float) -> LogBar:
    """Lay out one probability, between `left` and `right` on the page."""
    x = _scale([row], left, right)
    estimate = x(row["estimate"]) if row["estimate"] > 0 else None
    return LogBar(x, x(row["value"]), x(row["low"] or 0), estimate, x(_upper_end(row)), is_unresolved(row))


def _scale(rows: list[Row], start: float, end: float) -> Scale:
    """It covers values, estimates and upper ends. A lower end near 0 runs off it."""
    numbers = [one for row in rows for one in (_significant_value(row), row["estimate"], _upper_end(row))]
    positive = [min(number, 1.0) for number in numbers if number > 0] or [SMALL]
    return decades(max(min(positive), DEEPEST * max(positive)), max(positive), start, end)


def _significant_value(row: Row) -> float:
    """The solver's value, or 0 if its error could account for all of it."""
    value = row["value"] or 0.0
    return value if value > (row["error"] or 0) else 0.0


def _upper_end(row: Row) -> float:
    return 1.0 if row["high"] is None else row["high"]
