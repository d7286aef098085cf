"""Draw models until a solver fails on one, shrink that model, and let simulation confirm it."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...analytic import solver_names
from ...scenarios import InputError, Scenario
from ...scenarios.fields.text import suggestion
from ..external.outside import TIMEOUT, OutsideSolver, outside_solver
from ..rows import interval_of, point_label
from ..settings import ATOL, RTOL, Settings
from .building import build, measure_name
from .recipes import MEASURE_KINDS, Recipe, draw, simpler
from .trial import BuiltIn, Miss, Trial, try_on

OBVIOUS = 3.0
"""A miss of this many tolerances is one that a simulation of the usual length should show."""
FAINTEST = 0.03
"""A miss of fewer tolerances than this is out of simulation's reach."""
SHRINKING_TRIALS = 400
SHRINKING_TIMEOUTS = 5
"""Shrinking stops after this many trials, or this many that time out, with the smallest model so far."""
PATIENCE = 30
"""After a faint miss, the search tries this many more models for a more obvious one."""


@dataclass(frozen=True)
class Counterexample:
    """A small scenario that a solver gets wrong. Its `description` says how."""

    scenario: Scenario
    cause: str
    confirmed: bool
    """Whether simulation refutes the solver's value and not the exact one, or else the solver failed."""
    evidence: str
    """What the simulation says."""


@dataclass(frozen=True)
class StressResult:
    """The outcome of `stress`."""

    solver: str
    models: int
    """How many models were drawn."""
    checked: int
    """On how many of them the solver gave values that an exact solver could check."""
    counterexample: Counterexample | None


class _Case(NamedTuple):
    recipe: Recipe
    scenario: Scenario
    trial: Trial

    @property
    def weight(self) -> float:
        """How obviously the solver is at fault."""
        if self.trial.miss:
            return min(self.trial.miss.tolerances, OBVIOUS)
        return OBVIOUS if self.trial.failure else 0.0


def stress(
    solver: str | Callable[..., Any] | OutsideSolver,
    *,
    models: int = 200,
    seed: int = 0,
    measures: Iterable[str] = (),
    max_distance: float = 1e-6,
    timeout: float | None = TIMEOUT,
    on_model: Callable[[int], object] = lambda _: None,
    relative: bool = False,
    plain: bool = False,
) -> StressResult:
    """Search seeded random models for one that `solver` gets wrong, and make it as small as it will go.

    Args:
        solver: A built-in solver's name, or anything that `outside_solver` takes.
        models: The most models to draw.
        seed: The root of the models and of the confirming simulation.
        measures: The kinds of measure to ask for; by default, all.
        max_distance: How far beyond its `error` a value may lie from the exact one, relative above 1.
        timeout: The seconds that the solver has for one model.
        on_model: Called with the count of models drawn so far.
        relative: Whether `max_distance` is relative below 1 too, and the simulation judges so.
        plain: Whether the confirming simulation does without steering and control variates.

    Returns:
        How many models were drawn and checked, and the counterexample if there is one.

    Raises:
        InputError: If the solver cannot be loaded, or an argument is out of its range.
    """
    kinds = [measures] if isinstance(measures, str) else list(measures)
    settings = Settings(seed=seed, relative=relative, plain=plain)
    for name, limit in (("models", models), ("max_distance", max_distance), ("timeout", timeout)):
        if limit is not None and not 0 < limit < math.inf:
            raise InputError(f"{name} must be a positive number, but is {limit}")
    for kind in kinds:
        if kind not in MEASURE_KINDS:
            raise InputError(f"there is no kind of measure {kind!r}{suggestion(kind, MEASURE_KINDS)}")
    judged = BuiltIn(str(solver)) if solver in solver_names() else outside_solver(solver)

    def attempt(scenario: Scenario) -> Trial:
        return try_on(judged, scenario, settings, max_distance, timeout)

    worst, drawn, checked, last = None, 0, 0, models
    for drawn, (recipe, scenario) in enumerate(_random_scenarios(seed, kinds), 1):
        case = _Case(recipe, scenario, attempt(scenario))
        checked += case.trial.compared > 0
        on_model(drawn)
        if case.weight > (worst.weight if worst else 0):
            worst, last = case, min(last, drawn + PATIENCE)
        if drawn >= last or case.weight == OBVIOUS:
            break
    found = _conclude(_shrink(worst, attempt), judged.name, settings) if worst else None
    return StressResult(judged.name, drawn, checked, found)


