"""The laws with a density, as functions of arrays. Each keeps its digits far into both tails."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from ...scenarios import Array, Gamma, Lognormal, Pareto, Uniform, Weibull

_SCORES = np.arange(-14.0, 38)
"""Those of a normal variable, from where its mass is negligible to where it underflows."""
_HAZARDS = np.concatenate([8.0 ** np.arange(-50, 1), np.arange(3.0, 700, 4)])
"""The same range for a standard exponential variable."""


class Density(ABC):
    """The functions of a law that a quadrature needs. Their arguments are not negative."""

    kinks: tuple[float, ...] = ()
    """Where the density jumps."""

    @abstractmethod
    def sides(self, x: Array) -> tuple[Array, Array]:
        """P(X ≤ x) and P(X > x)."""

    @abstractmethod
    def log_density(self, x: Array) -> Array:
        """Up to a constant, where it is finite."""

    @abstractmethod
    def stop_loss(self, x: Array) -> Array:
        """E[max(X - x, 0)]."""

    @abstractmethod
    def landmarks(self) -> Array:
        """Points between which the density changes by a modest factor."""


class GammaDensity(Density):
    def __init__(self, law: Gamma) -> None:
        self.mean, self.shape, self.scale = law.mean, law.shape, law.scale

    def sides(self, x: Array) -> tuple[Array, Array]:
        return special.gammainc(self.shape, x / self.scale), special.gammaincc(self.shape, x / self.scale)

    def log_density(self, x: Array) -> Array:
        ratio = x / self.mean  # about the mean, so that a large shape cancels nothing
        return self.shape * (np.log(ratio) - (ratio - 1)) - np.log(ratio)

    def stop_loss(self, x: Array) -> Array:
        return self.mean * special.gammaincc(self.shape + 1, x / self.scale) - x * self.sides(x)[1]

    def landmarks(self) -> Array:
        low, high = special.ndtr(_SCORES[_SCORES < 0]), special.ndtr(-_SCORES[_SCORES >= 0])
        points = special.gammaincinv(self.shape, low), special.gammainccinv(self.shape, high)
        return self.scale * np.concatenate(points)


class LognormalDensity(Density):
    def __init__(self, law: Lognormal) -> None:
        self.mean, self.sigma = law.mean, law.sigma

    def _score(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):  # that of 0 is -inf
            return np.log(x / self.mean) / self.sigma + self.sigma / 2

    def sides(self, x: Array) -> tuple[Array, Array]:
        return special.ndtr(self._score(x)), special.ndtr(-self._score(x))

    def log_density(self, x: Array) -> Array:
        return -(self._score(x) ** 2) / 2 - np.log(x / self.mean)

    def stop_loss(self, x: Array) -> Array:
        return self.mean * special.ndtr(self.sigma - self._score(x)) - x * self.sides(x)[1]

    def landmarks(self) -> Array:
        return self.mean * np.exp(self.sigma * (_SCORES - self.sigma / 2))


class WeibullDensity(Density):
    def __init__(self, law: Weibull) -> None:
        self.mean, self.shape, self.scale = law.mean, law.shape, law.scale

    def _hazard(self, x: Array) -> Array:
        return np.minimum((x / self.scale) ** self.shape, 1e300)

    def sides(self, x: Array) -> tuple[Array, Array]:
        return -np.expm1(-self._hazard(x)), np.exp(-self._hazard(x))

    def log_density(self, x: Array) -> Array:
        return (self.shape - 1) * np.log(x / self.scale) - self._hazard(x)

    def stop_loss(self, x: Array) -> Array:
        hazard = self._hazard(x)  # where that underflows, X surely exceeds x
        return np.where(hazard > 1e-100, self.mean * special.gammaincc(1 / self.shape, hazard), self.mean - x)

    def landmarks(self) -> Array:
        return self.scale * _HAZARDS ** (1 / self.shape)


class ParetoDensity(Density):
    def __init__(self, law: Pareto) -> None:
        self.shape, self.minimum, self.kinks = law.shape, law.minimum, (law.minimum,)

    def _hazard(self, x: Array) -> Array:
        return self.shape * np.log1p(np.maximum(x - self.minimum, 0) / self.minimum)

    def sides(self, x: Array) -> tuple[Array, Array]:
        return -np.expm1(-self._hazard(x)), np.exp(-self._hazard(x))

    def log_density(self, x: Array) -> Array:
        return -(self.shape + 1) * np.log(x / self.minimum)

    def stop_loss(self, x: Array) -> Array:
        beyond = np.maximum(x, self.minimum)
        return beyond * np.exp(-self._hazard(x)) / (self.shape - 1) + (beyond - x)

    def landmarks(self) -> Array:
        return self.minimum * np.exp(np.append(0, _HAZARDS[_HAZARDS >= 1]) / self.shape)


class UniformDensity(Density):
    def __init__(self, law: Uniform) -> None:
        self.low, self.high, self.kinks = law.low, law.high, (law.low, law.high)

    def sides(self, x: Array) -> tuple[Array, Array]:
        within, width = np.clip(x, self.low, self.high), self.high - self.low
        return (within - self.low) / width, (self.high - within) / width

    def log_density(self, x: Array) -> Array:
        return np.zeros(x.shape)

    def stop_loss(self, x: Array) -> Array:
        return self.sides(x)[1] ** 2 * (self.high - self.low) / 2 + np.maximum(self.low - x, 0)

    def landmarks(self) -> Array:
        return np.array(self.kinks)
