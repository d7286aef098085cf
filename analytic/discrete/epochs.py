"""Measures as one problem: the expected value of functions of the state that the n-th marking leaves.

A *marking* is a marked transition. A queue marks its arrivals, and a slot is a marking of a chain in which
every transition is marked.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...scenarios import (
    InputError,
    Measure,
    Queue,
    Scenario,
    SolverError,
    StateMeasure,
    WaitMeasure,
    questions,
)
from ..blocks import why_no_chain
from ..chain import Blocks, Chain, Polynomial
from ..fundamental.equation import Stack
from ..solver import Answer
from ..transient.laplace import times_of
from ..transient.polynomials import polynomials_of
from .customers import WAIT_QUESTIONS, wait_functions

SURE = 1e-8
"""A marking whose probability is this near 1 counts as sure to come."""
LEAST_CHANCE = 100
"""How many times its own error a chance of admission must be, to be divided by."""


class Horizon(NamedTuple):
    """The marking at which `stages` markings have succeeded, each with probability `chance`."""

    stages: int
    chance: float = 1.0

    @classmethod
    def around(cls, marking: int, stages: int | None) -> "Horizon":
        """The horizon with mean `marking`. It is that very marking unless `stages` are fewer."""
        stages = min(stages or marking, marking)
        return cls(stages, stages / marking)

    @property
    def latest(self) -> int:
        """A number of markings that it exceeds with a probability below 1e-17."""
        # Ten standard deviations cover many stages, and e^-40 is the geometric tail of a single one.
        spread = 0 if self.chance == 1 else 10 * self.stages**0.5 + 40
        return int((self.stages + spread) / self.chance)


@dataclass(frozen=True)
class MarkingProblem:
    """The expected values of `functions` at each of `markings`, counted from 1."""

    chain: Chain
    functions: list[Polynomial]
    """Each is multiplied by the rate of marking. The last is the rate of the markings that count at all."""
    markings: list[int]
    error: float = 0.0
    """The error of the functions themselves, relative above 1."""
    conditional: bool = False
    """Whether only some markings count: the arrivals that are admitted."""

    def normalised(self, expected: Answer) -> Answer:
        """The measure, given the expected value of each function along the last axis."""
        values, errors = (part[..., :-1] for part in expected)
        total, total_error = (part[..., -1:] for part in expected)
        if self.conditional and not (total > LEAST_CHANCE * total_error).all():
            raise SolverError("the customer in question is all but never admitted")
        if not self.conditional and not (np.abs(total - 1) <= SURE + total_error).all():
            # A shortfall far beyond the error is the model's, and then the question has no answer.
            fault = InputError if (1 - total > SURE**0.5 + LEAST_CHANCE * total_error).any() else SolverError
            raise fault(f"the marking in question has probability {total.min():.3g} of ever coming")
        if not (total > total_error).all():
            raise SolverError("rounding leaves no digit at so late a marking")
        ratio = values / total
        errors = (errors + np.abs(ratio) * total_error) / (total - total_error)
        return Answer(ratio, errors + self.error * np.maximum(1, np.abs(ratio)))


def _state_problem(scenario: Scenario, chain: Chain, measure: StateMeasure, _: int | None) -> MarkingProblem:
    markings = _epochs(measure)
    if measure.at:
        chain, markings = mark_every_slot(chain), [slots + 1 for slots in markings]
    rated: list[Polynomial] = [
        [(level, piece * chain.regime(level).marked.row_sums()) for level, piece in function]
        for function in polynomials_of(chain, measure)
    ]
    return MarkingProblem(chain, [*rated, chain.constant(lambda regime: regime.marked.row_sums())], markings)


def _wait_problem(
    scenario: Scenario, chain: Chain, measure: WaitMeasure, stages: int | None
) -> MarkingProblem:
    assert isinstance(scenario.model, Queue)
    customers = _epochs(measure)
    highest_start = max(int(np.squeeze(start.level)) for start in scenario.starts)
    highest_level = highest_start + max(Horizon.around(n, stages).latest for n in customers)
    functions, error = wait_functions(scenario.model, chain, measure, highest_level)
    return MarkingProblem(chain, functions, customers, error, conditional=True)


_PROBLEMS: dict[questions.Question | None, Callable[[Scenario, Chain, Any, int | None], MarkingProblem]] = {
    **dict.fromkeys(questions.OF_THE_STATE, _state_problem),
    **dict.fromkeys(WAIT_QUESTIONS, _wait_problem),
}
MARKING_QUESTIONS = frozenset(_PROBLEMS)
"""The questions that can be asked of a marking."""


def marking_problem(scenario: Scenario, chain: Chain, measure: Measure, stages: int | None) -> MarkingProblem:
    """`measure` as a problem that holds for its fixed markings, and for random ones with `stages`."""
    return _PROBLEMS[measure.question](scenario, chain, measure, stages)


def why_no_epochs(scenario: Scenario, measure: Measure) -> str | None:
    """Why `measure` is not about slots, markings or customers of a QBD, or None if it is."""
    if measure.ats == (None,):
        return "the measure is not about one slot, marking or customer"
    if times_of(measure).size and not scenario.model.discrete:
        return "time is continuous"
    return why_no_chain(scenario.model)


def stages_of(measure: Measure) -> int | None:
    """The stages of the measure's random epoch, or None if its epochs are fixed."""
    return getattr(measure, "stages", None)


def mark_every_slot(chain: Chain) -> Chain:
    """The discrete chain whose marking t + 1 leaves the state after t slots."""
    regimes = (
        replace(one, marked=Blocks(down=one.down, local=one.local + np.eye(one.phases), up=one.up))
        for one in chain.regimes
    )
    return replace(chain, regimes=tuple(regimes))


def discounted(chain: Chain, gaps: Stack) -> Chain:
    """The blocks of Q - (1 - z) M, in which each marking has weight z, for a batch of `gaps` = 1 - z."""
    gap = gaps[:, None, None]
    regimes = (
        replace(
            one,
            down=one.down - gap * one.marked.down,
            local=one.local - gap * one.marked.local,
            up=one.up - gap * one.marked.up,
        )
        for one in chain.regimes
    )
    return replace(chain, regimes=tuple(regimes))


def _epochs(measure: StateMeasure | WaitMeasure) -> list[int]:
    return [int(at) for at in measure.ats if at is not None]
