"""Rewards, deviations and passage times, after Dendievel, Hautphenne, Latouche and Taylor."""

from .solvers import DifferenceEquationSolver, PerturbationSolver

__all__ = ["DifferenceEquationSolver", "PerturbationSolver"]
