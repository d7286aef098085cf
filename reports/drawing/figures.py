"""Which figures show a measure or a sweep best."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from ...compare.judging.results import rank
from ...compare.rows import Row, point_of
from ..definitions import start_details
from ..text import signed
from ..views import MeasureView, ScenarioView, grouped, thinned, verdict_of
from . import charts

MANY_STARTS = 5
"""From this many start levels on, they get an axis of their own."""
INDISTINCT = 0.01
"""Two values within this share of a tolerance fall on the same pixel."""

# The most that is drawn: colours in a figure, figures of one kind, points on a curve, single numbers in a
# figure, and cells along a side of a heat map.
SERIES = 6
PANELS = 3
POSITIONS = 120
BARS = 8
SIDE = 24

Label = Callable[[Row], str]
_VECTOR_LEVEL = re.compile(r"\d{1,18}(:\d{1,18})+", re.ASCII)


@dataclass(frozen=True)
class Figure:
    """A chart of one measure, as answered by solvers that cannot be told apart in it."""

    measure: MeasureView
    solvers: list[str]
    caveat: str | None
    status: str
    chart: charts.Curves | charts.Forest | charts.HeatMap
    panel: str = ""
    """Which part of the measure it shows."""
    partial: bool = False
    """Whether the measure's figures leave points out."""
    of_sweep: bool = False
    """Whether it spans a sweep, so that `measure` is only that of the first scenario."""

    @property
    def expected(self) -> bool:
        """Whether it shows a disagreement that the scenario asks for."""
        return self.status == "disagree" and self.solvers[0] in self.measure.scenario.refuted


Drawn = tuple[str, list[Row], charts.Curves | charts.Forest | charts.HeatMap]
"""A panel's label, the rows that it shows, and its chart."""


def scenario_figures(scenario: ScenarioView) -> list[Figure]:
    """The figures of every measure, those of the worst first."""
    caveats = scenario.outcome.caveats
    measures = sorted(scenario.measures, key=lambda measure: rank(measure.status))
    return [one for measure in measures for one in _figures(measure, measure.rows, caveats, _draw)]


def sweep_figures(members: list[ScenarioView]) -> list[Figure]:
    """Every measure of a sweep over the parameter that takes the most values."""
    parameters = {member.outcome.name: member.sweep[1] for member in members}
    names = [name for name in members[0].sweep[1] if all(name in one for one in parameters.values())]
    sizes = {name: len({one[name] for one in parameters.values()}) for name in names}
    if max(sizes.values(), default=0) < 2:
        return []
    across = max(names, key=lambda name: sizes[name])
    others = [name for name in names if name != across and sizes[name] > 1]

    def setting(row: Row) -> str:
        return ", ".join(f"{name} = {signed(parameters[row['scenario']][name])}" for name in others)

    def draw(measure: MeasureView, rows: list[Row]) -> Iterator[Drawn]:
        # A single time or level that moves with the parameter is still one curve.
        axes = [axis for axis in measure.axes if _varies(measure.rows, axis) or not _varies(rows, axis)]
        labels = [setting, _label(measure, *axes)]
        return _curves(
            measure, rows, lambda row: parameters[row["scenario"]][across], across, labels, banded=True
        )

    caveats = {name: caveat for member in members for name, caveat in member.outcome.caveats.items()}
    measures = grouped((measure for member in members for measure in member.measures), lambda one: one.name)
    return [
        replace(figure, of_sweep=True)
        for same in measures.values()
        for figure in _figures(same[0], [row for measure in same for row in measure.rows], caveats, draw)
    ]


def _figures(
    measure: MeasureView,
    rows: list[Row],
    caveats: dict[str, str],
    draw: Callable[[MeasureView, list[Row]], Iterator[Drawn]],
) -> list[Figure]:
    """The panels of each distinct answer, one after the other."""
    figures = []
    drawable = [row for row in rows if row["value"] is not None and row["estimate"] is not None]
    for solvers, answer in _distinct_answers(drawable, caveats):
        panels = list(draw(measure, answer))
        partial = len({id(row) for _, shown, _ in panels for row in shown}) < len(answer)
        figures += [
            Figure(measure, solvers, caveats.get(solvers[0]), verdict_of(shown), chart, label, partial)
            for label, shown, chart in panels
        ]
    return figures


def _distinct_answers(rows: list[Row], caveats: dict[str, str]) -> list[tuple[list[str], list[Row]]]:
    """The names and the rows of each set of solvers whose curves and verdicts coincide."""

    def coincide(row: Row, other: Row | None) -> bool:
        return (
            other is not None
            and row["verdict"] == other["verdict"]
            and caveats.get(row["solver"]) == caveats.get(other["solver"])
            and abs(row["value"] - other["value"]) <= INDISTINCT * _visible_unit(row, other)
        )

    answers: list[tuple[list[str], dict[Any, Row]]] = []
    for solver, own in sorted(grouped(rows, lambda row: row["solver"]).items(), key=lambda one: -len(one[1])):
        for names, points in answers:
            if all(coincide(row, points.get(point_of(row))) for row in own):
                names.append(solver if len(own) == len(points) else f"{solver} (in part)")
                break
        else:
            answers.append(([solver], {point_of(row): row for row in own}))
    return [(names, list(points.values())) for names, points in answers]


