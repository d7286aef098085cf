"""Simulate a scenario until its intervals are narrow enough. No analytic value enters here.

A pilot sizes each experiment, and a fresh run of that size gives the intervals. An experiment that still
falls short is run afresh and longer, a few times at most. Each of these looks spends its own share of alpha.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..scenarios import Array, Deviation, FirstPassage, MeanLevel, Scenario, WaitMeasure
from ..simulate import moments
from ..simulate.anchor import Anchor
from ..simulate.engines import nominal_speed
from ..simulate.long_run import Observations, point_numbers
from ..simulate.trace import Integers
from .estimators import FEWEST_PATHS, Ratios, path_estimates
from .intervals import Estimates
from .results import POINT_COLUMNS, SIMULATION_COLUMNS, rows_to_table
from .settings import Settings
from .tasks import (
    LONG_RUN,
    PILOT_RUNS,
    Chunk,
    Pilot,
    Result,
    Task,
    cache_key,
    long_run_of,
    replications_of,
    run_steps,
)

if TYPE_CHECKING:
    import pandas as pd

ALPHA_SHARES = (0.8, 0.1, 0.05, 0.05)
"""The share of alpha that each look after the pilot spends."""

RUNS = 2 * PILOT_RUNS
_BUDGET_SECONDS = 200
_CHUNK_SECONDS = 0.5
_MOST_CHUNKS = 256
_BLIND_GROWTH = 32
_FEWEST_PLANNED_PATHS = 5 * FEWEST_PATHS


@dataclass(frozen=True)
class Simulated:
    """The simulation side of one scenario."""

    rows: list[dict[str, Any]]
    events: int
    seconds: float
    notes: list[str]
    """Why intervals are wider than their tolerance, if they are."""

    @property
    def table(self) -> "pd.DataFrame":
        """The rows as a DataFrame."""
        return rows_to_table(self.rows, (*POINT_COLUMNS, *SIMULATION_COLUMNS))


@dataclass
class _Evidence:
    """The latest look at one experiment. `size` counts paths, or runs times the steps in a segment."""

    points: Integers
    size: int = 0
    cost: float = 0.0
    """Events for each unit of size."""
    look: int = 0
    data: Ratios | Estimates | None = None
    sound: bool = True
    """False if the long run did not mix."""
    hopeless: bool = False


class Simulation:
    """A simulation as rounds of tasks: call `tasks`, run them anywhere, and `absorb` the results."""

    def __init__(self, scenario: Scenario, settings: Settings) -> None:
        self.scenario, self.settings = scenario, settings
        self._content, self._speed = scenario.content_hash(), nominal_speed(scenario, settings.engine)
        default = int(_BUDGET_SECONDS * self._speed)
        # A scenario's own budget is meant for the compiled engine; SimPy would take days to spend it.
        stated = (
            scenario.budget if settings.engine == "compiled" else min(scenario.budget or default, default)
        )
        self.budget = int(settings.budget or stated or default)
        self._grids = point_numbers(scenario)
        self._count = sum(grid.size for grid in self._grids)
        self._evidence: dict[int, _Evidence] = {}
        self._anchor: Anchor | None = None
        self._look = self._events = self._mixing_length = 0
        self._seconds = 0.0
        self._pending: list[Task] = [
            Pilot(**self._common(), events=int(self._speed / 10), budget=self.budget)
        ]

    @property
    def key(self) -> str | None:
        """A digest of all that decides the result, or None if it must not be cached."""
        scenario, settings = self.scenario, self.settings
        rules = [[settings.tolerance(scenario, one, size) for size in (0, 1)] for one in scenario.measures]
        return cache_key(settings.engine, self._content, settings.seed, settings.alpha, self.budget, rules)

    def tasks(self) -> list[Task]:
        """The tasks of the next round. There are none when the simulation is over."""
        return self._pending

    def absorb(self, results: list[Result]) -> None:
        """Take the results of the last round, in the order of its tasks."""
        self._events += sum(result["events"] for result in results)
        self._seconds += sum(result["seconds"] for result in results)
        if self._look == 0:
            self._absorb_pilot(results[0])
        else:
            pairs = [
                (task, result)
                for task, result in zip(self._pending, results, strict=True)
                if isinstance(task, Chunk)
            ]
            for number in {task.experiment for task, _ in pairs}:
                mine = [(task, result) for task, result in pairs if task.experiment == number]
                paths = sum(task.size for task, _ in mine)
                self._record(number, [result for _, result in mine], paths)
        self._look += 1
        sizes = self._affordable(self._wanted()) if self._look <= len(ALPHA_SHARES) else {}
        self._pending = [chunk for number, size in sizes.items() for chunk in self._chunks(number, size)]

    def run(self) -> Simulated:
        """Run every task here and now."""
        while tasks := self.tasks():
            self.absorb([task() for task in tasks])
        return self.result()

    def result(self) -> Simulated:
        estimates, looks = self._combined()
        low, high = self._bounds(estimates, self._alphas(looks), looks)
        columns = {"estimate": estimates.value, "low": low, "high": high}
        columns["low95"], columns["high95"] = self._bounds(estimates, max(0.05, self.settings.alpha), looks)
        engine = self.settings.engine
        name = (
            engine
            if isinstance(engine, str)
            else getattr(engine, "name", None) or getattr(engine, "__name__", "own")
        )
        rows = [
            point._asdict()
            | {"engine": name}
            | {column: _plain(values[index]) for column, values in columns.items()}
            for index, point in enumerate(self.scenario.points())
        ]
        return Simulated(rows, self._events, self._seconds, self._notes(low, high))

    def _common(self) -> dict[str, Any]:
        settings = self.settings
        return {
            "scenario": self.scenario,
            "content": self._content,
            "engine": settings.engine,
            "seed": settings.seed,
        }

    def _absorb_pilot(self, pilot: Result) -> None:
        if anchor := pilot["anchor"]:
            self._anchor = Anchor(**(anchor | {"guesses": tuple(anchor["guesses"])}))
        for number, experiment in enumerate(replications_of(self.scenario, self._anchor)):
            self._evidence[number] = _Evidence(experiment.points)
            self._record(number, [pilot["paths"][number]], pilot["paths"][number]["size"])
        if points := list(long_run_of(self.scenario).column_of):
            evidence = self._evidence[LONG_RUN] = _Evidence(np.array(points), sound=False, hopeless=True)
            if long_run := pilot["long_run"]:
                self._record(LONG_RUN, [long_run], 0)
                self._mixing_length = long_run["size"]
                evidence.sound, evidence.hopeless = long_run["mixed"], not long_run["mixed"]

    def _record(self, number: int, results: list[Result], paths: int) -> None:
        evidence, events = self._evidence[number], sum(result["events"] for result in results)
        if number == LONG_RUN:
            observed = Observations(
                *(np.concatenate([one[part] for one in results]) for part in Observations._fields)
            )
            length = results[0]["size"]
            evidence.data = Ratios(long_run_of(self.scenario), observed, length)
            evidence.size, evidence.sound = length * len(observed.numerators), evidence.data.mixed()
            if not evidence.sound:  # the pilot was too short to see the slowest of the model's clocks
                self._mixing_length = 2 * length
        elif any(result["summary"] is None for result in results):
            evidence.hopeless = True
            return
        else:
            summary = reduce(moments.merge, (np.array(result["summary"]) for result in results))
            experiment = replications_of(self.scenario, self._anchor)[number]
            reach = experiment.per_column("reach") + experiment.per_column("lump") * events / paths
            evidence.data = path_estimates(summary, reach, experiment.per_column("binary"))
            evidence.size = paths
        evidence.cost, evidence.look = events / evidence.size, self._look

    def _parts(self) -> dict[int, tuple[Integers, Estimates]]:
        """What each experiment adds to which points. A deviation is the sum of two experiments' parts."""
        parts: dict[int, tuple[Integers, Estimates]] = {}
        durations = {
            int(point): at or 0.0
            for measure, grid in zip(self.scenario.measures, self._grids, strict=True)
            for at, points in zip(measure.ats, grid.swapaxes(0, 1), strict=True)
            for point in (points.flat if isinstance(measure, Deviation) else ())
        }
        for number, evidence in self._evidence.items():  # the long run comes last
            points, data = evidence.points, evidence.data
            if isinstance(data, Ratios):
                guesses = np.zeros(self._count)
                if self._anchor:
                    guesses[: len(self._anchor.guesses)] = self._anchor.guesses
                data = data.point_estimates(durations, guesses, self._mixing_length)
                if not self._anchor:
                    data.value[np.isin(points, list(long_run_of(self.scenario).aged_column_of))] = np.nan
            elif data is None:
                data = Estimates.unknown(np.full(len(points), np.nan))
            elif (points < 0).any():
                durations |= dict.fromkeys(points.tolist(), float(data.value[points < 0][0]))
            parts[number] = points[points >= 0], data.take(points >= 0)
        return parts

    def _combined(self) -> tuple[Estimates, Integers]:
        """Each point's estimate, and the look that its interval belongs to: 0 if it has no interval."""
        total = Estimates.exact(np.zeros(self._count))
        latest, usable = np.zeros(self._count, int), np.ones(self._count, bool)
        for number, (points, part) in self._parts().items():
            evidence = self._evidence[number]
            total = total.add_at(points, part)
            latest[points] = np.maximum(latest[points], evidence.look)
            usable[points] &= evidence.look > 0 and evidence.sound
        return total, latest * (usable & np.isfinite(total.value))

    def _alphas(self, looks: Integers | int) -> Array:
        return self.settings.alpha / self._count * np.array(ALPHA_SHARES)[np.maximum(looks, 1) - 1]

    def _bounds(self, estimates: Estimates, alpha: Array | float, looks: Integers) -> tuple[Array, Array]:
        """The intervals, cut to the values that each measure can take."""
        low, high = replace(estimates, variance=np.where(looks, estimates.variance, np.inf)).bounds(alpha)
        low[looks == 0], high[looks == 0] = -np.inf, np.inf
        for measure, grid in zip(self.scenario.measures, self._grids, strict=True):
            if measure.probability or isinstance(measure, MeanLevel | WaitMeasure | FirstPassage):
                ends = 0.0, 1.0 if measure.probability else np.inf
                low[grid], high[grid] = low[grid].clip(*ends), high[grid].clip(*ends)
        return low, high

    def _tolerances(self, magnitudes: Array) -> Array:
        tolerances = np.empty(self._count)
        for measure, grid in zip(self.scenario.measures, self._grids, strict=True):
            for points in grid:
                largest = float(np.nan_to_num(magnitudes[points]).max())
                tolerances[points] = self.settings.tolerance(self.scenario, measure, largest)
        return tolerances

    def _too_wide(self, low: Array, high: Array) -> NDArray[np.bool_]:
        """An interval that is no wider than its tolerance cannot leave a verdict inconclusive."""
        return high - low > self._tolerances(np.maximum(low, -high).clip(min=0))

    def _wanted(self) -> dict[int, float]:
        """The size that each experiment needs, for those that are not done."""
        estimates, looks = self._combined()
        short = self._too_wide(*self._bounds(estimates, self._alphas(looks), looks)) | (looks == 0)
        size = np.abs(estimates.value)
        size = np.maximum(size - np.sqrt(estimates.variance), size / 2)
        # A relative tolerance will be taken from the interval's near end, half a tolerance closer to 0.
        tolerances = self._tolerances(np.maximum(size - self._tolerances(size) / 2, size / 2))
        parts = self._parts()
        # Where two experiments share a point, the total cost is least if each has its part of the variance
        # in proportion to its spread for one event.
        spreads, total = {}, np.zeros(self._count)
        for number, (points, part) in parts.items():
            evidence, (low, high) = self._evidence[number], part.bounds(0.05)
            spread = np.nan_to_num(high - low, posinf=0) * math.sqrt(evidence.size * evidence.cost)
            spreads[number] = spread + 1e-300
            total[points] += spreads[number]
        wanted = {}
        for number, (points, part) in parts.items():
            evidence = self._evidence[number]
            if evidence.hopeless or not short[points].any():
                continue
            # The aim lies inside the tolerance, since the spread is itself only estimated.
            aims = (0.85 if number == LONG_RUN else 0.92) * tolerances[points]
            aims *= np.sqrt(np.maximum(spreads[number] / total[points], 0.05))
            growth = _growth(part, aims, float(self._alphas(self._look)))
            least = RUNS * 2 * self._mixing_length if number == LONG_RUN else _FEWEST_PLANNED_PATHS
            if evidence.look == 0 or growth > 1 or not evidence.sound:
                wanted[number] = max(growth * evidence.size, least)
        return wanted

    def _affordable(self, wanted: dict[int, float]) -> dict[int, int]:
        """Share out the budget that is left. Cheap experiments get all they want, the rest equal parts."""
        left, granted = 0.95 * (self.budget - self._events), {}
        queue = sorted(wanted, key=lambda number: wanted[number] * self._evidence[number].cost)
        for place, number in enumerate(queue):
            evidence = self._evidence[number]
            size = int(min(wanted[number], left / (len(queue) - place) / evidence.cost))
            least = RUNS * self._mixing_length if number == LONG_RUN else 1
            if size >= least and (evidence.look == 0 or size > evidence.size):
                granted[number] = size
                left -= size * evidence.cost
        return dict(sorted(granted.items()))

    def _chunks(self, number: int, size: int) -> list[Chunk]:
        """The split depends on the size alone, so results do not depend on the number of workers."""
        cost = self._evidence[number].cost
        units = RUNS if number == LONG_RUN else size
        count = min(math.ceil(size * cost / (_CHUNK_SECONDS * self._speed)), units, _MOST_CHUNKS)
        common = self._common() | {"experiment": number, "look": self._look, "anchor": self._anchor}
        chunks = []
        for index in range(count):
            part = range(index * units // count, (index + 1) * units // count)
            if number == LONG_RUN:
                length = size // RUNS
                chunks.append(
                    Chunk(**common, index=index, size=length, runs=part, events=run_steps(len(part), length))
                )
            else:
                chunks.append(
                    Chunk(**common, index=index, size=len(part), events=math.ceil(len(part) * cost))
                )
        return chunks

    def _notes(self, low: Array, high: Array) -> list[str]:
        wide, causes = self._too_wide(low, high), defaultdict(list)
        for measure, grid in zip(self.scenario.measures, self._grids, strict=True):
            behind = [one for one in self._evidence.values() if np.isin(one.points, grid[wide[grid]]).any()]
            if not all(one.sound and (one.look or not isinstance(one.data, Ratios)) for one in behind):
                causes["is too short for the time that the model takes to mix; raise it"].append(measure.name)
            elif any(one.hopeless for one in behind):
                causes["does not reach the end of enough paths; raise it"].append(measure.name)
            elif behind:
                causes["leaves intervals too wide; raise it, or state a wider tolerance"].append(measure.name)
        budget = f"the budget of {self.budget:,} events"
        return [f"{', '.join(names)}: {budget} {cause}" for cause, names in causes.items()]


def _growth(estimates: Estimates, aims: Array, alpha: float) -> float:
    """How many times the observations it would take to bring every interval within its aim."""
    blind = ~np.isfinite(estimates.variance) | ~np.isfinite(estimates.value)
    low, high = estimates.bounds(alpha)
    blind |= (aims == 0) & (high > low)
    estimates, aims = estimates.take(~blind), aims[~blind]
    small, large = -8.0, 40.0
    while large - small > 0.05:
        middle = (small + large) / 2
        low, high = estimates.grown(2**middle).bounds(alpha)
        small, large = (small, middle) if (high - low <= aims).all() else (middle, large)
    return max(2**large, _BLIND_GROWTH * blind.any())


def _plain(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
