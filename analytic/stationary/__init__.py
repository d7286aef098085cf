"""The long run of a chain of one dimension, by censoring levels."""

from .distribution import StationaryDistribution, stationary_distribution
from .solvers import CensoringSolver, MatrixGeometricSolver

__all__ = ["CensoringSolver", "MatrixGeometricSolver", "StationaryDistribution", "stationary_distribution"]
