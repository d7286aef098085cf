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
    from ..scenarios import SolverError, load_all

    rows, caveats = [], {}
    for scenario in load_all(*sources):
        solution = analytic.solve(scenario, solver)
        for reason in solution.declined.values():
            complain(f"{scenario.name}: {reason}")
        for row in solution.rows:
            caveat = solution.caveats.get(row["solver"])
            rows.append(row | {"caveat": caveat} if caveat else row)
        caveats |= dict.fromkeys(f"{name}: {caveat}" for name, caveat in solution.caveats.items())
    if not rows:
        raise SolverError(f"{solver} answers none of these measures")
    if json:
        print_json(rows)
        return
    print_table(rows, [column for column in rows[0] if column != "caveat"])
    for caveat in caveats:
        say(caveat)
