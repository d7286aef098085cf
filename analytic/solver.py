"""The contract that every solver keeps."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar, NamedTuple

from ..scenarios import Array, Measure, Scenario
from .blocks import chain_of, chain_starts
from .chain import Chain


class Answer(NamedTuple):
    """A measure's values, and an honest estimate of the absolute numerical error of each.

    Both have the shape of the measure's grid, `scenario.shape(measure)`, or broadcast to it.
    """

    values: Array
    errors: Array


class Solver(ABC):
    """One method, applied to one scenario.

    To add a solver, subclass this in a file of its own and list it in `registry.py`.

    - `declines` says at once, from the kind of model and measure, whether the method applies.
    - `evaluate` is called only for measures that were not declined, and only after the model was found
      stable enough for them. It raises `DeclinedError` if the job proves too large for the method or outside
      its assumptions, and `ConvergenceError` rather than return a number whose error it cannot estimate.
    - Work that measures share belongs in cached properties: an instance serves one scenario.
    """

    name: ClassVar[str]
    automatic: ClassVar[bool] = True
    """Whether it runs without being named. All automatic solvers are exact, and must match one another."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    @abstractmethod
    def declines(self, measure: Measure) -> str | None:
        """Why the method does not apply to `measure`, or None if it does."""

    @abstractmethod
    def evaluate(self, measure: Measure) -> Answer:
        """The values at all points of `measure`."""

    def caveat(self) -> str | None:
        """What must stand beside this solver's numbers, if the method is not exact for this model."""
        return None

    @cached_property
    def chain(self) -> Chain:
        """The model's blocks."""
        return chain_of(self.scenario.model)

    @cached_property
    def starts(self) -> list[tuple[int, Array]]:
        """The level and phase vector of each start, on `chain`."""
        return chain_starts(self.scenario)