def _visible_unit(row: Row, other: Row) -> float:
    """The tolerance, or less for a small value: a log scale shows differences far within the tolerance."""
    errors = (row["error"] or 0) + (other["error"] or 0)
    return min(row["tolerance"] or 0, abs(row["value"]) + errors / INDISTINCT + sys.float_info.epsilon)


def _draw(measure: MeasureView, rows: list[Row]) -> Iterator[Drawn]:
    """Curves along the longer of `at` and `x`, and along the start level if there are many of those."""
    starts = measure.scenario.outcome.defined("start")
    phases = {name: start_details(start, "level") for name, start in starts.items()}

    def start_level(row: Row) -> Any:
        return starts.get(row["start"], {}).get("level")

    def start_phase(row: Row) -> str:
        return phases.get(row["start"], "")

    def labels(without: str) -> list[Label]:
        return [_label(measure, axis) for axis in measure.axes if axis != without]

    vector = all(_is_vector(row["x"]) for row in rows)
    ats, levels = _length(row["at"] for row in rows), _length(map(start_level, rows))
    xs = len({row["x"] for row in rows}) if vector else _length(row["x"] for row in rows)
    axis, length = ("x", xs) if xs > ats and measure.wording.x_ordered else ("at", ats)
    by_start = levels >= MANY_STARTS and xs <= max(levels, SERIES)
    # Starts that share a level differ in their phase, which then tells panels or curves apart.
    repeated = len({row["start"] for row in rows}) > levels >= MANY_STARTS
    by_phase = [start_phase] if repeated else []
    if by_start:
        shown = labels("start") + by_phase
        yield from _curves(measure, rows, start_level, "start level", shown, banded=False)
    if length > 1 and axis == "x" and vector:
        yield from _heat_maps(rows, _joined(labels(axis)))
    elif length > (3 if by_start else 1):
        banded = axis == "at" or measure.wording.x_continuous
        shown = labels(axis) + by_phase
        yield from _curves(measure, rows, lambda row: row[axis], measure.axes[axis], shown, banded=banded)
    elif not by_start:
        label, few = _label(measure, *measure.axes), thinned(rows, BARS, lambda row: [row])
        yield "", few, charts.forest([(label(row), row) for row in few], measure.wording)


def _length(cells: Iterable[Any]) -> int:
    """How many positions some cells take on a numeric axis, or 0 if they are not all numbers."""
    found = list(cells)
    return len(set(found)) if all(isinstance(cell, int | float) for cell in found) else 0


def _curves(
    measure: MeasureView,
    rows: list[Row],
    position: Callable[[Row], float],
    x_name: str,
    labels: list[Label],
    *,
    banded: bool,
) -> Iterator[Drawn]:
    """One colour for each combination of `labels`. If that is too many, the shorter ones make panels."""
    sizes = {label: len(set(map(label, rows))) for label in labels}
    fixed = [label for label in labels if sizes[label] == 1]
    coloured = sorted((label for label in labels if sizes[label] > 1), key=lambda label: sizes[label])
    while len(coloured) > 1 and len(set(map(_joined(coloured), rows))) > SERIES:
        fixed.append(coloured.pop(0))
    for panel, inside in _some(grouped(rows, _joined(fixed)), PANELS).items():
        series = {}
        for name, own in _some(grouped(inside, _joined(coloured)), SERIES).items():
            few = thinned(sorted(own, key=position), POSITIONS, lambda row: [row])
            series[name] = [(position(row), row) for row in few]
        shown = [row for marks in series.values() for _, row in marks]
        yield panel, shown, charts.curves(series, x_name, measure.wording, banded=banded)


def _heat_maps(rows: list[Row], label: Label) -> Iterator[Drawn]:
    """The first two coordinates, in the slice that disagrees or else holds the most probability."""
    for panel, inside in _some(grouped(rows, label), PANELS).items():
        slices = grouped(inside, lambda row: _level(row)[2:])
        rest, shown = max(
            slices.items(), key=lambda one: (-rank(verdict_of(one[1])), sum(row["value"] for row in one[1]))
        )
        for axis in 0, 1:
            lines = grouped(sorted(shown, key=_level), lambda row, axis=axis: _level(row)[axis])
            shown = [row for line in _some(dict(sorted(lines.items())), SIDE).values() for row in line]
        grid = {(_level(row)[0], _level(row)[1]): row for row in shown}
        where = [panel, *(f"coordinate {index} = {value}" for index, value in enumerate(rest, 3))]
        yield ", ".join(filter(None, where)), shown, charts.heat_map(grid)


def _varies(rows: list[Row], column: str) -> bool:
    return any(row[column] != rows[0][column] for row in rows)


def _some(groups: dict[Any, list[Row]], limit: int) -> dict[Any, list[Row]]:
    return dict(thinned(list(groups.items()), limit, lambda group: group[1]))


def _label(measure: MeasureView, *axes: str) -> Label:
    prefixes = {axis: "from" if axis == "start" else f"{measure.axes[axis]} =" for axis in axes}
    return lambda row: ", ".join(f"{prefix} {signed(row[axis])}" for axis, prefix in prefixes.items())


def _joined(labels: list[Label]) -> Label:
    return lambda row: ", ".join(filter(None, (label(row) for label in labels)))


def _is_vector(x: Any) -> bool:
    return isinstance(x, str) and _VECTOR_LEVEL.fullmatch(x) is not None


def _level(row: Row) -> tuple[int, ...]:
    return tuple(map(int, row["x"].split(":")))
