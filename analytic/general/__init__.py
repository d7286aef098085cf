"""Queues with a law that has no matrix form, by the chain that is embedded where that law begins afresh."""

from .solvers import CrommelinSolver, GeneralArrivalsSolver, GeneralServiceSolver

__all__ = ["CrommelinSolver", "GeneralArrivalsSolver", "GeneralServiceSolver"]
