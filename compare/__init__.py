"""Intervals, verdicts, the parallel runner, baselines and calibration."""

from .baseline import Change, Diff, diff
from .calibration import Calibration, Coverage, calibrate
from .counterexamples import Counterexample, StressResult, stress
from .faults import Catch, catch_faults
from .outside import OutsideSolver, outside_solver
from .problem import Problem
from .results import Run, ScenarioOutcome, SolverOutcome
from .settings import Settings
from .validation import simulate, validate

__all__ = [
    "Calibration",
    "Catch",
    "Change",
    "Counterexample",
    "Coverage",
    "Diff",
    "OutsideSolver",
    "Problem",
    "Run",
    "ScenarioOutcome",
    "Settings",
    "SolverOutcome",
    "StressResult",
    "calibrate",
    "catch_faults",
    "diff",
    "outside_solver",
    "simulate",
    "stress",
    "validate",
]
