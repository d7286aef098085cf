"""Points that are no mean of anything, and are worked out from those that are, in rounds."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from ....scenarios import BaseMeasure, Model, Start
from ...rows import Row


class Precision(NamedTuple):
    """The width that an interval should have: the larger of `absolute`, and `relative` times its value."""

    absolute: float
    relative: float = 0.0


class Request(NamedTuple):
    """A measure to simulate in the next round."""

    measure: BaseMeasure
    precision: Precision


class Derived(ABC):
    """One point. Each round's interval holds by itself, so the point's own is the part that they share.

    Args:
        model: The scenario's model.
        measure: The variance or quantile.
        start: The point's start, if it has one.
        at: Its time or customer.
        x: Its entry of the column `x`.
    """

    intervals_a_round: int
    """How many of the simulated intervals must hold for the point's own to hold."""

    def __init__(self, model: Model, measure: Any, start: Start | None, at: float | None, x: Any) -> None:
        self.model, self.measure, self.start, self.at, self.x = model, measure, start, at, x
        self.estimate, self.low, self.high = math.nan, 0.0, math.inf
        self.usual = 0.0, math.inf
        """The 95% interval of the last round."""
        self.estimator = "plain"
        self.obstacle: str | None = None
        """Why another round would not help."""

    @abstractmethod
    def requests(self, name: str, precision: Precision) -> list[Request]:
        """What to simulate, under names that begin with `name`, for an interval of this `precision`."""

    @abstractmethod
    def absorb(self, rows: list[Row]) -> None:
        """Take the rows of the requests, in their order."""

    def explain(self) -> str | None:
        """Why the interval stays wide, if the cause is the point's own."""
        return None

    def _narrow_to(self, estimate: float, interval: tuple[float, float], usual: tuple[float, float]) -> None:
        low, high = max(self.low, interval[0]), min(self.high, interval[1])
        if low > high:  # one of the rounds has missed, and it is not known which
            low, high = min(self.low, interval[0]), max(self.high, interval[1])
        self.low, self.high = low, high
        if math.isfinite(estimate):
            self.estimate = min(max(estimate, low), high)
            self.usual = min(max(usual[0], low), high), max(min(usual[1], high), low)

    def _of_same_quantity(self, kind: Any, name: str, **keys: Any) -> Any:
        """A measure of this point's quantity, at its one time or customer."""
        shared = {key: getattr(self.measure, key) for key in ("of", "to", "among", "customer_class")}
        shared |= {key: (self.at,) for key in ("at", "customers") if getattr(self.measure, key)}
        return kind.model_construct(name=name, **shared, **keys)


def bounds(row: Row, suffix: str = "") -> tuple[float, float]:
    """A row's interval, or with the suffix "95" its usual one."""
    low, high = row["low" + suffix], row["high" + suffix]
    return -math.inf if low is None else low, math.inf if high is None else high
