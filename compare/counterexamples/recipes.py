"""Random scenarios that can be made simpler.

A recipe is plain nested data: raw weights, sizes and switches. `build` crops the weights to the sizes, scales
them to the load, rounds them and fills in the diagonals. So any part of a recipe can be simplified on its
own, and the model keeps its row sums and its load.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...scenarios import Array, Feature
from ..external.accepts import Letter
from .families import PARTS, fluid_measures
from .features import STABLE_AT_ANY_LOAD, feature_measures, feature_parts
from .forms import Form
from .laws import LAWS, SPREADS, kinds_for
from .weights import Recipe

_MOST_PHASES = 4
_MAY_BE_ZERO = ("stiffness", "waiting_room", "level", "levels", "x", "per_level", "per_arrival", "per_loss")
_FEW_SERVERS = 3
_LARGE = 30
"""Beyond this many servers or places, a queue has few phases and only long-run measures. That keeps a dense
solver within its time."""


class Difficulty(NamedTuple):
    """What may be drawn. To name a value twice makes it twice as likely."""

    loads: tuple[float, ...]
    finite_loads: tuple[float, ...]
    """Further loads, for a model with a top level."""
    phases: tuple[int, ...]
    servers: tuple[int, ...]
    waiting_rooms: tuple[int, ...]
    stiffness: tuple[int, ...]
    units: tuple[float, ...]


EASY = Difficulty((0.5, 0.3, 0.8), (), (2,), (2, 3), (1, 0, 3), (0,), (1.0,))
MODERATE = Difficulty(
    (0.5, 0.8, 0.9, 0.95), (1, 1, 2), (2, 3), (2, 3, 5, 20), (0, 2, 5, 20), (0,), (1.0, 1.0, 60.0)
)
HARD = Difficulty(
    loads=(0.3, 0.5, 0.8, 0.9, 0.95, 0.99, 0.999),
    finite_loads=(1, 1, 2),
    phases=(2, 2, 3, _MOST_PHASES),
    servers=(2, 2, 3, 3, 8, 20, 60, 200, 500),
    waiting_rooms=(0, 1, 3, 5, 20, 20, 200, 1000, 3000, -1),
    stiffness=(0, 0, 0, 0, 2, 4),
    units=(1.0, 1.0, 1.0, 1e-6, 1e-3, 60.0, 3600.0),  # from microseconds to hours, counted in seconds
)


class _Dice:
    """The random choices of one model."""

    def __init__(self, rng: np.random.Generator, form: Form, difficulty: Difficulty) -> None:
        self.rng, self.form, self.difficulty = rng, form, difficulty
        self.density = 1 if difficulty is EASY else self.pick(1, 1, 0.6)

    def pick(self, *choices: Any) -> Any:
        """One of the choices. To name one twice makes it twice as likely."""
        return choices[self.rng.integers(len(choices))]

    def weights(self, size: int = _MOST_PHASES) -> Array:
        """Raw rates for a block of the largest size, of which about the share `density` are positive."""
        return self.rng.lognormal(size=(size, size)) * (self.rng.random((size, size)) < self.density)

    def phases(self) -> int:
        """The phases of a block model's level."""
        return self.pick(1, *self.difficulty.phases) if self.form.several_phases else 1


