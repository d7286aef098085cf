"""Measures as one question: the expected value of functions of the state that the n-th marking leaves."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...scenarios import (
    Measure,
    Queue,
    Scenario,
    SolverError,
    StateMeasure,
    WaitMeasure,
)
from ..blocks import why_no_chain
from ..chain import Blocks, Chain, Polynomial
from ..fundamental.equation import Stack
from ..solver import Answer
from .customers import wait_functions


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
        spread = 0 if self.chance == 1 else 10 * self.stages**0.5 + 40
        return int((self.stages + spread) / self.chance)


@dataclass(frozen=True)
class Question:
    """`functions` carry the rate of marking, and the last is the rate of the markings that count at all."""

    chain: Chain
    functions: list[Polynomial]
    markings: list[int]
    error: float = 0.0
    """The relative error of the functions themselves."""
    conditional: bool = False
    """Whether only some markings count: the arrivals that are admitted."""

    def finish(self, expected: Answer) -> Answer:
        """The measure, given the expected value of each function along the last axis."""
        values, errors = (part[..., :-1] for part in expected)
        total, doubt = (part[..., -1:] for part in expected)
        if self.conditional and not (total > 100 * doubt).all():
            raise SolverError("the customer in question is all but never admitted")
        if not self.conditional and not (np.abs(total - 1) <= 1e-8 + doubt).all():
            raise SolverError(f"the marking in question has probability {total.min():.3g} of ever coming")
        ratio = values / total
        errors = (errors + np.abs(ratio) * doubt) / (total - doubt)
        return Answer(ratio, errors + self.error * np.maximum(1, np.abs(ratio)))


def why_no_question(scenario: Scenario, measure: Measure) -> str | None:
    """Why `measure` is not about a slot, a marking or a customer of a QBD, or None if it is."""
    if not isinstance(measure, StateMeasure | WaitMeasure) or not measure.from_starts:
        return "the measure is not about one slot, marking or customer"
    if isinstance(measure, StateMeasure) and measure.at and not scenario.model.discrete:
        return "time is continuous"
    return why_no_chain(scenario.model)


def question(scenario: Scenario, chain: Chain, measure: Measure, stages: int | None) -> Question:
    """`measure` as a question that holds for its fixed markings, and for random ones with `stages`."""
    markings = [int(at) for at in measure.ats if at is not None]
    if isinstance(measure, WaitMeasure):
        assert isinstance(scenario.model, Queue)
        highest = max(int(np.squeeze(start.level)) for start in scenario.starts)
        reach = highest + max(Horizon.around(n, stages).latest for n in markings)
        functions, error = wait_functions(scenario.model, chain, measure, reach)
        return Question(chain, functions, markings, error, conditional=True)
    assert isinstance(measure, StateMeasure)
    if measure.at:
        chain, markings = mark_every_slot(chain), [slots + 1 for slots in markings]
    rate = chain.constant(lambda regime: regime.marked.row_sums())
    rated: list[Polynomial] = [
        [(level, f * chain.regime(level).marked.row_sums()) for level, f in chain.polynomial(function)]
        for function in measure.functions()
    ]
    return Question(chain, [*rated, rate], markings)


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
