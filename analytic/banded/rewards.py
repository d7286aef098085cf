"""A reward of a banded chain as functions of the state."""

import numpy as np

from ...scenarios import Banded, Function, Piece, Reward


def reward_functions(model: Banded, reward: Reward) -> list[Function]:
    """Their sum is what `reward` earns in a unit of time. A step up counts once, however long it is."""
    steps_up = []
    for entry in model.levels:
        rates = sum((step.block.sum(axis=1) for step in entry.steps if step.move > 0), np.zeros(entry.phases))
        steps_up.append(Piece(first=entry.first, constant=reward.per_arrival * rates))
    return [*reward.rates(), tuple(steps_up)]
