"""Intervals, verdicts, the parallel runner, baselines and calibration."""

from .results import Run, ScenarioOutcome, SolverOutcome
from .settings import Settings
from .validation import simulate, validate

__all__ = [
    "Run",
    "ScenarioOutcome",
    "Settings",
    "SolverOutcome",
    "simulate",
    "validate",
]
