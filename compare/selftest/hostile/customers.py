"""Queues with batches, bulk service, patience, retrials, vacations or a discipline, and a rare part."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ....scenarios import MAP, Exponential, Hyperexponential, Law, Poisson, Queue
from .drawing import EFFECTS, Drawn, log_uniform

_LOADS = 0.3, 0.7
_RARITIES = 1e-9, 1e-2
"""The upper end is commoner than in other families, so that plain runs can decide some of these models."""
_LARGEST_BATCH = 200
_UNIT = Exponential(rate=1)

Keys = dict[str, Any]


class _Rare(NamedTuple):
    """Something of this `length` with this `chance`, which is 0 in the tame model."""

    chance: float
    length: float

    def time(self) -> Law:
        """A time of about 1, which is now and then that long."""
        if not self.chance:
            return _UNIT
        return Hyperexponential(
            probs=np.array([1 - self.chance, self.chance]), rates=1 / np.array([1, self.length])
        )


def _large_batch(load: float, rare: _Rare) -> Keys:
    size = min(max(round(rare.length), 3), _LARGEST_BATCH)
    chance = min(rare.chance * (rare.length / size) ** 2, 0.1 / size)
    batch = np.zeros(size)
    batch[[0, 1, -1]] = 0.5 - chance, 0.5, chance
    return {"arrival": Poisson(rate=load / 1.5), "batch": batch, "service": _UNIT}


def _two_classes(discipline: str) -> Callable[[float, _Rare], Keys]:
    def keys(load: float, rare: _Rare) -> Keys:
        laws = {"high": _UNIT, "low": rare.time()}
        classes = [
            {"name": name, "arrival": Poisson(rate=load / 2), "service": law} for name, law in laws.items()
        ]
        return {"arrival": None, "service": None, "classes": classes, "discipline": discipline}

    return keys


def _rare_class(load: float, rare: _Rare) -> Keys:
    """The long jobs are a class of their own. In the tame model they are as rare, and short."""
    long = Exponential(rate=1 / rare.length) if rare.chance else _UNIT
    classes = [
        {"name": "high", "arrival": Poisson(rate=load), "service": _UNIT},
        {"name": "low", "arrival": Poisson(rate=load * (rare.chance or _RARITIES[0])), "service": long},
    ]
    return {"arrival": None, "service": None, "classes": classes, "discipline": "priority"}


def _bursts_of_pairs(load: float, rare: _Rare) -> Keys:
    """Now and then the arrivals come at twice the rate of service."""
    keys = {"arrival": Poisson(rate=load / 2), "batch": [0, 1], "service": _UNIT}
    if not rare.chance:
        return keys
    events = np.diag([load / 2, 1.0])
    switches = np.array([[-rare.chance, rare.chance], [1 / rare.length, -1 / rare.length]])
    return keys | {"arrival": MAP(D0=switches - events, D1=events)}


_KEYS: list[Callable[[float, _Rare], Keys]] = [
    _large_batch,
    _two_classes("priority"),
    _two_classes("preemptive"),
    lambda load, rare: {"vacation": rare.time(), "service": _UNIT},
    lambda load, rare: {"bulk": [2, 3], "arrival": Poisson(rate=2 * load)},
    lambda load, rare: {"patience": Exponential(rate=0.1), "servers": 2, "arrival": Poisson(rate=3 * load)},
    lambda load, rare: {"retrial_rate": 1},
    lambda load, rare: {"population": 8, "arrival": Poisson(rate=load / 6)},
    lambda load, rare: {"servers": "inf"},
    lambda load, rare: {"discipline": "lcfs"},
    lambda load, rare: {"discipline": "sharing"},
    lambda load, rare: {"discipline": "srpt"},
    _rare_class,
    _bursts_of_pairs,
]
"""What each changes in a single-server queue whose service is now and then very long."""


def queue_with_keys(rng: Generator) -> Drawn:
    """One of the `_KEYS`, with a rare long job, vacation, batch or burst."""
    load, chance, keys = rng.uniform(*_LOADS), log_uniform(rng, *_RARITIES), _KEYS[rng.integers(len(_KEYS))]
    length = math.sqrt(log_uniform(rng, *EFFECTS) / chance)

    def queue(rare: _Rare) -> Queue:
        return Queue(**{"arrival": Poisson(rate=load), "service": rare.time()} | keys(load, rare))

    return Drawn(queue(_Rare(chance, length)), queue(_Rare(0.0, length)), int(rng.integers(3, 8)))
