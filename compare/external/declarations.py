"""What a solver says of itself: the models and measures that it takes, and what it claims of its values."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar, get_args

from ...scenarios import BaseMeasure, Feature, InputError, LevelModel, Measure, Queue, Scenario
from ...scenarios.fields.text import suggestion
from ..judging.claims import EXACT, Claim
from .accepts import Accepts

Function = TypeVar("Function", bound=Callable[..., Any])

_MEASURES = get_args(get_args(Measure)[0])
MEASURE_KINDS = [measure.model_fields["kind"].default for measure in _MEASURES]

# All that release 0.1.0 had. A solver that declares nothing cannot know of more, so these sets never grow.
RELEASED_FEATURES = frozenset(
    {
        *(Feature.CONTINUOUS_TIME, Feature.SLOTS, Feature.QUEUE, Feature.BLOCKS, Feature.VECTOR_LEVEL),
        *(Feature.MARKS, Feature.SIGNED, Feature.SEVERAL_SERVERS, Feature.CAPACITY, Feature.N_POLICY),
        *(Feature.CORRELATED_ARRIVALS, Feature.CORRELATED_SERVICE),
    }
)
RELEASED_LAWS = frozenset(
    {"poisson", "exponential", "erlang", "hyperexponential", "geometric", "ph", "me", "map", "rap"}
)
RELEASED_MEASURES = frozenset(
    {
        *("level_distribution", "phase_distribution", "mean_level", "expectation", "loss_probability"),
        *("waiting_time", "mean_waiting_time", "reward", "deviation", "first_passage"),
    }
)
HOW_TO_ASK = "to be shown it, declare what the solver takes with --accepts or @declare, or name the scenario"

_ATTRIBUTE = "qbdlab_declaration"
_TOLERANCES = ("atol", "rtol")


@dataclass(frozen=True)
class Declaration:
    """See `declare`. With `released_only`, what is not declared is held to what release 0.1.0 had."""

    accepts: Accepts | None = None
    measures: frozenset[str] = frozenset()
    keys: frozenset[str] = frozenset()
    claim: Claim = EXACT
    released_only: bool = False

    def overridden(self, accepts: str | Iterable[str] | None, claim: str | None) -> "Declaration":
        """This declaration, with the options of a run in place of its own parts."""
        return replace(
            self,
            accepts=self.accepts if accepts is None else Accepts.parse(accepts),
            claim=self.claim if claim is None else Claim.parse(claim),
        )

    def shown(self, scenario: Scenario) -> tuple[Scenario | None, dict[str, str]]:
        """The part of `scenario` that the solver sees, if any, and why each other measure is declined."""
        of_model = self._why_not_model(scenario.model)
        reasons = {one.name: of_model or self._why_not_measure(one) for one in scenario.measures}
        declined = {name: reason for name, reason in reasons.items() if reason}
        if not declined:
            return scenario, {}
        kept = [one for one in scenario.measures if one.name not in declined]
        return scenario.replace(measures=kept) if kept else None, declined

    def _why_not_model(self, model: LevelModel) -> str | None:
        if self.accepts:
            return None if self.accepts.admits(model) else f"it accepts only {self.accepts.text}"
        if not self.released_only:
            return None
        laws = model.laws.values() if isinstance(model, Queue) else ()
        news = [f'the law "{law.kind}"' for law in laws if law.kind not in RELEASED_LAWS]
        news += sorted(model.features - RELEASED_FEATURES)
        return f"it may not know of {news[0]}; {HOW_TO_ASK}" if news else None

    def _why_not_measure(self, measure: BaseMeasure) -> str | None:
        if not self.measures:
            is_new = self.released_only and not self.accepts and measure.kind not in RELEASED_MEASURES
            return f'it may not know of the measure "{measure.kind}"; {HOW_TO_ASK}' if is_new else None
        if measure.kind not in self.measures:
            return f"it answers only {', '.join(sorted(self.measures))}"
        given = set(_optional_keys(type(measure))) & set(measure.to_dict())
        undeclared = sorted(given - self.keys)
        return f"it does not declare the key {undeclared[0]}" if undeclared else None


def is_released(scenario: Scenario) -> bool:
    """Whether release 0.1.0 had the scenario's model and all of its measures."""
    return not Declaration(released_only=True).shown(scenario)[1]


def declare(
    accepts: str | Iterable[str] | None = None,
    *,
    measures: str | Iterable[str] = (),
    keys: str | Iterable[str] = (),
    claim: str = "exact",
) -> Callable[[Function], Function]:
    """Say what a solver takes and promises. qbdlab calls it on nothing else.

    Args:
        accepts: Its models, in Kendall's notation or by feature, as for `--accepts`.
        measures: The kinds of measure that it answers. By default it is asked all.
        keys: The optional keys of those measures that it heeds, such as `at` or `phase`. A measure that has
            any other is declined, so by default the solver is asked for the long run only.
        claim: "exact", "within=0.15", "upper" or "lower".

    Returns:
        A decorator, which marks the function and returns it.

    Raises:
        InputError: If a notation, feature, kind, key or claim is unknown.

    >>> @declare("M/M/1", measures="mean_level")
    ... def solve(problem, measure):
    ...     return problem.load / (1 - problem.load)
    """
    if callable(accepts):
        raise InputError('declare needs its arguments, as in @declare("M/G/1")')
    known_keys = sorted({key for measure in _MEASURES for key in _optional_keys(measure)})
    declaration = Declaration(
        measures=known_words("kind of measure", measures, MEASURE_KINDS),
        keys=known_words("optional key of a measure", keys, known_keys),
    ).overridden(accepts, claim)

    def mark(function: Function) -> Function:
        setattr(function, _ATTRIBUTE, declaration)
        return function

    return mark


def declaration_of(solver: Any) -> Declaration:
    """What `declare` put on a function or a class, also behind a `functools.partial`."""
    found = getattr(solver, _ATTRIBUTE, None) or getattr(getattr(solver, "func", None), _ATTRIBUTE, None)
    return found or Declaration()


def known_words(what: str, given: str | Iterable[str], known: list[str]) -> frozenset[str]:
    """One word or several as a set. Raises `InputError` for one that is not `known`."""
    words = given.replace(",", " ").split() if isinstance(given, str) else list(given)
    for word in words:
        if word not in known:
            raise InputError(f"there is no {what} {word!r}{suggestion(word, known)}")
    return frozenset(words)


def _optional_keys(measure: type[BaseMeasure]) -> list[str]:
    fields = measure.model_fields.items()
    return [
        field.serialization_alias or key
        for key, field in fields
        if field.default is None and key not in _TOLERANCES
    ]
