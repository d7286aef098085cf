"""Queues in SimPy and cimba, and line-solver's RAP sampler. Each queue returns its mean number in system."""

import random
from collections.abc import Callable, Iterator
from typing import Any

import cimba
import numpy as np
import simpy

Rows = list[list[float]]

LOAD = 0.9


def simpy_queue(kind: str, customers: int) -> Callable[[], float]:
    draw = random.Random(1)
    gap, service = {
        "M/M/1": (lambda: draw.expovariate(LOAD), lambda: draw.expovariate(1)),
        "E2/H2/1": (
            lambda: draw.expovariate(2 * LOAD) + draw.expovariate(2 * LOAD),
            lambda: draw.expovariate(0.5 if draw.random() < 1 / 3 else 2),
        ),
    }[kind]

    def work() -> float:
        env, stays = simpy.Environment(), []
        server = simpy.Resource(env)

        def visit() -> Iterator[Any]:
            came = env.now
            with server.request() as turn:
                yield turn
                yield env.timeout(service())
            stays.append(env.now - came)

        def arrivals() -> Iterator[Any]:
            for _ in range(customers):
                yield env.timeout(gap())
                env.process(visit())

        env.process(arrivals())
        env.run()
        return sum(stays) / env.now

    return work


def simpy_slots(D0: Rows, D1: Rows, alpha: list[float], T: Rows, slots: int) -> Callable[[], float]:
    draw = random.Random(1)
    arrivals = np.hstack([D0, D1]).cumsum(axis=1).tolist()
    services, first = (
        np.hstack([T, 1 - np.sum(T, axis=1, keepdims=True)]).cumsum(axis=1).tolist(),
        np.cumsum(alpha),
    )

    def pick(cumulative: Any) -> int:
        chance, index = draw.random() * cumulative[-1], 0
        while cumulative[index] <= chance:
            index += 1
        return index

    def work() -> float:
        env = simpy.Environment()

        def queue() -> Iterator[Any]:
            level = area = arrival = 0
            service = done = len(alpha)
            for _ in range(slots):
                yield env.timeout(1)
                if level:
                    service = pick(services[service])
                    level -= service == done
                arrives, arrival = divmod(pick(arrivals[arrival]), len(D0))
                level += arrives
                if level and service == done:
                    service = pick(first)
                area += level
            return area / slots

        return float(env.run(env.process(queue())))

    return work


class Shop(cimba.Model):
    gap: cimba.Input[float] = cimba.inputs.dist.exponential(mean=1 / LOAD)
    service: cimba.Input[float] = cimba.inputs.dist.exponential(mean=1)
    line: cimba.Container
    waiting: cimba.Output[float]

    @cimba.process
    def source(self) -> None:
        while True:
            cimba.hold(self.gap.next())
            self.line.put(1)

    @cimba.process
    def clerk(self) -> None:
        while True:
            self.line.get(1)
            cimba.hold(self.service.next())

    @cimba.on_end
    def close(self) -> None:
        self.waiting = self.line.mean_level()


def cimba_queue(kind: str, customers: int) -> Callable[[], float]:
    shop = Shop()
    if kind == "E2/H2/1":
        shop.gap = cimba.inputs.dist.erlang(k=2, mean=1 / LOAD)
        shop.service = cimba.inputs.dist.hyperexponential(means=[2, 0.5], probabilities=[1 / 3, 2 / 3])

    def mean(duration: float) -> float:
        experiment = cimba.Experiment(shop, replications=1, window=cimba.Window(duration=duration), seed=1)
        return float(np.mean(experiment.run(workers=1)[shop].waiting.values)) + LOAD

    mean(10)  # compile
    return lambda: mean(customers / LOAD)


def rap_intervals(D0: Rows, D1: Rows, size: int) -> Callable[[], float]:
    from line_solver import RAP

    process = RAP(np.array(D0), np.array(D1))
    return lambda: float(process.sample(size, np.random.default_rng(1)).mean())
