"""A model's matrices as a user's solver sees them: the part of `Problem` that needs no scenario."""

import hashlib
from functools import cached_property

import numpy as np

from ...analytic import Blocks, Chain, chain_of
from ...analytic.queues.loads import is_extended
from ...analytic.queues.queue_levels import QueueLevels
from ...scenarios import QBD, Array, Banded, DeclinedError, Feature, Fluid, Model, Queue
from ...scenarios.spec.models.entries import MOVES, by_move


class Transitions:
    """Hands out read-only copies of the matrices of a `model`."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.discrete = model.discrete
        self.top = model.top
        """The highest level, or None if there is none."""
        self._blocks: dict[int, Blocks] = {}
        self._lent: list[tuple[Array, bytes]] = []

    def blocks(self, level: int) -> Blocks:
        """The `down`, `local` and `up` blocks out of `level`. One that leads nowhere has no columns.

        Raises:
            IndexError: If the model has no such level.
            DeclinedError: If it has no blocks, or its level can jump.
        """
        self._require_level(level)
        if self._growing:
            return self._three_blocks(self._growing.blocks(level), level)
        if self._featured:
            if self._featured.reach > 1:
                raise DeclinedError("batches make the level jump, so the queue has steps and no QBD blocks")
            return self._three_blocks(self._featured.blocks(level), level)
        regime = self._chain.regime(level)
        if regime.first not in self._blocks:
            local = regime.local + self.discrete * np.eye(regime.phases)
            self._blocks[regime.first] = Blocks(
                down=self._lend(regime.down), local=self._lend(local), up=self._lend(regime.up)
            )
        return self._blocks[regime.first]

    def per_level(self, level: int) -> Blocks:
        """What each further level adds to `blocks(level)`, up to the next of the `thresholds`."""
        self._require_level(level)
        if not self._growing:
            raise DeclinedError("the model has no per_level")
        return self._three_blocks(by_move(self._growing.entry(level).per_level), level)

    def steps(self, level: int) -> dict[int, Array]:
        """The block of each move out of `level`, by rising move. None of them leads below level 0."""
        self._require_level(level)
        process = self.model if isinstance(self.model, Banded) else self._featured
        if process is None:
            return self.blocks(level).by_move()
        return {move: self._lend(block) for move, block in sorted(process.blocks(level).items())}

    @cached_property
    def thresholds(self) -> tuple[int, ...]:
        """The levels at which the blocks change, from 0. With `per_level`, those at which their rule does."""
        if isinstance(self.model, Banded):
            return tuple(self.model.thresholds())
        if self._featured:
            return tuple(self._featured.thresholds())
        if self._growing:
            levels = {1, *(entry.first for entry in self._growing.levels)}  # level 0 has no block down
            return tuple(sorted(level for level in levels if self.top is None or level <= self.top))
        levels = self._chain.thresholds
        return tuple(level for level in levels if level == 0 or not self._continues(level))

    @cached_property
    def repeats_from(self) -> int:
        """The level from which the blocks stay the same, the `top` level excepted."""
        if isinstance(self.model, Banded):
            return self.thresholds[-1]
        if self._featured:
            return self._featured.repeats_from()
        level = max((level for level in self.thresholds if level != self.top), default=0)
        blocks = self.blocks(level)
        if self._growing or not blocks.down.shape == blocks.local.shape == blocks.up.shape:
            raise DeclinedError("the model has no repeating blocks")
        return level

    @property
    def down(self) -> Array:
        """The repeating block of steps down."""
        return self.blocks(self.repeats_from).down

    @property
    def local(self) -> Array:
        """The repeating block within a level."""
        return self.blocks(self.repeats_from).local

    @property
    def up(self) -> Array:
        """The repeating block of steps up."""
        return self.blocks(self.repeats_from).up

    @cached_property
    def generator(self) -> Array:
        """The generator of a fluid queue's phases."""
        return self._lend(self._fluid.generator)

    @cached_property
    def inflow(self) -> Array:
        """The rate at which fluid comes, in each phase."""
        return self._lend(self._fluid.inflow)

    @cached_property
    def outflow(self) -> Array:
        """The rate at which it can leave."""
        return self._lend(self._fluid.outflow)

    @cached_property
    def net_rates(self) -> Array:
        """`inflow` less `outflow`, and exactly 0 where they differ by rounding alone."""
        return self._lend(self._fluid.net_rates)

    @cached_property
    def _chain(self) -> Chain:
        return chain_of(self.model)

    @cached_property
    def _featured(self) -> QueueLevels | None:
        return QueueLevels(self.model) if isinstance(self.model, Queue) and is_extended(self.model) else None

    @cached_property
    def _growing(self) -> QBD | None:
        return (
            self.model if isinstance(self.model, QBD) and Feature.PER_LEVEL in self.model.features else None
        )

    @property
    def _fluid(self) -> Fluid:
        if not isinstance(self.model, Fluid):
            raise DeclinedError("the model is not a fluid queue")
        return self.model

    def _require_level(self, level: int) -> None:
        if level < 0 or (self.top is not None and level > self.top):
            raise IndexError(f"the model has no level {level}")

    def _three_blocks(self, given: dict[int, Array], level: int) -> Blocks:
        """The `given` blocks out of `level`, and zeros for the other moves."""
        found, phases = {}, (self._featured or self.model).phases
        for name, move in MOVES.items():
            exists = level + move >= 0 and (self.top is None or level + move <= self.top)
            zeros = np.zeros((phases(level), phases(level + move) if exists else 0))
            found[name] = self._lend(given.get(move, zeros) if exists else zeros)
        return Blocks(**found)

    def _continues(self, level: int) -> bool:
        here, below = self.blocks(level), self.blocks(level - 1)
        return all(np.array_equal(block, vars(below)[name]) for name, block in vars(here).items())

    def _lend(self, array: Array) -> Array:
        array = np.array(array, dtype=float)
        array.flags.writeable = False
        self._lent.append((array, _fingerprint(array)))
        return array

    def _written_to(self) -> bool:
        return any(_fingerprint(array) != before for array, before in self._lent)


def _fingerprint(array: Array) -> bytes:
    return hashlib.sha256(repr(array.shape).encode() + array.tobytes()).digest()
