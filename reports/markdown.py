"""The report as Markdown, for a pull request or a CI summary."""

from collections.abc import Iterable, Iterator, Sequence

from ..compare.judging.baseline import Diff
from ..compare.judging.claims import relative_error
from ..compare.judging.results import Run
from .outline import Outline
from .text import duration, number
from .text import markdown_text as escaped
from .views import ScenarioView, verdict_text

ROWS = 4000
"""About how many rows all tables of numbers hold together, so that a CI summary can take the page."""


def to_markdown(run: Run, diff: Diff | None = None) -> str:
    """Markdown with the verdict, a table of scenarios, and each one's problems, solvers and numbers.

    Args:
        run: The results.
        diff: What changed since a baseline, to show as well.
    """
    outline = Outline(run, diff)
    overview = (
        (
            one.outcome.status,
            one.outcome.name,
            one.notation,
            str(one.points),
            "; ".join([*one.remarks, *one.outcome.problems[:1]]),
        )
        for one in outline.scenarios
    )
    blocks = [
        "<!-- Written by qbdlab -->",
        f"# {outline.headline}",
        outline.totals,
        *map(escaped, run.notes),
        _table(("Verdict", "Scenario", "Model", "Points", "Remarks"), overview),
    ]
    if ranking := outline.ranking:
        header = [column.capitalize() for column in ranking.table[0]]
        blocks += [
            "## Accuracy",
            _table(header, (list(row.values()) for row in ranking.table)),
            ranking.caption,
        ]
    if diff is not None:
        changes = [
            ("yes" if one.regression else "", one.kind, one.scenario, str(one)) for one in diff.digest()
        ]
        blocks += ["## Against the baseline", diff.headline]
        blocks += [_table(("Regression", "Change", "Scenario", "What changed"), changes)] if changes else []
    limit = outline.row_limit(ROWS)
    for scenario in outline.scenarios:
        blocks += filter(None, _section(scenario, limit))
    return "\n\n".join(blocks) + "\n"


def _section(scenario: ScenarioView, limit: int) -> Iterator[str]:
    outcome, caveats = scenario.outcome, scenario.outcome.caveats
    yield f"## {escaped(outcome.name)}: {outcome.status}"
    yield escaped(scenario.prose("description"))
    yield scenario.prose("source") and f"Source: {escaped(scenario.prose('source'))}"
    yield "\n".join(f"- {escaped(line)}" for line in (*outcome.problems, *outcome.notes, *scenario.widenings))
    yield escaped(" ".join(scenario.estimation))
    solvers = [
        (
            solver.name,
            solver.status + (" (expected to disagree)" if solver.expected == "disagree" else ""),
            str(solver.answered),
            str(solver.declined),
            duration(solver.seconds),
            number(solver.distance, 2),
            solver.caveat or "",
        )
        for solver in outcome.solvers
    ]
    yield _table(("Solver", "Verdict", "Answered", "Declined", "Time", "Distance", "Caveat"), solvers)
    rows = [row for measure in scenario.measures for point in measure.sample(limit) for row in point]
    numbers = [
        (
            row["measure"],
            *(number(row[axis], 10) for axis in ("start", "at", "x")),
            f"{row['solver']} (inexact)" if row["solver"] in caveats else row["solver"] or "none",
            number(row["value"], 8),
            number(row["estimate"]),
            f"{number(row['low']) or '−∞'} to {number(row['high']) or '∞'}",
            str(relative_error(row) or "") if scenario.claims else "",
            number(row["tolerance"], 3),
            verdict_text(row),
        )
        for row in rows
    ]
    header = (
        "Measure",
        "Start",
        "at",
        "x",
        "Solver",
        "Value",
        "Simulation",
        "Interval",
        "Relative error",
        "Tolerance",
        "Verdict",
    )
    yield _table(header, numbers)
    if len(rows) < len(scenario.rows):
        yield f"{len(rows):,} of {len(scenario.rows):,} rows, with any failures. results.csv has all."


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table without its empty columns, or nothing if it has no rows."""
    columns = [column for column in zip(header, *rows, strict=True) if any(column[1:])]
    lines = [f"| {' | '.join(map(escaped, line))} |" for line in zip(*columns, strict=True)]
    return "\n".join([lines[0], "|" + " --- |" * len(columns), *lines[1:]]) if lines else ""
