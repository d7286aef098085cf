"""Stationary measures, deviations and passage times, on truncations that double until the answer stays."""

from collections.abc import Callable

import numpy as np

from ...scenarios import (
    Array,
    Banded,
    BlockModel,
    Deviation,
    FirstPassage,
    InputError,
    Measure,
    Queue,
    Scenario,
    questions,
)
from ..cost import AllowanceError
from ..solver import Answer
from .budget import MOST_ENTRIES
from .integrands import RATIOS, finish, integrand
from .refinement import FIRST_FLOOR, UNDERFLOW, Estimate, refined
from .regeneration import Balance, Truncations, passage_times
from .space import Space, start_levels
from .tails import resolves_tail

FIRST_SPAN = 32
"""The levels that the first truncation has beyond those that matter."""
SETTLED = 1e-11
"""The relative change at which a doubling of the truncation is the last."""
EDGE = 1e-13
"""The largest accepted share of the time at the cut. It falls in step with the floor."""

Attempt = Callable[[int], tuple[Space, Estimate, float]]
"""Solves the truncation at a level, and gives the share of the time at its cut last."""


def stationary_answer(truncations: Truncations, measure: Measure) -> Answer:
    """The stationary value of the measure's integrand."""
    scenario, budget = truncations.scenario, truncations.budget

    def estimate(floor: float) -> Estimate:
        def attempt(top: int) -> tuple[Space, Estimate, float]:
            space, balance = truncations.balanced(top)
            columns, bounds, rounding, neglected = integrand(space, measure, budget, floor)
            values, errors = balance.expect(columns)
            beyond = np.abs(values) + bounds(2 * top) if space.overflow.any() else 0
            cut = balance.edge * beyond + neglected + np.zeros(values.shape)
            return space, Estimate(values, errors + rounding * np.abs(values), cut), balance.edge

        return _settle(scenario, measure, attempt, floor)

    relative = not scenario.model.signed and measure.question != questions.LEVEL_DEVIATION
    return finish(measure, refined(estimate, relative=relative))


def deviations(space: Space, balance: Balance, columns: Array) -> tuple[Answer, Array]:
    """For each column f, the solution h of Q h = π f - f with π h = 0: at each start, and its range."""
    if balance.iterates:
        raise AllowanceError("a deviation needs an LU factorisation, for which the states are too many")
    limit = balance.expect(columns)
    excess = balance.until_return(columns - limit.values)
    # Where the rounding of each solve is known, that of its two parts of one sign bounds the difference.
    parts = balance.until_return(columns + np.abs(limit.values))
    slack = np.fmin(np.abs(balance.until_return(balance.noise(excess))), balance.rounding * np.abs(parts))
    slack += np.abs(balance.until_return(limit.errors + np.zeros(columns.shape)))
    centre = balance.expect(excess)
    errors = abs(space.starts) @ slack + np.abs(balance.pi) @ slack + centre.errors
    return Answer(space.starts @ excess - centre.values, errors), np.ptp(excess, axis=0)


def deviation_answer(truncations: Truncations, measure: Deviation) -> Answer:
    """The deviation to infinity, from each start."""
    scenario, budget = truncations.scenario, truncations.budget

    def attempt(top: int) -> tuple[Space, Estimate, float]:
        space, balance = truncations.balanced(top)
        columns = integrand(space, measure, budget, FIRST_FLOOR).columns
        (values, errors), _ = deviations(space, balance, columns)
        cut = np.array(balance.edge * space.overflow.any())
        return space, Estimate(values[:, None], errors[:, None], cut), balance.edge

    values, rounding, cut = _settle(scenario, measure, attempt)
    return Answer(values, rounding + cut + UNDERFLOW)


def passage_answer(truncations: Truncations, measure: FirstPassage) -> Answer:
    """The mean time to each target."""
    scenario, budget = truncations.scenario, truncations.budget

    def attempt(top: int) -> tuple[Space, Estimate, float]:
        space = truncations.space(top)
        budget.allocate(len(measure.levels) * space.transitions.nnz)
        try:
            found = [passage_times(space, space.tabulate(one) != 0, budget) for one in measure.functions()]
        except InputError as error:
            raise InputError(f"measure {measure.name!r}: {error}") from None
        values, errors, edge = np.stack(found, axis=-1)[:, :, None]
        return space, Estimate(values, errors, edge * np.abs(values)), float(edge.max())

    # On its way up to a level the chain never passes it, so the tail does not matter.
    climbs = measure.phase is None and max(start_levels(scenario)) <= min(measure.levels)
    climbs &= not isinstance(scenario.model, Banded)
    values, rounding, cut = _settle(scenario, measure, attempt, needs_tail=not climbs)
    return Answer(values, rounding + cut)


def _settle(
    scenario: Scenario,
    measure: Measure,
    attempt: Attempt,
    floor: float = FIRST_FLOOR,
    *,
    needs_tail: bool = True,
) -> Estimate:
    """Double the levels above the last threshold until the answer stays and the time at the cut vanishes."""
    model, base, span = scenario.model, _last_threshold(scenario, measure), FIRST_SPAN
    assert isinstance(model, Queue | BlockModel | Banded)
    limit = min(model.top or np.inf, 2 * MOST_ENTRIES)  # the budget declines a truncation that high
    while needs_tail and base + span < limit and not resolves_tail(model, base + span, span):
        span *= 2

    previous, fineness = None, floor / FIRST_FLOOR
    while True:
        space, found, edge = attempt(base + span)
        if not space.overflow.any():
            return found
        if previous is not None and edge <= EDGE * fineness:
            change = np.abs(found.values - previous)
            if (change <= found.rounding + SETTLED * np.maximum(fineness, np.abs(found.values))).all():
                return found._replace(cut=found.cut + change)
        previous, span = found.values, 2 * span


def _last_threshold(scenario: Scenario, measure: Measure) -> int:
    """The highest level that a truncation must hold. Servers that are never busy need not be among them."""
    model = scenario.model
    if isinstance(model, Queue):
        levels = [model.n_policy]
    else:
        levels = [entry.first for entry in getattr(model, "levels", ()) if entry.first != model.top]
    if measure.question not in RATIOS:
        functions = measure.rates() if measure.question == questions.MEAN_REWARD else measure.functions()  # pyright: ignore[reportAttributeAccessIssue]
        levels += [piece.first for function in functions for piece in function]
    return max(0, *levels, *(start_levels(scenario) if measure.from_starts else ()))
