"""Plain curves, with whiskers where the points have intervals."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from .charts import LEFT, RIGHT
from .scales import Scale, decades, horizontal, linear
from .strokes import dots, line, whiskers

BOTTOM, TOP = 190, 8

Span = tuple[float, float, float, float]
"""A position, and the lower end, the estimate and the upper end there."""


class Curve(NamedTuple):
    """One series of a `Plot`. All but `label` are SVG paths."""

    label: str
    line: str
    whiskers: str
    dots: str


@dataclass(frozen=True)
class Plot:
    """Curves over one axis. `band` is the top and bottom of a shaded range; `ring` singles out a point."""

    x_name: str
    x: Scale
    y: Scale
    curves: list[Curve]
    band: tuple[float, float] | None
    ring: tuple[float, float] | None
    kind: ClassVar[str] = "plot"


def plot(
    series: dict[str, list[Span]],
    x_name: str,
    *,
    band: tuple[float, float] | None = None,
    ring: tuple[float, float] | None = None,
    logarithmic: bool = False,
) -> Plot:
    """Lay out the series, on a vertical axis that includes 0 unless it is `logarithmic`."""
    spans = [span for own in series.values() for span in own]
    x = horizontal((span[0] for span in spans), LEFT, RIGHT)
    if logarithmic and (positive := [height for span in spans for height in span[2:] if height > 0]):
        y = decades(min(positive), min(max(positive), 1), BOTTOM, TOP)
    else:
        y = linear([0.0, *(height for span in spans for height in span[1:])], BOTTOM, TOP)
    curves = []
    for label, own in series.items():
        placed = [(x(at), *map(y, heights)) for at, *heights in sorted(own)]
        curves.append(Curve(label, line((one[0], one[2]) for one in placed), whiskers(placed), dots(placed)))
    return Plot(x_name, x, y, curves, band and (y(band[1]), y(band[0])), ring and (x(ring[0]), y(ring[1])))
