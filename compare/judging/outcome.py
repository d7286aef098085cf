"""From the solvers' answers and the simulation of one scenario to its rows and its status."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Literal, NamedTuple, get_args

from ...analytic import Solution
from ...scenarios import Point, QbdlabError, Scenario
from ..rows import Row, interval_of, point_of
from ..settings import Settings
from .baseline import point_label
from .results import ScenarioOutcome, SolverOutcome, Status, worst
from .verdicts import judge

if TYPE_CHECKING:
    from ..estimation.simulation import Simulated

ROUNDING = 8 * sys.float_info.epsilon
"""What two correct values may differ by beyond their errors, relative to their size."""


@dataclass(frozen=True)
class Attempt:
    """One solver's try at a scenario: its solution, or why it failed."""

    name: str
    solution: Solution
    failure: str | None = None
    expected: Literal["agree", "disagree"] = "agree"
    exact: bool = False
    """Whether it is one of the built-in solvers that must match one another."""
    notes: tuple[str, ...] = ()


class Checked(NamedTuple):
    """All that a run keeps of one scenario."""

    outcome: ScenarioOutcome
    rows: list[Row]


class _Finding(NamedTuple):
    status: Status
    problem: str | None = None


class _Gap(NamedTuple):
    """Two solvers' rows for one point."""

    row: Row
    other: Row

    @property
    def size(self) -> float:
        return abs(self.row["value"] - self.other["value"])

    def exceeds(self, allowance: float) -> bool:
        return not self.size <= allowance + self.other["error"] + ROUNDING * abs(self.other["value"])


def conclude(
    scenario: Scenario,
    settings: Settings,
    attempts: Sequence[Attempt],
    simulated: "Simulated | QbdlabError | None",
    *,
    complete: bool = False,
    references: Sequence[Attempt] = (),
    max_distance: float | None = None,
    cached: bool = False,
) -> Checked:
    """Judge each attempt against the simulation, and the exact solvers against one another.

    `simulated` is None if nothing was answered. With `complete`, the exact solvers must answer every point.
    Any other solver gets its distance from them or `references`, and must keep it within `max_distance`.
    """
    exact = [attempt for attempt in attempts if attempt.exact]
    best = _best_rows(references or exact)
    findings = [finding for pair in combinations(exact, 2) for finding in _mismatches(*pair)]
    notes = [*scenario.repairs, *(note for attempt in attempts for note in attempt.notes)]
    if isinstance(simulated, QbdlabError):
        findings.append(_Finding("error", f"The simulation failed: {simulated}"))
        simulated = None
    notes += [f"The {one.name} solver gives no reference: {one.failure}" for one in references if one.failure]
    if complete:
        findings += _unanswered(scenario, exact, best)

    rows, solvers = [], []
    for attempt in attempts:
        answered = attempt.solution.rows
        judged = judge(scenario, settings, answered, simulated.rows) if simulated and answered else []
        gaps = [] if attempt.exact else _gaps(answered, best)
        own = [_finding(attempt, judged)]
        if max_distance is not None and answered and not attempt.exact:
            own += _too_far(attempt, gaps, max_distance, settings)
        status = worst(finding.status for finding in own)
        findings += _against_expectation(attempt, status, own, required=complete and not attempt.exact)
        rows += judged
        solvers.append(
            SolverOutcome(
                name=attempt.name,
                status=status,
                expected=attempt.expected,
                answered=len(answered),
                declined=0 if attempt.failure else len(scenario.points()) - len(answered),
                seconds=attempt.solution.seconds,
                distance=max((gap.size for gap in gaps), default=None),
                caveat=" ".join(attempt.solution.caveats.values()) or None,
                message=attempt.failure or _reasons(attempt),
            )
        )

    if simulated and any(row["verdict"] == "inconclusive" for row in rows):
        notes += simulated.notes  # they ask for more budget, which a settled verdict does not need
    findings.sort(key=lambda finding: get_args(Status).index(finding.status))
    outcome = ScenarioOutcome(
        name=scenario.name,
        status=worst(finding.status for finding in findings),
        hash=scenario.content_hash(),
        definition=scenario.to_dict(),
        solvers=tuple(solvers),
        events=simulated.events if simulated else 0,
        simulation_seconds=simulated.seconds if simulated else 0.0,
        cached=cached,
        problems=tuple(finding.problem for finding in findings if finding.problem),
        notes=tuple(notes),
    )
    return Checked(outcome, rows)


