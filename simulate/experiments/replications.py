"""Measures from a start, observed on many independent paths."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from ...scenarios import Array, Model, Start
from ..engines.engine import LONGEST_PATH, Engine
from ..engines.trace import ANY, BEGUN, STEP, PathTooLongError, Stop
from ..kernels import Integers
from ..observers import moments
from ..observers.path_readers import PathReader
from ..observers.state_cells import Terms
from .cohorts import Cohorts

_BATCH = 2**15
"""Paths whose stopping rules are drawn at once."""
TAPERED_MEAN = 1.5
_SMOOTHNESS = 4
"""Of an oscillation with n periods in the taper, about n to minus this power is left."""


class Until(NamedTuple):
    """When a path ends: past `horizon`, or after `hits` records of a kind."""

    horizon: float = -1.0
    hits: int = 0
    mask: int = 0
    level: int = ANY
    state: int = ANY
    phase: int = ANY
    drain: bool = False
    stages: int | None = None
    departed: bool = False
    deadline: float = np.inf
    grace: float = np.inf
    timed: bool = False
    """Whether more than the mean of a passage time is asked, so that its holding times must be drawn."""
    tapered: bool = False
    """Whether each path stretches the horizon by a factor from 1 to 2, whose mean is `TAPERED_MEAN`."""

    @property
    def is_random(self) -> bool:
        """Whether each path has a horizon or a number of hits of its own."""
        return bool(self.stages) or self.tapered

    def draw(self, engine: Engine, paths: int, discrete: bool, rng: np.random.Generator) -> Stop:
        """The stopping rule of so many paths."""
        horizon, hits = np.full(paths, self.horizon, float), np.full(paths, self.hits)
        if self.stages:
            mean = self.hits or int(self.horizon) + 1  # slot t is marking t + 1
            stages = min(self.stages, mean)
            markings = stages + rng.negative_binomial(stages, stages / mean, paths)
            horizon, hits = (horizon, markings) if self.hits else (markings - 1.0, hits)
        if self.tapered:
            horizon *= 1 + rng.beta(_SMOOTHNESS, _SMOOTHNESS, paths)
            horizon = horizon.round() if discrete else horizon
        hit = engine.hit(self.mask, self.level, state=self.state, phase=self.phase)
        return Stop(horizon, hits, hit, self.drain, 0, float(self.deadline), self.departed, float(self.grace))


PATH_LENGTH = -1
"""In place of a point: the column holds the length of a deviation's paths."""


@dataclass(frozen=True)
class Reading:
    """What one reader contributes to an experiment."""

    points: Integers
    """The place in `scenario.points()` of each column, or `PATH_LENGTH`."""
    reader: Callable[[Engine], PathReader]
    checkpoints: tuple[float, ...]
    max_unseen_effect: Array | float
    """How far from the rest one more observation could plausibly lie, though none has; 0 if none can."""
    binary: bool = False
    unseen_effect_per_step: Array | float = 0.0
    """How much further for each step of the path, since rare losses come in bursts."""
    reads_cohorts: bool = False
    """Whether its reader can look at a cohort, which is quicker than reading a trace."""
    state_functions: Sequence[Terms] = ()
    """The function in each column, if it reads nothing but the state at each checkpoint."""


@dataclass(frozen=True)
class Replications:
    """An experiment: independent paths from one start, each read by several readers."""

    model: Model
    start: Start
    until: Until
    readings: tuple[Reading, ...]

    @property
    def points(self) -> Integers:
        """The point of each column."""
        return np.concatenate([reading.points for reading in self.readings])

    def per_column(self, field: Literal["max_unseen_effect", "binary", "unseen_effect_per_step"]) -> Array:
        """That field of each column's reading."""
        return np.concatenate(
            [np.broadcast_to(getattr(one, field), one.points.shape) for one in self.readings]
        )

    def run(
        self, engine: Engine, paths: int, most_events: int, rng: np.random.Generator
    ) -> tuple[Array | None, int]:
        """The moments of each column, and the events spent. There are no moments if the events ran out."""
        readers = [reading.reader(engine) for reading in self.readings]
        longest, events = min(most_events + 1, LONGEST_PATH), 0
        observe = partial(self._observe_traces, engine, readers)
        if engine.has_cohorts and all(reading.reads_cohorts for reading in self.readings):
            checkpoints, random = [one.checkpoints for one in self.readings], self.until.is_random
            observe = Cohorts(self.model, engine, self.start, readers, checkpoints, random).observe
        for done in range(0, paths, _BATCH):
            try:
                stop = self.until.draw(engine, min(_BATCH, paths - done), self.model.discrete, rng)
                for steps in observe(stop, rng, longest):
                    if (events := events + steps) > most_events:
                        return None, most_events + 1
            except PathTooLongError:
                return None, events + longest
        return np.hstack([reader.summary() for reader in readers]), events

    def _observe_traces(
        self, engine: Engine, readers: list[PathReader], stop: Stop, rng: np.random.Generator, longest: int
    ) -> Iterator[int]:
        """Observe one path for each entry of `stop`, and yield the steps of each trace."""
        until, fixed = self.until, [np.array(one.checkpoints, float)[:, None] for one in self.readings]
        drawn = stop.hits.astype(float) if until.hits else stop.horizon
        sampled = until.horizon >= 0 or until.drain or until.timed
        for trace in engine.paths(self.start, stop, rng, sampled, longest):
            yield max(trace.steps, trace.paths)
            for reader, own in zip(readers, fixed, strict=True):
                checkpoints = drawn[None, : trace.paths] if until.is_random else own
                reader.observe(trace if reader.reads_detail else trace.bare(), checkpoints)
            drawn = drawn[trace.paths :]

    @property
    def can_be_streamed(self) -> bool:
        """Whether the paths are passages, of which only the length counts."""
        return self.until.mask == BEGUN | STEP and not self.until.timed

    def run_streamed(
        self, engine: Engine, paths: int, most_events: int, rng: np.random.Generator
    ) -> tuple[Array | None, int]:
        """As `run`, for passages of any length: each is drawn piece by piece, and none is kept."""
        hit = engine.hit(self.until.mask, self.until.level, phase=self.until.phase)
        times, events = np.zeros((len(self.points), paths)), 0
        for path in range(paths):
            for trace in engine.run(self.start, max(most_events - events, 0), rng, False):
                records = slice(trace.steps + 1)
                arrived = (trace.level[0, records] == hit.level) & hit.states[trace.state[records]]
                last = int(arrived.argmax()) if arrived.any() else trace.steps
                times[:, path] += trace.clock[last]
                events += trace.steps
                if arrived.any():
                    break
            else:
                return None, events
        summary = moments.no_observations(len(times))
        moments.observe(times, summary)
        return summary, events
