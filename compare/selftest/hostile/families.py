"""The families of hostile models, and the model that each seed and number stand for."""

import zlib
from collections.abc import Callable

import numpy as np

from . import disguises, levels, loads, phases
from .drawing import Drawn
from .questions import Asked, ask

FAMILIES: dict[str, Callable[[np.random.Generator], Drawn]] = {
    "plateau": levels.plateau,
    "trap": levels.trap,
    "rare-phase": phases.rare_phase,
    "burst": phases.burst,
    "near-decomposable": phases.near_decomposable,
    "stiff": phases.stiff,
    "heavy-load": loads.heavy_load,
    "orbit": disguises.orbit,
    "lattice": disguises.lattice,
}


def hostile_model(family: str, number: int, seed: int) -> Asked:
    """Draw one model of a family, with its question. It does not depend on what else is drawn."""
    rng = np.random.default_rng([seed, zlib.crc32(family.encode()), number])
    asked = ask(rng, FAMILIES[family](rng))
    return asked._replace(scenario=asked.scenario.replace(name=f"{family}-{number}"))
