"""The laws of a random queue. Each is built from a shape, which is a count of phases and raw weights."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...scenarios import Array, Feature
from .weights import (
    Recipe,
    change_of_basis,
    crop,
    in_basis,
    off_diagonal,
    rank_one,
    rounded,
    stationary,
    with_diagonal,
)


class DrawnLaw(NamedTuple):
    """How to build a kind of law from a recipe, a shape and a rate, and where it may stand."""

    keys: Callable[[Recipe, Recipe, float], Recipe]
    in_continuous_time: bool = True
    in_slots: bool = False
    independent: bool = True
    features: frozenset[Feature] = frozenset()
    has_phases: bool = True

    @property
    def serves_in_parallel(self) -> bool:
        """Whether several servers may have it."""
        return self.independent and Feature.SIGNED not in self.features


def law(recipe: Recipe, shape: Recipe, rate: float) -> Recipe:
    """The law of `shape` with `rate` events in a unit of time, as a file states it."""
    if shape["law"] not in LAWS:
        raise ValueError("no law fits")
    return {"kind": shape["law"]} | LAWS[shape["law"]].keys(recipe, shape, rate)


def outflow(recipe: Recipe, shape: Recipe) -> Array:
    """The rate of leaving each phase, at one event in a unit of time."""
    return _unit_rate(recipe, shape).sum(axis=(0, 2))


def _unit_rate(recipe: Recipe, shape: Recipe) -> Array:
    """The rates without and with an event, at one event in a unit of time."""
    drawn = LAWS.get(shape["law"])
    if drawn is None or not drawn.has_phases:
        return np.array([[[0.0]], [[1.0]]])
    size = shape["phases"]
    hidden, event = (crop(recipe, shape[key], size, size) for key in ("hidden", "event"))
    pair = np.array([off_diagonal(hidden), rank_one(event) if drawn.independent else event])
    return pair / (stationary(pair.sum(axis=0)) @ pair[1].sum(axis=1))


def _one_phase(key: str, recipe: Recipe, shape: Recipe, rate: float) -> Recipe:
    # Rounding to few digits would move the load of many servers, and miss a load of exactly 1.
    return {key: rounded(rate, 12)}


def _erlang(recipe: Recipe, shape: Recipe, rate: float) -> Recipe:
    return {"phases": shape["phases"], "mean": rounded(1 / rate)}


def _hyperexponential(recipe: Recipe, shape: Recipe, rate: float) -> Recipe:
    size = shape["phases"]
    probs = _probabilities(recipe, 1 + shape["event"][0, :size])
    rates = crop(recipe, 1 + shape["hidden"], size, 1)[:, 0] * np.arange(1, size + 1)
    return {"probs": probs, "rates": rounded(rates * rate * (probs / rates).sum(), max(recipe["digits"], 6))}


def _phase_type(signed: bool, recipe: Recipe, shape: Recipe, rate: float) -> Recipe:
    if signed and shape["oscillating"]:
        return _oscillating(rounded(rate, 12))
    hidden, event = _unit_rate(recipe, shape) * rate
    T = with_diagonal(recipe, rounded(hidden, recipe["digits"]), rounded(event.sum(axis=1), recipe["digits"]))
    alpha = _probabilities(recipe, event.sum(axis=0)) @ change_of_basis(len(T), signed)
    return {"alpha": rounded(alpha), "T": in_basis(T, signed)}


def _correlated(signed: bool, recipe: Recipe, shape: Recipe, rate: float) -> Recipe:
    hidden, D1 = rounded(_unit_rate(recipe, shape) * rate, recipe["digits"])
    D0 = with_diagonal(recipe, hidden, D1.sum(axis=1))
    return {"D0": in_basis(D0, signed), "D1": in_basis(D1, signed)}


def _oscillating(rate: float) -> Recipe:
    """An ME that no PH of its order equals: density ∝ e^-t (1 + 0.9 cos 3t), scaled to mean 1 / `rate`."""
    T = np.array([[-1.0, 0, 0], [0, -1, -3], [0, 3, -1]])
    exits = -T.sum(axis=1)
    derivatives = np.array([1.9, -1.9, 1.9 - 0.9 * 9])  # of the density at 0
    alpha = np.linalg.solve([exits, T @ exits, T @ T @ exits], derivatives)
    alpha /= alpha.sum()
    return {"alpha": alpha, "T": T * rate * np.linalg.solve(-T.T, alpha).sum()}


def _deterministic(recipe: Recipe, shape: Recipe, rate: float) -> Recipe:
    return {"value": rounded(1 / rate, 12)}


def _uniform(recipe: Recipe, shape: Recipe, rate: float) -> Recipe:
    spread = 1 / (1 + shape["spread"])
    return {"low": rounded((1 - spread) / rate, 12), "high": rounded((1 + spread) / rate, 12)}


def _by_scv(recipe: Recipe, shape: Recipe, rate: float) -> Recipe:
    return {"mean": rounded(1 / rate, 12), "scv": _SCVS[shape["spread"]]}


def _pareto(recipe: Recipe, shape: Recipe, rate: float) -> Recipe:
    index = _PARETO_SHAPES[shape["spread"]]
    return {"shape": index, "minimum": rounded((index - 1) / index / rate, 12)}


def _empirical(recipe: Recipe, shape: Recipe, rate: float) -> Recipe:
    samples = np.arange(1.0, 3 + shape["spread"]) ** 2
    return {"samples": rounded(samples / samples.mean() / rate, 12)}


def _probabilities(recipe: Recipe, weights: Array) -> Array:
    """Round numbers in proportion to `weights`, which sum to 1."""
    return rounded(np.diff(np.round(np.cumsum(weights) / weights.sum(), recipe["digits"]), prepend=0))


_SIGNED = frozenset({Feature.SIGNED})
_general = partial(DrawnLaw, features=frozenset({Feature.GENERAL_LAW}), has_phases=False)

_SCVS = (2, 0.5, 0.1, 8)
_PARETO_SHAPES = (6, 5, 4, 3.5)
"""Above 3, the variances that are asked for are finite."""
SPREADS = range(len(_SCVS))
"""What a general law's `spread` may be. It chooses among these."""

LAWS = {
    "poisson": DrawnLaw(partial(_one_phase, "rate"), has_phases=False),
    "exponential": DrawnLaw(partial(_one_phase, "rate"), has_phases=False),
    "geometric": DrawnLaw(
        partial(_one_phase, "p"), in_continuous_time=False, in_slots=True, has_phases=False
    ),
    "erlang": DrawnLaw(_erlang),
    "hyperexponential": DrawnLaw(_hyperexponential),
    "ph": DrawnLaw(partial(_phase_type, False), in_slots=True),
    "map": DrawnLaw(partial(_correlated, False), in_slots=True, independent=False),
    "me": DrawnLaw(partial(_phase_type, True), features=_SIGNED),
    "rap": DrawnLaw(partial(_correlated, True), independent=False, features=_SIGNED),
    "deterministic": _general(_deterministic),
    "uniform": _general(_uniform),
    "gamma": _general(_by_scv),
    "lognormal": _general(_by_scv),
    "weibull": _general(_by_scv),
    "pareto": _general(_pareto),
    "empirical": _general(_empirical),
}
"""Every kind of law that is drawn, the plainest first."""


def kinds_for(place: str) -> list[str]:
    """The kinds of a queue's "arrival" or "service", the plainest first. Only arrivals are called Poisson."""
    return [kind for kind in LAWS if kind != "poisson" or place == "arrival"]
