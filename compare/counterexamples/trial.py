"""Hold a solver against the exact solvers on one scenario."""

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


def try_on(solver: OutsideSolver, scenario: Scenario, max_distance: float, timeout: float | None) -> Trial:
    """A value misses if it is further from the exact one than `max_distance` and both errors together."""
    try:
        check_stability(scenario)
    except QbdlabError:
        return Trial()
    try:
        solution = solver.solve(scenario, timeout)
    except SolverError as failure:
        return Trial(failure=str(failure))
    exact = _exact_rows(scenario, solution.rows, solver.name)
    pairs = [(row, exact[point_of(row)]) for row in solution.rows if point_of(row) in exact]
    measures, misses = {measure.name: measure for measure in scenario.measures}, []
    for row, other in pairs:
        distance = abs(row["value"] - other["value"])
        if distance > row["error"] + other["error"] + max_distance * max(1, abs(other["value"])):
            alike = (one for point, one in exact.items() if point[:3] == point_of(row)[:3])
            magnitude = max(abs(one["value"]) for one in alike) or 1
            tolerance = Settings().tolerance(scenario, measures[row["measure"]], magnitude)
            misses.append(Miss(row, other, distance / tolerance))
    return Trial(len(pairs), max(misses, key=lambda miss: miss.tolerances, default=None))


def _exact_rows(scenario: Scenario, asked: list[Row], suspect: str) -> dict[Point, Row]:
    """The most accurate answers of the exact solvers, but for the one under test."""
    best: dict[Point, Row] = {}
    for name in applicable_solvers(scenario):
        open_ = {row["measure"] for row in asked if not _is_settled(best.get(point_of(row)))}
        if name == suspect or not open_:
            continue
        part = scenario.replace(measures=[one for one in scenario.measures if one.name in open_])
        with suppress(QbdlabError):
            for row in BuiltIn(name).solve(part, REFERENCE_SECONDS).rows:
                if row["error"] <= best.get(point_of(row), row)["error"]:
                    best[point_of(row)] = row
    return best


def _is_settled(row: Row | None) -> bool:
    return row is not None and row["error"] <= GOOD_ENOUGH * max(1, abs(row["value"]))
