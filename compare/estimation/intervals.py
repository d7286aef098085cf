"""Confidence intervals that hold far into the tails, and for events that were seldom or never seen."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ...scenarios import Array

# SciPy's quantiles take no 0 and no infinity, so these stand in for the limits.
_LEAST_SKEWNESS, _MOST_FREEDOM, _ALMOST_NONE = 1e-4, 1e9, 1e-9


@dataclass(frozen=True)
class Estimates:
    """Estimates of several quantities, with what is known of their sampling errors. All fields are arrays."""

    value: Array
    variance: Array
    """Infinite where nothing is known."""
    third: Array
    """The third cumulant."""
    above: Array
    """How far one more extreme observation, seen or plausible, would raise the estimate."""
    below: Array
    freedom: Array
    """The degrees of freedom of `variance`."""
    trials: Array
    """The number of trials if the estimate is a binomial proportion, and otherwise 0."""
    missed_above: Array
    """How far the parts of the model that the run has seldom or never seen could raise the value."""
    missed_below: Array
    bias: Array
    """A bound on the error that more observations would not shrink."""

    @classmethod
    def exact(cls, value: Array) -> Self:
        """Values with no error."""
        zeros = np.zeros(len(value))
        return cls(value, zeros, zeros, zeros, zeros, zeros + np.inf, zeros, zeros, zeros, zeros)

    @classmethod
    def unknown(cls, value: Array) -> Self:
        """Values of whose error nothing is known."""
        return replace(cls.exact(value), variance=np.full(len(value), np.inf))

    def take(self, indices: NDArray[np.integer | np.bool_]) -> Self:
        """The estimates at `indices`."""
        return type(self)(*(getattr(self, field.name)[indices] for field in fields(self)))

    def put(self, indices: NDArray[np.integer], part: "Estimates") -> Self:
        """These estimates, with others in their place at `indices`."""
        arrays = {field.name: getattr(self, field.name).copy() for field in fields(self)}
        for name, values in arrays.items():
            values[indices] = getattr(part, name)
        return type(self)(**arrays)

    def add_at(self, indices: NDArray[np.integer], part: "Estimates") -> Self:
        """These estimates, with independent ones added at `indices`."""
        sums = {field.name: getattr(self, field.name).copy() for field in fields(self)}
        for name, values in sums.items():
            combine = {"above": np.maximum, "below": np.maximum, "freedom": np.minimum}.get(name, np.add)
            values[indices] = combine(values[indices], getattr(part, name))
        return type(self)(**sums)

    def grown(self, factor: Array | float) -> Self:
        """What `factor` times the observations would be expected to give."""
        return replace(
            self,
            variance=self.variance / factor,
            third=self.third / factor**2,
            above=self.above / factor,
            below=self.below / factor,
            freedom=self.freedom * np.clip(factor, 1, 2),
            trials=self.trials * factor,
        )

    def bounds(self, alpha: Array | float) -> tuple[Array, Array]:
        """Intervals that each miss with probability at most `alpha`, half of it on each side."""
        tail = np.broadcast_to(alpha, self.value.shape) / 2
        below = _margin(self.variance, -self.third, self.below, self.freedom, tail)
        above = _margin(self.variance, self.third, self.above, self.freedom, tail)
        # What a run has missed is one more error, apart from its noise.
        low = self.value - np.hypot(below, self.missed_below) - self.bias
        high = self.value + np.hypot(above, self.missed_above) + self.bias
        unknown, binomial = np.isinf(self.variance), self.trials > 0
        low[unknown], high[unknown] = -np.inf, np.inf
        trials = self.trials[binomial]
        low[binomial], high[binomial] = clopper_pearson(
            self.value[binomial] * trials, trials, 2 * tail[binomial]
        )
        return low, high


def clopper_pearson(successes: Array, trials: Array, alpha: Array | float) -> tuple[Array, Array]:
    """The exact interval for a binomial proportion."""
    failures = trials - successes
    low = special.betaincinv(np.maximum(successes, _ALMOST_NONE), failures + 1, alpha / 2)
    high = special.betainccinv(successes + 1, np.maximum(failures, _ALMOST_NONE), alpha / 2)
    return np.where(successes > 0, low, 0.0), np.where(failures > 0, high, 1.0)


def _margin(variance: Array, third: Array, extreme: Array, freedom: Array, tail: Array) -> Array:
    """How far above its estimate the truth may lie.

    The sample is given one more extreme observation, and the quantile is that of the shifted gamma
    distribution with its mean, its variance and twice its skewness, since a low estimate comes with a low
    variance. For a Poisson count, 0 included, that is Garwood's bound; for a symmetric sample, Student's.
    """
    known = np.where(np.isinf(variance), 0.0, variance)
    extreme = np.maximum(extreme, np.divide(third, known, out=np.zeros_like(third), where=known > 0))
    spread = np.sqrt(known + extreme**2)
    skewness = np.divide(third + extreme**3, spread**3, out=np.zeros_like(third), where=spread**3 > 0)
    shape = 1 / np.clip(skewness, _LEAST_SKEWNESS, 1) ** 2
    quantile = (special.gammainccinv(shape, tail) - shape) / np.sqrt(shape)
    student = special.stdtrit(np.minimum(freedom, _MOST_FREEDOM), tail) / special.ndtri(tail)
    return extreme + spread * np.maximum(quantile, -special.ndtri(tail)) * student
