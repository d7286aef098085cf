"""A highest level for a QBD with `per_level`, so far up that no run could tell it from the model without one.

The tables have a row for each level whose rates are its own, so they must end somewhere. With that ceiling
the model is finite, and its runs are audited as those of any finite model are.
"""

import math
from typing import Any

import numpy as np
from scipy.special import betainc

from ...scenarios import QBD, Array, DeclinedError, Feature, Levels, Scenario, questions

UNREACHED = 1e-30
"""The chance that a path gets to the ceiling, from all that is asked about."""
MOST_LEVELS = 200_000
"""With rates of their own."""
FEW_LEVELS = 500
"""A top that is this low stays."""
_TILTS = 2.0 ** -np.arange(-1, 12, 0.5)
_GROWTH = 1.05


def with_ceiling(scenario: Scenario) -> Scenario:
    """The scenario on a model whose rates change over finitely many levels.

    Raises:
        DeclinedError: No level can be shown to be out of reach.
    """
    model = scenario.model
    if Feature.PER_LEVEL not in model.features or (model.top or math.inf) <= FEW_LEVELS:
        return scenario
    assert isinstance(model, QBD)
    entry = model.levels[-1] if model.top is None else model.entry(model.top - 1)
    if entry.per_level is None:
        return scenario
    base = max(entry.first + 1, *_named_levels(scenario))
    top = math.inf if model.top is None else model.top
    ceiling = min(_by_drift(entry, base, top), _by_horizon(scenario, entry, base))
    if ceiling + 1 >= top and model.top is not None:
        return scenario
    if ceiling > MOST_LEVELS:
        raise DeclinedError(
            f"the simulator tabulates the rates of up to {MOST_LEVELS:,} levels, "
            "and cannot show that the level stays below that"
        )
    blocks = entry.at(int(ceiling))
    last = Levels(first=int(ceiling), down=blocks.get(-1), local=blocks[0] + blocks.get(1, 0))
    kept = [one for one in model.levels if one.first <= entry.first]
    return scenario.model_copy(update={"model": model.model_copy(update={"levels": (*kept, last)})})


def _named_levels(scenario: Scenario) -> list[int]:
    levels: list[Any] = [0, *(start.level for start in scenario.starts)]
    measure: Any
    for measure in scenario.measures:
        functions = getattr(measure, "functions", None) or getattr(measure, "rates", list)
        levels += [piece.first for function in functions() for piece in function]
        levels.append(getattr(measure, "to", None) or 0)
    return levels


def _by_drift(entry: Levels, base: int, top: float) -> float:
    """If z^level v[phase] is a supermartingale above some level, then k more are climbed with a chance of at
    most z^-k times the spread of v."""
    best, level = math.inf, base
    while level < min(best, top, MOST_LEVELS):
        for tilt in _TILTS:
            here, slope = _tilted(entry.at(level), tilt), _tilted(_slopes(entry), tilt)
            if (spread := _spread_of_vector(here, slope, top - level)) is not None:
                best = min(best, level + math.ceil(math.log(spread / UNREACHED) / tilt))
                break
        level = math.ceil(level * _GROWTH)
    return best


def _slopes(entry: Levels) -> dict[int, Array]:
    slopes = (getattr(entry.per_level, key) for key in ("down", "local", "up"))
    return {move: slope for move, slope in enumerate(slopes, -1) if slope is not None}


def _tilted(blocks: dict[int, Array], tilt: float) -> Array:
    return np.sum([math.exp(tilt * move) * block for move, block in blocks.items()], axis=0)


def _spread_of_vector(here: Array, slope: Array, levels_above: float) -> float | None:
    """That of a v > 0 whose drift is negative at this level and stays so, since it is linear in the level."""
    for far in (0, MOST_LEVELS):
        try:
            vector = np.linalg.solve(here + far * slope, -np.abs(here).sum(axis=1))
        except np.linalg.LinAlgError:
            continue
        drift, growth = here @ vector, slope @ vector
        if vector.min() > 0 and drift.max() < 0 and (growth <= -drift / levels_above).all():
            return float(vector.max() / vector.min())
    return None


def _by_horizon(scenario: Scenario, entry: Levels, base: int) -> float:
    """Up to a time the level climbs no faster than a linear birth process, whose count is negative binomial.
    On its way up to a level it does not pass that."""
    horizon, highest_start = 0.0, max((int(np.max(start.level)) for start in scenario.starts), default=0)
    measure: Any
    for measure in scenario.measures:
        if measure.question.quantity == questions.PASSAGE_TIME:
            targets = getattr(measure, "levels", None) or [measure.to]
            if getattr(measure, "phase", None) or min(targets) < highest_start:
                return math.inf
        elif measure.long_run:
            return math.inf
        else:
            horizon = max(horizon, *measure.ats)
    rate, slope = (
        blocks.get(1, 0 * entry.local).sum(axis=1).max() for blocks in (entry.at(base), _slopes(entry))
    )
    slope, steps = max(slope, rate / MOST_LEVELS / 100), 1
    while rate > 0 and betainc(steps, rate / slope, -math.expm1(-slope * horizon)) > UNREACHED:
        if (steps := math.ceil(steps * _GROWTH)) > MOST_LEVELS:
            return math.inf
    return base + steps
