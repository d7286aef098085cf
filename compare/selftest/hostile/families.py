"""The families of hostile models, and the model that each seed and number stand for."""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from . import customers, disguises, levels, loads, phases, tails
from .drawing import Drawn
from .questions import Asked, ask
from .statistics import ask_statistic


class Family(NamedTuple):
    """A kind of hostile model.

    Attributes:
        draw: Draws one.
        share: Of the models asked for. It is below 1 where each takes many seconds.
        budget: The events for each, if not the default.
        ask: Draws its question.
    """

    draw: Callable[[np.random.Generator], Drawn]
    share: float = 1.0
    budget: int | None = None
    ask: Callable[[np.random.Generator, Drawn], Asked] = ask


FAMILIES = {
    "plateau": Family(levels.plateau),
    "trap": Family(levels.trap),
    "rare-phase": Family(phases.rare_phase),
    "burst": Family(phases.burst),
    "near-decomposable": Family(phases.near_decomposable),
    "stiff": Family(phases.stiff),
    "heavy-load": Family(loads.heavy_load),
    "orbit": Family(disguises.orbit, 0.1, 5 * 10**7),
    "lattice": Family(disguises.lattice, 0.1, 3 * 10**8),
    "heavy-tail": Family(tails.heavy_tail, 0.2, 2 * 10**8, ask_statistic),
    "statistic": Family(tails.markov_model, 0.2, 2 * 10**8, ask_statistic),
    "queue-keys": Family(customers.queue_with_keys, 0.2, 2 * 10**8, ask_statistic),
}


def hostile_model(family: str, number: int, seed: int) -> Asked:
    """Draw one model of a family, with its question. It does not depend on what else is drawn."""
    rng = np.random.default_rng([seed, zlib.crc32(family.encode()), number])
    asked = FAMILIES[family].ask(rng, FAMILIES[family].draw(rng))
    scenario = asked.scenario.replace(name=f"{family}-{number}", budget=FAMILIES[family].budget)
    return asked._replace(scenario=scenario)
