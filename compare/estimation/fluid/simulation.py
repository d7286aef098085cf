"""Simulate a fluid queue until its intervals are narrow enough, in looks as for any other model."""

import math
from bisect import bisect_left
from dataclasses import dataclass, field
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from ....scenarios import Fluid, Scenario
from ....simulate.fluid.sampling import CLUSTER, NOMINAL_SPEED
from ....simulate.kernels.memo import remembered
from ...rows import ESTIMATOR_COLUMNS, SIMULATION_COLUMNS
from ...settings import Settings
from ..evidence import ALPHA_SHARES, PLAIN
from ..rounds import InRounds, Rounds, Simulated
from ..shortfalls import sentences
from ..tasks import Result, Task
from .readings import Interval, Readings, Sums

_BUDGET_SECONDS, _CHUNK_SECONDS, _TOKEN_SECONDS = 200, 1, 1
"""Nominal. A run that cannot meet its tolerance within the budget takes only a token time."""
_FIRST_CLUSTERS, _PILOT_CLUSTERS, _GROWTH = 4, 4000, 32
_BATCH, _MOST_CHUNKS = 2**14, 64
_AIM = 0.85
"""The share of the tolerance that a run is sized for."""
_OVERRUN = 4
_GROWTHS = 2.0 ** np.arange(0, 40, 0.25)

Place = tuple[int | None, float | None]
"""The number of a start and a time after it, or neither for the long run."""


@remembered
def _readings(scenario: Scenario, place: Place) -> Readings:
    assert isinstance(scenario.model, Fluid)
    start, time = place
    measures = [measure for measure in scenario.measures if time in measure.ats]
    return Readings(scenario.model, measures, None if start is None else scenario.starts[start], time)


@dataclass(frozen=True, kw_only=True)
class _Clusters(Task):
    """Some independent clusters of observations at one place."""

    place: Place
    stream: tuple[int, ...]
    clusters: int
    spacing: float
    centre: float
    most_events: int

    def _identity(self) -> list[Any]:
        return [self.place, self.stream, self.clusters, self.spacing, self.centre, self.most_events]

    def _run(self) -> Result:
        readings, rng = _readings(self.scenario, self.place), self._stream(*self.stream)
        parts, events, back = [], 0, 0.0
        for done in range(0, self.clusters, _BATCH):
            size = min(_BATCH, self.clusters - done)
            if not (sample := readings.sampler.draw(size, self.spacing, self.most_events - events, rng)):
                return {"sums": None, "events": self.most_events}
            parts = [reduce(Sums.plus, parts, readings.sums(sample, self.centre))]
            events, back = events + sample.steps, sample.time_back
        return {"sums": [np.asarray(one).tolist() for one in parts[0]], "events": events, "time back": back}


@dataclass
class _Experiment:
    """The latest run at one place. Pilots are look 0, and give no interval."""

    readings: Readings
    points: list[tuple[int, Any, Any]] = field(default_factory=list)
    """The number, measure and x of each."""
    sums: Sums | None = None
    centre: float = 0.0
    spacing: float = 0.0
    cost: float = 1.0
    look: int = 0
    cause: str = ""

    def intervals(self, alpha: float, growth: float = 1.0) -> list[Interval]:
        assert self.sums
        sums = self.sums.grown(growth)
        return [self.readings.interval(measure, x, sums, self.centre, alpha) for _, measure, x in self.points]


