"""Turn a recipe into a scenario."""

from typing import Any

import numpy as np

from ...scenarios import Array, Scenario
from .recipes import Recipe

_GRIDS = ("at", "x", "levels", "customers", "markings")
_MOST_LEAVING = 0.8
"""In slots, the largest chance of leaving a state. The rest keeps the chain aperiodic."""


def build(recipe: Recipe, name: str) -> Scenario:
    """The scenario of a recipe. Raises `ValueError`, of which `InputError` is one, if it has none."""
    builder = {"queue": _queue, "qbd": _qbd, "multi-qbd": _multi}[recipe["kind"]]
    try:
        with np.errstate(all="raise", under="ignore"):
            model, starts, top = builder(recipe)
    except FloatingPointError:
        raise ValueError("the model stands still") from None
    measures = [_measure(recipe, measure, top) for measure in recipe["measures"]]
    timed = any("at" in one or "customers" in one or "markings" in one for one in measures)
    started = timed or any(one["kind"] in ("deviation", "first_passage") for one in measures)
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
    return "-".join([measure["kind"], *(key for key in ("at", "customers", "markings") if key in measure)])


def _measure(recipe: Recipe, measure: Recipe, top: float) -> Recipe:
    measure = measure | {key: sorted(set(measure[key])) for key in _GRIDS if key in measure}
    if "levels" in measure:
        levels = sorted({min(level, top) for level in measure["levels"]})
        measure["levels"] = [(one, one // 2) for one in levels] if recipe["kind"] == "multi-qbd" else levels
    return {"name": measure_name(measure)} | measure


_Built = tuple[Recipe, list[Recipe], float]
"""A model and its starts in the shape of a file, and its top level."""


def _queue(recipe: Recipe) -> _Built:
    single = recipe["servers"] == 1
    shapes = [recipe["arrival"], recipe["service"] | ({} if single else {"correlated": False})]
    signs = [recipe["signed"], recipe["signed"] and single]
    rates = [recipe["load"] * recipe["servers"], 1.0]
    pairs = [_unit_rate(recipe, shape) * rate for shape, rate in zip(shapes, rates, strict=True)]
    slot = _slot(recipe, [pair.sum(axis=(0, 2)) for pair in pairs])
    arrival, service = (
        _oscillating(_rounded(rate, recipe["digits"]))
        if signed and shape["oscillating"]
        else _process(recipe, shape, pair * slot, signed)
        for shape, pair, rate, signed in zip(shapes, pairs, rates, signs, strict=True)
    )
    top = recipe["capacity"] or np.inf
    model = {"kind": "queue", "arrival": arrival, "service": service, "servers": recipe["servers"]}
    model |= {"capacity": recipe["capacity"] or None, "n_policy": min(recipe["n_policy"], top)}
    return model, [{"level": min(start["level"], top)} for start in recipe["starts"]], top


def _unit_rate(recipe: Recipe, shape: Recipe) -> Array:
    """The rates without and with an event, at one event in a unit of time."""
    size = shape["phases"]
    hidden, event = (_crop(recipe, shape[key], size, size) for key in ("hidden", "event"))
    pair = np.array([_off_diagonal(hidden), event if shape["correlated"] else _rank_one(event)])
    return pair / (_stationary(pair.sum(axis=0)) @ pair[1].sum(axis=1))


def _process(recipe: Recipe, shape: Recipe, pair: Array, signed: bool) -> Recipe:
    """The process whose rates without and with an event are `pair`, as the plainest kind that holds it."""
    hidden, size = _rounded(pair[0], recipe["digits"]), shape["phases"]
    if size == 1:
        rate = _rounded(pair[1].item(), recipe["digits"])
        return (
            {"kind": "geometric", "p": rate} if recipe["discrete"] else {"kind": "exponential", "rate": rate}
        )
    if shape["correlated"]:
        D1 = _rounded(pair[1], recipe["digits"])
        D0 = _with_diagonal(recipe, hidden, D1.sum(axis=1))
        return {"kind": "rap" if signed else "map", "D0": _in_basis(D0, signed), "D1": _in_basis(D1, signed)}
    alpha = np.diff(np.round(np.cumsum(pair[1].sum(axis=0)) / pair[1].sum(), recipe["digits"]), prepend=0)
    T = _with_diagonal(recipe, hidden, _rounded(pair[1].sum(axis=1), recipe["digits"]))
    alpha = _rounded(alpha @ _basis(size, signed))
    return {"kind": "me" if signed else "ph", "alpha": alpha, "T": _in_basis(T, signed)}


def _oscillating(rate: float) -> Recipe:
    """An ME that no PH of its order equals: density ∝ e^-t (1 + 0.9 cos 3t), scaled to mean 1 / `rate`."""
    T = np.array([[-1.0, 0, 0], [0, -1, -3], [0, 3, -1]])
    exits = -T.sum(axis=1)
    derivatives = np.array([1.9, -1.9, 1.9 - 0.9 * 9])  # of the density at 0
    alpha = np.linalg.solve([exits, T @ exits, T @ T @ exits], derivatives)
    alpha /= alpha.sum()
    return {"kind": "me", "alpha": alpha, "T": T * rate * np.linalg.solve(-T.T, alpha).sum()}


def _qbd(recipe: Recipe) -> _Built:
    regimes, signed = recipe["regimes"], recipe["signed"]
    # The last regime is long enough to have a level whose blocks are all square.
    order = [n for n, one in enumerate(regimes) for _ in range(one["length"])] + [len(regimes) - 1]
    sizes = [0, *(regimes[n]["phases"] for n in order), 0 if recipe["finite"] else regimes[-1]["phases"]]

    def blocks(regime: Recipe, below: int, here: int, above: int) -> list[Array]:
        widths = {"down": below, "local": here, "up": above}
        cropped = {key: _crop(recipe, regime[key], here, width) for key, width in widths.items()}
        down, local, up = (
            _rank_one(block) if key == regime["rank_one"] else block for key, block in cropped.items()
        )
        return [down, _off_diagonal(local), up]

    down, local, up = blocks(regimes[-1], *[regimes[-1]["phases"]] * 3)
    lift, falling = _lift(recipe["load"], down, local, up)
    levels = [blocks(regimes[n], *sizes[level : level + 3]) for level, n in enumerate(order)]
    levels = [[down / falling, local / falling, up * lift / falling] for down, local, up in levels]
    slot = _slot(recipe, [np.hstack(level).sum(axis=1) for level in levels])
    entries, previous = [], None
    for first, level in enumerate(levels):
        down, local, up = (_rounded(block * slot, recipe["digits"]) for block in level)
        local = _with_diagonal(recipe, local, down.sum(axis=1) + up.sum(axis=1))
        named = {"down": down, "local": local, "up": up}
        entry = {key: _in_basis(block, signed).tolist() for key, block in named.items() if block.size}
        if recipe["marked"] and up.size:
            entry["marked"] = {"local": _off_diagonal(local).tolist(), "up": up.tolist()}
        if entry != previous:
            entries.append({"from": first} | entry)
        previous = entry
    top = len(order) - 1 if recipe["finite"] else np.inf
    starts = []
    for start in recipe["starts"]:
        level = min(start["level"], top)
        size = sizes[1 + min(level, len(order) - 1)]
        starts.append({"level": level, "phase": _start_phase(start, size) @ _basis(size, signed)})
    kind = "rap-qbd" if signed else "marked-qbd" if recipe["marked"] else "qbd"
    return {"kind": kind, "levels": entries}, starts, top


def _multi(recipe: Recipe) -> _Built:
    size = recipe["phases"]
    rates = {step["move"]: _crop(recipe, step["block"], size, size) for step in recipe["steps"]}
    rates[0, 0] = _off_diagonal(rates.get((0, 0), np.zeros((size, size))))
    # Each coordinate's steps up are scaled towards the load; the stability check has the last word.
    for axis in (0, 1):
        parts = np.zeros((3, size, size))
        for move, block in rates.items():
            parts[move[axis] + 1] += block
        lift, falling = _lift(recipe["load"], *parts)
        rates = {move: one * (lift if move[axis] == 1 else 1) / falling for move, one in rates.items()}
    slot = _slot(recipe, [2 * np.hstack(list(rates.values())).sum(axis=1)])

    def steps(rates: dict[Any, Array]) -> list[Recipe]:
        blocks = {move: _rounded(one * slot, recipe["digits"]) for move, one in rates.items()}
        leaving = np.hstack([one for move, one in blocks.items() if any(move)]).sum(axis=1)
        blocks[0, 0] = _with_diagonal(recipe, blocks[0, 0], leaving)
        return [{"move": move, "block": block} for move, block in blocks.items()]

    model: Recipe = {"kind": "multi-qbd", "steps": steps(rates)}
    if recipe["coupled"]:
        helped = {move: one * (2 if move[1] < 0 else 1) for move, one in rates.items() if move[0] >= 0}
        model["faces"] = [{"empty": [1], "steps": steps(helped)}]
    starts = [
        {"level": (start["level"], start["level"] // 2), "phase": _start_phase(start, size)}
        for start in recipe["starts"]
    ]
    return model, starts, np.inf


def _crop(recipe: Recipe, weights: Array, rows: int, columns: int) -> Array:
    """Every second phase is slower by `stiffness` powers of ten."""
    return weights[:rows, :columns] * 0.1 ** (recipe["stiffness"] * (np.arange(rows)[:, None] % 2))


def _off_diagonal(block: Array) -> Array:
    return block - np.diag(np.diag(block))


def _rank_one(block: Array) -> Array:
    """The block of rank one with the same row and column sums."""
    return np.outer(block.sum(axis=1), block.sum(axis=0) / block.sum()) if block.size else block


def _stationary(rates: Array) -> Array:
    """The stationary vector of the chain with these rates off the diagonal."""
    balance = rates - np.diag(rates.sum(axis=1))
    balance[:, -1] = 1
    return np.linalg.solve(balance.T, np.eye(len(rates))[-1])


def _lift(load: float, down: Array, local: Array, up: Array) -> tuple[float, float]:
    """The factor of `up` that gives the load, and the mean rate of steps down that results."""
    lift, falling = 1.0, 1.0
    for _ in range(100):  # the factor moves the phases, and so the load
        phase = _stationary(down + local + lift * up)
        falling, before = (phase @ down).sum(), lift
        lift = np.sqrt(lift * load * falling / (phase @ up).sum())
        if abs(lift / before - 1) < 1e-9:
            return lift, falling
    raise ValueError("no factor gives this load")


def _slot(recipe: Recipe, outflows: list[Array]) -> float:
    """The length of a slot, which turns rates into probabilities."""
    return _MOST_LEAVING / max(outflow.max() for outflow in outflows) if recipe["discrete"] else 1.0


def _rounded(numbers: Any, digits: int = 14) -> Any:
    rounded = np.array([float(f"{number:.{digits}g}") for number in np.ravel(numbers)])
    return rounded.reshape(np.shape(numbers))[()]


def _with_diagonal(recipe: Recipe, block: Array, leaving: Array) -> Array:
    """`block` with the diagonal that makes its rows, with `leaving`, sum to 0, or to 1 in slots."""
    return _rounded(block + np.diag(recipe["discrete"] - block.sum(axis=1) - leaving))


def _basis(size: int, signed: bool) -> Array:
    """A change of basis B with B 1 = 1. It turns a Markov model into a RAP with the same behaviour."""
    basis = np.eye(size)
    if signed and size > 1:
        basis[0, :2] = 2, -1
    return basis


def _in_basis(block: Array, signed: bool) -> Array:
    """`block` after the change of basis."""
    rows, columns = (_basis(size, signed) for size in block.shape)
    return _rounded(np.linalg.solve(rows, block @ columns))


def _start_phase(start: Recipe, size: int) -> Array:
    """The first phase, or the first and the last with equal chances."""
    return (np.eye(size)[0] + np.eye(size)[-1 if start["spread"] else 0]) / 2
