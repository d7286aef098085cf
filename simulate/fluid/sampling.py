"""Independent clusters of observations of a fluid queue, and the range in which its level is sure to lie.

Since that range is known, intervals can allow for all that a run has not seen.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...scenarios import Array, DeclinedError, Fluid, ScenarioError, Start
from ..kernels import Integers
from ..kernels.random_bits import seed_words
from .paths import Phases, couple_from_the_past, draw_first_phases, follow_forward

NOMINAL_SPEED = 8e7
CLUSTER = 16
"""The observations on the path that goes on from one stationary state."""
_TILTS = 2.0 ** -np.arange(0.125, 60, 0.125)
"""Shares of the tilt at which a single stay in a rising phase has an infinite mean."""


class Sample(NamedTuple):
    """Observations with a row for each cluster."""

    levels: Array
    phases: Integers
    steps: int
    time_back: float = 0.0
    """The mean time into the past that decided a stationary level."""


class Sampler:
    """The queue at `time` after `start`, or without them in the long run.

    Attributes:
        lowest: The level is not below this.
        highest: It is above this with a chance of at most exp(-`rarity`), and then not by much.
    """

    def __init__(self, model: Fluid, start: Start | None, time: float | None, rarity: float) -> None:
        self.model, self.start, self.time = model, start, time or 0.0
        self.capacity, rates = model.capacity or math.inf, model.net_rates
        if start is None:
            settled = model.settled_phases()
            self.lowest, self.highest = 0.0, min(_lundberg(model, rarity), self.capacity)
            if self.highest == math.inf:
                raise DeclinedError("the simulator finds no bound on the level of this fluid queue")
            self._backward = Phases.of(_reversed(model.generator, settled), settled, rates)
            self._forward = Phases.of(model.generator, settled, rates)
            return
        self._forward = Phases.of(model.generator, start.block_phase(), rates)
        self._level = float(np.max(start.level))
        reach = self._level + self.time * np.array([min(rates.min(), 0), max(rates.max(), 0)])
        self.lowest, self.highest = reach.clip(0, self.capacity).tolist()
        with suppress(ScenarioError):
            # The level stays below the start plus that of a stationary queue which begins in the same phase.
            model.require_one_class()
            if least := model.settled_phases()[start.block_phase() > 0].min():
                self.highest = min(self.highest, self._level + _lundberg(model, rarity - math.log(least)))

    def draw(self, clusters: int, spacing: float, most_steps: int, rng: np.random.Generator) -> Sample | None:
        """None if the steps run out. To drop the cluster at hand would favour those that are quick."""
        words, columns = seed_words(rng), CLUSTER if self.start is None else 2
        levels, phases = np.zeros((clusters, columns)), np.zeros((clusters, columns), np.int64)
        first, back, times = np.zeros(clusters, np.int64), 0, np.zeros(clusters)
        draw_first_phases(self._forward, words, first)
        if self.start is None:
            present = np.zeros(clusters)
            back = couple_from_the_past(
                self._backward, self.capacity, self.highest, words, first, present, times, most_steps
            )
            levels[:, 0] = present
        else:
            levels[:, 0], spacing = self._level, self.time
        phases[:, 0] = first
        if back < 0:
            return None
        on = follow_forward(self._forward, self.capacity, spacing, words, levels, phases, most_steps - back)
        if on < 0:
            return None
        seen = slice(0 if self.start is None else 1, None)
        return Sample(levels[:, seen], phases[:, seen], back + on + clusters, float(times.mean()))


def _reversed(generator: Array, settled: Array) -> Array:
    """The generator of the stationary phases backward in time. Transient phases get rows of zeros."""
    return generator.T * settled / np.where(settled > 0, settled, np.inf)[:, None]


def _lundberg(model: Fluid, rarity: float) -> float:
    """A level that the queue without a capacity exceeds with a chance of at most exp(-rarity), in any phase.

    If h[phase] exp(θ gain) is a supermartingale backward in time, the gain ever exceeds x with a chance of at
    most exp(-θ x) times the spread of h. Infinite if the level does not drift down.
    """
    settled = model.settled_phases()
    recurrent = settled > 0
    generator = _reversed(model.generator, settled)[np.ix_(recurrent, recurrent)]
    rates = model.net_rates[recurrent]
    if rates.max() <= 0:
        return 0.0
    best, leaving = math.inf, -generator.diagonal()
    for tilt in _TILTS * np.min(leaving[rates > 0] / rates[rates > 0]):
        if not tilt or rarity / tilt >= best:
            break
        tilted = generator + tilt * np.diag(rates)
        with suppress(np.linalg.LinAlgError):
            h = np.linalg.solve(tilted, -leaving)
            if h.min() > 0 and (tilted @ h < -leaving / 2).all():
                best = min(best, (rarity + math.log(h.max() / h.min())) / tilt)
    return best
