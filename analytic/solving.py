"""Solve a scenario: choose solvers, and collect their answers."""

import time
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ..scenarios import DeclinedError, InputError, Scenario
from ..scenarios.display import notebook_html
from .choice import Panel, refusal
from .registry import SOLVERS
from .stability import check_stability

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Solution:
    """The analytic side of one scenario."""

    rows: list[dict[str, Any]]
    """The columns of a `Point`, with `solver`, `value` and `error`."""
    declined: dict[str, str] = field(default_factory=dict)
    """For each measure without an answer, why."""
    caveats: dict[str, str] = field(default_factory=dict)
    """For each solver used that is not exact here, what must stand beside its numbers."""
    seconds: float = 0.0
    """The time that solving took."""
    remarks: dict[str, str] = field(default_factory=dict)
    """For each solver that cut an infinite chain by a bound on its tail, that level and that bound."""

    @property
    def table(self) -> "pd.DataFrame":
        """The rows as a DataFrame."""
        import pandas as pd

        return pd.DataFrame(self.rows)

    def _repr_html_(self) -> str:
        return notebook_html("solution_html", self)


def solver_names(*, automatic: bool = False) -> list[str]:
    """The names of the built-in solvers.

    Args:
        automatic: Whether to list only those that run without being named.

    Returns:
        The names, in order of preference.
    """
    return [solver.name for solver in SOLVERS if solver.automatic or not automatic]


def applicable_solvers(scenario: Scenario) -> list[str]:
    """The automatic solvers that apply to a scenario.

    Args:
        scenario: What is asked.

    Returns:
        The names of those that serve at least one of its measures and would fit in memory.
    """
    solvers = [solver(scenario) for solver in SOLVERS if solver.automatic]
    return [one.name for one in solvers if not all(refusal(one, measure) for measure in scenario.measures)]


def solve(scenario: Scenario, solver: str | None = None, *, briefly: bool = False) -> Solution:
    """Answer every measure of a scenario.

    >>> from qbdlab.scenarios import Exponential, MeanLevel, Poisson, Queue
    >>> queue = Queue(arrival=Poisson(rate=3), service=Exponential(rate=4))
    >>> (row,) = solve(Scenario(model=queue, measures=[MeanLevel(name="mean")])).rows
    >>> row["solver"], round(row["value"], 9)
    ('matrix-geometric', 3.0)

    Args:
        scenario: What is asked.
        solver: The name of the one solver to use. By default a measure goes to the cheapest that applies,
            and on to others while one fails or some point has too few digits.
        briefly: Whether a named solver that trades time for digits stops after a few seconds, if another
            serves the measure too. `validate` asks its second opinions so.

    Returns:
        A value and its error for each point. A named solver lists the measures that it does not serve in
        `declined`, and the default answers all of them.

    Raises:
        InputError: There is no such solver, or a measure has no value. That is an `UnstableModelError` if
            the model is too unstable for it.
        SolverError: The named solver fails, or by default no solver answers some measure.
    """
    if solver is not None and solver not in solver_names():
        raise InputError(f"no solver is named {solver!r}; choose from {', '.join(solver_names())}")
    began = time.perf_counter()
    check_stability(scenario)
    members = [one for one in SOLVERS if (one.name == solver if solver else one.automatic)]
    others = [one for one in SOLVERS if one.automatic and one not in members]
    panel = Panel(scenario, members, others, briefly)
    rows, declined, caveats = [], {}, {}
    for measure in scenario.measures:
        try:
            best = panel.answer(measure)
        except DeclinedError as reason:
            if solver is None:
                raise
            declined[measure.name] = str(reason)
            continue
        caveats |= {used.name: caveat for used in set(best.solvers.flat) if (caveat := used.caveat())}
        columns = best.solvers.flat, best.values.flat, (best.errors + best.input_errors).flat
        rows += [
            point._asdict() | {"solver": used.name, "value": float(value), "error": float(error)}
            for point, used, value, error in zip(scenario.points(measure), *columns, strict=True)
        ]
    named = {row["solver"] for row in rows}
    remarks = {one.name: remark for one in panel.members if one.name in named and (remark := one.remark())}
    return Solution(rows, declined, caveats, time.perf_counter() - began, remarks)
