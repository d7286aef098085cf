"""Queues, which are given by their arrival and service laws."""

import math
from functools import partial
from typing import Annotated, Any, Literal

from ... import limits
from ...errors import ScenarioError
from ...fields.arrays import Array, Count, between, form
from ...fields.lists import VectorLevel
from ...fields.messages import within
from ..features import Feature
from ..laws import Process
from ..laws.law import Law
from .model import SEVERAL_CLASSES, LevelModel, StartVector
from .queue_classes import SingleServerMoves

_MOST_JOINT_PHASES = 256
"""The search for closed classes is cubic in the pairs of phases. With more it would slow down loading."""


class Queue(LevelModel):
    """A first come, first served queue. The level is the number of customers in the system.

    Renewal service starts afresh for each customer; MAP and RAP service is frozen while the server is idle
    or off. Under `n_policy = N` all servers go off when the system empties, and on when it holds N. In a
    slot departures come first, and an arrival is served from the next slot on.

    Args:
        arrival: The law of the times between arrivals.
        service: The law of the service times.
        servers: Their number. More than one rules out MAP, RAP and ME service.
        capacity: The most customers in the system, those in service included. By default there is no limit.
        n_policy: The number of customers at which the servers go on.
        time: "continuous" or "discrete".

    Raises:
        ScenarioError: A law is not for that kind of time, or the keys do not fit together.

    >>> from qbdlab.scenarios import Erlang, Poisson
    >>> Queue(arrival=Poisson(rate=1), service=Erlang(phases=2, mean="2/3"), capacity=20).top
    20
    """

    kind: Literal["queue"] = "queue"
    arrival: Process
    service: Process
    servers: Annotated[int, between(1, limits.SERVERS), form("whole")] = 1
    capacity: Count | None = None
    n_policy: Count = 1

    phase_owner = "the arrival process"

    @classmethod
    def _expand(cls, fields: dict[str, Any]) -> dict[str, Any]:
        unbounded = str(fields.get("capacity")).strip().lower() in ("inf", "infinite", "none")
        return fields | {"capacity": None} if unbounded else fields

    def _check(self) -> None:
        for key, law in self.laws.items():
            with within(key):
                self._amend(**{key: law.in_time(self.discrete)})
        if self.servers > 1 and (self.service.signed or not self.service.independent):
            raise ScenarioError(
                f'servers: several servers need phase-type service, not "{self.service.kind}"'
            )
        if self.n_policy > (self.capacity or math.inf):
            raise ScenarioError(
                f"n_policy: is {self.n_policy}, above the capacity of {self.capacity}, so none is served"
            )

    @property
    def laws(self) -> dict[str, Law]:
        """Each of the queue's laws, by its key."""
        return {"arrival": self.arrival, "service": self.service}

    @property
    def signed(self) -> bool:
        """Whether a law is a RAP or ME."""
        return any(law.signed for law in self.laws.values())

    def _own_features(self) -> dict[Feature, bool]:
        return {
            Feature.QUEUE: True,
            Feature.SEVERAL_SERVERS: self.servers > 1,
            Feature.CAPACITY: self.capacity is not None,
            Feature.N_POLICY: self.n_policy > 1,
            Feature.CORRELATED_ARRIVALS: not self.arrival.independent,
            Feature.CORRELATED_SERVICE: not self.service.independent,
            Feature.GENERAL_LAW: not all(law.has_matrix_form for law in self.laws.values()),
        }

    @property
    def top(self) -> int | None:
        """The highest level, or None if there is none."""
        return self.capacity

    def phases(self, level: int) -> int:
        """How many phases a measure can tell apart. At every `level` these are the arrival phases."""
        return self.arrival.phase_count(self.discrete)

    def start_vectors(self, level: int | VectorLevel) -> dict[str, StartVector]:
        """`arrival_phase` and `service_phase`, at every `level`."""
        return {
            f"{key}_phase": StartVector(
                owner=f"the {key} process",
                phases=law.phase_count(self.discrete),
                signed=law.signed,
                default=partial(self._initial, key),
            )
            for key, law in self.laws.items()
        }

    def _initial(self, key: str) -> Array:
        """The default phase vector of a law. A fault names the law's key."""
        with within(key):
            return self.laws[key].initial(self.discrete)

    def require_server_may_be_off(self, level: int | VectorLevel) -> None:
        """Raise a `ScenarioError` unless `level` is below `n_policy`."""
        if self._coordinates(level)[0] >= self.n_policy:
            raise ScenarioError(f"can be off only below n_policy = {self.n_policy}, not at level {level}")

    def require_one_class(self) -> None:
        """Raise a `ScenarioError` if a law has several closed classes, or if the two together have."""
        for key in self.laws:
            self._initial(key)
        if self._can_search_joint_classes() and self._single_server_moves().has_several_classes():
            raise ScenarioError(SEVERAL_CLASSES)

    def _can_search_joint_classes(self) -> bool:
        """Whether to search for classes that arrivals and service form together, as two cycles can."""
        if self.service.independent and not self.discrete:
            return False  # the queue can always drain, and then forgets its service phase
        if self.features & {Feature.GENERAL_LAW, Feature.SIGNED, Feature.SEVERAL_SERVERS}:
            return False
        return math.prod(law.phase_count(self.discrete) for law in self.laws.values()) <= _MOST_JOINT_PHASES

    def _single_server_moves(self) -> SingleServerMoves:
        matrices = (*self.arrival.matrices(self.discrete), *self.service.matrices(self.discrete))
        D0, D1, S0, S1 = (matrix != 0 for matrix in matrices)
        return SingleServerMoves(D0, D1, S0, S1, self.discrete, self.capacity, self.n_policy)
