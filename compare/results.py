"""The results of a run, and their JSON form."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

Verdict = Literal["agree", "disagree", "inconclusive"]
Status = Literal["agree", "disagree", "inconclusive", "error"]

POINT_COLUMNS = ("scenario", "measure", "start", "at", "x")
SOLVER_COLUMNS = ("solver", "value", "error")
SIMULATION_COLUMNS = ("engine", "estimate", "low", "high", "low95", "high95")
COLUMNS = (*POINT_COLUMNS, *SOLVER_COLUMNS, *SIMULATION_COLUMNS, "tolerance", "verdict")


def worst(statuses: Iterable[Status]) -> Status:
    """The status that decides a group. A group with nothing in it has checked nothing, which is an error."""
    order: list[Status] = ["error", "disagree", "inconclusive", "agree"]
    return min(statuses, key=order.index, default="error")


@dataclass(frozen=True, kw_only=True)
class SolverOutcome:
    """How one solver fared on one scenario."""

    name: str
    status: Status
    """The worst verdict of its points, or "error" if it failed."""
    expected: Literal["agree", "disagree"] = "agree"
    answered: int = 0
    declined: int = 0
    seconds: float = 0.0
    distance: float | None = None
    """Its largest absolute distance from the built-in exact solvers, if it is not one of them."""
    caveat: str | None = None
    """What must stand beside its numbers, such as that the method is inexact."""
    message: str | None = None
    """Why it failed or declined."""


@dataclass(frozen=True, kw_only=True)
class ScenarioOutcome:
    """How one scenario fared."""

    name: str
    status: Status
    """Expectations count: a solver that disagrees as expected leaves the scenario at "agree"."""
    hash: str
    definition: dict[str, Any]
    """`Scenario.to_dict()`."""
    solvers: tuple[SolverOutcome, ...] = ()
    events: int = 0
    simulation_seconds: float = 0.0
    cached: bool = False
    problems: tuple[str, ...] = ()
    """Why the status is not "agree", in a sentence each."""
    notes: tuple[str, ...] = ()
    """What else a reader should know, such as repaired rows."""


@dataclass(frozen=True, kw_only=True)
class Run:
    """A comparison of solvers with simulation: one row for each point and each solver that answered it."""

    rows: list[dict[str, Any]]
    """Rows with the keys `COLUMNS`. What does not apply, and an unbounded end of an interval, is None."""
    scenarios: tuple[ScenarioOutcome, ...]
    settings: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    started: str = ""
    seconds: float = 0.0

    @property
    def status(self) -> Status:
        return worst(scenario.status for scenario in self.scenarios)
