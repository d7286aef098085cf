"""The log that a SimPy model keeps of its customers."""

from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import simpy

from ...scenarios import InputError, Start
from .trace import ADMITTED, ARRIVAL, BEGUN, LOST, MARKED, STARTS_SHIFT, STEP


@dataclass(frozen=True)
class Customer:
    """A customer in the log, numbered from 0 in order of admission."""

    number: int


class Record(NamedTuple):
    """All that happened at one instant, and the state that it led to."""

    clock: float
    level: Any
    phase: int
    event: int
    served: tuple[int, ...]
    """The numbers of the customers who started service."""


class Log:
    """Where a SimPy model reports what happens. Every measure is worked out from these calls.

    A queue calls `arrive`, `lose`, `serve` and `depart`. A block model calls `move`. Either may set `phase`.
    The engine makes one for each path, and hands it to the model.

    Args:
        env: The environment whose clock dates the calls.
        start: The state at time 0.
    """

    def __init__(self, env: simpy.Environment, start: Start) -> None:
        self._env = env
        self.level: int | tuple[int, ...] = start.level
        """The number of customers in the system, or a block model's level."""
        self._phase = 0
        self._admitted, self._served = start.level if isinstance(start.level, int) else 0, 0
        self._event, self._clock = BEGUN, 0.0
        self._starting: list[int] = []
        self.records: deque[Record] = deque()
        """Finished records that the engine has not read yet."""

    def present(self) -> list[Customer]:
        """The customers who have not started service, in order. At time 0 these are the start's."""
        return [Customer(number) for number in range(self._served, self._admitted)]

    def arrive(self) -> Customer:
        """A customer is admitted. Returns that customer, to be handed to `serve`."""
        self._note(ADMITTED, 1)
        self._admitted += 1
        return Customer(self._admitted - 1)

    def lose(self) -> None:
        """An arrival is turned away."""
        self._note(LOST)

    def serve(self, customer: Customer) -> None:
        """`customer` starts service. Raises `InputError` if it is not that customer's turn."""
        if customer.number != self._served:
            raise InputError(
                f"at time {self._env.now:g} the SimPy model served customer {customer.number} where customer "
                f"{self._served} was next: service must be first come, first served"
            )
        self._note(0)
        self._event += 1 << STARTS_SHIFT
        self._served += 1
        self._starting.append(customer.number)

    def depart(self) -> None:
        """A customer leaves. Raises `InputError` if none is there."""
        self._note(0, -1)

    def move(self, change: int | tuple[int, ...], *, marked: bool = False) -> None:
        """A block model makes a transition.

        Args:
            change: What it adds to the level.
            marked: Whether it is a marked transition.

        Raises:
            InputError: It takes the level below 0.
        """
        self._note(ADMITTED * (change == 1) | MARKED * marked, change)

    @property
    def phase(self) -> int:
        """The phase, from 0; for a queue, that of the arrival process. Only measures of phases need it."""
        return self._phase

    @phase.setter
    def phase(self, phase: int) -> None:
        self._note(0)
        self._phase = phase

    def close(self) -> None:
        """End the record of this instant, if anything happened in it."""
        if self._event:
            served = tuple(self._starting)
            self.records.append(Record(self._clock, self.level, self._phase, self._event, served))
            self._event, self._starting = 0, []

    def _note(self, flags: int, change: int | tuple[int, ...] = 0) -> None:
        if flags & ARRIVAL and self._event & (ARRIVAL | BEGUN):
            self.close()  # a record holds one arrival at most
        self._event |= flags if self._event & BEGUN else flags | STEP
        self._clock = self._env.now
        if isinstance(self.level, int) and isinstance(change, int):
            self.level = lowest = self.level + change
        else:
            self.level = tuple(np.add(self.level, change).tolist())
            lowest = min(self.level)
        if lowest < 0:
            raise InputError(f"at time {self._env.now:g} the SimPy model took the level below 0")
