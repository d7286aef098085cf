"""Queues with a phase that is rare, slow or fast beside all else."""

import math

import numpy as np
from numpy.random import Generator

from .drawing import (
    EFFECTS,
    RARITIES,
    Drawn,
    Processes,
    drawn_queue,
    log_uniform,
    ordinary_service,
    poisson,
    with_diagonal,
)

_LOADS = 0.3, 0.7
_SHARE_FINITE = 0.3


def rare_phase(rng: Generator) -> Drawn:
    """Now and then a job is very long."""
    load, rarity, edge = rng.uniform(*_LOADS), log_uniform(rng, *RARITIES), _edge(rng)
    # By Pollaczek and Khinchine, such jobs add about rarity × length² to the mean level.
    length = math.sqrt(log_uniform(rng, *EFFECTS) / rarity)
    alpha, T = ordinary_service(rng)
    tame = Processes(*poisson(load), alpha, T, capacity=_capacity(rng, edge))
    with_long = np.pad(T, (0, 1))
    with_long[-1, -1] = -1 / length
    hostile = tame._replace(alpha=np.append(alpha * (1 - rarity), rarity), T=with_long)
    return drawn_queue(rng, hostile, tame, edge)


def burst(rng: Generator) -> Drawn:
    """Now and then arrivals overload the servers for a long time."""
    return drawn_queue(rng, *burst_queues(rng))


def burst_queues(rng: Generator) -> tuple[Processes, Processes, int]:
    """A queue with bursts, the same without them, and a level that is seldom reached without them."""
    load, rarity, overload = rng.uniform(*_LOADS), log_uniform(rng, *RARITIES), rng.uniform(1.3, 4)
    servers, edge = int(rng.choice([1, 1, 2, 3])), _edge(rng)
    # The backlog grows at the rate overload - 1, so bursts add about rarity × backlog² to the mean level.
    duration = math.sqrt(log_uniform(rng, *EFFECTS) / rarity) / overload
    rates = servers * np.array([load, overload])
    switching = with_diagonal(np.array([[0, rarity], [1 / duration, 0]]), rates)
    tame = Processes(*poisson(rates[0]), *ordinary_service(rng), servers, _capacity(rng, edge))
    return tame._replace(D0=switching, D1=np.diag(rates)), tame, edge


def near_decomposable(rng: Generator) -> Drawn:
    """Two to four regimes, each with its own load, which hardly ever switch."""
    phases, rarity, edge = int(rng.integers(2, 5)), log_uniform(rng, *RARITIES), _edge(rng)
    capacity = _capacity(rng, edge)
    rates = rng.uniform(0.2, 1.5 if capacity else 0.9, phases)
    switching = with_diagonal(rarity * 10 ** rng.uniform(-1, 1, (phases, phases)), rates)
    tame = Processes(*poisson(rates[0]), *ordinary_service(rng), capacity=capacity)
    return drawn_queue(rng, tame._replace(D0=switching, D1=np.diag(rates)), tame, edge)


def stiff(rng: Generator) -> Drawn:
    """Rates that lie far apart: flashes of arrivals that are over at once, or phases that flicker."""
    load, fast, edge = rng.uniform(*_LOADS), 1 / log_uniform(rng, *RARITIES), _edge(rng)
    tame = Processes(*poisson(load), *ordinary_service(rng), capacity=_capacity(rng, edge))
    if rng.random() < 0.5:  # a flash brings about `size` customers
        size = log_uniform(rng, 2, 30)
        rates = np.array([load, fast])
        switching = [[0, rng.uniform(0.05, 0.5) * (1 - load) / size], [fast / size, 0]]
    else:
        rates = load * np.array([1.0, rng.uniform(0.2, 1.5)])
        switching = [[0, fast], [fast * rng.uniform(0.5, 2), 0]]
    hostile = tame._replace(D0=with_diagonal(np.array(switching), rates), D1=np.diag(rates))
    return Drawn(hostile.queue(), tame.queue(), edge)


def _edge(rng: Generator) -> int:
    return int(rng.integers(15, 45))


def _capacity(rng: Generator, edge: int) -> int | None:
    return edge if rng.random() < _SHARE_FINITE else None
