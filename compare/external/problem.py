"""A scenario as a user's solver sees it."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...analytic import drift_of, start_vector
from ...analytic.queues.loads import arrival_rates, batch_chances, class_drifts, is_extended
from ...scenarios import (
    BMAP,
    MAP,
    MMAP,
    Array,
    DeclinedError,
    Fluid,
    Law,
    Measure,
    Point,
    PointProcess,
    Queue,
    Scenario,
)
from ...scenarios.fields.record import DIGESTS
from .laws import GeneralLaw, MatrixLaw
from .transitions import Transitions


class InitialState(NamedTuple):
    """A start as a level and a row vector over the phases of that level's blocks."""

    name: str
    level: Any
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


class Problem(Transitions):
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
        super().__init__(scenario.model)
        self.scenario = scenario
        self.name = scenario.name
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
    def capacity(self) -> Any:
        """The most customers in a queue, those in service included, or the most fluid. None is no limit."""
        return self.top if isinstance(self.model, Fluid) else self._queue.capacity

    @property
    def arrival_rate(self) -> float:
        """The long-run rate of a queue's customers, the lost included. In a population, of one source."""
        return float(arrival_rates(self._queue).sum()) if is_extended(self.model) else self.arrival.rate

    @cached_property
    def load(self) -> float:
        """The offered load on each server. For fluid or an endless block model, the rise over the fall."""
        if isinstance(self.model, Queue) and is_extended(self.model):
            return class_drifts(self.model)[-1].load * (self.model.population or 1)
        if isinstance(self.model, Queue):
            return self.service.mean / self.arrival.mean / self.servers
        if self.top is not None and not isinstance(self.model, Fluid):
            raise DeclinedError("a block model with a top level has no load")
        return drift_of(self.model).load

    @cached_property
    def starts(self) -> tuple[InitialState, ...]:
        """The scenario's starts."""
        starts = self.scenario.starts
        if self._featured:
            phases = [self._featured.start(start) for start in starts]
        elif isinstance(self.model, Queue):
            _ = self._chain  # without blocks, phases have no meaning
            phases = [start_vector(self.model, start) for start in starts]
        else:
            phases = [start.block_phase() for start in starts]
        return tuple(
            InitialState(start.name, start.level, self._lend(phase))
            for start, phase in zip(starts, phases, strict=True)
        )

    def changed(self) -> bool:
        """Whether the scenario, or an array handed out, was written to in spite of being read-only."""
        return self._written_to() or self.scenario.model_dump_json(context=DIGESTS) != self._definition

    @property
    def _queue(self) -> Queue:
        if not isinstance(self.model, Queue):
            raise DeclinedError("the model is not a queue")
        return self.model

    def _key(self, key: str) -> Any:
        if (value := getattr(self._queue, key)) is None:
            raise DeclinedError(f"the queue has no {key}")
        return value

    def _law(self, law: Law) -> MatrixLaw | GeneralLaw:
        if isinstance(law, PointProcess):
            seen = MatrixLaw(*map(self._lend, (*law.matrices(self.discrete), law.initial(self.discrete))))
        else:
            seen = GeneralLaw()
        seen.law, seen.discrete = law, self.discrete
        return seen
