"""The units of simulation that workers run: a scenario's pilot, and chunks of its experiments."""

import time
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ...scenarios import Scenario
from ...simulate.engines.choice import EngineChoice, nominal_speed
from ...simulate.engines.engine import Engine
from ...simulate.experiments.long_run import SEGMENTS, WARM_UP, LongRun, Observations
from ...simulate.experiments.preparation import engine_for
from ...simulate.experiments.readings import replications
from ...simulate.experiments.regeneration import Regeneration, find_regeneration
from ...simulate.experiments.replications import Replications
from ...simulate.kernels.memo import remembered
from ..digests import code_digest, digest
from .estimators import FEWEST_PATHS, RatioEstimator

Result = dict[str, Any]

LONG_RUN = -1
"""The number of the long-run experiment. Those of paths count from 0."""

RUNS = 128
PILOT_RUNS = RUNS // 2
SHORTEST_SEGMENT = 64
_PILOT_PATHS = 4096


def cache_key(engine: EngineChoice, *parts: object) -> str | None:
    """A cache key for `parts` and the simulator's code. A user's model has none: it may read anything."""
    if not isinstance(engine, str):
        return None
    return digest(code_digest("scenarios", "simulate", "compare"), engine, *parts)


def run_steps(runs: int, length: int) -> int:
    return runs * (WARM_UP + SEGMENTS) * length


@dataclass(frozen=True, kw_only=True)
class Task:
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
        return cache_key(self.engine, self.content, self.seed, self.events, *self._identity())

    @property
    def seconds(self) -> float:
        """A rough guess at its running time."""
        return self.events / nominal_speed(self.scenario.model, self.engine)

    def __call__(self) -> Result:
        began = time.perf_counter()
        return self._run(engine_for(self.scenario, self.engine)) | {"seconds": time.perf_counter() - began}

    def _stream(self, *place: int) -> np.random.Generator:
        words = np.frombuffer(bytes.fromhex(self.content), "<u4").tolist()
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(*words, *place)))

    def _identity(self) -> list[Any]:
        raise NotImplementedError

    def _run(self, engine: Engine) -> Result:
        raise NotImplementedError


@remembered
def long_run_of(scenario: Scenario) -> LongRun:
    return LongRun(scenario)


@remembered
def replications_of(scenario: Scenario, regeneration: Regeneration | None) -> list[Replications]:
    return replications(scenario, regeneration)


@dataclass(frozen=True, kw_only=True)
class Chunk(Task):
    """Some of an experiment's long runs, with segments of `size` steps, or `size` of its paths."""

    experiment: int
    look: int
    index: int
    size: int
    runs: range = range(0)
    regeneration: Regeneration | None = None

    def _identity(self) -> list[Any]:
        regeneration = self.regeneration and asdict(self.regeneration)
        return [
            self.experiment,
            self.look,
            self.index,
            self.size,
            self.runs.start,
            self.runs.stop,
            regeneration,
        ]

    def _run(self, engine: Engine) -> Result:
        rng = self._stream(self.look, self.experiment + 1, self.index)
        if self.experiment == LONG_RUN:
            observed = long_run_of(self.scenario).run(engine, self.runs, self.size, self.regeneration, rng)
            return _long_run_result(observed, self.size)
        experiment = replications_of(self.scenario, self.regeneration)[self.experiment]
        summary, events = experiment.run(engine, self.size, 4 * self.events + 1000, rng)
        return {"summary": None if summary is None else summary.tolist(), "events": events, "size": self.size}


@dataclass(frozen=True, kw_only=True)
class Pilot(Task):
    """Small runs that show how the model mixes and how much its observations vary. No interval uses them."""

    budget: int

    def _identity(self) -> list[Any]:
        return ["pilot", self.budget]

    def _run(self, engine: Engine) -> Result:
        rng, experiment = self._stream(0), long_run_of(self.scenario)
        long_run, regeneration, events = (
            self._mix(engine, experiment, rng) if experiment.ratio_of else (None, None, 0)
        )
        experiments = replications_of(self.scenario, regeneration)
        allowance = (self.budget - events) // (4 * len(experiments) or 1)
        paths = [self._sound(engine, one, allowance, rng) for one in experiments]
        events += sum(result["spent"] for result in paths)
        return {
            "long_run": long_run,
            "regeneration": regeneration and asdict(regeneration),
            "paths": paths,
            "events": events,
        }

    def _mix(
        self, engine: Engine, experiment: LongRun, rng: np.random.Generator
    ) -> tuple[Result | None, Regeneration | None, int]:
        """Lengthen segments until they are nearly independent, or a run of such segments is too dear."""
        longest = self.budget // run_steps(4 * PILOT_RUNS, 1)
        length, events = min(SHORTEST_SEGMENT, 2 * longest), 0
        if length == 0:
            return None, None, 0
        while True:
            scouting = min(run_steps(PILOT_RUNS // 4, length), 2**19) * bool(experiment.aged_ratio_of)
            regeneration = (
                find_regeneration(experiment.model, engine, experiment.starts[0], scouting, rng)
                if scouting
                else None
            )
            observed = experiment.run(engine, range(PILOT_RUNS), length, regeneration, rng)
            events += scouting + run_steps(PILOT_RUNS, length)
            ratios = RatioEstimator(experiment, observed, length)
            mixed = length >= SHORTEST_SEGMENT and ratios.mixed()
            longer = min(max(4 * length, int(1.5 * ratios.shortest_length())), longest)
            if mixed or longer < max(2 * length, ratios.shortest_length()):
                break
            length = longer
        if regeneration:
            rough_shares = np.zeros(max(experiment.aged_ratio_of) + 1)
            for point in experiment.aged_ratio_of:
                rough_shares[point] = ratios.values[experiment.ratio_of[point]]
            regeneration = replace(
                regeneration, mixing_time=length * ratios.step_time, rough_shares=tuple(rough_shares.tolist())
            )
        return _long_run_result(observed, length) | {"mixed": mixed}, regeneration if mixed else None, events

    def _sound(
        self, engine: Engine, experiment: Replications, allowance: int, rng: np.random.Generator
    ) -> Result:
        """Draw more and more paths, until there are enough to judge their spread and cost."""
        brief = nominal_speed(self.scenario.model, self.engine) / 20
        result: Result = {"summary": None, "events": 0, "size": 0}
        paths, spent = 16, 0
        while True:
            summary, events = experiment.run(engine, paths, max(allowance - spent, 0), rng)
            spent += events
            if summary is None:
                break
            result = {"summary": summary.tolist(), "events": events, "size": paths}
            enough = paths >= _PILOT_PATHS or (paths >= FEWEST_PATHS and 16 * events > brief)
            if enough or spent + 20 * events > allowance:
                break
            paths *= 16
        return result | {"spent": spent}


def _long_run_result(observed: Observations, length: int) -> Result:
    return {
        "numerators": observed.numerators.tolist(),
        "denominators": observed.denominators.tolist(),
        "size": length,
        "events": run_steps(len(observed.numerators), length),
    }
