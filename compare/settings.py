"""The settings that decide a run's numbers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..scenarios import BaseMeasure, InputError, Scenario

ATOL = 0.005
RTOL = 0.02


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to simulate and judge. The number of workers is not here, since it changes no result.

    `atol`, `rtol` and `budget`, if given, override what scenarios and measures state.

    Attributes:
        seed: The root of all random streams.
        engine: "compiled", "simpy", or a user's own SimPy model.
        atol: The absolute tolerance of probabilities.
        rtol: The relative tolerance of other quantities.
        alpha: A bound on the chance that any interval of a scenario misses.
        budget: The most events to simulate for one scenario.
        relative: Judge each point against its own magnitude, so that `rtol` holds for probabilities too.
        plain: Simulate the model as it is, with no importance sampling, splitting or control variates.

    Raises:
        InputError: If a number is out of its range.
    """

    seed: int = 0
    engine: str | Callable[..., Any] = "compiled"
    atol: float | None = None
    rtol: float | None = None
    alpha: float = 1e-4
    budget: int | None = None
    relative: bool = False
    plain: bool = False

    def __post_init__(self) -> None:
        if self.seed < 0:
            raise InputError(f"seed must not be negative, but is {self.seed}")
        if not 0 < self.alpha < 1:
            raise InputError(f"alpha must lie between 0 and 1, but is {self.alpha}")
        for name in ("atol", "rtol", "budget"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be a positive number, but is {value}")

    def tolerance(self, scenario: Scenario, measure: BaseMeasure, magnitude: Any) -> Any:
        """The tolerance of `measure`.

        Args:
            scenario: The scenario that asks for it.
            measure: The measure.
            magnitude: Its largest magnitude for one start, or under `relative` that of one point.

        Returns:
            The tolerance, in the measure's units.
        """
        absolute = measure.probability
        if (measure.atol is None) != (measure.rtol is None):
            absolute = measure.atol is not None
        if absolute and not (self.relative and measure.probability):
            return self.atol or measure.atol or scenario.atol or ATOL
        return (self.rtol or measure.rtol or scenario.rtol or RTOL) * magnitude

    def distance_unit(self, exact: float) -> float:
        """What a `max_distance` from the value `exact` is a multiple of: at least 1, unless `relative`."""
        if self.relative and exact != 0:  # nothing is relative to 0
            return abs(exact)
        return max(1.0, abs(exact))
