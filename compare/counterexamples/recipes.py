"""Random scenarios that can be made simpler.

A recipe is plain nested data: raw weights, sizes and switches. `build` crops the weights to the sizes, scales
them to the load, rounds them and fills in the diagonals. So any part of a recipe can be simplified on its
own, and the model keeps its row sums and its load.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any, get_args

import numpy as np

from ...scenarios import Array, Measure

Recipe = dict[str, Any]

MEASURE_KINDS = [kind.model_fields["kind"].default for kind in get_args(get_args(Measure)[0])]

_MOST_PHASES = 4
_MAY_BE_ZERO = ("stiffness", "capacity", "level", "levels", "x", "per_level", "per_arrival", "per_loss")
_LOADS = (0.3, 0.5, 0.8, 0.9, 0.95, 0.99, 0.999)


class _Dice:
    """The random choices of one model."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        # Some models lean towards each first choice, the plainest, so that narrow solvers are tried too.
        self.plainness = rng.choice([0, 0, 0.4, 0.8])
        self.kind = self.pick(*["queue"] * 4, *["qbd"] * 3, "multi-qbd")
        self.density = self.pick(1, 1, 0.6)
        self.discrete = self.pick(False, False, True)
        self.finite = self.pick(False, False, True)

    def pick(self, *choices: Any) -> Any:
        """One of the choices. To name one twice makes it twice as likely."""
        return choices[0 if self.rng.random() < self.plainness else self.rng.integers(len(choices))]

    def weights(self) -> Array:
        """Raw rates for a block of the largest size, of which about the share `density` are positive."""
        shape = (_MOST_PHASES, _MOST_PHASES)
        return self.rng.lognormal(size=shape) * (self.rng.random(shape) < self.density)

    def phases(self) -> int:
        return self.pick(1, 2, 2, 3, _MOST_PHASES)


def draw(rng: np.random.Generator) -> Recipe:
    """A random model with every kind of measure that it can be asked. It may turn out invalid."""
    dice = _Dice(rng)
    loads = (*_LOADS, 1, 2) if dice.finite else _LOADS
    recipe: Recipe = {"kind": dice.kind, "discrete": dice.discrete, "load": float(rng.choice(loads))}
    may_be_signed = not dice.discrete and dice.kind != "multi-qbd"
    recipe["signed"] = may_be_signed and dice.pick(False, False, False, True)
    recipe["stiffness"] = dice.pick(0, 0, 0, 0, 2, 4)
    recipe |= _PARTS[dice.kind](dice)
    start_levels = (0, dice.pick(1, 2, 6))
    recipe["starts"] = [{"level": level, "spread": dice.pick(False, True)} for level in start_levels]
    return recipe | {"measures": _measures(recipe, dice.pick(1, 3), dice.pick(5, 20, 50)), "digits": 6}


def _queue(dice: _Dice) -> Recipe:
    def process() -> Recipe:
        shape = {"correlated": dice.pick(False, True), "oscillating": dice.pick(False, True)}
        return shape | {"phases": dice.phases(), "hidden": dice.weights(), "event": dice.weights()}

    parts = {"arrival": process(), "service": process(), "servers": dice.pick(1, 1, 1, 2, 3)}
    n_policy, capacity = dice.pick(1, 1, 1, 3), dice.pick(1, 3, 5, 20)
    return parts | {"n_policy": n_policy, "capacity": capacity if dice.finite else 0}


def _qbd(dice: _Dice) -> Recipe:
    def regime() -> Recipe:
        shape: Recipe = {"phases": dice.phases(), "length": dice.pick(1, 2, 3, 8)}
        shape["rank_one"] = dice.pick("", "", "down", "up")
        return shape | {block: dice.weights() for block in ("down", "local", "up")}

    regimes = [regime() for _ in range(dice.pick(1, 2, 3))]
    return {"regimes": regimes, "finite": dice.finite, "marked": dice.discrete and dice.pick(False, True)}


def _multi(dice: _Dice) -> Recipe:
    # Every move along an axis, and about one diagonal move of the four.
    moves = [move for move in product((-1, 0, 1), repeat=2) if not all(move) or dice.rng.random() < 0.25]
    parts = {
        "load": dice.pick(0.3, 0.5, 0.7),
        "phases": dice.pick(1, 2, 3),
        "coupled": dice.pick(False, True),
    }
    return parts | {"steps": [{"move": move, "block": dice.weights()} for move in moves]}


_PARTS = {"queue": _queue, "qbd": _qbd, "multi-qbd": _multi}
"""What is drawn for each kind of model."""


def _measures(recipe: Recipe, early: int, late: int) -> list[Recipe]:
    """Every kind of measure that suits the model, in the long run and at the times `early` and `late`."""
    kind, at, levels = recipe["kind"], {"at": [early, late]}, {"levels": [0, 1, 2, 5]}
    state: list[Recipe] = [{"kind": "level_distribution"} | levels, {"kind": "mean_level"}]
    others: list[Recipe] = []
    if kind != "multi-qbd":
        if not recipe["signed"]:
            state.append({"kind": "phase_distribution", "phases": (1,)})
        state.append({"kind": "expectation", "function": ({"from": 2, "constant": 1, "quadratic": 1},)})
        reward = {"kind": "reward", "per_level": 1, "per_arrival": 2, "per_loss": 3 if kind == "queue" else 0}
        deviation = {"kind": "deviation"} | levels
        others = [reward, reward | at, deviation, deviation | at, {"kind": "first_passage"} | levels]
    if kind == "queue":
        waits = [{"kind": "waiting_time", "x": [0, early, late]}, {"kind": "mean_waiting_time"}]
        others += [{"kind": "loss_probability"}, *waits, *(one | {"customers": [1, late]} for one in waits)]
    if recipe.get("marked"):
        others += [one | {"markings": [1, late]} for one in state]
    return [*state, *(one | at for one in state), *others]


def simpler(part: Any, key: str = "") -> Iterator[Any]:
    """Copies of a recipe, or of a part of one, with one thing simpler. The boldest come first."""
    if isinstance(part, dict):
        weights = {name: item for name, item in part.items() if isinstance(item, np.ndarray)}
        if weights and part.get("phases", 1) > 1:  # a smaller count drops the last phase; this, the first
            shifted = {name: np.roll(item, -1, axis=(0, 1)) for name, item in weights.items()}
            yield part | shifted | {"phases": part["phases"] - 1}
        for name, item in part.items():
            yield from (part | {name: other} for other in simpler(item, name))
    elif isinstance(part, list):
        if len(part) > 1:
            yield from (part[:index] + part[index + 1 :] for index in reversed(range(len(part))))
        for index, item in enumerate(part):
            yield from ([*part[:index], other, *part[index + 1 :]] for other in simpler(item, key))
    elif isinstance(part, np.ndarray):
        yield from _plainer_weights(part)
    elif key == "load":
        yield from (load for load in (0.5, 0.8, 0.9, 0.95, 0.99, 1.0) if load < part)
    elif isinstance(part, bool) or key == "rank_one":
        yield from [type(part)()] if part else []
    elif isinstance(part, int):
        least = int(key not in _MAY_BE_ZERO)
        yield from sorted({size for size in (least, 2, part // 2, part - 1) if least <= size < part})


def _plainer_weights(weights: Array) -> Iterator[Array]:
    for plain in (np.eye(len(weights)) * (weights > 0), np.sign(weights)):
        if not np.isin(weights, (0, 1)).all():
            yield plain
    for index in np.flatnonzero(weights):
        yield weights * (np.arange(weights.size).reshape(weights.shape) != index)
