"""Turn a recipe into a scenario."""

from typing import Any

import numpy as np

from ...scenarios import Array, Scenario, questions
from .families import BUILDERS, Built, start_phase
from .features import arrival_factor, feature_keys
from .laws import law, outflow
from .weights import (
    Recipe,
    change_of_basis,
    crop,
    in_basis,
    off_diagonal,
    rank_one,
    rounded,
    slot_length,
    stationary,
    with_diagonal,
)

_GRIDS = ("at", "x", "levels", "customers", "markings")


def build(recipe: Recipe, name: str) -> Scenario:
    """The scenario of a recipe. Raises `ValueError`, of which `InputError` is one, if it has none."""
    builder = ({"queue": _queue, "qbd": _qbd, "multi-qbd": _multi} | BUILDERS)[recipe["kind"]]
    try:
        with np.errstate(all="raise", under="ignore"):
            model, starts, top = builder(recipe)
    except FloatingPointError:
        raise ValueError("the model stands still") from None
    measures = [_measure(recipe, measure, top) for measure in recipe["measures"]]
    timed = any("at" in one or "customers" in one or "markings" in one for one in measures)
    started = timed or any("to" in one or one["kind"] in ("deviation", "first_passage") for one in measures)
    starts = {str(start["level"]): start for start in starts} if started else {}
    return Scenario.model_validate(
        {
            "name": name,
            "model": model | {"time": "discrete" if recipe["discrete"] else "continuous"},
            "start": [{"name": f"start-{n}"} | start for n, start in enumerate(starts.values(), 1)],
            "measure": measures,
        }
    )


def measure_name(measure: Recipe) -> str:
    """The name that `build` gives to a measure."""
    keys = (key for key in ("at", "customers", "markings") if key in measure)
    return "-".join(
        filter(None, [measure["kind"], measure.get("of"), measure.get("class"), measure.get("among"), *keys])
    )


def time_unit(recipe: Recipe) -> float:
    """The mean service time of a queue, and the like for other models. Slots have no other unit."""
    return 1.0 if recipe["discrete"] else recipe["unit"]


