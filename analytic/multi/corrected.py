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
ROUGH = 1e-8
"""A box with a larger error has lost digits to stiff rates, which a strip keeps."""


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
        rough = None
        try:
            occupancy = self._occupancy(SMALL_BOX)
            if occupancy.error <= ROUGH:
                return occupancy.answer(measure)
            rough, shape = occupancy.answer(measure), occupancy.box.shape
        except BoxTooLargeError as refusal:
            shape = refusal.shape
        with suppress(DeclinedError):
            self._strips = self._strips or Strips(drifts_of(self._model).walk, shape)
            return self._strips.answer(measure)
        return rough or self._occupancy(MEMORY).answer(measure)

    @property
    def _model(self) -> MultiQBD:
        assert isinstance(self.scenario.model, MultiQBD)
        return self.scenario.model

    def _occupancy(self, memory: float) -> Occupancy:
        """A failure is kept too, so that each measure does not wait for it again."""
        if memory not in self._outcomes:
            try:
                self._outcomes[memory] = long_run_occupancy(self._model, memory)
            except SolverError as failure:
                self._outcomes[memory] = failure
        if isinstance(outcome := self._outcomes[memory], SolverError):
            raise outcome
        return outcome
