"""What must hold of an answer, whichever method gave it. Every answer passes through here.

The balance of flows needs the whole distribution, so the stationary solvers check that themselves.
"""

from collections.abc import Callable

import numpy as np

from ..scenarios import Array, BaseMeasure, Scenario, SolverError, questions
from .solver import Answer

SLACK = 1e-12
"""What a check forgives beyond the claimed error: the rounding of a sum over thousands of points."""


def vetted(scenario: Scenario, measure: BaseMeasure, answer: Answer) -> Answer:
    """`answer` on the measure's grid, with values that rounding took out of their range put back.

    Raises:
        SolverError: The answer is not finite, or breaks a law of probability by more than its error.
    """
    values, errors = (np.broadcast_to(part, scenario.shape(measure)) for part in answer)
    if not (np.isfinite(values).all() and np.isfinite(errors).all()):
        raise SolverError("the result is not finite")
    if (errors < 0).any():
        raise SolverError("the error of the result is negative")
    doubt = errors + SLACK * np.maximum(1, np.abs(values))
    low, high = _range(scenario, measure)
    if (outside := (values + doubt < low) | (values - doubt > high)).any():
        found = f"{values[outside][0]:.6g} ± {errors[outside][0]:.1e}"
        raise SolverError(f"the result {found} lies outside [{low:g}, {high:g}]")
    if check := _ACROSS_POINTS.get(measure.question):
        check(scenario, measure, values, doubt)
    return Answer(values.clip(low, high) + 0.0, errors)  # adding 0 turns -0.0 into 0.0


def _range(scenario: Scenario, measure: BaseMeasure) -> tuple[float, float]:
    if measure.probability:
        return 0.0, 1.0
    if measure.question == questions.MEAN_LEVEL and scenario.model.top is not None:
        return 0.0, scenario.model.top
    return 0.0 if measure.question and measure.question.nonnegative else -np.inf, np.inf


def _check_total(measure: BaseMeasure, values: Array, doubt: Array, outcomes: float) -> None:
    """Masses sum to at most 1, and to 1 if the measure lists all `outcomes`."""
    distinct = list({x: column for column, x in enumerate(measure.xs)}.values())
    total, allowed = values[..., distinct].sum(axis=-1), doubt[..., distinct].sum(axis=-1)
    miss = np.abs(total - 1) if len(distinct) >= outcomes else total - 1
    if (miss > allowed).any():
        raise SolverError(f"the probabilities sum to {total[miss > allowed][0]:.12g}")


def _check_levels(scenario: Scenario, measure: BaseMeasure, values: Array, doubt: Array) -> None:
    top, outcomes = scenario.model.top, np.inf
    if top is not None and getattr(measure, "phase", None) is None:
        outcomes = top + 1 + len({level for level in measure.xs if int(level or 0) > top})
    _check_total(measure, values, doubt, outcomes)


def _check_phases(scenario: Scenario, measure: BaseMeasure, values: Array, doubt: Array) -> None:
    model = scenario.model
    firsts = [entry.first for entry in getattr(model, "levels", ())] or [0]
    _check_total(measure, values, doubt, max(model.phases(level) for level in firsts))


def _check_rising(scenario: Scenario, measure: BaseMeasure, values: Array, doubt: Array) -> None:
    order = np.argsort(np.array(measure.xs, dtype=float))
    at_least = np.maximum.accumulate((values - doubt)[..., order], axis=-1)
    if ((values + doubt)[..., order] < at_least).any():
        raise SolverError("the distribution function falls")


_ACROSS_POINTS: dict[object, Callable[[Scenario, BaseMeasure, Array, Array], None]] = {
    questions.LEVEL_MASS: _check_levels,
    questions.PHASE_MASS: _check_phases,
    questions.WAIT_DISTRIBUTION: _check_rising,
}
