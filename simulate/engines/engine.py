"""The contract between an engine and the experiments."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...scenarios import Array, QbdlabError, Serves, Start
from ..kernels import Integers
from .tables.cohort import Cohort
from .trace import ANY, STEP, Hit, PathTooLongError, Stop, Trace

BUFFER = 2**14
"""Records at a time: few enough to stay in the processor's cache, and to let Ctrl-C through."""

LONGEST_PATH = 2**23
"""The records that one path may take in memory. Longer passages are streamed."""


class Engine(ABC):
    """Draws the paths of one model. It knows nothing of measures.

    Without `sampled`, an engine may log the mean of each holding time in place of a draw. That is cheaper,
    and leaves time averages and mean passage times unbiased.
    """

    serves: ClassVar[Serves]
    """The model features that it handles. The questions are the experiments' to declare."""
    phase_of: Integers = np.zeros(1, np.int64)
    """For each `state` of a trace, the phase that measures see, from 0."""
    dimensions: int = 1
    markovian: bool = False
    """Whether a record's level and state decide the law of all that follows."""
    has_cohorts: bool = False
    controls: int = 0
    """How many sums of `surprises` the pieces of its runs hold."""

    @abstractmethod
    def paths(
        self, start: Start, stop: Stop, rng: np.random.Generator, sampled: bool, longest: int
    ) -> Iterator[Trace]:
        """Independent paths, one for each entry of `stop`, some at a time.

        Each trace is valid until the next is drawn. A path of over `longest` records raises
        `PathTooLongError`: dropping it would favour short paths.
        """

    def cohort(self, start: Start, paths: int, longest: int, rng: np.random.Generator) -> Cohort:
        """So many independent paths at time 0. One of over `longest` steps raises as in `paths`."""
        raise NotImplementedError

    @abstractmethod
    def run(self, start: Start, steps: int, rng: np.random.Generator, sampled: bool) -> Iterator[Trace]:
        """One path of `steps` steps, in pieces. Each begins where the last ended, with its clock at 0."""

    def check(self, start: Start) -> None:  # noqa: B027
        """Raise `InputError` for a fault that shows from `start` without a run."""

    def hit(self, mask: int, level: int = ANY, *, state: int = ANY, phase: int = ANY) -> Hit:
        """The kind of record with these properties."""
        states = (phase == ANY) | (self.phase_of == phase)
        return Hit(mask, level, states & ((state == ANY) | (np.arange(len(states)) == state)))


Fill = Callable[[Stop, Trace, bool], int]
"""Writes as many whole paths as fit, and returns their number. With True, goes on from the last path's end.

A path that does not fit leaves the random stream where that path began, so it is drawn again unchanged.
"""


class JumpTables(NamedTuple):
    """The rules of a Markov engine."""

    weights: list[list[float]]
    """For each table, the rate of each jump, or its probability in a slot."""
    table_of: Callable[[Trace], np.ndarray]
    """The table that holds at each record."""


class CompiledEngine(Engine):
    """An engine whose kernel fills a buffer. It also moves particles, and so can be steered."""

    nominal_speed: ClassVar[float]
    """Roughly the events a second. It sizes chunks and the default budget, so it is fixed, not measured."""

    @abstractmethod
    def launch(self, start: Start, rng: np.random.Generator, sampled: bool) -> Fill:
        """The kernel, bound to a start and a random stream."""

    @property
    @abstractmethod
    def dynamics(self) -> Any:
        """The named tuple for which this engine implements `schedule` and `fire`."""

    @abstractmethod
    def particles(self, start: Start) -> Array:
        """One particle for each state that `start` may be, with its probability as its weight."""

    @property
    def kind_of(self) -> Integers:
        """For each `state`, a number that it shares with the states that have the same phases under way."""
        return self.phase_of

    @property
    def jump_tables(self) -> JumpTables | None:
        """None if the engine has no tables."""
        return None

    def describe_kind(self, kind: int) -> str:
        """The phases under way in states of this kind, in words."""
        return f"phase {kind + 1}"

    @property
    def shortest_holding(self) -> float:
        """The least mean holding time of any state, if states have one, and otherwise infinity."""
        return math.inf

    def failure(self, particle: Array) -> QbdlabError:
        """Why this particle has `FAILED`."""
        raise NotImplementedError

    def paths(
        self, start: Start, stop: Stop, rng: np.random.Generator, sampled: bool, longest: int
    ) -> Iterator[Trace]:
        fill, trace = self.launch(start, rng, sampled), Trace.empty(min(BUFFER, longest), self.dimensions)
        while len(stop.hits):
            if written := fill(stop, trace, False):
                yield trace.first(written)
                stop = stop.after(written)
            elif len(trace.clock) < longest:
                trace = Trace.empty(min(4 * len(trace.clock), longest), self.dimensions)
            else:
                raise PathTooLongError

    def run(self, start: Start, steps: int, rng: np.random.Generator, sampled: bool) -> Iterator[Trace]:
        fill, (trace, stop) = self.launch(start, rng, sampled), self._one_path(steps)
        for done in range(0, steps, BUFFER):
            fill(stop._replace(first_record=min(BUFFER, steps - done)), trace, done > 0)
            yield trace

    def _one_path(self, steps: int) -> tuple[Trace, Stop]:
        """A buffer for the pieces of a run, and a rule that ends the path at the first record it sees."""
        trace = Trace.empty(min(steps, BUFFER) + 1, self.dimensions).first(1)
        return trace, Stop(np.full(1, -1.0), np.zeros(1, np.int64), self.hit(STEP))

    def _fill_by_particle(self, kernel: Callable[..., int], start: Start, words: Any) -> Fill:
        """A `Fill` from a kernel that calls `write_paths`, for an engine whose start is one particle."""
        dynamics, (initial,) = self.dynamics, self.particles(start)
        particle = initial.copy()

        def fill(stop: Stop, trace: Trace, resume: bool) -> int:
            written = kernel(dynamics, initial, particle, words, stop, trace, resume)
            if written < 0:
                raise self.failure(particle)
            return written

        return fill
