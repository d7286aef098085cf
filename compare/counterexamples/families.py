"""Random banded chains, level-dependent QBDs and fluid queues: what is drawn, and how it is built."""

from typing import Any

import numpy as np

from ...scenarios import Array
from .weights import Recipe, crop, off_diagonal, rounded, slot_length, stationary, with_diagonal

Built = tuple[Recipe, list[Recipe], float]
"""A model and its starts in the shape of a file, and its top level."""

_LONGEST_MOVES = ((1, 3), (3, 1), (1, 7), (2, 3))
"""Down and up: M/G/1 type, GI/M/1 type, and jumps both ways."""


def _banded_parts(dice: Any) -> Recipe:
    """The raw weights of each move."""
    fall, rise = dice.pick(*_LONGEST_MOVES)
    moves = sorted({-fall, -1, 0, 1, rise})
    return {"phases": dice.phases(), "steps": [{"moves": (move,), "block": dice.weights()} for move in moves]}


def _banded(recipe: Recipe) -> Built:
    """One entry for all levels. Its steps up are scaled to give the load."""
    size = recipe["phases"]
    rates = {step["moves"][0]: crop(recipe, step["block"], size, size) for step in recipe["steps"]}
    rates[0] = off_diagonal(rates.get(0, np.zeros((size, size))))
    for _ in range(100):  # the factor moves the phases, and so the load
        phase = stationary(np.sum(list(rates.values()), axis=0))
        flows = np.array([move * (phase @ block).sum() for move, block in rates.items()])
        rise, fall = flows.clip(min=0).sum(), -flows.clip(max=0).sum()
        lift = np.sqrt(recipe["load"] * fall / rise)
        rates = {move: block * (lift if move > 0 else 1) / fall for move, block in rates.items()}
    slot = slot_length(recipe, [np.hstack(list(rates.values())).sum(axis=1)])
    slot /= 1 if recipe["discrete"] else recipe["unit"]
    blocks = {move: rounded(block * slot, recipe["digits"]) for move, block in rates.items()}
    leaving = np.hstack([block for move, block in blocks.items() if move]).sum(axis=1)
    blocks[0] = with_diagonal(recipe, blocks[0], leaving)
    steps = [{"move": move, "block": block} for move, block in blocks.items()]
    return {"kind": "banded", "levels": [{"from": 0, "steps": steps}]}, _starts(recipe, size), np.inf


def _per_level_parts(dice: Any) -> Recipe:
    """The raw weights, and about the mean level."""
    weights = {key: dice.weights() for key in ("down", "local", "up")}
    return {
        "phases": dice.phases(),
        "servers": dice.pick(*dice.difficulty.servers),
        "births": dice.pick(False, True),
    } | weights


def _per_level(recipe: Recipe) -> Built:
    """Each customer leaves at its own rate, and with `births` also brings in others."""
    size, digits = recipe["phases"], recipe["digits"]
    down, local, up = (crop(recipe, recipe[key], size, size) for key in ("down", "local", "up"))
    down = rounded(down / down.sum(axis=1).mean() / recipe["unit"], digits)
    up = rounded(up / up.sum(axis=1).mean() * recipe["load"] * recipe["servers"] / recipe["unit"], digits)
    births = rounded(np.diag(down.sum(axis=1)) * recipe["births"] / 4, digits)
    slopes = {
        "down": down,
        "local": with_diagonal(recipe, 0 * down, (down + births).sum(axis=1)),
        "up": births,
    }
    local = with_diagonal(recipe, rounded(off_diagonal(local) / recipe["unit"], digits), up.sum(axis=1))
    entry = {"from": 0, "local": local, "up": up, "per_level": slopes}
    return {"kind": "qbd", "levels": [entry]}, _starts(recipe, size), np.inf


def _fluid_parts(dice: Any) -> Recipe:
    """The raw rates between the phases, and the size of the buffer."""
    rooms = [room for room in dice.difficulty.waiting_rooms if room > 0]
    parts = {"phases": max(dice.phases(), 2), "local": dice.weights(), "still": dice.pick(False, True)}
    return parts | {"finite": dice.form.finite, "room": dice.pick(*rooms)}


def _fluid(recipe: Recipe) -> Built:
    """Phase k has an inflow in proportion to k - 1. With `still`, the second one's leaves at once."""
    size, unit = recipe["phases"], recipe["unit"]
    rates = rounded(off_diagonal(crop(recipe, recipe["local"], size, size)) / unit, recipe["digits"])
    settled, inflow, outflow = stationary(rates), np.arange(size) / unit, np.full(size, 1 / unit)
    is_still = (np.arange(size) == 1) & (size > 2 and recipe["still"])
    inflow *= recipe["load"] * (settled @ (outflow * ~is_still)) / (settled @ (inflow * ~is_still))
    inflow = rounded(np.where(is_still, outflow, inflow), 12)
    top = recipe["room"] if recipe["finite"] else np.inf
    model = {"kind": "fluid", "generator": with_diagonal(recipe, rates, np.zeros(size)), "capacity": top}
    starts = [start | {"level": min(start["level"], top)} for start in _starts(recipe, size)]
    return model | {"inflow": inflow, "outflow": rounded(outflow, 12)}, starts, top


def fluid_measures(early: int, late: int) -> list[Recipe]:
    """Each statistic of the level in the long run, and some at these times."""
    keys = {"mean": {}, "variance": {}, "moment": {"orders": [2]}, "quantile": {"p": (0.55, 0.93)}}
    keys |= {kind: {"x": [0, 2, 5]} for kind in ("distribution", "tail")}
    measures: list[Recipe] = [{"kind": kind, "of": "level"} | own for kind, own in keys.items()]
    measures += [{"kind": "mean_level"}, {"kind": "loss_probability"}]
    return measures + [
        one | {"at": [early, late]} for one in measures if one["kind"] in ("mean", "distribution")
    ]


def start_phase(start: Recipe, size: int) -> Array:
    """The first phase, or the first and the last with equal chances."""
    return (np.eye(size)[0] + np.eye(size)[-1 if start["spread"] else 0]) / 2


def _starts(recipe: Recipe, size: int) -> list[Recipe]:
    return [{"level": start["level"], "phase": start_phase(start, size)} for start in recipe["starts"]]


PARTS = {"banded": _banded_parts, "per-level": _per_level_parts, "fluid": _fluid_parts}
BUILDERS = {"banded": _banded, "per-level": _per_level, "fluid": _fluid}
