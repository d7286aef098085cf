"""Integrals against a general law, as sums with positive weights. No phase-type law stands in for it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...scenarios import Array, Deterministic, Empirical, Gamma, Law, Lognormal, Pareto, Uniform, Weibull
from . import densities

POINTS = (16, 14, 12)
"""Of the Gauss rule on each panel, for each trial."""
INSTANT = 1e-18
"""A time this far below all others counts as 0."""
MOST_ATOMS = 2000
"""More distinct samples than this are gathered into narrow bins, each with a Gauss rule of its own."""
BIN_WIDTH = 0.02
"""Relative. A Poisson probability of up to some thousand events is a polynomial of low degree over it."""
BIN_POINTS = (6, 5, 5)


class Rule(NamedTuple):
    """Nodes and weights for a time Y up to a limit, and P(Y > limit) and E[Y; Y > limit] for the rest."""

    nodes: Array
    weights: Array
    mass_beyond: float
    mean_beyond: float


class Integrable(ABC):
    """A law X, in the form in which the solvers use it."""

    atoms: Array = np.zeros(0)
    kinks: Array
    """Where its distribution function or its density jumps."""

    @abstractmethod
    def rule(self, rate: float, limit: float, trial: int, after: float | None = None) -> Rule:
        """For X, or for X - `after` where that is positive. It suits Poisson probabilities at `rate`."""

    @abstractmethod
    def survival(self, x: Array) -> Array:
        """P(X > x)."""

    @abstractmethod
    def stop_loss(self, x: Array) -> Array:
        """E[max(X - x, 0)]."""


class WithDensity(Integrable):
    """Gauss rules on panels, each scaled to the panel's exact mass."""

    def __init__(self, density: densities.Density, mean: float) -> None:
        self.density, self.mean, self.kinks = density, mean, np.array(density.kinks)

    def rule(self, rate: float, limit: float, trial: int, after: float | None = None) -> Rule:
        origin, shortest = after or 0.0, INSTANT * min(self.mean, 1 / rate)
        doubling = shortest * (2 - trial / 8) ** np.arange(1.7 * np.log2(limit / shortest))
        poisson = np.arange(0, np.sqrt(rate * limit), 1 - trial / 8) ** 2 / rate  # two deviations apart
        edges = np.concatenate([doubling, self.density.landmarks(), origin + poisson])
        edges = np.unique(np.append(edges.clip(origin, origin + limit), [origin, origin + limit]))

        below, above = self.density.sides(edges)
        masses = np.where(above[1:] > 0.5, np.diff(below), -np.diff(above))
        kept, (abscissae, gauss) = masses > 0, np.polynomial.legendre.leggauss(POINTS[trial])
        nodes = edges[:-1][kept, None] + np.diff(edges)[kept, None] * (1 + abscissae) / 2
        logs = self.density.log_density(np.maximum(nodes, np.finfo(float).tiny * self.mean))
        weights = gauss * np.exp(logs - logs.max(axis=1, keepdims=True))
        weights *= masses[kept, None] / weights.sum(axis=1, keepdims=True)
        mean_beyond = float(self.stop_loss(edges[-1:])[0] + limit * above[-1])
        if after is None and not trial:
            # Special functions are rough at extreme shapes. Later trials keep that defect, and so show it.
            nodes *= self.mean / ((weights * nodes).sum() + mean_beyond)
        return Rule((nodes - origin).ravel(), weights.ravel(), float(above[-1]), mean_beyond)

    def survival(self, x: Array) -> Array:
        return self.density.sides(x)[1]

    def stop_loss(self, x: Array) -> Array:
        return self.density.stop_loss(x)


