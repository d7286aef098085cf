"""The solver `truncation`."""

import numpy as np

from ...scenarios import DeclinedError, Deviation, FirstPassage, Measure, MultiQBD
from ..multi.box import why_not_on_boxes
from ..multi.truncation import truncated_answer
from ..solver import Answer, Solver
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

    def declines(self, measure: Measure) -> str | None:
        return why_not_on_boxes(measure) if isinstance(self.scenario.model, MultiQBD) else None

    def evaluate(self, measure: Measure) -> Answer:
        if isinstance(self.scenario.model, MultiQBD):
            return truncated_answer(self.scenario, measure)
        budget = Budget(AS_A_CHECK if self._has_rival(measure) else ALONE)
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

    def _has_rival(self, measure: Measure) -> bool:
        from ..registry import SOLVERS  # it lists this class

        rivals = (solver for solver in SOLVERS if solver.automatic and solver.name != self.name)
        return any(not rival(self.scenario).declines(measure) for rival in rivals)