def _finding(attempt: Attempt, judged: list[Row]) -> _Finding:
    """How a solver fared against the simulation."""
    if attempt.failure:
        return _Finding("error", f"{attempt.name} failed: {attempt.failure}")
    if not attempt.solution.rows:
        return _Finding("declined")
    status = worst(row["verdict"] for row in judged)
    if status in ("agree", "error"):  # with nothing judged, the simulation's failure is the problem
        return _Finding(status)
    rows = [row for row in judged if row["verdict"] == status]
    row = max(rows, key=_miss)
    low, high = interval_of(row)
    problem = (
        f"{attempt.name} {'disagrees with the simulation' if status == 'disagree' else 'is inconclusive'} "
        f"at {len(rows)} of {len(judged)} points. For {point_label(row)} it gives {row['value']:.6g}, "
        f"and the interval is [{low:.6g}, {high:.6g}]."
    )
    if status == "inconclusive" and row["tolerance"] <= sys.float_info.epsilon * (row["high"] or 0):
        problem += " No run can meet a tolerance relative to 0: give the measure an atol."
    elif status == "inconclusive" and row["error"] > row["tolerance"]:
        problem += f" It claims an error of {row['error']:.2g}, which is more than the tolerance."
    return _Finding(status, problem)


def _miss(row: Row) -> float:
    """How far the value lies from the estimate, in tolerances."""
    if row["estimate"] is None or not row["tolerance"]:
        return 0.0
    return abs(row["value"] - row["estimate"]) / row["tolerance"]


def _against_expectation(
    attempt: Attempt, status: Status, findings: list[_Finding], *, required: bool
) -> list[_Finding]:
    """What a solver's findings mean for the scenario."""
    if status == "declined" and required:
        problem = f"{attempt.name} is expected to {attempt.expected}, but declines: {_reasons(attempt)}"
        return [_Finding("error", problem)]
    if attempt.expected == "disagree" and status == "disagree":
        return [_Finding("agree")]
    if attempt.expected == "disagree" and status == "agree":
        return [_Finding("disagree", f"{attempt.name} is expected to disagree, but agrees at every point.")]
    return findings


def _unanswered(scenario: Scenario, exact: list[Attempt], best: dict[Point, Row]) -> Iterator[_Finding]:
    for measure in scenario.measures:
        if any(point not in best for point in scenario.points(measure)):
            reasons = [one.solution.declined.get(measure.name) for one in exact]
            because = "; ".join(dict.fromkeys(filter(None, reasons)))
            yield _Finding("error", f"No solver answers {measure.name!r}{': ' * bool(because)}{because}.")


def _mismatches(first: Attempt, second: Attempt) -> Iterator[_Finding]:
    gaps = _gaps(first.solution.rows, _best_rows([second]))
    if wide := [gap for gap in gaps if gap.exceeds(gap.row["error"])]:
        gap = max(wide, key=lambda gap: gap.size)
        yield _Finding(
            "disagree",
            f"{first.name} and {second.name} differ by more than their errors at {len(wide)} of {len(gaps)} "
            f"points. For {point_label(gap.row)} they differ by {gap.size:.2g}, "
            f"and claim {gap.row['error']:.2g} and {gap.other['error']:.2g}.",
        )


def _too_far(attempt: Attempt, gaps: list[_Gap], limit: float, settings: Settings) -> Iterator[_Finding]:
    """The solver's own claim of error earns it nothing here."""
    if unmatched := len(attempt.solution.rows) - len(gaps):
        yield _Finding("error", f"{attempt.name} has no exact value to compare with at {unmatched} points.")
    if wide := [gap for gap in gaps if gap.exceeds(limit * settings.distance_unit(gap.other["value"]))]:
        gap = max(wide, key=lambda gap: gap.size)
        yield _Finding(
            "disagree",
            f"{attempt.name} lies further than {limit:g} from the exact value at {len(wide)} of {len(gaps)} "
            f"points. For {point_label(gap.row)} it gives {gap.row['value']:.15g}, "
            f"and {gap.other['solver']} gives {gap.other['value']:.15g}.",
        )


def _gaps(rows: list[Row], others: dict[Point, Row]) -> list[_Gap]:
    return [_Gap(row, others[point_of(row)]) for row in rows if point_of(row) in others]


def _best_rows(attempts: Sequence[Attempt]) -> dict[Point, Row]:
    """For each point, the answer with the least error."""
    rows = [row for attempt in attempts for row in attempt.solution.rows]
    return {point_of(row): row for row in sorted(rows, key=lambda row: -row["error"])}


def _reasons(attempt: Attempt) -> str | None:
    return "; ".join(dict.fromkeys(attempt.solution.declined.values())) or None
