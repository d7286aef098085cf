"""Mean times in M/G/1 when short jobs go first (Phipps, 1956; Schrage and Miller, 1966).

Let ρ(x) be the load of the jobs of size at most x, and g(x) = 1 / (1 - ρ(x)). Both formulas weight a job of
size x by g(x) g(x-), and that times dF(x) is dg(x) / (λ x), at atoms too. Integrating by parts leaves
integrals over time that need only the distribution function.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...scenarios import Array, Law
from ..fundamental.equation import EPS
from ..general.panels import FINE, INSTANT, SMOOTH, Panels, edges_for, resolving, sides
from ..solver import Answer

FARTHEST = 1e60
"""How many mean services the integrals reach. What lies beyond goes into the error."""
SURVIVAL_FLOOR = 1e-4
"""The survival function is resolved down to this, and in absolute terms below it."""
ROUNDINGS = 256
"""The integrals run over some sixty doublings below the mean, and each adds its rounding."""


class _Sizes(NamedTuple):
    """Functions of the size x."""

    survival: Array
    slowdown: Array
    """g(x) - 1."""
    square: Array
    """E[min(S, x)²] / x²."""

    @classmethod
    def of(cls, rate: float, service: Law, panels: Panels) -> "_Sizes":
        x, survival = panels.nodes, sides(service, panels.nodes)[1]
        load = rate * (panels.running(survival) - x * survival)
        return cls(survival, load / (1 - load), panels.running(2 * x * survival) / x**2)


def sjf_factor(rate: float, service: Law) -> Answer:
    """The mean wait under shortest job first, over the mean time until the server is next free to choose."""
    shortest = INSTANT * service.moment(1)
    negligible = sides(service, np.array([shortest]))[0].item()  # these jobs wait only for that time

    def integrand(sizes: _Sizes, x: Array) -> Array:
        return np.where(x > shortest, sizes.slowdown / (rate * x**2), 0)

    values, errors = _integral(rate, service, integrand)
    # The jobs below `shortest` are in g too. Their share of the integral is less than their number.
    own = Panels(edges_for(service, INSTANT * shortest, shortest), FINE)
    counted = own.integral(negligible - sides(service, own.nodes)[0]) / shortest
    return Answer(values + negligible - counted, errors)


def srpt_delay(rate: float, service: Law) -> Answer:
    """The mean time that a customer is not in service, under shortest remaining processing time first."""
    return _integral(rate, service, lambda sizes, _: sizes.slowdown * sizes.square / 2)


def srpt_wait(rate: float, service: Law) -> Answer:
    """The part of `srpt_delay` that comes before the first start of service."""
    return _integral(rate, service, lambda sizes, _: sizes.slowdown * (sizes.square / 2 - sizes.survival))


def _integral(rate: float, service: Law, integrand: Callable[[_Sizes, Array], Array]) -> Answer:
    mean, slack = service.moment(1), 1 - rate * service.moment(1)

    def functions(panels: Panels) -> list[Array]:
        sizes = _Sizes.of(rate, service, panels)
        return [sizes.survival + SURVIVAL_FLOOR, sizes.slowdown + 1 + EPS / SMOOTH / slack**2]

    shortest = INSTANT * mean
    edges = np.union1d(edges_for(service, INSTANT * shortest, FARTHEST * mean), [shortest])
    rules = resolving(edges, functions)
    values = [integrand(_Sizes.of(rate, service, panels), panels.nodes) for panels in rules]
    fine, coarse = (panels.integral(one) for panels, one in zip(rules, values, strict=True))
    beyond = abs(values[0][-1, -1]) * edges[-1] / (min(service.tail_index, 2) - 1)
    rounding = ROUNDINGS * EPS * rules[0].integral(np.abs(values[0])) / slack
    return Answer(np.array([fine]), np.array([4 * abs(fine - coarse) + 2 * beyond + rounding]))
