"""SVG paths. A span is an interval on the page: its position, lower end, estimate and upper end."""

from collections.abc import Iterable


def line(points: Iterable[tuple[float, float]]) -> str:
    """Straight pieces through the points."""
    return "M" + " ".join(f"{x:g} {y:g}" for x, y in points)


def whiskers(spans: Iterable[tuple[float, ...]]) -> str:
    """An upright stroke from end to end of each span."""
    return "".join(f"M{at:g} {low:g}V{high:g}" for at, low, _, high in spans)


def dots(spans: Iterable[tuple[float, ...]]) -> str:
    """A stroke of no length at each estimate, which a round cap turns into a dot."""
    return "".join(f"M{at:g} {middle:g}h0" for at, _, middle, _ in spans)
