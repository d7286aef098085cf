"""From the solvers' answers and the simulation of one scenario to its rows and its status."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Literal, NamedTuple

from ...analytic import Solution, stability_note
from ...scenarios import Point, QbdlabError, Scenario
from ..rows import STUDY_COLUMNS, Row, interval_of, point_label
from ..settings import Settings
from .claims import EXACT, Claim, relative_error
from .difference import Difference, advice, is_estimate
from .distances import (
    Finding,
    beyond_max_distance,
    gaps_between,
    mismatches,
    most_accurate,
    withhold_agreement,
)
from .results import ScenarioOutcome, SolverOutcome, Status, rank, worst
from .verdicts import judge

if TYPE_CHECKING:
    from ..estimation.rounds import Simulated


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
    claim: Claim = EXACT


class Twinned(NamedTuple):
    """The simulation's rows at the points that no solver answers, and any difference of its two engines."""

    rows: list[Row]
    mismatch: str | None


class Checked(NamedTuple):
    """All that a run keeps of one scenario."""

    outcome: ScenarioOutcome
    rows: list[Row]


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
    twinned: Twinned | None = None,
) -> Checked:
    """Judge each attempt against the simulation, and the exact solvers against one another.

    Args:
        scenario: What was asked.
        settings: The tolerances.
        attempts: The solvers to judge.
        simulated: The simulation, its failure, or None if nothing was answered.
        complete: Whether the exact solvers among `attempts` must answer every point.
        references: Exact solvers that are not judged, and serve only to measure the others' distance.
        max_distance: How far from the exact solvers any other may lie.
        cached: Whether the simulation came from the cache.
        twinned: The check that stands in for a solver, where none answers.
    """
    exact = [attempt for attempt in attempts if attempt.exact]
    best = most_accurate(row for attempt in references or exact for row in attempt.solution.rows)
    findings: list[Finding] = []
    for first, second in combinations(exact, 2):
        gaps = gaps_between(first.solution.rows, most_accurate(second.solution.rows))
        findings += mismatches(first.name, second.name, gaps)
    notes = [*scenario.repairs, *(note for attempt in attempts for note in attempt.notes)]
    notes += filter(None, [stability_note(scenario)])
    if isinstance(simulated, QbdlabError):
        findings.append(Finding("error", f"The simulation failed: {simulated}"))
        simulated = None
    notes += [f"The {one.name} solver gives no reference: {one.failure}" for one in references if one.failure]
    if complete and not twinned:
        findings += _unanswered(scenario, exact, best)

    rows, solvers = [], []
    for attempt in attempts:
        answered = attempt.solution.rows
        judged, remedy = _judged(scenario, settings, attempt, simulated.rows) if simulated else ([], "")
        own, gaps = [_against_simulation(attempt, judged, remedy)], []
        if not attempt.exact:
            gaps = gaps_between(answered, best, attempt.claim)
            own += withhold_agreement(attempt.name, judged, best, attempt.claim)
            if max_distance is not None:
                own += beyond_max_distance(attempt.name, len(answered), gaps, max_distance, settings)
        status = worst(finding.status for finding in own)
        findings += _against_expectation(attempt, status, own, required=complete and not attempt.exact)
        notes += _large_claims(attempt, judged)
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
                claim=str(attempt.claim),
            )
        )

    if twinned:
        findings.append(_against_twin(twinned, settings))
        names = dict.fromkeys(row["measure"] for row in twinned.rows)
        reasons = dict.fromkeys(
            filter(None, (one.solution.declined.get(name) for one in exact for name in names))
        )
        notes.append(f"No solver answers {', '.join(names)}{': ' * bool(reasons)}{'; '.join(reasons)}.")
        rows += _unsolved_rows(scenario, settings, twinned)
    if simulated and any(row["verdict"] in ("inconclusive", "simulated") for row in rows):
        notes += simulated.notes  # they ask for more budget, which a settled verdict does not need
    findings.sort(key=lambda finding: rank(finding.status))
    outcome = ScenarioOutcome(
        name=scenario.name,
        status=worst(finding.status for finding in findings),
        hash=scenario.content_hash(),
        definition=scenario.to_dict(brief=True),
        solvers=tuple(solvers),
        events=simulated.events if simulated else 0,
        simulation_seconds=simulated.seconds if simulated else 0.0,
        cached=cached,
        problems=tuple(finding.problem for finding in findings if finding.problem),
        notes=tuple(notes),
    )
    return Checked(outcome, rows)


def _judged(
    scenario: Scenario, settings: Settings, attempt: Attempt, simulated: list[Row]
) -> tuple[list[Row], str]:
    """An attempt's rows with their verdicts, and what would decide those that are inconclusive."""
    answered = attempt.solution.rows
    rows = judge(scenario, settings, answered, simulated) if answered else []
    estimates = sum(map(is_estimate, answered))
    if attempt.claim == EXACT and not estimates:
        return rows, ""
    alpha, needs = settings.alpha / max(estimates, 1), []
    differences = {measure.name: Difference.of(measure, alpha) for measure in scenario.measures}
    for index, answer in enumerate(answered):
        ours = rows[index] | {column: answer[column] for column in STUDY_COLUMNS if column in answer}
        difference = differences[ours["measure"]]
        row = difference.widened(ours) if is_estimate(ours) else ours
        rows[index] = row | {"verdict": attempt.claim.verdict(row)}
        if is_estimate(row) and rows[index]["verdict"] == "inconclusive":
            needs.append((ours, difference.replications_to_decide(ours)))
    if attempt.claim.kind == "within":
        return rows, "A smaller rtol narrows the interval; with --relative, that of a probability too."
    return rows, advice(needs) if needs else ""


