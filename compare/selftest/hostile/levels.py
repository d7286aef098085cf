"""Chains that look like M/M/1 at a modest load, until a level that is seldom reached."""

import math

from numpy.random import Generator

from ....scenarios import QBD
from .drawing import EFFECTS, RARITIES, Drawn, Environment, drawn_chain, log_uniform

_LOADS = 0.3, 0.8
_MOST_PLATEAU_LOAD = 0.9


def plateau(rng: Generator) -> Drawn:
    """From the edge on, the load is nearly 1."""
    return drawn_chain(rng, *plateau_chains(rng, Environment.draw(rng)))


def plateau_chains(rng: Generator, environment: Environment) -> tuple[QBD, QBD, int]:
    """A plateau in continuous time, the chain without it, and the level at which it begins."""
    load, rarity = rng.uniform(*_LOADS), log_uniform(rng, *RARITIES)
    edge = round(math.log(rarity, load))
    # At load 1 - gap, the plateau holds the mass rarity / gap, at a mean height of 1 / gap.
    gap = min(math.sqrt(rarity / log_uniform(rng, *EFFECTS)), 1 - _MOST_PLATEAU_LOAD)
    tame = {0: (load, 0.0), 1: (load, 1.0)}
    return environment.chain(tame | {edge: (load, load / (1 - gap))}), environment.chain(tame), edge


def trap(rng: Generator) -> Drawn:
    """From the edge on, the server thrashes, and the level drifts up to a second well."""
    return drawn_chain(rng, *trap_chains(rng, Environment.draw(rng)))


def trap_chains(rng: Generator, environment: Environment) -> tuple[QBD, QBD, int]:
    """A trap in continuous time, the chain without it, and the level at which it begins."""
    load, rarity, overload = rng.uniform(*_LOADS), log_uniform(rng, *RARITIES), rng.uniform(1.3, 3)
    edge = round(math.log(rarity, load))
    mass = log_uniform(rng, EFFECTS[0] / edge, EFFECTS[1])  # of the second well, relative to the first
    well = edge + max(round(math.log(mass / rarity, overload)), 2)
    tame, slow = {0: (load, 0.0), 1: (load, 1.0)}, load / overload
    beyond = (0.0, slow) if rng.random() < 0.5 else (load, 1.0)  # a capacity, or else a recovery
    return environment.chain(tame | {edge: (load, slow), well: beyond}), environment.chain(tame), edge
