"""Simulate a scenario until its intervals are narrow enough. No analytic value enters here.

A pilot sizes each experiment, and a fresh run of that size gives the intervals. An experiment that still
falls short is run afresh and longer, a few times at most. Each of these looks spends its own share of alpha.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ...scenarios import Scenario
from ...simulate.engines.choice import nominal_speed
from ...simulate.experiments.preparation import require_served
from ..rows import ESTIMATOR_COLUMNS, POINT_COLUMNS, SIMULATION_COLUMNS, Row, rows_to_table
from ..settings import Settings
from .evidence import ALPHA_SHARES, Evidence
from .sizing import next_sizes
from .tasks import LONG_RUN, RUNS, Chunk, Pilot, Result, Task, cache_key, run_steps

if TYPE_CHECKING:
    import pandas as pd

_BUDGET_SECONDS = 200
_CHUNK_SECONDS = 0.5
_MOST_CHUNKS = 256


@dataclass(frozen=True)
class Simulated:
    """The simulation side of one scenario."""

    rows: list[Row]
    events: int
    seconds: float
    notes: list[str]
    """Why intervals are wider than their tolerance, if they are."""

    @property
    def table(self) -> "pd.DataFrame":
        """The rows as a DataFrame."""
        return rows_to_table(self.rows, (*POINT_COLUMNS, *SIMULATION_COLUMNS, *ESTIMATOR_COLUMNS))


class Simulation:
    """A simulation as rounds of tasks: call `tasks`, run them anywhere, and `absorb` the results."""

    _evidence: Evidence

    def __init__(self, scenario: Scenario, settings: Settings) -> None:
        self.scenario, self.settings = scenario, settings
        require_served(scenario)
        self._speed = nominal_speed(scenario.model, settings.engine)
        default = int(_BUDGET_SECONDS * self._speed)
        stated = scenario.budget or default
        if settings.engine != "compiled":  # SimPy would take days over a budget meant for the kernels
            stated = min(stated, default)
        self.budget = int(settings.budget or stated)
        self._common: dict[str, Any] = {"scenario": scenario, "content": scenario.content_hash()}
        self._common |= {"engine": settings.engine, "seed": settings.seed}
        self._look, self._events, self._seconds = 0, 0, 0.0
        self._pending: list[Task] = [Pilot(**self._common, events=int(self._speed / 10), budget=self.budget)]

    @property
    def key(self) -> str | None:
        """A digest of all that decides the result, or None if it must not be cached."""
        scenario, settings, content = self.scenario, self.settings, self._common["content"]
        rules = [[settings.tolerance(scenario, one, size) for size in (0, 1)] for one in scenario.measures]
        return cache_key(settings.engine, content, settings.seed, settings.alpha, self.budget, rules)

    def tasks(self) -> list[Task]:
        """The tasks of the next round. There are none when the simulation is over."""
        return self._pending

    def absorb(self, results: list[Result]) -> None:
        """Take the results of the last round, in the order of its tasks."""
        self._events += sum(result["events"] for result in results)
        self._seconds += sum(result["seconds"] for result in results)
        chunks = defaultdict(list)
        for task, result in zip(self._pending, results, strict=True):
            if isinstance(task, Chunk):
                chunks[task.experiment].append(result)
            else:
                self._evidence = Evidence(self.scenario, self.settings, result)
        for number, of_one in chunks.items():
            self._evidence.record(number, self._look, of_one)
        self._look += 1
        self._pending = []
        if self._look <= len(ALPHA_SHARES):
            for number, size in next_sizes(self._evidence, self._look, self.budget - self._events).items():
                self._pending += self._chunks(number, size)

    def run(self) -> Simulated:
        """Run every task here and now."""
        while tasks := self.tasks():
            self.absorb([task() for task in tasks])
        return self.result()

    def result(self) -> Simulated:
        evidence, engine = self._evidence, self.settings.engine
        name = engine if isinstance(engine, str) else getattr(engine, "name", "own")
        usual = evidence.intervals(max(0.05, self.settings.alpha))
        columns = [
            column.tolist() for column in (evidence.estimates()[0].value, *evidence.intervals(), *usual)
        ]
        rows = []
        for point, *numbers in zip(self.scenario.points(), *columns, strict=True):
            cells = [name, *(number if math.isfinite(number) else None for number in numbers)]
            rows.append(point._asdict() | dict(zip(SIMULATION_COLUMNS, cells, strict=True)))
            rows[-1] |= {"resolved": True, "estimator": "plain"}
        notes = [
            f"{', '.join(measures)}: the budget of {self.budget:,} events {cause}"
            for cause, measures in evidence.shortfalls().items()
        ]
        return Simulated(rows, self._events, self._seconds, notes)

    def _chunks(self, number: int, size: int) -> list[Chunk]:
        """The split depends on the size alone, so results do not depend on the number of workers."""
        cost, units = self._evidence.experiments[number].cost, RUNS if number == LONG_RUN else size
        count = min(math.ceil(size * cost / (_CHUNK_SECONDS * self._speed)), units, _MOST_CHUNKS)
        common = self._common | {
            "experiment": number,
            "look": self._look,
            "regeneration": self._evidence.regeneration,
        }
        chunks = []
        for index in range(count):
            part = range(index * units // count, (index + 1) * units // count)
            if number == LONG_RUN:
                events = run_steps(len(part), size // RUNS)
                chunks.append(Chunk(**common, index=index, size=size // RUNS, runs=part, events=events))
            else:
                events = math.ceil(len(part) * cost)
                chunks.append(Chunk(**common, index=index, size=len(part), events=events))
        return chunks
