"""The solver `multi-uniformization`."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...scenarios import (
    Array,
    DeclinedError,
    InputError,
    Measure,
    MultiQBD,
    SolverError,
    Start,
)
from ..cost import MEMORY, SHORT, Cost
from ..fundamental.equation import EPS
from ..solver import Answer, Solver
from .box import ON_BOXES, Box, BoxTooLargeError
from .corrected import long_run_occupancy
from .growth import Occupancy
from .walk import Integers, Walk

ACCURACY = 1e-10
"""What the edge of the box may cost a mean level."""
SETTLED = 1e-10
"""The distance from the stationary distribution, beyond that one's own error, at which stepping stops."""
PATIENCE = 3e8
"""The work after which the stationary distribution is computed, in the hope of stopping early."""
MOST_WORK = 4e10
"""In entries of the matrix, summed over the steps."""
STEP_OVERHEAD = 2e4
"""The calls into numpy for one step, in the same unit."""
SECONDS_PER_STEP = 3e-5
MOST_STEPS = 1e7
"""More than `MOST_WORK` allows."""
CHECK_EVERY = 256
"""The steps between two comparisons with the stationary distribution, each of which costs a few."""
APERIODIC = 1.02
"""With a rate this much above the highest, every state has a step to itself, so that P converges."""
BYTES_PER_ENTRY = 100
"""While a sparse matrix is assembled."""
DEVIATIONS = 9
"""A Poisson count is followed this many standard deviations from its mean, and `DEVIATIONS`² further."""


class MultiUniformization(Solver):
    """Transient measures of a `multi-qbd`, step by step on a box that widens ahead of the mass.

    In continuous time the steps are those of P = I + Q / rate, and their number is Poisson. What crosses the
    edge is counted, so the error is a bound. The model need not be stable.
    """

    name = "multi-uniformization"
    serves = ON_BOXES

    def why_not(self, measure: Measure) -> str | None:
        return None if measure.from_starts else "the measure is stationary"

    def cost(self, measure: Measure) -> Cost:
        """That of the steps on a small box. A long horizon may end early, at the stationary distribution."""
        rate = max(np.abs(step.block).max() for step in self._model.steps)
        steps = len(self.scenario.starts) * rate * max(time or 0 for time in measure.ats)
        return Cost(min(SHORT, steps * SECONDS_PER_STEP))

    def evaluate(self, measure: Measure) -> Answer:
        rate = 1.0 if self.scenario.model.discrete else APERIODIC * self._walk.rate
        means = [rate * float(time or 0) for time in measure.ats]
        windows = [_window(mean, self.scenario.model.discrete) for mean in means]
        answers = []
        for start in self.scenario.starts:
            path = self._follow(start, measure, rate, max(window[-1] for window in windows))
            answers.append([_mixture(path, *pair) for pair in zip(means, windows, strict=True)])
        values, errors = np.moveaxis(np.array(answers), 2, 0)
        return Answer(values, errors)

    def _follow(self, start: Start, measure: Measure, rate: float, steps: int) -> Array:
        """Values and errors after 0, 1, ... steps. If it ends early, its last entry holds from there on."""
        front, path = _Front(self._walk, start, measure, rate), []
        for step in range(steps + 1):
            # Mass that is lost can rise by one level a step at most.
            reach = int(front.top.max()) + min(steps, MOST_STEPS)
            values = front.advance(ACCURACY / (reach * (min(steps, MOST_STEPS) + 1)))
            slip = 4 * EPS * (len(self._walk.moves) + step) * values
            path.append((values, slip + front.lost * (1 if measure.probability else reach)))
            if front.work > PATIENCE and step % CHECK_EVERY == 0 and (limit := self._limit):
                distance = front.distance(limit)
                if distance <= SETTLED + 4 * (limit.error + EPS * step):
                    # A Markov chain never moves further from its stationary distribution.
                    values, errors = limit._replace(error=distance + 2 * limit.error).answer(measure)
                    return np.array([*path, np.broadcast_arrays(values, errors)])
            if front.work > MOST_WORK:
                raise DeclinedError(
                    f"the horizon is too long: it takes {steps:.3g} steps, and the distribution has not"
                    f" settled after {step} on a box of {' x '.join(map(str, front.box.shape))} levels"
                )
        return np.array(path)

    @property
    def _model(self) -> MultiQBD:
        assert isinstance(self.scenario.model, MultiQBD)
        return self.scenario.model

    @cached_property
    def _walk(self) -> Walk:
        return Walk.of(self._model)

    @cached_property
    def _limit(self) -> Occupancy | None:
        with suppress(InputError, SolverError):
            return long_run_occupancy(self._model)


