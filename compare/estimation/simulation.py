"""Simulate a scenario until its intervals are narrow enough. No analytic value enters here.

A pilot sizes each plain experiment, and surveys audit them and size the steered ones. Fresh runs of those
sizes give the intervals. An experiment that still falls short is run afresh and longer, a few times at most.
Each of these *looks* spends its own share of alpha.
"""

import math
from collections import defaultdict
from collections.abc import Generator
from functools import cached_property
from typing import Any

import numpy as np

from ...scenarios import Scenario
from ...simulate.experiments.preparation import require_served, runs_abreast, speed_of
from ...simulate.experiments.scope import on_tables
from ..rows import ESTIMATOR_COLUMNS, SIMULATION_COLUMNS
from ..settings import Settings
from .evidence import ALPHA_SHARES, Evidence
from .forecasts import Key
from .pilot import Pilot
from .plain_runs import PlainRuns
from .rounds import InRounds, Rounds, Simulated
from .shortfalls import causes, sentences
from .sizing import Sizing
from .steered_tasks import Inventory, SteeredChunk, SurveyTask
from .surveys import WantedSurvey, wanted_rehearsals, wanted_surveys
from .tasks import LONG_RUN, RUNS, Chunk, Result, Task, run_steps

# Seconds are nominal: events over an engine's fixed speed.
_BUDGET_SECONDS = 200
_PATIENCE_SECONDS = 1
"""What a pilot takes for the budget, while steering may yet take over."""
_CHUNK_SECONDS, _STEERED_CHUNK_SECONDS = 0.5, 2
_MOST_CHUNKS = 256
_REHEARSAL_SHARE = 16


