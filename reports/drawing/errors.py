"""The relative error over a sweep: a curve over one parameter, and a map over two."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from ...compare.judging.claims import Claim, percent
from ...compare.rows import Row
from ..accuracy import Miss, worst_miss
from ..text import signed
from ..views import ScenarioView, grouped, thinned
from .charts import MAP_HEIGHT, MAP_WIDTH
from .figures import POSITIONS, SERIES, SIDE
from .plots import Plot, plot

_LEAST_SHADED = 0.02
"""A map's darkest shade stands for at least this error, so that simulation noise stays pale."""

Parameters = dict[str, dict[str, float]]
"""The parameters of each scenario, by its name."""


class Tile(NamedTuple):
    """One square of an `ErrorMap`. `shade` runs from -1 to 1."""

    x: float
    y: float
    shade: float
    text: str
    miss: Miss
    is_worst: bool


@dataclass(frozen=True)
class ErrorMap:
    """The worst error at each pair of values of two parameters."""

    names: list[str]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    width: float
    height: float
    tiles: list[Tile]
    key: list[tuple[float, str]]
    kind: ClassVar[str] = "error_map"


class ErrorFigure(NamedTuple):
    """The errors in one measure, with the worst case of each solver that is shown."""

    measure: str
    chart: Plot | ErrorMap
    worst: dict[str, Miss]


def error_figures(members: list[ScenarioView]) -> list[ErrorFigure]:
    """The figures of a sweep. Where several points fall on one place, the worst is drawn."""
    parameters = {member.outcome.name: member.sweep[1] for member in members}
    names = [name for name in members[0].sweep[1] if all(name in one for one in parameters.values())]
    sizes = {name: len({one[name] for one in parameters.values()}) for name in names}
    axes = sorted((name for name in names if sizes[name] > 1), key=lambda name: -sizes[name])[:2]
    claims = {solver.name: solver.claim for member in members for solver in member.outcome.solvers}
    rows = [row for member in members for row in member.rows] if axes else []
    return [
        figure
        for measure, own in grouped(rows, lambda row: row["measure"]).items()
        for figure in _figures(measure, own, parameters, axes, claims)
    ]


def _figures(
    measure: str, rows: list[Row], parameters: Parameters, axes: list[str], claims: dict[str, str]
) -> Iterator[ErrorFigure]:
    def place(row: Row) -> tuple[float, ...]:
        return tuple(parameters[row["scenario"]][axis] for axis in axes)

    by_solver = grouped(rows, lambda row: row["solver"])
    worst = {solver: miss for solver, own in by_solver.items() if (miss := worst_miss(own))}
    grids = {
        solver: {
            at: miss for at, own in grouped(by_solver[solver], place).items() if (miss := worst_miss(own))
        }
        for solver in worst
    }
    if len(axes) == 2:
        for solver, grid in grids.items():
            yield ErrorFigure(measure, _map(grid, axes, place(worst[solver].row)), {solver: worst[solver]})
        return
    for first in range(0, len(worst), SERIES):
        shown = dict(list(worst.items())[first : first + SERIES])
        series = {}
        for solver, its_worst in shown.items():
            few = thinned(list(grids[solver].values()), POSITIONS, lambda miss: [miss.row])
            few += [its_worst] if its_worst not in few else []
            series[solver] = [
                (place(row)[0], 100 * error.low, 100 * error.estimate, 100 * error.high) for row, error in few
            ]
        row, error = max(shown.values(), key=lambda miss: (miss.error.at_least, abs(miss.error.estimate)))
        band = _band({claims[solver] for solver in shown})
        chart = plot(series, axes[0], band=band, ring=(place(row)[0], 100 * error.estimate))
        yield ErrorFigure(measure, chart, shown)


def _band(claims: set[str]) -> tuple[float, float] | None:
    """The errors, in percent, that the solvers' claim allows, if they all make the same."""
    if len(claims) > 1 or claims == {"exact"}:
        return None
    claim = Claim.parse(claims.pop())
    sides = {"upper": (0.0, math.inf), "lower": (-math.inf, 0.0)}
    return sides.get(claim.kind, (-100 * claim.share, 100 * claim.share))


def _map(grid: dict[tuple[float, ...], Miss], axes: list[str], worst: tuple[float, ...]) -> ErrorMap:
    def side(axis: int) -> list[float]:
        values = sorted({place[axis] for place in grid})
        return sorted({*values[:: math.ceil(len(values) / SIDE)], worst[axis]})

    xs, ys = side(0), side(1)
    width, height = MAP_WIDTH / len(xs), MAP_HEIGHT / len(ys)
    lefts = {x: round(index * width, 1) for index, x in enumerate(xs)}
    tops = {y: round(index * height, 1) for index, y in enumerate(reversed(ys))}
    top = max(_LEAST_SHADED, *(abs(miss.error.estimate) for miss in grid.values()))
    roomy = width > 50 and height > 16  # enough for a number in each tile
    tiles = []
    for (x, y), miss in grid.items():
        if x in lefts and y in tops:
            text = percent(miss.error.estimate) if roomy else ""
            tiles.append(Tile(lefts[x], tops[y], miss.error.estimate / top, text, miss, (x, y) == worst))
    return ErrorMap(
        axes,
        [(round(lefts[x] + width / 2, 1), signed(x, 3)) for x in xs[:: math.ceil(len(xs) / 8)]],
        [(round(tops[y] + height / 2, 1), signed(y, 3)) for y in ys[:: math.ceil(len(ys) / 10)]],
        round(width - 1, 1),
        round(height - 1, 1),
        tiles,
        [(shade, percent(top * shade)) for shade in (1, 0.5, 0, -0.5, -1)],
    )
