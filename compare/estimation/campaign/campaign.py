"""All the simulations of one scenario, side by side.

Its measures fall into parts, each of which is one `Simulation`. Variances and quantiles add further ones, in
rounds. Every point has the same share of alpha, and a derived point divides its share among the rounds.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, fields, replace
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np

from ....scenarios import BaseMeasure, Feature, Scenario, Start, questions
from ....simulate.experiments.ceiling import with_ceiling
from ....simulate.experiments.preparation import require_served
from ...rows import ESTIMATOR_COLUMNS, SIMULATION_COLUMNS, Row
from ...settings import Settings
from ..fluid.simulation import FluidSimulation
from ..rounds import InRounds, Rounds, Simulated
from ..shortfalls import sentences
from ..simulation import Simulation
from ..tasks import cache_key
from .derived import Derived, Precision, Request
from .quantiles import DerivedQuantile
from .spelling import parts, respelled
from .variances import DerivedVariance

_DERIVED = {questions.VARIANCE: DerivedVariance, questions.QUANTILE: DerivedQuantile}
_COLUMNS = SIMULATION_COLUMNS + ESTIMATOR_COLUMNS
_ROUNDS = 6
_USUAL_ALPHA = 0.05


@dataclass(frozen=True, kw_only=True)
class _Requested(Settings):
    """The settings of a simulation whose measures each have the precision that a derived point asks for."""

    precisions: dict[str, Precision]

    def tolerance(self, scenario: Scenario, measure: BaseMeasure, magnitude: Any) -> Any:
        absolute, relative = self.precisions[measure.name]
        return np.maximum(absolute, relative * magnitude)


class _Part(NamedTuple):
    starts: tuple[Start, ...]
    measures: list[BaseMeasure]
    settings: Settings


class Campaign(InRounds):
    """The simulation side of a scenario."""

    def __init__(self, scenario: Scenario, settings: Settings) -> None:
        require_served(scenario, settings.engine)
        self.scenario, self.settings = scenario, settings
        self._points, self._is_fluid = scenario.points(), Feature.FLUID in scenario.model.features
        self._derived: dict[str, list[Derived]] = {
            measure.name: [
                _DERIVED[measure.question.statistic](scenario.model, measure, *place)
                for place in product(
                    scenario.starts if measure.from_starts else [None], measure.ats, measure.xs
                )
            ]
            for measure in scenario.measures
            if measure.question and measure.question.statistic in _DERIVED and not self._is_fluid
        }
        self._rows: dict[str, list[Row]] = defaultdict(list)
        self._causes: dict[str, str] = {}
        """For each measure that was simulated and fell short, why."""
        super().__init__(self._all_rounds())

    @property
    def key(self) -> str | None:
        """A digest of all that decides the result, or None if it must not be cached."""
        scenario, settings = self.scenario, self.settings
        rules = [[settings.tolerance(scenario, one, size) for size in (0, 1)] for one in scenario.measures]
        choices = (
            settings.seed,
            settings.alpha,
            settings.relative,
            settings.plain,
            settings.budget,
            scenario.budget,
        )
        return cache_key(settings.engine, scenario.content_hash(), *choices, rules)

    def result(self) -> Simulated:
        """The rows and notes, once all is over."""
        cells, causes = [], {}
        for measure in self.scenario.measures:
            derived = self._derived.get(measure.name, ())
            cells += map(self._cells, derived) if derived else self._rows[measure.name]
            own = (self._cause(one) for one in derived if self._is_short(one))
            if cause := next(own, self._causes.get(measure.name)):
                causes[measure.name] = cause
        rows = [point._asdict() | own for point, own in zip(self._points, cells, strict=True)]
        return Simulated(rows, self._events, self._seconds, sentences(causes))

    def _all_rounds(self) -> Rounds:
        scenario = self.scenario
        if self._is_fluid:  # it reads every statistic off the same observations
            yield from self._side_by_side(
                [_Part(scenario.starts, list(scenario.measures), self.settings)], False
            )
            return
        direct = [
            respelled(scenario.model, one) for one in scenario.measures if one.name not in self._derived
        ]
        planned = [_Part(scenario.starts, one, self._sharing(one)) for one in parts(scenario.model, direct)]
        for number in range(_ROUNDS):
            waiting = [
                one
                for some in self._derived.values()
                for one in some
                if self._is_short(one) and not one.obstacle
            ]
            requests = [
                one.requests(f"{place}, round {number}", self._precision(one))
                for place, one in enumerate(waiting)
            ]
            planned += self._parts_for(waiting, requests)
            yield from self._side_by_side(planned, reserve=len(waiting) > 0 and number == 0)
            for one, asked in zip(waiting, requests, strict=True):
                names = [request.measure.name for request in asked]
                one.absorb([row for name in names for row in self._rows.pop(name)])
                causes = [cause for name in names if (cause := self._causes.pop(name, None))]
                # A rough first round may fall short of a precision that the point does not need.
                one.obstacle = causes[-1] if causes and (number > 0 or math.isinf(one.high)) else None
            planned = []

    def _side_by_side(self, planned: list[_Part], reserve: bool) -> Rounds:
        """Run the parts. They share a stated budget, or with `reserve` half of it."""
        budget, simulations = self.settings.budget or self.scenario.budget, []
        share = budget and max((budget - self._events) // (len(planned) * (1 + reserve) or 1), 1)
        for starts, measures, settings in planned:
            part = self.scenario.model_copy(
                update={"starts": starts, "measures": tuple(measures), "budget": share}
            )
            own = with_ceiling(part), replace(settings, budget=settings.budget and share)
            simulations.append(FluidSimulation(*own) if self._is_fluid else Simulation(*own, budget))
        while tasks := [task for one in simulations for task in one.tasks()]:
            results = iter((yield tasks))
            for one in simulations:
                if count := len(one.tasks()):
                    one.absorb(list(islice(results, count)))
        for one in simulations:
            self._causes |= one.causes
            for row in one.result().rows:
                self._rows[row["measure"]].append({key: row[key] for key in _COLUMNS})

    def _sharing(self, measures: list[BaseMeasure]) -> Settings:
        """The settings with these measures' share of alpha."""
        points = sum(math.prod(self.scenario.shape(measure)) for measure in measures)
        return replace(self.settings, alpha=self.settings.alpha * (points / len(self._points)))

    def _parts_for(self, derived: list[Derived], requests: list[list[Request]]) -> list[_Part]:
        model, by_start = self.scenario.model, defaultdict(list)
        for one, asked in zip(derived, requests, strict=True):
            by_start[one.start] += [(one, request) for request in asked]
        planned = []
        for start, asked in by_start.items():
            precisions = {request.measure.name: request.precision for _, request in asked}
            share = self.settings.alpha / (
                len(self._points) * _ROUNDS * max(one.intervals_a_round for one, _ in asked)
            )
            spelled = [request.measure for _, request in asked]
            for measures in parts(model, spelled):
                alpha = min(share * sum(len(measure.xs) for measure in measures), _USUAL_ALPHA)
                shared = {field.name: getattr(self.settings, field.name) for field in fields(Settings)}
                settings = _Requested(**shared | {"alpha": alpha, "relative": True}, precisions=precisions)
                planned.append(_Part((start,) if start else (), measures, settings))
        return planned

    def _precision(self, point: Derived) -> Precision:
        """A relative tolerance is that of the measure's largest value for the point's start."""
        peers = [one.low for one in self._derived[point.measure.name] if one.start is point.start]
        tolerances = [self.settings.tolerance(self.scenario, point.measure, size) for size in (0.0, 1.0)]
        relative = tolerances[1] - tolerances[0]
        return Precision(
            tolerances[0] + relative * (point.low if self.settings.relative else max(peers)), relative
        )

    def _is_short(self, point: Derived) -> bool:
        return point.high - point.low > self._precision(point).absolute

    def _cause(self, point: Derived) -> str:
        lacking = f"{_ROUNDS} rounds of growing precision left the interval too wide; state a wider tolerance"
        return point.explain() or point.obstacle or lacking

    def _cells(self, point: Derived) -> Row:
        engine = self.settings.engine
        numbers = point.estimate, point.low, point.high, *point.usual
        cells = [engine if isinstance(engine, str) else getattr(engine, "name", "own")]
        cells += [*(float(one) if math.isfinite(one) else None for one in numbers), True, point.estimator]
        return dict(zip(_COLUMNS, cells, strict=True))
