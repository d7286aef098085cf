"""The distribution of a wait or a sojourn at one server with general service.

A wait is what remains of a service, and then whole services. Transform inversion would ring at the kinks that
a deterministic or empirical law leaves in it. So the convolutions are done in time, for a function that is
linear between the points of a grid, against the law's exact mass and mean in each cell. The grid holds the
law's own kinks where it can. It is halved until Richardson's extrapolation settles.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache

import numpy as np
from scipy import fft
from scipy.linalg import expm

from ...scenarios import Array, DeclinedError, Law
from ..distributions.levels import moments_of_sum
from ..distributions.spread import Spread, spread_of
from ..distributions.statistics import Distribution
from ..solver import Answer
from .quadrature import Integrable, integrable
from .uniformization import through_interval

FIRST_CELLS = 256
MOST_ENTRIES = 2**18
"""Of all the functions on one grid, unless that leaves fewer cells than `LEAST_FINEST`."""
LEAST_FINEST = 2**13
ACCURACY = 1e-9
ROUNDING = 2e-11
"""What is left of the wrap-around of a damped transform, and of the rounding that undamping magnifies."""
PADDING, WRAP_AROUND = 4, 1e-13
MOST_KINKS, MOST_PARTS = 64, 4096
"""A grid holds up to so many kinks, if they are multiples of one part in so many of the largest."""
NEVER_EMPTY = 1e-150
"""An overloaded queue that is empty so seldom does not feel it."""
FARTHEST = 1e9
"""In mean service times."""


class Grid:
    """The points 0, h, ..., `cells` h = `length`, with the service law's `masses` shared out among them."""

    def __init__(self, law: Integrable, length: float, cells: int) -> None:
        self.law, self.length, self.cells, self.step = law, length, cells, length / cells
        self._survivals = -np.diff(law.stop_loss(self.step * np.arange(cells + 2))) / self.step
        self.masses = -np.diff(self._survivals, prepend=1)
        self._damping = WRAP_AROUND ** (np.arange(cells + 1) / (PADDING * cells))

    def transform(self, terms: Array) -> Array:
        """The generating function along the first axis, on a circle within the unit one."""
        return np.asarray(fft.rfft(terms.T * self._damping[: len(terms)], PADDING * self.cells)).T

    def terms(self, transform: Array) -> Array:
        """The inverse of `transform`, for one function."""
        return np.asarray(fft.irfft(transform))[: self.cells + 1] / self._damping

    def residuals(self, start: Array, generator: Array, seen: Array, trial: int) -> Array:
        """For each cell, the integral over its r of E[start exp(generator (X - r)) seen; X > r].

        That is the time at which r remains of a service, by the state of a chain that runs meanwhile.
        """
        size = len(generator)
        both = expm(
            np.block([[generator, seen], [np.zeros((seen.shape[1], size + seen.shape[1]))]]) * self.step
        )
        power, over_cell = both[:size, :size], both[:size, size:]
        rows = np.vstack([start, through_interval(self.law, start, generator, trial, self.length).end])
        while len(rows) < 2 * len(start) * self.cells:
            rows, power = np.vstack([rows, rows @ power]), power @ power
        short, long = (rows @ over_cell).reshape(self.cells, 2, len(start), -1).swapaxes(0, 1)

        masses = self.masses[:0:-1].copy()
        masses[0] = self._survivals[-2] - self.law.survival(np.array([self.length]))[0]
        mixed = np.asarray(fft.rfft(short.T, 2 * self.cells)) * np.asarray(fft.rfft(masses, 2 * self.cells))
        return (np.asarray(fft.irfft(mixed)).T[: self.cells] + long)[::-1]


