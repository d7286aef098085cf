"""Solvers held against one another, with no simulation between them."""

import sys
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ...scenarios import Point
from ..rows import Row, point_label, point_of
from ..settings import Settings
from .claims import EXACT, Claim
from .results import Status

ROUNDING = 8 * sys.float_info.epsilon
"""What two correct values may differ by beyond their errors, relative to their size."""
NEAR_ZERO = 1e-9
"""Stands in for the tolerance of a measure that is surely 0, and so has no relative one."""


class Finding(NamedTuple):
    """What one check makes of a scenario's status, and why, in a sentence."""

    status: Status
    problem: str | None = None


class Gap(NamedTuple):
    """One solver's row for a point, and an exact solver's."""

    row: Row
    exact: Row
    claim: Claim = EXACT

    @property
    def size(self) -> float:
        """The distance between the two values."""
        return abs(self.row["value"] - self.exact["value"])

    def exceeds(self, allowance: float) -> bool:
        """Whether it is wider than the claim, `allowance` and the exact solver's error allow. A NaN is."""
        excess = self.claim.excess(self.row["value"], self.exact["value"])
        return not excess <= allowance + self.exact["error"] + ROUNDING * abs(self.exact["value"])

    def __str__(self) -> str:
        return (
            f"For {point_label(self.row)} it gives {self.row['value']:.15g}, "
            f"and {self.exact['solver']} gives {self.exact['value']:.15g}."
        )


def most_accurate(rows: Iterable[Row]) -> dict[Point, Row]:
    """For each point, the row with the least error."""
    return {point_of(row): row for row in sorted(rows, key=lambda row: -(row["error"] or 0))}


def gaps_between(rows: list[Row], exact: dict[Point, Row], claim: Claim = EXACT) -> list[Gap]:
    """The gap of each row whose point has an exact value."""
    return [Gap(row, exact[point_of(row)], claim) for row in rows if point_of(row) in exact]


def mismatches(first: str, second: str, gaps: list[Gap]) -> Iterator[Finding]:
    """Two exact solvers must lie within the errors that they claim."""
    if wide := [gap for gap in gaps if gap.exceeds(gap.row["error"])]:
        gap = _widest(wide)
        yield Finding(
            "disagree",
            f"{first} and {second} differ by more than their errors at {len(wide)} of {len(gaps)} "
            f"points. For {point_label(gap.row)} they differ by {gap.size:.2g}, "
            f"and claim {gap.row['error']:.2g} and {gap.exact['error']:.2g}.",
        )


def beyond_max_distance(
    solver: str, answered: int, gaps: list[Gap], limit: float, settings: Settings
) -> Iterator[Finding]:
    """Every value must lie within `limit` of an exact one. The solver's claim of error earns it nothing."""
    if unmatched := answered - len(gaps):
        yield Finding("error", f"{solver} has no exact value to compare with at {unmatched} points.")
    if wide := [gap for gap in gaps if gap.exceeds(limit * settings.distance_unit(gap.exact["value"]))]:
        yield Finding(
            "disagree",
            f"{solver} lies further than {limit:g} from the exact value at {len(wide)} of {len(gaps)} "
            f"points. {_widest(wide)}",
        )


def withhold_agreement(
    solver: str, judged: list[Row], exact: dict[Point, Row], claim: Claim = EXACT
) -> Iterator[Finding]:
    """Turn each `agree` that lies more than its tolerance from the exact value into `inconclusive`.

    The simulation's interval then misses the exact value, so one of the two is wrong. A solver and a
    simulation can overlook the same rare behaviour, and that must not pass for a confirmation.
    """
    agreeing = gaps_between([row for row in judged if row["verdict"] == "agree"], exact, claim)
    if contradicted := [gap for gap in agreeing if gap.exceeds(gap.row["tolerance"] or NEAR_ZERO)]:
        for gap in contradicted:
            gap.row["verdict"] = "inconclusive"
        yield Finding(
            "inconclusive",
            f"{solver} matches the simulation, but lies more than a tolerance from the exact value at "
            f"{len(contradicted)} of {len(judged)} points. {_widest(contradicted)} "
            "The simulation may have missed rare behaviour of the model.",
        )


def _widest(gaps: list[Gap]) -> Gap:
    return max(gaps, key=lambda gap: gap.size)
