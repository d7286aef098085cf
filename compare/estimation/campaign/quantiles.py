"""A quantile's interval, by inverting those of the distribution function on a grid.

The quantile lies above each x at which the function is surely below p, and not above one at which it surely
is not. That takes no density, so it holds at an atom and on whole numbers. Only the two grid points next to
the true quantile can make it miss, so a fine grid costs no confidence.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from ....scenarios import Array, Distribution, Tail, questions
from ....simulate.experiments.mixing import slowest_time
from ...rows import Row
from .derived import Derived, Precision, Request, bounds

_ROUGH = 0.8
"""The width of the intervals that locate a quantile, relative to the lesser of p and 1 − p."""
_OCTAVES_BELOW, _OCTAVES_ABOVE, _OCTAVES_OF_PASSAGE = 6, 22, 7
"""Around the model's scale. Paths go on up to the grid's end, so that of a passage time grows by degrees."""
_FINE_STEPS = np.concatenate([np.arange(1, 25), 24 * 1.4 ** np.arange(1, 20)]) / 16
"""The distances of the grid from the estimate, in tolerances."""
_REACH = 0.47
"""Of the tolerance: so far on either side, the distribution function is to be told from p."""
_LAST_SHARPENING, _MOST_SHARPENING = 4, 12
"""The last round is so many times more precise than the one that centres its grid. No round gains more
than the second factor, since the noise of the one before hides what more would be needed."""
_TIE = 0.01
"""Only intervals narrower than this show that the distribution function equals p over a stretch."""
_NEVER = 1e-12


def _log_odds(chances: Array) -> Array:
    """The scale on which a distribution function is nearly a straight line, in either tail."""
    return special.logit(chances.clip(_NEVER, 1 - _NEVER))


class _GridDistribution(Distribution):
    """Its small values are not worth resolving, so it does not count as a probability."""

    probability = False


class _GridTail(Tail):
    probability = False


class DerivedQuantile(Derived):
    """The first round locates the quantile on a geometric grid, and later ones lay a fine grid around it."""

    intervals_a_round = 1

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._whole = self.model.discrete or self.measure.quantity in questions.COUNTS
        self._upper = self.x > 0.5
        """Whether the tail is simulated, which is then the smaller."""
        self._grid = np.zeros(0)
        self._curve: tuple[Array, Array] | None = None
        """The last grid, and the estimates of the distribution function on it."""
        self._width = math.inf
        """That of the last round's intervals near the quantile."""

    def requests(self, name: str, precision: Precision) -> list[Request]:
        chance = min(self.x, 1 - self.x)
        if self._curve is None or math.isinf(self.high):
            grid, width = self._coarse_grid(), _ROUGH * chance
        else:
            tolerance = max(precision.absolute, precision.relative * (self.estimate or self.high))
            grid, width = self._fine_grid(tolerance), min(self._width_for(tolerance), _ROUGH * chance)
        self._grid = np.unique(np.floor(grid) if self._whole else grid)
        kind = _GridTail if self._upper else _GridDistribution
        measure = self._of_same_quantity(kind, name, x=tuple(self._grid.tolist()))
        return [Request(measure, Precision(width, width / chance))]

    def absorb(self, rows: list[Row]) -> None:
        if any(row["estimate"] is None for row in rows):
            return
        estimates = np.array([row["estimate"] for row in rows])
        self._curve = self._grid, np.maximum.accumulate(1 - estimates if self._upper else estimates)
        nearest = rows[int(np.abs(self._curve[1] - self.x).argmin())]
        self._width = float(np.ptp(bounds(nearest)))
        self._narrow_to(self._crossing(), *(self._inverted(rows, suffix) for suffix in ("", "95")))

    def explain(self) -> str | None:
        if self._curve is None or math.isinf(self.high):
            return None
        grid, values = self._curve
        # The interval may reach a little past the atoms at the two ends of the stretch.
        near = (grid >= self.low) & (grid < self.high) & (np.abs(values - self.x) <= self._width)
        flat = near.any() and np.ptp(values[near]) == 0 and self._width < _TIE
        flat = flat and np.ptp(grid[near]) + self._whole >= (self.high - self.low) / 3
        if not flat:
            return None
        return (
            f"the distribution function is within {self._width:.1g} of {self.x:g} from {self.low:g} up to "
            f"{self.high:g}, so the quantile may lie at either end; ask for another p"
        )

    def _coarse_grid(self) -> Array:
        passage = self.measure.quantity == questions.PASSAGE_TIME
        scale = self.low or (1.0 if self.measure.quantity in questions.COUNTS else slowest_time(self.model))
        last = _OCTAVES_OF_PASSAGE if passage else _OCTAVES_ABOVE
        return np.append(0.0, scale * 2.0 ** np.arange(-_OCTAVES_BELOW, last, 0.5))

    def _fine_grid(self, tolerance: float) -> Array:
        steps = _FINE_STEPS * (max(tolerance, 16) if self._whole else tolerance)
        grid = np.concatenate(
            [self.estimate - steps, [self.estimate], self.estimate + steps, [self.low, self.high]]
        )
        return grid[(grid >= self.low) & (grid <= self.high)]

    def _width_for(self, tolerance: float) -> float:
        """The width of intervals that would tell the function from p, just beside the estimate."""
        assert self._curve is not None
        below, above = self.estimate - _REACH * tolerance, self.estimate + _REACH * tolerance
        if self._whole:
            below, above = math.ceil(below) - 1, math.floor(above)
        grid, values = self._curve
        sides = [x for x in (below, above) if self.low <= x < self.high]
        estimates = special.expit(np.interp(sides, grid, _log_odds(values)))
        width = 2 * np.abs(estimates - self.x).min(initial=np.inf)
        if width < self._width / (2 * _LAST_SHARPENING):
            return max(_LAST_SHARPENING * width, self._width / _MOST_SHARPENING)
        return width

    def _crossing(self) -> float:
        """Where the estimated function reaches p."""
        assert self._curve is not None
        grid, values = self._curve
        after = int(np.searchsorted(values, self.x))
        if after in (0, len(grid)):
            return float(grid[min(after, len(grid) - 1)])
        around = slice(after - 1, after + 1)
        crossing = float(np.interp(special.logit(self.x), _log_odds(values[around]), grid[around]))
        return math.ceil(crossing) if self._whole else crossing

    def _inverted(self, rows: list[Row], suffix: str) -> tuple[float, float]:
        least, most = np.transpose([bounds(row, suffix) for row in rows])
        if self._upper:
            least, most = 1 - most, 1 - least
        below = self._grid[np.logical_and.accumulate(most < self.x)]
        reached = self._grid[::-1][np.logical_and.accumulate(least[::-1] >= self.x)]
        low = float(below[-1] + self._whole) if len(below) else 0.0
        return low, float(reached[-1]) if len(reached) else math.inf
