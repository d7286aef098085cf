"""What the rules that a run has not met could add to a moment or a busy period of a block model.

A *probe* is a path that begins where a rule does, in one of its phases, and ends back where runs usually are.
Every unseen visit to such a rule is taken to be as bad as the worst of many probes.
"""

from typing import Any, NamedTuple

import numpy as np

from ....scenarios import Feature, Scenario, Start, questions
from ...engines.choice import compiled_engine
from ...engines.engine import CompiledEngine
from ...engines.trace import BEGUN, STEP, PathTooLongError, Stop
from ...experiments.mixing import long_run_starts, rule_changes, spread_phases
from ...experiments.scope import SERIES_QUESTIONS
from ...experiments.statistics import summands
from ..experiment import RARITIES, Audit
from ..screening import screen_long_run, screen_paths

_PROBES, _FEWEST_PROBES = 1000, 30
_MOST_EVENTS = 2 * 10**7
"""For all the probes of one measure and start."""
_MOST_PLACES = 64
_GAUGING_EVENTS = 2**18


class _Worst(NamedTuple):
    time: float
    level: float
    place: str


class BlockAudit:
    """Audits the measures of one block model."""

    def __init__(self, scenario: Scenario, engine: CompiledEngine, rng: np.random.Generator) -> None:
        self._model: Any = scenario.model
        self._engine, self._rng, self.events = engine, rng, 0
        self._first = long_run_starts(scenario)[0]
        self._worst: dict[tuple[Any, ...], _Worst | None] = {}

    def of(self, measure: Any, start: Start | None, at: float | None, column: int) -> Audit:
        """The audit of one point: the measure's `column`-th x, in the long run or from `start`."""
        assert measure.question in SERIES_QUESTIONS
        summand, quantity = summands(self._model, measure)[column], measure.question.quantity
        order = summand.order if summand.limit is None else 0
        if start is not None and order == 0:  # a binomial interval allows for all that is unseen
            return Audit.of_effects(np.zeros((len(RARITIES), 1)), [""] * len(RARITIES))
        if (key := (start, at, measure.to)) not in self._worst:
            self._worst[key] = (
                self._probe_long_run() if start is None else self._probe_paths(start, at, measure.to)
            )
        time, level, place = self._worst[key] or _Worst(0.0, 0.0, "")
        if np.isinf(time):
            return Audit.unbounded(1, place)
        effect = (
            float(time if quantity != questions.LEVEL else max(level, summand.centre * (time > 0))) ** order
        )
        if start is None:
            effect *= self._event_rate * (
                time if quantity == questions.LEVEL else (time > 0) / self._cycle_rate
            )
        effects = effect * RARITIES[:, None]
        return Audit(effects, effects, [place] * len(RARITIES))

    def _probe_long_run(self) -> _Worst | None:
        time, cycles, visits = 0.0, 0, []
        for trace in self._engine.run(self._first, _GAUGING_EVENTS, self._rng, False):
            levels = trace.level[0, : trace.steps + 1]
            time, cycles = time + trace.clock[trace.steps], cycles + np.count_nonzero(np.diff(levels > 0)) / 2
            visits.append(int(np.median(levels)))
        self._event_rate, self._cycle_rate = _GAUGING_EVENTS / time, max(cycles, 1) / time
        passed, events = screen_long_run(self._engine, self._first, 0, self._rng)
        self.events += _GAUGING_EVENTS + events
        if passed:
            return None
        return self._probe(rule_changes(self._model), visits[-1], np.inf)

    def _probe_paths(self, start: Start, time: float | None, target: int | None) -> _Worst | None:
        assert isinstance(start.level, int)
        levels = [start.level, *rule_changes(self._model)]
        if target is not None:
            on_the_way = [level for level in levels if (level - target) * (start.level - target) > 0]
            if Feature.BANDED in self._model.features and start.level != target:  # it may jump past it
                on_the_way = [level for level in levels if level != target]
            return self._probe(on_the_way, target, np.inf) if on_the_way else None
        if not time or screen_paths(self._engine, start, time, 0, self._rng).passed:
            return None
        return self._probe(levels, -2, time)

    def _probe(self, levels: list[int], home: int, deadline: float) -> _Worst | None:
        model = self._model
        if model.signed:  # a path cannot begin just anywhere on an orbit
            return None if max(rule_changes(model)) <= 1 else _Worst(np.inf, 0, "the rules above level 1")
        places = [
            (level, phase) for level in sorted(set(levels)) for phase in spread_phases(model.phases(level))
        ]
        places = [
            places[k] for k in np.unique(np.linspace(0, len(places) - 1, _MOST_PLACES).round().astype(int))
        ]
        starts = [
            Start(name=f"probe {k}", level=level, phase=phase) for k, (level, phase) in enumerate(places)
        ]
        engine, found = compiled_engine(model, starts), []
        for start in starts:
            place = f"level {start.level} in phase {start.block_phase().argmax() + 1} and what follows it"
            found.append(
                _Worst(*self._worst_path(engine, start, home, deadline, _MOST_EVENTS // len(starts)), place)
            )
            if np.isinf(found[-1].time):
                break
        return max(found)._replace(level=max(one.level for one in found))

    def _worst_path(
        self, engine: CompiledEngine, start: Start, home: int, deadline: float, events: int
    ) -> tuple[float, float]:
        """The longest time and the highest level of the probes from one start."""
        hit = engine.hit(STEP | BEGUN * (start.level != home), home)
        stop = Stop(np.full(_PROBES, -1.0), np.ones(_PROBES, np.int64), hit, deadline=float(deadline))
        time, level, paths = 0.0, 0.0, 0
        try:
            for trace in engine.paths(start, stop, self._rng, True, events):
                time = max(time, min(trace.clock[trace.bounds[1:] - 1].max(), deadline))
                level = max(level, trace.level[0, : trace.bounds[-1]].max())
                paths, events, self.events = (
                    paths + trace.paths,
                    events - trace.steps,
                    self.events + trace.steps,
                )
                if events <= 0:
                    break
        except PathTooLongError:
            return np.inf, 0.0
        return (time, float(level)) if paths >= _FEWEST_PROBES else (np.inf, 0.0)
