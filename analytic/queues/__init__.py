"""Solvers for queues with batches, bulk service, patience, retrials, vacations, classes or a discipline."""

from .classes import WorkloadSolver
from .level_reduction import LevelReductionSolver, ReblockingSolver

__all__ = ["LevelReductionSolver", "ReblockingSolver", "WorkloadSolver"]