def draw(rng: np.random.Generator, form: Form, difficulty: Difficulty, max_load: float | None) -> Recipe:
    """A random model of this form, with every kind of measure that it can be asked. It may prove invalid."""
    dice = _Dice(rng, form, difficulty)
    loads = difficulty.loads + (
        difficulty.finite_loads if form.finite or form.further & STABLE_AT_ANY_LOAD else ()
    )
    recipe: Recipe = {"kind": form.kind, "discrete": form.discrete, "signed": form.signed}
    recipe |= {"load": dice.pick(*loads), "unit": dice.pick(*difficulty.units)}
    recipe |= {"stiffness": dice.pick(*difficulty.stiffness)} | _PARTS[form.kind](dice)
    recipe["load"] = float(min(recipe["load"], max_load or np.inf))
    start_levels = (0, dice.pick(1, 2, 6))
    recipe["starts"] = [{"level": level, "spread": dice.pick(False, True)} for level in start_levels]
    measures = _measures(recipe, dice.pick(1, 3), dice.pick(5, 20, 50))
    if max(recipe.get("servers", 1), recipe.get("waiting_room", 0)) > _LARGE:
        measures = [
            one for one in measures if not {"at", "customers", "to"} & set(one) and one["kind"] != "deviation"
        ]
    if form.further:
        measures = feature_measures(recipe, measures)
    return recipe | {"measures": measures, "digits": 6}


def _queue(dice: _Dice) -> Recipe:
    form, kendall = dice.form, dice.form.pattern.kendall
    has_phases = [kind in LAWS and LAWS[kind].has_phases for kind in (form.arrival, form.service)]
    # The phases of all busy servers together soon outgrow any solver.
    counts = [count for count in dice.difficulty.servers if count <= _LARGE or not has_phases[1]]
    servers = dice.pick(*counts) if form.several_servers else 1
    rooms = [room for room in dice.difficulty.waiting_rooms if room <= _LARGE or not all(has_phases)]
    room = dice.pick(*rooms) if form.finite and (servers <= _FEW_SERVERS or not has_phases[1]) else 1
    if kendall and isinstance(kendall.servers, int):
        servers = kendall.servers
    if kendall and isinstance(kendall.capacity, int):
        servers = servers if isinstance(kendall.servers, int) else min(servers, kendall.capacity)
        room = kendall.capacity - servers
    elif kendall and kendall.capacity == kendall.servers:
        room = 0

    def shape(kind: str, letter: Letter | None) -> Recipe:
        phases = 2 if servers > _FEW_SERVERS or room > _LARGE else dice.pick(*dice.difficulty.phases)
        phases = (letter and letter.phases) or phases
        weights = {key: dice.weights(max(phases, _MOST_PHASES)) for key in ("hidden", "event")}
        spread = {"spread": dice.pick(*SPREADS)} if _is_general(kind) else {}
        return {"law": kind, "phases": phases, "oscillating": dice.pick(False, True)} | weights | spread

    return {
        "arrival": shape(form.arrival, kendall and kendall.arrival),
        "service": shape(form.service, kendall and kendall.service),
        "servers": servers,
        "finite": form.finite,
        "waiting_room": room,
        "n_policy": 3 if form.n_policy else 1,
    } | feature_parts(
        form.further, form.pattern, dice.pick, lambda kind, key: shape(kind, getattr(kendall, key, None))
    )


def _is_general(kind: str) -> bool:
    return kind in LAWS and Feature.GENERAL_LAW in LAWS[kind].features


def _qbd(dice: _Dice) -> Recipe:
    def regime() -> Recipe:
        shape: Recipe = {"phases": dice.phases(), "length": dice.pick(1, 2, 3, 8)}
        shape["rank_one"] = dice.pick("", "", "down", "up")
        return shape | {block: dice.weights() for block in ("down", "local", "up")}

    regimes = [regime() for _ in range(dice.pick(1, 2, 3))]
    return {"regimes": regimes, "finite": dice.form.finite, "marked": dice.form.marked}


def _multi(dice: _Dice) -> Recipe:
    # Every move along an axis, and about one diagonal move of the four.
    moves = [move for move in product((-1, 0, 1), repeat=2) if not all(move) or dice.rng.random() < 0.25]
    parts = {
        "load": dice.pick(0.3, 0.5, 0.7),
        "phases": min(dice.phases(), 3),
        "coupled": dice.pick(False, True),
    }
    return parts | {"steps": [{"move": move, "block": dice.weights()} for move in moves]}


