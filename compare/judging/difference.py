"""Another simulator's estimates against ours: the interval of their difference.

Their margin is Student's, from the standard error and the number of replications. It is added in quadrature
to each side of our interval. For two normal samples that covers at least as often as stated, whatever their
variances (Banerjee's solution of the Behrens-Fisher problem).

Replications of a queue are skewed: a study that met no long excursion has a low mean and a low standard error
too. So their margin is stretched on the side away from 0, the more so the rougher the estimate.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass

from ...scenarios import BaseMeasure, Scenario
from ..rows import Row, interval_of
from ..settings import Settings

MOST_REPLICATIONS = 10**9
"""The search for a sufficient number of replications ends here."""
SKEW_ALLOWANCE = 2.0
"""A margin of the share u of the value is stretched by exp(2 u). In Student's test alone, right tail
probabilities from short runs were refuted in up to a fifth of all studies."""
ROUGHEST = 3.0
"""The share u counts up to this, where the stretch is 400-fold."""
FEW = 10
"""Up to this many replications may count the same few events by chance."""
NEGLIGIBLE = 0.01
"""An event that weighs less than this share of the tolerance need not have been met by the other side."""


@dataclass(frozen=True, kw_only=True)
class SharedTolerance(Settings):
    """Settings that leave the other simulator half of the variance that a verdict can bear."""

    def tolerance(self, scenario: Scenario, measure: BaseMeasure, magnitude: float) -> float:
        """See `Settings.tolerance`."""
        return super().tolerance(scenario, measure, magnitude) / math.sqrt(2)


def is_estimate(row: Row) -> bool:
    """Whether a row's value comes from another simulator."""
    return row.get("stderr") is not None


def margin(stderr: float, replications: float | None, alpha: float) -> float:
    """Half the width of Student's interval. Without `replications`, `stderr` is taken as exact.

    >>> round(margin(1, 10, 0.05), 3), round(margin(1, None, 0.05), 3)
    (2.262, 1.96)
    """
    from scipy import special

    tail = alpha / 2
    return -stderr * float(special.stdtrit(replications - 1, tail) if replications else special.ndtri(tail))


@dataclass(frozen=True)
class Difference:
    """Compares estimates of a measure that lies from `floor` to `ceiling`, missing with chance `alpha`.

    Its methods take a row with `stderr`, `replications` and our own interval.
    """

    alpha: float
    floor: float = -math.inf
    ceiling: float = math.inf

    @classmethod
    def of(cls, measure: BaseMeasure, alpha: float) -> "Difference":
        """The comparison for `measure`."""
        if measure.probability:
            return cls(alpha, 0.0, 1.0)
        return cls(alpha, 0.0) if measure.question and measure.question.nonnegative else cls(alpha)

    def widened(self, row: Row) -> Row:
        """`row` with the interval in which the other simulator's estimate should lie, if it is right.

        The value less this interval is the interval of the difference.
        """
        if row["stderr"] == 0:
            return self._without_spread(row)
        if row["estimate"] is None:
            return row
        ends = self._interval(row, margin(row["stderr"], row["replications"], self.alpha))
        low, high = (end if math.isfinite(end) else None for end in ends)
        return row | {"low": low, "high": high}

    def replications_to_decide(self, row: Row) -> int | None:
        """How many replications in all make the interval of the difference no wider than the tolerance.

        Such an interval cannot be inconclusive. If the row has no `replications`, the result is a factor on
        the size of the study. It is None if our own interval leaves no room, or theirs shows no spread.
        """
        if row["estimate"] is None or row["stderr"] == 0:
            return None
        made = row["replications"]

        def is_enough(count: int) -> bool:
            stderr = row["stderr"] * math.sqrt((made or 1) / count)
            low, high = self._interval(row, margin(stderr, made and count, self.alpha))
            return high - low <= row["tolerance"]

        counts = range(int(made or 1), MOST_REPLICATIONS)
        index = bisect_left(counts, True, key=is_enough)
        return counts[index] if index < len(counts) else None

    def _without_spread(self, row: Row) -> Row:
        """Replications that all gave one value do not show their precision, so it is granted a tolerance.

        If they are few, that may be chance. At the floor or the ceiling they never met the event, and that
        says little of its weight. In both cases only a negligible or a gross difference decides.
        """
        value, tolerance, (low, high) = row["value"], row["tolerance"], interval_of(row)
        granted = row | {"error": max(row["error"] or 0.0, tolerance)}
        is_constant = value not in (self.floor, self.ceiling) and (row["replications"] or math.inf) > FEW
        if is_constant or row["estimate"] is None:
            return granted
        is_negligible = abs(row["estimate"] - value) <= NEGLIGIBLE * tolerance
        is_far = math.isfinite(self.ceiling) and max(low - value, value - high) > tolerance
        return granted if is_negligible or is_far else row | {"low": None, "high": None}

    def _interval(self, row: Row, theirs: float) -> tuple[float, float]:
        def stretched(room: float) -> float:
            return theirs * math.exp(SKEW_ALLOWANCE * min(theirs / room, ROUGHEST)) if room > 0 else theirs

        ours, (low, high) = row["estimate"], interval_of(row)
        shortfall, overshoot = stretched(row["value"] - self.floor), stretched(self.ceiling - row["value"])
        return ours - math.hypot(ours - low, shortfall), ours + math.hypot(high - ours, overshoot)


def advice(needs: list[tuple[Row, int | None]]) -> str:
    """A sentence on what would decide inconclusive estimates, each given with `replications_to_decide`."""
    if any(row["stderr"] == 0 for row, _ in needs):
        return "Its replications all gave the same value, so their precision is unknown: make them longer."
    if not all(need for _, need in needs):
        return "More replications alone cannot decide it: raise the budget or the tolerance."
    row, need = max(needs, key=lambda pair: (pair[1] or 0) / (pair[0]["replications"] or 1))
    if row["replications"]:
        return f"About {need:,} replications would decide it, where there are {row['replications']:,.0f}."
    return f"About {need:,} times as many replications would decide it."
