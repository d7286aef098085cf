"""Measure the harness's own error rates, by simulating models with known answers under many seeds."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analytic import solve
from ...scenarios import InputError, Scenario
from ..execution.runner import Job, Plan, Runner
from ..execution.selection import Source, refuse_bad, select
from ..judging.verdicts import judge
from ..rows import Row
from ..settings import Settings

if TYPE_CHECKING:
    import pandas as pd

MODELS = Path(__file__).parents[2] / "scenarios" / "calibration"

MOST_FALSE_VERDICTS = 1e-3
"""The share of scenario runs that may have a false "disagree", and likewise a false "agree"."""

OFFSET = 1.5
"""How many tolerances off the wrong values are."""

_SEEDS_A_JOB = 25


@dataclass(frozen=True)
class Coverage:
    """How often the 95% intervals of one measure held the truth, at its least covered point.

    `low` and `high` bound that point's coverage. They hold for all points of the calibration together,
    with 99% confidence, so a `high` below 0.95 is a significant shortfall.
    """

    scenario: str
    measure: str
    kind: str
    points: int
    least: float
    low: float
    high: float


@dataclass(frozen=True)
class Calibration:
    """Error rates over `runs` scenario runs. A run counts once, however many of its points have a verdict."""

    seeds: int
    runs: int
    coverage: tuple[Coverage, ...]
    false_disagree: int
    """Runs that called a correct value "disagree"."""
    false_agree: int
    """Runs that called a value "agree" that was `OFFSET` tolerances too high or too low."""
    inconclusive: int
    """Runs that called a correct value "inconclusive"."""

    @property
    def passed(self) -> bool:
        rare = max(self.false_disagree, self.false_agree) <= MOST_FALSE_VERDICTS * self.runs
        return rare and all(one.high >= 0.95 for one in self.coverage)

    @property
    def table(self) -> "pd.DataFrame":
        """The coverage of each measure."""
        import pandas as pd

        return pd.DataFrame(map(vars, self.coverage))


def calibrate(
    *sources: Source,
    seeds: int = 2000,
    jobs: int | None = None,
    scheduler: str | None = None,
    **settings: Any,
) -> Calibration:
    """Simulate each scenario under `seeds` successive seeds, and judge right and wrong values against it.

    With no source, it uses models that cover every kind of measure, rare states and slow mixing. The truth
    comes from the exact solvers. `settings` are the fields of `Settings`; `seed` is the first seed.
    """
    from ...simulate import check_model
    from ..estimation.intervals import clopper_pearson

    if seeds < 1:
        raise InputError(f"seeds must be at least 1, but is {seeds}")
    scenarios, chosen = select(sources or (MODELS,)), Settings(**settings)
    refuse_bad(scenarios, partial(check_model, engine=chosen.engine))
    everything = range(chosen.seed, chosen.seed + seeds)
    batches = [everything[first : first + _SEEDS_A_JOB] for first in range(0, seeds, _SEEDS_A_JOB)]

    def plan(scenario: Scenario) -> Plan[Any]:
        truth = solve(scenario).rows
        counts = yield [
            Job(partial(_trials, scenario, chosen, truth, batch), len(batch)) for batch in batches
        ]
        return np.sum(counts, axis=0)

    totals = Runner(jobs=jobs, scheduler=scheduler).run(map(plan, scenarios))
    alpha = 0.01 / sum(len(scenario.points()) for scenario in scenarios)
    coverage = []
    for scenario, total in zip(scenarios, totals, strict=True):
        names = np.array([point.measure for point in scenario.points()])
        for measure in scenario.measures:
            covered = total[3:][names == measure.name]
            low, high = clopper_pearson(np.array(covered.min()), np.array(seeds), alpha)
            figures = float(covered.min() / seeds), float(low), float(high)
            coverage.append(Coverage(scenario.name, measure.name, measure.kind, len(covered), *figures))
    false_disagree, false_agree, inconclusive = (int(sum(total[k] for total in totals)) for k in range(3))
    return Calibration(
        seeds, seeds * len(scenarios), tuple(coverage), false_disagree, false_agree, inconclusive
    )


def _trials(scenario: Scenario, settings: Settings, truth: list[Row], seeds: Iterable[int]) -> list[int]:
    """Count the runs with a false disagree, a false agree, an inconclusive, and each point covered."""
    from ..estimation.campaign.campaign import Campaign

    trials = []
    for seed in seeds:
        simulated = Campaign(scenario, replace(settings, seed=seed)).run().rows
        right = judge(scenario, settings, truth, simulated)
        wrong = off_by_tolerances(right)
        verdicts = {row["verdict"] for row in right}
        fooled = any(row["verdict"] == "agree" for row in judge(scenario, settings, wrong, simulated))
        trials.append(["disagree" in verdicts, fooled, "inconclusive" in verdicts, *map(covers, right)])
    return np.sum(trials, axis=0).tolist()


def off_by_tolerances(judged: list[Row]) -> list[Row]:
    """These rows with their values `OFFSET` tolerances too low, and too high."""
    return [
        row | {"value": row["value"] + side * OFFSET * row["tolerance"]}
        for side in (-1, 1)
        for row in judged
        if row["tolerance"] > 0
    ]


def covers(row: Row) -> bool:
    """Whether a judged row's 95% interval holds its value, to within the solver's error."""
    low, high = row["low95"], row["high95"]
    return (low is None or low <= row["value"] + row["error"]) and (
        high is None or row["value"] - row["error"] <= high
    )
