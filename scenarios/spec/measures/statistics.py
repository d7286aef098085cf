"""Any statistic of any quantity: mean, variance, moments, distribution function, tail and quantiles."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from ... import limits
from ...errors import InputError, ScenarioError
from ...fields.arrays import Level, form, to_number, to_whole
from ...fields.lists import Counts, Times, list_of
from .. import questions
from ..features import Feature
from ..models.model import LevelModel
from ..questions import Quantity, Question, Statistic
from .measure import Among, BaseMeasure, X
from .requirements import require_scalar_level, require_whole_slots
from .state import MeanLevel
from .targets import FirstPassage
from .waiting import MeanWaitingTime, WaitingTime


def _probability(value: Any) -> float:
    if not 0 < (p := to_number(value)) < 1:
        hint = f'; for a percentile write {p / 100:g} or "{p:g}%"' if 1 < p < 100 else ""
        raise InputError(f"must lie strictly between 0 and 1, but is {p:g}{hint}")
    return p


_Probabilities = Annotated[tuple[float, ...], list_of(_probability), form("list")]
_Orders = Annotated[tuple[int, ...], list_of(lambda item: to_whole(item, 1, limits.ORDER)), form("list")]

_TAKEN_BY = {
    "at": questions.COUNTS,
    "customers": questions.CUSTOMER_TIMES,
    "among": questions.CUSTOMER_TIMES,
    "to": {questions.PASSAGE_TIME},
}
"""The keys that only some quantities take."""
_OF_QUEUES = (questions.COUNTS | questions.CUSTOMER_TIMES) - {questions.LEVEL}


def _asking(statistic: Statistic) -> Any:
    """The `question` of a kind that asks for `statistic` of whichever quantity `of` names."""
    return property(lambda measure: Question(statistic, measure.quantity), doc="The statistic of `of`.")


class QuantityMeasure(BaseMeasure):
    """A statistic of the quantity that `of` names: in the long run, or from each start.

    Args:
        of: The quantity.
        at: Times from the start, for the level, the queue length and the busy servers.
        customers: Numbers of arrivals after time 0, for the waiting and the sojourn time.
        to: The level at which a passage time ends.
        among: "served" leaves the customers who abandon out of a waiting or sojourn time.
    """

    of: Literal[
        "level", "queue_length", "busy_servers", "waiting_time", "sojourn_time", "busy_period", "passage_time"
    ]
    at: Times | None = None
    customers: Counts | None = None
    to: Level | None = None
    among: Among | None = None

    def _check(self) -> None:
        for key, takers in _TAKEN_BY.items():
            if getattr(self, key) is not None and self.quantity not in takers:
                names = [name for name, quantity in questions.QUANTITIES.items() if quantity in takers]
                raise ScenarioError(f"{key}: is for {', '.join(names)}, not for {self.of}")
        if self.quantity == questions.PASSAGE_TIME and self.to is None:
            raise ScenarioError("to: is missing; a passage_time needs the level at which it ends")

    @property
    def quantity(self) -> Quantity:
        """The random variable that `of` names."""
        return questions.QUANTITIES[self.of]

    @property
    def ats(self) -> tuple[float | None, ...]:
        """The times, or the numbers of the customers."""
        return self.at or self.customers or (None,)

    @property
    def from_starts(self) -> bool:
        """Whether the measure is reported for every start."""
        return self.ats != (None,) or self.to is not None

    def xs_in(self, model: LevelModel) -> tuple[X, ...]:
        """The column `x`. For the mean of a vector level it holds the coordinates."""
        return self.as_classic().xs_in(model) if Feature.VECTOR_LEVEL in model.features else self.xs

    def in_model(self, model: LevelModel) -> Self:
        """The measure, once its quantity is known to have a meaning: see `BaseMeasure.in_model`."""
        if self.question != questions.MEAN_LEVEL:
            require_scalar_level(model)
        if self.quantity in _OF_QUEUES and Feature.QUEUE not in model.features:
            raise ScenarioError(
                f"of: {self.of} is for queues, and a {model.kind} has no customers or servers"
            )
        if self.quantity == questions.BUSY_PERIOD and model.top == 0:
            raise ScenarioError("of: there is no busy period, since the highest level is 0")
        require_whole_slots(model, self.at)
        if self.to is not None and model.top is not None and self.to > model.top:
            raise ScenarioError(f"to: {self.to} is never reached, since the highest level is {model.top}")
        return self

    def as_classic(self) -> BaseMeasure:
        """The kind of its own that asks the same, if there is one: see `BaseMeasure.as_classic`."""
        spell = _CLASSIC.get(self.question)
        return spell(self, **self._shared_keys()) if spell else self


_CLASSIC: dict[Question | None, Callable[..., BaseMeasure]] = {
    questions.MEAN_LEVEL: lambda one, **keys: MeanLevel(at=one.at, **keys),
    questions.MEAN_WAIT: lambda one, **keys: MeanWaitingTime(
        customers=one.customers, among=one.among, **keys
    ),
    questions.WAIT_DISTRIBUTION: lambda one, **keys: WaitingTime(
        x=one.x, customers=one.customers, among=one.among, **keys
    ),
    questions.MEAN_PASSAGE_TIME: lambda one, **keys: FirstPassage(levels=(one.to,), **keys),
}


class Mean(QuantityMeasure):
    """The mean of a quantity.

    Args:
        of: The quantity. For the other keys see `QuantityMeasure`.

    >>> print(Mean(name="response", of="sojourn_time").question)
    the mean of the sojourn time
    """

    kind: Literal["mean"] = "mean"

    question = _asking(questions.MEAN)


class Variance(QuantityMeasure):
    """The variance of a quantity.

    Args:
        of: The quantity. For the other keys see `QuantityMeasure`.
    """

    kind: Literal["variance"] = "variance"

    question = _asking(questions.VARIANCE)


class Moment(QuantityMeasure):
    """E[quantity ** x]: moments about 0.

    Args:
        orders: The whole numbers x. For the other keys see `QuantityMeasure`.
    """

    kind: Literal["moment"] = "moment"
    orders: _Orders

    question = _asking(questions.MOMENT)

    @property
    def xs(self) -> tuple[X, ...]:
        """The orders."""
        return self.orders


class _AtValues(QuantityMeasure):
    x: Times

    probability = True

    @property
    def xs(self) -> tuple[X, ...]:
        """The values x."""
        return self.x


class Distribution(_AtValues):
    """P(quantity ≤ x).

    Args:
        x: The values x. For the other keys see `QuantityMeasure`.
    """

    kind: Literal["distribution"] = "distribution"

    question = _asking(questions.DISTRIBUTION)


class Tail(_AtValues):
    """P(quantity > x).

    Args:
        x: The values x. For the other keys see `QuantityMeasure`.
    """

    kind: Literal["tail"] = "tail"

    question = _asking(questions.TAIL)


class Quantile(QuantityMeasure):
    """The least x with P(quantity ≤ x) ≥ p. Column `x` holds p.

    Args:
        p: Probabilities strictly between 0 and 1. For the other keys see `QuantityMeasure`.

    >>> Quantile(name="slowest", of="sojourn_time", p=[0.5, "99%"]).xs
    (0.5, 0.99)
    """

    kind: Literal["quantile"] = "quantile"
    p: _Probabilities

    question = _asking(questions.QUANTILE)

    @property
    def xs(self) -> tuple[X, ...]:
        """The probabilities p."""
        return self.p
