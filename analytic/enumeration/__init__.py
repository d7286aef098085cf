"""The truncation of a Markov queue with any features, whose states are listed by following its rules."""

from .solver import EnumerationSolver

__all__ = ["EnumerationSolver"]
