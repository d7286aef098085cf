"""Run every planted fault against the simulations of some scenarios."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ....analytic import solve
from ....scenarios import InputError, QbdlabError, Scenario
from ....scenarios.fields.text import suggestion
from ...execution.runner import Job, Runner
from ...execution.selection import Source, select
from ...external.outside import collect_answers
from ...judging.verdicts import judge
from ...rows import Row, point_of
from ...settings import Settings
from ...validation import simulate
from . import families, features, stationary, transient
from .misreadings import MISREADINGS

Rows = list[Row]


@dataclass(frozen=True)
class Fault:
    """A wrong way to solve scenarios, and the same way without its mistake."""

    name: str
    description: str
    faulty: Callable[[Scenario], Rows]
    sound: Callable[[Scenario], Rows]


@dataclass(frozen=True)
class Catch:
    """How one planted fault fared."""

    fault: str
    description: str
    answered: tuple[str, ...]
    """The scenarios for which it gave values."""
    caught_by: tuple[str, ...]
    """The scenarios that call it `disagree`, and do not say so of the same solver without the fault."""


def catch_faults(
    *sources: Source,
    only: Iterable[str] = (),
    jobs: int | None = None,
    cache: bool | str | Path = True,
    **settings: Any,
) -> list[Catch]:
    """Judge each planted fault, or those named in `only`, on these scenarios; with none, on the catalogue.

    Each scenario is simulated once, just as `validate` would with the same `settings`.

    Args:
        sources: Scenarios, files, folders or catalogue names.
        only: The names of the faults to plant.
        jobs: Worker processes.
        cache: Whether to keep the simulations, or the folder to keep them in.
        settings: The fields of `Settings`.

    Returns:
        For each fault, the scenarios that it answered and those that caught it.

    Raises:
        InputError: If a fault's name is unknown, or a scenario is invalid.
    """
    scenarios, names = select(sources), set(only)
    known = [fault.name for fault in FAULTS]
    for name in names.difference(known):
        raise InputError(f"no fault is named {name!r}{suggestion(name, known)}")
    faults = [fault for fault in FAULTS if fault.name in names or not names]
    simulated = defaultdict(list)
    for row in simulate(scenarios, jobs=jobs, cache=cache, **settings).rows:
        simulated[row["scenario"]].append(row)

    def plan(scenario: Scenario) -> Any:
        (caught,) = yield [
            Job(partial(_try_all, faults, scenario, Settings(**settings), simulated[scenario.name]))
        ]
        return scenario.name, caught

    results = Runner(jobs=jobs).run(map(plan, scenarios))
    return [
        Catch(
            fault.name,
            fault.description,
            answered=tuple(name for name, caught in results if fault.name in caught),
            caught_by=tuple(name for name, caught in results if caught.get(fault.name)),
        )
        for fault in faults
    ]


def _try_all(faults: list[Fault], scenario: Scenario, settings: Settings, simulated: Rows) -> dict[str, bool]:
    """For each fault that gives values, whether it is caught."""

    @cache
    def verdicts(method: Callable[[Scenario], Rows]) -> set[str]:
        try:
            with np.errstate(all="ignore"):
                rows = method(scenario)
        except QbdlabError:
            return set()  # a fault that fails loudly needs no simulation to be found
        return {row["verdict"] for row in judge(scenario, settings, rows, simulated)}

    def is_caught(fault: Fault) -> bool:
        if "disagree" not in verdicts(fault.faulty):
            return False
        # The fault must be to blame, and not the method that it was planted in.
        without_fault = verdicts(fault.sound)
        return bool(without_fault) and "disagree" not in without_fault

    return {fault.name: is_caught(fault) for fault in faults if verdicts(fault.faulty)}


@dataclass(frozen=True)
class _Textbook:
    """Solves by one of the textbook methods, as if it were a user's solver."""

    method: type

    def __call__(self, scenario: Scenario) -> Rows:
        method = cache(self.method)
        return collect_answers("", lambda problem, measure: method(problem).answer(measure), scenario).rows


@dataclass(frozen=True)
class _Misread:
    """Solves exactly, but the wrong question."""

    misreading: Callable[[Scenario], Scenario | None]

    def __call__(self, scenario: Scenario) -> Rows:
        misread = self.misreading(scenario)
        if misread is None or misread == scenario:
            return []
        # The values go back under the points that were asked for.
        answers = {point_of(row): row for row in solve(misread).rows}
        pairs = zip(scenario.points(), misread.points(), strict=True)
        return [answers[taken] | asked._asdict() for asked, taken in pairs]


@dataclass(frozen=True)
class _BuiltIn:
    name: str | None = None

    def __call__(self, scenario: Scenario) -> Rows:
        return solve(scenario, self.name).rows


def _fault(origin: Any, faulty: Callable[[Scenario], Rows], sound: Callable[[Scenario], Rows]) -> Fault:
    """A fault that takes its name and description from the class or function that holds the mistake."""
    words = re.findall("[A-Z]?[a-z]+|[0-9]+", origin.__name__)
    return Fault("-".join(words).lower(), origin.__doc__ or "", faulty, sound)


FAULTS = (
    *(
        _fault(method, _Textbook(method), _Textbook(method.__bases__[0]))
        for method in (*stationary.FAULTY, *transient.FAULTY, *features.FAULTY)
    ),
    *(
        _fault(misreading, _Misread(misreading), _BuiltIn())
        for misreading in (*MISREADINGS, *features.MISREADINGS, *families.MISREADINGS)
    ),
    Fault(
        "naumov-theorem-3",
        "The stationary distribution in several dimensions is as Section 5 of Naumov gives it.",
        _BuiltIn("matrix-multiplicative"),
        _BuiltIn(),
    ),
)
