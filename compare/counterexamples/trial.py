"""Hold a solver against the exact solvers on one scenario."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from ...analytic import Solution, applicable_solvers, check_stability, solve
from ...analytic.solving import GOOD_ENOUGH
from ...scenarios import Point, QbdlabError, Scenario, SolverError
from ..execution.isolation import isolated
from ..external.outside import OutsideSolver
from ..rows import Row, point_of
from ..settings import Settings

REFERENCE_SECONDS = 10.0
"""A model that takes an exact solver longer than this is passed over."""


@dataclass(frozen=True)
class BuiltIn:
    """A built-in solver behind the same guard as a user's."""

    name: str

    def solve(self, scenario: Scenario, timeout: float | None = None) -> Solution:
        return isolated("built-in", solve, scenario, self.name, timeout=timeout)


class Miss(NamedTuple):
    """A solver's row and an exact solver's, which differ by more than is allowed."""

    row: Row
    exact: Row
    tolerances: float
    """Their distance, in the tolerances of a simulation."""


class Trial(NamedTuple):
    """What came of one scenario: how many values were compared, and the worst miss or the failure."""

    compared: int = 0
    miss: Miss | None = None
    failure: str | None = None


def try_on(
    solver: OutsideSolver, scenario: Scenario, settings: Settings, max_distance: float, timeout: float | None
) -> Trial:
    """A value misses if it is further from the exact one than `max_distance` and both errors together.

    The error that a user's solver claims counts for one tolerance at most, or it could excuse anything.
    """
    try:
        check_stability(scenario)
    except QbdlabError:
        return Trial()
    try:
        solution = solver.solve(scenario, timeout)
    except SolverError as failure:
        return Trial(failure=str(failure))
    exact = _exact_rows(scenario, settings, solution.rows, solver.name)
    pairs = [(row, exact[point_of(row)]) for row in solution.rows if point_of(row) in exact]
    misses = []
    for row, other in pairs:
        distance = abs(row["value"] - other["value"])
        allowed = other["error"] + max_distance * settings.distance_unit(other["value"])
        if distance <= allowed:
            continue
        tolerance = _tolerance(scenario, settings, other, exact.values())
        excuse = row["error"] if isinstance(solver, BuiltIn) else min(row["error"], tolerance - allowed)
        if distance > allowed + excuse:
            misses.append(Miss(row, other, distance / tolerance))
    return Trial(len(pairs), max(misses, key=lambda miss: miss.tolerances, default=None))


def _tolerance(scenario: Scenario, settings: Settings, row: Row, exact: Iterable[Row]) -> float:
    """The tolerance that a simulation would have at the point of `row`."""
    alike = [one for one in exact if (one["measure"], one["start"]) == (row["measure"], row["start"])]
    magnitude = max(abs(one["value"]) for one in ([row] if settings.relative else alike))
    measure = next(one for one in scenario.measures if one.name == row["measure"])
    return settings.tolerance(scenario, measure, magnitude or 1)


def _exact_rows(scenario: Scenario, settings: Settings, asked: list[Row], suspect: str) -> dict[Point, Row]:
    """The most accurate answers of the exact solvers, but for the one under test."""
    best: dict[Point, Row] = {}
    for name in applicable_solvers(scenario):
        unsettled = {row["measure"] for row in asked if not _is_settled(best.get(point_of(row)), settings)}
        if name == suspect or not unsettled:
            continue
        part = scenario.replace(measures=[one for one in scenario.measures if one.name in unsettled])
        with suppress(QbdlabError):
            for row in BuiltIn(name).solve(part, REFERENCE_SECONDS).rows:
                if row["error"] <= best.get(point_of(row), row)["error"]:
                    best[point_of(row)] = row
    return best


def _is_settled(row: Row | None, settings: Settings) -> bool:
    return row is not None and row["error"] <= GOOD_ENOUGH * settings.distance_unit(row["value"])
