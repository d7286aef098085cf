"""Integrals over time by Gauss rules on panels, with the running integrals that the formulas nest in them."""

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import expm

from ...scenarios import Array, DeclinedError, Law, Renewal
from .quadrature import WithDensity, integrable, is_integrable

FINE, COARSE = 20, 14
"""The points of a panel. Values come from the first, and their errors from the difference to the second."""
SMOOTH = 1e-10
"""A function is resolved once its last coefficients on the coarse rule are this share of its size."""
MOST_PANELS = 100_000
MOST_HALVINGS = 60
MOST_PHASES = 60
"""Of a phase-type law, whose matrix exponential is taken at every node."""
INSTANT = 1e-18
"""A time this far below all others counts as 0."""
LIFETIMES = 3000
"""After so many of its longest mean, a phase-type time has ended but for a chance that underflows."""


class Panels:
    """The intervals between `edges`, with `points` nodes each. A function is its values at `nodes`."""

    def __init__(self, edges: Array, points: int) -> None:
        self.edges, self._halves = edges, np.diff(edges)[:, None] / 2
        abscissae, gauss, self._to_series, self._running = _rule(points)
        self.nodes = edges[:-1, None] + self._halves * (1 + abscissae)
        self.weights = self._halves * gauss

    def integral(self, values: Array) -> float:
        """Over all panels."""
        return float((self.weights * values).sum())

    def running(self, values: Array) -> Array:
        """The integral from the first edge up to each node."""
        totals = np.cumsum((self.weights * values).sum(axis=1), dtype=np.longdouble).astype(float)
        return np.append(0, totals[:-1])[:, None] + self._halves * (values @ self._running)

    def split(self, values: Array, x: float) -> tuple[float, float]:
        """The integrals below and above `x`."""
        totals, panel = (self.weights * values).sum(axis=1), int(np.searchsorted(self.edges, x, "right")) - 1
        if panel >= len(totals):
            return float(totals.sum()), 0.0
        series, half = values[panel] @ self._to_series, self._halves[panel, 0]
        part = half * legendre.legval((x - self.edges[panel]) / half - 1, legendre.legint(series, lbnd=-1))
        return float(totals[:panel].sum() + part), float(totals[panel + 1 :].sum() + (totals[panel] - part))

    def last_coefficients(self, values: Array) -> Array:
        """For each panel, the size of the function's highest Legendre terms: about what its nodes miss."""
        return np.abs(values @ self._to_series[:, -2:]).max(axis=-1)

    def rough(self, values: Array) -> Array:
        """For each panel, whether its nodes fail to resolve the function."""
        return self.last_coefficients(values) > SMOOTH * np.abs(values).max(axis=1)


@cache
def _rule(points: int) -> tuple[Array, Array, Array, Array]:
    """Nodes and weights on [-1, 1], and the maps to Legendre coefficients and to running integrals."""
    abscissae, gauss = legendre.leggauss(points)
    to_series = gauss[:, None] * legendre.legvander(abscissae, points - 1) * (np.arange(points) + 0.5)
    return (
        abscissae,
        gauss,
        to_series,
        to_series @ legendre.legval(abscissae, legendre.legint(np.eye(points), lbnd=-1)),
    )


def resolving(edges: Array, functions: Callable[[Panels], Iterable[Array]]) -> tuple[Panels, Panels]:
    """The fine and the coarse rule, on `edges` that are halved until they resolve all `functions`.

    Raises:
        DeclinedError: That takes too many panels.
    """
    for _ in range(MOST_HALVINGS):
        if len(edges) > MOST_PANELS:
            break
        coarse = Panels(edges, COARSE)
        rough = np.any([coarse.rough(values) for values in functions(coarse)], axis=0)
        rough &= np.diff(edges) > SMOOTH * edges[1:]  # on a shorter panel the nodes themselves are rough
        rough[0] = False  # it lasts an instant, and a power of x would never look smooth on it
        if not rough.any():
            return Panels(edges, FINE), coarse
        edges = np.union1d(edges, (edges[:-1] + edges[1:])[rough] / 2)
    raise DeclinedError("the integrals need too many panels")


def has_panels(law: Law) -> bool:
    """Whether `sides` and `edges_for` take `law`."""
    return is_integrable(law) or (
        isinstance(law, Renewal) and not law.signed and law.phase_count() <= MOST_PHASES
    )


def edges_for(law: Law, first: float, last: float) -> Array:
    """Edges from 0 to `last` that double from `first` on, with those at which `law` changes."""
    own = np.zeros(0)
    if is_integrable(law):
        form = integrable(law)
        own = np.append(form.kinks, form.density.landmarks() if isinstance(form, WithDensity) else [])
    doubling = first * 2.0 ** np.arange(np.log2(last / first))
    return np.unique(np.concatenate([[0, last], doubling, own[(first < own) & (own < last)]]))


def atoms_of(law: Law) -> Array:
    """The values that `law` takes with a positive chance."""
    return integrable(law).atoms if is_integrable(law) else np.zeros(0)


def sides(law: Law, x: Array) -> tuple[Array, Array]:
    """P(X ≤ x) and P(X > x), for an array of times."""
    if isinstance(law, Renewal):
        return _phase_type_sides(law, x)
    form = integrable(law)
    return (
        form.density.sides(x) if isinstance(form, WithDensity) else (1 - form.survival(x), form.survival(x))
    )


def _phase_type_sides(law: Renewal, x: Array) -> tuple[Array, Array]:
    alpha, T = law.representation()
    if not (T - np.diag(T.diagonal())).any():
        exponents = x[..., None] * T.diagonal()
        return -np.expm1(exponents) @ alpha, np.exp(exponents) @ alpha
    absorbing = np.block([[T, law.exit()[:, None]], [np.zeros(len(T) + 1)]])
    below, above = np.ones(x.shape), np.zeros(x.shape)
    alive = x < LIFETIMES * np.linalg.solve(-T, np.ones(len(T))).max()
    rows = (alpha @ np.asarray(expm(x[alive][:, None, None] * absorbing))[:, :-1]).clip(0)
    below[alive], above[alive] = rows[:, -1], rows[:, :-1].sum(axis=1)
    return below, above
