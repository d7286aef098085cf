"""The verdict on each point: a solver's value against the simulation's interval."""

from collections import defaultdict

from ...scenarios import Scenario
from ..rows import COLUMNS, Row, interval_of, point_of
from ..settings import Settings
from .results import Verdict

_ROUNDING = 1e-12
"""Relative to the value: what floating point may cost the simulator where its interval is a single point."""

_NEGLIGIBLE = 1e-9
"""How near a value must come to a measure that is surely 0, and so has no relative tolerance."""


def verdict(value: float, error: float, low: float, high: float, tolerance: float) -> Verdict:
    """`error` can excuse a miss from "disagree", but never helps towards "agree"."""
    rounding = _ROUNDING * abs(value)
    if low == high == tolerance == 0 and abs(value) <= _NEGLIGIBLE:
        return "agree"
    if low - value > error + rounding or value - high > error + rounding:
        return "disagree"
    return "agree" if max(high - value, value - low) <= tolerance else "inconclusive"


def judge(
    scenario: Scenario, settings: Settings, solved_rows: list[Row], simulated_rows: list[Row]
) -> list[Row]:
    """Join one solver's rows, which may cover only some points, with the simulation's, and add verdicts."""
    simulated = {point_of(row): row for row in simulated_rows}
    measures = {measure.name: measure for measure in scenario.measures}
    magnitudes = _magnitudes(solved_rows, simulated_rows)
    rows = []
    for solved in solved_rows:
        row = simulated[point_of(solved)] | solved
        magnitude = magnitudes[row["measure"], row["start"]]
        row["tolerance"] = settings.tolerance(scenario, measures[row["measure"]], magnitude)
        row["verdict"] = verdict(row["value"], row["error"] or 0.0, *interval_of(row), row["tolerance"])
        rows.append({column: row[column] for column in COLUMNS})
    return rows


def _magnitudes(solved_rows: list[Row], simulated_rows: list[Row]) -> dict[tuple[str, str | None], float]:
    """The largest magnitude of each measure for each start.

    It is the solver's, held within what the intervals allow: a wrong value cannot widen its own tolerance,
    and a declined point cannot narrow the others'.
    """
    claimed, least, most = defaultdict(float), defaultdict(float), defaultdict(float)
    for row in solved_rows:
        group = row["measure"], row["start"]
        claimed[group] = max(claimed[group], abs(row["value"]))
    for row in simulated_rows:
        group, (low, high) = (row["measure"], row["start"]), interval_of(row)
        least[group], most[group] = max(least[group], low, -high), max(most[group], -low, high)
    return {group: min(max(claimed[group], least[group]), most[group]) for group in least}
