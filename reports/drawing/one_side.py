"""Curves of a solver alone or of the simulation alone, where there is nothing to compare."""

from collections.abc import Callable

from ...compare.rows import Row
from ..text import signed
from ..views import MeasureView
from .figures import POSITIONS, SERIES
from .plots import Plot, Span, plot

_AXES = {"start": "start", "at": "at", "x": "x"}


def values_plot(rows: list[Row]) -> Plot | None:
    """A solver's values of one measure, or None if they lie along no axis."""
    return _plot(rows, _AXES, lambda row: (row["value"],) * 3)


def estimates_plot(measure: MeasureView) -> Plot | None:
    """The bounded intervals at the points that no solver answers, or None if they lie along no axis."""
    rows = [
        row
        for row in measure.rows
        if row["value"] is None and None not in (row["low"], row["estimate"], row["high"])
    ]
    if not (rows and measure.wording.x_ordered):
        return None
    return _plot(
        rows,
        measure.axes,
        lambda row: (row["low"], row["estimate"], row["high"]),
        measure.wording.logarithmic,
    )


def _plot(
    rows: list[Row],
    names: dict[str, str],
    heights: Callable[[Row], tuple[float, float, float]],
    logarithmic: bool = False,
) -> Plot | None:
    """Along the longer of `at` and `x`, with a curve for each value of the other axes."""
    numeric = [axis for axis in ("at", "x") if all(isinstance(row[axis], int | float) for row in rows)]
    lengths = {axis: len({row[axis] for row in rows}) for axis in numeric}
    if max(lengths.values(), default=0) < 2:
        return None
    along = max(lengths, key=lambda axis: lengths[axis])
    others = [axis for axis in names if axis != along and rows[0][axis] is not None]
    series: dict[str, list[Span]] = {}
    for row in rows:
        label = ", ".join(f"{names[axis]} = {signed(row[axis])}" for axis in others)
        series.setdefault(label, []).append((row[along], *heights(row)))
    few = {label: spans[:: len(spans) // POSITIONS + 1] for label, spans in list(series.items())[:SERIES]}
    return plot(few, names[along], logarithmic=logarithmic)
