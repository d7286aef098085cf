"""The level process of a queue with further features, as a user's solver is given it."""

import math

import numpy as np

from ...scenarios import Array, DeclinedError, Feature, Queue, Renewal, Start
from .loads import EXTENSIONS
from .stages import EMPTY, Sector, Stages

MOST_PHASES = 2000
"""Of one level."""
MOST_ENTRIES = 5000

_GROWING = {Feature.PATIENCE, Feature.RETRIALS, Feature.POPULATION, Feature.INFINITE_SERVERS}
"""With these, the blocks change from each level to the next."""
_WITH_BLOCKS = _GROWING | {Feature.BATCHES, Feature.VACATIONS, Feature.LCFS, Feature.RANDOM}


class QueueLevels:
    """The blocks of a Markov queue of one class. A level has the phases of its sectors: see `Stages`.

    Raises:
        DeclinedError: The level and a phase are not the whole state of this queue.
    """

    def __init__(self, queue: Queue) -> None:
        others = queue.features & (EXTENSIONS - _WITH_BLOCKS | {Feature.GENERAL_LAW, Feature.SIGNED})
        if others:
            raise DeclinedError(f"a queue with {' and '.join(sorted(others))} has no blocks")
        if not isinstance(queue.service, Renewal) or (queue.patience and queue.patience.phase_count() > 1):
            raise DeclinedError("with these features, blocks need renewal service and exponential patience")
        if queue.discrete and queue.servers > 1:
            raise DeclinedError("in slots a queue with batches has blocks only for one server")
        self.queue, self._stages = queue, Stages(queue)
        self.reach = self._stages.reach
        """The most that the level can rise at once."""

    def phases(self, level: int) -> int:
        """The number of phases at `level`."""
        return max(place.stop for place in self._stages.places([level]).values())

    def blocks(self, level: int) -> dict[int, Array]:
        """The block of each move out of `level`: rates with the diagonal, or the probabilities of a slot."""
        if (size := self.phases(level)) > MOST_PHASES:
            raise DeclinedError(f"level {level} has {size:,} phases, too many for dense blocks")
        found: dict[int, Array] = {0: np.zeros((size, size))}
        for sector, rows in self._stages.places([level]).items():
            for to, rates in self._stages.moves(sector):
                block = found.setdefault(to.stage - level, np.zeros((size, self.phases(to.stage))))
                block[rows, self._stages.places([to.stage])[to]] += rates
        if not self.queue.discrete:
            np.fill_diagonal(found[0], 0)
            np.fill_diagonal(found[0], -np.hstack(list(found.values())).sum(axis=1))
        return found

    def thresholds(self) -> list[int]:
        """The levels at which the blocks change, from 0."""
        queue = self.queue
        if queue.features & _GROWING:
            raise DeclinedError("the blocks of this queue change from each level to the next")
        top = math.inf if queue.top is None else queue.top
        levels = {*range(1, max(queue.servers, queue.n_policy) + 3)}
        if queue.top is not None:
            levels |= {*range(max(queue.top - self.reach, 1), queue.top + 1)}
        return [0, *(level for level in sorted(levels) if level <= top and self._changes_at(level))]

    def growing_entries(self) -> list[tuple[int, dict[int, Array], dict[int, Array]]]:
        """The levels at which the rule changes, each with its blocks and with what a further level adds.

        Raises:
            DeclinedError: The blocks do not grow with the level, or their sizes do.
        """
        queue, top = self.queue, math.inf if self.queue.top is None else self.queue.top
        if not queue.features & _GROWING:
            raise DeclinedError("the blocks of this queue repeat")
        filled = queue.servers
        if filled == math.inf:  # with several phases of service, each busy server adds to the blocks' size
            filled = 0 if self.phases(1) == self.phases(2) else top
        linear_from, linear_to = max(filled, queue.n_policy) + 2, top - self.reach - 1
        if min(linear_from, top) > MOST_ENTRIES:
            raise DeclinedError("the blocks of this queue have too many rules")
        levels = {*range(int(min(linear_from, top)) + 1)}
        if queue.top is not None:
            levels |= {*range(int(max(linear_to, 0)), queue.top + 1)}
        entries = []
        for level in sorted(levels):
            here = self.blocks(level)
            above = self.blocks(level + 1) if level == linear_from < linear_to else here
            entries.append((level, here, {move: above[move] - block for move, block in here.items()}))
        return entries

    def repeats_from(self) -> int:
        """The level from which the blocks stay the same, but for those from which a batch may not fit."""
        full = math.inf if self.queue.top is None else self.queue.top - self.reach
        level = max((level for level in self.thresholds() if level <= full), default=0)
        if not level or {block.shape for block in self.blocks(level).values()} != {(self.phases(level),) * 2}:
            raise DeclinedError("the model has no repeating blocks")
        return level

    def start(self, start: Start) -> Array:
        """The probability of each phase at the level of `start`."""
        if start.service_phase is not None:
            raise DeclinedError("with these features, a start with a service_phase is not put on the blocks")
        level, stages = int(np.squeeze(start.level)), self._stages
        sector, servers = EMPTY._replace(waiting=level), stages.vacation_start
        if level and start.serving:
            sector, servers = stages.seated(Sector(0, level))
        arrival = self.queue.arrivals[0].initial(self.queue.discrete)
        vector = np.zeros(self.phases(level))
        vector[stages.places([level])[sector]] = np.kron(
            arrival if start.arrival_phase is None else start.arrival_phase, servers
        ).ravel()
        return vector

    def _changes_at(self, level: int) -> bool:
        here, below = self.blocks(level), self.blocks(level - 1)
        return here.keys() != below.keys() or not all(
            np.array_equal(here[move], below[move]) for move in here
        )
