"""Solve a scenario: choose solvers, and collect their answers."""

import time
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..scenarios import DeclinedError, InputError, Measure, Scenario, SolverError
from ..scenarios.display import notebook_html
from .blocks import why_no_chain
from .registry import SOLVERS
from .solver import Answer, Solver
from .stability import check_stability
from .truncation import TruncationSolver

if TYPE_CHECKING:
    import pandas as pd

GOOD_ENOUGH = 1e-8
"""The error, relative above 1, at which the default looks no further for a better solver."""
MANY_PHASES = 100
"""Beyond this, a sparse truncation that takes seconds is tried before dense blocks that can take minutes."""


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

    @property
    def table(self) -> "pd.DataFrame":
        """The rows as a DataFrame."""
        import pandas as pd

        return pd.DataFrame(self.rows)

    def _repr_html_(self) -> str:
        return notebook_html("solution_html", self)


def solver_names(*, automatic: bool = False) -> list[str]:
    """The names of all built-in solvers, or of those that run without being named."""
    return [solver.name for solver in SOLVERS if solver.automatic or not automatic]


def applicable_solvers(scenario: Scenario) -> list[str]:
    """The automatic solvers that apply to at least one measure of `scenario`."""
    solvers = [solver(scenario) for solver in SOLVERS if solver.automatic]
    return [one.name for one in solvers if any(not _refusal(one, measure) for measure in scenario.measures)]


def solve(scenario: Scenario, solver: str | None = None) -> Solution:
    """Answer every measure, with the named solver or else with the best one for each.

    A named solver lists the measures that it does not serve in `declined`. The default answers all of them
    or raises `SolverError`. A model too unstable for its measures raises `UnstableModelError`.
    """
    if solver is not None and solver not in solver_names():
        raise InputError(f"no solver is named {solver!r}; choose from {', '.join(solver_names())}")
    began = time.perf_counter()
    check_stability(scenario)
    candidates = [one(scenario) for one in SOLVERS if (one.name == solver if solver else one.automatic)]
    rows, declined, caveats = [], {}, {}
    for measure in scenario.measures:
        try:
            used, (values, errors) = _best_answer(candidates, measure)
        except DeclinedError as reason:
            if solver is None:
                raise
            declined[measure.name] = str(reason)
            continue
        if caveat := used.caveat():
            caveats[used.name] = caveat
        rows += [
            point._asdict() | {"solver": used.name, "value": float(value), "error": float(error)}
            for point, value, error in zip(scenario.points(measure), values.flat, errors.flat, strict=True)
        ]
    return Solution(rows, declined, caveats, time.perf_counter() - began)


def _refusal(solver: Solver, measure: Measure) -> str | None:
    """Why `solver` declines `measure`. The declaration comes first, even if `declines` is overridden."""
    return solver.serves.why_not(solver.scenario.model, measure) or solver.declines(measure)


def _best_answer(candidates: list[Solver], measure: Measure) -> tuple[Solver, Answer]:
    answers: list[tuple[float, Solver, Answer]] = []
    faults: dict[str, SolverError] = {}
    willing = [solver for solver in candidates if not _refusal(solver, measure)]
    if measure.from_starts and len(willing) > 1 and _has_many_phases(willing[0]):
        willing.sort(key=lambda solver: not isinstance(solver, TruncationSolver))
    for solver in willing:
        rivals = (one(solver.scenario) for one in SOLVERS if one.automatic and one.name != solver.name)
        solver.last_resort = all(_refusal(rival, measure) for rival in rivals)
        try:
            answer = _checked_answer(solver, measure)
        except SolverError as fault:
            faults[solver.name] = fault
            continue
        error = float(np.max(answer.errors / np.maximum(1, np.abs(answer.values))))
        answers.append((error, solver, answer))
        if error <= GOOD_ENOUGH:
            break
    if answers:
        return min(answers, key=lambda entry: entry[0])[1:]
    if not willing:
        faults = {solver.name: DeclinedError(_refusal(solver, measure)) for solver in candidates}
    kind = (
        DeclinedError if all(isinstance(fault, DeclinedError) for fault in faults.values()) else SolverError
    )
    causes = "; ".join(f"{name}: {fault}" for name, fault in faults.items())
    raise kind(f"measure {measure.name!r} has no answer ({causes})")


def _has_many_phases(solver: Solver) -> bool:
    if why_no_chain(solver.scenario.model):
        return False
    return max(regime.phases for regime in solver.chain.regimes) > MANY_PHASES


def _checked_answer(solver: Solver, measure: Measure) -> Answer:
    shape = solver.scenario.shape(measure)
    try:
        values, errors = (np.broadcast_to(part, shape) for part in solver.evaluate(measure))
    except np.linalg.LinAlgError as error:
        raise SolverError(f"linear algebra failed: {error}") from error
    if not (np.isfinite(values).all() and np.isfinite(errors).all()):
        raise SolverError("the result is not finite")
    return Answer(values, errors)