class WithAtoms(Integrable):
    """Equally likely `samples`."""

    def __init__(self, samples: Array) -> None:
        self.atoms, counts = np.unique(samples, return_counts=True)
        self.kinks, self.masses = self.atoms, counts / len(samples)
        self._survivals = np.append(np.cumsum(counts[::-1])[::-1], 0) / len(samples)
        self._rules: dict[float | None, dict[int, tuple[Array, Array]]] = {}

    def rule(self, rate: float, limit: float, trial: int, after: float | None = None) -> Rule:
        if after not in self._rules:
            first = 0 if after is None else np.searchsorted(self.atoms, after, "right")
            self._rules[after] = _gathered(self.atoms[first:] - (after or 0), self.masses[first:])
        nodes, weights = self._rules[after][BIN_POINTS[trial]]
        far = nodes > limit
        return Rule(nodes[~far], weights[~far], weights[far].sum(), float(weights[far] @ nodes[far]))

    def survival(self, x: Array) -> Array:
        return self._survivals[np.searchsorted(self.atoms, x, "right")]

    def stop_loss(self, x: Array) -> Array:
        following = np.searchsorted(self.atoms, x, "right")
        nearest = np.minimum(following, len(self.atoms) - 1)
        return self._stop_losses[nearest] + self._survivals[following] * (self.atoms[nearest] - x)

    @cached_property
    def _stop_losses(self) -> Array:
        """At each atom. The running sum is in extended precision, since it may have ten million terms."""
        areas = np.diff(self.atoms) * self._survivals[1:-1]
        return np.append(np.cumsum(areas[::-1], dtype=np.longdouble)[::-1], 0).astype(float)


def _gathered(atoms: Array, masses: Array) -> dict[int, tuple[Array, Array]]:
    """For each of `BIN_POINTS`, nodes and weights with the moments of the sorted `atoms` in each bin."""
    if len(atoms) <= MOST_ATOMS:
        return dict.fromkeys(BIN_POINTS, (atoms, masses))
    bins = np.log1p(atoms / (BIN_WIDTH**2 * (masses @ atoms) / masses.sum())) // BIN_WIDTH
    rules: dict[int, list[tuple[Array, Array]]] = {points: [] for points in BIN_POINTS}
    cuts = np.flatnonzero(np.diff(bins)) + 1
    for values, weights in zip(np.split(atoms, cuts), np.split(masses, cuts), strict=True):
        jacobi = _jacobi_matrix(values - values[0], weights) if len(values) > max(BIN_POINTS) else None
        for points, rule in rules.items():
            if jacobi is None:
                rule.append((values, weights))
            else:  # Golub and Welsch
                roots, vectors = np.linalg.eigh(jacobi[:points, :points])
                rule.append((values[0] + roots.clip(min=0), weights.sum() * vectors[0] ** 2))
    return {points: tuple(map(np.concatenate, zip(*rule, strict=True))) for points, rule in rules.items()}  # pyright: ignore[reportReturnType]


def _jacobi_matrix(values: Array, weights: Array) -> Array:
    """Lanczos's process: multiplication by the value, in the basis of the orthogonal polynomials."""
    basis = np.empty((max(BIN_POINTS), len(values)))
    basis[0] = np.sqrt(weights / weights.sum())
    for k in range(1, len(basis)):
        basis[k] = values / values[-1] * basis[k - 1]
        for _ in range(2):  # twice is enough
            basis[k] -= basis[:k] @ basis[k] @ basis[:k]
        basis[k] /= np.linalg.norm(basis[k])
    return basis * values @ basis.T


def _by_density(density: Callable[[Any], densities.Density]) -> Callable[[Law], Integrable]:
    return lambda law: WithDensity(density(law), law.moment(1))


_FORMS: dict[type, Callable[[Any], Integrable]] = {
    Deterministic: lambda law: WithAtoms(np.array([law.value])),
    Empirical: lambda law: WithAtoms(law.samples),
    Gamma: _by_density(densities.GammaDensity),
    Lognormal: _by_density(densities.LognormalDensity),
    Pareto: _by_density(densities.ParetoDensity),
    Uniform: _by_density(densities.UniformDensity),
    Weibull: _by_density(densities.WeibullDensity),
}


def is_integrable(law: Law) -> bool:
    """Whether `law` is one of the general laws that have a quadrature."""
    return type(law) in _FORMS


def integrable(law: Law) -> Integrable:
    """The form of such a law. That of the last one is kept, since sorting ten million samples takes long."""
    if not (_last and _last[0][0] is law):
        _last[:] = [(law, _FORMS[type(law)](law))]
    return _last[0][1]


_last: list[tuple[Law, Integrable]] = []
