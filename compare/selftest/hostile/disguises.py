"""Rare parts in models that have no small graph of states: with orbits, or with a vector for a level."""

import math

import numpy as np
from numpy.random import Generator

from ....scenarios import QBD, Array, Levels, MultiQBD, RapQBD, Step
from .drawing import EFFECTS, RARITIES, Drawn, Environment, in_signed_basis, log_uniform, with_diagonal
from .levels import plateau_chains, trap_chains
from .phases import burst_queues

_TWO_PHASES = Environment(np.array([[-1.0, 1.0], [1.0, -1.0]]), np.array([0.6, 1.4]))


def orbit(rng: Generator) -> Drawn:
    """A burst, a plateau or a trap, written in a signed basis in which no phase can be seen."""
    if rng.random() < 0.5:
        hostile, tame, edge = burst_queues(rng)
        return Drawn(hostile.with_orbit(), tame.queue(), edge)
    hostile, tame, edge = (plateau_chains, trap_chains)[rng.integers(2)](rng, _TWO_PHASES)
    return Drawn(_signed(hostile), _signed(tame), edge)


def _signed(chain: QBD) -> RapQBD:
    levels = []
    for entry in chain.levels:
        blocks = {move: in_signed_basis(one) for move, one in chain.blocks(entry.first).items() if one.any()}
        levels.append(Levels(first=entry.first, down=blocks.get(-1), local=blocks[0], up=blocks.get(1)))
    return RapQBD(levels=tuple(levels))


def lattice(rng: Generator) -> Drawn:
    """Two queues in tandem. Now and then a burst overloads the first."""
    load, rarity, overload = rng.uniform(0.2, 0.5), log_uniform(rng, *RARITIES), rng.uniform(1.3, 3)
    duration = math.sqrt(log_uniform(rng, *EFFECTS) / rarity) / overload
    second_rate = rng.uniform(2, 4)
    hostile = _tandem(np.array([load, overload]), np.array([[0, rarity], [1 / duration, 0]]), second_rate)
    return Drawn(hostile, _tandem(np.array([load]), np.zeros((1, 1)), second_rate), edge=15)


def _tandem(arrival_rates: Array, switching: Array, second_rate: float) -> MultiQBD:
    same_phase = np.eye(len(arrival_rates))
    blocks = {
        (1, 0): np.diag(arrival_rates),
        (-1, 1): same_phase,
        (0, -1): second_rate * same_phase,
        (0, 0): with_diagonal(switching, arrival_rates + 1 + second_rate),
    }
    return MultiQBD(steps=tuple(Step(move=move, block=block) for move, block in blocks.items()))
