"""Draw models until a solver fails on one, shrink that model, and let simulation confirm it."""

import itertools
import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...analytic.registry import SOLVERS
from ...scenarios import InputError, Scenario
from ..external.accepts import WORDS
from ..external.candidates import load_candidates
from ..external.declarations import (
    MEASURE_KINDS,
    RELEASED_FEATURES,
    RELEASED_MEASURES,
    Declaration,
    known_words,
)
from ..external.outside import TIMEOUT, OutsideSolver
from ..settings import Settings
from .building import time_unit
from .confirmation import Counterexample, confirmed, described
from .forms import Form, Forms
from .recipes import EASY, HARD, MODERATE, draw
from .shrinking import OBVIOUS, Case, shown_part, shrink
from .trial import BuiltIn, Examiner
from .weights import Recipe

PATIENCE = 30
"""After a faint miss, the search tries this many more models for a more obvious one."""
MAX_TIME = 50.0
"""The seconds for a whole search, by default. With start-up and a last call it ends within a minute."""
DRAWING_SHARE, SHRINKING_SHARE = 0.6, 0.8
"""Drawing and shrinking end once these shares of the time are gone. The rest is the simulation's."""
EASY_MODELS, MODERATE_MODELS = 10, 20
"""The search begins with this many of each, since a fault on an easy model is soon shrunk and confirmed."""
MEASURES_FOR_BUILT_IN = 6
"""Of the up to 90 that a queue with further features has. Its second opinion is often a slow truncation."""
MOST_REJECTIONS = 500
"""If this many draws in a row are invalid or not accepted, none will be."""


@dataclass(frozen=True)
class StressResult:
    """The outcome of `stress`."""

    solver: str
    models: int
    """How many models were drawn."""
    checked: int
    """On how many of them the solver gave values that an exact solver could check."""
    counterexample: Counterexample | None
    notes: tuple[str, ...] = field(default=(), compare=False)
    """What else a reader should know, such as that the time ran out."""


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
    accepts: str | Iterable[str] | None = None,
    claim: str | None = None,
    max_time: float | None = MAX_TIME,
    max_load: float | None = None,
    on_found: Callable[[Counterexample, str], object] = lambda *_: None,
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
        accepts: The models to draw, such as "M/G/1", in place of what the solver declares.
        claim: What it promises, likewise: "exact", "within=0.15", "upper" or "lower".
        max_time: The seconds for the whole search, or None. A call of the solver is never cut short by it.
        max_load: The highest load to draw. By default it is 0.999, and 2 for a model with a top level.
        on_found: Called with the counterexample as it stands and the next step, "shrinking" or "simulating".

    Returns:
        How many models were drawn and checked, and the counterexample if there is one.

    Raises:
        InputError: If the solver cannot be loaded, no model can be drawn, or an argument is out of range.
    """
    began, allowed = time.monotonic(), max_time or math.inf
    settings = Settings(seed=seed, relative=relative, plain=plain)
    limits = {"models": models, "max_distance": max_distance, "timeout": timeout}
    for name, limit in (limits | {"max_time": max_time, "max_load": max_load}).items():
        if limit is not None and not 0 < limit < math.inf:
            raise InputError(f"{name} must be a positive number, but is {limit}")
    kinds = known_words("kind of measure", measures, MEASURE_KINDS)
    (candidate,) = load_candidates([solver], accepts, claim, released_only=not kinds - RELEASED_MEASURES)
    if isinstance(candidate.solver, str) and accepts is None:
        candidate = replace(
            candidate, declaration=_declared_by_built_in(candidate.solver, candidate.declaration)
        )
    judged = BuiltIn(candidate.solver) if isinstance(candidate.solver, str) else candidate.solver
    examiner = Examiner(judged, candidate.declaration, settings, max_distance, timeout, began + allowed)

    forms = Forms(candidate.declaration)
    most_measures = MEASURES_FOR_BUILT_IN if isinstance(judged, BuiltIn) else math.inf
    scenarios = _random_scenarios(seed, forms, candidate.declaration, kinds, max_load, most_measures)
    worst, drawn, checked, last, printed, notes = None, 0, 0, models, (), []
    for drawn, (form, recipe, scenario) in enumerate(scenarios, 1):
        case = Case(recipe, scenario, examiner.try_on(scenario, time_unit(recipe)))
        checked += case.trial.compared > 0
        printed = printed or case.trial.notes
        if case.trial.answered:
            forms.note_answered(form)
        on_model(drawn)
        if case.weight > (worst.weight if worst else 0):
            worst, last = case, min(last, drawn + PATIENCE)
        if drawn >= last or case.weight == OBVIOUS:
            break
        if time.monotonic() > began + DRAWING_SHARE * allowed:
            notes.append(f"The time limit ended the search after {drawn} of {models} models; see --max-time.")
            break
    if not worst and candidate.declaration.released_only and not candidate.declaration.accepts:
        notes.append("Only models of release 0.1.0 were drawn; choose others with --accepts or @declare.")

    found = None
    if worst:
        on_found(described(worst, examiner), "shrinking")
        worst = shrink(worst, examiner, began + SHRINKING_SHARE * allowed)
        found = described(worst, examiner)
        on_found(found, "simulating")
        found = confirmed(found, worst, examiner)
    return StressResult(judged.name, drawn, checked, found, (*printed, *notes))


def _declared_by_built_in(name: str, declaration: Declaration) -> Declaration:
    """A solver that is made for the newer models is tried on those."""
    features = next(solver.serves.features for solver in SOLVERS if solver.name == name)
    if features <= RELEASED_FEATURES or features >= RELEASED_FEATURES:
        return declaration
    return declaration.overridden(" ".join(word for word, one in WORDS.items() if one in features), None)


def _random_scenarios(
    seed: int,
    forms: Forms,
    declaration: Declaration,
    kinds: frozenset[str],
    max_load: float | None,
    most_measures: float = math.inf,
) -> Iterator[tuple[Form, Recipe, Scenario]]:
    """Valid models that the solver accepts, the easy ones first."""
    kinds = kinds or declaration.measures
    numbers = itertools.count()
    difficulties = itertools.chain([EASY] * EASY_MODELS, [MODERATE] * MODERATE_MODELS, itertools.repeat(HARD))
    for difficulty in difficulties:
        for number in itertools.islice(numbers, MOST_REJECTIONS):
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
            form = forms.draw(rng)
            recipe = draw(rng, form, difficulty, max_load)
            recipe["measures"] = [one for one in recipe["measures"] if not kinds or one["kind"] in kinds]
            if form.further and len(recipe["measures"]) > most_measures:
                chosen = np.sort(rng.choice(len(recipe["measures"]), int(most_measures), replace=False))
                recipe["measures"] = [recipe["measures"][index] for index in chosen]
            if scenario := shown_part(recipe, declaration):
                yield form, recipe, scenario
                break
        else:
            raise InputError(
                "stress can draw no model with a measure that is asked for and that the solver accepts; "
                "write scenarios for it, and use validate"
            )
