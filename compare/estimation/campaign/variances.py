"""A variance is E[(X − c)²] − (E[X] − c)², for any c. With c near the mean, the second term hardly counts."""

import math

from ....scenarios import Mean
from ....simulate.experiments.statistics import CentredMoment
from ...rows import Row
from .derived import Derived, Precision, Request, bounds
from .spelling import respelled

_ROUGH = Precision(0.0, 0.3)
_SHARE_OF_SQUARE = 0.9
"""Of the tolerance. The rest is for the mean's distance from the centre."""


class DerivedVariance(Derived):
    """The first round finds the centre, and the next has the precision."""

    intervals_a_round = 2
    _centre = 0.0
    _square = math.nan

    def requests(self, name: str, precision: Precision) -> list[Request]:
        of_mean = of_square = _ROUGH
        if math.isfinite(self._square):
            rough = self.estimate if self.estimate > 0 else self._square
            tolerance = max(precision.absolute, precision.relative * rough)
            of_square = Precision(*(_SHARE_OF_SQUARE * part for part in precision))
            of_mean = Precision(math.sqrt((1 - _SHARE_OF_SQUARE) * tolerance) / 2)
        square = self._of_same_quantity(CentredMoment, f"{name} square", orders=(2,), centre=self._centre)
        mean = self._of_same_quantity(Mean, f"{name} mean")
        return [
            Request(respelled(self.model, mean), of_mean),
            Request(respelled(self.model, square), of_square),
        ]

    def absorb(self, rows: list[Row]) -> None:
        mean, square = rows
        if mean["estimate"] is None or square["estimate"] is None:
            return
        estimate = square["estimate"] - (mean["estimate"] - self._centre) ** 2
        self._narrow_to(estimate, *(self._interval(mean, square, suffix) for suffix in ("", "95")))
        self._centre, self._square, self.estimator = mean["estimate"], square["estimate"], square["estimator"]

    def _interval(self, mean: Row, square: Row, suffix: str) -> tuple[float, float]:
        (low, high), (least, most) = bounds(mean, suffix), bounds(square, suffix)
        nearest = max(low - self._centre, self._centre - high, 0.0)
        furthest = max(self._centre - low, high - self._centre)
        return max(least - furthest**2, 0.0), max(most - nearest**2, 0.0)
