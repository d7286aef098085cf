"""The solver `truncation`."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ...scenarios import DeclinedError, Feature, Measure, Serves, questions
from ..cost import QUICK, Cost
from ..multi.box import ON_BOXES
from ..scope import CLASSIC, STATIONARY_QUESTIONS
from ..solver import Answer, Solver
from .boxes import box_answer
from .budget import Budget
from .long_run import deviation_answer, passage_answer, stationary_answer
from .regeneration import Truncations
from .transient import transient_answer

WORST_ERROR = 1e-4
"""Relative above 1. A rougher answer would be no check on another solver's."""

_Method = Callable[[Truncations, Any], Answer]

_WITHOUT_HORIZON: dict[object, _Method] = {
    **dict.fromkeys(STATIONARY_QUESTIONS, stationary_answer),
    questions.LEVEL_DEVIATION: deviation_answer,
    questions.MEAN_PASSAGE_TIME: passage_answer,
}


class TruncationSolver(Solver):
    """One sparse matrix, with as many levels as the measure needs. Small values keep their digits."""

    name = "truncation"
    serves = Serves({*CLASSIC.features, Feature.BANDED, Feature.PER_LEVEL}, CLASSIC.questions)

    def why_not(self, measure: Measure) -> str | None:
        return ON_BOXES.why_not_measure(measure) if self._on_boxes else None

    def cost(self, measure: Measure) -> Cost:
        """The size of the job shows only on the way. Each stage is priced, and declined, before it begins."""
        return Cost(QUICK)

    def evaluate(self, measure: Measure) -> Answer:
        if self._on_boxes:
            method = box_answer
        else:
            method = _WITHOUT_HORIZON[measure.question] if measure.ats == (None,) else transient_answer
        self._truncations.budget.renew(self.allowance)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            answer = method(self._truncations, measure)
        if not (answer.errors <= WORST_ERROR * max(1, np.abs(answer.values).max())).all():
            raise DeclinedError("rounding leaves too few digits in the truncated system")
        return answer

    @cached_property
    def _truncations(self) -> Truncations:
        return Truncations(self.scenario, Budget(self.allowance))

    @property
    def _on_boxes(self) -> bool:
        return Feature.VECTOR_LEVEL in self.scenario.model.features