def _measure(recipe: Recipe, measure: Recipe, top: float) -> Recipe:
    measure = measure | {key: sorted(set(measure[key])) for key in _GRIDS if key in measure}
    times = {"at"} if questions.QUANTITIES.get(measure.get("of", "")) in questions.COUNTS else {"at", "x"}
    if "to" in measure:
        measure["to"] = min(measure["to"], top)
    for key in times & set(measure) if time_unit(recipe) != 1 else ():
        measure[key] = rounded(np.array(measure[key]) * time_unit(recipe)).tolist()
    if "levels" in measure:
        levels = sorted({min(level, top) for level in measure["levels"]})
        measure["levels"] = [(one, one // 2) for one in levels] if recipe["kind"] == "multi-qbd" else levels
    return {"name": measure_name(measure)} | measure


def _queue(recipe: Recipe) -> Built:
    servers, unit = recipe["servers"], time_unit(recipe)
    rates = {"arrival": recipe["load"] * servers * arrival_factor(recipe) / unit, "service": 1 / unit}
    if recipe["discrete"]:
        slot = slot_length(recipe, [outflow(recipe, recipe[key]) * rate for key, rate in rates.items()])
        rates = {key: rate * slot for key, rate in rates.items()}
    model = {key: law(recipe, recipe[key], rate) for key, rate in rates.items()}
    capacity = max(servers + recipe["waiting_room"], 1) if recipe["finite"] else None
    top = capacity or np.inf
    model |= {"kind": "queue", "servers": servers, "capacity": capacity}
    model |= {"n_policy": min(recipe["n_policy"], top)} | feature_keys(recipe, rates)
    return model, [{"level": min(start["level"], top)} for start in recipe["starts"]], top


def _qbd(recipe: Recipe) -> Built:
    regimes, signed = recipe["regimes"], recipe["signed"]
    # The last regime is long enough to have a level whose blocks are all square.
    order = [n for n, one in enumerate(regimes) for _ in range(one["length"])] + [len(regimes) - 1]
    sizes = [0, *(regimes[n]["phases"] for n in order), 0 if recipe["finite"] else regimes[-1]["phases"]]

    def blocks(regime: Recipe, below: int, here: int, above: int) -> list[Array]:
        widths = {"down": below, "local": here, "up": above}
        cropped = {key: crop(recipe, regime[key], here, width) for key, width in widths.items()}
        down, local, up = (
            rank_one(block) if key == regime["rank_one"] else block for key, block in cropped.items()
        )
        return [down, off_diagonal(local), up]

    down, local, up = blocks(regimes[-1], *[regimes[-1]["phases"]] * 3)
    lift, falling = _lift(recipe["load"], down, local, up)
    levels = [blocks(regimes[n], *sizes[level : level + 3]) for level, n in enumerate(order)]
    levels = [[down / falling, local / falling, up * lift / falling] for down, local, up in levels]
    slot = slot_length(recipe, [np.hstack(level).sum(axis=1) for level in levels]) / time_unit(recipe)
    entries, previous = [], None
    for first, level in enumerate(levels):
        down, local, up = (rounded(block * slot, recipe["digits"]) for block in level)
        local = with_diagonal(recipe, local, down.sum(axis=1) + up.sum(axis=1))
        named = {"down": down, "local": local, "up": up}
        entry = {key: in_basis(block, signed).tolist() for key, block in named.items() if block.size}
        if recipe["marked"] and up.size:
            entry["marked"] = {"local": off_diagonal(local).tolist(), "up": up.tolist()}
        if entry != previous:
            entries.append({"from": first} | entry)
        previous = entry
    top = len(order) - 1 if recipe["finite"] else np.inf
    starts = []
    for start in recipe["starts"]:
        level = min(start["level"], top)
        size = sizes[1 + min(level, len(order) - 1)]
        starts.append({"level": level, "phase": start_phase(start, size) @ change_of_basis(size, signed)})
    kind = "rap-qbd" if signed else "marked-qbd" if recipe["marked"] else "qbd"
    return {"kind": kind, "levels": entries}, starts, top


def _multi(recipe: Recipe) -> Built:
    size = recipe["phases"]
    rates = {step["move"]: crop(recipe, step["block"], size, size) for step in recipe["steps"]}
    rates[0, 0] = off_diagonal(rates.get((0, 0), np.zeros((size, size))))
    # Each coordinate's steps up are scaled towards the load; the stability check has the last word.
    for axis in (0, 1):
        parts = np.zeros((3, size, size))
        for move, block in rates.items():
            parts[move[axis] + 1] += block
        lift, falling = _lift(recipe["load"], *parts)
        rates = {move: one * (lift if move[axis] == 1 else 1) / falling for move, one in rates.items()}
    slot = slot_length(recipe, [2 * np.hstack(list(rates.values())).sum(axis=1)]) / time_unit(recipe)

    def steps(rates: dict[Any, Array]) -> list[Recipe]:
        blocks = {move: rounded(one * slot, recipe["digits"]) for move, one in rates.items()}
        leaving = np.hstack([one for move, one in blocks.items() if any(move)]).sum(axis=1)
        blocks[0, 0] = with_diagonal(recipe, blocks[0, 0], leaving)
        return [{"move": move, "block": block} for move, block in blocks.items()]

    model: Recipe = {"kind": "multi-qbd", "steps": steps(rates)}
    if recipe["coupled"]:
        helped = {move: one * (2 if move[1] < 0 else 1) for move, one in rates.items() if move[0] >= 0}
        model["faces"] = [{"empty": [1], "steps": steps(helped)}]
    starts = [
        {"level": (start["level"], start["level"] // 2), "phase": start_phase(start, size)}
        for start in recipe["starts"]
    ]
    return model, starts, np.inf


def _lift(load: float, down: Array, local: Array, up: Array) -> tuple[float, float]:
    """The factor of `up` that gives the load, and the mean rate of steps down that results."""
    lift, falling = 1.0, 1.0
    for _ in range(100):  # the factor moves the phases, and so the load
        phase = stationary(down + local + lift * up)
        falling, before = (phase @ down).sum(), lift
        lift = np.sqrt(lift * load * falling / (phase @ up).sum())
        if abs(lift / before - 1) < 1e-9:
            return lift, falling
    raise ValueError("no factor gives this load")
