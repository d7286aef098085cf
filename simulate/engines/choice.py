"""Choose the walker for a model."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...scenarios import InputError, MultiQBD, Queue, Scenario
from ..kernels.memo import remembered
from .engine import Walker
from .lattice import Lattice
from .markov import Automaton
from .mixing import origins
from .orbit_chain import OrbitChain
from .orbit_queue import OrbitQueue
from .rules import BlockRules, QueueRules

Engine = str | Callable[..., Any]
"""The name of an engine, or a user's own SimPy model."""

ENGINES = ("compiled", "simpy")


def nominal_speed(scenario: Scenario, engine: Engine) -> float:
    """Roughly the events a second. It sizes chunks and the default budget, so it is fixed, not measured."""
    if engine != "compiled":
        return 1e5
    return 5e6 if scenario.model.signed else 1e8


@remembered
def walker_for(scenario: Scenario, engine: Engine) -> Walker:
    model = scenario.model
    if engine != "compiled":
        from .simpy_engine import SimpyWalker
        from .textbook import textbook

        return SimpyWalker(scenario, textbook if isinstance(engine, str) else engine)
    if isinstance(model, MultiQBD):
        return Lattice(model)
    if model.signed:
        return OrbitQueue(model) if isinstance(model, Queue) else OrbitChain(model)
    rules = QueueRules(model) if isinstance(model, Queue) else BlockRules(model)
    return Automaton(rules, [*scenario.starts, *origins(scenario)])


def check_model(scenario: Scenario, engine: Engine = "compiled") -> None:
    """Raise `InputError` for an unknown engine, or for an orbit that soon meets a negative intensity."""
    if isinstance(engine, str) and engine not in ENGINES:
        raise InputError(
            f"no engine is named {engine!r}; choose {' or '.join(ENGINES)}, or give file.py:function"
        )
    if scenario.model.signed:
        walker, rng = walker_for(scenario, "compiled"), np.random.default_rng(0)
        starts = [*scenario.starts, *origins(scenario)]
        for start in starts:
            walker.check(start)
            for _ in walker.run(start, 50_000 // len(starts) + 100, rng, True):
                pass
