"""Where no solver answers, hold the compiled engine against a short run of a SimPy model.

Both make the same short experiment many times, so neither needs to reach the long run. If they simulate the
same model, their results have the same distribution, and a rank test needs to know nothing else of it. That
finds a gross fault in anything. The event engine and its own twin must also make the same path from the same
draws, which finds the finest fault in the rules of a queue.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from ....scenarios import (
    AbandonmentProbability,
    Array,
    BaseMeasure,
    Distribution,
    Moment,
    Queue,
    Scenario,
    Throughput,
    questions,
)
from ....simulate.engines.engine import Engine
from ....simulate.engines.trace import STEP, Trace
from ....simulate.experiments.long_run import LongRun
from ....simulate.experiments.preparation import engine_for
from ....simulate.experiments.readings import replications
from ....simulate.experiments.replay import difference_in_replay
from ....simulate.experiments.scope import needs_event_engine
from ....simulate.observers.moments import COUNT, MEAN
from ...rows import Row, point_label
from ...settings import Settings
from ..tasks import Result, Task
from .spelling import parts, respelled

_TWIN_REPLICATES, _COMPILED_REPLICATES = 30, 200
_STEPS = 2000
"""Of one replicate. SimPy then takes a few seconds."""
_MOST_PATHS, _GAUGING = 40, 10
_LONGEST_PATH = 20 * _STEPS
_LONGEST_RUN = 1000 * _STEPS
"""It is cut at the horizon long before, even if a model logs every slot."""
_DIGITS = 7
"""Results that agree to so many are ties, as those of a model without chance should be."""
_OF_CUSTOMERS = questions.CUSTOMER_TIMES | {questions.ABANDONMENT, questions.DEPARTURES}

Replicate = Callable[[Engine], Array]
"""The result of one short experiment, at each of some points."""


@dataclass(frozen=True, kw_only=True)
class TwinCheck(Task):
    """For each point of a part: how far apart the engines are, in standard deviations of the rank sum."""

    def _identity(self) -> list[Any]:
        return []

    def _run(self) -> Result:
        compiled, twin = (engine_for(self.scenario, choice) for choice in ("compiled", self.engine))
        rng, found = self._stream(0), []
        for labels, replicate in _experiments(self.scenario, compiled, rng):
            ours = np.array([replicate(compiled) for _ in range(_COMPILED_REPLICATES)])
            theirs = np.array([replicate(twin) for _ in range(_TWIN_REPLICATES)])
            found += [
                [label, *_compared(*columns)]
                for label, *columns in zip(labels, ours.T, theirs.T, strict=True)
            ]
        replayed = self.engine == "simpy" and needs_event_engine(self.scenario)
        difference = difference_in_replay(self.scenario, rng) if replayed else None
        return {"comparisons": found, "replay": difference, "events": 0}


def twin_checks(scenario: Scenario, unanswered: list[Row], settings: Settings) -> list[TwinCheck]:
    """The checks of the measures that have these simulated rows. A user's own model stands for the twin."""
    model, measures = scenario.model, []
    for measure in scenario.measures:
        if estimates := [row["estimate"] or 0.0 for row in unanswered if row["measure"] == measure.name]:
            measures.append(respelled(model, _as_means(measure, estimates)))
    engine, checks = "simpy" if settings.engine == "compiled" else settings.engine, []
    for some in parts(model, measures):
        part = scenario.model_copy(update={"measures": tuple(some)})
        part = part.model_copy(update={"measures": (*some, *_companions(part))})
        common: dict[str, Any] = {"content": part.content_hash(), "seed": settings.seed}
        checks.append(TwinCheck(scenario=part, engine=engine, events=_TWIN_REPLICATES * _STEPS, **common))
    return checks


def mismatch(results: list[Result], alpha: float) -> str | None:
    """The plainest difference between the engines, in words, or None if they match."""
    if difference := next(filter(None, (result["replay"] for result in results)), None):
        return difference
    comparisons = [one for result in results for one in result["comparisons"]]
    label, score, ours, theirs = max(comparisons, key=lambda one: one[1])
    if score <= -special.ndtri(alpha / (2 * len(comparisons))):
        return None
    return f"in short runs, {label} is {theirs:.4g} in SimPy and {ours:.4g} in the compiled engine"


def _companions(part: Scenario) -> list[BaseMeasure]:
    """The counts of who is served, where that matters: a time among the wrong customers may be close."""
    quantities = {one.question.quantity for one in part.measures if one.question}
    if not (quantities & _OF_CUSTOMERS and needs_event_engine(part)):
        return []
    assert isinstance(part.model, Queue)
    kinds = {"the throughput": Throughput} | (
        {"the share who abandon": AbandonmentProbability} if part.model.patience else {}
    )
    return [kind(name=name, customer_class=part.measures[0].customer_class) for name, kind in kinds.items()]