class Simulation(InRounds):
    """Its measures are means, in their classic spelling, and about one class. A `Campaign` takes any.

    If its budget is a share of a `whole_budget`, its notes speak of that, which is what the user can raise.
    """

    _evidence: Evidence

    def __init__(self, scenario: Scenario, settings: Settings, whole_budget: int | None = None) -> None:
        require_served(scenario)
        self.scenario, self.settings = scenario, settings
        self._speed = speed_of(scenario, settings.engine)
        self._abreast = runs_abreast(scenario, settings.engine)
        default = int(_BUDGET_SECONDS * self._speed)
        stated = scenario.budget or default
        if settings.engine != "compiled":  # SimPy would take days over a budget meant for the kernels
            stated = min(stated, default)
        self.budget = int(settings.budget or stated)
        self._whole_budget = (
            max(whole_budget or 0, self.budget) if settings.engine == "compiled" else self.budget
        )
        self._common: dict[str, Any] = {"scenario": scenario, "content": scenario.content_hash()}
        self._common |= {"engine": settings.engine, "seed": settings.seed}
        self._compiled: dict[str, Any] = self._common | {"engine": "compiled"}
        self._surcharge = 0.0
        """What steered runs have taken of the budget beyond their events."""
        super().__init__(self._all_rounds())

    def result(self) -> Simulated:
        """The rows and notes, once the simulation is over."""
        evidence, engine = self._evidence, self.settings.engine
        name = engine if isinstance(engine, str) else getattr(engine, "name", "own")
        found, usual = evidence.intervals(), evidence.intervals(max(0.05, self.settings.alpha))
        numbers = np.transpose([found.value, found.low, found.high, usual.low, usual.high]).tolist()
        # A probability is resolved if neither half of it nor its double could pass for it.
        resolved = ~evidence.probability | (found.high < 2 * found.low) | (found.high == 0)
        rows = []
        for place, point in enumerate(self.scenario.points()):
            cells = [name, *(number if math.isfinite(number) else None for number in numbers[place])]
            cells += [bool(resolved[place]), found.estimator[place]]
            rows.append(
                point._asdict() | dict(zip(SIMULATION_COLUMNS + ESTIMATOR_COLUMNS, cells, strict=True))
            )
        return Simulated(rows, self._events, self._seconds, sentences(self.causes))

    @cached_property
    def causes(self) -> dict[str, str]:
        """Why each measure falls short that does, by its name, once the simulation is over."""
        return causes(self._sizing(1), self._whole_budget, self.budget / self._whole_budget)

    def _all_rounds(self) -> Rounds:
        steers = self.settings.engine == "compiled" and not self.settings.plain
        patience = min(int(_PATIENCE_SECONDS * self._speed), self.budget) if steers else self.budget
        inventory = Inventory(**self._compiled, events=0)
        self._evidence = Evidence(self.scenario, self.settings, *(yield [self._pilot(patience), inventory]))
        sizing = yield from self._surveys(1)
        if patience < self.budget and self._pilot_gave_up(sizing):
            (pilot,) = yield [self._pilot(self.budget)]
            self._evidence.plain = PlainRuns(
                self.scenario, pilot, self._evidence.audits, not self.settings.plain
            )
            sizing = yield from self._surveys(1)

        if not on_tables(self.scenario):
            sizing = yield from self._rehearsal(sizing)

        allowance = sizing.resolution_allowance()
        if rehearsals := wanted_rehearsals(self._evidence, sizing.sizes(allowance)[0]):
            yield from self._look(0, rehearsals)
            sizing = self._sizing(1)
        for look in range(1, len(ALPHA_SHARES) + 1):
            if look > 1:
                sizing = yield from self._surveys(look)
            sizes, spent = sizing.sizes(allowance)
            if not sizes:
                return
            allowance -= spent
            yield from self._look(look, sizes)

    def _rehearsal(self, sizing: Sizing) -> Generator[list[Task], list[Result], Sizing]:
        """Make a small part of a dear long run first: a pilot shows no tail, nor what controls save."""
        key, plain = ("plain", LONG_RUN), self._evidence.plain
        size = sizing.sizes(0.0)[0].get(key, 0) // _REHEARSAL_SHARE
        if size < plain.least_size(LONG_RUN) or size == 0:
            return sizing
        yield from self._look(0, {key: size})
        return self._sizing(1)

    def _sizing(self, look: int) -> Sizing:
        return Sizing(self._evidence, look, self.budget - self._events - self._surcharge, self._speed)

    def _pilot(self, patience: int) -> Pilot:
        budget = self.budget - self._events
        return Pilot(**self._common, events=int(self._speed / 10), budget=budget, patience=patience)

    def _pilot_gave_up(self, sizing: Sizing) -> bool:
        """Whether some point needs a plain experiment that only a longer pilot could size."""
        unserved = sizing.short & (sizing.hopeless | self._evidence.unsteered)
        unserved &= ~self._evidence.too_large
        experiments = self._evidence.plain.experiments.values()
        return any(one.hopeless and unserved[one.points[one.points >= 0]].any() for one in experiments)

    def _surveys(self, look: int) -> Generator[list[Task], list[Result], Sizing]:
        """Survey, in order of preference, until each point has its audit, and any steering that it wants."""
        while True:
            sizing = self._sizing(look)
            if not (surveys := wanted_surveys(sizing)):
                return sizing
            results = yield [self._survey(survey, len(surveys)) for survey in surveys]
            for survey, result in zip(surveys, results, strict=True):
                self._evidence.record_survey(survey.experiment, result)

    def _survey(self, survey: WantedSurvey, among: int) -> SurveyTask:
        number, planned, seconds = survey
        most = seconds * self._evidence.steered[number].speed
        if self.settings.engine == "compiled":
            most = min(most, (self.budget - self._events) / (2 * among))
        common: dict[str, Any] = self._compiled | {"events": int(self._speed / 10)}
        return SurveyTask(**common, experiment=number, most_events=int(most), planned=planned)

    def _look(self, look: int, sizes: dict[Key, int]) -> Rounds:
        makers = {"plain": self._plain_chunks, "steered": self._steered_chunks}
        tasks = [(key, task) for key, size in sizes.items() for task in makers[key[0]](key[1], look, size)]
        results = yield [task for _, task in tasks]
        chunks = defaultdict(list)
        for (key, _), result in zip(tasks, results, strict=True):
            chunks[key].append(result)
        for (kind, number), of_one in chunks.items():
            if kind == "plain":
                self._evidence.plain.record(number, look, of_one)
            else:
                steered = self._evidence.steered[number]
                steered.record(look, of_one)
                self._surcharge += (steered.charge - 1) * sum(chunk["events"] for chunk in of_one)

    def _plain_chunks(self, number: int, look: int, size: int) -> list[Task]:
        """The split depends on the size alone, so results do not depend on the number of workers."""
        plain = self._evidence.plain
        experiment, units = plain.experiments[number], RUNS // self._abreast if number == LONG_RUN else size
        count = min(math.ceil(size * experiment.cost / (_CHUNK_SECONDS * self._speed)), units, _MOST_CHUNKS)
        common = self._common | {"experiment": number, "look": look, "ending": plain.ending}
        if experiment.crowd_cost is not None and experiment.crowd_cost < size * experiment.cost:
            return [Chunk(**common, index=0, size=size, events=int(experiment.crowd_cost), crowded=True)]
        chunks: list[Task] = []
        for index in range(count):
            part = range(index * units // count, (index + 1) * units // count)
            if number == LONG_RUN:
                runs = range(part.start * self._abreast, part.stop * self._abreast)
                own = {"size": size // RUNS, "runs": runs, "events": run_steps(len(runs), size // RUNS)}
            else:
                events = math.ceil(len(part) * experiment.cost)
                own = {"size": len(part), "events": events, "streamed": experiment.streamed}
            chunks.append(Chunk(**common, index=index, **own))
        return chunks

    def _steered_chunks(self, number: int, look: int, size: int) -> list[Task]:
        experiment = self._evidence.steered[number]
        design = experiment.design or {}
        least = max(_STEERED_CHUNK_SECONDS * experiment.speed, design["least size"], 4 * design["overhead"])
        count = int(np.clip(size // least, 1, _MOST_CHUNKS))
        common = self._common | {
            "experiment": number,
            "look": look,
            "design": design,
            "speed": experiment.speed,
        }
        return [SteeredChunk(**common, index=index, events=size // count) for index in range(count)]