class _Front:
    """The distribution after some steps, on a box that holds nearly all of it."""

    def __init__(self, walk: Walk, start: Start, measure: Measure, rate: float) -> None:
        self.measure, self.rate = measure, rate
        self.box = Box(walk, np.ones(walk.dimensions, dtype=np.intp), np.atleast_1d(start.level))
        self.mass = np.array(start.block_phase())
        self.lost = self.work = 0.0
        self._rebuild(np.zeros((2, walk.dimensions), dtype=bool))

    @property
    def top(self) -> Integers:
        return self.box.low + self.box.shape

    def advance(self, allowance: float) -> Array:
        """Read the measure, then take a step that loses at most `allowance` through any side."""
        while (losses := (self._exits @ self.mass).reshape(2, -1)).max() > allowance:
            self._rebuild(losses > allowance / 1e3)  # also the sides that would soon be next
        values, self.mass = self._readout @ self.mass, self._step @ self.mass
        self.lost += losses.sum()
        self.work += self._step.nnz + self._readout.nnz + STEP_OVERHEAD
        return values

    def distance(self, other: Occupancy) -> float:
        """The absolute sum of the differences from `other`, with what was lost."""
        if np.any(self.box.low):
            return math.inf
        mine = self.mass.reshape(*self.box.shape, -1)
        shared = tuple(map(slice, np.minimum(self.box.shape, other.box.shape)))
        overlap = np.minimum(mine[shared], other.probabilities[shared]).sum()
        return float(abs(mine.sum() + 1 - 2 * overlap)) + self.lost

    def _rebuild(self, sides: NDArray[np.bool]) -> None:
        """Widen the box where `sides` says: row 0 is for the bottom of each coordinate, row 1 for the top."""
        old, walk = self.box, self.box.walk
        below, above = sides * (1 + old.shape // 4)
        low = np.maximum(old.low - below, 0)
        self.box = box = Box(walk, self.top + above - low, low)
        size = BYTES_PER_ENTRY * box.states / walk.phases * np.count_nonzero(walk.blocks.any(axis=0))
        if size > MEMORY:
            raise BoxTooLargeError(box.shape, walk.phases, size)
        self.mass = box.embed(self.mass.reshape(*old.shape, -1), old.low).ravel()
        self._step = sparse.csr_array((sparse.eye_array(box.states) + box.generator() / self.rate).T)
        self._exits = sparse.csr_array(sparse.vstack([box.exits(-1), box.exits(1)]) / self.rate)
        self._readout = box.readout(self.measure)


def _window(mean: float, discrete: bool) -> range:
    """The numbers of steps that carry all but a negligible part of the weight."""
    if discrete or not mean:
        return range(int(mean), int(mean) + 1)
    spread = DEVIATIONS * (math.sqrt(mean) + DEVIATIONS)
    return range(max(0, int(mean - spread)), int(mean + spread) + 1)


def _mixture(path: Array, mean: float, window: range) -> Array:
    """The mean of `path` over a Poisson number of steps within `window`."""
    if window[0] >= len(path) - 1 or len(window) == 1:
        return path[min(window[0], len(path) - 1)]
    counts = np.array(window)
    logarithms = np.append(0, np.cumsum(np.log(mean / counts[1:])))
    weights = np.exp(logarithms - logarithms.max())
    values, errors = np.tensordot(weights / weights.sum(), path[np.minimum(counts, len(path) - 1)], axes=1)
    return np.array([values, errors + EPS * (1 + len(window) * values)])
