"""How far the judged solvers lie from the simulation: signed relative errors, worst cases and a ranking."""

import math
import statistics
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from ..compare.judging.claims import RelativeError, relative_error
from ..compare.judging.results import Run, Status, worst
from ..compare.rows import Row, point_label, point_of
from .text import duration
from .views import grouped

_RANKED_DIGITS = 4
"""Mean errors that agree to this many decimals are a tie, which the time decides."""


class Miss(NamedTuple):
    """A row with its relative error."""

    row: Row
    error: RelativeError

    @property
    def where(self) -> str:
        """The scenario and the point."""
        return f"{self.row['scenario']}: {point_label(self.row)}"


def misses(rows: Iterable[Row]) -> list[Miss]:
    """The rows that have a relative error, each with it."""
    return [Miss(row, error) for row in rows if (error := relative_error(row))]


def worst_miss(rows: Iterable[Row]) -> Miss | None:
    """The largest error that the intervals prove, so that noise does not pass for the worst case."""
    return max(misses(rows), key=lambda miss: (miss.error.at_least, abs(miss.error.estimate)), default=None)


@dataclass(frozen=True)
class Standing:
    """One solver over a whole run. `mean_error` is of the errors' sizes."""

    solver: str
    claim: str
    status: Status
    points: int
    mean_error: float | None
    worst: Miss | None
    seconds: float


@dataclass(frozen=True)
class Ranking:
    """The solvers by mean error and then by time. `shared` counts the points at which all have an error."""

    standings: list[Standing]
    shared: int

    @property
    def table(self) -> list[dict[str, str]]:
        """A row of text for each solver."""
        return [
            {
                "rank": str(place) if len(self.standings) > 1 and one.mean_error is not None else "",
                "solver": one.solver,
                "claim": one.claim,
                "status": one.status,
                "points": f"{one.points:,}",
                "mean error": "" if one.mean_error is None else f"{one.mean_error:.2%}",
                "time": duration(one.seconds),
                "worst error": str(one.worst.error) if one.worst else "",
                "worst case": one.worst.where if one.worst else "",
            }
            for place, one in enumerate(self.standings, 1)
        ]

    @property
    def caption(self) -> str:
        """What the table's errors are."""
        text = "An error is (value - simulation) / simulation, with its interval."
        if len(self.standings) == 1:
            return text
        if self.shared:
            return f"{text} The mean is of their sizes, over the points that all answer ({self.shared:,})."
        return f"{text} The solvers share no point, so each mean is over other points."


def ranking(run: Run) -> Ranking | None:
    """The solvers that a run was given, if their errors matter: they are several, inexact or wrong."""
    outcomes = grouped((one for scenario in run.scenarios for one in scenario.solvers), lambda one: one.name)
    notable = any(
        one.claim != "exact" or one.status == "disagree" for own in outcomes.values() for one in own
    )
    if not (run.settings.get("solver") and run.rows and (notable or len(outcomes) > 1)):
        return None
    rows = grouped(run.rows, lambda row: row["solver"])
    errors = {name: {point_of(miss.row): miss.error for miss in misses(own)} for name, own in rows.items()}
    point_sets = [set(own) for own in errors.values() if own]
    shared = set.intersection(*point_sets) if point_sets else set()
    standings = []
    for name, own in outcomes.items():
        sizes = [
            abs(one.estimate) for point, one in errors.get(name, {}).items() if point in shared or not shared
        ]
        standings.append(
            Standing(
                solver=name,
                claim=own[0].claim,
                status=worst(one.status for one in own),
                points=sum(one.answered for one in own),
                mean_error=statistics.fmean(sizes) if sizes else None,
                worst=worst_miss(rows.get(name, ())),
                seconds=sum(one.seconds for one in own),
            )
        )
    return Ranking(sorted(standings, key=_place), len(shared))


def _place(standing: Standing) -> tuple[float, float]:
    error = math.inf if standing.mean_error is None else round(standing.mean_error, _RANKED_DIGITS)
    return error, standing.seconds
