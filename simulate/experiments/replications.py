"""Measures from a start, observed on many independent paths."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from ...scenarios import (
    Array,
    Deviation,
    FirstPassage,
    MeanLevel,
    Measure,
    Queue,
    Reward,
    Scenario,
    Start,
    StateMeasure,
    WaitingTime,
    WaitMeasure,
)
from ..engines.engine import LONGEST_PATH, PathTooLongError, Walker
from ..engines.mixing import slowest_time
from ..engines.trace import ANY, ARRIVAL, BEGUN, MARKED, STEP, Integers, Stop
from ..observers.path_readers import Duration, Probe, StateChances, StateMeans, Totals, Waits
from ..observers.state_functions import Table, Terms, constant_term, function_terms, measure_terms, reach
from .long_run import point_numbers, reward_lump, reward_terms
from .regeneration import Anchor

_BATCH = 2**15


class Until(NamedTuple):
    """When a path ends: past `horizon`, or after `hits` records of a kind. With `stages`, that is random."""

    horizon: float = -1.0
    hits: int = 0
    mask: int = 0
    level: int = ANY
    state: int = ANY
    phase: int = ANY
    drain: bool = False
    stages: int | None = None

    def draw(self, walker: Walker, paths: int, rng: np.random.Generator) -> Stop:
        horizon, hits = np.full(paths, self.horizon, float), np.full(paths, self.hits)
        if self.stages:
            mean = self.hits or int(self.horizon) + 1
            stages = min(self.stages, mean)
            markings = stages + rng.negative_binomial(stages, stages / mean, paths)
            horizon, hits = (horizon, markings) if self.hits else (markings - 1.0, hits)
        return Stop(
            horizon, hits, walker.hit(self.mask, self.level, state=self.state, phase=self.phase), self.drain
        )


@dataclass(frozen=True)
class Reading:
    """What one probe contributes to an experiment."""

    points: Integers
    """The place in `scenario.points()` of each column, or -1 for the length of a deviation's path."""
    probe: Callable[[Walker], Probe]
    checkpoints: tuple[float, ...]
    reach: Array | float
    """How far from the rest one more observation could plausibly lie, though none has; 0 if none can."""
    binary: bool = False
    lump: Array | float = 0.0
    """How much further for each step of the path, since rare losses come in bursts."""


@dataclass(frozen=True)
class Replications:
    """An experiment: independent paths from one start, each read by several probes."""

    start: Start
    until: Until
    readings: tuple[Reading, ...]

    @property
    def points(self) -> Integers:
        return np.concatenate([reading.points for reading in self.readings])

    def per_column(self, field: Literal["reach", "binary", "lump"]) -> Array:
        return np.concatenate(
            [np.broadcast_to(getattr(one, field), one.points.shape) for one in self.readings]
        )

    def run(
        self, walker: Walker, paths: int, most_events: int, rng: np.random.Generator
    ) -> tuple[Array | None, int]:
        """The moments of each column, and the events spent. There are no moments if the events ran out."""
        probes = [reading.probe(walker) for reading in self.readings]
        fixed = [np.array(reading.checkpoints, float)[:, None] for reading in self.readings]
        sampled = self.until.horizon >= 0 or self.until.drain
        longest, events = min(most_events + 1, LONGEST_PATH), 0
        for done in range(0, paths, _BATCH):
            stop = self.until.draw(walker, min(_BATCH, paths - done), rng)
            random = stop.hits.astype(float) if self.until.hits else stop.horizon
            try:
                for trace in walker.paths(self.start, stop, rng, sampled, longest):
                    if (events := events + max(trace.steps, trace.paths)) > most_events:
                        return None, events
                    for probe, checkpoints in zip(probes, fixed, strict=True):
                        probe.observe(
                            trace, random[None, : trace.paths] if self.until.stages else checkpoints
                        )
                    random = random[trace.paths :]
            except PathTooLongError:
                return None, events + longest
        return np.hstack([probe.summary() for probe in probes]), events


def replications(scenario: Scenario, anchor: Anchor | None) -> list[Replications]:
    """The experiments for all measures from starts. Measures whose paths end alike share their paths.

    Deviations to infinity need the `anchor` of a long run, and are left out without one.
    """
    groups: dict[tuple[int, Until], list[Reading]] = defaultdict(list)
    designer = _Designer(scenario, anchor)
    for measure, grid in zip(scenario.measures, point_numbers(scenario), strict=True):
        for index, start in enumerate(scenario.starts if measure.from_starts else ()):
            for until, reading in designer.readings(measure, start, grid[index]):
                groups[index, until].append(reading)
    return [
        Replications(scenario.starts[index], until, tuple(found)) for (index, until), found in groups.items()
    ]


