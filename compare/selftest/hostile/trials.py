"""Judge right and wrong values of hostile models, and count how the verdicts fare."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ....analytic import solve
from ....scenarios import DeclinedError, InputError, Scenario, SolverError
from ...execution.runner import Job, Plan, Runner
from ...judging.verdicts import judge
from ...rows import Row
from ...settings import Settings
from ..calibration import covers, off_by_tolerances
from .families import FAMILIES, hostile_model

_MOST_REFERENCE_ERROR = 0.01
"""In tolerances. A rougher exact value is no reference."""
_DOUBT = 0.01
"""The chance that any tally's range of coverage misses."""


@dataclass(frozen=True)
class Trial:
    """One model's question. Where it has several points, this is of the first.

    Attributes:
        family: The model's family.
        number: Its number within the family.
        question: What was asked.
        estimator: What gave the interval.
        verdict: On the exact value.
        covered: Whether the 95% interval held the exact value.
        resolved: False for a probability that is only shown to be small.
        misleading: Whether the model without its rare part gives a value more than a tolerance off.
        false_agree: Whether that value got "agree", or one that was 1.5 tolerances off.
        events: All that were simulated.
    """

    family: str
    number: int
    question: str
    estimator: str
    verdict: str
    covered: bool
    resolved: bool
    misleading: bool
    false_agree: bool
    events: int


@dataclass(frozen=True)
class Tally:
    """The trials of one family, of one estimator, or of all.

    `coverage` is among the `decided` trials, since an infinite interval always covers. `low` and `high` bound
    it, for all tallies together with 99% confidence.
    """

    name: str
    models: int
    misleading: int
    false_agree: int
    false_disagree: int
    decided: float
    coverage: float
    low: float
    high: float


@dataclass(frozen=True)
class HostileCalibration:
    """Every trial, and their tallies. `unsolved` names the models that were drawn but have no exact value."""

    trials: tuple[Trial, ...]
    families: tuple[Tally, ...]
    estimators: tuple[Tally, ...]
    total: Tally
    unsolved: tuple[str, ...]

    @property
    def passed(self) -> bool:
        """Whether there was no false verdict, and no coverage is significantly below 95%."""
        covering = all(one.high >= 0.95 for one in (*self.families, *self.estimators, self.total))
        return self.total.models > 0 and covering and self.total.false_agree == self.total.false_disagree == 0


def calibrate_hostile(
    *families: str, models: int = 150, jobs: int | None = None, scheduler: str | None = None, **settings: Any
) -> HostileCalibration:
    """Draw models that are built to fool a simulation, and judge right and wrong values of them.

    The values are the exact one, those 1.5 tolerances off, and that of the model without its rare part.

    Args:
        families: Those to draw from; with none, all.
        models: How many to draw from each. The dearest families get a fraction of that.
        jobs: Worker processes.
        scheduler: The address of a Dask scheduler, whose workers then do the work.
        settings: The fields of `Settings`. `seed` decides the models too.

    Returns:
        False verdicts, coverage and the share decided, for each family and each estimator.

    Raises:
        InputError: If a family is unknown, or a number is out of its range.
    """
    if unknown := sorted(set(families) - set(FAMILIES)):
        raise InputError(f"there is no hostile family {unknown[0]!r}; there are {', '.join(FAMILIES)}")
    if models < 1:
        raise InputError(f"models must be at least 1, but is {models}")
    chosen = Settings(**settings)
    counts = {family: math.ceil(models * FAMILIES[family].share) for family in families or FAMILIES}
    drawn = [(family, number) for family, count in counts.items() for number in range(count)]

    def plan(family: str, number: int) -> Plan[Trial | None]:
        (found,) = yield [Job(partial(trial, family, number, chosen), seconds=1)]
        return found

    found = Runner(jobs=jobs, scheduler=scheduler).run(plan(*one) for one in drawn)
    unsolved = [f"{family}-{number}" for (family, number), one in zip(drawn, found, strict=True) if not one]
    return tallied(filter(None, found), unsolved)


def trial(family: str, number: int, settings: Settings) -> Trial | None:
    """Simulate one model and judge its values. None if no solver has its exact value."""
    from ...estimation.campaign.campaign import Campaign

    question, scenario, tame = hostile_model(family, number, settings.seed)
    exact = _first_value(scenario)
    if exact is None or exact["error"] > _MOST_REFERENCE_ERROR * _tolerance(scenario, settings, exact):
        return None
    simulated = Campaign(scenario, settings).run()

    def judged(value: float) -> Row:
        return judge(scenario, settings, [exact | {"value": value}], simulated.rows)[0]

    right = judged(exact["value"])
    wrong = [row["value"] for row in off_by_tolerances([right])]
    without = tame and _first_value(tame)
    misleading = without is not None and abs(without["value"] - exact["value"]) > right["tolerance"]
    wrong += [without["value"]] if without and misleading else []
    return Trial(
        family=family,
        number=number,
        question=question,
        estimator=right["estimator"],
        verdict=right["verdict"],
        covered=covers(right),
        resolved=right["resolved"],
        misleading=misleading,
        false_agree=any(judged(value)["verdict"] == "agree" for value in wrong),
        events=simulated.events,
    )


def _first_value(scenario: Scenario) -> Row | None:
    try:
        return next(iter(solve(scenario).rows), None)
    except (DeclinedError, SolverError):
        return None


def _tolerance(scenario: Scenario, settings: Settings, exact: Row) -> float:
    return settings.tolerance(scenario, scenario.measures[0], abs(exact["value"]))


def tallied(trials: Iterable[Trial], unsolved: Iterable[str] = ()) -> HostileCalibration:
    """Count the trials by family, by estimator, and all together."""
    trials, by_family, by_estimator = tuple(trials), defaultdict(list), defaultdict(list)
    for one in trials:
        by_family[one.family].append(one)
        by_estimator[one.estimator].append(one)
    alpha = _DOUBT / (len(by_family) + len(by_estimator) + 1)
    families = tuple(_tally(*group, alpha) for group in by_family.items())
    estimators = tuple(_tally(*group, alpha) for group in sorted(by_estimator.items()))
    return HostileCalibration(trials, families, estimators, _tally("all", trials, alpha), tuple(unsolved))


def _tally(name: str, trials: Iterable[Trial], alpha: float) -> Tally:
    from ...estimation.intervals import clopper_pearson

    trials = list(trials)
    decided = [one for one in trials if one.verdict != "inconclusive"]
    covered = sum(one.covered for one in decided)
    low, high = clopper_pearson(np.array(covered), np.array(len(decided)), alpha) if decided else (0, 1)
    return Tally(
        name=name,
        models=len(trials),
        misleading=sum(one.misleading for one in trials),
        false_agree=sum(one.false_agree for one in trials),
        false_disagree=sum(one.verdict == "disagree" for one in trials),
        decided=len(decided) / max(len(trials), 1),
        coverage=covered / len(decided) if decided else 1.0,
        low=float(low),
        high=float(high),
    )
