"""The geometry of the figures, in the units of an SVG that is 400 wide. templates/charts.html draws them.

A report holds hundreds of figures. They are drawn by hand because matplotlib needs 0.1 s for each.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from ...compare.rows import Row, interval_of
from ..text import signed
from ..views import in_tolerances
from ..vocabulary import Wording
from .scales import Scale, bounded, decades, horizontal, linear
from .small_probabilities import DEEPEST, LogBar, LogCurves, is_small, log_bar, log_curves
from .strokes import dots, line, whiskers

LEFT, RIGHT = 52, 392
MAP_WIDTH, MAP_HEIGHT = 280, 170
VALUES_AXIS, DIFFERENCES_AXIS = (178, 6), (282, 210)
"""The bottom and the top of the two panels of a `Curves`."""
REPEAT_AXIS = (446, 340)
"""Those of a third panel, which repeats the values on a log scale."""
BAR_HEIGHT, LOG_BAR_HEIGHT, LABEL_HEIGHT = 48, 44, 16
"""What a row of a `Forest` takes with its reading, and what a log axis and a line for its label add."""
SHORT_LABEL = 18
"""The most characters that fit beside a reading."""
DENSE = 50
"""With more points than this, a chart's dots and whiskers are drawn thinner."""


class Trace(NamedTuple):
    """One series of a `Curves`. All but `label` are SVG paths."""

    label: str
    line: str
    intervals: str
    estimates: str
    difference_intervals: str
    differences: str


@dataclass(frozen=True)
class Curves:
    """Values over the simulation's intervals and, below, their differences against the tolerance band."""

    x_name: str
    x: Scale
    y: Scale
    difference: Scale
    traces: list[Trace]
    crosses: str
    banded: bool
    dense: bool
    log: LogCurves | None
    """The same on a log scale, if they are probabilities and some are small."""
    only_log: bool
    """Whether `log` takes the place of the linear panel, as it does for a tail."""
    kind: ClassVar[str] = "curves"


class Bar(NamedTuple):
    """One row of a `Forest`, with its place on the page."""

    label: str
    row: Row
    top: float
    low: float
    middle: float
    high: float
    log: LogBar | None


@dataclass(frozen=True)
class Forest:
    """A few values that lie on no axis, each with its difference against the tolerance band."""

    difference: Scale
    bars: list[Bar]
    height: float
    labels_above: bool
    kind: ClassVar[str] = "forest"


class Cell(NamedTuple):
    """One square of a `Sheet`. `shade` runs from -1 to 1."""

    x: float
    y: float
    shade: float
    text: str
    row: Row


class Sheet(NamedTuple):
    """One map of a `HeatMap`, with the shades and labels of its key."""

    cells: list[Cell]
    key: list[tuple[float, str]]
    logarithmic: bool = False


@dataclass(frozen=True)
class HeatMap:
    """A joint distribution on two coordinates and, below, its difference from simulation."""

    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    width: float
    height: float
    values: Sheet
    differences: Sheet
    kind: ClassVar[str] = "heat_map"


def curves(
    series: dict[str, list[tuple[float, Row]]], x_name: str, wording: Wording, *, banded: bool
) -> Curves:
    """Lay out each series of positions and rows. `banded` joins the intervals, as suits a continuous axis."""
    rows = [row for marks in series.values() for _, row in marks]
    x = horizontal((position for marks in series.values() for position, _ in marks), LEFT, RIGHT)
    y = linear(_heights(rows), *VALUES_AXIS)
    difference = _difference_scale(rows, *DIFFERENCES_AXIS)
    traces, crosses = [], []
    for index, (label, marks) in enumerate(series.items()):
        # Side by side, so that the series' differences at one position do not hide one another.
        shift = (index - (len(series) - 1) / 2) * min(4, 200 / len(marks) / len(series))
        values = [(x(at), y(row["value"])) for at, row in marks]
        spans = [(x(at), *map(y, _interval(row))) for at, row in marks]
        gaps = [(round(x(at) + shift, 1), *map(difference, _differences(row))) for at, row in marks]
        outline = [(at, low) for at, low, _, _ in spans] + [(at, high) for at, _, _, high in reversed(spans)]
        traces.append(
            Trace(
                label,
                line=line(values),
                intervals=line(outline) + "z" if banded else whiskers(spans),
                estimates=dots(spans),
                difference_intervals=whiskers(gaps),
                differences=dots(gaps),
            )
        )
        crosses += [gap for gap, (_, row) in zip(gaps, marks, strict=True) if row["verdict"] == "disagree"]
    path = "".join(f"M{at:g} {middle:g}m-3.5-3.5l7 7m0-7l-7 7" for at, _, middle, _ in crosses)
    log = None
    if _needs_log_scale(rows, wording):
        log = log_curves(list(series.values()), x, *(VALUES_AXIS if wording.logarithmic else REPEAT_AXIS))
    only_log = log is not None and wording.logarithmic
    return Curves(x_name, x, y, difference, traces, path, banded, len(rows) > DENSE, log, only_log)


