"""Say what is wrong on a model, and let simulation confirm it."""

import time
from dataclasses import dataclass, replace

from ...scenarios import Scenario, SolverError
from ..execution.isolation import isolated
from ..judging.claims import EXACT
from ..judging.verdicts import judge
from ..rows import Row, interval_of, point_label
from ..settings import ATOL, RTOL, Settings
from ..validation import simulate
from .shrinking import OBVIOUS, Case
from .trial import Examiner

FAINTEST = 0.03
"""A miss of fewer tolerances than this is out of simulation's reach."""


@dataclass(frozen=True)
class Counterexample:
    """A small scenario that a solver gets wrong. Its `description` says how."""

    scenario: Scenario
    cause: str
    confirmed: bool
    """Whether simulation refutes the solver's value and not the exact one, or else the solver failed."""
    evidence: str
    """What the simulation says."""


def described(case: Case, examiner: Examiner) -> Counterexample:
    """The counterexample as it stands before any simulation."""
    scenario, miss, solver = case.scenario, case.trial.miss, examiner.solver.name
    if miss is None:
        failure, _, calls = str(case.trial.failure).partition("\n")
        summary = f"{solver} {failure}."
        cause, evidence = f"{summary}\n{calls}".rstrip(), "It gives no value to simulate against."
    else:
        summary = (
            f"For {point_label(miss.row)}, {solver} gives {miss.row['value']:.12g}, "
            f"and {miss.exact['solver']} gives {miss.exact['value']:.12g}."
        )
        if (claim := examiner.declaration.claim) != EXACT:
            summary += f" Its claim is {claim}."
        if _hides_behind_error(case):
            summary += f" It claims an error of {miss.row['error']:.2g}, which is more than the tolerance."
        if FAINTEST <= miss.tolerances < OBVIOUS:
            share = miss.tolerances / OBVIOUS
            scenario = scenario.replace(atol=float(f"{ATOL * share:.1g}"), rtol=float(f"{RTOL * share:.1g}"))
        cause, evidence = summary, "It has not been simulated."
    scenario = scenario.replace(description=summary, source=f"qbdlab stress, seed {examiner.settings.seed}")
    return Counterexample(scenario, cause, miss is None, evidence)


def confirmed(found: Counterexample, case: Case, examiner: Examiner) -> Counterexample:
    """`found` with what a simulation says of it by the examiner's deadline."""
    miss, settings = case.trial.miss, examiner.settings
    if miss is None:
        return found
    if miss.tolerances < FAINTEST:
        return replace(found, evidence="The difference is too small for simulation to see.")
    try:
        seconds = max(examiner.deadline - time.monotonic(), 0.1)
        simulated = isolated("built-in", _simulated, found.scenario, settings, timeout=min(seconds, 1e6))
    except SolverError as error:
        outcome = "did not end within the time limit" if "timed out" in str(error) else f"failed: {error}"
        return replace(found, evidence=f"The simulation {outcome}; `qbdlab validate` runs it on the file.")
    answer = miss.row | {"error": 0.0} if _hides_behind_error(case) else miss.row
    theirs, ours = (judge(found.scenario, settings, [row], simulated)[0] for row in (answer, miss.exact))
    low, high = interval_of(ours)
    interval = f"its interval is [{low:.6g}, {high:.6g}]"
    if ours["verdict"] == "disagree":
        conflict = f"Simulation contradicts {miss.exact['solver']}, so one of them is at fault"
        return replace(found, evidence=f"{conflict}, and the case is inconclusive: {interval}.")
    if examiner.declaration.claim.verdict(theirs) == "disagree":
        return replace(found, confirmed=True, evidence=f"Simulation confirms it: {interval}.")
    return replace(found, evidence=f"Simulation cannot tell the two apart within its budget: {interval}.")


def _hides_behind_error(case: Case) -> bool:
    miss = case.trial.miss
    return miss is not None and miss.row["error"] >= abs(miss.row["value"] - miss.exact["value"])


def _simulated(scenario: Scenario, settings: Settings) -> list[Row]:
    return simulate(scenario, jobs=1, **vars(settings)).rows
