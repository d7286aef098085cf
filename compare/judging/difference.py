"""Another simulator's estimates against ours: the interval of their difference.

Their margin is Student's, from the standard error and the number of replications. It is added in quadrature
to each side of our interval. For two normal samples that covers at least as often as stated, whatever their
variances (Banerjee's solution of the Behrens-Fisher problem).
"""

import math
from bisect import bisect_left
from dataclasses import dataclass

from ...scenarios import BaseMeasure, Scenario
from ..rows import Row, interval_of
from ..settings import Settings

MOST_REPLICATIONS = 10**9
"""The search for a sufficient number of replications ends here."""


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


def with_both_uncertainties(row: Row, alpha: float) -> Row:
    """`row` with the interval in which the other simulator's estimate should lie, if it is right.

    The value less this interval is the interval of the difference. `alpha` is the chance that it misses.
    """
    if row["stderr"] == 0:
        # Replications that all gave one value, as for an event that none met, do not show their precision.
        return row | {"error": max(row["error"] or 0.0, row["tolerance"])}
    if row["estimate"] is None:
        return row
    theirs, ours = margin(row["stderr"], row["replications"], alpha), row["estimate"]
    low, high = row["low"], row["high"]
    return row | {
        "low": None if low is None else ours - math.hypot(ours - low, theirs),
        "high": None if high is None else ours + math.hypot(high - ours, theirs),
    }


def replications_to_decide(row: Row, alpha: float) -> int | None:
    """How many replications in all make the interval of the difference no wider than the tolerance.

    Such an interval cannot be inconclusive. `row` holds our own interval. Without `replications` in it, the
    result is a factor on the length of the study. It is None if our own interval leaves no room.
    """
    if row["estimate"] is None:
        return None
    low, high = interval_of(row)
    made = row["replications"]

    def is_enough(count: int) -> bool:
        theirs = margin(row["stderr"] * math.sqrt((made or 1) / count), made and count, alpha)
        width = math.hypot(row["estimate"] - low, theirs) + math.hypot(high - row["estimate"], theirs)
        return width <= row["tolerance"]

    counts = range(int(made or 1), MOST_REPLICATIONS)
    index = bisect_left(counts, True, key=is_enough)
    return counts[index] if index < len(counts) else None


def advice(undecided: list[Row], alpha: float) -> str:
    """A sentence on what would decide these inconclusive estimates, whose rows hold our own interval."""
    needs = [(replications_to_decide(row, alpha), row) for row in undecided]
    if not all(need for need, _ in needs):
        return "More replications alone cannot decide it: raise the budget or the tolerance."
    need, row = max(needs, key=lambda pair: (pair[0] or 0) / (pair[1]["replications"] or 1))
    if row["replications"]:
        return f"About {need:,} replications would decide it, where there are {row['replications']:,.0f}."
    return f"About {need:,} times as many replications would decide it."
