"""The state after t slots or at the n-th marking, and the wait of the n-th customer."""

from .all_starts import LevelDistributions, level_distributions
from .erlangization import ErlangizationSolver, LevelRecursionSolver
from .generating import GeneratingFunctionSolver

__all__ = [
    "ErlangizationSolver",
    "GeneratingFunctionSolver",
    "LevelDistributions",
    "LevelRecursionSolver",
    "level_distributions",
]