def forest(rows: list[tuple[str, Row]], wording: Wording) -> Forest:
    """Lay out labelled rows, one below the other."""
    difference = _difference_scale([row for _, row in rows], 8, RIGHT)
    labels_above = any(len(label) > SHORT_LABEL for label, _ in rows)
    bars, height = [], 0
    for label, row in rows:
        top = height + (LABEL_HEIGHT if labels_above else 0)
        low, middle, high = map(difference, _differences(row))
        log = log_bar(row, LEFT / 2, RIGHT - LEFT / 2) if _needs_log_scale([row], wording) else None
        bars.append(Bar(label, row, top, low, middle, high, log))
        height = top + BAR_HEIGHT + (LOG_BAR_HEIGHT if log else 0)
    return Forest(difference, bars, height, labels_above)


def heat_map(grid: dict[tuple[int, int], Row]) -> HeatMap:
    """Lay out rows by two coordinates. Only the coordinates that occur get a column or a row."""
    xs, ys = (sorted({key[axis] for key in grid}) for axis in (0, 1))
    width, height = MAP_WIDTH / len(xs), MAP_HEIGHT / len(ys)
    lefts = {x: round(index * width, 1) for index, x in enumerate(xs)}
    tops = {y: round(index * height, 1) for index, y in enumerate(reversed(ys))}
    roomy = width > 56 and height > 16  # enough for a number in each cell

    def sheet(amounts: list[float], least: float, power: int, shades: tuple[float, ...]) -> Sheet:
        top = max(least, *map(abs, amounts)) or 1.0
        cells = []
        for ((x, y), row), amount in zip(grid.items(), amounts, strict=True):
            shade = math.copysign(abs(amount / top) ** (1 / power), amount)
            cells.append(Cell(lefts[x], tops[y], shade, signed(amount, 2) if roomy else "", row))
        return Sheet(cells, [(shade, signed(top * shade**power, 2)) for shade in shades])

    def log_sheet(amounts: list[float]) -> Sheet:
        top = max(amounts)
        bottom = max(min(amount for amount in amounts if amount > 0), DEEPEST * top)
        scale = decades(bottom, top, 0, 100)
        cells = [
            Cell(lefts[x], tops[y], scale(amount) / 100, signed(amount, 2) if roomy else "", row)
            for ((x, y), row), amount in zip(grid.items(), amounts, strict=True)
        ]
        key = [(place / 100, label) for place, label in scale.power_ticks]
        return Sheet(cells, key, logarithmic=True)

    rows = grid.values()
    values = [bounded(row["value"]) for row in rows]
    tolerance = max(row["tolerance"] or 0 for row in rows)
    deep_tail = max(values) > 0 and any(map(is_small, rows))
    return HeatMap(
        [(round(lefts[x] + width / 2, 1), str(x)) for x in xs[:: math.ceil(len(xs) / 12)]],
        [(round(tops[y] + height / 2, 1), str(y)) for y in ys[:: math.ceil(len(ys) / 10)]],
        round(width - 1, 1),
        round(height - 1, 1),
        # A square-root scale keeps a shallow tail in sight.
        log_sheet(values) if deep_tail else sheet(values, 0, 2, (1, 0.75, 0.5, 0.25, 0)),
        sheet([bounded(row["value"] - row["estimate"]) for row in rows], tolerance, 1, (1, 0.5, 0, -0.5, -1)),
    )


def _needs_log_scale(rows: list[Row], wording: Wording) -> bool:
    if wording.logarithmic and any(row["estimate"] > 0 for row in rows):
        return True
    return wording.probability and any(map(is_small, rows))


def _interval(row: Row) -> tuple[float, float, float]:
    low, high = interval_of(row)
    return low, row["estimate"], high


def _differences(row: Row) -> tuple[float, float, float]:
    low = -math.inf if row["high"] is None else in_tolerances(row, "high")
    high = math.inf if row["low"] is None else in_tolerances(row, "low")
    return low, in_tolerances(row), high


def _heights(rows: list[Row]) -> list[float]:
    """What the vertical axis must cover. A very wide interval may run off it, and not flatten the curve."""
    heights = [row[column] for row in rows for column in ("value", "estimate")]
    low, high = min(heights), max(heights)
    reach = max(high - low, 0.1 * abs(high))
    ends = (end for row in rows for end in (row["low"], row["high"]) if end is not None)
    return heights + [min(max(end, low - reach), high + reach) for end in ends]


def _difference_scale(rows: list[Row], start: float, end: float) -> Scale:
    """Symmetric, in tolerances. It covers the band, every estimate, and intervals up to four."""
    reach = 1.0
    for low, middle, high in map(_differences, rows):
        reach = max(reach, min(abs(middle), 1e6), min(max(-low, high), 4))
    mark = float(f"{reach:.1g}") if reach > 2 else 1.0
    limit = 1.25 * max(reach, mark)
    return Scale(-limit, limit, start, end, (-mark, 0, mark))
