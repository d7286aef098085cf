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

    `atol`, `rtol` and `budget`, if given, override what scenarios and measures state. `engine` is "compiled",
    "simpy", or a user's own SimPy model. `alpha` bounds the chance that any interval of a scenario misses.
    """

    seed: int = 0
    engine: str | Callable[..., Any] = "compiled"
    atol: float | None = None
    rtol: float | None = None
    alpha: float = 1e-4
    budget: int | None = None

    def __post_init__(self) -> None:
        if self.seed < 0:
            raise InputError(f"seed must not be negative, but is {self.seed}")
        if not 0 < self.alpha < 1:
            raise InputError(f"alpha must lie between 0 and 1, but is {self.alpha}")
        for name in ("atol", "rtol", "budget"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be a positive number, but is {value}")

    def tolerance(self, scenario: Scenario, measure: BaseMeasure, magnitude: float) -> float:
        """The tolerance of `measure`, for a start at which its largest magnitude is `magnitude`."""
        absolute = measure.probability
        if (measure.atol is None) != (measure.rtol is None):
            absolute = measure.atol is not None
        if absolute:
            return self.atol or measure.atol or scenario.atol or ATOL
        return (self.rtol or measure.rtol or scenario.rtol or RTOL) * magnitude
