"""How each measure from a start is read off independent paths."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ...scenarios import (
    Deviation,
    Feature,
    FirstPassage,
    Question,
    Queue,
    Reward,
    Scenario,
    Start,
    StateMeasure,
    WaitMeasure,
    questions,
)
from ..engines.engine import Engine
from ..engines.events.traffic import rounding
from ..engines.trace import ANY, ARRIVAL, BEGUN, MARKED, STEP
from ..kernels import Integers
from ..observers.path_readers import Duration, PathReader, StateChances, StateMeans, Totals, Waits
from ..observers.series import SeriesReader, Summand
from ..observers.state_cells import CellTable, Terms, constant_term, largest_step, measure_terms
from .mixing import slowest_time
from .ratios import largest_lump_sum, point_numbers, reward_terms
from .regeneration import Ending
from .replications import PATH_LENGTH, Reading, Replications, Until
from .scope import SERIES_QUESTIONS, reads_series
from .statistics import is_certain, plausible_change, summands

Readings = Iterator[tuple[Until, Reading]]


def replications(scenario: Scenario, ending: Ending | None) -> list[Replications]:
    """The experiments for all measures from starts. Measures whose paths end alike share their paths.

    Deviations to infinity need an `ending`, and are left out without one.
    """
    groups: dict[tuple[int, Until], list[Reading]] = defaultdict(list)
    planner = _Planner(scenario, ending)
    for measure, grid in zip(scenario.measures, point_numbers(scenario), strict=True):
        for index, start in enumerate(scenario.starts if measure.from_starts else ()):
            plan = _Planner.series if reads_series(scenario, measure) else _READINGS[measure.question]
            for until, reading in plan(planner, measure, start, grid[index]):
                groups[index, until].append(reading)
    return [
        Replications(scenario.model, scenario.starts[index], until, tuple(found))
        for (index, until), found in groups.items()
    ]


def _checkpoints(measure: Any) -> tuple[float, ...]:
    return tuple(float(at) for at in measure.ats if at is not None)


def _sharing_paths(measure: Any, points: Integers) -> list[tuple[tuple[float, ...], Integers]]:
    """The checkpoints that can be read off the same paths, and their points. A random one needs its own."""
    ats, random = _checkpoints(measure), getattr(measure, "stages", None)
    return [((at,), points[k : k + 1]) for k, at in enumerate(ats)] if random else [(ats, points)]


class _Planner:
    """Each method takes a measure, a start, and its points in the shape (ats, xs)."""

    def __init__(self, scenario: Scenario, ending: Ending | None) -> None:
        self.model, self.starts, self.ending = scenario.model, scenario.starts, ending
        self.slowest, self.rounding = slowest_time(scenario.model), rounding(scenario.model)

    def states(self, measure: StateMeasure, start: Start, grid: Integers) -> Readings:
        columns, marked = measure_terms(self.model, measure), measure.markings is not None
        for ats, points in _sharing_paths(measure, grid):
            random = [measure.question != questions.MEAN_LEVEL or at > 0 for at in ats]
            ats = self._inclusive(ats)
            until = Until(hits=int(max(ats)), mask=MARKED) if marked else Until(max(ats))
            unseen = np.outer(random, [largest_step(terms) for terms in columns]).ravel()
            kind = StateChances if measure.probability else StateMeans
            reader = partial(self._reader, kind, columns, (len(ats), marked))
            reading = Reading(
                points.ravel(),
                reader,
                ats,
                unseen,
                measure.probability,
                reads_cohorts=True,
                state_functions=columns,
            )
            yield until._replace(stages=measure.stages), reading

    def waits(self, measure: WaitMeasure, start: Start, grid: Integers) -> Readings:
        queue = self.model
        assert isinstance(queue, Queue)
        assert isinstance(start.level, int)
        limits, room = measure.xs if measure.probability else None, queue.capacity or np.inf
        for ats, points in _sharing_paths(measure, grid):
            # A wait is surely 0 if the customer cannot find the servers all busy, or off.
            most_present = np.minimum(start.level + np.array(ats), room)
            if measure.stages:
                most_present = np.where(np.array(ats) > measure.stages, room, most_present)
            can_wait = (most_present > queue.servers) | (queue.n_policy > 1)
            unseen = np.repeat(can_wait * self.slowest, points.shape[1])
            until = Until(hits=int(max(ats)), mask=ARRIVAL, drain=True, stages=measure.stages)
            reader = partial(_wait_reader, len(ats), limits)
            yield until, Reading(points.ravel(), reader, ats, unseen, measure.probability, reads_cohorts=True)

    def reward(self, reward: Reward, start: Start, points: Integers) -> Readings:
        ats, terms = _checkpoints(reward), reward_terms(reward)
        reader = partial(self._reader, Totals, [terms], (len(ats), reward.per_arrival, reward.per_loss))
        unseen = largest_step(terms) * np.array(ats)
        per_step = largest_lump_sum(self.model, reward) * (np.array(ats) > 0)
        ats = self._inclusive(ats)
        reading = Reading(
            points.ravel(), reader, ats, unseen, unseen_effect_per_step=per_step, reads_cohorts=True
        )
        yield Until(max(ats)), reading

    def passage(self, measure: FirstPassage, start: Start, points: Integers) -> Readings:
        phase = ANY if measure.phase is None else measure.phase - 1
        for level, point in zip(measure.levels, points.T, strict=True):
            there = level == start.level and (phase == ANY or self._surely_in(start, phase))
            until = Until(hits=1, mask=BEGUN | STEP, level=level, phase=phase)
            unseen = 0.0 if there else self.slowest
            yield until, Reading(point, lambda _: Duration(), (0,), unseen, reads_cohorts=True)

    def deviation(self, measure: Deviation, start: Start, points: Integers) -> Readings:
        """The paths' part of it. The long run takes off the rest."""
        ats, columns = _checkpoints(measure), measure_terms(self.model, measure)
        if ats:
            reader = partial(self._reader, Totals, columns, (len(ats),))
            unseen = np.repeat(ats, len(columns))
            yield Until(max(ats)), Reading(points.ravel(), reader, ats, unseen, reads_cohorts=True)
        elif ending := self.ending:
            # Less the pilot's rough π, the time at x hardly depends on the length of the path.
            offsets = [constant_term(-ending.rough_shares[point]) for point in points.ravel()]
            centred = [[*terms, offset] for terms, offset in zip(columns, offsets, strict=True)]
            reader = partial(self._reader, Totals, centred, (1,))
            reading = Reading(points.ravel(), reader, (np.inf,), ending.mixing_time)
            if end := ending.regeneration:
                until = Until(hits=end.hits, mask=end.mask, level=end.level, state=end.state)
                yield until, reading
                yield until, Reading(np.array([PATH_LENGTH]), lambda _: Duration(), (0,), 0.0)
            else:
                yield Until(ending.horizons[self.starts.index(start)], tapered=True), reading

    def series(self, measure: Any, start: Start, grid: Integers) -> Readings:
        """Any statistic of a count at a time, of a customer's time, or of a passage time."""
        terms, stages = summands(self.model, measure), getattr(measure, "stages", None)
        quantity, changes = measure.question.quantity, [plausible_change(self.model, one) for one in terms]
        # A time need not be followed beyond the last x. It may never end, as under lcfs in overload.
        longest = max(np.inf if one.limit is None else one.limit for one in terms)
        for ats, points in _sharing_paths(measure, grid):
            random = [not is_certain(self.model, measure, start, at) for at in ats or (0,)]
            if quantity in questions.COUNTS:
                ats = self._inclusive(ats)
                until = Until(max(ats))
            elif quantity in questions.CUSTOMER_TIMES:
                until = Until(hits=int(max(ats)), mask=ARRIVAL, drain=True, departed=True, stages=stages)
                if Feature.PATIENCE not in self.model.features:  # or else its end tells if it was served
                    until = until._replace(grace=longest + self.rounding)
            else:
                ats = (0,)
                until = Until(hits=1, mask=BEGUN | STEP, level=measure.to, deadline=longest, timed=True)
            reader, unseen = partial(_series_reader, terms, len(ats)), np.outer(random, changes).ravel()
            binary = terms[0].limit is not None
            yield until, Reading(points.ravel(), reader, ats, unseen, binary)

    def _inclusive(self, times: tuple[float, ...]) -> tuple[float, ...]:
        """Late enough to take in the events that happen at just these times, however they were rounded."""
        return tuple(time + self.rounding for time in times)

    def _surely_in(self, start: Start, phase: int) -> bool:
        vector = start.block_phase()
        if isinstance(self.model, Queue):
            given = start.arrival_phase
            vector = self.model.arrival.initial(self.model.discrete) if given is None else given
        return bool(vector[phase] == 1)

    def _reader(
        self, kind: Any, columns: list[Terms], arguments: tuple[Any, ...], engine: Engine
    ) -> PathReader:
        return kind(CellTable(self.model, engine.phase_of, columns), *arguments)


def _wait_reader(checkpoints: int, limits: Any, _: Engine) -> PathReader:
    return Waits(checkpoints, limits)


def _series_reader(terms: list[Summand], checkpoints: int, _: Engine) -> PathReader:
    return SeriesReader(terms, checkpoints)


_READINGS: dict[Question | None, Callable[[_Planner, Any, Start, Integers], Readings]] = {
    **dict.fromkeys(questions.OF_THE_STATE, _Planner.states),
    **dict.fromkeys(questions.OF_THE_WAIT, _Planner.waits),
    questions.MEAN_REWARD: _Planner.reward,
    questions.MEAN_PASSAGE_TIME: _Planner.passage,
    questions.LEVEL_DEVIATION: _Planner.deviation,
}
FROM_START_QUESTIONS = frozenset(_READINGS) | SERIES_QUESTIONS
