"""qbdlab solve."""

from typing import Annotated

from typer import Option

from .options import Json, Sources
from .output import complain, print_json, print_table, say


def solve(
    sources: Sources,
    solver: Annotated[
        str | None, Option(metavar="NAME", help="A built-in solver. Default: the best for each measure.")
    ] = None,
    json: Json = False,
) -> None:
    """Run the analytic side alone."""
    from .. import analytic
    from ..compare.execution.selection import check_intensities, refuse_bad, select
    from ..scenarios import DeclinedError, SolverError

    scenarios = select(sources)
    refuse_bad(scenarios, check_intensities)
    rows, remarks = [], {}
    for scenario in scenarios:
        try:
            solution = analytic.solve(scenario, solver)
        except SolverError as error:
            hint = "; try `qbdlab simulate`" if isinstance(error, DeclinedError) else ""
            raise SolverError(f"{scenario.name}: {error}{hint}") from None
        for note in (*scenario.repairs, *solution.declined.values()):
            complain(f"{scenario.name}: {note}")
        for row in solution.rows:
            caveat = solution.caveats.get(row["solver"])
            rows.append(row | {"caveat": caveat} if caveat else row)
        remarks |= dict.fromkeys(f"{name}: {caveat}" for name, caveat in solution.caveats.items())
        remarks |= dict.fromkeys(f"{scenario.name}: {name} {text}" for name, text in solution.remarks.items())
    if not rows:
        raise SolverError(f"{solver} answers none of these measures")
    if json:
        print_json(rows)
        return
    print_table(rows, [column for column in rows[0] if column != "caveat"])
    for remark in remarks:
        say(remark)
