"""Intervals, verdicts, the parallel runner, baselines and calibration."""

from .counterexamples import Counterexample, StressResult, stress
from .external.declarations import declare
from .external.outside import OutsideSolver, outside_solver
from .external.problem import Problem
from .judging.baseline import Change, Diff, diff
from .judging.results import Run, ScenarioOutcome, SolverOutcome
from .selftest.calibration import Calibration, Coverage, calibrate
from .selftest.hostile import HostileCalibration, calibrate_hostile
from .selftest.planted import Catch, catch_faults
from .settings import Settings
from .validation import simulate, validate

__all__ = [
    "Calibration",
    "Catch",
    "Change",
    "Counterexample",
    "Coverage",
    "Diff",
    "HostileCalibration",
    "OutsideSolver",
    "Problem",
    "Run",
    "ScenarioOutcome",
    "Settings",
    "SolverOutcome",
    "StressResult",
    "calibrate",
    "calibrate_hostile",
    "catch_faults",
    "declare",
    "diff",
    "outside_solver",
    "simulate",
    "stress",
    "validate",
]