def _against_simulation(attempt: Attempt, judged: list[Row], remedy: str) -> Finding:
    """How a solver fared against the simulation."""
    if attempt.failure:
        return Finding("error", f"{attempt.name} failed: {attempt.failure}")
    if not attempt.solution.rows:
        return Finding("declined")
    status = worst(row["verdict"] for row in judged)
    if status in ("agree", "error"):  # with nothing judged, the simulation's failure is the problem
        return Finding(status)
    rows = [row for row in judged if row["verdict"] == status]
    row = max(rows, key=_tolerances_off)
    low, high = interval_of(row)
    problem = (
        f"{attempt.name} {'disagrees with the simulation' if status == 'disagree' else 'is inconclusive'} "
        f"at {len(rows)} of {len(judged)} points. For {point_label(row)} it gives {row['value']:.6g}, "
        f"and the interval is [{low:.6g}, {high:.6g}]."
    )
    if is_estimate(row):
        problem += " That interval allows for the uncertainty of both simulations."
    if attempt.claim != EXACT:
        error = relative_error(row)
        problem += f" Its claim is {attempt.claim}" + (f", and its error {error}." if error else ".")
    if status == "inconclusive" and row["tolerance"] <= sys.float_info.epsilon * (row["high"] or 0):
        problem += " No run can meet a tolerance relative to 0: give the measure an atol."
    elif status == "inconclusive" and row["error"] > row["tolerance"] and row.get("stderr") != 0:
        problem += f" It claims an error of {row['error']:.2g}, which is more than the tolerance."
    if status == "inconclusive" and remedy:
        problem += f" {remedy}"
    return Finding(status, problem)


def _unsolved_rows(scenario: Scenario, settings: Settings, twinned: Twinned) -> list[Row]:
    """Rows with no solver and no value, and with the tolerance that the estimate would have as a value."""
    stand_ins = [
        row | {"solver": None, "value": row["estimate"] or 0.0, "error": None} for row in twinned.rows
    ]

    def verdict(row: Row) -> str | None:
        if twinned.mismatch and isinstance(settings.engine, str):
            return None
        return "inconclusive" if twinned.mismatch or row["estimate"] is None else "simulated"

    rows = judge(scenario, settings, stand_ins, twinned.rows)
    return [row | {"value": None, "verdict": verdict(row)} for row in rows]


def _against_twin(twinned: Twinned, settings: Settings) -> Finding:
    """A user's model that differs from the compiled engine disagrees. The built-in twin must never differ."""
    if twinned.mismatch:
        status = "error" if isinstance(settings.engine, str) else "disagree"
        return Finding(status, f"The two engines do not match: {twinned.mismatch}.")
    if blank := [row for row in twinned.rows if row["estimate"] is None]:
        return Finding("inconclusive", f"The simulation has no estimate of {point_label(blank[0])}.")
    return Finding("simulated")


def _large_claims(attempt: Attempt, judged: list[Row]) -> list[str]:
    """A note if values agree whose claimed error, which can excuse a miss, is larger than their tolerance."""
    rows = [row for row in judged if row["verdict"] == "agree" and (row["error"] or 0) > row["tolerance"] > 0]
    if not rows:
        return []
    row = max(rows, key=_tolerances_off)
    low, high = interval_of(row)
    return [
        f"{attempt.name} agrees at {len(rows)} of {len(judged)} points where it claims an error that is more "
        f"than the tolerance. For {point_label(row)} it gives {row['value']:.6g} ± {row['error']:.2g}, "
        f"and the interval is [{low:.6g}, {high:.6g}]."
    ]


def _tolerances_off(row: Row) -> float:
    """How far the value lies from the estimate, in tolerances."""
    if row["estimate"] is None or not row["tolerance"]:
        return 0.0
    return abs(row["value"] - row["estimate"]) / row["tolerance"]


def _against_expectation(
    attempt: Attempt, status: Status, findings: list[Finding], *, required: bool
) -> list[Finding]:
    """What a solver's findings mean for the scenario."""
    if status == "declined" and required:
        problem = f"{attempt.name} is expected to {attempt.expected}, but declines: {_reasons(attempt)}"
        return [Finding("error", problem)]
    if attempt.expected == "disagree" and status == "disagree":
        return [Finding("agree")]
    if attempt.expected == "disagree" and status == "agree":
        return [Finding("disagree", f"{attempt.name} is expected to disagree, but agrees at every point.")]
    return findings


def _unanswered(scenario: Scenario, exact: list[Attempt], best: dict[Point, Row]) -> Iterator[Finding]:
    for measure in scenario.measures:
        if any(point not in best for point in scenario.points(measure)):
            reasons = [one.solution.declined.get(measure.name) for one in exact]
            because = "; ".join(dict.fromkeys(filter(None, reasons)))
            problem = f"No solver answers {measure.name!r}"
            yield Finding("error", f"{problem}: {because}." if because else f"{problem}.")


def _reasons(attempt: Attempt) -> str | None:
    return "; ".join(dict.fromkeys(attempt.solution.declined.values())) or None
