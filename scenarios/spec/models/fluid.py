"""Fluid queues, whose level is a real number."""

from typing import Any, Literal

import numpy as np

from ...checks.closed_classes import closed_classes
from ...checks.row_sums import conserving, nonnegative, require_square
from ...errors import ScenarioError
from ...fields.arrays import Array, Positive, SquareMatrix, Vector, frozen
from ...fields.balance import stationary_vector
from .. import questions
from ..features import Feature
from .model import SEVERAL_CLASSES, LevelModel, StartVector

_ASKED = questions.every_statistic_of(questions.LEVEL) | {questions.PHASE_MASS, questions.LOSS_PROBABILITY}
_SAME_RATE = 4 * np.finfo(float).eps
"""An inflow and an outflow that differ by this share, as 0.1 + 0.2 and 0.3 do, are equal."""


class Fluid(LevelModel):
    """A buffer that fills and drains at rates which a Markov chain of phases decides.

    The level moves at `inflow` less `outflow`, and stays between 0 and `capacity`. What overflows is lost.

    Args:
        generator: The rates between the phases, with the diagonal.
        inflow: The rate at which fluid comes in each phase. One number holds for all.
        outflow: The rate at which it can leave, likewise.
        capacity: The size of the buffer. By default there is no limit.

    Raises:
        ScenarioError: A rate is negative, the sizes do not fit, or a row does not sum to 0.

    >>> Fluid(generator=[[-1, 1], [2, -2]], inflow=[0, 3], outflow=2).net_rates.tolist()
    [-2.0, 1.0]
    """

    kind: Literal["fluid"] = "fluid"
    generator: SquareMatrix
    inflow: Vector
    outflow: Vector
    capacity: Positive | None = None

    @classmethod
    def _expand(cls, fields: dict[str, Any]) -> dict[str, Any]:
        unbounded = str(fields.get("capacity")).strip().lower() in ("inf", "infinite", "none")
        return fields | {"capacity": None} if unbounded else fields

    def _check(self) -> None:
        if self.discrete:
            raise ScenarioError("time: a fluid queue is in continuous time")
        require_square("generator", self.generator)
        blocks, repairs = conserving({"generator": self.generator}, "generator", discrete=False)
        self._amend(repairs, **blocks)
        for key, rates in (("inflow", self.inflow), ("outflow", self.outflow)):
            if len(rates) not in (1, len(self.generator)):
                raise ScenarioError(f"{key}: has {len(rates)} entries, but there are {self.phases(0)} phases")
            rates = nonnegative(key, rates, "; the level moves at inflow less outflow")
            self._amend(**{key: frozen(np.resize(rates, len(self.generator)))})

    def _own_features(self) -> dict[Feature, bool]:
        return {Feature.FLUID: True}

    @property
    def net_rates(self) -> Array:
        """How fast the level moves in each phase, away from 0 and the capacity."""
        rates = self.inflow - self.outflow
        return np.where(np.abs(rates) <= _SAME_RATE * self.inflow, 0.0, rates)

    @property
    def top(self) -> Any:
        """The capacity, or None if there is none."""
        return self.capacity

    def phases(self, level: int) -> int:
        """The number of phases, at any `level`."""
        return len(self.generator)

    def as_level(self, level: Any) -> Any:
        """A `level` need not be whole: see `LevelModel.as_level`."""
        return level if isinstance(level, float) else super().as_level(level)

    def start_vectors(self, level: Any) -> dict[str, StartVector]:
        """`phase`, at any `level`."""
        return {"phase": StartVector("the generator", self.phases(0), signed=False)}

    def require_question(self, question: questions.Question | None) -> None:
        """Raise a `ScenarioError` unless the `question` is one for a fluid queue."""
        if question not in _ASKED:
            raise ScenarioError(
                "kind: a fluid queue takes the statistics of its level, phase_distribution and "
                'loss_probability; for its atom at 0 ask kind = "distribution" with x = 0'
            )

    def require_one_class(self) -> None:
        """Raise a `ScenarioError` if the phases have several closed classes, or the level comes to rest."""
        if closed_classes(self.generator != 0) > 1:
            raise ScenarioError(SEVERAL_CLASSES)
        if not self.net_rates[self.settled_phases() > 0].any():
            raise ScenarioError("has a level that comes to rest wherever it is, as inflow equals outflow")

    def settled_phases(self) -> Array:
        """The stationary vector of `generator`, if it has a single closed class."""
        return stationary_vector(self.generator)
