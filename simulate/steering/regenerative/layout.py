"""From a scenario to the graph, the targets and the treatment of the tail of its regenerative experiment."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ....scenarios import Scenario, questions
from ...engines.tables.engine import TabulatedEngine
from ...experiments.mixing import long_run_starts
from ...experiments.ratios import StationaryRatios, point_numbers
from ...observers.state_cells import breakpoints
from ...observers.tallies import TIME
from ..state_graph import StateGraph, count_nodes, states_by_zone
from ..tail import Tail, find_tail
from .excursions import TailRule
from .strata import Delayed
from .targets import DeviationPoint, Passage, Stationary, Target
from .yields import counters_of, time_to_leave, yields_of

MOST_NODES = 60_000
LIGHT_TAIL = 16
"""So many decay lengths above all that is asked, the tail holds about 1e-7, and needs no control."""
OUT_OF_SIGHT = 60
"""What is asked further up than so many decay lengths has a chance of about 1e-26, and is left out."""
_HEADROOM = 64
"""Levels between all that is asked and a heavy tail, which keep ordinary traffic apart from rare bursts."""
_LONGEST_LIGHT_STAY, _LONGEST_HEAVY_STAY = 10**4, 10**9


def _passages(scenario: Scenario) -> list[tuple[Any, np.ndarray]]:
    measures = zip(scenario.measures, point_numbers(scenario), strict=True)
    return [(one, grid) for one, grid in measures if one.question == questions.MEAN_PASSAGE_TIME]


def _deviations(scenario: Scenario) -> list[tuple[Any, np.ndarray]]:
    measures = zip(scenario.measures, point_numbers(scenario), strict=True)
    return [(one, grid) for one, grid in measures if one.question == questions.LEVEL_DEVIATION]


def required_levels(scenario: Scenario) -> set[int]:
    """The levels at which passages and deviations begin, and passages end."""
    starts: list[Any] = list(scenario.starts) if _passages(scenario) or _deviations(scenario) else []
    return {start.level for start in starts} | {n for one, _ in _passages(scenario) for n in one.levels}


def candidate_tops(scenario: Scenario, engine: TabulatedEngine) -> list[tuple[int, bool]]:
    """The tops to try in turn, each with whether the tail above it is heavy. None may be small enough."""
    required = max(required_levels(scenario), default=0)
    tail = find_tail(scenario.model, engine, required)
    rise = max(1, int(engine.moves.cells["change"].max()))
    if tail is None:
        tops = [] if scenario.model.top is None else [(scenario.model.top, False)]
    else:
        lowest = max(tail.first, required) + max(1, -min(tail.jumps)) + rise
        if math.isinf(tail.decay_length):  # a passage upward is still finite
            return [(lowest, False)] * (count_nodes(engine, lowest) <= MOST_NODES)
        ratios = StationaryRatios(scenario)
        asked = [
            *breakpoints([ratio.terms for ratio in ratios.ratios]),
            _level_of_long_waits(engine, tail, ratios),
        ]
        in_sight = lowest + math.ceil(OUT_OF_SIGHT * tail.decay_length)
        base = max(lowest, *(level for level in asked[:-1] if level <= in_sight), min(asked[-1], in_sight))
        light = math.ceil(LIGHT_TAIL * tail.decay_length)
        # The potential of a heavy tail takes every stay there to begin just above the top.
        headroom = _headroom(scenario, tail) if light > _HEADROOM and rise == 1 else None
        tops = [(base + headroom, True)] if headroom and headroom < light else []
        tops.append((base + light, False))
    return [(top, heavy) for top, heavy in tops if count_nodes(engine, top) <= MOST_NODES]


def _headroom(scenario: Scenario, tail: Tail) -> int | None:
    """The levels to leave below a heavy tail, or None if the scenario's deviations rule one out."""
    if not (deviations := _deviations(scenario)):
        return _HEADROOM
    endless = all(measure.ats == (None,) for measure, _ in deviations)
    return max(_HEADROOM, tail.restart[0] + 1) if endless and tail.restart else None


