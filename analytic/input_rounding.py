"""The digits that a model loses before any solver sees it.

An exit rate of a phase-type law is not written down: it is what is left of a row sum. Beside rates of 1e6, an
exit rate of 1e-6 keeps four of its sixteen digits. No solver can know that, so the scenario is solved again
with such rates moved by their rounding, and the change is added to the error.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..scenarios import ME, PH, Geometric, Queue, Scenario
from .fundamental.equation import EPS

HARMLESS = 32
"""A rate that is this many times smaller than its terms loses no more than the solvers' errors allow for."""
MOST_ROWS = 4
"""Up to this many exit rates are moved one at a time, since their effects can cancel. More move together."""


def rounded_otherwise(scenario: Scenario) -> list[Scenario]:
    """Copies of `scenario` that differ from it by the rounding of its input, where that is magnified."""
    queue = scenario.model
    if not isinstance(queue, Queue):
        return []
    return [
        scenario.replace(model=queue.with_law(key, moved))
        for key, law in queue.laws.items()
        if law.kind in _VARIANTS
        for moved in _VARIANTS[law.kind](law, queue.discrete)
    ]


def _with_other_exits(law: PH | ME, discrete: bool) -> Iterator[PH | ME]:
    terms, exits = np.abs(law.T).sum(axis=1), np.abs(law.exit(discrete))
    rows = np.flatnonzero((exits > 0) & (terms > HARMLESS * exits))
    for group in rows[:, None] if len(rows) <= MOST_ROWS else [rows]:
        T = law.T.copy()
        # Each entry was rounded by at most half of EPS, and so was their sum. The largest takes the change.
        columns = group if not discrete else np.abs(T[group]).argmax(axis=1)
        T[group, columns] -= 2 * EPS * terms[group]
        yield law.replace(T=T)


def _with_other_chance(law: Geometric, discrete: bool) -> Iterator[Geometric]:
    """Here the difference is the chance 1 - p that the interval goes on."""
    if 0 < HARMLESS * (1 - law.p) < 1:
        yield law.replace(p=law.p - EPS)


_VARIANTS: dict[str, Callable[..., Iterator[PH | ME | Geometric]]] = {
    "ph": _with_other_exits,
    "me": _with_other_exits,
    "geometric": _with_other_chance,
}
"""The laws that hold a rate only as a difference."""
