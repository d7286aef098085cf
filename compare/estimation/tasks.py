"""The units of simulation that workers run. Here are those of plain runs: a pilot, and chunks."""

import time
from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ...scenarios import Scenario
from ...simulate.engines.choice import EngineChoice
from ...simulate.experiments.crowds import run_crowd
from ...simulate.experiments.long_run import SEGMENTS, WARM_UP, LongRun, Observations
from ...simulate.experiments.preparation import engine_for, speed_of
from ...simulate.experiments.readings import replications
from ...simulate.experiments.regeneration import Ending
from ...simulate.experiments.replications import Replications
from ...simulate.kernels.memo import remembered
from ..digests import code_digest, digest

Result = dict[str, Any]

LONG_RUN = -1
"""The number of the long-run experiment. Those of paths count from 0."""

RUNS = 128
"""The independent runs of a long-run experiment: enough to make Student's quantile nearly normal."""

_OVERRUN = 4
"""A chunk of paths fails that takes so many times the events planned, and `_SPARE_EVENTS` more."""
_SPARE_EVENTS = 1000


def cache_key(engine: EngineChoice, *parts: object) -> str | None:
    """A cache key for `parts` and the simulator's code. A user's model has none: it may read anything."""
    if not isinstance(engine, str):
        return None
    return digest(code_digest("scenarios", "simulate", "compare"), engine, *parts)


def run_steps(runs: int, length: int) -> int:
    """The events of so many long runs, with segments of `length` steps."""
    return runs * (WARM_UP + SEGMENTS) * length


@remembered
def long_run_of(scenario: Scenario) -> LongRun:
    """The scenario's long-run experiment."""
    return LongRun(scenario)


@remembered
def replications_of(scenario: Scenario, ending: Ending | None) -> list[Replications]:
    """The scenario's experiments of paths."""
    return replications(scenario, ending)


@dataclass(frozen=True, kw_only=True)
class Task(ABC):
    """Work whose result, plain JSON data, depends on its fields alone."""

    scenario: Scenario = field(repr=False)
    content: str
    """The scenario's content hash."""
    engine: EngineChoice
    seed: int
    events: int
    """What it is expected to spend."""

    @property
    def key(self) -> str | None:
        """A digest of all that decides the result, or None if it must not be cached."""
        identity = type(self).__name__, self.events, *self._identity()
        return cache_key(self.engine, self.content, self.seed, *identity)

    @property
    def seconds(self) -> float:
        """A rough guess at its running time."""
        return self.events / speed_of(self.scenario, self.engine)

    def __call__(self) -> Result:
        began = time.perf_counter()
        return self._run() | {"seconds": time.perf_counter() - began}

    def _stream(self, *place: int) -> np.random.Generator:
        words = np.frombuffer(bytes.fromhex(self.content), "<u4").tolist()
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(*words, *place)))

    @abstractmethod
    def _identity(self) -> list[Any]:
        """The subclass's own fields, as plain data."""

    @abstractmethod
    def _run(self) -> Result:
        """The result, with the `events` that were spent."""


@dataclass(frozen=True, kw_only=True)
class Chunk(Task):
    """Some of an experiment's long runs, with segments of `size` steps, or `size` of its paths."""

    experiment: int
    look: int
    index: int
    size: int
    runs: range = range(0)
    ending: Ending | None = None
    streamed: bool = False
    crowded: bool = False

    def _identity(self) -> list[Any]:
        place = self.experiment, self.look, self.index, self.size, self.runs.start, self.runs.stop
        return [*place, self.ending and asdict(self.ending), self.streamed, self.crowded]

    def _run(self) -> Result:
        engine = engine_for(self.scenario, self.engine)
        rng = self._stream(self.look, self.experiment + 1, self.index)
        if self.experiment == LONG_RUN:
            regeneration = self.ending and self.ending.regeneration
            observed = long_run_of(self.scenario).run(engine, self.runs, self.size, regeneration, rng)
            return long_run_result(observed, self.size)
        experiment = replications_of(self.scenario, self.ending)[self.experiment]
        if self.crowded:
            summary, events = run_crowd(experiment, engine, self.size, rng)
        else:
            draw = experiment.run_streamed if self.streamed else experiment.run
            summary, events = draw(engine, self.size, _OVERRUN * self.events + _SPARE_EVENTS, rng)
        return {"summary": None if summary is None else summary.tolist(), "events": events, "size": self.size}


def long_run_result(observed: Observations, length: int) -> Result:
    """Long runs with segments of `length` steps, as plain data."""
    return {
        "numerators": observed.numerators.tolist(),
        "denominators": observed.denominators.tolist(),
        "surprises": observed.surprises.tolist(),
        "size": length,
        "events": run_steps(len(observed.numerators), length),
    }
