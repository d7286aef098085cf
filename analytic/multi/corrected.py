"""The solver `corrected-multiplicative`."""

from functools import cached_property

from ...scenarios import Measure, MultiQBD, SolverError
from ..solver import Answer, Solver
from .box import ON_BOXES
from .growth import Occupancy, stationary_occupancy
from .stability import drifts_of


def long_run_occupancy(model: MultiQBD) -> Occupancy:
    """The stationary distribution of `model`, or `UnstableModelError` if it has none."""
    drifts = drifts_of(model)
    drifts.check()
    return stationary_occupancy(drifts.walk, watch=drifts.check_edge)


class CorrectedMultiplicative(Solver):
    """The stationary distribution of a `multi-qbd` from its true balance equations on a growing box.

    Large boxes are solved by iteration, with Naumov's factorisation as the preconditioner, and others by a
    sparse LU factorisation.
    """

    name = "corrected-multiplicative"
    serves = ON_BOXES

    def why_not(self, measure: Measure) -> str | None:
        return "the measure is transient" if measure.from_starts else None

    def evaluate(self, measure: Measure) -> Answer:
        if isinstance(self._outcome, SolverError):
            raise self._outcome
        return self._outcome.answer(measure)

    @cached_property
    def _outcome(self) -> Occupancy | SolverError:
        """A failure is kept too, so that each measure does not wait for it again."""
        assert isinstance(self.scenario.model, MultiQBD)
        try:
            return long_run_occupancy(self.scenario.model)
        except SolverError as failure:
            return failure