def _random_scenarios(seed: int, kinds: list[str]) -> Iterator[tuple[Recipe, Scenario]]:
    for number in itertools.count():
        recipe = draw(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,))))
        recipe["measures"] = [one for one in recipe["measures"] if one["kind"] in (kinds or MEASURE_KINDS)]
        if scenario := _built(recipe):
            yield recipe, scenario


def _built(recipe: Recipe) -> Scenario | None:
    try:
        return build(recipe, "counterexample")
    except ValueError:
        return None


def _shrink(case: _Case, attempt: Callable[[Scenario], Trial]) -> _Case:
    """Take every simplification that keeps the fault, and keeps it about as easy to see."""
    least, failure = case.weight * (1 if case.weight == OBVIOUS else 0.5), _failure_type(case.trial.failure)
    seen, timeouts = {case.scenario.content_hash()}, 0

    def tried(recipe: Recipe) -> _Case | None:
        nonlocal timeouts
        if len(seen) > SHRINKING_TRIALS or timeouts >= SHRINKING_TIMEOUTS:
            return None
        if (scenario := _built(recipe)) is None or scenario.content_hash() in seen:
            return None
        seen.add(scenario.content_hash())
        other = _Case(recipe, scenario, attempt(scenario))
        timeouts += _failure_type(other.trial.failure) == _failure_type("timed out")
        return other if other.weight >= least and _failure_type(other.trial.failure) == failure else None

    # One measure alone makes all later trials cheap.
    blamed = case.trial.miss.row["measure"] if case.trial.miss else ""
    for measure in case.recipe["measures"]:
        if measure_name(measure) == blamed or f"measure {measure_name(measure)!r}" in str(case.trial.failure):
            case = tried(case.recipe | {"measures": [measure]}) or case
            break
    before = None
    while case is not before:
        # After a success the pass goes on from the same place, and not from the moves that just failed.
        before, place = case, 0
        while recipe := next(itertools.islice(simpler(case.recipe), place, None), None):
            smaller = tried(recipe)
            case, place = smaller or case, place + (smaller is None)
    return case


def _failure_type(failure: str | None) -> list[str]:
    """What sort of failure this is, such as "raised ZeroDivisionError" or "returned NaN"."""
    return [word.strip(":,") for word in (failure or "").split()[:2]]


def _conclude(case: _Case, solver: str, settings: Settings) -> Counterexample:
    scenario, miss = case.scenario, case.trial.miss
    if miss is None:
        cause = f"{solver} {case.trial.failure}."
        confirmed, evidence = True, "It gives no value to simulate against."
    else:
        cause = (
            f"For {point_label(miss.row)}, {solver} gives {miss.row['value']:.12g}, "
            f"and {miss.exact['solver']} gives {miss.exact['value']:.12g}."
        )
        if miss.row["error"] >= abs(miss.row["value"] - miss.exact["value"]):
            cause += f" It claims an error of {miss.row['error']:.2g}, which is more than the tolerance."
            miss = miss._replace(row=miss.row | {"error": 0.0})
        if FAINTEST <= miss.tolerances < OBVIOUS:
            share = miss.tolerances / OBVIOUS
            scenario = scenario.replace(atol=float(f"{ATOL * share:.1g}"), rtol=float(f"{RTOL * share:.1g}"))
        confirmed, evidence = _confirm(scenario, miss, settings)
    source = f"qbdlab stress, seed {settings.seed}"
    return Counterexample(scenario.replace(description=cause, source=source), cause, confirmed, evidence)


def _confirm(scenario: Scenario, miss: Miss, settings: Settings) -> tuple[bool, str]:
    from ..judging.verdicts import judge
    from ..validation import simulate

    if miss.tolerances < FAINTEST:
        return False, "The difference is too small for simulation to see."
    simulated = simulate(scenario, **vars(settings)).rows
    theirs, ours = (judge(scenario, settings, [row], simulated)[0] for row in (miss.row, miss.exact))
    low, high = interval_of(ours)
    interval = f"its interval is [{low:.6g}, {high:.6g}]"
    if ours["verdict"] == "disagree":
        conflict = f"Simulation contradicts {miss.exact['solver']}, so one of them is at fault"
        return False, f"{conflict}, and the case is inconclusive: {interval}."
    if theirs["verdict"] == "disagree":
        return True, f"Simulation confirms it: {interval}."
    return False, f"Simulation cannot tell the two apart within its budget: {interval}."
