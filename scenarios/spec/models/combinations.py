"""The keys of a queue that have no meaning together. Each refusal names both keys."""

from collections.abc import Mapping

from ...errors import ScenarioError
from ..features import Feature

_BY_SIZE = (Feature.SJF, Feature.SRPT)
_BY_CLASS = (Feature.PRIORITY, Feature.PREEMPTIVE)
_ORDERS = (Feature.LCFS, Feature.RANDOM, Feature.SHARING, *_BY_SIZE, *_BY_CLASS)
_WAYS_TO_WAIT = (Feature.PATIENCE, Feature.RETRIALS, Feature.VACATIONS, Feature.BULK)

_CONFLICTS: list[tuple[Feature, tuple[Feature, ...], str]] = [
    (
        Feature.SLOTS,
        (*_WAYS_TO_WAIT, Feature.POPULATION, Feature.INFINITE_SERVERS, Feature.CLASSES, *_ORDERS),
        "it is for continuous time",
    ),
    (Feature.INFINITE_SERVERS, (*_WAYS_TO_WAIT, Feature.N_POLICY, *_ORDERS), "nobody waits for a server"),
    (Feature.SEVERAL_SERVERS, (Feature.VACATIONS,), "vacations are those of a single server"),
    (Feature.RETRIALS, (Feature.BULK, *_ORDERS), "there is no waiting room for a server to choose from"),
    (
        Feature.BULK,
        (Feature.CLASSES, Feature.SHARING, *_BY_SIZE),
        "a group has one service time, and its customers have none of their own",
    ),
    (Feature.POPULATION, (Feature.BATCHES,), "a source is a single customer"),
    (
        Feature.CORRELATED_SERVICE,
        (Feature.CLASSES, Feature.SHARING, *_BY_SIZE),
        "correlated service times belong to the server, and here each customer brings its own",
    ),
]
"""A feature, those that it rules out, and why."""


def refuse_meaningless(keys: Mapping[Feature, str]) -> None:
    """Raise a `ScenarioError` if two features of a queue rule one another out.

    Args:
        keys: The queue's features, each with the key that gives it, as in `servers` or `discipline = "sjf"`.
    """

    def refuse(feature: Feature, other: Feature, reason: str) -> None:
        key, _, value = keys[feature].partition(" = ")
        raise ScenarioError(f"{key}: {value and value + ' '}has no meaning with {keys[other]}: {reason}")

    for feature, ruled_out, reason in _CONFLICTS:
        for other in ruled_out:
            if feature in keys and other in keys:
                refuse(other, feature, reason)
    may_be_off = Feature.VACATIONS in keys or Feature.N_POLICY in keys
    if Feature.PATIENCE in keys and Feature.SHARING in keys and not may_be_off:
        refuse(Feature.PATIENCE, Feature.SHARING, "every customer is in service from its arrival on")
    for feature in _BY_CLASS:
        if feature in keys and Feature.CLASSES not in keys:
            raise ScenarioError(f"{keys[feature].replace(' =', ':')} needs classes, the highest first")
