"""The further features of a random queue: which it has, their part of its recipe, and their keys."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...analytic.queues.loads import EXTENSIONS
from ...scenarios import Array, Feature
from ..external.accepts import DISCIPLINES, Pattern
from .laws import LAWS, kinds_for, law
from .weights import Recipe, crop, off_diagonal, rounded, stationary, with_diagonal

FEATURES_AT_ONCE = 1.7
"""About how many a queue has, if the solver takes more. Few solvers answer a queue that has them all."""
MOST_BURSTY = 1e8
"""The rate of events in one phase of a marked process, over its mean rate."""
STABLE_AT_ANY_LOAD = frozenset({Feature.PATIENCE, Feature.POPULATION, Feature.INFINITE_SERVERS})

_FROM_STARTS = {"at", "customers", "to"}
_CLASS_NAMES = "abc"
_WEIGHTS = (1, 2, 3, 8)
"""Classes and batch sizes that were all alike would hide a mean with the wrong weights."""


def drawn_features(rng: np.random.Generator, pattern: Pattern) -> frozenset[Feature]:
    """Some of the further features that `pattern` allows. They may prove to have no meaning together."""
    optional = sorted(pattern.features & EXTENSIONS - set(DISCIPLINES.values()))
    found = {feature for feature in optional if rng.random() < min(0.85, FEATURES_AT_ONCE / len(optional))}
    if orders := sorted(pattern.features & set(DISCIPLINES.values())):
        place = rng.integers(len(orders) * (2 if pattern.fcfs else 1))
        found |= set(orders[place : place + 1])
    if found & {Feature.PRIORITY, Feature.PREEMPTIVE}:
        found |= pattern.features & {Feature.CLASSES}
    return frozenset(found | (pattern.kendall.features if pattern.kendall else set()))


def feature_parts(
    features: frozenset[Feature],
    pattern: Pattern,
    pick: Callable[..., Any],
    shape: Callable[[str, str], Recipe],
) -> Recipe:
    """The parts of a recipe. `shape` draws that of a kind of law for the key of a queue that it is given."""

    def timer(key: str) -> Recipe:
        letter = getattr(pattern.kendall, key, None)
        allowed = [
            kind
            for kind in kinds_for(key)
            if LAWS[kind].serves_in_parallel
            and LAWS[kind].in_continuous_time
            and LAWS[kind].features <= pattern.features
            and (not (letter and letter.kinds) or kind in letter.kinds)
        ]
        return shape(pick(*allowed, *allowed[:1] * len(allowed)), key) | {"mean": pick(1, 2, 5)}

    def marked(kind: str) -> bool:
        """Whether the arrivals are a "bmap" or an "mmap"."""
        kinds = pattern.kendall.arrival.kinds if pattern.kendall else {kind}
        return kind in (kinds or ()) and Feature.CORRELATED_ARRIVALS in pattern.features and pick(False, True)

    def batch_weights() -> list[int]:
        """Of the sizes 1, 2, ... Some never occur."""
        return [*(pick(0, *_WEIGHTS) for _ in range(pick(1, 2, 5))), pick(*_WEIGHTS)]

    def classes() -> list[Recipe]:
        """Each has its weight among the customers, and the relative length of its service."""
        return [{"share": pick(*_WEIGHTS), "length": pick(*_WEIGHTS)} for _ in range(pick(2, 2, 3))]

    draws: dict[Feature, Callable[[], Recipe]] = {
        Feature.BATCHES: lambda: {"batch": batch_weights(), "bmap": marked("bmap")},
        Feature.BULK: lambda: {"bulk": pick(2, 3, 8), "bulk_least": pick(1, 2, 8)},
        Feature.PATIENCE: lambda: {"patience": timer("patience")},
        Feature.VACATIONS: lambda: {"vacation": timer("vacation")},
        Feature.RETRIALS: lambda: {"retrial_time": pick(1, 2, 10)},
        Feature.POPULATION: lambda: {"sources_beyond_servers": pick(1, 4, 30)},
        Feature.INFINITE_SERVERS: lambda: {"offered": pick(1, 4, 20)},
        Feature.CLASSES: lambda: {"classes": classes(), "mmap": marked("mmap")},
        **{feature: lambda name=name: {"discipline": name} for name, feature in DISCIPLINES.items()},
    }
    return {key: part for feature in sorted(features) for key, part in draws[feature]().items()}


def feature_measures(recipe: Recipe, measures: list[Recipe]) -> list[Recipe]:
    """The long-run ones among `measures`, also for a class and among the served."""
    kept = [
        one
        for one in measures
        if not _FROM_STARTS & set(one) and one["kind"] not in ("deviation", "first_passage")
    ]
    if "patience" in recipe:
        times = [one for one in kept if one.get("of", one["kind"]).endswith("_time")]
        kept += [{"kind": "abandonment_probability"}, *(one | {"among": "served"} for one in times)]
    if "classes" in recipe:
        kept = [one for one in kept if one["kind"] != "phase_distribution"]
        for_classes = [one for one in kept if not str(one.get("of")).startswith("busy")]
        kept += [one | {"class": name} for name in _CLASS_NAMES[:2] for one in for_classes]
    return kept


def arrival_factor(recipe: Recipe) -> float:
    """What the features do to the arrival rate that gives the recipe's load."""
    sources = (
        recipe["servers"] + recipe["sources_beyond_servers"] if "sources_beyond_servers" in recipe else 1
    )
    chances = _shares(recipe.get("batch", [1]))
    mean_batch = chances @ np.arange(1, len(chances) + 1)
    return recipe.get("bulk", 1) * recipe.get("offered", 1) / mean_batch / sources


