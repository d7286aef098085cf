"""The contract that every solver keeps."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar, NamedTuple

from ..scenarios import Array, Measure, Scenario, Serves
from .blocks import chain_of, chain_starts
from .chain import Chain
from .cost import SHORT, Cost, dense_cost
from .scope import CLASSIC

LONG_RUN_PRODUCTS = 100
"""About how many matrix products a regime costs in the long run, with the trials that find the error."""
TRANSIENT_PRODUCTS = 8000
"""The same for a transform, which is needed at some hundred complex points."""


class Answer(NamedTuple):
    """A measure's values, and an honest estimate of the absolute numerical error of each.

    Both have the shape of the measure's grid, `scenario.shape(measure)`, or broadcast to it.
    """

    values: Array
    errors: Array


class Solver(ABC):
    """One method, applied to one scenario.

    To add a solver, subclass this in a file of its own and list it in `registry.py`. Give it a `name`,
    declare what it `serves`, and write `evaluate`. Work that measures share belongs in cached properties.

    Args:
        scenario: The scenario that this instance serves.
    """

    name: ClassVar[str]
    serves: ClassVar[Serves] = CLASSIC
    """The model features that it handles and the questions that it answers. All else is declined. A solver
    that declares nothing is shown the models and measures of the first release."""
    automatic: ClassVar[bool] = True
    """Whether it runs without being named. All automatic solvers are exact, and must match one another."""
    allowance: float = SHORT
    """The nominal seconds that the measure in hand may take. A solver that learns the size of a job only as
    it goes raises `AllowanceError` beyond them."""

    trades_digits: bool = False
    """Whether it answers more roughly with less time. Where no other solver is left, it gets all there is."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def declines(self, measure: Measure) -> str | None:
        """Say at once whether the method applies.

        Args:
            measure: One of the scenario's measures.

        Returns:
            Why the method does not apply, or None if it does.
        """
        return self.serves.why_not(self.scenario.model, measure) or self.why_not(measure)

    def why_not(self, measure: Measure) -> str | None:
        """The limits that `serves` cannot express, such as "only in the long run" or a number of phases.

        Args:
            measure: A measure that `serves` covers, of a model that it covers.

        Returns:
            Why the method does not apply, or None if it does.
        """
        return None

    def cost(self, measure: Measure) -> Cost:
        """Estimate the work without starting on it. The default tries cheap solvers first.

        Args:
            measure: A measure that `serves` covers, of a model that it covers.

        Returns:
            Seconds and bytes. Unless overridden, they are those of a method on the dense blocks of `chain`.
        """
        timed = measure.ats != (None,)
        return dense_cost(self.scenario.model, TRANSIENT_PRODUCTS if timed else LONG_RUN_PRODUCTS)

    @abstractmethod
    def evaluate(self, measure: Measure) -> Answer:
        """Compute a measure.

        Args:
            measure: A measure that was not declined, and for which the model is stable enough.

        Returns:
            The values at all its points, with their errors.

        Raises:
            DeclinedError: The job proves too large for the method, or outside its assumptions.
            ConvergenceError: The error of the result cannot be estimated.
        """

    def caveat(self) -> str | None:
        """What must stand beside this solver's numbers, or None if the method is exact for this model."""
        return None

    def remark(self) -> str | None:
        """What a reader may want to know of the work so far, such as the level at which it was cut."""
        return None

    @cached_property
    def chain(self) -> Chain:
        """The model's blocks."""
        return chain_of(self.scenario.model)

    @cached_property
    def starts(self) -> list[tuple[int, Array]]:
        """The level and phase vector of each start, on `chain`."""
        return chain_starts(self.scenario)
