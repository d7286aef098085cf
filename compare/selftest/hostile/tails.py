"""Queues with a law whose far tail matters, and the Markov families again, for their other statistics."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from ....scenarios import Empirical, Exponential, Gamma, Law, Lognormal, Pareto, Poisson, Queue, Weibull
from . import levels, phases
from .drawing import EFFECTS, Drawn, log_uniform

_LOADS = 0.3, 0.7
_MOST_SAMPLES = 200_000
_SHARE_FINITE, _SHARE_OF_GAPS = 0.3, 0.2


def _pareto(rng: Generator) -> tuple[Law, None]:
    shape = rng.uniform(2.2, 9)
    return Pareto(shape=shape, minimum=1 - 1 / shape), None


def _with_outlier(rng: Generator) -> tuple[Law, Law]:
    """Measured times, one of which is long enough to move the mean level."""
    times = rng.uniform(0.5, 1.5, round(log_uniform(rng, _MOST_SAMPLES / 200, _MOST_SAMPLES)))
    outlier = math.sqrt(log_uniform(rng, *EFFECTS) * len(times))
    return Empirical(samples=np.append(times, outlier)), Empirical(samples=times)


_LAWS: list[Callable[[Generator], tuple[Law, Law | None]]] = [
    lambda rng: (Lognormal(mean=1, scv=log_uniform(rng, 0.5, 50)), None),
    lambda rng: (Weibull(mean=1, scv=log_uniform(rng, 1.5, 50)), None),
    lambda rng: (Gamma(mean=1, scv=log_uniform(rng, 2, 100)), None),
    _pareto,
    _with_outlier,
]
"""Each gives a law with a mean of about 1, and the same without its rare part if it has one."""


def heavy_tail(rng: Generator) -> Drawn:
    """M/G/1 or G/M/c, by chance with a capacity."""
    law, tame = _LAWS[rng.integers(len(_LAWS))](rng)
    load, edge = rng.uniform(*_LOADS), int(rng.integers(4, 15))
    capacity = edge if rng.random() < _SHARE_FINITE else None
    if rng.random() < _SHARE_OF_GAPS:
        servers = int(rng.integers(1, 4))
        service = Exponential(rate=1 / (load * servers))
        queue = Queue(arrival=law, service=service, servers=servers, capacity=capacity)
        return Drawn(queue, tame and queue.replace(arrival=tame), edge)
    queue = Queue(arrival=Poisson(rate=load), service=law, capacity=capacity)
    return Drawn(queue, tame and queue.replace(service=tame), edge)


def markov_model(rng: Generator) -> Drawn:
    """A plateau, a trap, a rare phase or a burst."""
    families = levels.plateau, levels.trap, phases.rare_phase, phases.burst
    return families[rng.integers(len(families))](rng)
