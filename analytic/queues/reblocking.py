"""The banded chain of `Stages` as a QBD, each level of which holds as many stages as one move can span."""

import math
from functools import cache, cached_property

import numpy as np

from ...scenarios import Array, Queue
from ..chain import Blocks
from ..level_dependent import LinearGrowth
from .stages import Sector, Stages

BASELINE = 2**16
"""Slopes are differences over so many levels, so they keep all their digits. Dividing by it is exact."""


class Reblocked:
    """The blocks of a queue's QBD, and what holds in each of its states.

    Attributes:
        top: The highest level of the QBD, or None.
        regular: The level from which blocks grow linearly, but for those next to `top`.
    """

    def __init__(self, queue: Queue, bulk_sizes: bool = True) -> None:
        self.stages = Stages(queue, bulk_sizes)
        self.width = self.stages.reach
        self.top = None if queue.top is None else queue.top // self.width
        filled = 0 if queue.servers == math.inf else queue.servers
        self.regular = math.ceil((filled + max(self.stages.least, queue.n_policy)) / self.width) + 2
        self._built = cache(self._build)

    @cached_property
    def growth(self) -> LinearGrowth | None:
        """How the blocks go on from level `regular`, or None if each is built on its own."""
        if self._unlimited is None:
            return None
        near, far = (self._unlimited._build(self.regular + steps) for steps in (0, BASELINE))
        slopes = {name: (block - vars(near)[name]) / BASELINE for name, block in vars(far).items()}
        return LinearGrowth(self.regular, near, Blocks(**slopes))

    def blocks(self, level: int) -> Blocks:
        """The blocks out of a level."""
        return self.growth.at(level) if self.growth and level in self._linear(level) else self._built(level)

    def table(self, cut: int) -> Array:
        """The `stages.COLUMNS` of each state up to level `cut`."""
        linear = self._linear(cut)
        if not (self._unlimited and linear):
            return np.vstack([self._describe(level) for level in range(cut + 1)])
        near, far = (self._unlimited._describe(self.regular + steps) for steps in (0, BASELINE))
        middle = near + np.arange(len(linear))[:, None, None] * ((far - near) / BASELINE)
        below = map(self._describe, range(linear.start))
        above = map(self._describe, range(linear.stop, cut + 1))
        return np.vstack([*below, middle.reshape(-1, near.shape[1]), *above])

    def phases(self, level: int) -> int:
        """The number of phases of a level, found without building a block."""
        return max((place.stop for place in self._places(level).values()), default=0)

    @cached_property
    def _unlimited(self) -> "Reblocked | None":
        """The same queue without its capacity, if it has levels whose blocks grow linearly."""
        queue = self.stages.queue
        phases_grow = queue.servers == math.inf and len(self.stages.alpha) > 1
        if queue.population or phases_grow or (self.top is not None and self.top <= self.regular + 2):
            return None
        return self if queue.capacity is None else Reblocked(queue.replace(capacity=None))

    def _linear(self, highest: int) -> range:
        """The levels up to `highest` that neither the servers nor the capacity make special."""
        return range(self.regular, highest + 1 if self.top is None else min(highest + 1, self.top - 1))

    def _places(self, level: int) -> dict[Sector, slice]:
        first, top = level * self.width, self.stages.queue.top
        stages = range(first, first + self.width if top is None else min(first + self.width, top + 1))
        return self.stages.places(stages if level >= 0 else ())

    def _build(self, level: int) -> Blocks:
        places = {move: self._places(level + move) for move in (-1, 0, 1)}
        sizes = {move: max((one.stop for one in found.values()), default=0) for move, found in places.items()}
        blocks = {move: np.zeros((sizes[0], size)) for move, size in sizes.items()}
        for sector, rows in places[0].items():
            for to, rates in self.stages.moves(sector):
                move = to.stage // self.width - level
                blocks[move][rows, places[move][to]] += rates
        np.fill_diagonal(blocks[0], 0)
        return Blocks(down=blocks[-1], local=blocks[0], up=blocks[1])

    def _describe(self, level: int) -> Array:
        return np.vstack([self.stages.describe(sector) for sector in self._places(level)])
