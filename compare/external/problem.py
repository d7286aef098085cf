"""A scenario as a user's solver sees it."""

import hashlib
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...analytic import Blocks, Chain, chain_of, start_vector
from ...scenarios import Array, DeclinedError, Law, Measure, MultiQBD, Point, PointProcess, Queue, Scenario


class Matrices(NamedTuple):
    """A process as a MAP or RAP: `D0` without an event, `D1` with one, and its default phase vector."""

    D0: Array
    D1: Array
    initial: Array


class InitialState(NamedTuple):
    """A start as a level and a row vector over the phases of that level's blocks."""

    name: str
    level: int | tuple[int, ...]
    phase: Array


class Problem:
    """A scenario with its matrices worked out. All arrays are read-only.

    Blocks hold rates in continuous time and probabilities in discrete time; `local` includes the diagonal.
    A queue's phases are ordered as arrival ⊗ service. Asking for something that the model lacks, such as
    the `arrival` of a block model, raises `DeclinedError`, and so declines the measure.

    Args:
        scenario: What is asked. Its `name` and `model` are attributes here too, as is the model's `discrete`.

    >>> from qbdlab.scenarios import load
    >>> problem = Problem(load("mm3"))
    >>> problem.repeats_from, problem.down.shape
    (3, (1, 1))
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.name = scenario.name
        self.model = scenario.model
        self.discrete = scenario.model.discrete
        self.top = scenario.model.top
        """The highest level, or None if there is none."""
        self._blocks: dict[int, Blocks] = {}
        self._lent: list[tuple[Array, bytes]] = []
        self._definition = scenario.model_dump_json()

    def points(self, measure: Measure) -> list[Point]:
        """The points of `measure`, each with `start`, `at` and `x`, in the order of a flat answer."""
        return self.scenario.points(measure)

    @cached_property
    def arrival(self) -> Matrices:
        """A queue's arrival process."""
        return self._matrices(self._queue.arrival)

    @cached_property
    def service(self) -> Matrices:
        """A queue's service process, for one server."""
        return self._matrices(self._queue.service)

    @cached_property
    def starts(self) -> tuple[InitialState, ...]:
        """The scenario's starts."""
        if not isinstance(self.model, MultiQBD):
            _ = self._chain  # without blocks, phases have no meaning
        return tuple(
            InitialState(start.name, start.level, self._lend(start_vector(self.model, start)))
            for start in self.scenario.starts
        )

    def blocks(self, level: int) -> Blocks:
        """The `down`, `local` and `up` blocks out of `level`. One that leads nowhere has no columns.

        Raises:
            IndexError: If the model has no such level.
            DeclinedError: If it has no blocks.
        """
        if level < 0 or (self.top is not None and level > self.top):
            raise IndexError(f"the model has no level {level}")
        regime = self._chain.regime(level)
        if regime.first not in self._blocks:
            local = regime.local + self.discrete * np.eye(regime.phases)
            self._blocks[regime.first] = Blocks(
                down=self._lend(regime.down), local=self._lend(local), up=self._lend(regime.up)
            )
        return self._blocks[regime.first]

    @cached_property
    def thresholds(self) -> tuple[int, ...]:
        """The levels at which the blocks change, from 0."""
        levels = self._chain.thresholds
        return tuple(level for level in levels if level == 0 or not self._continues(level))

    @cached_property
    def repeats_from(self) -> int:
        """The level from which the blocks are `down`, `local` and `up`, the `top` level excepted."""
        level = max((level for level in self.thresholds if level != self.top), default=0)
        blocks = self.blocks(level)
        if not blocks.down.shape == blocks.local.shape == blocks.up.shape:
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

    def changed(self) -> bool:
        """Whether the scenario, or an array handed out, was written to in spite of being read-only."""
        arrays_changed = any(_fingerprint(array) != before for array, before in self._lent)
        return arrays_changed or self.scenario.model_dump_json() != self._definition

    @cached_property
    def _chain(self) -> Chain:
        return chain_of(self.model)

    @property
    def _queue(self) -> Queue:
        if not isinstance(self.model, Queue):
            raise DeclinedError("the model is not a queue")
        return self.model

    def _continues(self, level: int) -> bool:
        here, below = self.blocks(level), self.blocks(level - 1)
        return all(np.array_equal(block, vars(below)[name]) for name, block in vars(here).items())

    def _matrices(self, process: Law) -> Matrices:
        if not isinstance(process, PointProcess):
            raise DeclinedError("the law has no matrix form")
        return Matrices(*map(self._lend, (*process.matrices(self.discrete), process.initial(self.discrete))))

    def _lend(self, array: Array) -> Array:
        array = np.array(array, dtype=float)
        array.flags.writeable = False
        self._lent.append((array, _fingerprint(array)))
        return array


def _fingerprint(array: Array) -> bytes:
    return hashlib.sha256(repr(array.shape).encode() + array.tobytes()).digest()
