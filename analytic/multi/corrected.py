"""The solver `corrected-multiplicative`."""

from contextlib import suppress

from ...scenarios import DeclinedError, Measure, MultiQBD, Scenario, SolverError
from ..cost import MEMORY
from ..solver import Answer, Solver
from .box import ON_BOXES, BoxTooLargeError
from .growth import Occupancy, stationary_occupancy
from .stability import drifts_of
from .strip import Strips

SMALL_BOX = 1e8
"""The bytes of a box that is solved before a strip is thought of."""


def long_run_occupancy(model: MultiQBD, memory: float = MEMORY) -> Occupancy:
    """The stationary distribution of `model` on a box, or `UnstableModelError` if it has none."""
    drifts = drifts_of(model)
    drifts.check()
    return stationary_occupancy(drifts.walk, memory=memory, watch=drifts.check_edge)


class CorrectedMultiplicative(Solver):
    """The stationary distribution of a `multi-qbd` from its true balance equations on a growing box.

    Large boxes are solved by iteration, with Naumov's factorisation as the preconditioner, and others by a
    sparse LU factorisation. If only one side is long, a strip takes the place of the box.
    """

    name = "corrected-multiplicative"
    serves = ON_BOXES

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._outcomes: dict[float, Occupancy | SolverError] = {}
        self._strips: Strips | None = None

    def why_not(self, measure: Measure) -> str | None:
        return "the measure is transient" if measure.from_starts else None

    def evaluate(self, measure: Measure) -> Answer:
        try:
            return self._occupancy(SMALL_BOX).answer(measure)
        except BoxTooLargeError as small:
            self._strips = self._strips or Strips(drifts_of(self.scenario.model).walk, small.shape)  # pyright: ignore[reportArgumentType]
        with suppress(DeclinedError):
            return self._strips.answer(measure)
        return self._occupancy(MEMORY).answer(measure)

    def _occupancy(self, memory: float) -> Occupancy:
        """A failure is kept too, so that each measure does not wait for it again."""
        assert isinstance(self.scenario.model, MultiQBD)
        if memory not in self._outcomes:
            try:
                self._outcomes[memory] = long_run_occupancy(self.scenario.model, memory)
            except SolverError as failure:
                self._outcomes[memory] = failure
        if isinstance(outcome := self._outcomes[memory], SolverError):
            raise outcome
        return outcome