def _level_of_long_waits(engine: TabulatedEngine, tail: Tail, ratios: StationaryRatios) -> int:
    """A level above which an arrival's wait is beyond every limit, but for a chance of about 1e-14."""
    if not ratios.wait_limits:
        return 0
    states = states_by_zone(engine)[engine.rules.cuts.index(tail.first)]
    falls = sum(-change * block.sum(axis=1) for change, block in tail.jumps.items() if change < 0)
    fastest = np.max(falls / engine.jumps.cells["mean_holding"][states << engine.jumps.shift])
    departures = fastest * max(ratios.wait_limits)
    return math.ceil(tail.first + departures + 8 * math.sqrt(departures) + 16)


class Layout:
    """All of the experiment that follows from the choice of a `top`."""

    def __init__(self, scenario: Scenario, engine: TabulatedEngine, top: int, heavy_tail: bool) -> None:
        self.scenario, self.heavy_tail = scenario, heavy_tail
        self.required_levels = required_levels(scenario)
        self.tail = find_tail(scenario.model, engine, max(self.required_levels, default=0))
        self.graph = StateGraph(engine, top, self.tail is not None)
        self.ratios = StationaryRatios(scenario)
        self.counters = counters_of(self.graph, len(self.ratios.wait_limits))
        self.yields = yields_of(self.graph, self.ratios, self.counters, self.tail if heavy_tail else None)
        self.delayed: list[Delayed] = []
        self.stationary = self._stationary() if self.ratios.ratios else None
        self.targets: list[Target] = [*filter(None, [self.stationary]), *self._passage_targets()]
        self.needed = np.any([target.nodes for target in self.targets], axis=0)
        """The nodes whose excursions matter to any target."""

    @property
    def tail_rule(self) -> TailRule:
        """What excursions do in the tail."""
        if self.tail is None or not self.heavy_tail:
            return TailRule(float(self.tail.end if self.tail else np.inf), False, _LONGEST_LIGHT_STAY, True)
        one_exit = self.counters.tagged - self.counters.exits == 1
        rule = TailRule(float(self.tail.end), one_exit, _LONGEST_HEAVY_STAY, False)
        if one_exit or self.tail.restart is None:
            return rule
        (height, configuration), top = self.tail.restart, self.graph.top
        state = int(self.graph.state[self.counters.tail + configuration])
        return rule._replace(
            restart_above=top + 2.0 * height, restart_level=top + height, restart_state=state
        )

    @property
    def sound(self) -> bool:
        """Whether the tail drifts down, or else no target depends on it."""
        drifts_down = self.tail is None or math.isfinite(self.tail.decay_length)
        return drifts_down or not self.needed[self.graph.in_tail].any()

    @cached_property
    def _initial(self) -> np.ndarray:
        return np.array([self.graph.initial(start) for start in self.scenario.starts])

    def _stationary(self) -> Stationary:
        ratio_of, deviations = dict(self.ratios.ratio_of), []
        for measure, grid in _deviations(self.scenario):
            for initial, by_time in zip(self._initial, grid, strict=True):
                for time, points in zip(measure.ats, by_time.tolist(), strict=True):
                    delayed = None if time is None else len(self.delayed)
                    self.delayed += [] if time is None else [Delayed(initial, time)]
                    deviations += [DeviationPoint(one, ratio_of.pop(one), initial, delayed) for one in points]
        graph = self.graph
        recurrent = graph.recurrent(graph.initial(long_run_starts(self.scenario)[0]) > 0)
        from_starts = graph.reachable(self._initial.sum(axis=0) > 0) if deviations else recurrent
        heavy = self.tail if self.heavy_tail and deviations else None
        leaving = heavy and time_to_leave(graph, self.counters, heavy)
        return Stationary(self.ratios, ratio_of, deviations, recurrent, from_starts, leaving)

    def _passage_targets(self) -> list[Passage]:
        graph, targets = self.graph, []
        for measure, grid in _passages(self.scenario):
            in_phase = measure.phase is None or graph.engine.phase_of[graph.state] == measure.phase - 1
            for level, points in zip(measure.levels, grid[:, 0].T, strict=True):
                before = graph.reachable(self._initial.sum(axis=0) > 0, (graph.level == level) & in_phase)
                targets.append(Passage(points, self._initial, before, len(self.ratios.ratios) + TIME))
        return targets
