"""The verdict on each point: a solver's value against the simulation's interval."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from operator import itemgetter

from ...scenarios import Scenario
from ..rows import COLUMNS, Row, interval_of, point_of
from ..settings import Settings
from .results import Verdict

_TRIFLE, _LEAST_MISS = 1e-3, 1e-12
"""A miss below this share of the value, or below the second number, is a solver's rounding and no fault,
however sharp the interval. Only a tighter tolerance overrules that."""

_ROUNDING = 1e-12
"""Relative to the value: what floating point may cost the simulator where its interval is a single point."""

_NEGLIGIBLE = 1e-9
"""How near a value must come to a measure that is surely 0, and so has no relative tolerance."""


def verdict(value: float, error: float, low: float, high: float, tolerance: float) -> Verdict:
    """`error` can excuse a miss from "disagree", but never helps towards "agree"."""
    trifle = min(max(_TRIFLE * abs(value), _LEAST_MISS), tolerance)
    if low == high == tolerance == 0 and abs(value) <= _NEGLIGIBLE:
        return "agree"
    if max(low - value, value - high) > max(error + _ROUNDING * abs(value), trifle):
        return "disagree"
    return "agree" if max(high - value, value - low) <= tolerance else "inconclusive"


def judge(
    scenario: Scenario, settings: Settings, solved_rows: list[Row], simulated_rows: list[Row]
) -> list[Row]:
    """Join one solver's rows, which may cover only some points, with the simulation's, and add verdicts."""
    simulated = {point_of(row): row for row in simulated_rows}
    measures = {measure.name: measure for measure in scenario.measures}
    group_of = point_of if settings.relative else itemgetter("measure", "start")
    magnitudes = _magnitudes(solved_rows, simulated_rows, group_of)
    rows = []
    for solved in solved_rows:
        row = simulated[point_of(solved)] | solved
        magnitude = magnitudes[group_of(row)]
        row["tolerance"] = settings.tolerance(scenario, measures[row["measure"]], magnitude)
        row["verdict"] = verdict(row["value"], row["error"] or 0.0, *interval_of(row), row["tolerance"])
        rows.append({column: row[column] for column in COLUMNS})
    return rows


def _magnitudes(
    solved_rows: list[Row], simulated_rows: list[Row], group_of: Callable[[Row], Hashable]
) -> dict[Hashable, float]:
    """The largest magnitude in each group of points: a measure for one start, or a single point.

    It is the solver's, held within what the intervals allow: a wrong value cannot widen its own tolerance,
    and a declined point cannot narrow the others'.
    """
    claimed, least, most = defaultdict(float), defaultdict(float), defaultdict(float)
    for row in solved_rows:
        group = group_of(row)
        claimed[group] = max(claimed[group], abs(row["value"]))
    for row in simulated_rows:
        group, (low, high) = group_of(row), interval_of(row)
        least[group], most[group] = max(least[group], low, -high), max(most[group], -low, high)
    return {group: min(max(claimed[group], least[group]), most[group]) for group in least}