class _Designer:
    def __init__(self, scenario: Scenario, anchor: Anchor | None) -> None:
        self.model, self.anchor, self.slowest = scenario.model, anchor, slowest_time(scenario.model)

    def readings(self, measure: Measure, start: Start, points: Integers) -> Iterator[tuple[Until, Reading]]:
        """`points` has the shape (ats, xs)."""
        ats = tuple(float(at) for at in measure.ats if at is not None)
        if isinstance(measure, StateMeasure | WaitMeasure):
            for part in [slice(k, k + 1) for k in range(len(ats))] if measure.stages else [slice(None)]:
                if isinstance(measure, StateMeasure):
                    yield self._states(measure, ats[part], points[part])
                else:
                    yield self._waits(measure, start, ats[part], points[part])
        elif isinstance(measure, Reward):
            terms, lumps = reward_terms(measure), (measure.per_arrival, measure.per_loss)
            times, lump = np.array(ats), reward_lump(self.model, measure)
            probe = partial(self._totals, [terms], len(ats), *lumps)
            yield (
                Until(max(ats)),
                Reading(points.ravel(), probe, ats, reach(terms) * times, lump=lump * (times > 0)),
            )
        elif isinstance(measure, Deviation):
            yield from self._deviations(measure, ats, points)
        elif isinstance(measure, FirstPassage):
            phase = ANY if measure.phase is None else measure.phase - 1
            for level, point in zip(measure.levels, points.T, strict=True):
                there = level == start.level and (phase == ANY or self._surely_in(start, phase))
                until = Until(hits=1, mask=BEGUN | STEP, level=level, phase=phase)
                yield until, Reading(point, lambda _: Duration(), (0,), 0.0 if there else self.slowest)

    def _surely_in(self, start: Start, phase: int) -> bool:
        vector = start.queue_phases(self.model)[0] if isinstance(self.model, Queue) else start.block_phase()
        return bool(vector[phase] == 1)

    def _table(self, columns: list[Terms], walker: Walker) -> Table:
        return Table(self.model, walker.phase_of, columns)

    def _totals(
        self, columns: list[Terms], checkpoints: int, per_arrival: float, per_loss: float, walker: Walker
    ) -> Probe:
        return Totals(self._table(columns, walker), checkpoints, per_arrival, per_loss)

    def _states(
        self, measure: StateMeasure, ats: tuple[float, ...], points: Integers
    ) -> tuple[Until, Reading]:
        columns, marked = measure_terms(self.model, measure), measure.markings is not None
        kind = StateChances if measure.probability else StateMeans
        until = Until(hits=int(max(ats)), mask=MARKED) if marked else Until(max(ats))
        known = [isinstance(measure, MeanLevel) and at == 0 for at in ats]
        extents = np.outer(np.logical_not(known), [reach(terms) for terms in columns]).ravel()

        def probe(walker: Walker) -> Probe:
            return kind(self._table(columns, walker), len(ats), marked)

        return until._replace(stages=measure.stages), Reading(
            points.ravel(), probe, ats, extents, measure.probability
        )

    def _waits(
        self, measure: WaitMeasure, start: Start, ats: tuple[float, ...], points: Integers
    ) -> tuple[Until, Reading]:
        queue, limits = self.model, measure.x if isinstance(measure, WaitingTime) else None
        assert isinstance(queue, Queue)
        assert isinstance(start.level, int)
        # A wait is surely 0 if the customer cannot find the servers all busy, or off.
        most_present = np.minimum(start.level + np.array(ats), queue.capacity or np.inf)
        if measure.stages:
            most_present = np.where(np.array(ats) > measure.stages, queue.capacity or np.inf, most_present)
        can_wait = (most_present > queue.servers) | (queue.n_policy > 1)
        extents = np.repeat(can_wait * self.slowest, points.shape[1])
        until = Until(hits=int(max(ats)), mask=ARRIVAL, drain=True, stages=measure.stages)
        return until, Reading(
            points.ravel(), lambda _: Waits(len(ats), limits), ats, extents, measure.probability
        )

    def _deviations(
        self, measure: Deviation, ats: tuple[float, ...], points: Integers
    ) -> Iterator[tuple[Until, Reading]]:
        columns = [function_terms(function) for function in measure.functions()]
        if ats:
            probe = partial(self._totals, columns, len(ats), 0.0, 0.0)
            yield Until(max(ats)), Reading(points.ravel(), probe, ats, np.repeat(ats, len(columns)))
        elif anchor := self.anchor:
            # Less the pilot's guess at π, the time at x hardly depends on the length of the path.
            offsets = [constant_term(-anchor.guesses[point]) for point in points.ravel()]
            centred = [[*terms, offset] for terms, offset in zip(columns, offsets, strict=True)]
            until = Until(hits=anchor.hits, mask=anchor.mask, level=anchor.level, state=anchor.state)
            yield (
                until,
                Reading(points.ravel(), partial(self._totals, centred, 1, 0.0, 0.0), (np.inf,), anchor.span),
            )
            yield until, Reading(np.array([-1]), lambda _: Duration(), (0,), 0.0)
