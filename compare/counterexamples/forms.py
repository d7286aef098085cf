"""The form of a random model: the traits that decide whether a solver takes it.

A form is drawn within what the solver accepts. Once the solver has answered some, most later forms are near
one of those, so that a solver which declares nothing is still tried mostly on models that it can do.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...scenarios import Feature
from ..external.accepts import Letter, Pattern
from ..external.declarations import RELEASED_FEATURES, Declaration
from .features import drawn_features
from .laws import LAWS, kinds_for

EXPLORING = 0.2
"""The share of forms that owe nothing to those that were answered."""
VARYING = 0.1
"""The chance that a trait of an answered form is drawn afresh."""

_FAMILIES = {
    "queue": (Feature.QUEUE, 4),
    "qbd": (Feature.BLOCKS, 3),
    "multi-qbd": (Feature.VECTOR_LEVEL, 1),
    "banded": (Feature.BANDED, 2),
    "per-level": (Feature.PER_LEVEL, 2),
    "fluid": (Feature.FLUID, 2),
}
"""Each kind of model, with its feature and how often it is drawn."""


class Form(NamedTuple):
    """A model's traits, and the accepted `pattern` that they were drawn in. Laws go by their kinds."""

    pattern: Pattern
    kind: str
    discrete: bool
    finite: bool
    several_servers: bool
    n_policy: bool
    arrival: str
    service: str
    several_phases: bool
    signed: bool
    marked: bool
    further: frozenset[Feature] = frozenset()


class Forms:
    """Draws forms for one solver, and learns which it answers."""

    def __init__(self, declaration: Declaration) -> None:
        self._patterns = (
            declaration.accepts.patterns if declaration.accepts else (Pattern(RELEASED_FEATURES),)
        )
        self._answered: list[Form] = []
        # The search opens with M/M/1, M/M/c, M/M/1/K and M/M/c/K, or the nearest that is accepted.
        self._opening = list(product(self._patterns, (False, True), (False, True)))

    def note_answered(self, form: Form) -> None:
        """Let later forms lean towards `form`."""
        if form not in self._answered:
            self._answered.append(form)

    def draw(self, rng: np.random.Generator) -> Form:
        """The next form. It may prove to be invalid, or not accepted after all."""
        if self._opening:
            pattern, finite, several = self._opening.pop(0)
            return _form(rng, pattern, {"finite": finite, "several_servers": several}, plainness=1)
        if self._answered and rng.random() > EXPLORING:
            known = self._answered[rng.integers(len(self._answered))]
            kept = {trait: value for trait, value in known._asdict().items() if rng.random() > VARYING}
            return _form(rng, known.pattern, kept, plainness=0)
        pattern = self._patterns[rng.integers(len(self._patterns))]
        return _form(rng, pattern, {}, plainness=rng.choice([0, 0, 0.4, 0.8]))


def _form(rng: np.random.Generator, pattern: Pattern, wanted: dict[str, Any], plainness: float) -> Form:
    """A form with the `wanted` traits, as far as `pattern` allows. Others lean to their plainest value."""
    features, kendall = pattern.features, pattern.kendall

    def pick(trait: str, choices: list[Any]) -> Any:
        if wanted.get(trait) in choices:
            return wanted[trait]
        # Where nothing can be drawn, the model is invalid.
        return choices[0 if rng.random() < plainness else rng.integers(len(choices))] if choices else None

    def switch(trait: str, feature: Feature, possible: bool, odds_against: int) -> bool:
        return pick(trait, [False] * odds_against + [True] * (possible and feature in features))

    kinds = [
        kind for kind, (feature, weight) in _FAMILIES.items() if feature in features for _ in range(weight)
    ]
    kind = "queue" if kendall else pick("kind", kinds)
    is_queue, is_qbd = kind == "queue", kind == "qbd"
    in_slots = Feature.SLOTS in features and kind not in ("per-level", "fluid")
    discrete = pick("discrete", [False] * 2 * (Feature.CONTINUOUS_TIME in features) + [True] * in_slots)
    if kendall:
        finite = kendall.capacity is not None
        several = pick(
            "several_servers", [False, True, True] if isinstance(kendall.servers, str) else [False]
        )
    else:
        finite = pick(
            "finite",
            [False] * 2 + [True] * (kind in ("qbd", "fluid") or (is_queue and Feature.CAPACITY in features)),
        )
        several = switch("several_servers", Feature.SEVERAL_SERVERS, is_queue, 2)
    arrivals = _laws("arrival", pattern, discrete)
    services = _laws("service", pattern, discrete)
    services = [law for law in services if LAWS[law].serves_in_parallel or not several]
    return Form(
        pattern,
        kind,
        discrete,
        finite,
        several,
        n_policy=switch("n_policy", Feature.N_POLICY, is_queue, 3),
        arrival=pick("arrival", arrivals) if is_queue else "",
        service=pick("service", services) if is_queue else "",
        several_phases=not is_queue and pick("several_phases", [False, True, True, True]),
        signed=switch("signed", Feature.SIGNED, is_qbd and not discrete, 3),
        marked=switch("marked", Feature.MARKS, is_qbd and discrete, 1),
        further=wanted.get("further") or drawn_features(rng, pattern) if is_queue else frozenset(),
    )


def _laws(place: str, pattern: Pattern, discrete: bool) -> list[str]:
    """The kinds of law that may stand in one place of a queue."""
    letter: Letter | None = getattr(pattern.kendall, place, None)
    correlation = Feature.CORRELATED_ARRIVALS if place == "arrival" else Feature.CORRELATED_SERVICE
    kinds = []
    for kind in kinds_for(place):
        law = LAWS[kind]
        needs = law.features | (set() if law.independent else {correlation})
        in_time = law.in_slots if discrete else law.in_continuous_time
        fits = letter is None or (law.independent if letter.kinds is None else kind in letter.kinds)
        if in_time and fits and needs <= pattern.features:
            kinds.append(kind)
    return kinds
