"""The log that a SimPy model keeps of its customers."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import simpy

from ...scenarios import InputError, Queue, Start
from .trace import ADMITTED, BEGUN, LOST, MARKED, STARTS_SHIFT, STEP


@dataclass(frozen=True)
class Customer:
    """A customer in the log.

    Attributes:
        number: From 0, in order of admission.
        customer_class: The place of its class in the queue's `classes`, from 0.
    """

    number: int
    customer_class: int = 0


class Record(NamedTuple):
    """All that happened in one step, and the state that it led to."""

    clock: float
    level: Any
    phase: int
    event: int
    served: tuple[int, ...]
    """The numbers of the customers who started service."""
    busy: int = 0
    waiting: int = 0
    visits: tuple[tuple[int, float, float, bool], ...] = ()
    """The fields of `VISIT` but the first, for each customer who left."""


@dataclass
class _Stay:
    customer: Customer
    arrived: float
    arrival_number: int
    wait: float | None = None
    holds_server: bool = False
    """True for one customer of each bulk."""


class Log:
    """Where a SimPy model reports what happens. Every measure is worked out from these calls.

    A queue calls `arrive`, `lose`, `serve`, `preempt`, `abandon` and `depart`. A block model calls `move`.
    Either may set `phase`. The engine makes one for each path, and hands it to the model.

    Args:
        env: The environment whose clock dates the calls.
        start: The state at time 0.
        queue: The model, if it is a queue.
        watched: The one class that the measures are about, if not all.
    """

    def __init__(
        self, env: simpy.Environment, start: Start, queue: Queue | None = None, watched: int | None = None
    ) -> None:
        self._env, self._queue, self._watched = env, queue, watched
        self.level: int | tuple[int, ...] = start.level
        """The number of customers in the system, or a block model's level."""
        self.records: deque[Record] = deque()
        """Finished records that the engine has not read yet."""
        self._waiting: dict[int, _Stay] = {}
        self._in_service: dict[int, _Stay] = {}
        self._admitted = self._arrivals = self._phase = 0
        self._shown_waiting = self._shown_in_service = self._shown_busy = 0
        self._in_order = queue is None or (queue.discipline == "fcfs" and not queue.retrial_rate)

        self._event, self._clock, self._has_departure = BEGUN, 0.0, False
        self._arrival_flags: list[int] = []
        self._starting: list[int] = []
        self._visits: list[tuple[int, float, float, bool]] = []
        for kind, count in enumerate(start.class_levels(queue) if queue else ()):
            for _ in range(count):
                self._admit(kind, 0)

    def present(self) -> list[Customer]:
        """The customers who are not in service. At time 0 these are the start's, in order."""
        return [stay.customer for stay in self._waiting.values()]

    def arrive(self, customer_class: int | str = 0) -> Customer:
        """A customer is admitted. For a batch, call this or `lose` once for each of its customers.

        Args:
            customer_class: The name of its class, or the place of that class from 0.

        Returns:
            The customer, to be handed to the other methods.

        Raises:
            InputError: The queue has no such class.
        """
        kind = self._note_arrival(customer_class, ADMITTED)
        self._note(0, 1)
        return self._admit(kind, self._arrivals)

    def lose(self, customer_class: int | str = 0) -> None:
        """An arrival is turned away. `customer_class` is as for `arrive`."""
        self._note_arrival(customer_class, LOST)
        self._note(0)

    def serve(self, customer: Customer, *others: Customer) -> None:
        """A server begins or resumes the service of `customer`, and in a bulk that of the `others`.

        Raises:
            InputError: A customer is not waiting, or the queue is first come, first served and it is not
                that customer's turn.
        """
        self._note(0)
        for one in (customer, *others):
            turn = next(iter(self._waiting), None)
            stay = self._in_service[one.number] = self._take(self._waiting, one, "served", "waiting")
            if self._in_order and one.number != turn:
                raise self._fault(
                    f"served customer {one.number} where customer {turn} was next: "
                    "service must be first come, first served"
                )
            if stay.wait is None:
                stay.wait = float(self._env.now - stay.arrived)
                self._starting.append(one.number)
            stay.holds_server = one is customer
            self._count(stay, waiting=-1, in_service=1)

    def preempt(self, customer: Customer) -> None:
        """`customer` is sent back to wait. Raises `InputError` if it is not in service."""
        self._note(0)
        stay = self._waiting[customer.number] = self._take(
            self._in_service, customer, "preempted", "in service"
        )
        self._count(stay, waiting=1, in_service=-1)

    def abandon(self, customer: Customer) -> None:
        """`customer` leaves unserved. Raises `InputError` if it is not waiting."""
        stay = self._take(self._waiting, customer, "let go", "waiting")
        self._count(stay, waiting=-1)
        time = float(self._env.now - stay.arrived)
        self._leave(stay, time, time, served=False)

    def depart(self, *customers: Customer) -> None:
        """The service of these `customers` ends, and they leave.

        With none named, one customer leaves. That will do unless sojourn times are asked of several servers.

        Raises:
            InputError: A customer is not in service, or none is there.
        """
        for customer in customers:
            stay = self._take(self._in_service, customer, "let go", "in service")
            self._count(stay, in_service=-1)
            self._leave(stay, stay.wait, float(self._env.now - stay.arrived), served=True)
        if not customers:
            self._depart_unnamed()

    def move(self, change: int | tuple[int, ...], *, marked: bool = False) -> None:
        """A block model makes a transition.

        Args:
            change: What it adds to the level.
            marked: Whether it is a marked transition.

        Raises:
            InputError: It takes the level below 0.
        """
        rises = isinstance(change, int | np.integer) and change > 0
        if rises and self._event & (ADMITTED | BEGUN):
            self.close()  # a record holds one step up at most
        self._note(ADMITTED * bool(rises) | MARKED * marked, change)

    @property
    def phase(self) -> int:
        """The phase, from 0; for a queue, that of the arrival process. Only measures of phases need it."""
        return self._phase

    @phase.setter
    def phase(self, phase: int) -> None:
        self._note(0)
        self._phase = phase

    def close(self) -> None:
        """End the step of this instant, if anything happened in it. It ends by itself when time moves on."""
        if not self._event:
            return
        level = self.level if self._watched is None else self._shown_waiting + self._shown_in_service
        counts = int(min(self._shown_busy, self._queue.servers if self._queue else 0)), self._shown_waiting
        *earlier, last = self._arrival_flags or [0]
        for flag in earlier:  # each customer of a batch has a record
            self.records.append(Record(self._clock, level, self._phase, STEP | flag, (), *counts))
        event, served = self._event | last | len(self._starting) << STARTS_SHIFT, tuple(self._starting)
        self.records.append(
            Record(self._clock, level, self._phase, event, served, *counts, tuple(self._visits))
        )
        self._event, self._has_departure = 0, False
        self._arrival_flags, self._starting, self._visits = [], [], []

    def _depart_unnamed(self) -> None:
        if len(self._in_service) == 1:
            self.depart(next(iter(self._in_service.values())).customer)
        elif self._in_service:
            stay = self._in_service.pop(next(iter(self._in_service)))
            self._count(stay, in_service=-1)
            self._leave(stay, stay.wait, math.nan, served=True)
        elif self._waiting:  # a model that is asked only for levels need not call `serve`
            stay = self._waiting.pop(next(iter(self._waiting)))
            self._count(stay, waiting=-1)
            self._leave(stay, math.nan, math.nan, served=True)
        else:
            self._note(0, -1)

    def _note_arrival(self, customer_class: int | str, flag: int) -> int:
        names = [one.name for one in self._queue.classes or ()] if self._queue else []
        kind = names.index(customer_class) if customer_class in names else customer_class
        if isinstance(kind, str) or not 0 <= kind < max(len(names), 1):
            raise self._fault(f"logged the class {customer_class!r}, which the queue does not have")
        in_slots = self._queue is not None and self._queue.discrete
        if self._event & BEGUN or (self._has_departure and not in_slots):
            self.close()
        if self._watched in (None, kind):
            self._arrivals += 1
            self._arrival_flags.append(flag)
        return kind

    def _admit(self, kind: int, arrival_number: int) -> Customer:
        stay = self._waiting[self._admitted] = _Stay(
            Customer(self._admitted, kind), self._env.now, arrival_number
        )
        self._admitted += 1
        self._count(stay, waiting=1)
        return stay.customer

    def _leave(self, stay: _Stay, wait: Any, sojourn: float, served: bool) -> None:
        self._note(0, -1)
        self._has_departure = True
        if self._watched in (None, stay.customer.customer_class):
            self._visits.append((stay.arrival_number, wait, sojourn, served))

    def _count(self, stay: _Stay, waiting: int = 0, in_service: int = 0) -> None:
        if self._watched in (None, stay.customer.customer_class):
            self._shown_waiting += waiting
            self._shown_in_service += in_service
            self._shown_busy += in_service * stay.holds_server

    def _take(self, stays: dict[int, _Stay], customer: Customer, did: str, where: str) -> _Stay:
        if customer.number not in stays:
            raise self._fault(f"{did} customer {customer.number}, who is not {where}")
        return stays.pop(customer.number)

    def _fault(self, what: str) -> InputError:
        return InputError(f"at time {float(self._env.now):g} the SimPy model {what}")

    def _note(self, flags: int, change: int | tuple[int, ...] = 0) -> None:
        self._event |= flags if self._event & BEGUN else flags | STEP
        self._clock = float(self._env.now)
        if isinstance(self.level, int) and isinstance(change, int):
            self.level = lowest = self.level + change
        else:
            self.level = tuple(np.add(self.level, change).tolist())
            lowest = min(self.level)
        if lowest < 0:
            raise self._fault("took the level below 0")