_PARTS = {"queue": _queue, "qbd": _qbd, "multi-qbd": _multi} | PARTS
"""What is drawn for each kind of model."""


def _measures(recipe: Recipe, early: int, late: int) -> list[Recipe]:
    """Every kind of measure that suits the model, in the long run and at the times `early` and `late`."""
    kind, at, levels = recipe["kind"], {"at": [early, late]}, {"levels": [0, 1, 2, 5]}
    if kind == "fluid":
        return fluid_measures(early, late)
    state: list[Recipe] = [{"kind": "level_distribution"} | levels, {"kind": "mean_level"}]
    others: list[Recipe] = []
    if kind != "multi-qbd":
        laws = [LAWS.get(recipe[key]["law"]) for key in ("arrival", "service") if key in recipe]
        if not (recipe["signed"] or any(law and Feature.SIGNED in law.features for law in laws)):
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
    measures = [*state, *(one | at for one in state), *others, *_statistics(kind, early, late)]
    if any(_is_general(recipe[key]["law"]) for key in ("arrival", "service") if key in recipe):
        return [one for one in measures if _has_a_solver_for_general_laws(one)]
    return measures


def _statistics(model_kind: str, early: int, late: int) -> list[Recipe]:
    """Each statistic of the level and of customers' times, and some of each other quantity."""
    keys = {"moment": {"orders": [2]}, "quantile": {"p": (0.55, 0.93)}, "mean": {}, "variance": {}}
    keys |= {kind: {"x": [0, early, late]} for kind in ("distribution", "tail")}
    asked = {"level": list(keys), "busy_period": ["mean", "variance"], "passage_time": ["variance", "tail"]}
    if model_kind == "queue":
        asked |= {"waiting_time": list(keys), "sojourn_time": list(keys)}
        asked |= {"queue_length": ["mean", "tail"], "busy_servers": ["mean", "variance", "tail"]}
    measures = [
        {"kind": kind, "of": of} | keys[kind] | ({"to": 2} if of == "passage_time" else {})
        for of, kinds in asked.items()
        for kind in kinds
    ]
    return {"queue": [*measures, {"kind": "throughput"}], "multi-qbd": []}.get(model_kind, measures)


def _has_a_solver_for_general_laws(measure: Recipe) -> bool:
    from_starts = {"at", "customers", "to"} & set(measure) or measure["kind"] in (
        "deviation",
        "first_passage",
    )
    return not from_starts and (measure.get("of") != "busy_period" or measure["kind"] == "mean")


def simpler(part: Any, key: str = "") -> Iterator[Any]:
    """Copies of a recipe, or of a part of one, with one thing simpler. The boldest come first."""
    if isinstance(part, dict):
        if "law" in part:
            kinds = kinds_for(key)
            yield from (part | {"law": kind} for kind in kinds[: kinds.index(part["law"])])
            if _is_general(part["law"]):
                yield from (part | {"spread": spread} for spread in range(part["spread"]))
            if not LAWS[part["law"]].has_phases:
                return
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
    elif key == "unit":
        yield from [1.0] if part != 1 else []
    elif key == "load":
        yield from (load for load in (0.5, 0.8, 0.9, 0.95, 0.99, 1.0) if load < part)
    elif isinstance(part, bool) or key == "rank_one":
        yield from [type(part)()] if part else []
    elif isinstance(part, int):
        least = int(key not in _MAY_BE_ZERO)
        yield from sorted(
            {size for size in (least, 2, part // 2, part * 9 // 10, part - 1) if least <= size < part}
        )


def _plainer_weights(weights: Array) -> Iterator[Array]:
    for plain in (np.eye(len(weights)) * (weights > 0), np.sign(weights)):
        if not np.isin(weights, (0, 1)).all():
            yield plain
    for index in np.flatnonzero(weights):
        yield weights * (np.arange(weights.size).reshape(weights.shape) != index)
