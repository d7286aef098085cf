"""qbdlab validate."""

import sys
from collections import Counter
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option, echo

from . import options
from .output import complain, print_table, say, say_unresolved

if TYPE_CHECKING:
    from ..compare.judging.results import Run, ScenarioOutcome


def validate(
    sources: options.SourcesOrCatalogue = None,
    out: Annotated[Path, Option(metavar="DIR", help="Where to write the reports.")] = Path("qbdlab-report"),
    solver: Annotated[
        list[str] | None,
        Option(
            metavar="NAME|FILE.py:FUNCTION",
            help="Judge this solver alone: a built-in one, or yours. Repeat to rank several. "
            "Default: all built-in ones that apply.",
        ),
    ] = None,
    values: Annotated[Path | None, Option(metavar="CSV", help="Judge the values in this file alone.")] = None,
    max_distance: Annotated[
        float | None,
        Option(
            metavar="D",
            help="Fail a value further than D from the exact solvers. "
            "D is relative above 1, and with --relative below 1 too.",
        ),
    ] = None,
    timeout: options.Timeout = 60.0,
    baseline: Annotated[
        Path | None,
        Option(metavar="JSON", help="Show what changed since these results; fail on a regression."),
    ] = None,
    tag: options.Tags = None,
    seed: options.Seed = 0,
    engine: options.Engine = "compiled",
    atol: options.Atol = None,
    rtol: options.Rtol = None,
    alpha: options.Alpha = 1e-4,
    budget: options.Budget = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    no_cache: options.NoCache = False,
    json: options.Json = False,
    relative: options.Relative = False,
    plain: options.Plain = False,
    accepts: options.Accepts = None,
    claim: Annotated[
        list[str] | None,
        Option("--claim", metavar="CLAIM", help=f"{options.CLAIM_HELP} Give one, or one for each solver."),
    ] = None,
) -> None:
    """Solve, simulate, compare and report."""
    from .. import compare
    from ..compare.judging.baseline import diff
    from ..reports import check_folder, write_reports

    check_folder(out)
    before = None if baseline is None else compare.Run.load(baseline)
    with redirect_stdout(sys.stderr):  # a user's SimPy model may print
        run = compare.validate(
            *sources or (),
            solver=solver or None,
            accepts=accepts or None,
            claim=claim or None,
            values=values,
            max_distance=max_distance,
            timeout=timeout,
            tags=tag or (),
            jobs=jobs,
            scheduler=scheduler,
            cache=not no_cache,
            progress=sys.stderr.isatty(),
            seed=seed,
            engine=engine,
            atol=atol,
            rtol=rtol,
            alpha=alpha,
            budget=budget,
            relative=relative,
            plain=plain,
        )
    changes = None if before is None else diff(before, run)
    tell = complain if json else say
    try:
        page = write_reports(run, out, diff=changes)
    finally:  # the verdict is told whatever becomes of the files
        if json:
            echo(run.to_json(), nl=False)
        else:
            _print_summary(run)
        if changes is not None:
            tell(f"\n{changes}")
    tell(f"Report: {page}")
    raise Exit(1 if changes is not None and changes.regressed else run.exit_code)


def _print_summary(run: "Run") -> None:
    from ..compare.rows import unresolved_points
    from ..reports.accuracy import ranking, worst_miss
    from ..reports.outline import Outline
    from ..reports.text import counted

    unresolved = Counter(point.scenario for point in unresolved_points(run.rows))
    table, accuracy = [_summary_row(one, unresolved[one.name]) for one in run.scenarios], ranking(run)
    if accuracy and len(accuracy.standings) == 1:
        for line, rows in zip(table, run.rows_by_scenario().values(), strict=True):
            miss = worst_miss(rows)
            line["worst error"] = miss and str(miss.error)
    if Outline(run).hides_declined:
        table = [line for line in table if line["status"] != "declined"]
    print_table(table)
    remarks = [f"{scenario.name}: {remark}" for scenario in run.scenarios for remark in _remarks(scenario)]
    if remarks or run.notes:
        say("\n".join(["", *remarks, *run.notes]))
    if accuracy:
        say()
        print_table(accuracy.table)
        say(accuracy.caption)
    counts = Counter(scenario.status for scenario in run.scenarios)
    tally = ", ".join(f"{count} {status}" for status, count in counts.most_common())
    alone = sum(row["solver"] is None for row in run.rows)
    say(f"\nScenarios: {tally}. {counted(len(run.rows) - alone, 'value')} checked in {run.seconds:.1f} s.")
    if counts["simulated"]:
        say(f"Simulated: {counted(alone, 'point')} that no solver answers. The two engines match there.")
    say_unresolved(unresolved.total())
    if not run.rows:
        say("Nothing was checked, so the run fails.")
        declined = (one for scenario in run.scenarios for one in scenario.solvers if one.status == "declined")
        for reason, _ in Counter(one.message for one in declined if one.message).most_common(3):
            say(f"Declined: {reason}")
    elif run.status == "inconclusive":
        say("A larger --budget or a wider tolerance may settle what is inconclusive.")


def _summary_row(scenario: "ScenarioOutcome", unresolved: int) -> dict[str, Any]:
    solvers = scenario.solvers
    alone = solvers[0] if len(solvers) == 1 else None
    return {
        "scenario": scenario.name,
        "status": scenario.status,
        "values": sum(solver.answered for solver in solvers),
        # Where several solvers share the work, what one of them declines is no gap.
        "declined": (alone and alone.declined) or None,
        "unresolved": unresolved or None,
        "distance": alone and alone.distance,
        "solving": f"{sum(solver.seconds for solver in solvers):.2f} s",
        "events": f"{scenario.events:.1e}" if scenario.events else None,
        "simulating": "cached" if scenario.cached else f"{scenario.simulation_seconds:.2f} s",
        "solvers": ", ".join(solver.name for solver in solvers if solver.status != "declined"),
    }


def _remarks(scenario: "ScenarioOutcome") -> list[str]:
    remarks = [*scenario.problems, *scenario.notes]
    for solver in scenario.solvers:
        if solver.expected == solver.status == "disagree":
            remarks.append(f"{solver.name} disagrees, as expected.")
        if solver.caveat:
            remarks.append(f"{solver.name}: {solver.caveat}")
    return remarks