def _as_means(measure: Any, estimates: list[float]) -> BaseMeasure:
    """A variance is checked by two moments, and a quantile by the distribution function at its estimate."""
    stand_ins: dict[Any, tuple[Any, dict[str, Any]]] = {
        questions.VARIANCE: (Moment, {"orders": (1, 2)}),
        questions.QUANTILE: (Distribution, {"x": tuple(sorted(set(estimates)))}),
    }
    if measure.question.statistic not in stand_ins:
        return measure
    kind, keys = stand_ins[measure.question.statistic]
    shared = {key: getattr(measure, key) for key in kind.model_fields if key != "kind" and key not in keys}
    return kind.model_construct(**shared, **keys)


def _experiments(
    scenario: Scenario, compiled: Engine, rng: np.random.Generator
) -> Iterator[tuple[list[str], Replicate]]:
    """A short run, which has the level whatever is asked, and then the paths that SimPy can afford."""
    labels, long_run = [point_label(point._asdict()) for point in scenario.points()], LongRun(scenario)
    clocks = [
        trace.clock[trace.steps] for trace in compiled.run(long_run.starts[0], _GAUGING * _STEPS, rng, True)
    ]
    horizon = sum(clocks) / _GAUGING * (1 + 1 / (math.pi * _STEPS))  # at no instant where events coincide
    ratios, whole = [*long_run.ratio_of.values(), long_run.mean_level], np.array([0, 2**40])

    def short_run(engine: Engine) -> Array:
        start = long_run.starts[rng.integers(len(long_run.starts))]
        traces = _until(horizon, engine.run(start, _LONGEST_RUN, rng, True))
        sums = long_run.observe(engine, long_run.cell_table(engine), traces, whole)
        counts = sums.denominators[0, long_run.denominators()]
        return (sums.numerators[0] / np.where(counts > 0, counts, np.nan))[ratios]

    yield [*(labels[point] for point in long_run.ratio_of), "the mean level"], short_run

    # SimPy follows each customer to the end, so here the compiled engine must too.
    experiments = replications(scenario, None)
    experiments = [replace(one, until=one.until._replace(grace=np.inf)) for one in experiments]
    for experiment in experiments:
        summary, events = experiment.run(compiled, _MOST_PATHS, _MOST_PATHS * _STEPS, rng)
        if summary is None:
            continue
        paths = int(np.clip(_MOST_PATHS * _STEPS // (events * len(experiments)), 1, _MOST_PATHS))

        def some_paths(engine: Engine, experiment: Any = experiment, paths: int = paths) -> Array:
            summary, _ = experiment.run(engine, paths, _LONGEST_PATH, rng)
            if summary is None:
                return np.full(len(experiment.points), np.nan)
            return np.where(summary[COUNT] > 0, summary[MEAN], np.nan)

        yield [labels[point] for point in experiment.points], some_paths


def _until(horizon: float, traces: Iterable[Trace]) -> Iterator[Trace]:
    """The pieces of a run up to a time. The first record past it is turned into one at it, with no event."""
    for trace in traces:
        last = int(np.searchsorted(trace.clock[: trace.steps + 1], horizon, "right"))
        if last > trace.steps:
            horizon -= trace.clock[trace.steps]
            yield trace
            continue
        trace.clock[last], trace.event[last], trace.bounds[1] = horizon, STEP, last + 1
        trace.level[:, last] = trace.level[:, last - 1]
        if detail := trace.detail:
            detail.busy[last] = detail.busy[last - 1]
            trace = trace._replace(
                detail=detail._replace(visits=detail.visits[detail.visits["record"] < last])
            )
        yield trace
        return


def _compared(ours: Array, theirs: Array) -> tuple[float, float, float]:
    """The size of Mann and Whitney's statistic, and the two means. Ties only make the test more cautious."""
    ours, theirs = ours[~np.isnan(ours)], theirs[~np.isnan(theirs)]
    if not (len(ours) and len(theirs)):
        return 0.0, 0.0, 0.0
    gaps = theirs[:, None] - ours
    signs = np.sign(gaps) * (np.abs(gaps) > 10.0**-_DIGITS * np.abs(ours).max())
    spread = math.sqrt(signs.size * (len(ours) + len(theirs) + 1) / 3)
    return float(abs(signs.sum()) / spread), float(ours.mean()), float(theirs.mean())
