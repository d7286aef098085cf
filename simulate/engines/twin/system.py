"""A queue in SimPy: its line, its servers, and their service."""

import math
from bisect import insort
from fractions import Fraction
from typing import Any

import simpy

from ....scenarios import Queue, Start
from ..draws import Script, has_atoms, keys_of
from ..log import Customer, Log
from . import parts
from .disciplines import DISCIPLINES, Job
from .laws import Random, Variates
from .parts import Activity, Stage


class _Timer(simpy.Event):
    """A timeout with a priority among the events of its instant."""

    def __init__(self, env: simpy.Environment, delay: Any, priority: Any) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, priority, delay)


class QueueingSystem:
    """Customers arrive, wait for a server, are served and leave."""

    def __init__(
        self,
        env: simpy.Environment,
        queue: Queue,
        start: Start,
        rng: Random,
        log: Log,
        script: Script | None = None,
    ) -> None:
        self.env, self.queue, self.rng, self.log = env, queue, rng, log
        self.discipline, self.shared = DISCIPLINES[queue.discipline], queue.discipline == "sharing"
        self.line: list[Job] = []
        self.services: dict[Job, simpy.Process] = {}
        """Each service under way, by the customer who stands for its bulk."""
        self.on, self._updated = start.serving, 0
        # Where events can coincide, the clock counts in fractions, so that no rounding decides their order.
        self._number = Fraction if any(map(has_atoms, queue.laws.values())) and not self.shared else float

        self._correlated = not queue.services[0].independent
        phase = start.service_phase if self._correlated else None
        self.variates = Variates(queue, rng, script or {})
        self._service_times = [self.variates.intervals(key, phase) for key in keys_of(queue, "service")]
        self._patience_times = queue.patience and self.variates.intervals("patience")
        self.vacation_times = queue.vacation and self.variates.intervals("vacation")

        for kind, key in enumerate(keys_of(queue, "arrival")):
            env.process(parts.source(self, key, kind, start.arrival_phase))
        if not self.on:
            self._switch_off()
        self._first_phase = None if self._correlated else start.service_phase
        self._welcome(log.present())
        self._first_phase = None

    def after(self, delay: Any, stage: int) -> simpy.Event:
        """A timeout, which takes its turn among the events of its instant."""
        return _Timer(self.env, self._number(delay), stage)

    def arrive(self, size: int, kind: int) -> None:
        """A batch arrives, of which as many are admitted as fit."""
        admitted = []
        for _ in range(size):
            if self.log.level == self.queue.capacity:
                self.log.lose(kind)
            else:
                admitted.append(self.log.arrive(kind))
        self._welcome(admitted)
        self.log.close()

    def has_free_server(self) -> bool:
        """Whether a service could begin now."""
        return self.on and len(self.services) < (math.inf if self.shared else self.queue.servers)

    def seat_later(self) -> Activity:
        """Seat customers once all services and vacations of this instant have ended."""
        if self.env.peek() == self.env.now:
            yield self.after(0, Stage.SEATING)
        if not self.queue.retrial_rate:
            self._seat()
        if not self.queue.discrete:
            self.log.close()

    def begin_service(self, bulk: list[Job]) -> None:
        """One server takes these customers. Their service time is that of the last."""
        self._update_work()
        self.log.serve(*(job.customer for job in bulk))
        for job in bulk:
            job.started = True
        if self._correlated:
            bulk[-1].work = next(self._service_times[0])
        elif self._first_phase is not None:
            bulk[-1].work = next(self.variates.intervals("service", self._first_phase))
        self.services[bulk[-1]] = self.env.process(self._service(bulk))
        self._change_speed()

    def switch_off_if_empty(self) -> None:
        """The last customer to leave switches the servers off."""
        if self.on and self.log.level == 0:
            self._switch_off()

    def _switch_off(self) -> None:
        self.on = False
        if self.queue.vacation:
            self.env.process(parts.vacations(self))

    def _welcome(self, customers: list[Customer]) -> None:
        jobs = [Job(customer, None) for customer in customers]
        for job in jobs:
            self.line.append(job)
            if not self._correlated:
                job.work = self._number(next(self._service_times[job.kind]))
            if self._patience_times:
                self.env.process(parts.patience(self, job, next(self._patience_times)))
        level: Any = self.log.level
        self.on = self.on or (not self.queue.vacation and level >= self.queue.n_policy)
        if not self.queue.retrial_rate:
            self._seat()
            return
        for job in jobs:
            if self.has_free_server():
                self.line.remove(job)
                self.begin_service([job])
            else:
                self.env.process(parts.retrials(self, job))

    def _seat(self) -> None:
        least, most = self.queue.bulk or (1, 1)
        while self.on and len(self.line) >= least and (self.has_free_server() or self._displace()):
            bulk = []
            while self.line and len(bulk) < most:
                bulk.append(self.discipline.choose(self.line, self.rng))
                self.line.remove(bulk[-1])
            self.begin_service(bulk)

    def _displace(self) -> bool:
        """Free a server for the first in line, if the discipline allows that."""
        if not self.discipline.displace:
            return False
        self._update_work()
        displaced = self.discipline.displace(self.discipline.choose(self.line, self.rng), list(self.services))
        if displaced:
            self.services.pop(displaced).interrupt()
            self.log.preempt(displaced.customer)
            insort(self.line, displaced, key=lambda job: job.customer.number)
        return displaced is not None

    def _service(self, bulk: list[Job]) -> Activity:
        job, own = bulk[-1], self.env.active_process
        while self.services.get(job) is own:
            try:
                yield self.after(max(job.work, 0) / self._speed(), Stage.DEPARTURE)
            except simpy.Interrupt:  # it has been displaced, or its speed has changed
                continue
            self._update_work()
            del self.services[job]
            self._change_speed()
            self.log.depart(*(one.customer for one in bulk))
            self.switch_off_if_empty()
            yield from self.seat_later()

    def _speed(self) -> Any:
        return min(1, self.queue.servers / max(len(self.services), 1)) if self.shared else 1

    def _update_work(self) -> None:
        """Take off the service that has been given since the last call, where anything depends on it."""
        if self.shared or self.discipline.displace:
            for job in self.services:
                job.work -= (self.env.now - self._updated) * self._speed()
            self._updated = self.env.now

    def _change_speed(self) -> None:
        if self.shared:
            for service in self.services.values():
                service.interrupt()
