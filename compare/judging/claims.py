"""What a solver promises of its values: that they are exact, near the truth, or a bound on it.

A value and its claim together allow a range of true values. The verdict is on that range.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ...scenarios import InputError
from ..rows import Row, interval_of
from .results import Verdict
from .verdicts import verdict


@dataclass(frozen=True)
class Claim:
    """A solver's promise. `share` is the relative error that "within" allows.

    >>> Claim.parse("within=25%").allows(15.0)
    (12.0, 20.0)
    """

    kind: Literal["exact", "within", "upper", "lower"] = "exact"
    share: float = 0.0

    @classmethod
    def parse(cls, text: str) -> "Claim":
        """Read `exact`, `upper`, `lower`, `within=0.15` or `within=15%`. Raises `InputError` otherwise."""
        kind, equals, amount = (part.strip() for part in str(text).lower().partition("="))
        if kind in ("exact", "upper", "lower") and not equals:
            return cls(kind)
        if kind != "within":
            raise InputError(f"a claim is exact, within=SHARE, upper or lower, but is {text!r}")
        try:
            share = float(amount.removesuffix("%")) / (100 if amount.endswith("%") else 1)
        except ValueError:
            share = math.nan
        if not 0 < share < math.inf:
            raise InputError(f"the claim {text!r} needs a positive share, as in within=0.15 or within=15%")
        return cls("within", share)

    def allows(self, value: float) -> tuple[float, float]:
        """The least and the greatest true value for which `value` keeps the promise."""
        if self.kind == "upper":
            return -math.inf, value
        if self.kind == "lower":
            return value, math.inf
        # The error is relative to the truth. From 100% on, no truth of the value's sign is too large.
        nearest = abs(value) / (1 + self.share)
        furthest = abs(value) / (1 - self.share) if self.share < 1 else math.inf
        return (nearest, furthest) if value >= 0 else (-furthest, -nearest)

    def excess(self, value: float, truth: float) -> float:
        """How far `truth` lies outside what `value` allows. It is NaN if either is."""
        least, greatest = self.allows(value)
        return abs(truth - min(max(truth, least), greatest)) if not math.isnan(value) else math.nan

    def verdict(self, row: Row) -> Verdict:
        """`disagree` if the interval misses the allowed range, and `agree` if it lies inside.

        A bound may be tight, so like an exact value it is granted the tolerance. `within` is not: its share
        takes the tolerance's place.
        """
        value, tolerance, (low, high) = row["value"], row["tolerance"], interval_of(row)
        least, greatest = self.allows(value)
        most_favourable = min(max(min(max(value, low), high), least), greatest)
        as_exact = verdict(most_favourable, row["error"] or 0.0, low, high, tolerance)
        if self.kind == "exact" or as_exact == "disagree" or low == high:
            return as_exact
        granted = 0.0 if self.kind == "within" else tolerance
        return "agree" if least - granted <= low and high <= greatest + granted else "inconclusive"

    def __str__(self) -> str:
        return f"within={self.share:g}" if self.kind == "within" else self.kind


EXACT = Claim()


class RelativeError(NamedTuple):
    """(value - truth) / |truth| at the simulation's estimate, and its range over the interval."""

    estimate: float
    low: float
    high: float

    @property
    def at_least(self) -> float:
        """The size that the error is shown to have."""
        return max(self.low, -self.high, 0.0)

    def __str__(self) -> str:
        return f"{percent(self.estimate)} [{percent(self.low)}, {percent(self.high)}]"


def relative_error(row: Row) -> RelativeError | None:
    """A row's signed relative error, or None if the truth may be 0 or unbounded.

    >>> print(relative_error({"value": 1.1, "estimate": 1.0, "low": 0.99, "high": 1.01}))
    +10.0% [+8.9%, +11.1%]
    """
    truths = row["estimate"], row["low"], row["high"]
    if row["value"] is None or None in truths or not (min(truths) > 0 or max(truths) < 0):
        return None
    estimate, *ends = ((row["value"] - truth) / abs(truth) for truth in truths)
    return RelativeError(estimate, min(ends), max(ends)) if all(map(math.isfinite, ends)) else None


def percent(share: float) -> str:
    """A signed share, as "+3.1%"."""
    return f"{share:+.1%}" if abs(share) < 100 else f"{100 * share:+.2g}%"
