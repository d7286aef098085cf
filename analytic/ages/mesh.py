"""Panels that resolve the density of the age, up to a cut that it all but never reaches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...scenarios import Array, DeclinedError, Law
from ..general.panels import Panels, sides
from ..general.quadrature import WithDensity, integrable, is_integrable
from ..queues.loads import arrival_rates
from ..solver import Answer
from ..truncation.budget import Budget
from ..truncation.matrices import Mask
from ..truncation.refinement import UNDERFLOW
from .density import Density, Equations, factorisation_cost
from .modes import Modes

FINE, COARSE = 18, 14
"""The nodes of a panel. Values come from the first, and the panels are fitted with the second."""
SMOOTH = 1e-10
"""A panel resolves a function once its last coefficients are this share of the function's mass there."""
FLOOR = 1e-16
"""The share of all mass that may lie in the outer half of the ages."""
UNRESOLVED = 1e-14
"""The share that a panel may miss in any case."""
LIFETIMES = 80
"""Of the slowest phase. The first cut lies so far out, so that no rare slow mode hides beyond it."""
DEVIATIONS = 4
"""A panel spans at most so many standard deviations of the number who wait."""
PATIENCE_MISS = 1e-12
"""The share of the customers whose patience the nodes may misjudge."""
MOST_ROUNDS, MOST_SPLITS = 60, 4
USUAL_WORK = 8
"""All the rounds together cost about so many times the first."""
MARGIN = 4
"""How many times its distance from the other solutions a value may be off."""
SUMS = 1e-13
"""The relative rounding of the sums over a solution."""


class Solutions(NamedTuple):
    """The `densities`: first the best, and then others whose distance from it shows its error.

    `neglected` is the share of the mass in the outer half of the ages, which is far more than lies beyond.
    """

    densities: list[Density]
    neglected: float


def with_error(values: Sequence[Array]) -> Answer:
    """The first of these values, which are one from each of the `Solutions`."""
    distance = np.abs(np.subtract(values[1:], values[0])).max(axis=0)
    return Answer(values[0], MARGIN * distance + SUMS * np.abs(values[0]) + UNDERFLOW)


def solve_on_fitted_panels(modes: Modes, budget: Budget) -> Solutions:
    """Split the panels that are rough, and move the cut out while it is reached.

    Raises:
        DeclinedError: That is too much work.
    """
    edges = _first_edges(modes)
    budget.require(USUAL_WORK * factorisation_cost(modes, Panels(edges, COARSE)))
    for _ in range(MOST_ROUNDS):
        coarse = Equations(modes, Panels(edges, COARSE), budget)
        density = coarse.solved()
        shares = _shares(density)
        outer = edges[1:] > edges[-1] / 2
        neglected = sum(float(_masses(density.panels, one)[outer].sum()) for one in shares)
        rough = _is_rough(density.panels, shares) | _is_too_wide(density, shares[0])
        if neglected <= FLOOR and not rough.any():
            fine = Equations(modes, Panels(edges, FINE), budget)
            return Solutions([fine.solved(), fine.solved(nudge=1), coarse.solved(nudge=2)], neglected)
        further = edges[-1] * np.array([2, 4] if neglected > FLOOR else [])
        edges = np.unique(
            np.concatenate([edges, further, *map(_splits, edges[:-1][rough], edges[1:][rough])])
        )
    raise DeclinedError("no panels resolve the density of the age")


def _splits(lower: float, upper: float) -> Array:
    """The new edges in a rough panel. Near 0 a density may go as a power, which takes panels that shrink."""
    shrinking = upper / 2.0 ** np.arange(1, MOST_SPLITS + 1)
    return shrinking[shrinking > 2 * lower] if upper > 4 * lower else np.array([(lower + upper) / 2])


def _first_edges(modes: Modes) -> Array:
    """They double from the shortest time scale on, and include the ages at which patience changes."""
    patience = modes.queue.patience
    haste = np.abs(patience.matrices()[0]).max() if patience and patience.has_matrix_form else 0
    first, cut = 2 / max(modes.pace, haste), LIFETIMES * modes.slowest_time
    edges = np.append(0, first * 2.0 ** np.arange(np.log2(cut / first) + 1))
    landmarks = _landmarks(patience)
    return np.union1d(edges, landmarks[landmarks > UNRESOLVED * first])


def _landmarks(patience: Law | None) -> Array:
    """Without these edges, a law could fall from 1 to 0 between two nodes."""
    if patience is None or not is_integrable(patience):
        return np.zeros(0)
    form = integrable(patience)
    marks = form.density.landmarks() if isinstance(form, WithDensity) else np.zeros(0)
    return np.append(form.kinks, marks[np.minimum(*sides(patience, marks)) > FLOOR])


def _shares(density: Density) -> list[Array]:
    """What must be resolved: groups of functions on the panels, each scaled to a mass of 1.

    The first is the density of the age in each mode. Then come each class's offered wait and sojourn.
    """
    blocked = density.masses.T[density.modes.blocked[density.modes.with_line]]
    groups = [np.array([density.as_function(masses) for masses in blocked])]
    groups += [called[None] for _, called in density.calls] + [one[None] for one in density.completions]
    return [group / (_masses(density.panels, group).sum() or 1) for group in groups]


def _masses(panels: Panels, group: Array) -> Array:
    return (np.abs(group) * panels.weights).sum(axis=(0, 2))


def _is_rough(panels: Panels, shares: list[Array]) -> Mask:
    rough = np.zeros(len(panels.nodes), bool)
    for group in shares:
        missed = np.diff(panels.edges) * panels.last_coefficients(group).sum(axis=0)
        rough |= missed > SMOOTH * _masses(panels, group) + UNRESOLVED
    return rough


def _is_too_wide(density: Density, ages: Array) -> Mask:
    """Below any age that occurs, patience and the number who wait must be resolved too."""
    panels, rate = density.panels, arrival_rates(density.modes.queue).sum()
    passed = np.cumsum(_masses(panels, ages)[::-1])[::-1]
    waiting = rate * (density.stays * panels.weights).sum(axis=1)
    for_the_line = (waiting > DEVIATIONS * np.sqrt(1 + np.cumsum(waiting))) & (passed > FLOOR)
    misjudged = panels.last_coefficients(density.stays) * np.minimum(rate * np.diff(panels.edges), 1)
    return for_the_line | (misjudged * passed > PATIENCE_MISS)
