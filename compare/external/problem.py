"""A scenario as a user's solver sees it."""

import hashlib
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...analytic import Blocks, Chain, chain_of, drift_of, start_vector
from ...analytic.queues.loads import arrival_rates, batch_chances, class_drifts, is_extended
from ...scenarios import (
    BMAP,
    MAP,
    MMAP,
    Array,
    DeclinedError,
    Law,
    Measure,
    MultiQBD,
    Point,
    PointProcess,
    Queue,
    Scenario,
)
from ...scenarios.fields.record import DIGESTS
from .laws import GeneralLaw, MatrixLaw


class InitialState(NamedTuple):
    """A start as a level and a row vector over the phases of that level's blocks."""

    name: str
    level: int | tuple[int, ...]
    phase: Array


class ClassOfCustomers(NamedTuple):
    """A class with its laws, the `rate` of its customers and their `load` on each server.

    Beside an MMAP, its `arrival` is the MAP of its own customers alone.
    """

    name: str
    arrival: MatrixLaw | GeneralLaw
    service: MatrixLaw | GeneralLaw
    rate: float
    load: float


class Problem:
    """A scenario with its rates, moments and matrices worked out. All arrays are read-only.

    Blocks hold rates in continuous time and probabilities in discrete time; `local` includes the diagonal.
    A queue's phases are ordered as arrival ⊗ service. Asking for something that the model lacks, such as
    the `arrival` of a block model, raises `DeclinedError`, and so declines the measure.

    Args:
        scenario: What is asked. Its `name` and `model` are attributes here too, as is the model's `discrete`.

    >>> from qbdlab.scenarios import load
    >>> problem = Problem(load("mm3"))
    >>> problem.repeats_from, problem.down.shape
    (3, (1, 1))
    >>> problem.servers, round(problem.service.scv, 9)
    (3, 1.0)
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
        self._definition = scenario.model_dump_json(context=DIGESTS)

    def points(self, measure: Measure) -> list[Point]:
        """The points of `measure`, each with `start`, `at` and `x`, in the order of a flat answer."""
        return self.scenario.points(measure)

    @cached_property
    def arrival(self) -> MatrixLaw | GeneralLaw:
        """A queue's arrivals: `mean`, `rate`, `scv`, `moment`, `moments`, `cdf`, `D0`, `D1` and `initial`."""
        return self._law(self._key("arrival"))

    @cached_property
    def service(self) -> MatrixLaw | GeneralLaw:
        """The same of a queue's service, for one server."""
        return self._law(self._key("service"))

    @cached_property
    def patience(self) -> MatrixLaw | GeneralLaw:
        """The same of its customers' patience."""
        return self._law(self._key("patience"))

    @cached_property
    def vacation(self) -> MatrixLaw | GeneralLaw:
        """The same of its server's vacations."""
        return self._law(self._key("vacation"))

    @cached_property
    def D(self) -> tuple[Array, ...]:
        """`arrival.D1` split by the batch sizes 1, 2, ..., or by the classes of an MMAP."""
        law = self._key("arrival")
        blocks = law.D if isinstance(law, BMAP | MMAP) else [p * self.arrival.D1 for p in self.batch]
        return tuple(map(self._lend, blocks))

    @cached_property
    def batch(self) -> Array:
        """The chances that a batch has 1, 2, ... customers. Those of a BMAP's sizes are long-run shares."""
        law = self._queue.arrivals[0]
        if not any(isinstance(one, BMAP) for one in self._queue.arrivals):
            return self._lend(batch_chances(self._queue))
        rates = np.array([(self.arrival.initial @ block).sum() for block in getattr(law, "D", ())])
        return self._lend(rates / rates.sum())

    @property
    def bulk(self) -> tuple[int, int]:
        """The least and the most customers that a server takes at once."""
        return self._queue.bulk or (1, 1)

    @property
    def retrial_rate(self) -> float:
        """The rate at which each blocked customer tries again."""
        return self._key("retrial_rate")

    @property
    def population(self) -> int:
        """The number of sources."""
        return self._key("population")

    @property
    def discipline(self) -> str:
        """The order of service."""
        return self._queue.discipline

    @cached_property
    def classes(self) -> tuple[ClassOfCustomers, ...]:
        """A queue's classes, from the highest priority down."""
        found, rates = [], arrival_rates(self._queue)
        for index, one in enumerate(self._key("classes")):
            arrival = one.arrival
            if arrival is None:
                others = [block for other, block in enumerate(self.D) if other != index]
                arrival = MAP(D0=sum(others, self.arrival.D0), D1=self.D[index])
            rate, laws = float(rates[index]), (self._law(arrival), self._law(one.service))
            found.append(ClassOfCustomers(one.name, *laws, rate, rate * one.service.moment(1) / self.servers))
        return tuple(found)

    def class_of(self, measure: Measure) -> int | None:
        """The place in `classes` of the class that `measure` asks about, or None if it asks about all."""
        return self._queue.class_index(measure.customer_class)

    @property
    def servers(self) -> int:
        """A queue's number of servers, which may be `math.inf`."""
        return self._queue.servers

    @property
    def capacity(self) -> int | None:
        """The most customers in a queue, those in service included, or None if there is no limit."""
        return self._queue.capacity

    @property
    def arrival_rate(self) -> float:
        """The long-run rate of a queue's customers, the lost included. In a population, of one source."""
        return float(arrival_rates(self._queue).sum()) if is_extended(self.model) else self.arrival.rate

    @cached_property
    def load(self) -> float:
        """The offered load on each server. For an endless block model, the rate up over the rate down."""
        if isinstance(self.model, Queue) and is_extended(self.model):
            return class_drifts(self.model)[-1].load * (self.model.population or 1)
        if isinstance(self.model, Queue):
            return self.service.mean / self.arrival.mean / self.servers
        if self.top is not None:
            raise DeclinedError("a block model with a top level has no load")
        return drift_of(self.model).load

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
        return arrays_changed or self.scenario.model_dump_json(context=DIGESTS) != self._definition

    @cached_property
    def _chain(self) -> Chain:
        return chain_of(self.model)

    @property
    def _queue(self) -> Queue:
        if not isinstance(self.model, Queue):
            raise DeclinedError("the model is not a queue")
        return self.model

    def _key(self, key: str) -> Any:
        if (value := getattr(self._queue, key)) is None:
            raise DeclinedError(f"the queue has no {key}")
        return value

    def _continues(self, level: int) -> bool:
        here, below = self.blocks(level), self.blocks(level - 1)
        return all(np.array_equal(block, vars(below)[name]) for name, block in vars(here).items())

    def _law(self, law: Law) -> MatrixLaw | GeneralLaw:
        if isinstance(law, PointProcess):
            seen = MatrixLaw(*map(self._lend, (*law.matrices(self.discrete), law.initial(self.discrete))))
        else:
            seen = GeneralLaw()
        seen.law, seen.discrete = law, self.discrete
        return seen

    def _lend(self, array: Array) -> Array:
        array = np.array(array, dtype=float)
        array.flags.writeable = False
        self._lent.append((array, _fingerprint(array)))
        return array


def _fingerprint(array: Array) -> bytes:
    return hashlib.sha256(repr(array.shape).encode() + array.tobytes()).digest()