class FluidSimulation(InRounds):
    """As `Simulation`, for any measures of a fluid queue."""

    def __init__(self, scenario: Scenario, settings: Settings) -> None:
        self.scenario, self.settings, self._points = scenario, settings, scenario.points()
        self.budget = int(settings.budget or scenario.budget or _BUDGET_SECONDS * NOMINAL_SPEED)
        self._experiments: dict[Place, _Experiment] = {}
        numbers = iter(range(len(self._points)))
        for measure in scenario.measures:
            starts = range(len(scenario.starts)) if measure.from_starts else [None]
            for start, time, x in product(starts, measure.ats, measure.xs):
                if (start, time) not in self._experiments:
                    self._experiments[start, time] = _Experiment(_readings(scenario, (start, time)))
                self._experiments[start, time].points.append((next(numbers), measure, x))
        self._round = 0
        super().__init__(self._all_rounds())

    @property
    def causes(self) -> dict[str, str]:
        """Why each measure falls short that does, by its name."""
        tolerances, found = self._tolerances(), {}
        for one in self._experiments.values():
            intervals = (
                one.intervals(self._alpha(one.look)) if one.look else [(0, 0, math.inf)] * len(one.points)
            )
            for (number, measure, _), (_, low, high) in zip(one.points, intervals, strict=True):
                if high - low > tolerances[number]:
                    found[measure.name] = one.cause or "the intervals are too wide; state a wider tolerance"
        return found

    def result(self) -> Simulated:
        """The rows and notes, once the simulation is over."""
        cells: dict[int, list[Any]] = {}
        for one in self._experiments.values():
            found = usual = [(math.nan,) * 3] * len(one.points)
            if one.look:
                found, usual = (
                    one.intervals(a) for a in (self._alpha(one.look), max(0.05, self.settings.alpha))
                )
            for (number, measure, _), (value, low, high), rough in zip(one.points, found, usual, strict=True):
                numbers = [
                    float(each) if math.isfinite(each) else None for each in (value, low, high, *rough[1:])
                ]
                resolved = not measure.probability or high < 2 * low or high == 0
                cells[number] = ["compiled", *numbers, bool(resolved), PLAIN]
        columns = SIMULATION_COLUMNS + ESTIMATOR_COLUMNS
        rows = [
            one._asdict() | dict(zip(columns, cells[n], strict=True)) for n, one in enumerate(self._points)
        ]
        return Simulated(rows, self._events, self._seconds, sentences(self.causes))

    def _all_rounds(self) -> Rounds:
        sizes = dict.fromkeys(self._experiments, _FIRST_CLUSTERS)
        while sizes:
            yield from self._run(sizes, look=0)
            grown = {place: size * _GROWTH for place, size in sizes.items() if size < _PILOT_CLUSTERS}
            sizes = {
                place: size
                for place, size in grown.items()
                if self._experiments[place].sums and size * self._experiments[place].cost < self._share() / 4
            }
        for look in range(1, len(ALPHA_SHARES) + 1):
            tolerances = self._tolerances()
            wanted = {place: self._size(one, look, tolerances) for place, one in self._experiments.items()}
            if sizes := {place: size for place, size in wanted.items() if size}:
                yield from self._run(sizes, look)

    def _run(self, sizes: dict[Place, int], look: int) -> Rounds:
        self._round += 1
        common = {"scenario": self.scenario, "content": self.scenario.content_hash(), "engine": "compiled"}
        tasks: list[Any] = []
        centres = {}
        for number, (place, size) in enumerate(sizes.items()):
            one = self._experiments[place]
            centres[place] = float(one.sums.columns[0, 0] / one.sums.clusters) if one.sums else 0.0
            chunks = int(
                np.clip(size * one.cost / (_CHUNK_SECONDS * NOMINAL_SPEED), 1, min(_MOST_CHUNKS, size))
            )
            for chunk, clusters in enumerate(np.diff(np.arange(chunks + 1) * size // chunks).tolist()):
                events = math.ceil(clusters * one.cost)
                most = _OVERRUN * events + _BATCH if look else self._share() // 4
                own = {
                    "clusters": clusters,
                    "spacing": one.spacing,
                    "centre": centres[place],
                    "most_events": most,
                }
                stream = self._round, number, chunk
                tasks.append(
                    _Clusters(
                        **common, seed=self.settings.seed, events=events, place=place, stream=stream, **own
                    )
                )
        results = yield tasks
        for place, size in sizes.items():
            one = self._experiments[place]
            own = [r for r, task in zip(results, tasks, strict=True) if task.place == place]
            if any(result["sums"] is None for result in own):
                one.cause = self._too_slow(one, "more events for each path")
                continue
            parts = (
                Sums(count, np.array(columns), np.array(below))
                for count, columns, below in (r["sums"] for r in own)
            )
            one.sums, one.centre, one.look = reduce(Sums.plus, parts), centres[place], look
            # The path forward costs as much as that into the past, once it has its spacing.
            doubles = own[0]["time back"] and not one.spacing
            one.cost = sum(result["events"] for result in own) / size * (2 if doubles else 1)
            one.spacing = one.spacing if look else own[0]["time back"] / CLUSTER

    def _size(self, one: _Experiment, look: int, tolerances: Any) -> int:
        """The clusters of the next look, or 0 if none is to be made."""
        if one.sums is None or (one.look and one.cause):
            return 0
        allowed = tolerances[[number for number, _, _ in one.points]]

        def meets(growth: float, alpha: float, share: float) -> bool:
            return all(
                high - low <= share * most
                for (_, low, high), most in zip(one.intervals(alpha, growth), allowed, strict=True)
            )

        if one.look and meets(1, self._alpha(one.look), 1):
            return 0
        place = bisect_left(_GROWTHS, True, key=lambda growth: meets(growth, self._alpha(look), _AIM))
        size = one.sums.clusters * _GROWTHS[place] if place < len(_GROWTHS) else math.inf
        if size * one.cost <= self._share():
            return math.ceil(size)
        one.cause = self._too_slow(one, f"about {size * one.cost:.0e} events")
        if size == math.inf:
            one.cause = (
                "no run can meet so tight a tolerance; if the value is near 0, give the measure an atol"
            )
        token = int(min(_TOKEN_SECONDS * NOMINAL_SPEED, self._share()) / one.cost)
        return 0 if one.look or token < _FIRST_CLUSTERS else token

    def _too_slow(self, one: _Experiment, need: str) -> str:
        return (
            f"a heavy load or a rare phase may take the level up to {one.readings.highest:.3g}, and to "
            f"allow for that takes {need}, beyond the budget of {self.budget:,} events; "
            "raise the budget or the tolerance"
        )

    def _share(self) -> int:
        return max(self.budget - self._events, 0) // len(self._experiments)

    def _alpha(self, look: int) -> float:
        return self.settings.alpha / len(self._points) * ALPHA_SHARES[max(look, 1) - 1]

    def _tolerances(self) -> Any:
        """Each point's, by the latest estimates."""
        values, tolerances, first = np.zeros(len(self._points)), [], 0
        for one in self._experiments.values():
            if one.sums:
                values[[number for number, _, _ in one.points]] = [found[0] for found in one.intervals(0.5)]
        for measure in self.scenario.measures:
            starts, *rest = self.scenario.shape(measure)
            own = values[first : (first := first + starts * math.prod(rest))].reshape(starts, -1)
            sizes = own if self.settings.relative else own.max(axis=1, keepdims=True)
            tolerances.append(
                np.broadcast_to(self.settings.tolerance(self.scenario, measure, sizes), own.shape).ravel()
            )
        return np.concatenate(tolerances)
