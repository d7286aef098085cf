"""qbdlab report."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .output import say


def report(
    results: Annotated[Path, Argument(help="The results.json of a run, or its report folder.")],
    out: Annotated[Path, Option(metavar="DIR", help="Where to write the reports.")] = Path("qbdlab-report"),
    baseline: Annotated[
        Path | None, Option(metavar="RESULTS", help="Also show what changed since these results.")
    ] = None,
) -> None:
    """Render stored results again, without running anything."""
    from ..compare.judging.baseline import diff
    from ..compare.judging.results import Run
    from ..reports import write_reports

    run = Run.load(results)
    say(f"Report: {write_reports(run, out, diff(baseline, run) if baseline else None)}")
