"""Every statistic of a quantity, from its moments and its distribution function."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from ...scenarios import Array, BaseMeasure, ConvergenceError, InputError, questions
from ..fundamental.equation import EPS
from ..solver import Answer

FARTHEST = 1e100
"""How many times its `scale`, and what share of it, a quantile is sought at."""
RESOLUTION = 1e-13
"""The relative width of the last bracket around a quantile."""
STRAIGHT = 1e-4
"""Over a bracket of this relative width, a distribution function without a jump is taken as a line."""


class Distribution(ABC):
    """The distribution of a quantity X ≥ 0. Each number comes with its absolute error."""

    whole: bool = False
    """Whether X takes only whole numbers."""
    scale: float = 1.0
    """Where the search for a quantile begins."""
    least: float = 0.0
    most: float = math.inf
    """X is known to lie from `least` to `most`."""

    @abstractmethod
    def moments(self, order: int) -> Answer:
        """E[X^k] for k from 0 to `order`."""

    @abstractmethod
    def split(self, x: float) -> Answer:
        """P(X ≤ x) and P(X > x). Both are given, so that a small one can keep its digits."""

    def atoms(self) -> Array:
        """Values other than 0 at which the distribution function jumps, as far as they are known."""
        return np.zeros(0)


def statistic(distribution: Distribution, measure: BaseMeasure) -> Answer:
    """What `measure` asks of `distribution`, for each of its `xs`."""
    assert measure.question
    try:
        return _STATISTICS[measure.question.statistic](distribution, measure.xs)
    except InputError as error:
        raise InputError(f"measure {measure.name!r}: {error}") from None


def _moments(distribution: Distribution, orders: Sequence[int]) -> Answer:
    return Answer(*(part[list(orders)] for part in distribution.moments(max(orders))))


def _variance(distribution: Distribution, _: Any) -> Answer:
    (_, mean, square), (_, mean_error, square_error) = distribution.moments(2)
    error = square_error + (2 * abs(mean) + mean_error) * mean_error + 4 * EPS * square
    return Answer(np.array([square - mean**2]), np.array([error]))


def split_at(distribution: Distribution, x: float) -> Answer:
    """`distribution.split`, for any x."""
    x = math.floor(x) if distribution.whole else x
    if distribution.least <= x < distribution.most:
        return distribution.split(x)
    below = float(x >= distribution.most)
    return Answer(np.array([below, 1 - below]), np.zeros(2))


def _side(distribution: Distribution, xs: Sequence[float], side: int) -> Answer:
    found = {x: split_at(distribution, x) for x in sorted(xs)}  # a method may go on from the last x
    return Answer(*np.array([found[x] for x in xs])[:, :, side].T)


class _Quantile:
    """The search for the least x with P(X ≤ x) ≥ p.

    The errors of the probabilities make two bounds of it: the least x at which p is *possibly* reached, and
    the least at which it *surely* is. Where the distribution function rests on p they lie far apart. The
    value is then the lower one, which is right for an exact tie, and the error reaches to the upper one.
    """

    def __init__(self, distribution: Distribution, p: float) -> None:
        self.distribution, self.p = distribution, p
        self.excess = cache(self._excess)

    def _excess(self, x: float) -> tuple[float, float]:
        """P(X ≤ x) - p, and its error. That includes the rounding of a decimal p."""
        (below, above), errors = split_at(self.distribution, x)
        if self.p <= 0.5:
            return below - self.p, errors[0] + EPS * self.p
        return (1 - self.p) - above, errors[1] + EPS / 2

    def possibly(self, x: float) -> bool:
        return sum(self.excess(x)) >= 0

    def surely(self, x: float) -> bool:
        excess, error = self.excess(x)
        return excess >= error

    def on_whole_numbers(self) -> tuple[float, float]:
        lowest = self._least_whole(self.possibly, -1)
        return lowest, self._least_whole(self.surely, lowest - 1) - lowest

    def _least_whole(self, holds: Callable[[float], bool], low: int) -> int:
        step = self._first_step(holds, low, 1)
        low, high = low + int(step) // 2, low + int(step)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if holds(middle) else (middle, high)
        return high

    def on_real_numbers(self) -> tuple[float, float]:
        scale = self.distribution.scale
        low = self._last_impossible()
        high = low
        if not self.surely(low):
            high += self._first_step(self.surely, low, 4 * RESOLUTION * (low or scale), growth=4)
        atoms = self.distribution.atoms()
        atoms = atoms[(low <= atoms) & (atoms <= high)]
        value = atoms.min() if atoms.size else low
        if not atoms.size and 0 < high - low <= STRAIGHT * low:
            before, after = self.excess(low)[0], self.excess(high)[0]
            value += (high - low) * float(np.clip(before / (before - after), 0, 1))
        return value, max(high - value, value - low)

    def _last_impossible(self) -> float:
        """A value just below those at which p is possibly reached, or 0."""
        from scipy.optimize import brentq

        scale = self.distribution.scale
        if self.possibly(0):
            return 0.0
        high = self._first_step(self.possibly, 0, scale)
        while self.possibly(high / 2):
            high /= 2
            if high < scale / FARTHEST:
                return 0.0
        tolerances: Any = {"xtol": 1e-300, "rtol": RESOLUTION / 2, "maxiter": 500}
        root: Any = brentq(lambda x: sum(self.excess(x)), high / 2, high, **tolerances)
        step = RESOLUTION
        while self.possibly(low := max(root * (1 - step), high / 2)):
            step *= 4
        return low

    def _first_step(self, holds: Callable[[float], bool], low: float, step: float, growth: int = 2) -> float:
        """The first of the growing steps from `low` that ends where `holds`."""
        while not holds(low + step):
            if step > FARTHEST * self.distribution.scale:
                if not self.possibly(low + step):
                    reached = self.p + self.excess(low + step)[0]
                    raise InputError(
                        f"the {self.p:g} quantile is infinite: "
                        f"the time ends only with probability {reached:.6g}"
                    )
                raise ConvergenceError(f"the probabilities are too rough for the {self.p:g} quantile")
            step *= growth
        return step


def _quantiles(distribution: Distribution, ps: Sequence[float]) -> Answer:
    search = _Quantile.on_whole_numbers if distribution.whole else _Quantile.on_real_numbers
    return Answer(*np.array([search(_Quantile(distribution, p)) for p in ps], dtype=float).T)


_STATISTICS: dict[questions.Statistic, Callable[[Distribution, Any], Answer]] = {
    questions.MEAN: lambda distribution, _: _moments(distribution, [1]),
    questions.VARIANCE: _variance,
    questions.MOMENT: _moments,
    questions.DISTRIBUTION: lambda distribution, xs: _side(distribution, xs, 0),
    questions.TAIL: lambda distribution, xs: _side(distribution, xs, 1),
    questions.QUANTILE: _quantiles,
}
