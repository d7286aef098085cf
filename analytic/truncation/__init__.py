"""Plain sparse linear algebra on finitely many levels. It shares no kernel with the other solvers."""

from .solver import TruncationSolver

__all__ = ["TruncationSolver"]
