"""Hold a solver against the exact solvers on one scenario."""

import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from ...analytic import Solution, applicable_solvers, check_stability, solve
from ...analytic.choice import GOOD_ENOUGH
from ...scenarios import BaseMeasure, Point, QbdlabError, Scenario, SolverError, questions
from ..execution.isolation import isolated
from ..external.declarations import Declaration
from ..external.outside import OutsideSolver
from ..rows import Row, point_of
from ..settings import Settings

REFERENCE_SECONDS = 5.0
"""A model that takes the exact solvers longer than this is passed over."""
_TIMES = questions.CUSTOMER_TIMES | {questions.BUSY_PERIOD, questions.PASSAGE_TIME}
_POWERS = {questions.MEAN: 1, questions.QUANTILE: 1, questions.VARIANCE: 2}
"""A statistic of a time is in the model's unit of time to this power."""


@dataclass(frozen=True)
class BuiltIn:
    """A built-in solver behind the same guard as a user's."""

    name: str

    def solve(self, scenario: Scenario, timeout: float | None = None) -> Solution:
        return isolated("built-in", partial(solve, briefly=True), scenario, self.name, timeout=timeout)


class Miss(NamedTuple):
    """A solver's row and an exact solver's, which differ by more than is allowed."""

    row: Row
    exact: Row
    tolerances: float
    """Their distance beyond the claim, in the tolerances of a simulation."""


class Trial(NamedTuple):
    """What came of one scenario: how many values were compared, and the worst miss or the failure."""

    compared: int = 0
    miss: Miss | None = None
    failure: str | None = None
    answered: bool = False
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Examiner:
    """Holds `solver` to its declaration. No exact solver is waited for past `deadline`, a monotonic time."""

    solver: OutsideSolver
    declaration: Declaration
    settings: Settings
    max_distance: float
    timeout: float | None
    deadline: float

    def try_on(self, scenario: Scenario, time_unit: float = 1.0) -> Trial:
        """Compare the solver with the exact ones, on a model whose times are of the order of `time_unit`."""
        try:
            check_stability(scenario)
        except QbdlabError:
            return Trial()
        try:
            solution = self.solver.solve(scenario, self.timeout)
        except SolverError as failure:
            return Trial(failure=str(failure))
        exact = self._exact_rows(scenario, solution.rows)
        compared = [row for row in solution.rows if point_of(row) in exact]
        misses = filter(None, (self._miss(scenario, row, exact, time_unit) for row in compared))
        worst = max(misses, key=lambda miss: miss.tolerances, default=None)
        return Trial(len(compared), worst, answered=bool(solution.rows), notes=getattr(solution, "notes", ()))

    def _miss(self, scenario: Scenario, row: Row, exact: dict[Point, Row], time_unit: float) -> Miss | None:
        """A value misses if it is further from the exact one than its claim, `max_distance` and both errors.

        The error that a user's solver states counts for one tolerance at most, or it could excuse anything.
        """
        other = exact[point_of(row)]
        measure = next(one for one in scenario.measures if one.name == row["measure"])
        # A wait of microseconds is not right merely for being small.
        unit = time_unit ** _power_of_time(measure, row)
        allowed = other["error"] + self.max_distance * unit * self.settings.distance_unit(
            other["value"] / unit
        )
        distance = self.declaration.claim.excess(row["value"], other["value"])
        if distance <= allowed:
            return None
        tolerance = _tolerance(scenario, self.settings, other, exact.values())
        is_ours = isinstance(self.solver, BuiltIn)
        excuse = row["error"] if is_ours else min(row["error"], tolerance - allowed)
        return Miss(row, other, distance / tolerance) if distance > allowed + excuse else None

    def _exact_rows(self, scenario: Scenario, asked: list[Row]) -> dict[Point, Row]:
        """The most accurate answers of the exact solvers, but for the one under test."""
        best: dict[Point, Row] = {}
        give_up = min(time.monotonic() + REFERENCE_SECONDS, self.deadline)
        for name in applicable_solvers(scenario) if asked else ():
            unsettled = {
                row["measure"] for row in asked if not _is_settled(best.get(point_of(row)), self.settings)
            }
            seconds = give_up - time.monotonic()
            if name == self.solver.name or not unsettled or seconds <= 0:
                continue
            part = scenario.replace(measures=[one for one in scenario.measures if one.name in unsettled])
            with suppress(QbdlabError):
                for row in BuiltIn(name).solve(part, seconds).rows:
                    if row["error"] <= best.get(point_of(row), row)["error"]:
                        best[point_of(row)] = row
        return best


def _power_of_time(measure: BaseMeasure, row: Row) -> float:
    if not (measure.question and measure.question.quantity in _TIMES):
        return 0
    statistic = measure.question.statistic
    return row["x"] if statistic == questions.MOMENT else _POWERS.get(statistic, 0)


def _tolerance(scenario: Scenario, settings: Settings, row: Row, exact: Iterable[Row]) -> float:
    """The tolerance that a simulation would have at the point of `row`."""
    alike = [one for one in exact if (one["measure"], one["start"]) == (row["measure"], row["start"])]
    magnitude = max(abs(one["value"]) for one in ([row] if settings.relative else alike))
    measure = next(one for one in scenario.measures if one.name == row["measure"])
    return settings.tolerance(scenario, measure, magnitude or 1)


def _is_settled(row: Row | None, settings: Settings) -> bool:
    return row is not None and row["error"] <= GOOD_ENOUGH * settings.distance_unit(row["value"])
