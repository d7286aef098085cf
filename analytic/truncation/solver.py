"""The solver `truncation`."""

import numpy as np

from ...scenarios import DeclinedError, Deviation, FirstPassage, Measure, MultiQBD
from ..multi.box import ON_BOXES
from ..scope import CLASSIC
from ..solver import Answer, Solver
from .boxes import truncated_answer
from .long_run import deviation_answer, passage_answer, stationary_answer
from .transient import transient_answer
from .work import Budget

AS_A_CHECK = 5e9
"""The operations that a measure may take when another solver serves it too: a few seconds."""
ALONE = 2e11
WORST_ERROR = 1e-4


class TruncationSolver(Solver):
    """Every measure of every model, from one sparse matrix with as many levels as the measure needs."""

    name = "truncation"
    serves = CLASSIC

    def why_not(self, measure: Measure) -> str | None:
        return ON_BOXES.why_not_measure(measure) if isinstance(self.scenario.model, MultiQBD) else None

    def evaluate(self, measure: Measure) -> Answer:
        if isinstance(self.scenario.model, MultiQBD):
            return truncated_answer(self.scenario, measure)
        budget = Budget(ALONE if self.last_resort else AS_A_CHECK)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            if isinstance(measure, FirstPassage):
                answer = passage_answer(self.scenario, measure, budget)
            elif measure.ats != (None,):
                answer = transient_answer(self.scenario, measure, budget)
            elif isinstance(measure, Deviation):
                answer = deviation_answer(self.scenario, measure, budget)
            else:
                answer = stationary_answer(self.scenario, measure, budget)
        if not (answer.errors <= WORST_ERROR * max(1, np.abs(answer.values).max())).all():
            raise DeclinedError("rounding leaves too few digits in the truncated system")
        return answer
