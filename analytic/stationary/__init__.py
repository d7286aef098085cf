"""The long run of a chain of one dimension, by censoring levels."""

from .distribution import StationaryDistribution, stationary_distribution
from .erlang_loss import ErlangLossSolver
from .solvers import CensoringSolver, MatrixGeometricSolver

__all__ = [
    "CensoringSolver",
    "ErlangLossSolver",
    "MatrixGeometricSolver",
    "StationaryDistribution",
    "stationary_distribution",
]