class Wait(Distribution):
    """A wait that is 0 with probability `at_once`.

    Args:
        service: The law of the service times.
        at_once: P(wait = 0) and P(wait > 0).
        on_grid: Gives P(0 < wait ≤ x) at the points of a grid.
        functions: How many functions that takes on the grid.
        moments: Gives those up to an order.
    """

    def __init__(
        self,
        service: Law,
        at_once: Array,
        on_grid: Callable[[Grid], Array],
        functions: int,
        moments: Callable[[int], Array],
    ) -> None:
        self.service, self.law, self.at_once, self._moments = service, integrable(service), at_once, moments
        self.scale, self.unit = service.moment(1), _unit(self.law.kinks, service.moment(1))
        self.finest = max(MOST_ENTRIES // functions, LEAST_FINEST)
        self.grid = cache(lambda length, cells: Grid(self.law, length, cells))
        self.on_grid = cache(on_grid)

    def moments(self, order: int) -> Answer:
        return Answer(self._moments(order), np.zeros(order + 1))

    def split(self, x: float) -> Answer:
        if x == 0 or not self.at_once[1]:
            return Answer(self.at_once, np.zeros(2))
        return self.extrapolated(self.on_grid, x, self.at_once[0])

    def extrapolated(self, on_grid: Callable[[Grid], Array], x: float, known: float) -> Answer:
        """`known` plus the function that `on_grid` approximates, at x, and the complement of that."""
        if x > FARTHEST * self.scale:
            raise DeclinedError(f"a time of {x:.3g} is too far out for a grid")
        length, cells = self.unit * 2.0 ** math.ceil(math.log2(x / self.unit)), FIRST_CELLS
        estimates, error = [], math.inf
        while error > ACCURACY and 2 * cells <= self.finest:
            coarse, fine = (on_grid(self.grid(length, count)) for count in (cells, 2 * cells))
            estimates.append(_interpolated((4 * fine[::2] - coarse) / 3, x / length))
            if len(estimates) >= 3:  # a kink off the grid makes the steps erratic, so two of them count
                earlier, last = np.abs(np.diff(estimates[-3:]))
                error = max(2 * last, earlier)
            cells *= 2
        below = known + estimates[-1]
        return Answer(np.array([below, 1 - below]), np.full(2, error + ROUNDING))


class Sojourn(Distribution):
    """A `wait`, and then a service."""

    def __init__(self, wait: Wait) -> None:
        self.wait, self.scale, self._on_grid = wait, wait.scale, cache(self._after_waiting)

    def moments(self, order: int) -> Answer:
        service = np.array([self.wait.service.moment(k) for k in range(order + 1)])
        return Answer(moments_of_sum(self.wait.moments(order).values, service), np.zeros(order + 1))

    def split(self, x: float) -> Answer:
        below = self.wait.service.cdf(x)
        if x == 0 or not below:
            return Answer(below * self.wait.at_once[0] * np.array([1, -1]) + [0, 1], np.zeros(2))
        if not self.wait.at_once[1]:
            return Answer(np.array([below, self.wait.law.survival(np.array([x]))[0]]), np.zeros(2))
        return self.wait.extrapolated(self._on_grid, x, self.wait.at_once[0] * below)

    def atoms(self) -> Array:
        return self.wait.law.atoms

    def _after_waiting(self, grid: Grid) -> Array:
        steps = np.diff(self.wait.on_grid(grid), prepend=0)
        return np.cumsum(grid.terms(grid.transform(steps) * grid.transform(grid.masses)))


class OnGrids(Spread):
    """Trials of a `Wait` or a `Sojourn`, of which only the first lays grids.

    P(wait ≤ x) is linear in the probabilities of an empty system, so it is as much in doubt as they are.
    """

    def __init__(self, trials: Sequence[Distribution], waits: Sequence[Distribution]) -> None:
        super().__init__(trials)
        (at_once, _), (self.doubt, _) = spread_of([wait.split(0) for wait in waits])
        self.relative_doubt = self.doubt / at_once if at_once > NEVER_EMPTY else 0.0

    def split(self, x: float) -> Answer:
        if x == 0:
            return super().split(x)
        values, errors = self.trials[0].split(x)
        return Answer(values, errors + max(self.relative_doubt * values[0], self.doubt))


def _interpolated(values: Array, share: float) -> float:
    """By the parabola over a pair of cells. The kinks lie between the pairs."""
    place = share * (len(values) - 1)
    first = min(2 * int(place / 2), len(values) - 3)
    (left, middle, right), offset = values[first : first + 3], place - first
    return left + offset * (middle - left) + offset * (offset - 1) / 2 * (right - 2 * middle + left)


def _unit(kinks: Array, mean: float) -> float:
    """A length of which the kinks are multiples, if there is one. Every step is that times a power of 2."""
    if not 0 < len(kinks) <= MOST_KINKS:
        return mean
    ratios = kinks / kinks.max()
    fractions = [Fraction(ratio).limit_denominator(MOST_PARTS) for ratio in ratios]
    parts = math.lcm(*(fraction.denominator for fraction in fractions))
    is_exact = np.allclose(np.array(fractions, float), ratios, rtol=1e-14, atol=0)
    return float(kinks.max()) / (parts if is_exact and parts <= MOST_PARTS else 1)