def feature_keys(recipe: Recipe, rates: dict[str, float]) -> Recipe:
    """The keys of the queue. `rates` are those of its arrivals and of one server."""
    unit, keys = 1 / rates["service"], {"discipline": recipe.get("discipline")}
    for key in {"patience", "vacation"} & set(recipe):
        keys[key] = law(recipe, recipe[key], 1 / (recipe[key]["mean"] * unit))
    if recipe.get("bmap"):
        keys["arrival"] = _marked("bmap", recipe, _shares(recipe["batch"]), rates["arrival"])
    elif "batch" in recipe:
        keys["batch"] = [f"{weight}/{sum(recipe['batch'])}" for weight in recipe["batch"]]
    if "bulk" in recipe:
        keys["bulk"] = [min(recipe["bulk_least"], recipe["bulk"]), recipe["bulk"]]
    if "retrial_time" in recipe:
        keys["retrial_rate"] = rounded(1 / (recipe["retrial_time"] * unit))
    if "sources_beyond_servers" in recipe:
        keys["population"] = recipe["servers"] + recipe["sources_beyond_servers"]
    if "offered" in recipe:
        keys["servers"] = "inf"
    return keys | (_classes(recipe, rates) if "classes" in recipe else {})


def _shares(weights: list[int]) -> Array:
    if not weights[-1]:
        raise ValueError("the last size or class never occurs")
    return np.divide(weights, sum(weights))


def _classes(recipe: Recipe, rates: dict[str, float]) -> Recipe:
    """Together they have these `rates`."""
    shares = _shares([one["share"] for one in recipe["classes"]])
    lengths = np.array([one["length"] for one in recipe["classes"]])
    classes = [
        {
            "name": name,
            "arrival": None if recipe["mmap"] else law(recipe, recipe["arrival"], rates["arrival"] * share),
            "service": law(recipe, recipe["service"], rates["service"] * (shares @ lengths) / length),
        }
        for name, share, length in zip(_CLASS_NAMES, shares, lengths, strict=False)
    ]
    arrival = _marked("mmap", recipe, shares, rates["arrival"]) if recipe["mmap"] else None
    return {"classes": classes, "arrival": arrival, "service": None}


def _marked(kind: str, recipe: Recipe, shares: Array, rate: float) -> Recipe:
    """A process whose kinds of event have these `shares`, and come in different phases."""
    shape, size = recipe["arrival"], recipe["arrival"]["phases"]
    hidden, event = (crop(recipe, shape[key], size, size) for key in ("hidden", "event"))
    shapes = [event * (1 + np.roll(np.arange(size), mark))[:, None] for mark in range(len(shares))]
    blocks: list[Array] = shapes
    for _ in range(100):  # the factors move the phases, and so the rates
        phase = stationary(off_diagonal(hidden) + np.sum(blocks, axis=0))
        blocks = [share * one / (phase @ one).sum() for share, one in zip(shares, shapes, strict=True)]
    if np.max(blocks) > MOST_BURSTY:
        raise ValueError("the hidden moves are too slow for this rate of events")
    D = rounded(np.array(blocks) * rate, max(recipe["digits"], 6))
    hidden = rounded(off_diagonal(hidden) * rate, recipe["digits"])
    return {"kind": kind, "D0": with_diagonal(recipe, hidden, D.sum(axis=(0, 2))), "D": list(D)}
